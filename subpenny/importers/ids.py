"""A file's ids, which may be long, text or absent, as the 32-bit numbers of a scenario."""

import re
from array import array
from collections.abc import Iterator
from itertools import count, filterfalse
from typing import TypeGuard

from subpenny.importers.numbers import EXPONENT, spelt_out
from subpenny.text.literals import MAX_NUMBER, BadWord, quoted

Id = int | str
"""An id as the file has it. Text keeps its letter case."""

_LONGEST = 256
_WHOLE = re.compile(r"\+?([0-9]{1,40})([.,]0{1,2}|[.,]0{4,})?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,. '])[0-9]{3}(?:\1[0-9]{3}){0,5}")
_EXACT = 1 << 53
"""Floating point holds every whole number below this."""


def read_id(cell: str, decimal_comma: bool = False) -> Id:
    """`7`, `007` and `7.0` are one id."""
    if len(cell) < 30 and cell.isascii() and cell.isdigit():
        return int(cell)
    if len(cell) > _LONGEST:
        raise BadWord(f"id {quoted(cell)} is longer than the limit of {_LONGEST} characters")
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != ".,"[decimal_comma]:
        return int(cell.replace(grouped[1], ""))
    if EXPONENT.fullmatch(cell.lower()) and re.search("[-+.,]", cell):  # 12e4 may be hexadecimal
        whole = _WHOLE.fullmatch(spelt_out(cell, decimal_comma))
        exact = _EXACT if len(cell) > 16 else MAX_NUMBER + 1
    else:
        whole = _WHOLE.fullmatch(cell) or re.fullmatch(r"([0-9]{1,40})([.,]000)", cell)
        exact = _EXACT if whole and whole[2] else 10**40
    if whole and int(whole[1]) >= exact:
        raise BadWord(f"id {quoted(cell)} may have lost digits to floating point; save the column as text")
    return int(whole[1]) if whole else cell


def _fits(id: Id | None) -> TypeGuard[int]:
    return isinstance(id, int) and id <= MAX_NUMBER


class Census:
    """A first pass over the ids, to find numbers that the file does not use."""

    def __init__(self) -> None:
        self._used = array("I")

    def add(self, id: Id | None) -> None:
        if _fits(id):
            self._used.append(id)

    def unused(self) -> Iterator[int]:
        """Those above all the file's, and then any."""
        yield from range(max(self._used, default=0) + 1, MAX_NUMBER + 1)
        yield from filterfalse(set(self._used).__contains__, count())


class Numbering:
    """An id that fits is kept, and any other gets a number that the file does not use."""

    def __init__(self, census: Census) -> None:
        self._fresh = census.unused()
        self._numbers: dict[Id, int] = {}

    def fresh(self) -> int:
        return next(self._fresh)

    def known(self, id: Id) -> int | None:
        return self._numbers.get(id, id if _fits(id) else None)

    def number(self, id: Id) -> int:
        if (number := self.known(id)) is None:
            self._numbers[id] = number = self.fresh()
        return number

    def rename(self, id: Id, number: int) -> None:
        """From now on `id` means this order."""
        self._numbers[id] = number

    def forget(self, id: Id) -> None:
        self._numbers.pop(id, None)


def id_comment(id: Id | None, number: int, line: int) -> str:
    """What a scenario's comment must keep of the file's id."""
    if id is None:
        return f"line {line}"
    return "" if id == number else f"id {id if str(id).isprintable() else ascii(id)}"


NUMBERED = "given a number: an order whose id is text, too long or absent. The scenario's comments say which it was"
