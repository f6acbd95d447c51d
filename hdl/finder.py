"""Finds the place of a price in its lane."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.hints import GRAIN, hint_shifts
from subpenny.hdl.links import neighbours
from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import KEY, Shapes, link_to
from subpenny.hdl.steps import Steps


def level_layout(shapes: Shapes) -> data.StructLayout:
    return data.StructLayout(
        {
            "label": data.StructLayout({"key": KEY, "queue": shapes.queue, "live": 1}),
            "size": shapes.size,
            "head": shapes.slot,
            "tail": shapes.slot,
            "links": neighbours(shapes.level),
        }
    )


class Finder(wiring.Component):
    """Searches for a `key` that is no better than the lane's `top`. The inputs hold still meanwhile.

    It tries the hints, one a cycle, and from the first that proves to be near, or else from the top, walks the lane
    at three cycles a level. It ends with `level` being the one at that key (`join`), or the one `above` or `below`
    which a new level belongs.
    """

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        super().__init__(
            {
                "start": In(1),
                "queue": In(shapes.queue),
                "key": In(KEY),
                "top": In(shapes.level),
                "at_top": In(1),
                "hints": In(data.ArrayLayout(shapes.level, len(hint_shifts(shapes)))),
                "read": Out(shapes.level_link),
                "level": In(level_layout(shapes)),
                "busy": Out(1),
                "join": Out(1),
                "above": Out(1),
                "below": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        steps = Steps(m, "idle")
        shifts, label, links = hint_shifts(self._shapes), self.level.label, self.level.links
        target, reading = register(self._shapes.level), Signal()
        tried = delayed(m, target, 2)
        went_up, went_down = register(1), register(1)
        m.d.comb += [self.read.eq(link_to(target, reading)), self.busy.eq(~steps["idle"])]
        m.d.sync += reading.eq(0)

        def walk_on() -> None:
            m.d.sync += reading.eq(1)
            steps.go("weigh", after=2)

        with steps.at("idle"):
            m.d.sync += [target.eq(self.top), went_up.eq(0), went_down.eq(0)]
            with steps.until(self.start):
                with m.If(self.at_top if shifts else 1):
                    walk_on()
                if shifts:
                    with m.Else():
                        steps.go("probe0")

        # A hint chosen in one of these steps is read in the next, and judged two after that.
        ours = label.live & (label.queue == self.queue)
        probes = len(shifts) + 3 if shifts else 0
        for number in range(probes):
            with steps.at(f"probe{number}"):
                m.d.sync += [target.eq(self.hints[number] if number < len(shifts) else self.top), reading.eq(1)]
                coarse = shifts[number - 3] + GRAIN if number >= 3 else 0
                with m.If(ours & (label.key[coarse:] == self.key[coarse:]) if number >= 3 else 0):
                    m.d.sync += target.eq(tried)
                    walk_on()
                with m.Else():
                    if number + 1 < probes:
                        steps.go(f"probe{number + 1}")
                    else:
                        walk_on()

        with steps.at("weigh"):
            better = self.key > label.key
            m.d.sync += target.eq(Mux(better, links.ahead.index, links.behind.index))
            m.d.sync += [went_up.eq(better), went_down.eq(~better)]
            with m.If(self.key == label.key):
                steps.go("join")
            with m.Elif(better & went_down):
                steps.go("above")
            with m.Elif(~better & (went_up | ~links.behind.valid)):
                steps.go("below")
            with m.Else():
                walk_on()

        ends = "join", "above", "below"
        for end in ends:
            with steps.at(end):
                steps.go("idle")
        m.d.comb += Cat(self.join, self.above, self.below).eq(Cat(steps[end] for end in ends))
        steps.finish()
        return m
