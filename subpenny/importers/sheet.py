"""Rows of cells, as spreadsheets and programs save them: in text, or in a workbook."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, Protocol

from subpenny.errors import BadFile, BadUsage
from subpenny.text.kinds import FileKind, kind_of_bytes
from subpenny.text.literals import quoted, unknown
from subpenny.text.packing import TABLE_EXPANSION, display_name, read_blocks
from subpenny.text.textfile import Text

SEPARATORS = ",;\t|"
SPACES = " "
"""NumPy's separator. It cannot show an empty cell, so it is tried last. Its header starts with `#`."""
NULLS = frozenset({"nan", "null", "none", "na", "n/a", "<na>", "nat", "\\n", "-", "--", "\N{EN DASH}", "\N{EM DASH}"})
"""What programs and people write, in any case, for an empty cell."""

_LOOK_AHEAD = 50
"""Rows in which a header or the first record must come."""
_TIDY = re.compile(r"[!-~]*")
_TOTAL = re.compile(r"(grand |sub-? ?)?(totals?|sum)\b.*", re.IGNORECASE)

Wanted = Callable[[list[str]], bool]


class Lines(Protocol):
    """A `Text`, or text that is read as it comes."""

    name: str

    def lines(self) -> Iterator[str]: ...


class Found(NamedTuple):
    separator: str
    line: int
    cells: list[str]


def rows(text: Lines, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with its first line. Cells are trimmed."""
    lines = text.lines() if separator != SPACES else (" ".join(line.split()).lstrip("# ") for line in text.lines())
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if not _TIDY.fullmatch("".join(cells)):
                if reader.line_num > line and any(cell.count(separator) > 2 for cell in cells if "\n" in cell):
                    raise csv.Error("a quotation mark is not closed, and takes in the rows that follow")
                cells = [" ".join(re.sub("[\ufeff\u200b]", "", cell).split()) for cell in cells]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadFile(text.name, line, f"not valid CSV: {error}") from None


def find_row(text: Text, wanted: Wanted, separators: str = SEPARATORS) -> Found | None:
    """The first row that is `wanted`. What is above it is a title."""
    found: list[Found] = []
    for separator in separators:
        try:
            first = islice(rows(text, separator), _LOOK_AHEAD)
            found += islice((Found(separator, *row) for row in first if wanted(row[1])), 1)
        except BadFile:
            continue  # under the wrong separator, quotation marks may not pair up
    return min(found, key=lambda row: row.line, default=None)


def is_labelled_total(cells: list[str]) -> bool:
    return bool(_TOTAL.fullmatch(next(filter(None, cells))))


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or cells[0].startswith("#") and not any(cells[1:])


def read_sheet(path: Path | str, wanted: Wanted, sheet: str | None = None) -> Text:
    return sheet_of(display_name(path), read_blocks(path, expansion=TABLE_EXPANSION), wanted, sheet)


def sheet_of(name: str, blocks: Iterator[bytes], wanted: Wanted, sheet: str | None = None) -> Text:
    """Of a workbook, it is the sheet that is named, or else the one that has a `wanted` row."""
    head = next(blocks, b"")
    if kind_of_bytes(head) is not FileKind.WORKBOOK:
        if sheet is not None:
            raise BadUsage(f"--sheet goes with a workbook, which {name} is not")
        return Text(name, chain([head], blocks))

    from subpenny.importers.workbook import opened  # its library is slow to load

    with opened(name, chain([head], blocks)) as workbook:
        titles = {title.lower(): title for title in workbook.titles}
        if sheet is not None:
            if sheet.lower() not in titles:
                raise BadFile(name, None, str(unknown("sheet", sheet, workbook.titles)))
            return workbook.text(titles[sheet.lower()])
        fit = [title for title in workbook.titles if find_row(workbook.text(title, _LOOK_AHEAD * 4), wanted)]
        if len(fit) > 1:
            raise BadFile(name, None, f"the sheets {', '.join(map(quoted, fit))} may each be meant; give --sheet NAME")
        return workbook.text((fit or workbook.titles)[0])
