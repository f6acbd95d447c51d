"""Who may log in, and what each user has been sent."""

import hmac
from array import array
from collections.abc import Iterator
from pathlib import Path
from string import ascii_uppercase
from typing import NamedTuple

from subpenny.errors import BadFile
from subpenny.importers.sheet import find_row, is_comment, read_sheet, rows
from subpenny.prices import MEMBERS
from subpenny.protocols import soup
from subpenny.text import literals
from subpenny.text.literals import BadWord, quoted
from subpenny.text.textfile import Text

_COLUMNS = ("member", "user", "password")
_ALSO = {"username": "user", "user name": "user", "user_name": "user", "member id": "member", "member_id": "member"}


class Account:
    """One user's day. It outlasts connections."""

    def __init__(self, user: bytes, member: int) -> None:
        self.name = ascii(user)[2:-1]
        """Safe to print."""
        self.member = member
        self.firm = ("MB" + "".join(ascii_uppercase[digit] for digit in divmod(member, 26))).encode()
        """For an order that names none."""
        self.tokens: set[bytes] = set()
        """All that are used up."""
        self.stream = bytearray()
        """Every sequenced packet of the day."""
        self.starts = array("Q", [0])
        """Where each of them is, and where the next will be."""

    def send(self, message: bytes) -> None:
        self.stream += soup.packet(b"S", message)
        self.starts.append(len(self.stream))


class Credentials(NamedTuple):
    member: int
    password: bytes


class Accounts:
    """With no `known` users, any login is good, and each new user is the next member."""

    def __init__(self, known: dict[bytes, Credentials] | None) -> None:
        self._known = known
        self.opened: dict[bytes, Account] = {}

    def refusal(self, login: soup.Login) -> str | None:
        if self._known is None:
            full = login.user not in self.opened and len(self.opened) == MEMBERS - 1
            return f"all {MEMBERS - 1} members are taken" if full else None
        known = self._known.get(login.user)
        right = hmac.compare_digest(known.password if known else b"", login.password)
        return None if known and right else "wrong user or password"

    def of(self, user: bytes) -> Account:
        if user not in self.opened:
            self.opened[user] = Account(user, self._known[user].member if self._known else len(self.opened) + 1)
        return self.opened[user]


def read_members(path: Path | str) -> dict[bytes, Credentials]:
    """By user. No message shows a password, nor a cell that might be one."""
    text = read_sheet(path, _is_header)
    known: dict[bytes, Credentials] = {}
    for line, (member, user, password) in _records(text):
        try:
            try:
                number = literals.member(member)
            except BadWord:
                raise BadWord(f"the member is not a number from 0 to {MEMBERS - 1}") from None
            name = _field("user", user, soup.USER_BYTES)
            if name in known:
                raise BadWord(f"user {quoted(user)} is given twice; letter case does not count")
            known[name] = Credentials(number, _field("password", password, soup.PASSWORD_BYTES))
        except BadWord as error:
            raise BadFile(text.name, line, str(error)) from None
    if not known:
        raise BadFile(text.name, None, f"no members: each needs a row of {','.join(_COLUMNS)}")
    return known


def _headings(cells: list[str]) -> list[str]:
    return [_ALSO.get(cell.lower(), cell.lower()) for cell in cells]


def _is_header(cells: list[str]) -> bool:
    return set(_COLUMNS) <= set(_headings(cells))


def _records(text: Text) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells in the order of `_COLUMNS`, which is also that of a file with no header."""
    if header := find_row(text, _is_header):
        separator, above, cells = header
        width, order = len(cells), [_headings(cells).index(name) for name in _COLUMNS]
    else:
        first = find_row(text, lambda cells: len(cells) >= len(_COLUMNS) and cells[0].isdigit())
        separator, above, width, order = first[0] if first else ",", 0, len(_COLUMNS), [0, 1, 2]
    for line, cells in rows(text, separator):
        if line <= above or is_comment(cells):
            continue
        if len(cells) <= max(order) or any(cells[width:]):
            raise BadFile(text.name, line, f"{len(cells)} columns, where {','.join(_COLUMNS)} are expected")
        yield line, [cells[at] for at in order]


def _field(what: str, cell: str, most: int) -> bytes:
    if not 1 <= len(cell) <= most or not cell.isascii() or not cell.isprintable():
        raise BadWord(f"the {what} must be 1 to {most} ASCII characters, which is all that a login holds")
    return cell.upper().encode()
