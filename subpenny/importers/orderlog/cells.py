"""The numbers and terms in an order log's cells, as a scenario's words."""

import re

from subpenny.importers.numbers import EITHER_WAY, has_decimal_comma, plain_number
from subpenny.importers.orderlog.table import PRICES, SHARES, TERM_NUMBER
from subpenny.text import statements
from subpenny.text.literals import BadWord, quoted

NO_PRICE = re.compile(r"\$?0*\.?0*|-1(\.0*)?|-?inf(inity)?")
"""What stands in the price of an order that has none."""
_WHOLE = (*SHARES, "member")


class Speller:
    def __init__(self, decimal_comma: bool) -> None:
        self._decimal_comma = decimal_comma

    def word(self, name: str, cell: str) -> str:
        """`name` is that of the cell's column."""
        if name == "duration":
            return re.sub("^[0-9.,]+", lambda number: self._number_in_text(name, number[0]), cell.lower())
        return self._number(name, cell) if name in PRICES or name in _WHOLE else cell.lower()

    def terms(self, cell: str) -> list[str]:
        if "#" in cell:
            raise BadWord(f"terms {quoted(cell)} hold a '#'; put remarks in the column 'note'")
        cell = " ".join(statements.split(cell))
        cell = TERM_NUMBER.sub(lambda number: self._number_in_text("price", number[0]), cell)
        return statements.split(re.sub(r"[,;](?![0-9])", " ", cell))

    def _number(self, name: str, cell: str) -> str:
        if self._decimal_comma and (
            cell.endswith(",000") if name in _WHOLE else "." in cell and EITHER_WAY.fullmatch(cell)
        ):
            raise BadWord(f"{name} {quoted(cell)} is ambiguous in a file with decimal commas; do not group thousands")
        return plain_number(cell, self._decimal_comma)

    def _number_in_text(self, name: str, number: str) -> str:
        """A spreadsheet saves numbers with its own decimal mark but text as it was typed, so a point may stand here."""
        return number if has_decimal_comma(number) is False else self._number(name, number)
