"""The tie breaker against `min`, and the cache of rankings against a dictionary."""

from collections import Counter, deque
from itertools import count
from random import Random

import pytest
from amaranth import Value

from subpenny.hdl.comparator.eligibility import ORDINARY
from subpenny.hdl.equity.ranking_cache import RankingCache
from subpenny.hdl.equity.tie_breaker import TieBreaker
from subpenny.hdl.parameters import SEQUENCE_BITS

from .naive import assert_table, cycle_table, put, simulate
from .rules import parameters_of


def test_the_tie_breaker_keeps_to_its_table():
    unit, cycles = TieBreaker(parameters_of("byx")), []

    async def testbench(ctx):
        put(ctx, unit, ties={"leaders": [0b11], "heads": [1, 2]})
        table = cycle_table(unit)
        for start, number in zip(table["start"], table["number"], strict=True):
            put(ctx, unit, start=start == 1, number={"A": 9, "B": 8, ".": 0}[number])
            address = ".AB"[ctx.get(unit.address.payload) * ctx.get(unit.address.request)]
            flags = {name: ctx.get(getattr(unit, name)) for name in ("start", "idle", "done")}
            cycles.append(flags | {"address": address, "number": number})
            await ctx.tick()
        assert ctx.get(unit.earliest[0]) == 0b10

    simulate(unit, testbench)
    assert_table(unit, cycles)


@pytest.mark.parametrize("name", ["arca", "byx-2024"])
def test_the_tie_breaker_finds_the_earliest_by_any_bit_of_its_number(name):
    """It is cleared at any moment, and may start again in the next cycle."""
    unit, dice = TieBreaker(parameters_of(name)), Random(name)
    lanes, rules = len(unit.ties.heads), len(unit.ties.pegs)

    async def attempt(ctx, bit, fetches):
        slots = dice.sample(range(256), lanes + rules)
        leaders = [dice.sample(range(lanes + 1), dice.randint(0 if rule else 2, 4)) for rule in range(rules)]
        tied = [{at: slots[at if at < lanes else lanes + rule] for at in each} for rule, each in enumerate(leaders)]
        tied = {rule: each for rule, each in enumerate(tied) if len(each) > 1}
        # The count carries into the bit right after the earliest of the first rule's leaders.
        arrivals = dice.sample(slots, len(slots))
        first = min(map(arrivals.index, tied[0].values()))
        numbers = {slot: (1 << bit) - 1 - min(first, (1 << bit) - 1) + at for at, slot in enumerate(arrivals)}
        flags = [sum(1 << at for at in each) for each in leaders]
        reads, done = len({slot for each in tied.values() for slot in each.values()}), False
        for cycle in count():
            clear = cycle > 0 and dice.random() < (0.5 if done else 0.06)
            ties = {"leaders": flags, "heads": slots[:lanes], "pegs": slots[lanes:]} if cycle == 0 else {}
            put(ctx, unit, start=cycle == 0 or dice.random() < 0.5, ties=ties, clear=clear)
            reading, done = ctx.get(unit.address.request), ctx.get(unit.done)
            fetches.append(numbers[ctx.get(unit.address.payload)] if reading else 0)
            put(ctx, unit, number=fetches.popleft())
            assert (ctx.get(unit.idle), reading, done) == (cycle == 0, 0 < cycle <= reads, cycle >= reads + 3)
            for rule, each in tied.items() if done else ():
                assert ctx.get(unit.earliest[rule]) == 1 << min((numbers[slot], at) for at, slot in each.items())[1]
            await ctx.tick()
            if clear:
                return done

    async def testbench(ctx):
        fetches = deque([0, 0])
        for bit in range(SEQUENCE_BITS):
            while not await attempt(ctx, bit, fetches):
                pass

    simulate(unit, testbench)


def test_the_cache_offers_a_ranking_just_while_it_holds():
    symbols, dice, met = 3, Random(0), Counter()
    unit = RankingCache(parameters_of("byx", symbols=symbols))
    layout = unit.ranking.shape()

    async def testbench(ctx):
        true, stored, late, current = {}, set(), False, (0, 0)
        for _ in range(1200):
            symbol, side = current
            put(ctx, unit, symbol=symbol, side=side)
            wanted, ending = (symbol, 1 - side), dice.random() < 0.3
            assert ctx.get(unit.opposite_fresh) == (wanted in stored and not late)
            if wanted in stored and not late:
                assert ctx.get(Value.cast(unit.opposite)) == true[wanted]
            assert list(ctx.get(unit.fresh)) == [(symbol, each) in stored for each in range(2)]
            for each in (each for each in range(2) if (symbol, each) in stored):
                summary, ranking = ctx.get(unit.summaries[each]), layout.from_bits(true[symbol, each])
                assert (summary.best, summary.interest) == (ranking.winners[ORDINARY], ranking.interest)

            following = (dice.randrange(symbols), dice.randrange(2)) if ending else current
            result, valid = (dice.choice([symbol, following[0], 2]), dice.randrange(2)), dice.random() < 0.5
            ranking = true.setdefault(result, dice.getrandbits(layout.size)) if valid else dice.getrandbits(layout.size)
            changes = {name: dice.randrange(symbols) for name in ("best_level", "terms")}
            changes = {name: {"index": index, "valid": dice.random() < 0.15} for name, index in changes.items()}
            filling = dice.random() < 0.05
            put(ctx, unit, changes=changes, sweep_changing=filling)
            put(ctx, unit, look_ahead={"symbol": following[0], "side": following[1], "ending": ending})
            put(ctx, unit, result={"valid": valid, "symbol": result[0], "side": result[1]})
            ctx.set(Value.cast(unit.ranking), ranking)

            changed = {each["index"] for each in changes.values() if each["valid"]} | ({symbol} if filling else set())
            awaited = valid and result == (following[0], 1 - following[1]) and result not in stored
            met[ending, result[0] in changed] += awaited
            late, current = awaited and ending, following
            stored = {each for each in [*stored, *[result] * valid] if each[0] not in changed}
            true = {each: ranking for each, ranking in true.items() if each[0] not in changed}
            await ctx.tick()

    simulate(unit, testbench)
    assert len(+met) == 4, met
