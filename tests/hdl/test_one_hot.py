# amaranth: UnusedElaboratable=no
"""`OneHotFSM` behaves as `m.FSM` does, and each way to misuse it is refused or does no harm."""

from random import Random

import pytest
from amaranth import Cat, Module, Signal

from subpenny.hdl.lib.invariants import checked_invariants
from subpenny.hdl.lib.one_hot import OneHotFSM

from .naive import simulate

STATES = "a", "b", "c", "d", "e"


@pytest.fixture(autouse=True)
def one_hot_in_every_cycle():
    with checked_invariants():
        yield


def visited(describe, cycles=3):
    """The states that are set in each of the first cycles. `describe` gives the body of "a"; the others stay."""
    m, seen = Module(), []
    with OneHotFSM(m, *STATES) as fsm:
        with fsm.state("a"):
            describe(m, fsm)
        for name in STATES[1:]:
            with fsm.state(name):
                pass

    async def testbench(ctx):
        for _ in range(cycles):
            seen.append("".join(name for name in STATES if ctx.get(fsm.ongoing(name))))
            await ctx.tick()

    simulate(m, testbench)
    return seen


def test_of_two_gos_the_later_wins():
    assert visited(lambda m, fsm: (fsm.go("b"), fsm.go("c"))) == ["a", "c", "c"]


def test_a_branch_with_no_go_stays():
    def describe(m, fsm):
        waited = Signal()
        m.d.sync += waited.eq(1)
        with m.If(waited):
            fsm.go("b")

    assert visited(describe) == ["a", "a", "b"]


@pytest.mark.parametrize("use", ["go", "ongoing", "entering"])
def test_a_misspelt_state_is_refused(use):
    with pytest.raises(NameError, match="'bb' is not among the states"):
        visited(lambda m, fsm: getattr(fsm, use)("bb"))


def test_a_misspelt_state_is_refused_after_the_machine_is_finished():
    with OneHotFSM(Module(), "a") as fsm, fsm.state("a"):
        pass
    with pytest.raises(NameError, match="'aa' is not among the states"):
        fsm.ongoing("a", "aa")


def test_a_state_that_was_not_listed_cannot_be_described():
    with pytest.raises(NameError, match="'b' is not among"), OneHotFSM(Module(), "a") as fsm, fsm.state("b"):
        pass


def test_a_state_that_is_never_described_is_refused():
    with pytest.raises(NameError, match="never described: b"), OneHotFSM(Module(), "a", "b") as fsm, fsm.state("a"):
        pass


def test_a_state_cannot_be_listed_twice():
    with pytest.raises(NameError, match="listed twice"):
        OneHotFSM(Module(), "a", "b", "a")


def test_a_state_cannot_be_described_twice():
    with pytest.raises(NameError, match="'a' must be described once"), OneHotFSM(Module(), "a") as fsm:
        for _ in range(2):
            with fsm.state("a"):
                pass


def test_a_state_cannot_be_described_inside_another():
    with pytest.raises(NameError, match="'b' must be described once, directly inside"):
        visited(lambda m, fsm: fsm.state("b").__enter__())


@pytest.mark.parametrize("whole", [True, False], ids=["the machine", "its states"])
def test_under_a_condition_it_holds_still_while_that_is_false(whole):
    m, enable, seen = Module(), Signal(), []
    with m.If(enable | (not whole)), OneHotFSM(m, "a", "b") as fsm, m.If(enable | whole):
        for state, successor in "ab", "ba":
            with fsm.state(state):
                fsm.go(successor)

    async def testbench(ctx):
        for enabled in 0, 1, 0, 0, 1:
            ctx.set(enable, enabled)
            await ctx.tick()
            seen.append(ctx.get(Cat(fsm.ongoing("a"), fsm.ongoing("b"))))

    simulate(m, testbench)
    assert seen == [1, 2, 2, 2, 1]


def test_a_machine_cannot_be_left_unfinished():
    """Only the `with` finishes it, and no state can be described without that."""
    with pytest.raises(NameError, match="directly inside `with OneHotFSM"), OneHotFSM(Module(), "a").state("a"):
        pass


def test_a_go_outside_a_state_is_refused():
    with pytest.raises(NameError, match="outside any state"), OneHotFSM(Module(), "a") as fsm:
        fsm.go("a")


@pytest.mark.parametrize("flipped", ["a", "b"], ids=["none set", "two set"])
def test_a_simulation_stops_if_the_state_is_not_one_hot(flipped):
    m = Module()
    with OneHotFSM(m, "a", "b") as fsm:
        for name in "ab":
            with fsm.state(name):
                pass

    async def testbench(ctx):
        await ctx.tick()
        ctx.set(fsm.ongoing(flipped), flipped == "b")
        await ctx.tick()

    with pytest.raises(AssertionError, match="not one-hot: a, b"):
        simulate(m, testbench)


@pytest.mark.parametrize("seed", range(4))
def test_it_equals_amaranths_own_on_random_input(seed):
    """Each state has a few transitions, whose conditions overlap, and which may all be false."""
    dice, m, inputs = Random(seed), Module(), Signal(4)
    transitions = {
        name: dice.sample(list(enumerate([successor, *dice.choices(STATES, k=3)])), 4)
        for name, successor in zip(STATES, STATES[1:] + STATES[:1], strict=True)
    }
    with OneHotFSM(m, *STATES) as ours:
        for name in STATES:
            with ours.state(name):
                for bit, successor in transitions[name]:
                    with m.If(inputs[bit]):
                        ours.go(successor)
    with m.FSM() as theirs:
        for name in STATES:
            with m.State(name):
                for bit, successor in transitions[name]:
                    with m.If(inputs[bit]):
                        m.next = successor

    async def testbench(ctx):
        def states(flag):
            return [name for name in STATES if ctx.get(flag(name))]

        seen = set()
        for _ in range(200):
            ctx.set(inputs, dice.getrandbits(4) & dice.getrandbits(4))
            foretold = states(ours.entering)
            await ctx.tick()
            assert foretold == states(ours.ongoing) == states(theirs.ongoing)
            seen.update(foretold)
        assert seen == set(STATES)

    simulate(m, testbench)
