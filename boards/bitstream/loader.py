"""Finds a board and programs it, with openFPGALoader."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from subpenny.boards.bitstream import trellis
from subpenny.boards.defaults import BOARDS
from subpenny.boards.design import Design
from subpenny.errors import BadUsage, Failure
from subpenny.tools import toolchain

_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_TROUBLE = re.compile(r"\b(fail(s|ed|ure)?|error|timeout|unable)\b", re.IGNORECASE)


class Attached(NamedTuple):
    name: str
    """What openFPGALoader calls it."""
    uart: str | None


def find_board(design: Design, loader_name: str | None) -> Attached:
    """The first revision of the board that answers with the design's part, or the one that is named."""
    board = design.board
    revisions = BOARDS[board].revisions if board in BOARDS else {}
    if not (names := [loader_name] if loader_name else list(revisions)):
        raise BadUsage(f"--program needs --loader-board with openFPGALoader's name for {board}")
    toolchain.OPENFPGALOADER.working()
    attempts = []
    for name in names:
        worked, lines = _load("-b", name, "--detect")
        if worked:
            if not (complaint := _wrong_part(design, lines)):
                return Attached(name, revisions.get(name))
            lines.append(complaint)
        attempts += [f"As {name}:", *(f"  {line}" for line in lines)]
    advice = "Check that it is plugged in and on, and that you may use its USB device (on Linux, udev's rules)."
    raise BadUsage("\n".join([f"openFPGALoader found no {board} board, so nothing was built. {advice}", *attempts]))


def program(bitstream: Path, board: Attached, say: Callable[[str], None]) -> None:
    path = str(bitstream.absolute())
    worked, lines = _load("-b", board.name, path)
    for line in lines:
        say(f"  {line}")
    # Its status is 0 after a failed write to an iCE40.
    if not worked or any(_TROUBLE.search(line.replace(path, "")) for line in lines):
        raise Failure(f"openFPGALoader failed, and the board is not programmed. The bitstream is kept in {bitstream}")
    say("The board is programmed." + (f" Its UART is {board.uart}." if board.uart else ""))


def _wrong_part(design: Design, detected: list[str]) -> str | None:
    """openFPGALoader's status is 0 whatever is on the JTAG chain, and also if nothing is."""
    if design.family != "ecp5":  # an iCE40 has no JTAG and no IDCODE: the loader writes to its flash
        return None
    device = design.platform().device
    wanted = trellis.idcode(device)
    found = [int(code, 16) for line in detected for code in re.findall(r"^\s*idcode\s+(0x[0-9a-fA-F]+)", line)]
    # Some releases before 1.0 print an IDCODE without its top digit, which tells an LFE5U from an LFE5UM or LFE5UM5G.
    is_early = (toolchain.OPENFPGALOADER.version() or "").startswith("0.")
    if wanted in found or is_early and wanted & 0x0FFF_FFFF in found:
        return None
    if not found:
        return "Its USB adapter answers, but no part is on the JTAG chain."
    parts = " and ".join(f"{trellis.device_with(code) or 'another part'} (IDCODE {code:#010x})" for code in found)
    return f"The JTAG chain has {parts}, but this design is for the {device} (IDCODE {wanted:#010x})."


def _load(*arguments: str) -> tuple[bool, list[str]]:
    """Whether its status was 0, and what it printed."""
    try:
        printed, worked = toolchain.run([*toolchain.OPENFPGALOADER.require(), *arguments], "openFPGALoader"), True
    except toolchain.ToolFailure as failure:
        printed, worked = str(failure), False
    lines = [line.rstrip() for line in _COLOUR.sub("", printed).splitlines() if line.strip()]
    bars = [line.partition("[")[0] if line.endswith("%") else None for line in [*lines, ""]]
    return worked, [line for at, line in enumerate(lines) if not bars[at] or bars[at] != bars[at + 1]]  # a bar's last
