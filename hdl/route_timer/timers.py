"""The route-timer unit (rule 6.3)."""

from enum import IntEnum
from typing import Annotated, Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, In, Out, Record, Stream, Unit, bits
from subpenny.hdl.lib.logic import Link, link_to
from subpenny.hdl.lib.memories import BlockRam, Init, PipelinedRam, compact_ram
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import SideBit, Slot, SlotLink, Symbol
from subpenny.prices import DAY, MAX_TIMER


class TimerLimits(NamedTuple):
    slot_bits: int
    symbol_bits: int
    longest_timer: int = MAX_TIMER
    longest_wait: int = DAY


Time = Annotated[Value, lambda limits: range(limits.longest_timer + 1)]


class TimerOp(IntEnum):
    DROP = 0
    """It drops the timer of `slot`, if that is running."""
    START = 1
    """It starts the timer of `slot`, for an order on `side` of `symbol`, unless that is running."""
    PURGE = 2
    """It drops all the timers of `symbol`."""
    WAIT = 3
    """It moves the clock by `nanoseconds`, but not past the end of a timer."""
    WAIT_ON = 4
    """It does the same, with what was left of the last wait."""


class TimerRequest(Record):
    op: Annotated[Value, TimerOp]
    slot: Slot
    symbol: Symbol
    side: SideBit
    nanoseconds: Annotated[Value, lambda limits: range(getattr(limits, "longest_wait", DAY) + 1)]

    def start(self, slot: Value, symbol: Value, side: Value) -> list[Any]:
        """The statements that make this a request to start a timer."""
        return [self.op.eq(TimerOp.START), self.slot.eq(slot), self.symbol.eq(symbol), self.side.eq(side)]


class Timer(Record):
    end: Time
    symbol: Symbol
    side: SideBit
    running: Flag


