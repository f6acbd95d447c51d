"""A pytest plug-in that writes down what the passing tests send to one rulebook's core, in the compiled bench."""

import os
import pickle
from pathlib import Path

import pytest

from subpenny.capacity import Capacity
from subpenny.sim.engine import SimulatedEngine, core_design
from subpenny.sim.fast_engine import FastEngine

RULEBOOK, TARGET = os.environ["RECORD_RULEBOOK"], Path(os.environ["RECORD_TO"])
_init, _records = SimulatedEngine.__init__, SimulatedEngine._records
_scripts, _tests = [], {}


def _only_that_core(self, rulebook, options):
    _init(self, rulebook, options)
    if (type(self), rulebook.name, self.capacity) != (FastEngine, RULEBOOK, Capacity()):
        pytest.skip("another core")


def _recording(self, steps):
    assert self.design.key == core_design(self.rulebook, self.capacity).key
    _scripts.append(b"".join(steps))
    return _records(self, _scripts[-1:])


def pytest_configure():
    SimulatedEngine.__init__, SimulatedEngine._records = _only_that_core, _recording


def pytest_runtest_logreport(report):
    if report.when == "call" and report.passed and _scripts:
        _tests[report.nodeid] = list(_scripts)
    _scripts.clear()


def pytest_unconfigure():
    TARGET.write_bytes(pickle.dumps(_tests))
