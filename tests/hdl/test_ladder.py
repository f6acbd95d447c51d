"""The ladder, alone and behind the near levels, against a sorted list for each lane."""

from collections import Counter, deque
from random import Random

import pytest

from subpenny.capacity import Capacity
from subpenny.hdl.shapes import KEY, Shapes
from subpenny.hdl.stores.ladder import Ladder
from subpenny.hdl.stores.near_levels import NearLevels
from subpenny.rulebooks import RULEBOOKS

from .naive import simulate, wipe_all, wipe_signal

ACTIONS = "insert", "push", "remove", "pop", "find"
LANES = [(symbol, side) for symbol in range(2) for side in range(2)]


def any_request(dice, actions, lane, room, filling):
    """An action and a key that make sense for a lane. There is no action for a lane's first level."""
    action = dice.choice([*actions, None, *(["insert"] * 5 if filling else ["remove", "pop"] * 2)])
    key = dice.choice([dice.randrange(1, 1 << KEY), dice.choice([2, *lane]) + dice.choice([-1, 1])])
    if action == "push":
        key = max(lane, default=0) + dice.choice([1, 1 << dice.randrange(KEY)])
    if action == "remove" and lane:
        return action, dice.choice(list(lane))
    if action == "find":
        return action, dice.choice([*lane, (1 << KEY) - 1])
    if action == "pop" or action in ("insert", "push") and room and key not in lane and 0 < key < (1 << KEY) - 1:
        return action, key
    return None, key


def exercise(kind, actions, width, levels):
    """Holds the unit to its answers over 1,000 requests, and counts the cases that they met."""
    shapes = Shapes(RULEBOOKS["plain"], Capacity(levels=levels, symbols=2))
    shapes.row_width = width
    wipe, dice, seen = wipe_signal(5), Random(width), Counter()
    unit, lanes, due = kind(shapes, wipe), {name: {} for name in LANES}, deque()
    longest_wait = 4 * (levels // width + 4) * (shapes.backlog if kind is NearLevels else 1)

    async def cycle(ctx):
        """Whether a request is taken."""
        if ctx.get(unit.answer.valid):
            answer, (key, level) = ctx.get(unit.answer.payload), due.popleft()
            assert answer.key == key and (not key or answer.level == level)
        if ctx.get(unit.ahead.valid) and not due:
            queue, answer = ctx.get(unit.ahead.queue), ctx.get(unit.answer.payload)
            lane = lanes[queue.symbol, queue.side]
            assert (answer.key, answer.level) == max(lane.items()) if lane else answer.key == 0
            seen["ahead"] += 1
        taken = ctx.get(unit.requests.ready)
        await ctx.tick()
        return taken

    async def ask(ctx, name, action, key):
        lane, level = lanes[name], dice.getrandbits(shapes.level)
        queue, item = {"symbol": name[0], "side": name[1]}, {"key": key % (1 << KEY), "level": level}
        items = {"item": item}
        if action == "push":
            items = {"item": {"key": item["key"] + 1, "level": 0}, "displaced": item}
        ctx.set(unit.requests.payload, {"action": {action: 1} if action else {}, "queue": queue, **items})
        ctx.set(unit.requests.valid, 1)
        for waited in range(longest_wait):
            if await cycle(ctx):
                seen[action, "held up"] += waited > 4
                break
        else:
            pytest.fail("the ladder is stuck")
        ctx.set(unit.requests.valid, 0)
        ctx.set(unit.requests.payload.as_value(), dice.getrandbits(unit.requests.payload.shape().size))

        below = sum(other < key for other in lane)
        seen[action, "top row" if action == "pop" or below >= (len(lane) - 1) // width * width else "deep"] += 1
        if action in ("pop", "find"):
            best = max((other for other in lane if action == "pop" or other < key), default=0)
            due.append((best, lane.pop(best, None) if action == "pop" else lane.get(best)))
            seen[action, "nothing"] += not best
        elif action == "remove":
            del lane[key]
        elif action:
            lane[key] = level
        for _ in range(dice.choice([0, 0, 0, 1, 1, 2, 5])):
            await cycle(ctx)

    async def testbench(ctx):
        await wipe_all(ctx, wipe)
        phase = max(50, 4 * levels)
        for turn in range(1000):
            if turn % (2 * phase) == 0:
                name, others = dice.choice(LANES), dice.choice([0.1, 0.5]) if turn else 0
            here, room = dice.choice(LANES) if dice.random() < others else name, sum(map(len, lanes.values())) < levels
            seen["full"] += not room
            await ask(ctx, here, *any_request(dice, actions, lanes[here], room, turn // phase % 2 == 0))
        for name, lane in lanes.items():
            for _ in range(len(lane) + 1):
                await ask(ctx, name, "pop", 0)
        for _ in range(8):
            await cycle(ctx)
        assert not due and not ctx.get(unit.busy)

    simulate(unit, testbench)
    return seen


@pytest.mark.parametrize(("width", "levels"), [(2, 2), (2, 9), (3, 13), (4, 16), (5, 22), (12, 40), (16, 50)])
def test_ladder(width, levels):
    seen = exercise(Ladder, ACTIONS, width, levels)
    points = [*((action, "top row") for action in ACTIONS), ("pop", "nothing"), ("find", "nothing"), "full", "ahead"]
    points += [(action, "deep") for action in ("insert", "remove", "find") if levels > width]
    assert [point for point in points if not seen[point]] == []


@pytest.mark.parametrize(("width", "levels"), [(2, 9), (2, 60), (4, 30)])
def test_near_levels(width, levels):
    """In a long ladder of narrow rows, the queue between them fills."""
    actions = [action for action in ACTIONS if action != "find"]
    seen = exercise(NearLevels, actions, width, levels)
    points = [*((action, "top row") for action in actions), ("insert", "deep"), ("remove", "deep")]
    points += [("pop", "nothing"), ("pop", "held up"), "full", "ahead", *[("insert", "held up")] * (levels == 60)]
    assert [point for point in points if not seen[point]] == []
