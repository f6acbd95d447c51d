"""Works out, order by order, what one side of one symbol has on offer."""

from amaranth import Cat, Module, Mux, Value
from amaranth.build import Platform

from subpenny.commands import Peg
from subpenny.hdl.comparator.comparator import Candidate, Comparator, Tested, Winner
from subpenny.hdl.equity.peg_price import PegPrice
from subpenny.hdl.equity.pegs import Pegs, PegTerms
from subpenny.hdl.interfaces.levels import BestLevels
from subpenny.hdl.keys import same_side
from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Pair, Record
from subpenny.hdl.lib.logic import one_hot_mux
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, delayed_flag, history, register, signal
from subpenny.hdl.parameters import CoreUnit, Key, SequenceNumber, SideBit, Slot
from subpenny.hdl.protected_quote import Protection
from subpenny.hdl.step_up.evaluator import Reaching, StepUp, Targets


class Ranking(Record):
    """What one side has on offer, under each rule."""

    ordinary: Winner
    program: Winner
    onward: Winner
    s: Slot
    reach: Key
    targets: Targets
    likely: Slot
    """The order that a retail order will meet if its limit allows."""
    steps_up: Flag
    """That order steps up."""


class Survey(CoreUnit):
    """Sends the head of each lane, and then each peg at its price, through the comparator and the step-up evaluator.

    Ports
    -----
    start, start_side : in
        They begin a survey of one side. The inputs hold still until `done`, and a reset ends it at any time.
    side, running : out
        The side of the survey, and whether one is running.
    sides, own, away, halted : in
        The symbol's best levels, own quote, away quote and halt.
    scan, scan_side : out
        They start a pass through the pegs.
    peg, scanning : in
        Each peg of that pass, and whether more may come.
    sequence_slot : out
        The order whose sequence number is needed.
    sequence : in
        That number, two cycles later.
    tested, reaching : out
        Each order, as the comparator and the step-up evaluator give it.
    done : out
        The next three outputs are right in this cycle.
    ranking, improving, ordinary_sequence : out
        What the side has on offer, its half of the identifier, and the sequence number of its best order for rule 3.2.

    Timing
    ------
    It takes a cycle for each peg, and a fixed time besides.
    """

    start: In[Flag]
    start_side: In[SideBit]
    side: Out[SideBit]
    running: Out[Flag]
    sides: In[Pair[BestLevels]]
    own: In[Pair[Key]]
    away: In[Pair[Key]]
    halted: In[Flag]
    scan: Out[Flag]
    scan_side: Out[SideBit]
    peg: In[Flow[PegTerms]]
    scanning: In[Flag]
    sequence_slot: Out[Slot]
    sequence: In[SequenceNumber]
    tested: Out[Tested]
    reaching: Out[Reaching]
    done: Out[Flag]
    ranking: Out[Ranking]
    improving: Out[Flag]
    ordinary_sequence: Out[SequenceNumber]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, ranking = self.parameters, self.ranking
        m.submodules.protection = protection = Protection(parameters)
        m.submodules.price = price = PegPrice(parameters.offset_kinds, parameters.mid_inside)
        m.submodules.comparator = comparator = Comparator(parameters)
        fsm = OneHotFSM(m, "idle", "lanes", "pegs", "drain", "done")
        quote, terms = protection.quote, self.peg.payload
        side = register(1)
        with m.If(fsm.ongoing("idle")):
            m.d.sync += side.eq(self.start_side)
        m.d.comb += [
            protection.side.eq(side),
            protection.own.eq(self.own),
            protection.away.eq(self.away),
            protection.halted.eq(self.halted),
            price.side.eq(quote.side),
            price.near.eq(quote.near),
            price.mid.eq(quote.mid),
            price.inside.eq(quote.inside),
            price.limit.eq(terms.key),
            price.kind.eq(terms.kind),
            price.peg.eq(terms.peg),
            price.offset.eq(terms.offset),
        ]

        # The lanes go first, while the first peg is fetched and priced. `quote` is ready in the third cycle.
        lanes = len(parameters.lanes)
        starting = fsm.ongoing("idle") & self.start
        age = Cat(starting, history(m, starting, lanes + 2, name="age"))
        lead = max(0, 3 + lanes - Pegs.FIRST_FOUND - price.latency)
        head = signal(Candidate.layout(parameters))
        best = one_hot_mux((age[2 + lane], same_side(self.sides, side)[lane]) for lane in range(lanes))
        kind = one_hot_mux((age[2 + number], Value.cast(lane.kind)) for number, lane in enumerate(parameters.lanes))
        m.d.comb += [head.key.eq(best.key), head.slot.eq(best.head), head.kind.eq(kind), head.head.eq(1)]

        has_price = self.peg.valid & (
            quote.has_mid | quote.usable & (terms.peg == Peg.OFFSET) | (terms.peg == Peg.NONE)
        )
        priced = delayed(m, terms, price.latency)
        candidate = comparator.candidate
        m.d.comb += candidate.eq(delayed(m, head, name="lane_head"))
        m.d.comb += candidate.valid.eq(delayed_flag(m, best.key.any(), name="lane_valid"))
        with m.If(delayed_flag(m, has_price, price.latency, name="peg_valid")):
            m.d.comb += [candidate.valid.eq(1), candidate.key.eq(price.ranked), candidate.head.eq(0)]
            m.d.comb += [candidate.enhanced.eq(priced.stepped), candidate.kind.eq(priced.kind)]
            m.d.comb += candidate.slot.eq(priced.slot)
        m.d.comb += [
            self.scan.eq(age[lead]),
            self.scan_side.eq(Mux(fsm.ongoing("idle"), self.start_side, side)),
            comparator.quote.eq(quote),
            comparator.clear.eq(age[1]),
            comparator.sequence.eq(self.sequence),
            self.sequence_slot.eq(candidate.slot),
            ranking.ordinary.eq(comparator.ordinary),
            ranking.program.eq(comparator.program),
            ranking.onward.eq(comparator.onward),
            ranking.likely.eq(Mux(comparator.program.present, comparator.program.slot, comparator.onward.slot)),
            self.tested.eq(comparator.tested),
            self.improving.eq(comparator.improving),
            self.ordinary_sequence.eq(comparator.ordinary_sequence),
            self.side.eq(side),
            self.running.eq(~fsm.ongoing("idle")),
            self.done.eq(fsm.ongoing("done")),
        ]

        tail = price.latency + Comparator.LATENCY
        if parameters.rulebook.step_up:
            tail += StepUp.P_LATENCY
            assert Comparator.LATENCY + StepUp.P_LATENCY >= StepUp.LATENCY
            self._step_up(m, comparator, priced.step, age[1])
        drained = delayed_flag(m, fsm.ongoing("pegs") & ~self.scanning, tail - 1)
        with fsm:
            with fsm.state("idle"), m.If(self.start):
                fsm.go("lanes")
            with fsm.state("lanes"), m.If(age[lead + Pegs.FIRST_FOUND - 2]):
                fsm.go("pegs")
            with fsm.state("pegs"), m.If(~self.scanning):
                fsm.go("drain")
            with fsm.state("drain"), m.If(drained):
                fsm.go("done")
            with fsm.state("done"):
                fsm.go("idle")
        return m

    def _step_up(self, m: Module, comparator: Comparator, step: Value, clear: Value) -> None:
        m.submodules.step_up = step_up = StepUp(self.parameters)
        candidate, quote, p, ranking = comparator.candidate, comparator.quote, comparator.program, self.ranking
        m.d.comb += [
            step_up.quote.eq(quote),
            step_up.clear.eq(clear),
            step_up.order.eq(
                Cat(candidate.valid & candidate.enhanced & quote.usable, candidate.key, step, candidate.slot)
            ),
            step_up.p.eq(Cat(p.present, p.enhanced, p.price)),
            ranking.s.eq(step_up.slot),
            ranking.reach.eq(step_up.reach),
            ranking.targets.eq(step_up.targets),
            self.reaching.eq(step_up.reaching),
        ]
        with m.If(Mux(p.present, step_up.targets.over.reached, step_up.targets.floor.reached)):
            m.d.comb += [ranking.likely.eq(step_up.slot), ranking.steps_up.eq(1)]
