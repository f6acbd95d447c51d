"""The price-level comparator."""

from amaranth import Cat, Const, Module, Value
from amaranth.build import Platform

from subpenny.commands import Kind
from subpenny.hdl.comparator.best import Best
from subpenny.hdl.keys import KEY_BITS, below_a_dollar
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.logic import minimum
from subpenny.hdl.lib.registers import delayed, delayed_flag, signal
from subpenny.hdl.parameters import CoreUnit, Key, RestingKind, SequenceNumber, Slot
from subpenny.hdl.protected_quote import ProtectedQuote

Tiers = tuple[tuple[Kind, ...], ...]
ORDINARY_TIERS = (Kind.DISPLAYED,), (Kind.HIDDEN,), (Kind.PASSIVE,)  # rule 3.2
TIERS_WITH_RPI = (Kind.DISPLAYED,), (Kind.HIDDEN, Kind.RPI), (Kind.PASSIVE,)  # rule 4.4


class Candidate(Record):
    """The first order of a lane, or a pegged or enhanced order."""

    valid: Flag
    key: Key
    """Its ranked price."""
    kind: RestingKind
    slot: Slot
    head: Flag
    enhanced: Flag


class Winner(Record):
    present: Flag
    price: Key
    """Its trade price."""
    slot: Slot
    whole_level: Flag
    """All the orders behind it in its level outrank every other candidate too."""
    displayed: Flag
    enhanced: Flag
    within_away: Flag
    """The away quote is no bar to trading with it (3.1)."""
    at_mid: Flag
    """A taker that is pegged to the midpoint can trade with it."""
    at_inside: Flag
    """So can one that is also pegged inside the quote."""


class Rules(Record):
    ordinary: Flag
    program: Flag
    onward: Flag


class Tested(Record):
    counts: Rules
    key: Key
    head: Flag
    order: Winner


class Comparator(CoreUnit):
    """Picks the best-ranked of one side's candidates, and tests it against what the quote adds to a bound or floor.

    Ports
    -----
    quote : in
        The protected quote. It holds still.
    clear : in
        It forgets the candidates that have been counted.
    candidate : in
        One may come in every cycle.
    sequence : in
        A candidate's sequence number, two cycles after it.
    ordinary, ordinary_sequence : out
        The best for rule 3.2, and its sequence number.
    program : out
        The best for rule 4.2 that improves on the protected quote.
    onward : out
        The best for rule 4.4.
    tested : out
        The candidate of two cycles ago, with the rules that it counts for.
    improving : out
        This side of the identifier is on (7.3).

    Timing
    ------
    The outputs take in a candidate after LATENCY cycles. It never stalls.
    """

    quote: In[ProtectedQuote]
    clear: In[Flag]
    candidate: In[Candidate]
    sequence: In[SequenceNumber]
    ordinary: Out[Winner]
    program: Out[Winner]
    onward: Out[Winner]
    ordinary_sequence: Out[SequenceNumber]
    tested: Out[Tested]
    improving: Out[Flag]

    LATENCY = 2 + Best.LATENCY

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        rulebook, quote, counts = self.parameters.rulebook, self.quote, self.tested.counts
        price = delayed(m, minimum(self.candidate.key, quote.cap))  # rule 2.6
        valid = delayed_flag(m, self.candidate.valid)
        priced = delayed(m, self.candidate)
        in_program = ~below_a_dollar(price, quote.side) if rulebook.from_a_dollar else Const(1)
        improves = quote.usable & (price >= quote.floor) & in_program

        order = signal(Winner.layout(self.parameters))
        m.d.comb += [
            order.price.eq(price),
            order.slot.eq(priced.slot),
            order.whole_level.eq(priced.head),
            order.displayed.eq(priced.kind == Kind.DISPLAYED),
            order.enhanced.eq(priced.enhanced),
            order.within_away.eq(price >= quote.away),
            order.at_mid.eq(quote.has_mid & (price >= quote.their_mid)),
            order.at_inside.eq(price >= quote.their_inside),
        ]
        tested_order = delayed(m, order)
        ranked = delayed(m, priced.key)
        m.d.comb += [self.tested.key.eq(ranked), self.tested.head.eq(tested_order.whole_level)]
        m.d.comb += self.tested.order.eq(tested_order)

        def rank(name: str, tiers: Tiers, eligible: Value, winner: Winner, counted: Value) -> Best[Winner]:
            m.submodules[name] = best = Best(KEY_BITS + 2, order.shape())
            in_tiers = priced.kind.matches(*(kind for tier in tiers for kind in tier))
            m.d.comb += [
                best.clear.eq(self.clear),
                best.valid.eq(delayed_flag(m, eligible & in_tiers, name=f"counts_as_{name}")),
                counted.eq(best.valid),
                best.rank.eq(Cat(delayed(m, _precedence(priced.kind, tiers), name=f"{name}_tier"), ranked)),
                best.sequence.eq(self.sequence),
                best.order.eq(tested_order),
                winner.eq(best.best),
                winner.present.eq(best.present),
                winner.whole_level.eq(best.best.whole_level & ~best.tied),
            ]
            return best

        ordinary = rank("ordinary", ORDINARY_TIERS, valid, self.ordinary, counts.ordinary)
        m.d.comb += self.ordinary_sequence.eq(ordinary.best_sequence)
        rank("program", rulebook.retail_tiers, valid & improves, self.program, counts.program)
        if rulebook.rpi_in_type_2:
            rank("onward", TIERS_WITH_RPI, valid & (in_program | (priced.kind != Kind.RPI)), self.onward, counts.onward)
        else:
            m.d.comb += [self.onward.eq(self.ordinary), counts.onward.eq(counts.ordinary)]

        rpi_improves = delayed_flag(m, valid & improves & (priced.kind == Kind.RPI))
        m.d.sync += self.improving.eq(~self.clear & (self.improving | rpi_improves))
        return m


def _precedence(kind: Value, tiers: Tiers) -> Value:
    """Higher for an earlier tier."""
    table = sum((len(tiers) - 1 - number) << 2 * each for number, tier in enumerate(tiers) for each in tier)
    return Const(table, 8).word_select(kind, 2)
