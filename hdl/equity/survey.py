"""Works out, order by order, what one side of one symbol has on offer."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Peg
from subpenny.hdl.comparator.comparator import Comparator, candidate_layout, tested_layout, winner_layout
from subpenny.hdl.equity.peg_price import PegPrice
from subpenny.hdl.equity.protection import MARKET, Protection
from subpenny.hdl.registers import delayed, history, register
from subpenny.hdl.shapes import KEY, STAMP, Shapes, assign, chosen, copy, link, link_to
from subpenny.hdl.step_up.evaluator import TARGET, StepUp, reaching_layout
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.pegs import Pegs, terms_layout
from subpenny.hdl.stores.tops import tops_layout

TARGETS = "over", "floor", "mid_floor", "inside_floor"


def offer_layout(shapes: Shapes) -> data.StructLayout:
    winners = dict.fromkeys(("ordinary", "program", "onward"), winner_layout(shapes.slot))
    stepping = {"s": shapes.slot, "reach": KEY, **dict.fromkeys(TARGETS, TARGET)}
    # The order that a retail order will meet if its limit allows, and whether that one steps up.
    return data.StructLayout({**winners, **stepping, "likely": shapes.slot, "steps_up": 1})


class Survey(wiring.Component):
    """Sends the head of each lane, and then each peg at its price, through the comparator and the step-up evaluator.

    From `start`, which names a side, until `done`, the inputs hold still; a reset ends it at any time. That takes a
    cycle for each peg, and a fixed time besides. It gets the `stamp` of an order two cycles after `peek`.
    """

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        keys = data.ArrayLayout(KEY, 2)
        super().__init__(
            {
                "start": In(link(1)),
                "side": Out(1),
                "running": Out(1),
                "tops": In(tops_layout(shapes)),
                "own": In(keys),
                "away": In(keys),
                "halted": In(1),
                "scan": Out(link(1)),
                "peg": In(data.StructLayout({"valid": 1, "terms": terms_layout(shapes)})),
                "scanning": In(1),
                "peek": Out(shapes.slot),
                "stamp": In(STAMP),
                "market": Out(MARKET),
                "tested": Out(tested_layout(shapes.slot)),
                "reaching": Out(reaching_layout(shapes.slot)),
                "done": Out(1),
                "offer": Out(offer_layout(shapes)),
                "improving": Out(1),
                "ordinary_stamp": Out(STAMP),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, steps, side = self._shapes, Steps(m, "idle"), register(1)
        m.submodules.protection = protection = Protection(shapes.rulebook)
        m.submodules.price = price = PegPrice(shapes.offset_kinds, shapes.mid_inside)
        m.submodules.comparator = comparator = Comparator(shapes.rulebook, shapes.slot)
        market, terms = protection.market, self.peg.terms
        with m.If(steps["idle"]):
            m.d.sync += side.eq(self.start.index)
        m.d.comb += [
            protection.side.eq(side),
            *(getattr(protection, name).eq(getattr(self, name)) for name in ("own", "away", "halted")),
            price.side.eq(market.side),
            *(getattr(price, name).eq(market[name]) for name in ("near", "mid", "inside")),
            price.limit.eq(terms.key),
            *(getattr(price, name).eq(terms[name]) for name in ("kind", "peg", "offset")),
        ]

        # The lanes go first, while the first peg is fetched and priced. `market` is ready in the third cycle.
        lanes = len(shapes.lanes)
        starting = steps["idle"] & self.start.valid
        age = Cat(starting, history(m, starting, lanes + 2))
        lead = max(0, 3 + lanes - Pegs.FIRST_FOUND - price.latency)
        head = Signal(candidate_layout(shapes.slot))
        tops = [side.lanes for side in self.tops.sides]
        best = tops[0][0].shape()(
            chosen((age[2 + lane], Mux(side, tops[1][lane], tops[0][lane])) for lane in range(lanes))
        )
        kind = chosen((age[2 + number], lane.kind) for number, lane in enumerate(shapes.lanes))
        m.d.comb += assign(head, valid=best.key.any(), key=best.key, slot=best.head, kind=kind, head=1)

        has_price = self.peg.valid & (market.usable | (terms.peg == Peg.NONE))
        priced, candidate = delayed(m, terms, price.latency), comparator.candidate
        m.d.comb += [candidate.eq(delayed(m, head)), candidate.valid.eq(history(m, head.valid, 1))]
        with m.If(history(m, has_price, price.latency)[-1]):
            m.d.comb += assign(candidate, valid=1, key=price.ranked, head=0, enhanced=priced.stepped)
            m.d.comb += copy(candidate, priced, ("kind", "slot"))
        m.d.comb += [
            self.scan.eq(link_to(Mux(steps["idle"], self.start.index, side), age[lead])),
            comparator.market.eq(market),
            comparator.clear.eq(age[1]),
            comparator.stamp.eq(self.stamp),
            self.peek.eq(candidate.slot),
            *(self.offer[name].eq(getattr(comparator, name)) for name in ("ordinary", "program", "onward")),
            *(getattr(self, name).eq(getattr(comparator, name)) for name in ("tested", "improving", "ordinary_stamp")),
            self.market.eq(market),
            self.side.eq(side),
            self.running.eq(~steps["idle"]),
            self.done.eq(steps["done"]),
        ]

        p = comparator.program
        m.d.comb += self.offer.likely.eq(Mux(p.present, p.slot, comparator.onward.slot))
        tail = price.latency + Comparator.LATENCY
        if shapes.rulebook.step_up:
            tail += StepUp.P_LATENCY
            assert Comparator.LATENCY + StepUp.P_LATENCY >= StepUp.LATENCY
            self._step_up(m, comparator, priced.step, age[1])
        with steps.at("idle"), steps.until(self.start.valid):
            steps.go("pegs", after=lead + Pegs.FIRST_FOUND - 2)
        with steps.at("pegs"), steps.until(~self.scanning):
            steps.go("done", after=tail - 1)
        with steps.at("done"):
            steps.go("idle")
        steps.finish()
        return m

    def _step_up(self, m: Module, comparator: Comparator, step: Value, clear: Value) -> None:
        m.submodules.step_up = step_up = StepUp(self._shapes.slot)
        candidate, market = comparator.candidate, self.market
        m.d.comb += [
            step_up.market.eq(market),
            step_up.clear.eq(clear),
            *assign(step_up.order, valid=candidate.valid & candidate.enhanced & market.usable, step=step),
            *copy(step_up.order, candidate, ("key", "slot")),
            *copy(step_up.p, comparator.program, ("present", "enhanced", "price")),
            *assign(self.offer, s=step_up.slot, reach=step_up.reach),
            *(self.offer[name].eq(getattr(step_up, name)) for name in TARGETS),
            self.reaching.eq(step_up.reaching),
        ]
        with m.If(Mux(comparator.program.present, step_up.over.reached, step_up.floor.reached)):
            m.d.comb += assign(self.offer, likely=step_up.slot, steps_up=1)
