"""The sheets of an .xlsx workbook, as CSV text with a line for each row."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import IO, Any

import openpyxl

from subpenny.errors import BadFile, SubpennyError
from subpenny.text.packing import MAX_SIZE, spooled
from subpenny.text.textfile import Text

_MOST_IN_MEMORY = 64 << 20
"""Bytes of all but the sheets, such as shared strings and styles, which the library reads whole."""
_MOST_ROWS = 1 << 20


class Workbook:
    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name, self._file = name, file
        parts = {part.filename: part.file_size for part in zipfile.ZipFile(file).infolist()}
        if "xl/workbook.xml" not in parts:
            raise BadFile(name, None, "this document or workbook is not an .xlsx one; save it as .xlsx or CSV")
        whole = sum(size for part, size in parts.items() if part.endswith(".xml") and "/worksheets/" not in part)
        if sum(parts.values()) > MAX_SIZE or whole > _MOST_IN_MEMORY:
            limits = f"{MAX_SIZE >> 20:,} MiB, of which {_MOST_IN_MEMORY >> 20} for its strings and styles"
            raise BadFile(name, None, f"unpacked, the workbook is past the limit of {limits}; save it as CSV")
        self._typed = openpyxl.load_workbook(file, read_only=True, keep_links=False)
        self.titles = [sheet.title for sheet in self._typed.worksheets]

    @cached_property
    def _computed(self) -> Any:
        """The library gives either formulas or their results."""
        return openpyxl.load_workbook(self._file, read_only=True, keep_links=False, data_only=True)

    def text(self, title: str, most_rows: int | None = None) -> Text:
        return Text(self._name, islice(self._lines(title), most_rows))

    def _lines(self, title: str) -> Iterator[bytes]:
        results: Iterator[Any] | None = None
        size = 0
        for number, row in enumerate(_rows(self._typed, title)):
            if results is None and any(cell.data_type == "f" for cell in row):
                results = islice(_rows(self._computed, title), number, None)
            line = io.StringIO()
            csv.writer(line, lineterminator="\n").writerow(map(_shown, row, next(results) if results else row))
            size += line.tell()
            if size > MAX_SIZE or number >= _MOST_ROWS:
                raise BadFile(self._name, None, f"the sheet is past {_MOST_ROWS:,} rows or {MAX_SIZE >> 20:,} MiB")
            yield line.getvalue().encode(errors="replace")


def _rows(workbook: Any, title: str) -> Iterator[Any]:
    sheet = workbook[title]
    sheet.reset_dimensions()  # some programs state a size that is too small, and rows would be lost
    return sheet.iter_rows()


def _shown(typed: Any, result: Any) -> str:
    value = result.value
    if value is None:
        # A formula that was never computed must not pass for an empty cell.
        return str(typed.value) if typed.data_type == "f" and result.data_type == "n" else ""
    if isinstance(value, datetime.datetime) and value.year < 1905:  # a time of day, in a cell that can show a date
        value = value.time()
    return " ".join(str(value).split())


@contextmanager
def opened(name: str, blocks: Iterable[bytes]) -> Iterator[Workbook]:
    with spooled(blocks) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which are of no use here
        try:
            yield Workbook(name, file)
        except SubpennyError:
            raise
        except Exception as error:  # the library passes on whatever a damaged part leads to
            raise BadFile(name, None, f"the workbook is damaged ({type(error).__name__}: {error})") from None
