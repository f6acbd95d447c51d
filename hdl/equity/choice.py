"""Rules 3.2, 4 and 5: with whom an entering order trades next, and at what price."""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.commands import Kind, Peg
from subpenny.hdl.comparator.comparator import Winner
from subpenny.hdl.equity.monitor import Snapshot
from subpenny.hdl.equity.survey import Ranking
from subpenny.hdl.interfaces.command import Command, is_retail
from subpenny.hdl.interfaces.displayed import BestDisplayed
from subpenny.hdl.interfaces.levels import OppositeSide
from subpenny.hdl.interfaces.market import Deal
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.logic import maximum, mux, one_hot_mux
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import CoreUnit, Key, PegCode, Slot


class Grounds(Record):
    """The rule by which a fill was chosen, if it is not 3.2 or 4.4."""

    program: Flag
    step_up: Flag


class Pick(Record):
    """The next maker, as a run of pegs knows it."""

    valid: Flag
    slot: Slot
    price: Key
    grounds: Grounds


def suits_peg(winner: Winner, peg: Value) -> Value:
    """Whether a taker's peg to the midpoint, if it has one, lets it trade at this price."""
    return Mux(peg == Peg.MID_INSIDE, winner.at_mid & winner.at_inside, winner.at_mid | (peg != Peg.MID))


class _Option(NamedTuple):
    holds: Value | int
    slot: Value
    price: Value
    guessed: Value | int
    whole_level: Value | int = 0
    program: Value | int = 0
    step_up: Value | int = 0


