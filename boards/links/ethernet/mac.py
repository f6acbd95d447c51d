"""The MAC, for 1 Gbit/s and full duplex: preamble, FCS and gap (IEEE 802.3, clauses 3 and 4)."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.crc import BYTE_STREAM, CrcAppender, CrcChecker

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
        "stream": Out(BYTE_STREAM),  # The frame, from the destination address through the FCS.
        "ended": Out(1),  # High in the cycle after the last byte, and also after a burst that held no frame.
        "intact": Out(1),  # While `ended` is high: the FCS is right, and the PHY saw no error.
    }
)


class MacReceiver(wiring.Component):
    """The receiving half of the MAC. It removes the preamble, and checks the FCS.

    Ports
    -----
    wires : in
        RGMII's receive wires, as both edges of one cycle found them.
    frame : out
        Each frame's bytes, and then whether it was intact.
    phy : out
        The state of the link, which the PHY shows between frames.

    Timing
    ------
    A byte leaves two cycles after it arrives. The preamble may be as short as its delimiter, and the gap between frames
    as one byte.
    """

    wires: In(OCTET)
    frame: Out(ARRIVING)
    phy: Out(PHY_STATE)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.fcs = fcs = CrcChecker()
        wires: Any = Signal(OCTET)
        carrier = Signal()
        in_frame = Signal()
        phy_error = Signal()
        had_phy_error = Signal()
        carrier_ended = Signal()
        m.d.sync += [wires.eq(self.wires), carrier.eq(wires.rising), carrier_ended.eq(carrier & ~wires.rising)]

        with m.If(wires.rising):
            m.d.sync += [in_frame.eq(in_frame | (wires.byte == DELIMITER)), phy_error.eq(phy_error | ~wires.falling)]
        with m.Else():
            m.d.sync += [in_frame.eq(0), phy_error.eq(0)]
            with m.If(~wires.falling):
                m.d.sync += self.phy.eq(wires.byte)

        m.d.comb += [
            fcs.stream.byte.eq(wires.byte),
            fcs.stream.valid.eq(in_frame & wires.rising),
            fcs.restart.eq(~in_frame),
        ]
        m.d.sync += [self.frame.stream.eq(fcs.stream), had_phy_error.eq(phy_error)]
        m.d.comb += [self.frame.ended.eq(carrier_ended), self.frame.intact.eq(fcs.intact & ~had_phy_error)]
        return m


class MacTransmitter(wiring.Component):
    """The sending half of the MAC. It adds the preamble and the FCS, and keeps the gap between frames.

    Ports
    -----
    start : in
        High for one cycle: begin a frame.
    ready : out
        `start` may be high in the next cycle.
    content : in
        The frame, already padded, without its FCS.
    wires : out
        RGMII's transmit wires, for both edges of one cycle.

    Timing
    ------
    The content must begin exactly `LEAD` cycles after `start`. The preamble hides the time that it takes to come::

        cycle          0   1  ... 7      8    9
        start          1   0  ... 0      0    0
        content.byte   .   .  ... first  ...
        wires.byte     .   55 ... 55     d5   first
    """

    LEAD = PREAMBLE_BYTES - 1

    start: In(1)
    ready: Out(1)
    content: In(BYTE_STREAM)
    wires: Out(OCTET)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.fcs = fcs = CrcAppender()
        m.d.comb += fcs.without_crc.eq(self.content)

        since_start = Signal(PREAMBLE_BYTES - 1)
        in_preamble = self.start | since_start.any()
        valid = in_preamble | fcs.with_crc.valid
        m.d.sync += [
            since_start.eq(Cat(self.start, since_start)),
            self.wires.byte.eq(Mux(fcs.with_crc.valid, fcs.with_crc.byte, Mux(in_preamble, PREAMBLE, 0))),
            self.wires.rising.eq(valid),
            self.wires.falling.eq(valid),
        ]
        with m.If(since_start[-1]):
            m.d.sync += self.wires.byte.eq(DELIMITER)

        gap_cycles = Signal(GAP_BYTES - 2)
        m.d.sync += gap_cycles.eq(Mux(self.start | self.wires.rising, 0, Cat(1, gap_cycles)))
        m.d.comb += self.ready.eq(gap_cycles[-1] & ~self.start)
        return m
