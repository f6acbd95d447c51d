"""What a wheel holds, and who imports whom."""

import ast
import re
import tomllib
from fnmatch import fnmatch

import pytest

FOLDERS = ("golden_model", "hdl", "boards", "sim")
VOCABULARY = {"capacity", "commands", "errors", "prices", "reports", "rulebooks"}


def imported(path):
    """The second parts of the names of the package's modules that a file imports."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if parts[0] == "subpenny" and parts[1:]:
                    yield parts[1]


@pytest.mark.parametrize(
    ("files", "allowed"),
    [
        ("golden_model/*.py", VOCABULARY | {"golden_model", "engine"}),
        ("hdl/**/*.py", VOCABULARY | {"hdl"}),
        *((f"subpenny/{name}.py", VOCABULARY) for name in (*sorted(VOCABULARY), "engine")),
    ],
)
def test_the_model_and_the_gateware_share_only_the_vocabulary(root, files, allowed):
    paths = list(root.glob(files))
    assert paths and {name for path in paths for name in imported(path)} <= allowed


def test_boards_and_simulators_take_no_answer_from_the_model(root):
    engines = [path for folder in ("boards", "sim") for path in (root / folder).rglob("*engine.py")]
    assert engines and not [path for path in engines if "golden_model" in set(imported(path))]


def test_every_source_file_goes_into_the_wheel(root):
    settings = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]
    for folder in ("subpenny", *FOLDERS):
        for path in (root / folder).rglob("*"):
            if path.is_dir() or re.search(r"/(__pycache__/|\.)", str(path.relative_to(root))):
                continue
            name = str(path.relative_to(root)) if folder == "subpenny" else f"subpenny/{path.relative_to(root)}"
            if path.suffix == ".py":
                assert name.rpartition("/")[0].replace("/", ".") in settings["packages"], name
            else:
                data = settings["package-data"].items()
                assert any(
                    fnmatch(name, f"{owner.replace('.', '/')}/{glob}") for owner, globs in data for glob in globs
                ), name
