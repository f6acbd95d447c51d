"""ITCH messages out of a file in the framing of Nasdaq's samples, or out of a capture of MoldUDP64. Both stream."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from itertools import chain
from struct import Struct

from subpenny.lines import format_time
from subpenny.protocols import capture, itch, mold
from subpenny.protocols.capture import CutOff, Damaged
from subpenny.text.marks import is_capture

REORDERING = 1 << 16
"""The packets that may come before a missing one does, from a second line or in answer to a re-request."""

_START = Struct(">HBH")  # a block's length, type and locate
_DATAGRAM = Struct(">H2x" + mold.HEADER.format[1:])  # UDP's length, and MoldUDP64's header
_LENGTHS = [itch.LENGTHS.get(chr(kind), -1) for kind in range(256)]
_DIRECTORY = ord("R")
_LONGEST = 255
_OLDER = {
    **dict.fromkeys([("T", 5), ("S", 6), ("E", 25), ("C", 30), ("X", 17), ("D", 13), ("U", 29)], "4.0 or 4.1"),
    **dict.fromkeys([("R", 20), ("H", 19), ("A", 30), ("F", 34), ("P", 38)], "4.1"),
    **dict.fromkeys([("R", 18), ("H", 17), ("A", 28), ("F", 32), ("P", 36)], "4.0"),
    **dict.fromkeys([("T", 6), ("M", 4), ("S", 2)], "3"),
}
_OLDER_TEXT = re.compile(rb"(?P<v3>T[ 0-9]{5}\r?\n[A-Z])|S?[ 0-9]{8}[SAEXPB][ 0-9A-Z]*\r?\n")
_SESSION = re.compile(rb"[ -~]{10}")
_SESSION_WITH_NULS = re.compile(rb"[\0 -~]{10}")
_UNNUMBERED = "warning: messages with no sequence number are taken in the capture's order, so gaps cannot be seen"
_NOT_ITCH = "this is neither ITCH 5.0, with a 2-byte length before each message, nor a pcap or pcapng capture"
_GO_ON = "--partial reads what there is"


def _older(version: str) -> Damaged:
    return Damaged(f"this is ITCH {version}, an older version; only 5.0 can be read")


def _is_mold(session: bytes, blocks: bytes) -> bool:
    """A session may be padded with NULs, or blanked. Other traffic is full of zeros too, so a message must follow."""
    if _SESSION.match(session):
        return True
    return (
        bool(_SESSION_WITH_NULS.match(session))
        and len(blocks) > 2
        and _LENGTHS[blocks[2]] == int.from_bytes(blocks[:2])
    )


def _name(session: bytes) -> str:
    return session.decode().strip(" \0")


class Playback:
    """One pass over a file's bytes. It raises `Damaged`; with `partial`, what is missing is only noted."""

    def __init__(self, blocks: Iterable[bytes], notes: Counter[str], session: str | None, partial: bool) -> None:
        self.unwanted = bytearray(1 << 16)
        """By locate. The messages of those that the reader sets are passed over, but for the directory's."""
        self.count = 0
        """Messages so far, those too."""
        self.has_gaps = False
        self._blocks, self._notes, self._partial = iter(blocks), notes, partial
        self._session = session
        self._latest = b""

    def messages(self) -> Iterator[bytes]:
        try:
            head = b""
            while len(head) < 64 and (block := next(self._blocks, b"")):
                head += block
            if is_capture(head):
                yield from self._split(self._in_order(self._packets(capture.frames(head, self._blocks))))
            elif text := _OLDER_TEXT.match(head):
                raise _older("3" if text["v3"] else "2")
            else:
                yield from self._split(chain([head], self._blocks))
        except CutOff as error:
            self._missing(f"{error}{self._place()}")
        if not self.count:
            raise Damaged("the file holds no ITCH messages")

    def _missing(self, what: str, note: str = "", count: int = 1) -> None:
        if not self._partial:
            raise Damaged(f"{what}; {_GO_ON}") from None
        self.has_gaps = True
        self._notes[f"warning: {note or what}"] += count

    def _place(self) -> str:
        return f", after message {self.count:,}" * bool(self.count) + (
            f" (near {format_time(itch.time_of(self._latest))})" if self._latest else ""
        )

    def _split(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """The loop that nearly all of a day's file goes through."""
        start, lengths, unwanted = _START.unpack_from, _LENGTHS, self.unwanted
        data, count = b"", 0
        for piece in pieces:
            data += piece
            at, size, last = 0, len(data), None
            latest = size - _START.size
            while at <= latest:
                length, kind, locate = start(data, at)
                if length != lengths[kind]:
                    self.count = count
                    length = self._unusual(chr(kind), length)
                end = at + 2 + length
                if end > size:
                    break
                count += 1
                if not unwanted[locate] or kind == _DIRECTORY:
                    self.count = count
                    yield data[at + 2 : end]
                last, at = at, end
            if last is not None:
                self._latest = data[last + 2 : at]
            data, self.count = data[at:], count
        if data not in (b"", b"\0\0"):  # an empty message may end a file
            if not count and data[0]:
                raise Damaged(_NOT_ITCH)
            raise CutOff("the file is cut off in the middle of a message")

    def _unusual(self, kind: str, length: int) -> int:
        """The length to go by, where the stated one is not that of a message of this type."""
        if not length and kind in itch.LENGTHS:  # some writers leave every length 0
            return itch.LENGTHS[kind]
        if not self.count:
            raise _older(_OLDER[kind, length]) if (kind, length) in _OLDER else Damaged(_NOT_ITCH)
        if kind not in itch.LENGTHS and kind.isascii() and kind.isalpha() and itch.HEAD_BYTES <= length <= _LONGEST:
            return length  # Nasdaq adds types without a new version
        found = f"ITCH 5.0 has no message of type {kind!a} and {length:,} bytes"
        raise Damaged(f"the file is damaged{self._place()}: {found}")

    def _packets(self, frames: Iterable[capture.Frame]) -> Iterator[tuple[int, int, bytes]]:
        """Those of the one session: the first message's number, the count, and the blocks."""
        header, single = _DATAGRAM.unpack_from, Struct(_DATAGRAM.format + "H").unpack_from
        ours, at = b"", 8
        others: set[str] = set()
        unread: set[int] = set()
        for link, frame in frames:
            # With the session's name where the last frame had it, the layers below need no second look.
            if (size := len(frame)) > at + 22:
                length, session, first, count, block = single(frame, at - 4)
                if count == 1 and session == ours and length == block + 30 and (end := at + 22 + block) <= size:
                    yield first, 1, frame[at + 20 : end]  # most packets of a real feed
                    continue
            if not ours or 0 in ours or not frame.startswith(ours, at):  # zeros may be anything
                if (found := capture.payload_at(link, frame)) is None:
                    unread |= {link} - capture.LINKS.keys()
                    continue
                at = found
            start = at + 20
            if size < start:
                continue
            length, session, first, count = header(frame, at - 4)
            if count == mold.END_OF_SESSION:
                count = 0
            end, left = start, count
            while left and end + 1 < size:
                end += 2 + (frame[end] << 8 | frame[end + 1])
                left -= 1
            if left or end != at + length - 8 or end > size:  # a re-request, another protocol, or part of a packet
                if start < size < at + length - 8 and _is_mold(session, frame[start:]) and not frame[start]:
                    cut = "cut off by the capture's snapshot length"
                    self._missing(f"a packet of {length - 8:,} bytes is {cut}", f"packets are {cut}")
                continue
            if session != ours:
                if not _is_mold(session, frame[start:end]) or not self._is_wanted(session, ours, others):
                    continue
                ours = session
            yield first, count, frame[start:end]
        if not ours:
            raise Damaged(self._why_none(others, unread))

    def _is_wanted(self, session: bytes, chosen: bytes, others: set[str]) -> bool:
        name = _name(session)
        if self._session not in (None, name):
            others.add(name)
            return False
        if chosen and _name(chosen) != name:
            both = f"{_name(chosen)!r} and {name!r}"
            raise Damaged(f"the capture holds more than one MoldUDP64 session, {both}; choose with --session")
        return True

    def _why_none(self, others: set[str], links: set[int]) -> str:
        if others:
            return f"the capture has no session {self._session!r}, only {', '.join(sorted(others)[:8])}"
        if links:
            return f"its link type is {min(links)}; those that can be read are Ethernet, loopback, `any` and IP"
        return "the capture holds no MoldUDP64 packets"

    def _in_order(self, packets: Iterator[tuple[int, int, bytes]]) -> Iterator[bytes]:
        """The blocks of each message once, by number, many at a time."""
        early: list[tuple[int, int, bytes]] = []
        ready: list[bytes] = []
        wanted, begun, ended = 1, False, False
        cut: CutOff | None = None
        while not ended:
            try:
                for packet in packets:
                    if packet[0] == wanted and not early:
                        wanted, begun = wanted + packet[1], True
                        ready.append(packet[2])
                        if len(ready) < 1024:
                            continue
                    elif packet[1] and not packet[0]:  # numbers start at 1, so these were blanked
                        self._notes[_UNNUMBERED] += packet[1]
                        self.has_gaps = True
                        ready.append(packet[2])
                    else:
                        heappush(early, packet)
                        if early[0][0] > wanted and len(early) <= REORDERING:
                            continue
                    break
                else:
                    ended = True
            except CutOff as error:
                ended, cut = True, error
            while early and (early[0][0] <= wanted or ended or len(early) > REORDERING):
                first, count, blocks = heappop(early)
                if first > wanted:
                    yield b"".join(ready)
                    ready = []
                    self._gap(wanted, first, begun)
                    wanted = first
                if first + count > wanted:
                    ready.append(_without(blocks, wanted - first))
                    wanted = first + count
                begun = True
            if ended or len(ready) >= 1024:
                yield b"".join(ready)
                ready = []
        if cut:
            raise cut

    def _gap(self, first: int, after: int, begun: bool) -> None:
        if not begun:
            self._notes["warning: messages of the session came before the capture began"] += after - first
            return
        which = f"message {first} is" if after == first + 1 else f"messages {first} to {after - 1} are"
        near = f", after {format_time(itch.time_of(self._latest))}" if self._latest else ""
        self._missing(
            f"a gap in the capture: {which} missing{near}",
            "messages are missing, in gaps of the capture",
            after - first,
        )


def _without(blocks: bytes, count: int) -> bytes:
    at = 0
    for _ in range(count):
        at += 2 + int.from_bytes(blocks[at : at + 2])
    return blocks[at:]
