"""Plays the suite's own stimulus to a faulty core, which is much quicker than running the suite for each fault."""

import os
import pickle
import sys
from itertools import chain, zip_longest
from pathlib import Path

from subpenny.adapters.codec import Codec
from subpenny.capacity import Capacity
from subpenny.commands import DEFAULT_SYMBOL, Halt
from subpenny.errors import RunFailure
from subpenny.rulebooks import Market
from subpenny.sim import script
from subpenny.tools import toolchain
from subpenny.tools.cache import cached, digest, source_digest

from ..hdl.races import races

HERE = Path(__file__).parent
# Each test in these holds every report to the golden model's, so any other report would fail it.
SUITE = [
    HERE.parent / "sim" / f"test_{name}.py"
    for name in ("scenarios", "survivors", "in_flight", "held_orders", "random_flow", "raw_words", "corners")
]
CARRIES = "tests/hdl/test_arrivals.py"


def record(rulebook, file):
    """Each test's scripts, by its name."""

    def run(folder):
        path = os.pathsep.join([str(HERE), *filter(None, sys.path)])
        env = {**os.environ, "PYTHONPATH": path, "RECORD_RULEBOOK": rulebook.name, "RECORD_TO": str(folder / "tests")}
        options = "-q", "-p", "recorder", "-p", "no:cacheprovider", "-k", "not model and not cocotb"
        toolchain.run([sys.executable, "-m", "pytest", *options, str(file)], "the suite", cwd=folder, env=env)

    sources = source_digest("subpenny.flow", "subpenny.adapters.codec", "subpenny.sim.script"), file.read_bytes()
    return pickle.loads((cached("stimulus", digest(rulebook, *sources), run) / "tests").read_bytes())


class Replay:
    """The reports due are those of the core with no fault, which the tests have found right."""

    def __init__(self, mutants):
        self._mutants = mutants
        self._codec = Codec(Capacity().symbols)
        for symbol in DEFAULT_SYMBOL, *(f"S{number}" for number in range(1, Capacity().symbols)):
            self._codec.encode(Halt(symbol))
        tests = {test: scripts for file in SUITE for test, scripts in record(mutants.rulebook, file).items()}
        if mutants.rulebook.market is Market.EQUITY:
            opening = script.reset() + script.begin(gap=0)
            tests[CARRIES] = [opening + script.offer(map(self._codec.encode, races()))]
        # The likeliest to fail for their cost go first.
        early = {test: 100_000 for test in tests if "test_survivors" in test or test == CARRIES}
        order = sorted(tests, key=lambda test: early.get(test, sum(map(len, tests[test]))))
        with mutants.engine(0) as sound, mutants.engine(0, lever=True) as levered:
            self._tests = [
                (test, [(steps, list(_records(levered if test == CARRIES else sound, steps))) for steps in tests[test]])
                for test in order
            ]

    def first_to_fail(self, fault):
        """The name of a test that the core would fail with this fault, or None."""
        with self._mutants.engine(fault) as faulty, self._mutants.engine(fault, lever=True) as levered:
            for test, scripts in self._tests:
                try:
                    if self._fails(levered if test == CARRIES else faulty, scripts, "test_to_the_cycle" in test):
                        return test
                except RunFailure:
                    return test
        return None

    def _fails(self, core, scripts, timed):
        decode, late = self._codec.decode, 0
        for steps, due in scripts:
            if steps.endswith(script.reset()):  # no test minds how far a command had got by then
                list(zip(_records(core, steps), due * 2, strict=False))
                continue
            for one, other in zip_longest(_records(core, steps), due):
                if one != other and (not (one and other) or one[2] != other[2] or decode(one[1]) != decode(other[1])):
                    return True
            if timed:
                late += sum(one[3:]) - sum(other[3:])
        return late != 0


def _records(engine, steps):
    """Each is a kind, a report's word, its command's index, its cycle and its latency."""
    return chain.from_iterable(engine._records([steps]))
