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
        "byte": Out(8),
        "arrived": Out(1),  # for one cycle: `byte` is the frame's next, be it content or checksum
        "ended": Out(1),  # for one cycle
        "intact": Out(1),  # with `ended`: the checksum was right
    }
)


class Checksum(wiring.Component):
    """CRC-32, a bit a cycle: the UART leaves time for that, and it takes half the logic of a byte a cycle.

    `byte` must stay as it is from `add` until `busy` falls.
    """

    clear: In(1)
    add: In(1)
    byte: In(8)
    invert: In(1)  # adding the inverse of `low_byte` brings the checksum's next byte down
    busy: Out(1)
    low_byte: Out(8)
    intact: Out(1)  # what was added ends in its own checksum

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
    """Undoes escapes and checks frames. Bytes must come 16 cycles or more apart."""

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
    """Adds the checksum, the escapes and a flag at each end. It works on a byte while the UART sends the one before."""

    content: In(stream.Signature(FRAME_BYTE))
    to_send: Out(stream.Signature(8))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.checksum = checksum = Checksum()
        out = self.to_send

        byte = Signal(8, reset_less=True)
        special, escaped = Signal(reset_less=True), Signal(reset_less=True)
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
