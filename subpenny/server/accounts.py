"""Each user's day: what it has been sent, and which of its requests have been seen."""

import hmac
from itertools import chain
from string import ascii_uppercase
from urllib.parse import quote_from_bytes

from subpenny.prices import MEMBERS
from subpenny.protocols import ouch5, soup
from subpenny.server.archive import Archive, Stream, Tokens
from subpenny.server.members import Members
from subpenny.server.versions import OUCH_50, Version


class Numbers:
    """What `Tokens` is to OUCH 4.2: a number is used up once it, or a higher one, has been seen in its channel."""

    def __init__(self) -> None:
        self._last: dict[int, bytes] = {}

    def add(self, token: bytes) -> None:
        self._last[token[0]] = max(token, self._last.get(token[0], token))

    def __contains__(self, token: bytes) -> bool:
        return ouch5.number(token) < self.next_in(token[0])

    def next_in(self, channel: int) -> int:
        return ouch5.number(self._last.get(channel, b"")) + 1


class Account:
    """One user, in one version of OUCH. It outlasts connections."""

    def __init__(self, user: bytes, member: int, version: Version, archive: Archive) -> None:
        self.user, self.member, self.version, self.wire = user, member, version, version.wire
        self.name = ascii(user)[2:-1]
        """Safe to print."""
        self.label = as_word(user) + "/5" * (version is OUCH_50)
        """Its word in the journal."""
        self.firm = ("MB" + "".join(ascii_uppercase[digit] for digit in divmod(member, 26))).encode()
        """For an order that names none."""
        self.used: Tokens | Numbers = Numbers() if version is OUCH_50 else Tokens(archive)
        self.stream = Stream(archive)
        """Every sequenced packet of the day."""
        self.started = False
        """It has logged in during this session. Until then it is sent nothing."""
        self.enabled = {ouch5.NO_FIRM: True}
        """Whether a firm may enter orders. The firm of spaces stands for all that are not named."""

    def send(self, message: bytes) -> None:
        if self.started:
            self.stream.append(soup.SEQUENCED[len(message)] + message)

    def may_enter(self, firm: bytes) -> bool:
        return self.enabled.get(firm, self.enabled[ouch5.NO_FIRM])

    def note(self, token: bytes) -> str:
        """How the journal's note on one of its requests begins."""
        if self.version is not OUCH_50:
            return f"{self.label} {as_word(token.rstrip(b' '))}"
        return f"{self.label} {token[0]}:{ouch5.number(token)}" if token[0] else f"{self.label} {ouch5.number(token)}"


def as_word(text: bytes) -> str:
    """In ASCII, with no spaces, and never empty."""
    return text.decode() if text.isalnum() else quote_from_bytes(text, safe="") or "%"


class Accounts:
    """With no `listed` members, any login is good, and each new user is the next member."""

    def __init__(self, archive: Archive, listed: Members | None = None) -> None:
        self._archive = archive
        self.listed = listed
        self.opened: dict[tuple[bytes, Version], Account] = {}
        self.members: dict[bytes, int] = {}
        """Of each user that has logged in."""

    def count_members(self) -> int:
        """Those that are listed or have logged in."""
        return len({*self.members.values(), *(self.listed.limits if self.listed else ())})

    def refusal(self, login: soup.Login) -> str | None:
        if not self.listed:
            full = login.user not in self.members and self._next_member() is None
            return f"all {MEMBERS - 1} members are taken" if full else None
        known = self.listed.users.get(login.user)
        right = hmac.compare_digest(known.password if known else b"", login.password)
        return None if known and right else "wrong user or password"

    def of(self, user: bytes, version: Version, member: int | None = None) -> Account:
        """`member` is for a user whose member the journal gives."""
        if (user, version) not in self.opened:
            if member is None:
                member = self.listed.users[user].member if self.listed else self.members.get(user, self._next_member())
            assert member is not None
            self.members[user] = member
            self.opened[user, version] = Account(user, member, version, self._archive)
        return self.opened[user, version]

    def _next_member(self) -> int | None:
        """A number that was passed over may be that of a user which a journal does not name, so it goes last."""
        taken = set(self.members.values())
        numbers = chain(range(max(taken, default=0) + 1, MEMBERS), range(1, MEMBERS))
        return next((number for number in numbers if number not in taken), None)
