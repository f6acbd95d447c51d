"""The units that keep levels in price order, against a dictionary for each lane."""

from collections import Counter
from random import Random

import pytest

from subpenny.capacity import Capacity
from subpenny.hdl.keys import HIGHEST_KEY, KEY_BITS
from subpenny.hdl.levels.near_levels import NearLevels
from subpenny.hdl.levels.short_list import ShortList
from subpenny.hdl.levels.tree import GROWING, SEARCHING, SHRINKING
from subpenny.hdl.parameters import BLOCK_RAM_ROWS, Parameters, TreeShape
from subpenny.rulebooks import RULEBOOKS

from .naive import initialize, simulate

LONGEST_WAIT = 400


class Stage:
    """Plays the level stage: it keeps each lane's best level, and checks every `runner_up` and `found`."""

    def __init__(self, unit, seed):
        self.unit, self.dice, self.seen = unit, Random(seed), Counter()
        symbols, lanes = range(unit.parameters.capacity.symbols), range(len(unit.parameters.lanes))
        self.lanes = {(symbol, side, number): {} for symbol in symbols for side in (0, 1) for number in lanes}
        self.name, self.was_valid = (0, 0, 0), False
        self.tree = None

    @property
    def room(self):
        return sum(map(len, self.lanes.values())) < self.unit.parameters.capacity.levels

    def turn_to(self, ctx, name):
        self.was_valid &= name == self.name
        self.name = name
        ctx.set(self.unit.lane, dict(zip(("symbol", "side", "number"), name, strict=True)))

    def check(self, answer, below):
        lane = self.lanes[self.name]
        key = max((each for each in lane if each < min(below, max(lane))), default=0)
        assert answer.key == key and (not key or answer.level == lane[key])
        return key

    async def cycle(self, ctx):
        """Whether the unit was ready."""
        ready = ctx.get(self.unit.requests.ready)
        assert ctx.get(self.unit.runner_up.valid) == ready >= self.was_valid
        if ready:
            self.check(ctx.get(self.unit.runner_up.payload), HIGHEST_KEY)
        self.was_valid = ready and not ctx.get(self.unit.requests.valid)
        if self.tree:
            self.watch_tree(ctx, self.tree.exposed)
        await ctx.tick()
        return ready

    def watch_tree(self, ctx, tree):
        shape, state = self.unit.parameters.tree, next(name for name, on in tree.states.items() if ctx.get(on))
        self.seen[state] += 1
        if state in ("receive", "merge", "store_half", "answer"):
            self.seen[state, "leaf" if ctx.get(tree.leaf) else "inner"] += 1
            self.seen[state, "higher" if ctx.get(tree.sibling_is_higher) else "lower"] += 1
            self.seen["second descent"] += state == "answer" and not ctx.get(self.tree.found.valid)
        if state == "descend":
            assert ctx.get(tree.depth) + 2 <= shape.height
        if ctx.get(tree.store.allocate):
            assert ctx.get(tree.store.free) < shape.nodes

    async def request(self, ctx, action, key):
        """`action` is "add", "remove" or "find"."""
        lane, level, unit = self.lanes[self.name], self.dice.getrandbits(self.unit.parameters.level_bits), self.unit
        best = max(lane, default=0)
        flag = action if action != "add" else "insert" if key < best else "push" if lane else None
        item, displaced = {"key": key, "level": level}, {"key": best, "level": lane.get(best, 0)}
        ctx.set(unit.requests.payload, {"action": {flag: 1} if flag else {}, "item": item, "displaced": displaced})
        ctx.set(unit.requests.valid, 1)
        await self.until(ctx, unit.requests.ready)
        await self.cycle(ctx)
        ctx.set(unit.requests.valid, 0)
        ctx.set(unit.requests.payload.as_value(), self.dice.getrandbits(unit.requests.payload.shape().size))
        self.seen[flag] += 1
        if action == "add":
            lane[key] = level
        elif action == "remove":
            del lane[key]
        else:
            await self.until(ctx, unit.found.valid)
            self.seen["found nothing"] += not self.check(ctx.get(unit.found.payload), key)

    async def until(self, ctx, condition):
        for _ in range(LONGEST_WAIT):
            if ctx.get(condition):
                return
            self.seen["held up"] += ctx.get(self.unit.deep)
            await self.cycle(ctx)
        pytest.fail("it is stuck")

    async def any_request(self, ctx, adding):
        """It adds a level with the chance `adding`. Keys crowd, and reach both ends of their range."""
        dice, lane = self.dice, self.lanes[self.name]
        beside = dice.choice([2, HIGHEST_KEY - 2, *lane]) + dice.choice([-1, 1])
        above = max(lane, default=0) + dice.choice([1, 1 << dice.randrange(KEY_BITS)])
        key = dice.choice([dice.randrange(1 << KEY_BITS), dice.randrange(1 << 20), beside, above])
        if self.name == (0, 0, 0):  # here most keys have a neighbour, also across the boundary of two leaves
            key = dice.randrange(self.unit.parameters.capacity.levels * 3 // 2 + 2)
        if dice.random() < 0.15:
            await self.request(ctx, "find", dice.choice([*lane, beside, HIGHEST_KEY]) or 1)
        elif dice.random() < adding:
            self.seen["full"] += not self.room
            if self.room and key not in lane and 0 < key < HIGHEST_KEY:
                await self.request(ctx, "add", key)
        elif lane:
            await self.request(ctx, "remove", dice.choice([max(lane), min(lane), *dice.choices(list(lane), k=3)]))

    async def empty_all(self, ctx):
        for name, lane in self.lanes.items():
            self.turn_to(ctx, name)
            while lane:
                await self.request(ctx, "remove", max(lane))
        await self.until(ctx, ~self.unit.busy)


def exercise(unit, turns):
    """Fills and empties one lane after another, with some work in the others, and counts the cases that came up."""
    stage = Stage(unit, seed=unit.parameters.capacity.levels)
    dice, phase = stage.dice, max(30, 2 * unit.parameters.capacity.levels)

    async def testbench(ctx):
        await initialize(ctx, unit.init, unit.parameters.init_bits)
        stage.tree = getattr(unit.exposed, "tree", None)
        names = [name for name in stage.lanes if name[2] in (0, len(unit.parameters.lanes) - 1)]
        for turn in range(turns):
            main = names[turn // (2 * phase) % len(names)]
            if turn in range(phase, phase * 3 // 2, phase // 12):  # while leaves lose the levels at their bounds
                stage.turn_to(ctx, main)
                for key in stage.lanes[main]:
                    await stage.request(ctx, "find", key)
            stage.turn_to(ctx, dice.choice(names) if dice.random() < 0.1 else main)
            await stage.any_request(ctx, adding=0.1 if turn // phase % 2 else 0.9)
            for _ in range(dice.choice([0, 0, 0, 1, 1, 2, 9])):
                await stage.cycle(ctx)
        await stage.empty_all(ctx)

    simulate(unit, testbench)
    return stage.seen


def parameters_with(rulebook, levels, symbols, least, near_levels):
    parameters = Parameters(RULEBOOKS[rulebook], Capacity(orders=8, levels=levels, symbols=symbols))
    parameters.tree = TreeShape.of(least, parameters.capacity, len(parameters.lanes), parameters.tree.displayed_lanes)
    parameters.near_levels = near_levels
    return parameters


BASICS = ["insert", "push", "remove", "find", "found nothing", "full", "held up"]
REBALANCING = [(state, which) for state in ("receive", "merge") for which in ("higher", "lower", "leaf", "inner")]


@pytest.mark.parametrize("levels", [2, 5, 32])
def test_short_list(levels):
    seen = exercise(ShortList(Parameters(RULEBOOKS["plain"], Capacity(orders=8, levels=levels, symbols=1))), 600)
    assert [point for point in BASICS if not seen[point]] == []


@pytest.mark.parametrize(
    ("rulebook", "levels", "least", "near_levels", "turns"),
    [
        ("bx-options", 40, 2, 2, 1000),
        ("amex", 90, 3, 4, 1100),
        pytest.param("plain", 600, 6, 8, 7200, marks=pytest.mark.long),
        pytest.param("byx", 700, 7, 4, 8400, marks=pytest.mark.long),
    ],
)
def test_near_levels_and_tree(rulebook, levels, least, near_levels, turns):
    seen = exercise(NearLevels(parameters_with(rulebook, levels, 1, least, near_levels)), turns)
    points = [*BASICS, *SEARCHING, *GROWING, *SHRINKING, *REBALANCING, ("store_half", "inner"), "second descent"]
    assert [point for point in points if not seen[point]] == []


def most_nodes(levels, least, displayed):
    """Those of one lane, counted a layer at a time. Its best level is not in the tree."""
    entries = levels - 1
    layer = max(1, (entries - 1) // least + 1 if displayed else entries // least) if entries > 0 else 0
    layers = [layer]
    while layers[-1] > 1:
        layers.append(max(1, layers[-1] // least))
    return sum(layers), len(layers)


@pytest.mark.parametrize("least", [2, 3, 6, 7, 8])
@pytest.mark.parametrize("levels", [2, 3, 17, 130])
def test_no_division_of_the_levels_among_the_lanes_needs_more_nodes(least, levels):
    shape = TreeShape.of(least, Capacity(levels=levels, symbols=2), lanes=2, displayed_lanes=1)
    worst = [0] * (levels + 1)  # for each number of levels, in the lanes so far
    for displayed in [True, False] * 4:
        nodes, heights = zip(*(most_nodes(count, least, displayed) for count in range(levels + 1)), strict=True)
        worst = [max(worst[total - own] + nodes[own] for own in range(total + 1)) for total in range(levels + 1)]
        assert max(heights) <= shape.height
    assert max(worst) <= shape.nodes


@pytest.mark.parametrize("name", RULEBOOKS)
def test_at_the_default_capacity_the_nodes_are_one_block_ram_deep(name):
    assert Parameters(RULEBOOKS[name], Capacity()).tree.nodes <= BLOCK_RAM_ROWS
