"""Tests of the tests: the suite catches 95% or more of the single faults that change what the core does.

A fault that survives counts as missed, unless `harmless.toml` says why no command can bring it out. Any change to the
gateware's logic makes Yosys choose other faults, whose survivors must then be looked at anew.
"""

import tomllib
from collections import Counter
from pathlib import Path

import pytest

from subpenny.rulebooks import RULEBOOKS

from .faults import Mutants
from .replay import Replay

FAULTS, SEED = {"plain": 40, "byx": 40, "bx-options": 40}, 1


def judge(fault, replay, reasons):
    if fault.name in reasons:
        return "harmless", reasons[fault.name]
    test = replay.first_to_fail(fault.number)
    return ("caught", test) if test else ("missed", "no test fails")


@pytest.mark.long
def test_the_suite_catches_single_faults():
    reasons, tally = tomllib.loads(Path(__file__).with_name("harmless.toml").read_text()), Counter()
    for name, count in FAULTS.items():
        mutants = Mutants(RULEBOOKS[name], count, SEED)
        assert len(mutants.faults) == count
        replay = Replay(mutants)
        for fault in mutants.faults:
            verdict, detail = judge(fault, replay, reasons.get(name, {}))
            tally[verdict] += 1
            print(f"{name} {fault.number} {verdict}: {fault.name} ({fault.place}): {detail}", flush=True)
    print(dict(tally))
    assert tally["caught"] >= 0.95 * (tally["caught"] + tally["missed"])
