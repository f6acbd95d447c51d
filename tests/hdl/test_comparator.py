"""The comparator with all its 32 places, against a sort. Every cycle brings another side."""

from collections import Counter
from random import Random

import pytest

from subpenny.hdl.comparator.comparator import Comparator
from subpenny.hdl.comparator.eligibility import PROGRAM
from subpenny.prices import DOLLAR

from .naive import cycle_table, fields, stream_through
from .rules import EQUITY, parameters_of, random_side

PLACES = 32


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.long] * (name != "byx")) for name in EQUITY])
def test_the_winners_are_those_of_a_sort(name):
    parameters, dice, met = parameters_of(name, PLACES), Random(name), Counter()
    unit = Comparator(parameters)

    def case():
        quote, lanes, pegs = random_side(dice, parameters, PLACES)
        share = dice.choice([0, 0.1, 0.1, 0.3, 1])
        present = [peg for peg in pegs if dice.random() < share]
        # An empty place keeps the price and the slot of whatever was there.
        priced = [quote.priced(peg) | ({} if peg in present else {"eligibility": {}}) for peg in pegs]
        orders, rules = [*filter(None, lanes), *present], range(len(unit.winners))
        winners, leaders = ([find(orders, rule) for rule in rules] for find in (quote.winner, quote.leaders))
        flags = [sum({1 << (lanes.index(o) if o in lanes else len(lanes)) for o in each}) for each in leaders]
        tied = [each.bit_count() > 1 for each in flags]
        earliest = [right if tie else -1 for right, tie in zip(quote.earliest(lanes, present), tied, strict=True)]

        def check(ctx):
            ctx.set(unit.earliest, earliest)
            ties = ctx.get(unit.ties)
            assert fields(ctx.get(unit.winners), winners) == winners, quote
            assert (list(ties.leaders), ties.any) == (flags, any(tied))
            assert all(ties.heads[at] == order.slot for at, order in enumerate(lanes) if order)
            assert ctx.get(unit.interest) == any(quote.eligibility(order)["shows_interest"] for order in orders)
            assert ctx.get(unit.rival) == quote.rival(orders)
            for rule in rules:
                if best_pegs := [order for order in leaders[rule] if order.place is not None]:
                    assert ties.pegs[rule] == best_pegs[0].slot
                    met[f"a peg leads from half {best_pegs[0].place * 2 // PLACES}"] += 1
                    met["a peg wins a tie" if best_pegs[0] is leaders[rule][0] else "a lane wins a tie"] += tied[rule]
            if parameters.rulebook.step_up:
                check_p(ctx.get(unit.p), quote, next(iter(leaders[PROGRAM]), None))

        return {"quote": quote.in_keys(), "lanes": quote.best_levels(lanes), "pegs": priced}, check

    stream_through(unit, [case() for _ in range(120)], unit.LATENCY)
    assert len(+met) == 4, met


def check_p(told, quote, p):
    assert told.valid == bool(p)
    if p:
        ranked = quote.ranked_price(p)
        assert (told.key, told.enhanced) == (quote.key(ranked), p.step is not None)
        assert ranked < DOLLAR or told.above_cent == quote.above_cent(ranked)


def test_the_docstring_gives_the_latency():
    starts = {name: cells.index("A") for name, cells in cycle_table(Comparator).items()}
    assert starts == {"quote, lanes, pegs": 0} | dict.fromkeys(["ties", "earliest", "winners"], Comparator.LATENCY)
