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

from openpyxl.reader.excel import ExcelReader

from subpenny.errors import BadFile, SubpennyError
from subpenny.importers.workbook_limits import Archive, Limits
from subpenny.text.packing import spooled
from subpenny.text.textfile import MAX_LINE, Text


class Workbook:
    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name, self._limits = name, Limits(name, file)
        if "xl/workbook.xml" not in zipfile.ZipFile(file).namelist():
            raise BadFile(name, None, "this document or workbook is not an .xlsx one; save it as .xlsx or CSV")
        self._typed = self._load(results=False)
        self.titles = [sheet.title for sheet in self._typed.worksheets]

    @cached_property
    def _computed(self) -> Any:
        """The library gives either formulas or their results."""
        return self._load(results=True)

    def _load(self, results: bool) -> Any:
        """As `openpyxl.load_workbook`, but from an archive that keeps to the limits."""
        reader = ExcelReader(self._limits.file, read_only=True, keep_links=False, data_only=results)
        reader.archive = Archive(self._limits)
        reader.read()
        return reader.wb

    def text(self, title: str, most_rows: int | None = None) -> Text:
        return Text(self._name, islice(self._lines(title), most_rows))

    def _lines(self, title: str) -> Iterator[bytes]:
        results: Iterator[Any] | None = None
        size = 0
        for number, row in enumerate(_rows(self._typed, title)):
            if results is None and any(cell.data_type == "f" for cell in row):
                results = islice(_rows(self._computed, title), number, None)
            computed = next(results) if results else row
            # A shared string may be long, and stand in any number of cells.
            length = sum(len(cell.value) for cell in computed if isinstance(cell.value, str))
            if length > MAX_LINE:
                raise self._limits.past(f"{MAX_LINE:,} characters in a row")
            if (size := size + length + len(row)) > self._limits.most_size:
                raise self._limits.too_large()
            line = io.StringIO()
            csv.writer(line, lineterminator="\n").writerow(map(_shown, row, computed))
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
