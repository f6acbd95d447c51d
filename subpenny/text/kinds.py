"""What a file is, by its first bytes: to send it to the right command, and to keep it from being written over."""

import re
from enum import Enum

from subpenny.text.marks import FLASH1_MARK, begins_feed, is_capture, is_dbn
from subpenny.text.packing import ZIP_MARK


class FileKind(Enum):
    """Each is what it is called, and what to do with one."""

    SCENARIO = "a scenario", "`subpenny run` takes it as it is"
    TABLE = "a table, as CSV", "`subpenny import csv` makes a scenario of it"
    WORKBOOK = "a spreadsheet workbook", "`subpenny import csv` makes a scenario of an .xlsx file"
    MESSAGES = "a LOBSTER message file", "`subpenny import lobster` makes a scenario of it"
    ORDERBOOK = (
        "LOBSTER's orderbook file, which holds no orders",
        "give `subpenny import lobster` the message file, which has `message` for `orderbook` in its name",
    )
    FLASH1 = "a flash1 workload", "`subpenny import flash1` makes a scenario of it"
    ITCH = "an ITCH feed or a capture of packets", "`subpenny import itch` makes a scenario of ITCH 5.0"
    DATABENTO = "market data from Databento", "`subpenny import databento` makes a scenario of its schema mbo"
    RESULT = "a result of `subpenny bench`", "`subpenny report` makes a web page of it"
    JSON = "a JSON file", None
    PAGE = "a web page", None
    CHART = "an SVG picture", None
    WAVES = "a file of waveforms", None

    def __init__(self, called: str, use: str | None) -> None:
        self.called = called
        self.advice = f"this is {called}" + f"; {use}" * bool(use)


_STATEMENT = re.compile(
    r"(buy|sell|cancel|reduce|replace|return|quote|rmo|rlp|wait|timer|mpv|date|time) [-$.0-9].*"
    r"|(rulebook|symbol) [\w.-]+|expect .*|halt|resume"
)
_OPENINGS = {
    FileKind.RESULT: r'\{.{0,100}"subpenny-bench"',
    FileKind.JSON: r'\[?\s*\{\s*"',
    FileKind.PAGE: r"<!doctype html|<html",
    FileKind.CHART: r"(<\?xml[^>]*>\s*)?(<![^>]*>\s*)*<svg",
    FileKind.WAVES: r"\$(date|version|timescale|comment|scope)\b",
}
_MESSAGE = re.compile(r"([0-9]+,)?[0-9]+(\.[0-9]+)?,[1-7],[^,]*,[0-9]+,-?[0-9]+,-?1(,[a-z]*)?")
_DEPTH = re.compile(r"(-?[0-9]{3,},[0-9]+,){2,}")
_LINES = 20


def kind_of_bytes(head: bytes) -> FileKind | None:
    """Of a file that is not text. It has been unpacked, so a zip archive is a workbook."""
    if is_capture(head) or begins_feed(head):
        return FileKind.ITCH
    if is_dbn(head):
        return FileKind.DATABENTO
    return FileKind.FLASH1 if head.startswith(FLASH1_MARK) else FileKind.WORKBOOK if head[:4] == ZIP_MARK else None


def kind_of_text(head: str) -> FileKind | None:
    head = head.lstrip().lower()
    for kind, opening in _OPENINGS.items():
        if re.match(opening, head, re.DOTALL):
            return kind
    lines = [line for line in (line.partition("#")[0].strip() for line in head.split("\n")) if line][:_LINES]
    statements = [_STATEMENT.fullmatch(" ".join(line.split())) for line in lines]
    if statements and statements[0] and (lines[0].startswith("rulebook") or all(statements[:3])):
        return FileKind.SCENARIO
    if any(line.split()[0] == "rulebook" for line in lines):
        return None
    rows = [re.sub(r"[;\t|]", ",", line).replace('"', "").replace(" ", "") for line in lines]
    if _is_databento(rows):
        return FileKind.DATABENTO
    records = [re.sub(r"\.0(?=,|$)", "", row) for row in rows[len(rows) > 1 :]]  # the first may be a header
    if records and all(map(_MESSAGE.fullmatch, records)):
        return FileKind.MESSAGES
    if records and all(map(_is_depth, records)):
        return FileKind.ORDERBOOK
    return FileKind.TABLE if 2 * sum(row.count(",") > 1 for row in rows) > len(rows) else None


def _is_databento(rows: list[str]) -> bool:
    """Its header, perhaps below a title. A log that borrows the headings has words for actions, and not letters."""
    for at, row in enumerate(rows):
        names = row.split(",")
        if {"ts_event", "ts_recv"}.isdisjoint(names):
            continue
        if not {"rtype", "publisher_id", "bid_px_00"}.isdisjoint(names):
            return True
        if {"action", "order_id", "size"}.issubset(names):
            actions = [cell for below in rows[at + 1 :] for cell in below.split(",")[names.index("action") :][:1]]
            return 2 * sum(cell in tuple("acmrtfn") for cell in actions) > len(actions)
    return False


def _is_depth(row: str) -> bool:
    """An ask and a bid, each with its size, for every level; perhaps after an index."""
    cells = row.split(",")
    cells = cells[len(cells) % 4 == 1 :]
    if len(cells) % 4 or not _DEPTH.fullmatch(",".join(cells) + ","):
        return False
    return float(cells[0]) > float(cells[2])
