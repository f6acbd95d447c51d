"""The publish stage against a list of the reports that are due, with late changes and a stalling reader."""

from collections import Counter, deque
from itertools import count
from random import Random

import pytest

from subpenny.capacity import Capacity
from subpenny.hdl.keys import HIGHEST_KEY, KEY_BITS
from subpenny.hdl.parameters import SHARE_BITS, Parameters
from subpenny.hdl.publish.publish import Publish
from subpenny.hdl.words import MAX_IN_FLIGHT, Event
from subpenny.rulebooks import RULEBOOKS

from .naive import initialize, simulate

SYMBOLS = 3
UPSTREAM = 2  # commands that have been taken and may have had no request yet: one in admit, and one in match
EVENTS = [event for event in Event if event is not Event.BBO]


def requests(dice, withholding):
    """Each with its command's number, the word of its change if it has one, and the reports that it makes due.

    Last comes whether its own report is withheld.
    """
    own, reported = ([[(0, 0), (0, 0)] for _ in range(SYMBOLS)] for _ in range(2))
    for number in count():
        symbol, tag, length = dice.randrange(SYMBOLS), number % 256, dice.choice([1, 1, 1, 2, 4])
        brief, quiet = number // 40 % 3 == 1, dice.random() < 0.3  # a request a command fills the stage with the most
        for last in [False] * (length - 1) * (not brief) + [True]:
            widths = {"reason": 4, "has_id": 1, "id": 32, "shares": SHARE_BITS, "price": KEY_BITS, "maker": 32}
            request = {name: dice.getrandbits(width) for name, width in widths.items()}
            request |= {"valid": 1, "tag": tag, "with_change": not quiet and dice.random() < 0.6}
            request["check_quote"] = last and (not quiet or dice.random() < 0.5)
            word, due, withheld = None, [], withholding and dice.random() < 0.3
            if dice.random() < 0.6:
                request["event"] = dice.choice(EVENTS)
                due += [] if withheld else [report_of(request)]
            if request["with_change"]:
                side, price, size = dice.getrandbits(1), dice.choice([0, 1, HIGHEST_KEY - 1]), dice.choice([1, 1 << 20])
                key, moved = HIGHEST_KEY - price if side and price else price, dice.random() < 0.7
                word = {"valid": moved, "lane": {"symbol": symbol, "side": side}, "key": key, "size": size}
                if moved:
                    own[symbol][side] = price, size if price else 0
            if request["check_quote"] and own[symbol] != reported[symbol]:
                reported[symbol] = list(own[symbol])
                due.append((Event.BBO, tag, symbol, *own[symbol]))
            yield number, request, word, due, withheld


def report_of(request):
    if request["event"] is Event.IDENTIFIER:
        return request["event"], request["tag"], request["id"] % 256, request["reason"] % 4
    return tuple(request[name] for name in ("event", "tag", "reason", "has_id", "id", "shares", "price", "maker"))


def read(word):
    order, bbo = word.body.order, word.body.bbo
    if word.event is Event.BBO:
        return word.event, word.tag, word.symbol, (bbo.bid, bbo.bid_size), (bbo.ask, bbo.ask_size)
    if word.event is Event.IDENTIFIER:
        return word.event, word.tag, word.symbol, word.interest
    return word.event, word.tag, word.reason, word.has_id, order.id, order.quantity, order.price, order.maker


@pytest.mark.parametrize(
    ("rulebook", "backlog"), [("byx", 2), ("byx", None), ("amex", None)], ids=["lean", "roomy", "withholding"]
)
def test_publish(rulebook, backlog):
    parameters = Parameters(RULEBOOKS[rulebook], Capacity(symbols=SYMBOLS))
    withholding = parameters.rulebook.clearing_price
    parameters.backlog = backlog or parameters.backlog
    dice, seen = Random(parameters.backlog), Counter()
    unit, source = Publish(parameters), requests(dice, withholding)

    async def testbench(ctx):
        await initialize(ctx, unit.init, 2)
        due, words, allowed, newest, waiting, prompt = deque(), deque(), 0, 0, None, False
        may_change, coming = False, next(source)
        for cycle in range(4000):
            if cycle % 50 == 0:
                sending, finishing, reading = (dice.choice([0.05, 0.5, 1, 1]) for _ in range(3))
            if cycle >= 3900:
                sending, finishing, reading = 0, 1, 1

            valid, word, idle = ctx.get(unit.reports.valid), ctx.get(unit.reports.payload), ctx.get(unit.idle)
            assert valid or not (prompt or waiting is not None)
            assert waiting is None or word.as_bits() == waiting
            assert not (idle and (due or words))
            ready = dice.random() < reading
            ctx.set(unit.reports.ready, ready)
            waiting, prompt = word.as_bits() if valid and not ready else None, False
            if valid and ready:
                number, report = due.popleft()
                assert read(word) == report, cycle
                assert newest + UPSTREAM - number < MAX_IN_FLIGHT
                seen["far behind"] += newest - number >= parameters.backlog
                seen[word.event] += 1

            finished = bool(words) and dice.random() < finishing
            ctx.set(unit.quotes.valid, finished)
            ctx.set(unit.quotes.payload, words.popleft() if finished else {"valid": 1, "key": cycle})

            if ctx.get(unit.space):
                allowed, may_change = 2, True  # two requests, at most one of them with a change
            if allowed and (may_change or not coming[1]["with_change"]) and dice.random() < sending:
                (newest, request, change, reports, withheld), coming = coming, next(source)
                may_change &= not request["with_change"]
                allowed, prompt = allowed - 1, idle and "event" in request and not withheld
                due.extend((newest, report) for report in reports)
                words.extend([change] * request["with_change"])
                seen["prompt"] += prompt
                ctx.set(unit.request, request)
            else:
                ctx.set(unit.request, {"event": Event.FILL, "check_quote": 1, "with_change": 1})
                withheld = False
            if withholding:
                ctx.set(unit.withhold, withheld)
            await ctx.tick()
        assert not due and ctx.get(unit.idle) and ctx.get(unit.space)

    simulate(unit, testbench)
    assert [point for point in (*Event, "prompt", "far behind") if not seen[point]] == []
