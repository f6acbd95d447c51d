"""Sorts one side's pegs as they stream past."""

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Record
from subpenny.hdl.lib.logic import index_width, one_hot_mux
from subpenny.hdl.lib.memories import LutRam
from subpenny.hdl.lib.registers import delayed, history, register
from subpenny.hdl.parameters import CoreUnit, Key, Slot


class Ranked(Record):
    key: Key
    """What it ranks by: its ranked price, or its reach."""
    slot: Slot
    enhanced: Flag


class Lineup(CoreUnit):
    """Gives orders in descending order of key, the earlier first among equals. It holds as many as a side has pegs.

    No order moves: each keeps the place that it came to, and a count of those that rank ahead of it.

    Ports
    -----
    clear : in
        It removes all orders.
    add : flow, in
        An order. One may come in every cycle, but none after a `drop` until the next `clear`.
    drop : in
        It removes `first`.
    first, any : out
        The best order, and whether there is one.

    Timing
    ------
    `first` takes in an order after LATENCY cycles, and a `drop` after one.
    """

    clear: In[Flag]
    add: In[Flow[Ranked]]
    drop: In[Flag]
    first: Out[Ranked]
    any: Out[Flag]

    LATENCY = 4

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        length = self.parameters.capacity.pegged
        m.submodules.places = places = LutRam(Ranked.layout(self.parameters), length)
        keys = [register(KEY_BITS, name=f"key{place}") for place in range(length)]
        ranks = [register(index_width(length), name=f"rank{place}") for place in range(length)]
        adding = history(m, self.add.valid, 2)
        comparing, counting = adding[0], adding[1]
        new = delayed(m, self.add.payload)
        added = Signal(range(length + 1))
        dropped = Signal(range(length + 1))
        has_key = Signal(length)
        has_rank = Signal(length)

        ahead = delayed(m, Cat(key >= new.key for key in keys) & has_key)
        newest = has_key & ~has_rank
        rank = sum(sum(ahead[at : at + 4]) for at in range(0, length, 4))
        for place in range(length):
            with m.If(~has_key[place]):
                m.d.sync += keys[place].eq(new.key)
            with m.If(newest[place]):
                m.d.sync += ranks[place].eq(rank)
            with m.Elif(counting & ~ahead[place]):
                m.d.sync += ranks[place].eq(ranks[place] + 1)

        with m.If(comparing):
            m.d.sync += [has_key.eq(Cat(1, has_key)), added.eq(added + 1)]
        m.d.sync += [has_rank.eq(has_key), dropped.eq(dropped + self.drop)]
        with m.If(self.clear):
            m.d.sync += [has_key.eq(0), has_rank.eq(0), added.eq(0), dropped.eq(0)]

        wanted = Signal.like(dropped)
        leads = Cat(each == wanted for each in ranks) & has_rank
        first_place = delayed(m, one_hot_mux((leads[place], Value.cast(place)) for place in range(length)))
        m.d.comb += [
            wanted.eq(dropped + self.drop),
            *places.write(added, new, comparing),
            *places.read(first_place),
            self.first.eq(places.async_data),
            self.any.eq(delayed(m, wanted != added, name="any_left")),
        ]
        return m
