"""Keeps an output from destroying a file of another kind."""

import re
import zipfile
from contextlib import closing
from pathlib import Path

from subpenny.errors import BadFile, BadUsage
from subpenny.text.journals import check_no_server_on
from subpenny.text.kinds import FileKind
from subpenny.text.packing import read_blocks
from subpenny.text.textfile import kind_of, opening_text, resolved

_SUFFIXES = {
    FileKind.SCENARIO: "scn",
    FileKind.PAGE: "html?",
    FileKind.CHART: "svg",
    FileKind.WAVES: "vcd",
    FileKind.ITCH: "(itch|pcap)",
}


def check_replaceable(option: str, path: Path, kind: FileKind) -> None:
    """A file may go if it is empty or of this kind. Where its text does not tell, its name does."""
    if str(path) == "-" or not resolved(path).is_file():
        return
    check_no_server_on(path)
    try:
        with closing(read_blocks(path)) as blocks:
            head = next(blocks, b"")
    except BadFile:
        head = b"\0"
    found, text = kind_of(head), opening_text(head)
    named = re.search(rf"\.{_SUFFIXES[kind]}(\.gz|\.xz|\.bz2|\.zst)?$", path.name.lower()) and "\0" not in text
    if zipfile.is_zipfile(path):  # it may hold more than the one file that was read
        what = "a zip archive or a workbook"
    elif found is kind or not found and (named or not text.strip()):
        return
    else:
        what = found.called if found else f"not {kind.called}"
    raise BadUsage(f"{path} is {what}, so it is kept: give another {option}, or delete it first")


def same_file(one: Path, other: Path) -> bool:
    """Whether or not it exists yet."""
    return one.samefile(other) if one.exists() and other.exists() else resolved(one) == resolved(other)
