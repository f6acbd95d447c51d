"""The headers of every frame that the board sends, and the echo of a ping."""

from collections.abc import Iterator
from enum import IntEnum
from ipaddress import IPv4Address

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.ethernet import parser
from subpenny.boards.ethernet.crc import RUN
from subpenny.boards.ethernet.mac import LONGEST_FRAME, SHORTEST_FRAME, MacTransmitter
from subpenny.boards.ethernet.parser import ETHERNET_BYTES, IP_BYTES, PEER
from subpenny.boards.ethernet.protocol import ENVELOPE_BYTES, UDP_PORT, mac_of
from subpenny.boards.protocol import CHECKSUM_BYTES


class Carrying(IntEnum):
    UDP = 0
    ARP = 1
    PING = 2


# `length` is what follows the Ethernet header.
LETTER = data.StructLayout({"carrying": Carrying, "to": PEER, "length": range(LONGEST_FRAME)})
ECHO_RAM = wiring.Signature({"write": Out(1), "position": Out(range(LONGEST_FRAME)), "byte": Out(8)})

_FIRST_WORD, _DO_NOT_FRAGMENT, _TIME_TO_LIVE = 0x4500, 0x4000, 64
_ECHOED_FROM = 38  # a ping's identifier
_STAGES = 3  # from a position to its byte


class Envelope(wiring.Component):
    """Takes `letter` with `start`, and gives the frame's content, padded, when the MAC wants it.

    A datagram's bytes must come on `payload` from `CUE_LEAD` cycles after `cue`. They are not known when the UDP
    checksum is due, so that is left 0, which means none: each datagram ends in a CRC of its own.

    A ping's bytes come from `echo`, at their places in the request. Both go at a byte a cycle, so once `under_way` has
    been high, a frame that has only just begun to arrive may be written there.
    """

    CUE_LEAD = 3

    start: In(1)
    letter: In(LETTER)
    under_way: Out(1)  # for one cycle
    cue: Out(1)  # likewise
    payload: In(8)
    echo: In(ECHO_RAM)
    content: Out(RUN)

    def __init__(self, address: IPv4Address) -> None:
        self._ip, self._mac = Const(int(address), 32), Const(int.from_bytes(mac_of(address)), 48)
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        letter, position = Signal(LETTER, reset_less=True), Signal(signed(12))
        end = Signal.like(letter.length, reset_less=True)
        running, valid, filled, padded, in_header = (Signal() for _ in range(5))
        m.d.sync += [position.eq(position + running), end.eq(letter.length + ETHERNET_BYTES - 1)]

        # These flags are about `position`.
        with m.If(position == -1):
            m.d.sync += [valid.eq(1), filled.eq(1), padded.eq(1), in_header.eq(1)]
        with m.Else():
            last_filled, last_padded = position == end, position == SHORTEST_FRAME - CHECKSUM_BYTES - 1
            m.d.sync += [filled.eq(filled & ~last_filled), padded.eq(padded & ~last_padded)]
            with m.If(position == Mux(letter.carrying == Carrying.PING, _ECHOED_FROM, ENVELOPE_BYTES) - 1):
                m.d.sync += in_header.eq(0)
            with m.If(valid & ~filled & ~padded):
                m.d.sync += [running.eq(0), valid.eq(0)]
        with m.If(self.start):
            m.d.sync += [letter.eq(self.letter), position.eq(_STAGES + 1 - MacTransmitter.LEAD), running.eq(1)]
        m.d.sync += [
            self.under_way.eq(position == 8),
            self.cue.eq((position == ENVELOPE_BYTES + _STAGES - 2 - self.CUE_LEAD) & (letter.carrying == Carrying.UDP)),
        ]

        m.submodules.ram = ram = memory.Memory(shape=8, depth=2048, init=[], attrs={"no_rw_check": 1})
        writer, reader = ram.write_port(), ram.read_port(domain="comb")
        m.d.comb += [writer.en.eq(self.echo.write), writer.addr.eq(self.echo.position), writer.data.eq(self.echo.byte)]
        m.d.comb += reader.addr.eq(position)

        def delayed(value: Value, cycles: int = _STAGES - 1) -> Value:
            for _ in range(cycles):
                later = Signal(len(value), reset_less=True)
                m.d.sync += later.eq(value)
                value = later
            return value

        ip_header, arp = (
            delayed(
                Cat(delayed(row.word_select(position[:3], 8), 1) for row in _rows(header)).word_select(
                    delayed(position[3:6], 1), 8
                ),
                1,
            )
            for header in (self._ip_header(m, letter), self._arp(letter))
        )
        header = Mux(letter.carrying == Carrying.ARP, arp, ip_header)
        body = Mux(letter.carrying == Carrying.PING, delayed(reader.data), self.payload)
        m.d.sync += [
            self.content.valid.eq(delayed(filled | padded)),
            self.content.byte.eq(Mux(delayed(filled), Mux(delayed(in_header), header, body), 0)),
        ]
        return m

    def _arp(self, letter: Value) -> list[Value]:
        to = letter.to
        form = [Const(parser.TYPE_ARP, 16), Const(parser.ARP_FOR_IP, 48), Const(parser.ARP_REPLY, 16)]
        return [to.mac, self._mac, *form, self._mac, self._ip, to.mac, to.ip]

    def _ip_header(self, m: Module, letter: Value) -> list[Value]:
        """With the UDP or ICMP header. The sums have settled long before they are sent."""
        to, is_ping = letter.to, letter.carrying == Carrying.PING
        protocol = Mux(is_ping, Const(parser.ICMP, 8), Const(parser.UDP, 8))
        fixed = _FIRST_WORD + _DO_NOT_FRAGMENT + (_TIME_TO_LIVE << 8) + sum(divmod(self._ip.value, 1 << 16))
        header_sum = _internet_sum(m, Const(fixed), protocol, letter.length, to.ip[:16], to.ip[16:])
        # An echo differs from its request only in its type, so its checksum does by as much (RFC 1624).
        echo_checksum = _internet_sum(m, to.port, Const(parser.ECHO_REQUEST))
        udp_length = Signal(16, reset_less=True)
        m.d.sync += udp_length.eq(letter.length - IP_BYTES)
        return [
            *(to.mac, self._mac, Const(parser.TYPE_IP, 16)),
            *(Const(_FIRST_WORD, 16), Cat(letter.length, Const(0, 16))[:16], Const(_DO_NOT_FRAGMENT, 32)),
            *(Const(_TIME_TO_LIVE, 8), protocol, ~header_sum, self._ip, to.ip),
            *(Mux(is_ping, 0, Const(UDP_PORT, 16)), Mux(is_ping, echo_checksum, to.port), udp_length, Const(0, 16)),
        ]


def _internet_sum(m: Module, total: Value, *terms: Value) -> Value:
    """The ones' complement sum of steady values, after a cycle for each and one more."""

    def registered(value: Value, width: int) -> Value:
        register = Signal(width, reset_less=True)
        m.d.sync += register.eq(value)
        return register

    for term in terms:
        total = registered(total + term, 19)
    total = registered(total[:16] + total[16:], 17)
    return registered(total[:16] + total[16], 16)


def _rows(fields: list[Value]) -> Iterator[Value]:
    """The fields, each with its highest byte first, in rows of eight bytes."""
    octets = [field.word_select(at, 8) for field in fields for at in reversed(range(len(field) // 8))]
    assert len(octets) == ENVELOPE_BYTES
    return (Cat(octets[first : first + 8]) for first in range(0, len(octets), 8))
