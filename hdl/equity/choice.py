"""Rules 3.2, 4 and 5: with whom an entering order trades next, and at what price."""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind, Peg, Routing
from subpenny.hdl.equity.survey import offer_layout
from subpenny.hdl.equity.watch import READING
from subpenny.hdl.match.market import Displayed, view_layout
from subpenny.hdl.registers import register
from subpenny.hdl.shapes import KEY, Shapes, assign, chosen, higher, is_retail

# The rule by which a fill was chosen, if it is not 3.2 or 4.4.
GROUNDS = data.StructLayout({"program": 1, "step_up": 1})


def pick_layout(shapes: Shapes) -> data.StructLayout:
    """The next maker, as a run of pegs knows it."""
    return data.StructLayout({"valid": 1, "slot": shapes.slot, "price": KEY, "grounds": GROUNDS})


def suits_peg(winner: data.View, peg: Value) -> Value:
    """Whether a taker's peg to the midpoint, if it has one, lets it trade at this price."""
    return Mux(peg == Peg.MID_INSIDE, winner.at_mid & winner.at_inside, winner.at_mid | (peg != Peg.MID))


class _Option(NamedTuple):
    holds: Value | int
    slot: Value
    price: Value
    guessed: Value | int
    follow: Value | int = 0
    program: Value | int = 0
    step_up: Value | int = 0


class Choice(wiring.Component):
    """All that does not depend on the taker has been worked out before, so a choice takes one comparison.

    If no other order can outrank the best displayed one, the top of the book says it all. Otherwise, and for a pegged
    or retail taker, the choice `needs_offer`, which is the survey's; or else it is `runner`, if that is valid.
    It is made in every cycle; `slot`, `price`, `follow` and `grounds` keep that of the last in which the match stage
    chose. The maker's record is far away, so it is asked for at once, on a `guess` that needs no comparison.
    """

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        super().__init__(
            {
                "view": In(view_layout(shapes)),
                "key": In(KEY),  # the taker's ranked price, but for a peg to the midpoint
                "peg": In(2),
                "routed": In(1),
                "reading": In(READING),  # of the side that it faces
                "offer": In(offer_layout(shapes)),
                "runner": In(pick_layout(shapes)),
                "needs_tops": Out(1),
                "needs_offer": Out(1),
                "trade": Out(1),
                "in_program": Out(1),
                "route": Out(1),
                "would_lock": Out(1),
                "guess": Out(shapes.slot),
                "wrong_guess": Out(1),
                "slot": Out(shapes.slot),
                "price": Out(KEY),
                "follow": Out(1),
                "grounds": Out(GROUNDS),
            }
        )

    def _meets(self, winner: data.View, limit: Value) -> Value:
        return winner.present & (winner.price >= limit) & suits_peg(winner, self.peg)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        taker, offer, runner = self.view.taker, self.offer, self.runner
        best = Displayed(m, self._shapes, self.view, self.key)
        reading, away = self.reading, self.view.status.faced_away
        limit, retail, takes = best.limit, is_retail(taker.kind), taker.kind != Kind.RPI

        in_reach = best.may_cross | (reading.rival >= limit)
        direct = Signal()
        m.d.comb += [
            direct.eq(~retail & ~taker.pegged & best.reaches(reading.rival)),
            self.needs_tops.eq(takes & (retail | in_reach)),
            self.needs_offer.eq(self.needs_tops & ~direct),
            self.would_lock.eq((taker.kind == Kind.DISPLAYED) & (away >= limit)),
        ]

        ordinary = offer.ordinary.shape()(Mux(retail, offer.onward, offer.ordinary))
        trades_on = self._meets(ordinary, limit) & (ordinary.within_away | self.routed) & (taker.kind != Kind.RETAIL_1)
        p, has_step_up = offer.program, self._shapes.rulebook.step_up
        guess_s = retail & offer.steps_up if has_step_up else Const(0)
        guess_p = retail & p.present & ~guess_s
        guess_ordinary = Mux(retail, ~guess_s & ~guess_p, taker.pegged | reading.rival_leads)
        guess_displayed = ~retail & ~taker.pegged & ~reading.rival_leads
        guess_lane = Cat(guess_displayed & ~reading.odd_lot_leads, guess_displayed & reading.odd_lot_leads)
        guesses = (retail, offer.likely), (~retail & ~guess_displayed, offer.ordinary.slot)
        heads = zip(guess_lane, (level.head for level in best.levels), strict=False)
        m.d.comb += self.guess.eq(Mux(runner.valid, runner.slot, chosen([*guesses, *heads])))
        options = [
            *self._program(retail, limit, guess_p, guess_s),
            _Option(trades_on, ordinary.slot, ordinary.price, guess_ordinary, ordinary.whole_level),
        ]

        slot, price, follow, grounds = register(len(self.slot)), register(KEY), register(1), register(GROUNDS)
        capped, cap = register(1), ~reading.cap
        m.d.comb += [self.price.eq(Mux(capped, cap, price)), self.follow.eq(follow), self.grounds.eq(grounds)]
        m.d.comb += self.slot.eq(slot)

        def choose(option: _Option) -> None:
            m.d.comb += [self.wrong_guess.eq(option.guessed == 0), self.in_program.eq(option.program)]
            with m.If(self.view.choosing):
                m.d.sync += [slot.eq(option.slot), price.eq(option.price), follow.eq(option.follow), capped.eq(0)]
                m.d.sync += assign(grounds, program=option.program, step_up=option.step_up)

        choose(_Option(1, ordinary.slot, away, 1))
        for option in reversed(options):
            with m.If(option.holds):
                choose(option)
                m.d.comb += self.trade.eq(self.needs_offer)
        with m.If(runner.valid):
            choose(_Option(1, runner.slot, runner.price, 1, 0, runner.grounds.program, runner.grounds.step_up))
            m.d.comb += self.trade.eq(1)
        with m.If(direct):
            choose(_Option(1, best.head, best.key, (best.wins & guess_lane).any() & ~runner.valid, follow=1))
            m.d.comb += self.trade.eq(takes & best.crossed & (cap >= limit) & best.reaches(away))
            with m.If(self.view.choosing):
                m.d.sync += capped.eq(best.reaches(cap))

        routes = (taker.routing == Routing.ROUTE) | (taker.kind == Kind.RETAIL_3)
        m.d.comb += self.route.eq(routes & ~self.routed & ~taker.pegged & (away >= limit))  # 4.5
        return m

    def _program(self, retail: Value, limit: Value, guess_p: Value, guess_s: Value) -> list[_Option]:
        offer, p = self.offer, self.offer.program
        has_p = retail & self._meets(p, limit)
        fill_p = _Option(has_p, p.slot, p.price, guess_p, p.whole_level, program=1)  # 4.2, 5.2 and 5.4
        if not self._shapes.rulebook.step_up:
            return [fill_p]
        pegged_floor = Mux(self.peg == Peg.MID, offer.mid_floor, offer.inside_floor)
        floor = offer.floor.shape()(Mux(self.peg == Peg.NONE, offer.floor, pegged_floor))
        alone = retail & floor.reached & (offer.reach >= limit)
        return [
            _Option(has_p & offer.over.reached, offer.s, offer.over.price, guess_s, program=1, step_up=1),  # 5.3
            fill_p,
            _Option(alone, offer.s, higher(floor.price, limit), guess_s, program=1, step_up=1),
        ]