class Choice(CoreUnit):
    """Chooses the taker's next maker. What does not depend on the taker is known before, so it takes one comparison.

    Ports
    -----
    command, key, peg, routed : in
        The taker, its ranked price but for a peg to the midpoint, its peg, and whether it has been routed.
    choosing : in
        The match stage asks for an offer, so `deal` and `grounds` are stored.
    opposite, away, snapshot, ranking : in
        The best levels, the away price, the snapshot and the ranking of the side that the taker trades with.
    pick : in
        While it is valid, it is the choice.
    needs_top : out
        The choice is right only if `opposite` is exact.
    needs_ranking : out
        It also needs `ranking`, since the taker is pegged or retail, or something may outrank the best displayed order.
    trade, in_program : out
        There is a maker, and it is chosen by rule 4.2 or 5.
    would_lock : out
        The taker would lock the away market if it rested.
    guess, wrong_guess : out
        A guess at the maker that needs no comparison, and whether it is wrong.
    deal, grounds : out
        The last choice that was stored, and its rule.

    Timing
    ------
    `deal` and `grounds` follow `choosing` by a cycle. The other outputs are combinational.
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
    pick: In[Pick]
    needs_top: Out[Flag]
    needs_ranking: Out[Flag]
    trade: Out[Flag]
    in_program: Out[Flag]
    would_lock: Out[Flag]
    guess: Out[Slot]
    wrong_guess: Out[Flag]
    deal: Out[Deal]
    grounds: Out[Grounds]

    def _meets(self, winner: Winner, limit: Value) -> Value:
        return winner.present & (winner.price >= limit) & suits_peg(winner, self.peg)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        taker, ranking, pick, snapshot, away = self.command, self.ranking, self.pick, self.snapshot, self.away
        best = BestDisplayed(m, self.parameters, self.opposite, self.key)
        limit, retail, takes = best.limit, is_retail(taker.kind), taker.kind != Kind.RPI

        in_reach = best.may_cross | (snapshot.rival >= limit)
        direct = Signal()
        m.d.comb += [
            direct.eq(~retail & ~taker.pegged & best.reaches(snapshot.rival)),
            self.needs_top.eq(takes & (retail | in_reach)),
            self.needs_ranking.eq(self.needs_top & ~direct),
            self.would_lock.eq((taker.kind == Kind.DISPLAYED) & (away >= limit)),
        ]

        ordinary = mux(retail, ranking.onward, ranking.ordinary)
        trades_on = self._meets(ordinary, limit) & (ordinary.within_away | self.routed) & (taker.kind != Kind.RETAIL_1)
        guess_s = retail & ranking.steps_up if self.parameters.rulebook.step_up else Const(0)
        guess_p = retail & ranking.program.present & ~guess_s
        guess_ordinary = Mux(retail, ~guess_s & ~guess_p, taker.pegged | snapshot.rival_leads)
        guess_displayed = ~retail & ~taker.pegged & ~snapshot.rival_leads
        guess_lane = Cat(guess_displayed & ~snapshot.odd_lot_leads, guess_displayed & snapshot.odd_lot_leads)
        guesses = (retail, ranking.likely), (~retail & ~guess_displayed, ranking.ordinary.slot)
        heads = ((guess_lane[lane], best.levels[lane].head) for lane in range(2))
        m.d.comb += self.guess.eq(Mux(pick.valid, pick.slot, one_hot_mux([*guesses, *heads])))
        options = [
            *self._program(retail, limit, guess_p, guess_s),
            _Option(trades_on, ordinary.slot, ordinary.price, guess_ordinary, ordinary.whole_level),
        ]

        slot = register(self.parameters.slot_bits)
        price = register(KEY_BITS)
        whole_level = register(1)
        rule = register(Grounds.layout())
        capped = register(1)
        cap = ~snapshot.cap_complement
        m.d.comb += [self.deal.key.eq(Mux(capped, cap, price)), self.deal.whole_level.eq(whole_level)]
        m.d.comb += [self.deal.maker.eq(slot), self.grounds.eq(rule)]

        def choose(option: _Option) -> None:
            m.d.comb += [self.wrong_guess.eq(option.guessed == 0), self.in_program.eq(option.program)]
            with m.If(self.choosing):
                m.d.sync += [slot.eq(option.slot), price.eq(option.price), whole_level.eq(option.whole_level)]
                m.d.sync += [capped.eq(0), rule.program.eq(option.program), rule.step_up.eq(option.step_up)]

        choose(options[-1]._replace(guessed=1))
        for option in reversed(options):
            with m.If(option.holds):
                choose(option)
                m.d.comb += self.trade.eq(self.needs_ranking)
        with m.If(pick.valid):
            choose(_Option(1, pick.slot, pick.price, 1, 0, pick.grounds.program, pick.grounds.step_up))
            m.d.comb += self.trade.eq(1)
        with m.If(direct):
            guessed = (best.best_lane & guess_lane).any() & ~pick.valid
            choose(_Option(1, best.level.head, best.level.key, guessed, whole_level=1))
            m.d.comb += self.trade.eq(takes & best.crossed & (cap >= limit) & best.reaches(away))
            with m.If(self.choosing):
                m.d.sync += capped.eq(best.reaches(cap))
        return m

    def _program(self, retail: Value, limit: Value, guess_p: Value, guess_s: Value) -> list[_Option]:
        ranking, p, targets = self.ranking, self.ranking.program, self.ranking.targets
        has_p = retail & self._meets(p, limit)
        fill_p = _Option(has_p, p.slot, p.price, guess_p, p.whole_level, program=1)  # 4.2, 5.2 and 5.4
        if not self.parameters.rulebook.step_up:
            return [fill_p]
        pegged_floor = mux(self.peg == Peg.MID, targets.mid_floor, targets.inside_floor)
        floor = mux(self.peg == Peg.NONE, targets.floor, pegged_floor)
        alone = retail & floor.reached & (ranking.reach >= limit)
        return [
            _Option(has_p & targets.over.reached, ranking.s, targets.over.price, guess_s, program=1, step_up=1),  # 5.3
            fill_p,
            _Option(alone, ranking.s, maximum(floor.price, limit), guess_s, program=1, step_up=1),
        ]
