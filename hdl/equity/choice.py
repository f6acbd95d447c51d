"""Rules 3.2, 4 and 5: with whom an entering order trades next, and at what price."""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.commands import Kind, Peg
from subpenny.hdl.comparator.comparator import Maker, Winner
from subpenny.hdl.comparator.eligibility import ORDINARY, PROGRAM, onward
from subpenny.hdl.equity.monitor import Snapshot
from subpenny.hdl.equity.ranker import Ranking
from subpenny.hdl.interfaces.command import Command, is_retail
from subpenny.hdl.interfaces.displayed import BestDisplayed
from subpenny.hdl.interfaces.levels import OppositeSide
from subpenny.hdl.interfaces.market import Deal
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.logic import maximum, mux, one_hot_mux
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import CoreUnit, Key, PegCode, Slot


class _Option(NamedTuple):
    """One way to make the next fill, if it `holds`."""

    holds: Value | int
    maker: Value
    price: Value
    guessed: Value | int
    whole_level: Value | int = 0
    in_program: Value | int = 0


class Choice(CoreUnit):
    """Chooses the taker's next maker. What does not depend on the taker is known before, so it takes one comparison.

    If no other order can outrank the best displayed one, the top of the book says it all, and an ordinary taker needs
    no ranking. The maker's record is far away, so it is asked for at once, on a guess that needs no comparison.

    Ports
    -----
    command, key, peg, routed : in
        The taker, its ranked price but for a peg to the midpoint, its peg, and whether it has been routed.
    choosing : in
        The match stage asks for an offer, so the choice is stored.
    opposite, away, snapshot, ranking : in
        The best levels, the away price, the snapshot and the ranking of the side that the taker trades with.
    needs_top : out
        The choice is right only if `opposite` is exact.
    needs_ranking : out
        It also needs `ranking`, since the taker is pegged or retail, or something may outrank the best displayed order.
    trade, in_program : out
        There is a maker, and it is chosen by rule 4.2 or 5.
    would_lock : out
        The taker would lock the away market if it rested.
    guess, wrong_guess : out
        The guess at the maker, and with `trade` whether it is wrong.
    deal, maker, deal_in_program : out
        The last choice that was stored: its terms, its maker, and its `in_program`.

    Timing
    ------
    The last three outputs follow `choosing` by a cycle. The others are combinational.
    """

    command: In[Command]
    key: In[Key]
    peg: In[PegCode]
    routed: In[Flag]
    choosing: In[Flag]
    opposite: In[OppositeSide]
    away: In[Key]
    snapshot: In[Snapshot]
    ranking: In[Ranking]
    needs_top: Out[Flag]
    needs_ranking: Out[Flag]
    trade: Out[Flag]
    in_program: Out[Flag]
    would_lock: Out[Flag]
    guess: Out[Slot]
    wrong_guess: Out[Flag]
    deal: Out[Deal]
    maker: Out[Maker]
    deal_in_program: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        rulebook, taker, ranking, snapshot = self.parameters.rulebook, self.command, self.ranking, self.snapshot
        best = BestDisplayed(m, self.parameters, self.opposite, self.key)
        limit, retail, takes = best.limit, is_retail(taker.kind), taker.kind != Kind.RPI
        short_of_mid = self.peg.matches(Peg.MID, Peg.MID_INSIDE) & ~snapshot.reaches_mid
        may_trade = retail | ~short_of_mid & (best.may_cross | (snapshot.rival >= limit))
        from_the_top = Signal()
        m.d.comb += [
            from_the_top.eq(~retail & ~taker.pegged & best.reaches(snapshot.rival)),
            self.needs_top.eq(takes & may_trade),
            self.needs_ranking.eq(self.needs_top & ~from_the_top),
            self.would_lock.eq((taker.kind == Kind.DISPLAYED) & (self.away >= limit)),
        ]

        guess_s = retail & ranking.steps_up if rulebook.step_up else Const(0)
        guess_p = retail & ranking.winners[PROGRAM].present & ~guess_s
        guess_ordinary = Mux(retail, ~guess_s & ~guess_p, taker.pegged | snapshot.rival_leads)
        guess_displayed = ~retail & ~taker.pegged & ~snapshot.rival_leads
        guess_lane = Cat(guess_displayed & ~snapshot.odd_lot_leads, guess_displayed & snapshot.odd_lot_leads)
        guesses = (retail, ranking.likely), (~retail & ~guess_displayed, ranking.winners[ORDINARY].maker.slot)
        heads = ((guess_lane[lane], level.head) for lane, level in enumerate(best.levels[:2]))
        m.d.comb += self.guess.eq(one_hot_mux([*guesses, *heads]))

        ordinary = mux(retail, ranking.winners[onward(rulebook)], ranking.winners[ORDINARY])
        trades_on = self._meets(ordinary, limit) & (ordinary.within_away | self.routed) & (taker.kind != Kind.RETAIL_1)
        options = [
            *self._program(retail, limit, guess_p, guess_s),
            _Option(trades_on, ordinary.maker.as_value(), ordinary.price, guess_ordinary, ordinary.whole_level),
        ]

        maker = register(Maker.layout(self.parameters))
        price = register(KEY_BITS)
        whole_level = register(1)
        in_program = register(1)
        capped = register(1)  # the cap is applied to a displayed price in the next cycle, to keep this one short
        cap = ~snapshot.cap_complement

        def choose(option: _Option) -> None:
            m.d.comb += [self.wrong_guess.eq(option.guessed == 0), self.in_program.eq(option.in_program)]
            with m.If(self.choosing):
                m.d.sync += [maker.eq(option.maker), price.eq(option.price), whole_level.eq(option.whole_level)]
                m.d.sync += [capped.eq(0), in_program.eq(option.in_program)]

        choose(options[-1])
        for option in reversed(options):
            with m.If(option.holds):
                choose(option)
                m.d.comb += self.trade.eq(self.needs_ranking)
        with m.If(from_the_top):
            choose(_Option(1, best.level.head, best.level.key, (best.best_lane & guess_lane).any(), whole_level=1))
            m.d.comb += self.trade.eq(takes & best.crossed & (cap >= limit) & best.reaches(self.away))
            with m.If(self.choosing):
                m.d.sync += capped.eq(best.reaches(cap))
        m.d.comb += [
            self.deal.maker.eq(maker.slot),
            self.deal.key.eq(Mux(capped, cap, price)),
            self.deal.whole_level.eq(whole_level),
            self.maker.eq(maker),
            self.deal_in_program.eq(in_program),
        ]
        return m

    def _meets(self, winner: Winner, limit: Value) -> Value:
        """Whether the taker's limit, and its peg to the midpoint if it has one, let it trade with this order."""
        peg_allows = Mux(
            self.peg == Peg.MID_INSIDE, winner.at_mid & winner.at_inside, winner.at_mid | (self.peg != Peg.MID)
        )
        return winner.present & (winner.price >= limit) & peg_allows

    def _program(self, retail: Value, limit: Value, guess_p: Value, guess_s: Value) -> list[_Option]:
        """The options of a retail order in the program. The first that holds is taken."""
        p, step_up = self.ranking.winners[PROGRAM], self.ranking.step_up
        has_p = retail & self._meets(p, limit)
        fill_p = _Option(has_p, p.maker.as_value(), p.price, guess_p, p.whole_level, in_program=1)  # 4.2, 5.2 and 5.4
        if not self.parameters.rulebook.step_up:
            return [fill_p]
        pegged_floor = mux(self.peg == Peg.MID, step_up.mid_floor, step_up.inside_floor)
        floor, s = mux(self.peg == Peg.NONE, step_up.floor, pegged_floor), step_up.s.as_value()
        without_p = retail & floor.reached & (step_up.reach >= limit)
        return [
            _Option(has_p & step_up.over.reached, s, step_up.over.price, guess_s, in_program=1),  # 5.3
            fill_p,
            _Option(
                without_p, s, maximum(floor.price, limit), self.ranking.likely_is_s, in_program=1
            ),  # 5.3, with no P
        ]
