"""Rows and numbers as spreadsheets save them."""

import csv
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import islice

from subpenny.errors import BadFile
from subpenny.text.literals import BadWord, quoted
from subpenny.text.textfile import Text

SEPARATORS = ",;\t|"
_LOOK_AHEAD = 50
"""Rows in which a header or the first record must come."""

_GROUPED = re.compile(r"[-$]?[1-9][0-9]{0,2}(?:[ '\N{RIGHT SINGLE QUOTATION MARK}][0-9]{3})+(?:[.,][0-9]*)?")
_EXPONENT = re.compile(r"-?[0-9][.,][0-9]+e[-+]?[0-9]{1,2}")
_POINT_GROUPED = re.compile(r"[-$]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?")


def rows(text: Text, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with its first line. Cells are trimmed, and in lower case."""
    reader = csv.reader(text.lines(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [" ".join(cell.replace("\ufeff", "").lower().split()) for cell in row]
            if any(cells):
                if reader.line_num > line and any(cell.count(separator) > 2 for cell in row if "\n" in cell):
                    raise csv.Error("a quotation mark is not closed, and takes in the rows that follow")
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadFile(text.name, line, f"not valid CSV: {error}") from None


def find_row(text: Text, wanted: Callable[[list[str]], bool]) -> tuple[str, int, list[str]] | None:
    """The separator, line and cells of the first row that is `wanted`. What is above it is a title."""
    found: list[tuple[str, int, list[str]]] = []
    for separator in SEPARATORS:
        try:
            found += islice(
                ((separator, *row) for row in islice(rows(text, separator), _LOOK_AHEAD) if wanted(row[1])), 1
            )
        except BadFile:
            continue  # under the wrong separator, quotation marks may not pair up
    return min(found, key=lambda row: row[1], default=None)


def plain_number(cell: str, decimal_comma: bool) -> str:
    """A number as a scenario file spells it. Anything else is left as it is, for its reader to refuse."""
    cell = re.sub(r"^\$ | ?\$$", "", cell) if "$" in cell else cell
    if _GROUPED.fullmatch(cell):
        cell = re.sub("[^-$0-9.,]", "", cell)
    if _EXPONENT.fullmatch(cell):
        number = Decimal(cell.replace(",", "."))
        if int(number.as_tuple().exponent) > 0:
            raise BadWord(f"{quoted(cell)} may have lost digits; save the column as plain numbers")
        return f"{number:f}"
    if not decimal_comma:
        return cell
    if "." in cell and not _POINT_GROUPED.fullmatch(cell):
        raise BadWord(f"{quoted(cell)} has a decimal point, but this file has decimal commas")
    return cell.translate({ord("."): ",", ord(","): "."})
