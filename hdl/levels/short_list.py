"""Keeps the few levels of a lean core in price order, with little logic."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform

from subpenny.hdl.levels.sorted_levels import Action, PricedLevel, SortedLevels
from subpenny.hdl.lib.declarations import bits, vector
from subpenny.hdl.lib.logic import index_width, mux
from subpenny.hdl.lib.memories import BlockRam
from subpenny.hdl.lib.registers import delayed, delayed_flag, register, signal


class ShortList(SortedLevels):
    """Each of the two lanes is an array in block RAM, worst level first, with room for every level of the book.

    A request walks it from the top, as a step of insertion sort does, and moves each level that it passes by one place.

    Timing
    ------
    A request takes a cycle to be taken, and one for each level down to its price, that one included. `runner_up` is
    valid two cycles after the last of these, and one cycle after `lane` changes.
    """

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        request, layout = self.requests.payload, PricedLevel.layout(self.parameters)
        place_bits = index_width(self.parameters.capacity.levels)
        m.submodules.arrays = arrays = BlockRam(layout, 2 << place_bits)
        counts = signal(vector(bits(place_bits), 2))  # the levels of each side have the places from 1 to its count
        action = register(Action.layout())
        item = register(layout)
        side = register(1)
        place = register(place_bits)  # of `stored`
        walking = Signal()
        stored = arrays.read_data
        passed = delayed(m, stored)  # the level in the place above

        next_side, next_place = Mux(walking, side, self.lane.side), Mux(walking, place - 1, counts[self.lane.side])
        m.d.comb += arrays.read(Cat(next_place[:place_bits], next_side))
        m.d.sync += [side.eq(next_side), place.eq(next_place)]
        present = place != 0
        was_walking = delayed_flag(m, walking | self.init.valid)
        ready = ~walking & ~was_walking & (side == self.lane.side)
        for port in self.runner_up.payload, self.found.payload:
            m.d.comb += [port.key.eq(Mux(present, stored.key, 0)), port.level.eq(stored.level)]
        m.d.comb += [self.runner_up.valid.eq(ready), self.requests.ready.eq(ready), self.busy.eq(walking)]

        with m.If(walking):
            better = present & (Cat(action.find, stored.key) > Cat(0, item.key))
            entering = action.insert | action.push
            word = mux(action.remove, passed, mux(better, stored, item))
            m.d.comb += arrays.write(Cat((place + entering)[:place_bits], side), word, entering | action.remove)
            with m.If(~better):
                m.d.comb += self.found.valid.eq(action.find)
                m.d.sync += [counts[side].eq(counts[side] + entering - (action.remove & present)), walking.eq(0)]
        with m.Else():
            m.d.sync += [action.eq(request.action), walking.eq(self.requests.valid & ready)]
            m.d.sync += item.eq(mux(request.action.push, request.displaced, request.item))
        m.d.comb += self.deep.eq(walking & self.requests.valid)
        return m
