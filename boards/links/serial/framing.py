"""Frames to bytes and back: flags, escapes and the checksum."""

from amaranth import Module, Mux, ResetInserter, Signal
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.protocol import CHECKSUM_BYTES, ESCAPE, ESCAPE_MASK, FLAG

FRAME_BYTE = data.StructLayout({"byte": 8, "last": 1})

ARRIVING_FRAME = wiring.Signature(
    {
        "byte": Out(8),  # The last byte that arrived, with its escape undone.
        "arrived": Out(1),  # High for one cycle: `byte` is the frame's next, be it content or checksum.
        "ended": Out(1),  # High for one cycle: a flag has ended the frame.
        "intact": Out(1),  # While `ended` is high: the frame's checksum was right.
    }
)


class Checksum(wiring.Component):
    """A CRC-32 that takes one bit a cycle. The UART leaves time for that, and it needs half the logic of a byte a
    cycle.

    Ports
    -----
    clear : in
        Starts a new checksum.
    add : in
        High for one cycle: add `byte` to the checksum.
    byte : in
        The byte to add. It must stay as it is until `busy` falls.
    invert : in
        Add the inverse of `byte`. Adding the inverse of `low_byte` shifts the checksum's next byte down.
    busy : out
        A byte is being added.
    low_byte : out
        The lowest byte of the checksum of what has been added.
    intact : out
        What has been added ends in its own checksum.

    Timing
    ------
    A byte takes eight cycles::

        cycle     0   1 ... 8   9   10    11
        add       1   0 ... 0   0   0     0
        busy      0   1 ... 1   0   0     0
        low_byte  .   . ... .   .   new   new
        intact    .   . ... .   .   .     new
    """

    clear: In(1)
    add: In(1)
    byte: In(8)
    invert: In(1)
    busy: Out(1)
    low_byte: Out(8)
    intact: Out(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        crc = CRC32_ISO_HDLC(data_width=1).create()
        m.submodules.crc = ResetInserter(self.clear)(crc)

        bit = Signal(3)
        with m.If(self.busy):
            m.d.sync += bit.eq(bit + 1)
        m.d.sync += [
            self.busy.eq(self.add | (self.busy & ~bit.all())),
            crc.valid.eq(self.busy),
            crc.data.eq(self.byte.bit_select(bit, 1) ^ self.invert),
            self.intact.eq(crc.match_detected),
        ]
        m.d.comb += self.low_byte.eq(crc.crc)
        return m


class Deframer(wiring.Component):
    """Finds the frames in a stream of bytes, undoes their escapes, and checks their checksums.

    Ports
    -----
    received : in
        The bytes from the UART. They must come 16 or more cycles apart.
    frame : out
        The bytes of each frame, and then whether it was intact.

    Timing
    ------
    `frame.arrived` or `frame.ended` is high in the cycle after a byte is received. An escape byte raises neither.
    """

    received: In(stream.Signature(8, always_ready=True))
    frame: Out(ARRIVING_FRAME)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.checksum = checksum = Checksum()
        raw, frame = self.received.payload, self.frame

        escaped = Signal()
        m.d.sync += [frame.arrived.eq(0), frame.ended.eq(0)]
        with m.If(self.received.valid):
            m.d.sync += [
                frame.byte.eq(raw ^ Mux(escaped, ESCAPE_MASK, 0)),
                frame.arrived.eq((raw != FLAG) & (raw != ESCAPE)),
                frame.ended.eq(raw == FLAG),
                escaped.eq(raw == ESCAPE),
            ]
        m.d.comb += [
            checksum.clear.eq(frame.ended),
            checksum.add.eq(frame.arrived),
            checksum.byte.eq(frame.byte),
            frame.intact.eq(checksum.intact),
        ]
        return m


class Framer(wiring.Component):
    """Makes a frame of some content: it adds the checksum, the escapes, and a flag at each end.

    Ports
    -----
    content : in
        The stream of a frame's bytes. `last` marks the end of the frame.
    to_send : out
        The stream of bytes for the UART.

    Timing
    ------
    A byte is offered on `to_send` ten cycles after it is taken from `content`, and the next is taken once it has left.
    So this unit works on one byte while the UART sends the one before.
    """

    content: In(stream.Signature(FRAME_BYTE))
    to_send: Out(stream.Signature(8))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.checksum = checksum = Checksum()
        out = self.to_send

        byte = Signal(8, reset_less=True)
        special = Signal(reset_less=True)
        escaped = Signal(reset_less=True)
        # A 1 enters with the content's last byte, and moves up a place with each byte of the checksum.
        tail = Signal(1 + CHECKSUM_BYTES)
        m.d.comb += [checksum.byte.eq(byte), checksum.invert.eq(tail[1])]
        m.d.sync += [special.eq((byte == FLAG) | (byte == ESCAPE)), checksum.clear.eq(0)]

        with m.FSM():
            with m.State("idle"):
                m.d.sync += [checksum.clear.eq(1), tail.eq(0)]
                with m.If(self.content.valid):
                    m.next = "open"
            with m.State("open"):
                m.d.comb += [out.payload.eq(FLAG), out.valid.eq(1)]
                with m.If(out.ready):
                    m.next = "fetch"
            with m.State("fetch"):
                m.d.comb += self.content.ready.eq(~tail[0])
                m.d.sync += byte.eq(Mux(tail[0], checksum.low_byte, self.content.payload.byte))
                with m.If(tail[0] | self.content.valid):
                    m.d.sync += tail.eq(tail << 1 | tail[0] | self.content.payload.last)
                    m.d.comb += checksum.add.eq(1)
                    m.next = "add"
            with m.State("add"), m.If(~checksum.busy):
                m.d.sync += escaped.eq(special)
                with m.If(special):
                    m.next = "escape"
                with m.Else():
                    m.next = "send"
            with m.State("escape"):
                m.d.comb += [out.payload.eq(ESCAPE), out.valid.eq(1)]
                with m.If(out.ready):
                    m.next = "send"
            with m.State("send"):
                m.d.comb += [out.payload.eq(byte ^ Mux(escaped, ESCAPE_MASK, 0)), out.valid.eq(1)]
                with m.If(out.ready & tail[-1]):
                    m.next = "close"
                with m.Elif(out.ready):
                    m.next = "fetch"
            with m.State("close"):
                m.d.comb += [out.payload.eq(FLAG), out.valid.eq(1)]
                with m.If(out.ready):
                    m.next = "idle"
        return m
