"""Who imports whom. An import inside a function counts like any other."""

import ast
from graphlib import CycleError, TopologicalSorter

import pytest

FOLDERS = ("golden_model", "hdl", "boards", "sim")
VOCABULARY = {"capacity", "commands", "errors", "hashing", "prices", "reports", "rulebooks"}

# From the bottom up. A part may import only those of the rows above its own; the vocabulary may also import itself.
LAYERS = (
    VOCABULARY,
    {"engine", "lines", "text", "tools"},
    {"scenario", "golden_model", "hdl"},
    {"adapters", "expect", "flow", "runs"},
    {"boards", "engines", "protocols"},
    {"export", "importers"},
    {"sim", "analyses", "server"},
    {"dut"},
    {"benchmark"},
    {"cli"},
    {"__main__", "__init__"},
)
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}

# These may import less than their rows allow. The model and the gateware share no logic, so one can check the other.
ONLY = {
    "golden_model": VOCABULARY | {"engine"},
    "hdl": VOCABULARY,
    "boards": VOCABULARY | {"hdl", "engine", "lines", "text", "tools", "adapters"},
}


@pytest.fixture(scope="module")
def imports(root):
    """For each module, the package's modules that it imports. A name is the tuple of its parts after `subpenny`."""
    paths = {}
    for folder in ("subpenny", *FOLDERS):
        for path in (root / folder).rglob("*.py"):
            paths[path.relative_to(root / folder if folder == "subpenny" else root).with_suffix("").parts] = path

    def module(name):
        while name and name not in paths and (*name, "__init__") not in paths:
            name = name[:-1]
        return name if name in paths else (*name, "__init__")

    def imported(path):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                for alias in node.names:
                    first, *rest = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                    if first == "subpenny" and rest:
                        yield module(tuple(rest))

    return {name: set(imported(path)) for name, path in paths.items()}


def test_every_part_has_a_layer(imports):
    assert {name[0] for name in imports} == set(RANK)


def test_each_part_imports_only_lower_layers(imports):
    def allowed(part, other):
        lower = RANK[other] < RANK[part] or {part, other} <= VOCABULARY
        return part == other or (lower and other in ONLY.get(part, RANK))

    pairs = [(name, other) for name, others in imports.items() for other in others]
    assert not [f"{'.'.join(a)} imports {'.'.join(b)}" for a, b in pairs if not allowed(a[0], b[0])]


def test_no_packages_import_one_another_in_a_circle(imports):
    def package(name):
        return name[0] if name[0] in ("hdl", "boards") or len(name) == 1 else ".".join(name[:-1])

    graph = TopologicalSorter()
    for name, others in imports.items():
        graph.add(package(name), *({package(other) for other in others} - {package(name)}))
    try:
        graph.prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_boards_and_simulators_take_no_answer_from_the_model(imports):
    engines = [name for name in imports if name[0] in ("boards", "sim") and name[-1].endswith("engine")]
    assert engines and not [name for name in engines if "golden_model" in {other[0] for other in imports[name]}]


# The same inside `hdl`. A part may import those of the rows above its own.
HDL_LAYERS = (
    {"lib", "__init__"},
    {"keys"},
    {"parameters", "remainder", "words"},
    {"interfaces", "protected_quote"},
    {"comparator", "route_timer"},
    {"step_up"},
    {"admit", "book", "levels", "match", "publish"},
    {"plain", "general", "equity", "options"},
    {"core"},
)


def test_the_gateware_has_layers_too(imports):
    """So the comparator, the evaluator and the timers know no market, no stage imports another, nor does a market."""
    rank = {part: rank for rank, layer in enumerate(HDL_LAYERS) for part in layer}
    assert {name[1] for name in imports if name[0] == "hdl"} == set(rank)
    pairs = [(a, b) for a, others in imports.items() for b in others if a[0] == b[0] == "hdl" and a[1] != b[1]]
    assert not [f"{'.'.join(a)} imports {'.'.join(b)}" for a, b in pairs if rank[b[1]] >= rank[a[1]]]
