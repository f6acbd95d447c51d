"""Runs Yosys on the files of a plan, and keeps it from mixing up two wires.

While Yosys 0.71 maps to LUTs, it calls bit 1 of a wire `x` by the name `x[1]`, which is Amaranth's name for element 1
of an array. If both wires have lasted that long, which is rare, it joins them without a word or fails an assertion.
Such a design is synthesized again without the elements' names. Others keep them, for the sake of nextpnr's log.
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


def synthesize(yosys: list[str], work: Path, say: Callable[[str], None]) -> Path:
    """Returns its log."""
    try:
        _run(yosys, work)
        sound = not _has_namesakes(work / f"{NAME}.json")
    except ToolFailure as failure:
        if "ERROR: Assert" not in str(failure):
            raise
        sound = False
    if not sound:
        say("Yosys may have mixed up two wires. Synthesizing again, with other names for them.")
        script = work / f"{NAME}.ys"
        script.write_text(script.read_text().replace(_READ, _READ + _HIDE_ELEMENTS))
        _run(yosys, work)
    return work / f"{NAME}.rpt"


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
