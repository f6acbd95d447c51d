"""The members file: who may log in, and each member's limits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from subpenny.errors import BadFile
from subpenny.importers.sheet import NULLS, find_row, is_comment, read_sheet, rows
from subpenny.prices import DOLLAR, MEMBERS
from subpenny.protocols import soup
from subpenny.text import literals
from subpenny.text.literals import BadWord, quoted
from subpenny.text.textfile import Text

UNLIMITED = 10**20
"""More than any order is worth, in $0.0001."""

_COLUMNS = ("member", "user", "password")
_LIMITS = ("orders", "levels", "pegs", "symbols", "shares", "value", "rate")
_ON_DISCONNECT = "cancel_on_disconnect"
_ALSO = {
    **{"username": "user", "user_name": "user", "member_id": "member", "open_orders": "orders"},
    **{"price_levels": "levels", "pegged": "pegs", "order_shares": "shares", "order_value": "value"},
    **{"messages_a_second": "rate", "messages_per_second": "rate"},
}
_YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "true", "on", "1", "1.0"), True),
    **dict.fromkeys(("no", "n", "false", "off", "0", "0.0"), False),
}


class User(NamedTuple):
    member: int
    password: bytes
    cancel_on_disconnect: bool | None = None
    """None leaves it to the server's option."""


@dataclass
class Members:
    users: dict[bytes, User] = field(default_factory=dict)
    limits: dict[int, dict[str, int]] = field(default_factory=dict)
    """By member, and then by column: those that are set. `value` counts $0.0001."""
    unread: list[str] = field(default_factory=list)
    """The headings of the columns that mean nothing to the server."""


def read_members(path: Path | str) -> Members:
    """No message shows a password, nor a cell that might be one."""
    text, members = read_sheet(path, _is_header), Members()
    for line, cells in _records(text, members.unread):
        try:
            _add(members, cells)
        except BadWord as error:
            raise BadFile(text.name, line, str(error)) from None
    if not members.users:
        raise BadFile(text.name, None, f"no members: each needs a row of {','.join(_COLUMNS)}")
    return members


def _add(members: Members, cells: dict[str, str]) -> None:
    try:
        member = literals.member(cells["member"])
    except BadWord:
        raise BadWord(f"the member is not a number from 0 to {MEMBERS - 1}") from None
    name = _field("user", cells["user"], soup.USER_BYTES)
    if name in members.users:
        raise BadWord(f"user {quoted(cells['user'])} is given twice; letter case does not count")
    given = {column: cell.lower() for column, cell in cells.items() if cell and cell.lower() not in NULLS}
    if _ON_DISCONNECT in given and given[_ON_DISCONNECT] not in _YES_OR_NO:
        raise BadWord(f"{_ON_DISCONNECT} must be yes, no or empty")
    password = _field("password", cells["password"], soup.PASSWORD_BYTES)
    members.users[name] = User(member, password, _YES_OR_NO.get(given.get(_ON_DISCONNECT, "")))
    limits = members.limits.setdefault(member, {})
    for column in _LIMITS:
        if column in given and limits.setdefault(column, limit := _limit(column, given[column])) != limit:
            raise BadWord(f"member {member} has another limit on {column} in an earlier row; its users share one")


def _limit(column: str, cell: str) -> int:
    if cell in ("unlimited", "inf"):
        return UNLIMITED
    number = cell.strip("$ ") if column == "value" else cell
    if re.fullmatch(r"[0-9]{1,3}([ '][0-9]{3})+(\.[0-9]*)?", number):
        number = re.sub("[ ']", "", number)
    whole, point, fraction = number.partition(".")
    try:
        if column != "value" or not point:
            return literals.whole(column, number, UNLIMITED) * (DOLLAR if column == "value" else 1)
        if len(fraction) != 3 or len(whole) > 3:  # 50.000 may be fifty dollars, or fifty thousand
            return literals.scaled(column, number, 4, "too fine", UNLIMITED, "any order's")
    except BadWord:
        pass
    what = "a number of dollars, such as 50000 or 2500.50" if column == "value" else "a whole number, such as 5000"
    raise BadWord(f"the limit on {column} must be {what}, or `unlimited`, or empty")


def _headings(cells: list[str]) -> list[str]:
    names = (re.sub("^max(imum)?_|_limit$", "", re.sub("[ -]+", "_", cell.lower())) for cell in cells)
    return [_ALSO.get(name, name) for name in names]


def _is_header(cells: list[str]) -> bool:
    return set(_COLUMNS) <= set(_headings(cells))


def _records(text: Text, unread: list[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's cells by their columns. A file with no header has `_COLUMNS` alone, in that order."""
    if header := find_row(text, _is_header):
        separator, above, cells = header
        headings = _headings(cells)
        known = (*_COLUMNS, *_LIMITS, _ON_DISCONNECT)
        unread += [cell for cell, name in zip(cells, headings, strict=True) if name and name not in known]
        if twice := [name for name in (*_LIMITS, _ON_DISCONNECT) if headings.count(name) > 1]:
            raise BadFile(text.name, above, f"two columns give {twice[0]}")
    else:
        first = find_row(text, lambda cells: len(cells) >= len(_COLUMNS) and cells[0].isdigit())
        separator, above, headings = first[0] if first else ",", 0, list(_COLUMNS)
    for line, cells in rows(text, separator):
        if line <= above or is_comment(cells):
            continue
        record = dict(reversed(list(zip(headings, cells, strict=False))))  # of two columns with one name, the first
        if not record.keys() >= set(_COLUMNS) or any(cells[len(headings) :]):
            expected = f"{','.join(_COLUMNS)} are expected; any other column needs a heading"
            raise BadFile(text.name, line, f"{len(cells)} columns, where {expected}")
        yield line, record


def _field(what: str, cell: str, most: int) -> bytes:
    if not 1 <= len(cell) <= most or not cell.isascii() or not cell.isprintable():
        raise BadWord(f"the {what} must be 1 to {most} ASCII characters, which is all that a login holds")
    return cell.upper().encode()
