"""Keeps a small workbook from taking the machine's memory and time.

openpyxl makes an object of every element, and holds a whole row, and all that is outside rows, at once. So each part
of the archive is measured, in a pass that keeps nothing, just before the library first opens it.
"""

import zipfile
from collections import Counter
from collections.abc import Callable
from typing import IO, Any
from xml.parsers import expat

from subpenny.errors import BadFile
from subpenny.text.packing import BLOCK, MAX_SIZE

MOST_ROWS, MOST_COLUMNS = 1 << 20, 1 << 14
"""Those of a spreadsheet program."""
MOST_EMPTY_CELLS = 1 << 20
"""Beyond four for each cell that holds something."""
MOST_EXPANSION, _ALWAYS = 100, 4 << 20
"""A workbook may unpack to so many times its size, and so many bytes more. Real ones stay below 30 times."""
_MOST_IN_MEMORY = 64 << 20
"""Bytes of shared strings, styles and all else that is outside rows."""
_MOST_HELD = 1 << 18
"""Elements outside rows and shared strings, or within one of those."""
_MOST_ROW_BYTES = 4 << 20
_MOST_PARTS, _MOST_OPENINGS = 1 << 12, 16


class Limits:
    """What one workbook has used so far."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name, self.file = name, file
        self.most_size = min(MAX_SIZE, _ALWAYS + MOST_EXPANSION * file.seek(0, 2))
        """In bytes: of the parts that are read, and likewise of a sheet as text."""
        self._size = self._in_memory = self._held = self._empty = 0
        self._openings: Counter[str] = Counter()

    def past(self, limit: str) -> BadFile:
        return BadFile(self.name, None, f"the workbook is past the limit of {limit}; save it as CSV")

    def too_large(self) -> BadFile:
        return self.past(f"{MOST_EXPANSION} times its size, or {MAX_SIZE >> 20:,} MiB, once unpacked")

    def admit(self, part: zipfile.ZipInfo, open: Callable[[zipfile.ZipInfo], IO[bytes]]) -> None:
        self._openings[part.filename] += 1
        if len(self._openings) > _MOST_PARTS or self._openings[part.filename] > _MOST_OPENINGS:
            raise self.past(f"{_MOST_PARTS:,} parts, each for one sheet")
        if self._openings[part.filename] > 1:
            return
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BadFile(self.name, None, "the workbook is not packed as .xlsx files are; save it again")
        self._size += part.file_size
        if self._size > self.most_size:
            raise self.too_large()
        with open(part) as stream:
            self._measure(stream)

    def _measure(self, stream: IO[bytes]) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        part = _Part(self, parser)
        size = 0
        is_xml = True
        while block := stream.read(BLOCK):
            try:
                is_xml = is_xml and bool(parser.Parse(block))
            except expat.ExpatError:  # a chart's picture; or damage, at which the library stops too
                is_xml = False
            size += len(block)
            if size - part.row_begun > _MOST_ROW_BYTES and part.in_row:
                raise self.past(f"{_MOST_ROW_BYTES >> 20} MiB in a row")
            if self._in_memory + size - part.row_bytes > _MOST_IN_MEMORY:
                raise self.past(f"{_MOST_IN_MEMORY >> 20} MiB of strings and styles")
            if self._empty + part.empty > MOST_EMPTY_CELLS:
                raise self.past(f"{MOST_EMPTY_CELLS:,} empty cells")
            if self._held + part.held > _MOST_HELD or part.inner > _MOST_HELD:
                raise self.past(f"{_MOST_HELD:,} styles and other elements")
        self._in_memory += size - part.row_bytes
        self._held += part.held
        self._empty += part.empty


class _Part:
    """Counts the elements of one part as expat meets them. An item is a row of a sheet, or a shared string."""

    def __init__(self, limits: Limits, parser: Any) -> None:
        self._limits, self._parser = limits, parser
        self.held = self.inner = self.empty = self.row_bytes = self.row_begun = 0
        self.in_row = False
        self._depth = self._item_depth = self._rows = self._column = self._filled = 0
        self._root = ""
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = self._doctype

    def _doctype(self, *_: object) -> None:
        raise ValueError("a part declares a document type")  # whose entities could expand without limit

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._item_depth:
            self.inner += 1
            if self.in_row and self._depth == self._item_depth + 1:
                self._cell(attributes.get("r", "").rstrip("0123456789"))
            elif tag.endswith((" v", " t", " f")):
                self._filled += 1
            return
        name = tag.rpartition(" ")[2]
        self._root = self._root or name
        if (self._root, name) == ("worksheet", "row"):
            self._item_depth, self.in_row, self.row_begun = self._depth, True, self._parser.CurrentByteIndex
            self._rows = max(self._rows + 1, int(float(attributes.get("r", 0))))
            if self._rows > MOST_ROWS:
                raise self._limits.past(f"{MOST_ROWS:,} rows")
        elif (self._root, name) == ("sst", "si"):
            self._item_depth, self._column = self._depth, 1
        else:
            self.held += 1

    def _cell(self, letters: str) -> None:
        """The library fills in the columns that a row leaves out."""
        column = 0
        for letter in letters[:4].upper():
            column = 26 * column + ord(letter) - ord("A") + 1
        self._column = max(self._column + 1, column)
        if self._column > MOST_COLUMNS:
            raise self._limits.past(f"{MOST_COLUMNS:,} cells in a row")

    def _end(self, tag: str) -> None:
        if self._depth == self._item_depth:
            if self.in_row:
                self.row_bytes += self._parser.CurrentByteIndex - self.row_begun
            self.empty += self._column - 5 * min(self._filled, self._column)
            self._item_depth = self.inner = self._column = self._filled = 0
            self.in_row = False
        self._depth -= 1


class Archive(zipfile.ZipFile):
    """A workbook that gives out only the parts that are within its limits."""

    def __init__(self, limits: Limits) -> None:
        super().__init__(limits.file)
        self._limits = limits

    def open(self, name: str | zipfile.ZipInfo, *arguments: Any, **options: Any) -> IO[bytes]:
        self._limits.admit(name if isinstance(name, zipfile.ZipInfo) else self.getinfo(name), super().open)
        return super().open(name, *arguments, **options)
