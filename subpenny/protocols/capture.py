"""UDP datagrams into a pcap file, and out of pcap and pcapng files.

It is read here rather than by dpkt or scapy because a feed has about one message to a packet: they make objects of
every layer, which is too slow for that, and dpkt takes a file that is cut off for a whole one.
"""

from collections.abc import Iterable, Iterator
from struct import Struct, pack, unpack_from

from subpenny.text.marks import PCAP_MARKS, PCAPNG_MARK

PCAP_HEADER = pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, 1)
"""With times in microseconds, and Ethernet frames."""
PORT = 26477
# Both addresses are set aside for documentation, so a capture that is replayed passes for no real feed.
_ADDRESSES = bytes([192, 0, 2, 1, 233, 252, 0, 1])
_ETHERNET = bytes.fromhex("01005e7c0001 020000000001 0800")
_UDP = 17

_SECTION_ORDER = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_SECTION_BLOCK, _INTERFACE, _SIMPLE_PACKET, _PACKET = int.from_bytes(PCAPNG_MARK), 1, 3, 6
_LEAST_BLOCK = {_INTERFACE: 20, _SIMPLE_PACKET: 16, _PACKET: 32}
_MAX_RECORD = 1 << 24

# By link type: where the EtherType is, if there is one, and where what it names begins.
LINKS = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux's `any`
    276: (0, 20),
    **dict.fromkeys((0, 108), (None, 4)),  # BSD's loopback
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # IP alone
}
_VLAN, _IP = (0x8100, 0x88A8, 0x9100), (0x0800, 0x86DD)
_ARISTA = 0xD28B
_ARISTA_TIME_BYTES = {0x10: 8, 0x20: 6}
"""By bits 4 to 7 of the version. An Arista switch inserts a subtype, a version and a time before the next EtherType."""
_IPV4 = Struct(">B5xHxB")  # version and header length; fragment; protocol

Frame = tuple[int, bytes]
"""A link type, and the bytes that were captured."""


class Damaged(Exception):
    """The message says how."""


class CutOff(Damaged):
    """The data ends in the middle of something."""


def _checksum(data: bytes) -> bytes:
    """The Internet's: 2**16 is 1 modulo 0xFFFF, so the remainder is the ones' complement sum."""
    return (0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


def record(nanoseconds: int, payload: bytes) -> bytes:
    """One multicast datagram, at this time since the epoch."""
    udp = pack(">HHH", PORT, PORT, 8 + len(payload))
    udp += _checksum(_ADDRESSES + pack(">HH", _UDP, 8 + len(payload)) + udp + payload) + payload
    ip = pack(">BBHHHBB", 0x45, 0, 20 + len(udp), 0, 0x4000, 1, _UDP)
    frame = _ETHERNET + ip + _checksum(ip + _ADDRESSES) + _ADDRESSES + udp
    seconds, microseconds = divmod(nanoseconds // 1000, 10**6)
    return pack("<4I", seconds % 2**32, microseconds, len(frame), len(frame)) + frame


def frames(head: bytes, rest: Iterable[bytes]) -> Iterator[Frame]:
    return _pcapng(head, rest) if head[:4] == PCAPNG_MARK else _pcap(head, rest)


def payload_at(link: int, frame: bytes) -> int | None:
    """Where a UDP datagram's payload begins. None for other traffic, and for a fragment."""
    if link not in LINKS:
        return None
    type_at, at = LINKS[link]
    if type_at is not None:
        kind = int.from_bytes(frame[type_at : type_at + 2])
        while kind in _VLAN or kind == _ARISTA:
            if kind == _ARISTA:
                at += 2 + _ARISTA_TIME_BYTES.get(int.from_bytes(frame[at + 2 : at + 4]) & 0xF0, len(frame))
            kind, at = int.from_bytes(frame[at + 2 : at + 4]), at + 4
        if kind not in _IP:
            return None
    if len(frame) < at + _IPV4.size:
        return None
    first, fragment, protocol = _IPV4.unpack_from(frame, at)
    if first >> 4 == 4 and protocol == _UDP and not fragment & 0x3FFF:
        return at + 4 * (first & 15) + 8
    return at + 40 + 8 if first >> 4 == 6 and frame[at + 6] == _UDP else None


def _pcap(data: bytes, rest: Iterable[bytes]) -> Iterator[Frame]:
    if len(data) < len(PCAP_HEADER):
        raise CutOff("the capture is cut off in its header")
    order = PCAP_MARKS[data[:4]]
    link, captured = unpack_from(order + "I", data, 20)[0] & 0xFFFF, Struct(order + "8xI").unpack_from
    at, blocks = len(PCAP_HEADER), iter(rest)
    while True:
        size = len(data)
        while at + 16 <= size:
            (length,) = captured(data, at)
            if (end := at + 16 + length) > size:
                if length > _MAX_RECORD:
                    raise Damaged(f"the capture is damaged: a packet claims to have {length:,} bytes")
                break
            yield link, data[at + 16 : end]
            at = end
        if not (data := _refill(data[at:], blocks)):
            return
        at = 0


def _pcapng(data: bytes, rest: Iterable[bytes]) -> Iterator[Frame]:
    order, at, blocks = "<", 0, iter(rest)
    links: list[int] = []
    start, packet = Struct("<III").unpack_from, Struct("<20xI").unpack_from
    while True:
        size = len(data)
        while at + 12 <= size:
            kind, length, interface = start(data, at)
            if kind == _PACKET and length >= 32 and (end := at + length) <= size and interface < len(links):
                yield links[interface], data[at + 28 : at + 28 + packet(data, at)[0]]
                at = end
                continue
            if kind == _SECTION_BLOCK:
                if not (order := _SECTION_ORDER.get(data[at + 8 : at + 12], "")):
                    raise Damaged("the capture is damaged: a section has no byte order")
                start, packet = Struct(order + "III").unpack_from, Struct(order + "20xI").unpack_from
                links, length = [], start(data, at)[1]
            if not _LEAST_BLOCK.get(kind, 12) <= length <= _MAX_RECORD or length & 3:
                raise Damaged(f"the capture is damaged: a block claims to have {length:,} bytes")
            if (end := at + length) > size:
                break
            if kind == _INTERFACE:
                links += unpack_from(order + "H", data, at + 8)
            elif kind == _SIMPLE_PACKET and links:
                yield links[0], data[at + 12 : end - 4]
            elif kind in (_PACKET, _SIMPLE_PACKET):
                raise Damaged("the capture is damaged: a packet is from an interface that it does not have")
            at = end
        if not (data := _refill(data[at:], blocks)):
            return
        at = 0


def _refill(left: bytes, blocks: Iterator[bytes]) -> bytes:
    """Empty at the end of the file."""
    if not (more := next(blocks, b"")) and left:
        raise CutOff(f"the capture is cut off, {len(left):,} bytes into a packet")
    return left + more
