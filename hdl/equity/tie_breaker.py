"""Rule 2.5: of orders in different lanes, or in a lane and the pegs, that have one price and tier, the earliest."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.comparator.comparator import ByRule, Leaders, Ties
from subpenny.hdl.lib.arbiter import Shared
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.logic import at_most_one, lowest_set_bit, one_hot_mux
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import SEQUENCE_BITS, CoreUnit, SequenceNumber, Slot


class TieBreaker(CoreUnit):
    """Reads the sequence number of each order that is in a tie, and finds the earliest under each rule.

    Ports
    -----
    start, ties : in
        While the unit is idle, `start` makes it work on these ties.
    idle : out
        It has no ties.
    address : shared, out
        The order whose sequence number is read.
    number : in
        That number, two cycles later.
    done : out
        `earliest` is right. It stays so until `clear`.
    earliest : out
        For each rule that has a tie, one-hot: the earliest of its leaders.
    clear : in
        The unit becomes idle, whatever it is doing.

    Timing
    ------
    It reads one order a cycle. With two, A and B::

        cycle    0   1   2   3   4   5
        start    1   .   .   .   .   .
        idle     1   0   0   0   0   0
        address  .   A   B   .   .   .
        number   .   .   .   A   B   .
        done     0   0   0   0   0   1
    """

    start: In[Flag]
    ties: In[Ties]
    idle: Out[Flag]
    address: Out[Shared[Slot]]
    number: In[SequenceNumber]
    done: Out[Flag]
    earliest: Out[ByRule[Leaders]]
    clear: In[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        lanes, rules = len(self.ties.heads), len(self.ties.pegs)
        ties = register(self.ties.shape())
        working = Signal()

        # The orders are numbered as one list: the first of each lane, and then each rule's best peg.
        def in_list(leaders: Value, rule: int) -> Value:
            return Cat(leaders[:lanes], Const(0, rule), leaders[lanes], Const(0, rules - 1 - rule))

        tied = [Mux(at_most_one(each), 0, in_list(each, rule)) for rule, each in enumerate(self.ties.leaders)]
        unread = register(lanes + rules)
        reading = lowest_set_bit(unread)
        fetching = register(len(unread))
        arriving = register(len(unread))
        m.d.sync += [unread.eq(unread & ~reading), fetching.eq(reading), arriving.eq(fetching)]
        with m.If(~working):
            m.d.sync += [ties.eq(self.ties), fetching.eq(0), arriving.eq(0)]
            m.d.sync += unread.eq(Cat(Cat(each[at] for each in tied).any() for at in range(len(unread))))
        m.d.sync += [
            working.eq((working | self.start) & ~self.clear),
            self.done.eq(working & ~self.clear & ~unread.any() & ~fetching.any()),
        ]
        m.d.comb += [
            self.idle.eq(~working),
            self.address.request.eq(working & unread.any()),
            self.address.payload.eq(
                one_hot_mux((reading[at], slot) for at, slot in enumerate([*ties.heads, *ties.pegs]))
            ),
        ]

        for rule, output in enumerate(self.earliest):
            lowest = register(SEQUENCE_BITS, name=f"rule{rule}_lowest")
            earliest = register(len(output), name=f"rule{rule}_earliest")
            leader = Cat(arriving[:lanes], arriving[lanes + rule]) & ties.leaders[rule]
            with m.If(~working):
                m.d.sync += earliest.eq(0)
            with m.Elif(leader.any() & (~earliest.any() | (self.number < lowest))):
                m.d.sync += [lowest.eq(self.number), earliest.eq(leader)]
            m.d.comb += output.eq(earliest)
        return m
