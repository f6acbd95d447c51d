"""The price-level comparator: which of one side's orders ranks first under each rule (2.5), and at what price (2.6)."""

from typing import Annotated

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.build import Platform

from subpenny.commands import Kind
from subpenny.hdl.comparator.eligibility import (
    ORDINARY,
    PROGRAM,
    Eligibility,
    eligibility,
    rule_count,
    tier_of,
    tiers_by_rule,
)
from subpenny.hdl.comparator.tournament import Contender, StepUpResidue, best_of, first_best, play_round
from subpenny.hdl.interfaces.levels import BestLevel, BestLevels
from subpenny.hdl.lib.declarations import Flag, In, Out, Record, T, Vector
from subpenny.hdl.lib.logic import maximum, maximum_of, minimum, one_hot_mux
from subpenny.hdl.lib.registers import delayed, signal
from subpenny.hdl.parameters import CoreUnit, Key, Place, Slot
from subpenny.hdl.protected_quote import ProtectedQuote
from subpenny.hdl.remainder import ABOVE_TICK_LATENCY, above_tick
from subpenny.prices import CENT

ByRule = Annotated[Vector[T], lambda parameters: rule_count(parameters.rulebook)]
ByPlace = Annotated[Vector[T], lambda parameters: parameters.capacity.pegged]
Leaders = Annotated[Value, lambda parameters: len(parameters.lanes) + 1]
"""A flag for the first order of each lane, and then one for the best peg."""


class PricedPeg(Record):
    """A pegged or enhanced order, under one protected quote. An empty place has no eligibility."""

    eligibility: Eligibility
    key: Key
    """Its ranked price."""
    above_cent: StepUpResidue
    slot: Slot
    enhanced: Flag


class Maker(Record):
    slot: Slot
    pegged: Flag
    """It is pegged or enhanced, and stands at `place`."""
    place: Place


class Winner(Record):
    """The best-ranked order under one rule."""

    present: Flag
    price: Key
    """Its trade price."""
    maker: Maker
    whole_level: Flag
    """All the orders behind it in its level outrank every other order too."""
    displayed: Flag
    within_away: Flag
    """The away quote is no bar to trading with it (3.1)."""
    at_mid: Flag
    """A taker that is pegged to the midpoint can trade with it."""
    at_inside: Flag
    """So can one that is also pegged inside the quote."""


class Ties(Record):
    """The orders that lead by price and tier. Where there are several, only their times tell them apart."""

    leaders: ByRule[Leaders]
    heads: Annotated[Vector[Slot], lambda parameters: len(parameters.lanes)]
    pegs: ByRule[Slot]
    any: Flag
    """Some rule has several leaders."""


