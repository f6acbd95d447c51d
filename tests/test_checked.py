"""The wrapper that checks an engine against the golden model, on engines with faults put in."""

from dataclasses import replace

import pytest

from subpenny.adapters.checked import Checked
from subpenny.commands import Cancel, Order, Rmo, Side
from subpenny.engine import Answer, Options
from subpenny.engines import ENGINES, Entry
from subpenny.errors import Mismatch
from subpenny.golden_model.engine import ModelEngine
from subpenny.reports import Accepted
from subpenny.rulebooks import RULEBOOKS

COMMANDS = [Order(Side.BUY, 1, 100, 10_0000), Rmo(1, True), Cancel(1)]


def faulty(fault):
    class Faulty(ModelEngine):
        def run(self, commands, settings):
            yield from fault(list(super().run(commands, settings)))

    return Faulty


def run(fault):
    return list(Checked(faulty(fault)(RULEBOOKS["plain"], Options())).run(COMMANDS))


def test_the_engines_own_answers_are_passed_on():
    assert [answer.latency for answer in run(lambda answers: [replace(a, latency=7) for a in answers])] == [7] * 4


@pytest.mark.parametrize(
    ("fault", "index", "gateware", "model"),
    [
        (lambda a: [Answer(0, Accepted(2)), *a[1:]], 0, "accepted 2", "accepted 1"),
        (lambda a: [a[0], *a[2:]], 0, "(nothing more)", "bbo ABC 10.00 100 - 0"),
        (lambda a: [a[0], replace(a[1], index=1), *a[2:]], 0, "(nothing more)", "bbo ABC 10.00 100 - 0"),
        (lambda a: [*a[:2], Answer(1, Accepted(1)), *a[2:]], 1, "accepted 1", "(nothing more)"),
        (lambda a: a[:-1], 2, "(nothing more)", "bbo ABC - 0 - 0"),
        (lambda a: [*a, a[-1]], 2, "bbo ABC - 0 - 0", "(nothing more)"),
    ],
)
def test_the_first_difference_is_raised(fault, index, gateware, model):
    with pytest.raises(Mismatch) as caught:
        run(fault)
    assert caught.value.index == index
    assert str(caught.value).splitlines()[1:] == [f"  gateware: {gateware}", f"  model:    {model}"]


def test_the_command_line_names_the_file_and_line(invoke, write, monkeypatch):
    monkeypatch.setattr("subpenny.golden_model.engine.Faulty", faulty(lambda answers: answers[:-1]), raising=False)
    monkeypatch.setitem(ENGINES, "cocotb", Entry("subpenny.golden_model.engine:Faulty", checked=True))
    path = write("rulebook plain\nbuy 1 1 1.00\n\ncancel 1\n")
    result = invoke("run", path)
    assert result.exit_code == 1
    assert f"{path}:4: gateware and model differ at command 2, `cancel 1`" in result.stderr
    assert "cancelled 1 1 user" in result.stdout


def test_timing_from_gateware_is_shown(invoke, monkeypatch):
    timed = faulty(lambda answers: [replace(a, cycle=90, latency=7, stalled=True) for a in answers])
    monkeypatch.setattr("subpenny.golden_model.engine.Timed", timed, raising=False)
    monkeypatch.setitem(ENGINES, "cocotb", Entry("subpenny.golden_model.engine:Timed", checked=True))
    table, jsonl = (invoke("run", "-", "--format", f, input="rulebook bx\ncancel 1").stdout for f in ("table", "jsonl"))
    assert table.split()[-2:] == ["unknown_order", "7+"]
    assert '"cycle": 90, "latency": 7, "stalled": true' in jsonl