class Timers(Unit):
    """Keeps a timer for each slot of the book.

    All timers have one length, so a doubly linked list in starting order is also in the order in which they end. No end
    is more than that length ahead, so the clock has just the bits of the length, and may wrap.

    Ports
    -----
    init : in
        It stops every timer after a reset.
    length : in
        The length of a timer, in nanoseconds. It holds still while any is running.
    requests : stream, in
        What to do: see `TimerOp`. While it is not valid, its `op` must not be `WAIT`.
    first : out
        The slot of the timer that ends next. It is not valid if none is running. It is right while `requests` is ready,
        and in the cycle of `ending`.
    first_symbol, first_side : out
        The symbol and the side with which that timer was started. They are right whenever `first` is.
    ending : out
        The wait that was taken in the last cycle stops at the end of `first`, which is then dropped. Send `WAIT_ON` for
        the rest of the wait. If it stays low, the whole wait has passed. A timer that ends at the very end of a wait
        counts, and other requests may come before the `WAIT_ON`, which takes the same time as a `WAIT`.

    Timing
    ------
    A wait that ends timer A, with B next::

        cycle           0     1   2   3   4   5   6   7
        requests.valid  WAIT  .   .   .   .   .   .   .
        requests.ready  1     0   0   0   0   0   0   1
        ending          0     1   0   0   0   0   0   0
        first           A     A   .   .   .   .   .   B

    From one request to the next, a wait that ends none takes 3 cycles, a start 6 (or 3 if the timer is running), a drop
    7 (or 2 if it is not running), and a purge 5 and up to 5 more for each running timer of any symbol.
    """

    init: In[Init]
    length: In[Time]
    requests: In[Stream[TimerRequest]]
    first: Out[SlotLink]
    first_symbol: Out[Symbol]
    first_side: Out[SideBit]
    ending: Out[Flag]

    STATES = (
        *("idle", "fetch_drop", "drop", "fetch_start", "start", "append", "write", "written"),
        *("compare", "pass", "end", "purge", "fetch_purge", "sift", "resume_purge"),
        *("unlink", "read_first", "fetch_first", "load_first"),
    )

    def __init__(self, limits: TimerLimits) -> None:
        self.limits = limits
        super().__init__(limits)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        limits, request, first = self.limits, self.requests.payload, self.first
        clock_bits, slots = len(self.length), 1 << limits.slot_bits
        m.submodules.records = records = BlockRam(Timer.layout(limits), slots)
        # Each timer's neighbours. The first has none ahead and the last none behind, whatever is written there.
        m.submodules.aheads = aheads = compact_ram(PipelinedRam, bits(limits.slot_bits), slots)
        m.submodules.behinds = behinds = compact_ram(PipelinedRam, bits(limits.slot_bits), slots)
        fsm = OneHotFSM(m, *self.STATES)

        now = Signal(clock_bits)
        last = Signal(limits.slot_bits)
        first_end = register(clock_bits)
        op = register(len(request.op))
        slot = register(limits.slot_bits)
        symbol = register(limits.symbol_bits)
        side = register(1)
        wait_left = register(len(request.nanoseconds))
        cursor = register(Link.layout(limits.slot_bits))  # the next timer that a purge looks at
        until_first_end = delayed(m, (first_end - now)[:clock_bits])
        new_end = delayed(m, (now + self.length)[:clock_bits])
        record = delayed(m, records.read_data)
        ahead, behind = aheads.read_data, behinds.read_data
        is_first, is_last = slot == first.index, slot == last
        self.expose(records=records, aheads=aheads, behinds=behinds, fsm=fsm)
        self.expose(now=now, last=last, first_end=first_end, wait_left=wait_left)

        listening = fsm.ongoing("idle", "drop")
        address = Mux(listening, request.slot, Mux(fsm.ongoing("purge"), cursor.index, first.index))
        reading = listening | fsm.ongoing("purge", "compare", "read_first")
        appending, unlinking = fsm.ongoing("append"), fsm.ongoing("unlink")
        write_address = delayed(m, Mux(self.init.valid, self.init.address[: len(slot)], slot))
        write_record = delayed(m, Cat(new_end, symbol, side, appending))
        write_enable = delayed(m, self.init.valid | appending | unlinking)
        before, after = Mux(appending, last, ahead), Mux(appending, slot, behind)
        m.d.comb += [
            *records.read(address, reading),
            *aheads.read(address, reading),
            *behinds.read(address, reading),
            *records.write(write_address, write_record, write_enable),
            *aheads.write(after, before, appending | unlinking & ~is_last),
            *behinds.write(before, after, appending & first.valid | unlinking & ~is_first),
            self.ending.eq(fsm.entering("end")),
        ]
        # This looks at the record a cycle before all else does, to keep `ready` in a flip-flop.
        m.d.sync += self.requests.ready.eq(fsm.entering("idle") | fsm.entering("drop") & ~records.read_data.running)

        def take_request() -> None:
            m.d.sync += [op.eq(request.op), slot.eq(request.slot), symbol.eq(request.symbol), side.eq(request.side)]
            m.d.sync += cursor.eq(first)
            with m.If(request.op == TimerOp.WAIT):
                m.d.sync += wait_left.eq(request.nanoseconds)
            with m.If(~(self.requests.valid & self.requests.ready)):
                fsm.go("idle")
            with m.Elif(request.op == TimerOp.DROP):
                fsm.go("fetch_drop")
            with m.Elif(request.op == TimerOp.START):
                fsm.go("fetch_start")
            with m.Elif(request.op == TimerOp.PURGE):
                fsm.go("purge")
            with m.Else():
                fsm.go("compare")

        def pause(state: str, then: str) -> None:
            """A state that only gives a memory its cycle."""
            with fsm.state(state):
                fsm.go(then)

        with fsm:
            with fsm.state("idle"):
                take_request()

            pause("fetch_drop", then="drop")
            with fsm.state("drop"):
                with m.If(record.running):
                    fsm.go("unlink")
                with m.Else():
                    take_request()

            pause("fetch_start", then="start")
            with fsm.state("start"):
                with m.If(record.running):
                    fsm.go("idle")
                with m.Else():
                    fsm.go("append")
            with fsm.state("append"):
                m.d.sync += last.eq(slot)
                with m.If(~first.valid):
                    m.d.sync += [first.eq(link_to(slot)), first_end.eq(new_end)]
                    m.d.sync += [self.first_symbol.eq(symbol), self.first_side.eq(side)]
                fsm.go("write")
            pause("write", then="written")
            pause("written", then="idle")

            with fsm.state("compare"):
                with m.If(first.valid & (until_first_end <= wait_left)):
                    fsm.go("end")
                with m.Else():
                    fsm.go("pass")
            with fsm.state("pass"):
                m.d.sync += [now.eq(now + wait_left), wait_left.eq(0)]
                fsm.go("idle")
            with fsm.state("end"):
                m.d.sync += [now.eq(first_end), wait_left.eq(wait_left - until_first_end), slot.eq(first.index)]
                fsm.go("unlink")

            with fsm.state("purge"):
                m.d.sync += slot.eq(cursor.index)
                with m.If(cursor.valid):
                    fsm.go("fetch_purge")
                with m.Else():
                    fsm.go("read_first")
            pause("fetch_purge", then="sift")
            with fsm.state("sift"):
                m.d.sync += cursor.eq(link_to(behind, ~is_last))
                with m.If(record.symbol == symbol):
                    fsm.go("unlink")
                with m.Else():
                    fsm.go("purge")
            pause("resume_purge", then="purge")

            with fsm.state("unlink"):
                with m.If(is_first):
                    m.d.sync += first.eq(link_to(behind, ~is_last))
                with m.If(is_last):
                    m.d.sync += last.eq(ahead)
                with m.If(op == TimerOp.PURGE):
                    fsm.go("resume_purge")
                with m.Else():
                    fsm.go("read_first")
            pause("read_first", then="fetch_first")
            pause("fetch_first", then="load_first")
            with fsm.state("load_first"):
                m.d.sync += [first_end.eq(record.end), self.first_symbol.eq(record.symbol)]
                m.d.sync += self.first_side.eq(record.side)
                fsm.go("idle")
        return m
