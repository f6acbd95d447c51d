"""The headers of every frame that the board sends, and the echo of a ping."""

from enum import IntEnum

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet import parser
from subpenny.boards.links.ethernet.crc import RUN
from subpenny.boards.links.ethernet.mac import LONGEST_FRAME, SHORTEST_FRAME, MacTransmitter
from subpenny.boards.links.ethernet.parser import ETHERNET_BYTES, IP_BYTES, PEER, own_mac
from subpenny.boards.links.ethernet.protocol import ENVELOPE_BYTES, UDP_PORT
from subpenny.boards.links.protocol import CHECKSUM_BYTES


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

    address: In(32)
    start: In(1)
    letter: In(LETTER)
    under_way: Out(1)  # for one cycle
    cue: Out(1)  # likewise
    payload: In(8)
    echo: In(ECHO_RAM)
    content: Out(RUN)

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

        ip_header, arp = (_byte_at(m, header, position) for header in (self._ip_header(m, letter), self._arp(letter)))
        header = Mux(letter.carrying == Carrying.ARP, arp, ip_header)
        body = Mux(letter.carrying == Carrying.PING, _delayed(m, reader.data, 2), self.payload)
        m.d.sync += [
            self.content.valid.eq(_delayed(m, filled | padded, 2)),
            self.content.byte.eq(Mux(_delayed(m, filled, 2), Mux(_delayed(m, in_header, 2), header, body), 0)),
        ]
        return m

    def _arp(self, letter: Value) -> list[Value]:
        to = letter.to
        form = [Const(parser.TYPE_ARP, 16), Const(parser.ARP_FOR_IP, 48), Const(parser.ARP_REPLY, 16)]
        return [to.mac, own_mac(self.address), *form, own_mac(self.address), self.address, to.mac, to.ip]

    def _ip_header(self, m: Module, letter: Value) -> list[Value]:
        """With the UDP or ICMP header. The sums have settled long before they are sent."""
        to, is_ping = letter.to, letter.carrying == Carrying.PING
        protocol = Mux(is_ping, Const(parser.ICMP, 8), Const(parser.UDP, 8))
        fixed = _FIRST_WORD + _DO_NOT_FRAGMENT + (_TIME_TO_LIVE << 8)
        header_sum = _internet_sum(
            m, Const(fixed), self.address[:16], self.address[16:], protocol, letter.length, to.ip[:16], to.ip[16:]
        )
        # An echo differs from its request only in its type, so its checksum does by as much (RFC 1624).
        echo_checksum = _internet_sum(m, to.port, Const(parser.ECHO_REQUEST))
        udp_length = Signal(16, reset_less=True)
        m.d.sync += udp_length.eq(letter.length - IP_BYTES)
        return [
            *(to.mac, own_mac(self.address), Const(parser.TYPE_IP, 16)),
            *(Const(_FIRST_WORD, 16), Cat(letter.length, Const(0, 16))[:16], Const(_DO_NOT_FRAGMENT, 32)),
            *(Const(_TIME_TO_LIVE, 8), protocol, ~header_sum, self.address, to.ip),
            *(Mux(is_ping, 0, Const(UDP_PORT, 16)), Mux(is_ping, echo_checksum, to.port), udp_length, Const(0, 16)),
        ]


def _delayed(m: Module, value: Value, cycles: int = 1) -> Value:
    for _ in range(cycles):
        later = Signal(len(value), reset_less=True)
        m.d.sync += later.eq(value)
        value = later
    return value


def _internet_sum(m: Module, total: Value, *terms: Value) -> Value:
    """The ones' complement sum of steady values, after a cycle for each and one more."""
    for term in terms:
        total = _delayed(m, total + term)
    total = _delayed(m, total[:16] + total[16:])
    return _delayed(m, (total[:16] + total[16])[:16])


def _byte_at(m: Module, fields: list[Value], position: Value) -> Value:
    """Of these fields, each with its highest byte first, two cycles later."""
    octets = [field.word_select(at, 8) for field in fields for at in reversed(range(len(field) // 8))]
    assert len(octets) == ENVELOPE_BYTES
    column = Cat(Cat(octets[first : first + 8]).word_select(position[:3], 8) for first in range(0, len(octets), 8))
    return _delayed(m, _delayed(m, column).word_select(_delayed(m, position[3:6]), 8))