class Comparator(CoreUnit):
    """Ranks all the pegs of one side, and the first order of each of its lanes, under every rule at once.

    A *lane* holds the orders of one kind that rank by their limit, such as the hidden ones; a *peg* is an order whose
    price follows the quote. There is a ranking for each rule that lets different kinds trade, or puts them in different
    tiers: `eligibility.py` numbers these.

    The pegs meet in a tournament, in which the lower place is the earlier order. The lanes are compared beside it, and
    the best of both meet in the last round. The comparator does not know whether a lane's order is earlier than a peg
    or another lane's. Where that decides, it shows the tie, and takes the answer on `earliest`.

    Ports
    -----
    quote : in
        The protected quote, as this side sees it.
    lanes : in
        The best level of each lane.
    pegs : in
        The side's pegged and enhanced orders, earliest first.
    winners : out
        The best-ranked order for each rule: see `eligibility.py`. With a tie, they are right only if `earliest` is.
    p : out
        The winner for rule 4.2 again, with its ranked price, for the step-up evaluator.
    interest : out
        This side of the identifier is on (7.3).
    rival : out
        The highest ranked price among the orders of rule 3.2 that are not displayed, or 0.
    ties : out
        The orders that lead by price and tier.
    earliest : in
        For each rule that has several leaders, one-hot: the earliest of them.

    Timing
    ------
    It takes a side in every cycle, and never stalls. The outputs follow the first three inputs by LATENCY cycles, and
    `earliest` at once::

        cycle               0   1   2   3   4
        quote, lanes, pegs  A   B   .   .   .
        ties                .   .   .   A   B
        earliest            .   .   .   A   B
        winners             .   .   .   A   B
    """

    quote: In[ProtectedQuote]
    lanes: In[BestLevels]
    pegs: In[ByPlace[PricedPeg]]
    winners: Out[ByRule[Winner]]
    p: Out[Contender]
    interest: Out[Flag]
    rival: Out[Key]
    ties: Out[Ties]
    earliest: In[ByRule[Leaders]]

    LATENCY = 3

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, rulebook = self.parameters, self.parameters.rulebook
        lanes = delayed(m, self.lanes)
        quote = delayed(m, self.quote, self.LATENCY)
        eligible = []
        for number, (level, lane) in enumerate(zip(self.lanes, parameters.lanes, strict=True)):
            flags = eligibility(rulebook, self.quote, level.key, Const(lane.kind, 2), level.key.any())
            eligible.append(delayed(m, Eligibility.layout(parameters)(flags), name=f"lane{number}_eligibility"))
        for number, level in enumerate(lanes):
            m.d.comb += self.ties.heads[number].eq(delayed(m, level.head, self.LATENCY - 1, name=f"head{number}"))

        peg_interest = delayed(m, Cat(peg.eligibility.shows_interest for peg in self.pegs).any())
        any_interest = peg_interest | Cat(each.shows_interest for each in eligible).any()
        m.d.comb += self.interest.eq(delayed(m, any_interest, self.LATENCY - 1, name="any_interest"))

        tied = []
        for rule in range(rule_count(rulebook)):
            lane_leaders, lane_key = self._rank_lanes(m, rule, list(lanes), [each.rules[rule] for each in eligible])
            leaders, best, peg = self._final_round(m, rule, lane_leaders, lane_key, self._rank_pegs(m, rule))
            tied.append(self._describe_winner(m, rule, quote, leaders, best, peg))
            if rule == ORDINARY:
                hidden = [lanes[at].key for at, tier in self._lane_tiers(rule).items() if tier > 0]
                best_hidden = delayed(m, maximum_of(hidden), self.LATENCY - 1)
                m.d.comb += self.rival.eq(maximum(best_hidden, peg.key))
        m.d.comb += self.ties.any.eq(Cat(tied).any())
        return m

    def _rank_pegs(self, m: Module, rule: int) -> list[Contender]:
        """The first two rounds. Under any one rule, all the pegs that take part are in the same tier."""
        contenders = []
        for place, peg in enumerate(self.pegs):
            fields = peg.eligibility.rules[rule], peg.key, peg.above_cent, peg.slot
            place_bits = Const(place, len(self.p.place))
            contenders.append(Contender.layout(self.parameters)(Cat(*fields, place_bits, peg.enhanced)))
        return play_round(m, play_round(m, contenders, f"rule{rule}_first_round"), f"rule{rule}_second_round")

    def _rank_lanes(self, m: Module, rule: int, levels: list[BestLevel], eligible: list[Value]) -> tuple[Value, Value]:
        """A flag for each lane that no other outranks by price and tier, and their price, both a cycle later."""
        tiers = self._lane_tiers(rule)

        def holds_off(mine: int, other: int) -> Value:
            outranked = _outranks(levels[other].key, tiers[other], levels[mine].key, tiers[mine])
            return ~(eligible[other] & outranked)

        leading = [
            eligible[mine] & Cat(holds_off(mine, other) for other in tiers if other != mine).all()
            if mine in tiers
            else Const(0)
            for mine in range(len(levels))
        ]
        key = one_hot_mux((leading[lane], levels[lane].key) for lane in tiers)  # several leaders have the same key
        return delayed(m, Cat(leading), name=f"rule{rule}_lanes"), delayed(m, key, name=f"rule{rule}_lane_key")

    def _final_round(
        self, m: Module, rule: int, lanes: Value, lane_key: Value, finalists: list[Contender]
    ) -> tuple[Value, Value, Contender]:
        """The `Leaders`, their ranked price and the best peg, a cycle later."""
        tiers, peg_tier = self._lane_tiers(rule), self._peg_tier(rule)
        earlier_tier = Cat(lanes[lane] for lane, tier in tiers.items() if tier < peg_tier).any()
        later_tier = Cat(lanes[lane] for lane, tier in tiers.items() if tier > peg_tier).any()
        lanes_lose, peg_leads = [], []
        for peg, is_best in zip(finalists, first_best(finalists), strict=True):
            lanes_lose.append(peg.valid & (Cat(later_tier, peg.key) > Cat(0, lane_key)))
            peg_leads.append(is_best & ~(Cat(earlier_tier, lane_key) > Cat(0, peg.key)))
        lanes_lead = lanes.any() & ~Cat(lanes_lose).any()
        key = one_hot_mux([(lanes_lead, lane_key), *zip(peg_leads, (peg.key for peg in finalists), strict=True)])
        return (
            delayed(m, Cat(Mux(lanes_lead, lanes, 0), Cat(peg_leads).any()), name=f"rule{rule}_leaders"),
            delayed(m, key, name=f"rule{rule}_key"),
            delayed(m, best_of(finalists), name=f"rule{rule}_peg"),
        )

    def _describe_winner(
        self, m: Module, rule: int, quote: ProtectedQuote, leaders: Value, key: Value, peg: Contender
    ) -> Value:
        """Drives the outputs for one rule, and tells whether it has a tie."""
        lanes, winner = self.parameters.lanes, self.winners[rule]
        tied = Cat(leaders[at] & leaders[:at].any() for at in range(len(leaders))).any()
        chosen = signal(len(leaders), name=f"rule{rule}_chosen")
        pegged, heads = chosen[-1], self.ties.heads
        m.d.comb += [
            chosen.eq(Mux(tied, self.earliest[rule], leaders)),
            self.ties.leaders[rule].eq(leaders),
            self.ties.pegs[rule].eq(peg.slot),
            winner.present.eq(leaders.any()),
            winner.price.eq(minimum(key, quote.cap)),
            winner.maker.slot.eq(one_hot_mux((chosen[at], slot) for at, slot in enumerate([*heads, peg.slot]))),
            winner.maker.pegged.eq(pegged),
            winner.maker.place.eq(peg.place),
            winner.whole_level.eq(~leaders[-1] & ~tied),
            winner.displayed.eq(Cat(chosen[at] for at, lane in enumerate(lanes) if lane.kind is Kind.DISPLAYED).any()),
            # The cap is never below these three prices, so the ranked price passes each test if the trade price does.
            winner.within_away.eq(key >= quote.away),
            winner.at_mid.eq(quote.has_mid & (key >= quote.their_mid)),
            winner.at_inside.eq(key >= quote.their_inside),
        ]
        if rule == PROGRAM and self.parameters.rulebook.step_up:
            m.d.comb += [self.p.valid.eq(winner.present), self.p.key.eq(key), self.p.enhanced.eq(pegged & peg.enhanced)]
            m.d.comb += self.p.above_cent.eq(Mux(leaders[-1], peg.above_cent, self._lane_above_cent(m, leaders)))
        return tied

    def _lane_above_cent(self, m: Module, leaders: Value) -> Value:
        """From $1.00, only the lane of RPI orders has prices between the cents."""
        (rpi,) = (number for number, lane in enumerate(self.parameters.lanes) if lane.kind is Kind.RPI)
        residue = above_tick(m, self.lanes[rpi].key, self.quote.side, CENT)
        return Mux(leaders[rpi], delayed(m, residue, self.LATENCY - ABOVE_TICK_LATENCY, name="rpi_above_cent"), 0)

    def _lane_tiers(self, rule: int) -> dict[int, int]:
        """The tier of each lane that takes part."""
        tiers = tiers_by_rule(self.parameters.rulebook)[rule]
        found = {number: tier_of(lane.kind, tiers) for number, lane in enumerate(self.parameters.lanes)}
        return {number: tier for number, tier in found.items() if tier is not None}

    def _peg_tier(self, rule: int) -> int:
        tiers = tiers_by_rule(self.parameters.rulebook)[rule]
        (tier,) = (number for number, kinds in enumerate(tiers) if Kind.HIDDEN in kinds or Kind.RPI in kinds)
        return tier


def _outranks(key: Value, tier: int, other_key: Value, other_tier: int) -> Value:
    """Written with `>` alone, so that the rules share their comparisons."""
    return ~(other_key > key) if tier < other_tier else key > other_key
