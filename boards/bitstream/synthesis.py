"""Runs Yosys on the files of a plan, and keeps clear of two faults that Yosys 0.71 has while it maps to LUTs.

1. It calls bit 1 of a wire `x` by the name `x[1]`, which is Amaranth's name for element 1 of an array. If both wires
   have lasted that long, which is rare, it joins them without a word or fails an assertion. Such a design is
   synthesized again without the elements' names. Others keep them, for the sake of nextpnr's log.
2. It may give bits of a wire with the attribute `keep` the constant x as a second driver. It then drops their logic,
   with no more than a warning. Such a design is synthesized again with each kept bit as a wire of its own, and is
   refused if the warning stays.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path

from subpenny.boards.bitstream.plan import NAME
from subpenny.tools import toolchain
from subpenny.tools.toolchain import ToolFailure

_READ = f"read_rtlil {NAME}.il\n"
_HIDE_ELEMENTS = "rename -hide w:*]\n"
_SPLIT_KEPT_WIRES = "proc\nsplitnets w:* a:keep %i\n"


def synthesize(yosys: list[str], work: Path, say: Callable[[str], None]) -> Path:
    """Returns its log."""
    log = work / f"{NAME}.rpt"
    try:
        _run(yosys, work)
        sound = not _has_namesakes(work / f"{NAME}.json")
    except ToolFailure as failure:
        if "ERROR: Assert" not in str(failure):
            raise
        sound = False
    if not sound:
        say("Yosys may have mixed up two wires. Synthesizing again, with other names for them.")
        _run_with(_HIDE_ELEMENTS, yosys, work)
    if _dropped_drivers(log):
        say("Yosys has put constants in place of logic. Synthesizing again, with the kept wires split into bits.")
        _run_with(_HIDE_ELEMENTS + _SPLIT_KEPT_WIRES, yosys, work)
    if dropped := _dropped_drivers(log):
        raise ToolFailure(
            f"synthesis put constants in place of logic, so the bitstream would be wrong: {dropped[0]}\n"
            f"Its log is {log}."
        )
    return log


def _run_with(first_steps: str, yosys: list[str], work: Path) -> None:
    """Runs it with these steps straight after the design is read, in place of any that an earlier run put there."""
    script = work / f"{NAME}.ys"
    script.write_text(script.read_text().replace(_HIDE_ELEMENTS, "").replace(_READ, _READ + first_steps))
    _run(yosys, work)


def _dropped_drivers(log: Path) -> list[str]:
    return re.findall(r"(?m)^Warning: (Driver-driver conflict .*)", log.read_text(errors="replace"))


def _run(yosys: list[str], work: Path) -> None:
    try:
        toolchain.run(yosys, "synthesis", cwd=work)
    except ToolFailure as failure:
        log = work / f"{NAME}.rpt"
        if not log.exists():
            raise
        errors = re.findall(r"(?m)^ERROR: .*", log.read_text(errors="replace"))  # it does not print them all
        unquoted = [error for error in errors if error not in str(failure)]
        raise ToolFailure("\n".join([str(failure), *unquoted, f"Its log is {log}."])) from None


def _has_namesakes(netlist: Path) -> bool:
    """The wires that were there in the mapping keep their names to the end."""
    wires = json.loads(netlist.read_bytes())["modules"][NAME]["netnames"]
    return any(wire.endswith("]") and wire.rpartition("[")[0] in wires for wire in wires)
