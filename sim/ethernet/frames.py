"""As much of a host's network stack as puts a datagram on the simulated wire, and takes one off it."""

import struct
from ipaddress import IPv4Address
from typing import BinaryIO

from subpenny.boards.links.ethernet.parser import ETHERNET_BYTES, IP_BYTES, TYPE_IP, UDP, UDP_BYTES
from subpenny.boards.links.ethernet.protocol import ENVELOPE_BYTES, UDP_PORT, mac_of
from subpenny.sim.ethernet.wire import Frame, sealed

Endpoint = tuple[str, int]

_HOST_MAC = bytes.fromhex("020000000001")


def wrap(datagram: bytes, host: Endpoint, board: IPv4Address) -> bytes:
    """The frame that carries it to the board."""
    addresses, length = IPv4Address(host[0]).packed + board.packed, UDP_BYTES + len(datagram)
    ip = struct.pack(">HHIBB", 0x4500, IP_BYTES + length, 0x4000, 64, UDP)
    udp = struct.pack(">HHH", host[1], UDP_PORT, length)
    udp += _checksum(addresses + struct.pack(">HH", UDP, length) + udp + datagram)
    ethernet = mac_of(board) + _HOST_MAC + TYPE_IP.to_bytes(2)
    return sealed(ethernet + ip + _checksum(ip + addresses) + addresses + udp + datagram)


def unwrap(raw: bytes) -> tuple[bytes, Endpoint] | None:
    """The datagram in a frame from the board, and whom it is for. None if a host would not deliver it."""
    if raw != sealed(raw[:-4]):
        return None
    kind, protocol, host, port, length = struct.unpack_from(">12xH9xB6x4s2xHH", raw)
    if (kind, protocol) != (TYPE_IP, UDP) or int.from_bytes(raw[ETHERNET_BYTES:][:IP_BYTES]) % 0xFFFF:
        return None
    return raw[ENVELOPE_BYTES:][: length - UDP_BYTES], (str(IPv4Address(host)), port)


def _checksum(summed: bytes) -> bytes:
    """A ones' complement sum of 16-bit words is the remainder by 0xFFFF."""
    return (0xFFFF - int.from_bytes(summed + bytes(len(summed) % 2)) % 0xFFFF).to_bytes(2)


class Capture:
    """Writes a pcap file that is whole after every frame. A frame keeps its FCS, and its time is its end's."""

    _NANOSECOND_MAGIC, _LONGEST = 0xA1B23C4D, 0x40000
    _ETHERNET_WITH_FCS = 1 | 1 << 26 | 2 << 28

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._write(struct.pack("<IHH8xII", self._NANOSECOND_MAGIC, 2, 4, self._LONGEST, self._ETHERNET_WITH_FCS))

    def add(self, frame: Frame) -> None:
        seconds, nanoseconds = divmod(round(frame.end), 10**9)
        self._write(struct.pack("<4I", seconds, nanoseconds, len(frame.raw), len(frame.raw)) + frame.raw)

    def _write(self, piece: bytes) -> None:
        self._file.write(piece)
        self._file.flush()
