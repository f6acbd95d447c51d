"""The MAC, for 1 Gbit/s and full duplex: preamble, FCS and gap (IEEE 802.3, clauses 3 and 4)."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.crc import RUN, CrcAppender, CrcChecker

PREAMBLE, DELIMITER = 0x55, 0xD5
PREAMBLE_BYTES = 8
GAP_BYTES = 12
SHORTEST_FRAME, LONGEST_FRAME = 64, 1518

# One cycle of RGMII's wires. The control wire is `valid` at the rising edge, and `valid ^ error` at the falling one.
OCTET = data.StructLayout({"byte": 8, "rising": 1, "falling": 1})
# What the PHY shows on the data wires between frames.
PHY_STATE = data.StructLayout({"up": 1, "speed": 2, "full_duplex": 1})
GIGABIT = 2

ARRIVING = wiring.Signature(
    {
        "run": Out(RUN),  # from the destination address through the FCS
        "ended": Out(1),  # the cycle after the last byte; also after a burst that held no frame
        "intact": Out(1),  # with `ended`: the FCS is right, and the PHY saw no error
    }
)


class MacReceiver(wiring.Component):
    """Two cycles of latency. The preamble may be as short as its delimiter, and the gap as one byte."""

    wires: In(OCTET)
    frame: Out(ARRIVING)
    phy: Out(PHY_STATE)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.fcs = fcs = CrcChecker()
        wires, carrier = Signal(OCTET), Signal()
        begun, spoilt, was_spoilt, gone = Signal(), Signal(), Signal(), Signal()
        m.d.sync += [wires.eq(self.wires), carrier.eq(wires.rising), gone.eq(carrier & ~wires.rising)]

        with m.If(wires.rising):
            m.d.sync += [begun.eq(begun | (wires.byte == DELIMITER)), spoilt.eq(spoilt | ~wires.falling)]
        with m.Else():
            m.d.sync += [begun.eq(0), spoilt.eq(0)]
            with m.If(~wires.falling):
                m.d.sync += self.phy.eq(wires.byte)

        m.d.comb += [fcs.run.byte.eq(wires.byte), fcs.run.valid.eq(begun & wires.rising), fcs.restart.eq(~begun)]
        m.d.sync += [self.frame.run.eq(fcs.run), was_spoilt.eq(spoilt)]
        m.d.comb += [self.frame.ended.eq(gone), self.frame.intact.eq(fcs.intact & ~was_spoilt)]
        return m


class MacTransmitter(wiring.Component):
    """The preamble begins the cycle after `start`, and hides the time that the content takes to come.

    The content, already padded, must begin exactly `LEAD` cycles after `start`. `start` may be high the cycle after
    `ready` is.
    """

    LEAD = PREAMBLE_BYTES - 1

    start: In(1)
    ready: Out(1)
    content: In(RUN)
    wires: Out(OCTET)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.fcs = fcs = CrcAppender()
        m.d.comb += fcs.bare.eq(self.content)

        since_start = Signal(PREAMBLE_BYTES - 1)
        opening = self.start | since_start.any()
        valid = opening | fcs.sealed.valid
        m.d.sync += [
            since_start.eq(Cat(self.start, since_start)),
            self.wires.byte.eq(Mux(fcs.sealed.valid, fcs.sealed.byte, Mux(opening, PREAMBLE, 0))),
            self.wires.rising.eq(valid),
            self.wires.falling.eq(valid),
        ]
        with m.If(since_start[-1]):
            m.d.sync += self.wires.byte.eq(DELIMITER)

        quiet = Signal(GAP_BYTES - 2)
        m.d.sync += quiet.eq(Mux(self.start | self.wires.rising, 0, Cat(1, quiet)))
        m.d.comb += self.ready.eq(quiet[-1] & ~self.start)
        return m
