"""Writes the board's datagrams."""

from dataclasses import replace
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.crc import BYTE_STREAM, CrcAppender
from subpenny.boards.links.ethernet.mac import PHY_STATE
from subpenny.boards.links.ethernet.outbox import UNSENT
from subpenny.boards.links.ethernet.protocol import COUNTERS, COUNTERS_AT, HEADER, MAGIC, MOST_SLOTS, SLOT_BYTES
from subpenny.boards.links.protocol import CLOCK_HZ_AT, INFO_BYTES, Info
from subpenny.boards.links.setting import FASTEST_HZ, setting

DATAGRAM_HEADER = data.StructLayout({"kind": 8, "session": 32, "number": 32, "acknowledgement": 32})


class AnswerWriter(wiring.Component):
    """Writes each of the board's datagrams, a byte a cycle: its header, then its records or the board's status, then
    its CRC.

    Each slot takes its record only as its turn comes, and is all zeros if there is none by then. That lets a frame set
    out before the core has answered.

    Ports
    -----
    start : in
        High for one cycle: take `header` and `slots`.
    header : in
        The fields of the datagram's header.
    slots : in
        How many slots for records it has. With none, it is a STATUS.
    payload_request : in
        High for one cycle: begin to give the datagram.
    byte : out
        The datagram's bytes.
    unsent : in
        The outbox's read port.
    phy : in
        The state of the link, for a STATUS.
    counter_index : out
        The counter of frames to read next, for a STATUS.
    counter : in
        That counter's value.

    Timing
    ------
    The first byte comes three cycles after `payload_request`, and another in every cycle until the CRC has ended.
    """

    start: In(1)
    header: In(DATAGRAM_HEADER)
    slots: In(range(MOST_SLOTS + 1))
    payload_request: In(1)
    byte: Out(8)
    unsent: In(UNSENT)
    phy: In(PHY_STATE)
    counter_index: Out(range(COUNTERS))
    counter: In(32)

    def __init__(self, info: Info) -> None:
        self._info = info
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = crc = CrcAppender()
        unsent = self.unsent
        without_crc: Any = Signal(BYTE_STREAM)
        m.d.comb += [crc.without_crc.eq(without_crc), self.byte.eq(crc.with_crc.byte)]

        # The datagram is a row of parts. `last` is high in the last cycle of each, in which the next is loaded.
        bytes_left = Signal(range(COUNTERS_AT))
        last = Signal()
        index = Signal(range(COUNTERS_AT), reset_less=True)
        m.d.sync += [bytes_left.eq(bytes_left - 1), last.eq(bytes_left == 1), index.eq(index + 1)]

        def begin(state: str, length: int) -> None:
            m.d.sync += [bytes_left.eq(length - 1), last.eq(0), index.eq(0)]
            m.next = state

        header_bytes = Signal(8 * HEADER.size, reset_less=True)
        record = Signal(8 * SLOT_BYTES, reset_less=True)
        count = Signal(32, reset_less=True)
        slot_is_filled = Signal(reset_less=True)
        slots = Signal.like(self.slots)
        has_more_slots = Signal()
        in_header = Signal()
        with m.If(self.start):
            m.d.sync += [header_bytes.eq(Cat(Const(int.from_bytes(MAGIC, "little"), 8 * len(MAGIC)), self.header))]
            m.d.sync += [slots.eq(self.slots), unsent.sending.eq(self.slots.any())]
        with m.Elif(in_header):
            m.d.sync += header_bytes.eq(header_bytes[8:])
        m.d.sync += [
            record.eq(Mux(last, unsent.record, record[8:])),
            count.eq(Mux(last, self.counter, count[8:])),
            has_more_slots.eq(slots.any()),
            unsent.take.eq(0),
            without_crc.valid.eq(1),
        ]

        def begin_slot() -> None:
            m.d.sync += [slot_is_filled.eq(unsent.present), unsent.take.eq(unsent.present), slots.eq(slots - 1)]
            begin("slot", SLOT_BYTES)

        def begin_counter() -> None:
            m.d.sync += self.counter_index.eq(self.counter_index + 1)
            begin("counter", len(count) // 8)

        fixed = int.from_bytes(replace(self._info, clock_hz=0).to_bytes(), "little")
        clock_hz = setting(m, platform, "clock_hz", self._info.clock_hz, most=FASTEST_HZ)
        info = Cat(Const(fixed, 8 * INFO_BYTES) | Cat(Const(0, 8 * CLOCK_HZ_AT), clock_hz), self.phy)
        with m.FSM():
            with m.State("idle"):
                m.d.sync += without_crc.valid.eq(0)
                with m.If(self.payload_request):
                    m.d.sync += in_header.eq(1)
                    begin("header", HEADER.size)
            with m.State("header"):
                m.d.sync += [without_crc.byte.eq(header_bytes), in_header.eq(~last)]
                with m.If(last & has_more_slots):
                    begin_slot()
                with m.Elif(last):
                    begin("info", COUNTERS_AT)
            with m.State("slot"):
                m.d.sync += without_crc.byte.eq(Mux(slot_is_filled, record, 0))
                with m.If(last & has_more_slots):
                    begin_slot()
                with m.Elif(last):
                    m.d.sync += unsent.sending.eq(0)
                    m.next = "idle"
            with m.State("info"):
                m.d.sync += without_crc.byte.eq(info.word_select(index, 8))
                with m.If(last):
                    begin_counter()
            with m.State("counter"):
                m.d.sync += without_crc.byte.eq(count)
                with m.If(last & self.counter_index.any()):
                    begin_counter()
                with m.Elif(last):
                    m.next = "idle"
        return m
