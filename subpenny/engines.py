"""The engines by name. Each is imported only when it is asked for, so that the model starts quickly."""

from pkgutil import resolve_name
from typing import NamedTuple

from subpenny.adapters.checked import Checked
from subpenny.engine import Engine, Options
from subpenny.errors import BadUsage
from subpenny.rulebooks import Rulebook, rulebook_named
from subpenny.tools.toolchain import require_posix


class Entry(NamedTuple):
    location: str
    """`module:Class` of an `Engine`."""
    checked: bool
    """Every report is checked against the golden model, unless the caller says otherwise."""


ENGINES = {
    "cocotb": Entry("subpenny.sim.cocotb_engine:CocotbEngine", checked=True),
    "fast": Entry("subpenny.sim.fast_engine:FastEngine", checked=False),
    "amaranth": Entry("subpenny.sim.amaranth_engine:AmaranthEngine", checked=True),
    "model": Entry("subpenny.golden_model.engine:ModelEngine", checked=False),
    "board": Entry("subpenny.boards.engine:BoardEngine", checked=True),
}


def open_engine(
    name: str, rulebook: Rulebook | str, options: Options | None = None, *, check: bool | None = None
) -> Engine:
    """Starts an engine; use it in a `with` block. `check` says whether to compare it with the golden model."""
    if name not in ENGINES:
        raise BadUsage(f"unknown engine {name!r}; the engines are {', '.join(ENGINES)}")
    if isinstance(rulebook, str):
        rulebook = rulebook_named(rulebook)
    if name != "model":
        require_posix()
    entry = ENGINES[name]
    engine: Engine = resolve_name(entry.location)(rulebook, options or Options())
    return Checked(engine) if (entry.checked if check is None else check) else engine
