"""The step-up evaluator with all its 32 places, against rule 5 by counting. Every cycle brings another side."""

from collections import Counter
from random import Random

from subpenny.hdl.comparator.eligibility import PROGRAM
from subpenny.hdl.step_up.evaluator import StepUp
from subpenny.hdl.step_up.reach import Reach

from .naive import cycle_table, fields, stream_through
from .rules import parameters_of, random_side

PLACES = 32


def test_s_and_its_targets():
    parameters, dice, met = parameters_of("byx", PLACES), Random(0), Counter()
    unit = StepUp(parameters)

    def case():
        quote, lanes, pegs = random_side(dice, parameters, PLACES)
        share = dice.choice([0.1, 0.3, 1])
        present = [peg for peg in pegs if dice.random() < share]
        orders = [quote.enhanced(peg) | ({} if peg in present else {"valid": 0}) for peg in pegs]
        p = next(iter(quote.leaders([*lanes, *present[:2]], PROGRAM)), None)
        due = quote.step_up(present, p)

        def check(ctx):
            priced = quote.priced(p) if p else {}
            ctx.set(unit.p, {"valid": bool(p)} | {name: priced[name] for name in priced if name != "eligibility"})
            assert fields(ctx.get(unit.offer), due) == due, quote
            met.update((name, due[name]["reached"]) for name in ("over", "floor", "mid_floor", "inside_floor"))
            met["no ask"] += "s" in due and not quote.far
            met["a late place"] += "s" in due and due["s"]["place"] >= PLACES // 2

        return {"quote": quote.in_keys(), "midpoint": quote.midpoint_cent(), "orders": orders}, check

    stream_through(unit, [case() for _ in range(200)], unit.LATENCY)
    assert len(+met) == 10, met


def test_the_docstrings_give_the_latencies():
    def starts(unit):
        return [cells.index("A") for cells in cycle_table(unit).values()]

    assert starts(StepUp) == [0, StepUp.LATENCY, StepUp.LATENCY]
    assert starts(Reach) == [0, 1, 1]  # as its proof has it
