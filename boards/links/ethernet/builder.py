"""The headers of every frame that the board sends, and the echo of a ping."""

from enum import IntEnum
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet import parser
from subpenny.boards.links.ethernet.crc import BYTE_STREAM
from subpenny.boards.links.ethernet.mac import LONGEST_FRAME, SHORTEST_FRAME, MacTransmitter
from subpenny.boards.links.ethernet.parser import ETHERNET_BYTES, IP_BYTES, PEER, own_mac
from subpenny.boards.links.ethernet.protocol import ENVELOPE_BYTES, UDP_PORT
from subpenny.boards.links.protocol import CHECKSUM_BYTES


class FrameType(IntEnum):
    UDP = 0
    ARP = 1
    PING = 2


# Describes a frame to send. `length` counts the bytes after the Ethernet header.
DESCRIPTOR = data.StructLayout({"type": FrameType, "to": PEER, "length": range(LONGEST_FRAME)})
ECHO_RAM = wiring.Signature({"write": Out(1), "position": Out(range(LONGEST_FRAME)), "byte": Out(8)})

_FIRST_WORD, _DO_NOT_FRAGMENT, _TIME_TO_LIVE = 0x4500, 0x4000, 64
_ECHOED_FROM = 38  # a ping's identifier
_STAGES = 3  # from a position to its byte


class FrameBuilder(wiring.Component):
    """Builds each frame that the board sends: its headers, then a datagram or the echo of a ping, then any padding.

    A datagram's bytes are not known when the UDP checksum is due. So that is left 0, which means none, and each
    datagram ends in a CRC of its own.

    Ports
    -----
    address : in
        The board's IP address, which never changes.
    start : in
        High for one cycle: take `descriptor`, and build its frame.
    descriptor : in
        The frame's type, destination and length.
    started : out
        High for one cycle, when the frame is some bytes along. From then on a frame that has only just begun to arrive
        may be written to `echo`, since it cannot overtake this one.
    payload_request : out
        High for one cycle, in a UDP frame: the datagram's bytes are about to be needed.
    payload : in
        The datagram's bytes.
    echo : in
        The write port of the RAM that keeps a ping's bytes, at their places in the request.
    content : out
        The frame, for the MAC.

    Timing
    ------
    `content` begins `MacTransmitter.LEAD` cycles after `start`. The datagram must come on `payload`, a byte a cycle,
    from `PAYLOAD_LEAD` cycles after `payload_request`.
    """

    PAYLOAD_LEAD = 3

    address: In(32)
    start: In(1)
    descriptor: In(DESCRIPTOR)
    started: Out(1)
    payload_request: Out(1)
    payload: In(8)
    echo: In(ECHO_RAM)
    content: Out(BYTE_STREAM)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        descriptor: Any = Signal(DESCRIPTOR, reset_less=True)
        position = Signal(signed(12))
        end = Signal.like(descriptor.length, reset_less=True)
        running = Signal()
        valid = Signal()
        in_content = Signal()
        in_shortest = Signal()
        in_header = Signal()
        m.d.sync += [position.eq(position + running), end.eq(descriptor.length + ETHERNET_BYTES - 1)]

        # These flags are about `position`.
        with m.If(position == -1):
            m.d.sync += [valid.eq(1), in_content.eq(1), in_shortest.eq(1), in_header.eq(1)]
        with m.Else():
            content_ends, shortest_ends = position == end, position == SHORTEST_FRAME - CHECKSUM_BYTES - 1
            m.d.sync += [in_content.eq(in_content & ~content_ends), in_shortest.eq(in_shortest & ~shortest_ends)]
            with m.If(position == Mux(descriptor.type == FrameType.PING, _ECHOED_FROM, ENVELOPE_BYTES) - 1):
                m.d.sync += in_header.eq(0)
            with m.If(valid & ~in_content & ~in_shortest):
                m.d.sync += [running.eq(0), valid.eq(0)]
        with m.If(self.start):
            m.d.sync += [descriptor.eq(self.descriptor), position.eq(_STAGES + 1 - MacTransmitter.LEAD), running.eq(1)]
        m.d.sync += [
            self.started.eq(position == 8),
            self.payload_request.eq(
                (position == ENVELOPE_BYTES + _STAGES - 2 - self.PAYLOAD_LEAD) & (descriptor.type == FrameType.UDP)
            ),
        ]

        m.submodules.ram = ram = memory.Memory(shape=8, depth=2048, init=[], attrs={"no_rw_check": 1})
        writer = ram.write_port()
        reader = ram.read_port(domain="comb")
        m.d.comb += [writer.en.eq(self.echo.write), writer.addr.eq(self.echo.position), writer.data.eq(self.echo.byte)]
        m.d.comb += reader.addr.eq(position)

        ip_header = _byte_at(m, "ip_header", self._ip_header(m, descriptor), position)
        arp = _byte_at(m, "arp", self._arp(descriptor), position)
        header = Mux(descriptor.type == FrameType.ARP, arp, ip_header)
        body = Mux(descriptor.type == FrameType.PING, _delayed(m, "echo_byte", reader.data, 2), self.payload)
        in_frame = _delayed(m, "in_frame", in_content | in_shortest, 2)
        is_content, is_header = _delayed(m, "in_content", in_content, 2), _delayed(m, "in_header", in_header, 2)
        m.d.sync += [
            self.content.valid.eq(in_frame),
            self.content.byte.eq(Mux(is_content, Mux(is_header, header, body), 0)),
        ]
        return m

    def _arp(self, descriptor: Any) -> list[Value]:
        to = descriptor.to
        form = [Const(parser.TYPE_ARP, 16), Const(parser.ARP_FOR_IP, 48), Const(parser.ARP_REPLY, 16)]
        return [to.mac, own_mac(self.address), *form, own_mac(self.address), self.address, to.mac, to.ip]

    def _ip_header(self, m: Module, descriptor: Any) -> list[Value]:
        """With the UDP or ICMP header. The sums have settled long before they are sent."""
        to, is_ping = descriptor.to, descriptor.type == FrameType.PING
        protocol = Mux(is_ping, Const(parser.ICMP, 8), Const(parser.UDP, 8))
        fixed = _FIRST_WORD + _DO_NOT_FRAGMENT + (_TIME_TO_LIVE << 8)
        header_sum = _internet_sum(
            m,
            "header_sum",
            Const(fixed),
            self.address[:16],
            self.address[16:],
            protocol,
            descriptor.length,
            to.ip[:16],
            to.ip[16:],
        )
        # An echo differs from its request only in its type, so its checksum does by as much (RFC 1624).
        echo_checksum = _internet_sum(m, "echo_checksum", to.port, Const(parser.ECHO_REQUEST))
        udp_length = Signal(16, reset_less=True)
        m.d.sync += udp_length.eq(descriptor.length - IP_BYTES)
        return [
            *(to.mac, own_mac(self.address), Const(parser.TYPE_IP, 16)),
            *(Const(_FIRST_WORD, 16), Cat(descriptor.length, Const(0, 16))[:16], Const(_DO_NOT_FRAGMENT, 32)),
            *(Const(_TIME_TO_LIVE, 8), protocol, ~header_sum, self.address, to.ip),
            *(Mux(is_ping, 0, Const(UDP_PORT, 16)), Mux(is_ping, echo_checksum, to.port), udp_length, Const(0, 16)),
        ]


