"""`examples/measure_figures.py` has a quick path of its own, which must give the figures that `bench` does."""

import subprocess
import sys
from itertools import islice
from random import Random

from subpenny.benchmark import hard_flows
from subpenny.benchmark.catalogue import read_lobster, workloads_named
from subpenny.benchmark.measure import Instrument
from subpenny.capacity import Capacity
from subpenny.engine import Options
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim.fast_engine import FastEngine

AMEX = RULEBOOKS["amex"]


def test_it_agrees_with_the_checked_instrument(write, root, tmp_path):
    rows = islice(hard_flows._made_up_rows(Random(1), 40), 800)
    text = "".join(f"1,{x.event.value},{x.id},{x.size},{x.price},{-1 if x.side else 1}\n" for x in rows)
    (day,) = workloads_named("market-day", AMEX, Capacity(), 1, 0, [read_lobster(write(text, "ABC_message.csv"))])
    options = "--rulebook amex --table day-latency --table day-rate --clock 100 --check".split()
    script = [sys.executable, root / "examples" / "measure_figures.py", tmp_path, *options]
    printed = subprocess.run(script, stdout=subprocess.PIPE, text=True, check=True).stdout

    def from_power_on(measure):
        with FastEngine(AMEX, Options()) as core:
            return measure(Instrument(core))

    even = from_power_on(lambda instrument: instrument.steady_load(day, 10))
    random = from_power_on(lambda instrument: instrument.steady_load(day, 10, arrivals=1))
    for label, field in ("ABC", "first_fill"), ("ABC, retail orders with several fills", "cleared_first_fill"):
        cycles = [each for load in (even, random) for each in getattr(load, field).summary[1:]]
        assert f"| {label} | 10 | {' | '.join(f'{10 * each:,} ({each:,})' for each in cycles)} |" in printed
    cycles = from_power_on(lambda instrument: instrument.cycles_per_command(day))
    assert f"| ABC | {100 / cycles:.1f} ({cycles:.2f}) |" in printed
