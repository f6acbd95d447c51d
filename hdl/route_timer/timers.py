"""The route-timer unit (rule 6.3)."""

from enum import IntEnum

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import link, link_to
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.memories import BareRam, Ram, ram_of
from subpenny.prices import DAY, MAX_TIMER


class Ask(IntEnum):
    DROP = 0  # the timer of `slot`, if it is running
    START = 1  # the timer of `slot`, on a `side` of `symbol`, unless it is running
    PURGE = 2  # drop all the timers of `symbol`
    WAIT = 3  # move the clock by `nanoseconds`, but not past the end of a timer
    WAIT_ON = 4  # the same, with what was left of that


def request_layout(slot: int, symbol: int, longest_wait: int = DAY) -> data.StructLayout:
    return data.StructLayout(
        {"ask": Ask, "slot": slot, "symbol": symbol, "side": 1, "nanoseconds": range(longest_wait + 1)}
    )


class Timers(wiring.Component):
    """A timer for each slot. All have one `length`, so a list in starting order is in the order in which they end.

    A cycle after a wait is taken, `ending` says whether it stops at the end of the timer that is `first`.
    No deadline is more than `length` ahead, so the clock has just the bits of that, and may wrap.

    A request does not read `WAIT` unless it is valid. It takes at most ten cycles, a drop with nothing to drop two,
    and a purge five for each running timer.
    """

    def __init__(
        self, slot: int, symbol: int, wipe: data.View, longest: int = MAX_TIMER, longest_wait: int = DAY
    ) -> None:
        self._wipe = wipe
        super().__init__(
            {
                "length": In(range(longest + 1)),
                "requests": In(stream.Signature(request_layout(slot, symbol, longest_wait))),
                "first": Out(link(slot)),
                "first_row": Out(symbol + 1),  # its symbol and side
                "ending": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        request, clock = self.requests.payload, len(self.length)
        width, first = len(request.slot), self.first
        layout = data.StructLayout({"end": clock, "row": len(self.first_row), "running": 1})
        m.submodules.records = records = BareRam(layout, 1 << width)
        # Each timer's neighbours. The first has none ahead and the last none behind, whatever is written there.
        m.submodules.aheads = aheads = ram_of(Ram, width, 1 << width)
        m.submodules.behinds = behinds = ram_of(Ram, width, 1 << width)
        steps = Steps(m, "idle")

        last, now, first_end = Signal(width), Signal(clock), register(clock)
        slot, row, ask = register(width), register(len(self.first_row)), register(Ask)
        left, cursor = register(len(request.nanoseconds)), register(first.shape())
        due, new_end = delayed(m, (first_end - now)[:clock]), delayed(m, (now + self.length)[:clock])
        record, ahead, behind = delayed(m, records.data), aheads.data, behinds.data
        is_first, is_last = slot == first.index, slot == last

        listening = steps["idle"] | steps["drop"]
        read = Mux(listening, request.slot, Mux(steps["purge"], cursor.index, first.index))
        reading = listening | steps["purge"] | steps["compare"] | steps["reload"]
        appending, unlinking, wiping = steps["append"], steps["unlink"], self._wipe.valid
        write = Mux(wiping, self._wipe.index, slot), Cat(new_end, row, appending), wiping | appending | unlinking
        m.d.comb += [
            *(statement for ram in (records, aheads, behinds) for statement in ram.read(read, reading)),
            *records.write(*(delayed(m, part) for part in write)),
            *aheads.write(Mux(appending, slot, behind), Mux(appending, last, ahead), appending | unlinking & ~is_last),
            *behinds.write(
                Mux(appending, last, ahead),
                Mux(appending, slot, behind),
                appending & first.valid | unlinking & ~is_first,
            ),
            self.ending.eq(steps.coming("end")),
        ]
        # This looks at the record a cycle before all else does, to keep `ready` in a flip-flop.
        m.d.sync += self.requests.ready.eq(steps.coming("idle") | steps.coming("drop") & ~records.data.running)

        def listen() -> None:
            m.d.sync += [
                slot.eq(request.slot),
                row.eq(Cat(request.symbol, request.side)),
                ask.eq(request.ask),
                cursor.eq(first),
            ]
            with m.If(request.ask == Ask.WAIT):
                m.d.sync += left.eq(request.nanoseconds)
            with m.If(~(self.requests.valid & self.requests.ready)):
                steps.go("idle")
            with m.Elif(request.ask == Ask.DROP):
                steps.go("drop", after=1)
            with m.Elif(request.ask == Ask.START):
                steps.go("start", after=1)
            with m.Elif(request.ask == Ask.PURGE):
                steps.go("purge")
            with m.Else():
                steps.go("compare")

        with steps.at("idle"):
            listen()
        with steps.at("drop"):
            with m.If(record.running):
                steps.go("unlink")
            with m.Else():
                listen()

        with steps.at("start"):
            with m.If(record.running):
                steps.go("idle")
            with m.Else():
                steps.go("append")
        with steps.at("append"):
            m.d.sync += last.eq(slot)
            with m.If(~first.valid):
                m.d.sync += [first.eq(link_to(slot)), first_end.eq(new_end), self.first_row.eq(row)]
            steps.go("idle", after=2)

        with steps.at("compare"):
            with m.If(first.valid & (due <= left)):
                steps.go("end")
            with m.Else():
                steps.go("pass")
        with steps.at("pass"):
            m.d.sync += [now.eq(now + left), left.eq(0)]
            steps.go("idle")
        with steps.at("end"):
            m.d.sync += [now.eq(first_end), left.eq(left - due), slot.eq(first.index)]
            steps.go("unlink")

        with steps.at("purge"):
            m.d.sync += slot.eq(cursor.index)
            with m.If(cursor.valid):
                steps.go("sift", after=1)
            with m.Else():
                steps.go("reload")
        with steps.at("sift"):
            m.d.sync += cursor.eq(link_to(behind, ~is_last))
            with m.If(record.row[:-1] == row[:-1]):
                steps.go("unlink")
            with m.Else():
                steps.go("purge")

        with steps.at("unlink"):
            with m.If(is_first):
                m.d.sync += first.eq(link_to(behind, ~is_last))
            with m.If(is_last):
                m.d.sync += last.eq(ahead)
            with m.If(ask == Ask.PURGE):
                steps.go("purge", after=1)
            with m.Else():
                steps.go("reload")
        with steps.at("reload"):
            steps.go("reloaded", after=1)
        with steps.at("reloaded"):
            m.d.sync += [first_end.eq(record.end), self.first_row.eq(record.row)]
            steps.go("idle")
        steps.finish()
        return m