def _delayed(m: Module, name: str, value: Value, cycles: int = 1) -> Value:
    """`value`, so many cycles later. Its registers are `name_1`, `name_2` and so on."""
    for stage in range(1, cycles + 1):
        later = Signal(len(value), name=f"{name}_{stage}", reset_less=True)
        m.d.sync += later.eq(value)
        value = later
    return value


def _internet_sum(m: Module, name: str, total: Value, *terms: Value) -> Value:
    """The ones' complement sum of steady values, after a cycle for each and one more."""
    for number, term in enumerate(terms):
        total = _delayed(m, f"{name}_term_{number}", total + term)
    total = _delayed(m, f"{name}_folded", total[:16] + total[16:])
    return _delayed(m, name, (total[:16] + total[16])[:16])


def _byte_at(m: Module, name: str, fields: list[Value], position: Value) -> Value:
    """The byte at `position` of these fields, two cycles later. Each field has its highest byte first."""
    octets = [field.word_select(at, 8) for field in fields for at in reversed(range(len(field) // 8))]
    assert len(octets) == ENVELOPE_BYTES
    column = Cat(Cat(octets[first : first + 8]).word_select(position[:3], 8) for first in range(0, len(octets), 8))
    column, row = _delayed(m, f"{name}_column", column), _delayed(m, f"{name}_row", position[3:6])
    return _delayed(m, f"{name}_byte", column.word_select(row, 8))
