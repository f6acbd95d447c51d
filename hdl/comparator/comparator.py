"""The price-level comparator."""

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind
from subpenny.hdl.comparator.best import Best
from subpenny.hdl.equity.protection import MARKET
from subpenny.hdl.registers import delayed, history
from subpenny.hdl.shapes import KEY, STAMP, assign, below_a_dollar, lower
from subpenny.rulebooks import Rulebook

ORDINARY_TIERS = (Kind.DISPLAYED,), (Kind.HIDDEN,), (Kind.PASSIVE,)  # rule 3.2
TIERS_WITH_RPI = (Kind.DISPLAYED,), (Kind.HIDDEN, Kind.RPI), (Kind.PASSIVE,)  # rule 4.4
RULES = data.StructLayout({"ordinary": 1, "program": 1, "onward": 1})


def candidate_layout(slot: int) -> data.StructLayout:
    """The head of a lane, or a pegged or enhanced order. `key` is its ranked price."""
    return data.StructLayout({"valid": 1, "key": KEY, "kind": 2, "slot": slot, "head": 1, "enhanced": 1})


def winner_layout(slot: int) -> data.StructLayout:
    return data.StructLayout(
        {
            "present": 1,
            "price": KEY,  # its trade price
            "slot": slot,
            "whole_level": 1,  # all the orders behind it in its level outrank every other candidate too
            "displayed": 1,
            "enhanced": 1,
            "within_away": 1,  # the away quote is no bar to trading with it (3.1)
            "at_mid": 1,  # a taker pegged to the midpoint can trade with it
            "at_inside": 1,  # and so can one that is also pegged inside the quote
        }
    )


def tested_layout(slot: int) -> data.StructLayout:
    return data.StructLayout({"counts": RULES, "key": KEY, "head": 1, "order": winner_layout(slot)})


class Comparator(wiring.Component):
    """Picks the best-ranked of one side's candidates, and tests it against what the market adds to a bound or floor.

    `ordinary` is the best for rule 3.2, and `program` the best for rule 4.2 that improves on the protected quote.
    `onward` is the best for rule 4.4, `improving` is that side of the identifier (7.3), and `ordinary_stamp` is the
    time of `ordinary`. `tested` is the candidate of two cycles ago, with the rules that it `counts` for.

    A candidate every cycle, its `stamp` two cycles after it, no stall; the outputs count it after LATENCY cycles.
    `clear` forgets those already counted. `market` holds still.
    """

    LATENCY = 2 + Best.LATENCY

    def __init__(self, rulebook: Rulebook, slot: int) -> None:
        self._rulebook = rulebook
        super().__init__(
            {
                "market": In(MARKET),
                "clear": In(1),
                "candidate": In(candidate_layout(slot)),
                "stamp": In(STAMP),
                "ordinary": Out(winner_layout(slot)),
                "program": Out(winner_layout(slot)),
                "onward": Out(winner_layout(slot)),
                "ordinary_stamp": Out(STAMP),
                "tested": Out(tested_layout(slot)),
                "improving": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        rulebook, market, key = self._rulebook, self.market, self.candidate.key

        price = delayed(m, lower(key, market.cap))  # rule 2.6
        valid, priced = history(m, self.candidate.valid, 1), delayed(m, self.candidate)
        in_program = ~below_a_dollar(price, market.side) if rulebook.from_a_dollar else Const(1)
        improves = market.usable & (price >= market.floor) & in_program

        order = Signal(self.ordinary.shape())
        m.d.comb += [
            order.price.eq(price),
            order.slot.eq(priced.slot),
            order.whole_level.eq(priced.head),
            order.displayed.eq(priced.kind == Kind.DISPLAYED),
            order.enhanced.eq(priced.enhanced),
            order.within_away.eq(price >= market.away),
            order.at_mid.eq(market.usable & (price >= market.their_mid)),
            order.at_inside.eq(price >= market.their_inside),
        ]
        tested, ranked = delayed(m, order), delayed(m, priced.key)

        m.d.comb += assign(self.tested, key=ranked, head=tested.whole_level, order=tested)

        rules = {"ordinary": (ORDINARY_TIERS, valid), "program": (rulebook.retail_tiers, valid & improves)}
        if rulebook.rpi_in_type_2:
            rules["onward"] = TIERS_WITH_RPI, valid & (in_program | (priced.kind != Kind.RPI))
        else:
            m.d.comb += [self.onward.eq(self.ordinary), self.tested.counts.onward.eq(self.tested.counts.ordinary)]
        for name, (tiers, eligible) in rules.items():
            m.submodules[name] = best = Best(KEY + 2, order.shape())
            counts = priced.kind.matches(*(kind for tier in tiers for kind in tier))
            winner = getattr(self, name)
            m.d.comb += [
                best.clear.eq(self.clear),
                best.valid.eq(history(m, eligible & counts, 1)),
                self.tested.counts[name].eq(best.valid),
                best.rank.eq(Cat(delayed(m, _precedence(priced.kind, tiers)), ranked)),
                best.stamp.eq(self.stamp),
                best.order.eq(tested),
                winner.eq(best.best),
                winner.present.eq(best.present),
                winner.whole_level.eq(best.best.whole_level & ~best.tied),
            ]
            if name == "ordinary":
                m.d.comb += self.ordinary_stamp.eq(best.best_stamp)

        rpi_improves = history(m, valid & improves & (priced.kind == Kind.RPI), 1)
        m.d.sync += self.improving.eq(~self.clear & (self.improving | rpi_improves))
        return m


def _precedence(kind: Value, tiers: tuple[tuple[Kind, ...], ...]) -> Value:
    """Higher for an earlier tier."""
    table = sum((len(tiers) - 1 - number) << 2 * each for number, tier in enumerate(tiers) for each in tier)
    return Const(table, 8).word_select(kind, 2)
