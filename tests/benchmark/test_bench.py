"""`subpenny bench`, on our core and on wrappers of its exported Verilog."""

import json
from collections import Counter
from dataclasses import asdict
from itertools import pairwise

import pytest

from subpenny.benchmark import results
from subpenny.benchmark.software import NativeMatcher
from subpenny.benchmark.workloads import Workload
from subpenny.boards.design import core_digest
from subpenny.capacity import Capacity
from subpenny.commands import Halt, Order, Settings, Side
from subpenny.export.files import exported
from subpenny.export.heading import exported_as
from subpenny.reports import Fill
from subpenny.rulebooks import RULEBOOKS

PLAIN = RULEBOOKS["plain"]
QUIET = ("--rulebook", "plain", "--workload", "quiet", "--commands", 1500)
SCENARIO = "rulebook plain\nbuy 1 100 10.00\nsell 2 60 10.00\ncancel 1\ncancel 1\n"


@pytest.fixture
def bench(invoke, tmp_path, monkeypatch):
    """Gives the command's result, with the runs that it saved."""
    monkeypatch.chdir(tmp_path)

    def bench(*arguments, status=0):
        result = invoke("bench", *arguments)
        assert result.exit_code == status, result.stderr
        result.runs = None if status else results.load(tmp_path / "bench.json")
        return result

    return bench


def test_latencies_are_those_that_run_reports(bench, invoke, write):
    path = write(SCENARIO)
    lines = invoke("run", path, "--engine", "fast", "--gap", 0, "--format", "jsonl").stdout.splitlines()
    latency = {report["report"]: report["latency"] for report in reversed(list(map(json.loads, lines)))}
    (workload,) = bench(path).runs[0].workloads
    assert {path: (each.count, each.worst) for path, each in workload.idle.items()} == {
        "order -> accepted": (1, latency["accepted"]),
        "order -> fill": (1, latency["fill"]),
        "cancel -> cancelled": (1, latency["cancelled"]),
        "cancel -> rejected": (1, latency["rejected"]),
    }


RETAIL = """rulebook amex
rmo 1 on
quote 10.00 10.05
buy 1 100 10.01 rpi
buy 2 100 10.02 rpi
buy 3 100 10.03 rpi
sell 4 10 10.00 retail=1 member=1
sell 5 250 10.00 retail=1 member=1
buy 6 10 10.00
buy 7 10 10.00
sell 8 20 10.00
"""


@pytest.mark.parametrize(("every", "held"), [(1, False), (500, True)])
def test_the_first_fill_under_load_is_what_run_reports(bench, invoke, write, every, held):
    path = write(RETAIL)
    lines = invoke("run", path, "--engine", "fast", "--every", every, "--format", "jsonl").stdout.splitlines()
    fills = [report for report in map(json.loads, lines) if report["report"] == "fill"]
    first = {fill["taker"]: fill["cycle"] - fill["due"] for fill in reversed(fills)}
    result = bench(path, "--every", every)
    steady = result.runs[0].workloads[0].steady
    assert (steady.every, steady.cleared_first_fill.histogram) == (every, [(first[5], 1)])
    assert steady.first_fill.histogram == sorted(Counter([first[4], first[8]]).items())
    assert "at a clearing price" in result.stdout and ("cannot hold this load" not in result.stdout) == held


def test_random_arrivals_and_the_hold_are_what_run_reports(bench, invoke, write, dut):
    path = write("rulebook plain\n" + "buy 1 9 1.00\nbuy 2 9 1.01\nsell 3 18 1.00\n" * 50)

    def reports(*options):
        lines = invoke("run", path, "--engine", "fast", "--format", "jsonl", *options).stdout.splitlines()
        return list(map(json.loads, lines))

    pace = ("--every", 9, "--arrivals", 0)
    at_random = reports(*pace)
    assert len({b["due"] - a["due"] for a, b in pairwise(at_random)}) > 10
    waits = Counter(each["cycle"] - each["due"] for each in at_random if each.get("maker") == 2)
    taken = sorted({each["cycle"] - each["latency"] for each in reports()})
    theirs = (*dut, "--top", "subpenny_core")
    assert reports(*pace, *theirs) == at_random
    for design in (), theirs:
        result = bench(path, *pace, *design)
        (workload,) = result.runs[0].workloads
        assert (workload.steady.arrivals, workload.steady.first_fill.histogram) == (0, sorted(waits.items()))
        assert workload.hold.histogram == sorted(Counter(b - a for a, b in pairwise(taken)).items())
        assert "first fill under random load, 99.9th" in result.stdout and "longest hold" in result.stdout


@pytest.mark.parametrize("name", ["byx", "bx-options"])
def test_every_cycle_is_accounted_for_and_load_costs_latency(bench, name):
    (run,) = bench("--rulebook", name, "--commands", 600).runs
    assert len(run.workloads) == 4 and len(run.headline) >= 4 and run.tenfold
    for workload in run.workloads:
        assert sum(workload.activity.values()) == workload.cycles >= workload.commands
        assert "(none, or several)" not in workload.activity
        assert workload.load[-1].p99 > workload.load[0].median


def test_hard_flows_and_a_market_day_are_measured(bench, write):
    (run,) = bench("--rulebook", "plain", "--workload", "deep", "--workload", "symbols", "--commands", 100).runs
    assert [(each.name, each.hold.count) for each in run.workloads] == [("deep", 99), ("symbols", 99)]
    path = write("1,1,7,100,100000,1\n2,1,8,100,100500,-1\n3,4,7,40,100000,1\n", "day.csv")
    (day,) = bench("--rulebook", "byx", "--lobster", path, "--every", 20).runs[0].workloads
    # The two midpoint orders trade with each other, and then comes the file's execution.
    assert (day.name, day.commands, day.steady.first_fill.count) == ("market-day: day.csv", 1 + 3 + 1 + 16, 2)
    assert "enters no order" in bench("--lobster", write("3,4,7,40,100000,1\n", "day.csv"), status=2).stderr


def test_nanoseconds_need_a_build_of_this_very_core_that_met_timing(bench, write, tmp_path):
    good = {"rulebook": "plain", "capacity": asdict(Capacity()), "core_digest": core_digest(PLAIN, Capacity())}
    good |= {"board": "ecpix5", "clock_mhz": 125, "fmax_mhz": 130.0, "luts": 1, "flip_flops": 2, "block_rams": 3}
    good |= {"timing_met": True}
    report = tmp_path / "build" / "ecpix5-plain" / "report.json"
    report.parent.mkdir(parents=True)
    for change, why in [
        ({"rulebook": "byx"}, "no build of plain was found"),
        ({"capacity": asdict(Capacity(orders=64))}, "have other capacities"),
        ({"core_digest": "0"}, "the gateware has changed"),
        ({"timing_met": False}, "did not meet timing"),
    ]:
        report.write_text(json.dumps(good | change))
        result = bench(write(SCENARIO))
        assert result.runs[0].clock is None and why in result.stdout and " ns" not in result.stdout
    report.write_text(json.dumps(good))
    result = bench(write(SCENARIO))
    assert result.runs[0].clock.mhz == 125
    assert f"{result.runs[0].workloads[0].idle['order -> fill'].worst * 8}.0" in result.stdout
    assert result.runs[0].workloads[0].steady.every == 12  # no less than 10 million a second
    assert bench(write(SCENARIO), "--offered", 2.5).runs[0].workloads[0].steady.every == 50
    assert "more than a command a cycle" in bench(write(SCENARIO), "--offered", 126, status=2).stderr


PORTS = """
    input aclk, input aresetn, input [199:0] s_axis_tdata, input s_axis_tvalid, output s_axis_tready,
    output [175:0] m_axis_tdata, output m_axis_tvalid, input m_axis_tready"""
WRAPPERS = f"""
// A register on the reports that takes one every other cycle. It has no `idle`.
module slowed({PORTS});
  wire [175:0] word; wire valid;
  reg [175:0] held; reg full;
  subpenny_core core(.*, .m_axis_tdata(word), .m_axis_tvalid(valid), .m_axis_tready(!full), .idle());
  always @(posedge aclk) begin
    if (!full) held <= word;
    full <= aresetn && (full ? !m_axis_tready : valid);
  end
  assign m_axis_tdata = held, m_axis_tvalid = full;
endmodule

// A fill of 300 shares says 301.
module faulty import subpenny_pkg::*; ({PORTS}, output idle);
  report_t word;
  subpenny_core core(.*, .m_axis_tdata(word));
  wire wrong = word.event_ == EVENT_FILL && word.body.order.quantity == 300;
  assign m_axis_tdata = word | 176'(wrong) << REPORT_ORDER_QUANTITY_LSB;
endmodule

module narrow({PORTS.replace("199", "63")}); endmodule
module needy({PORTS}, input enable); endmodule
"""


@pytest.fixture(scope="module")
def dut(tmp_path_factory):
    folder = tmp_path_factory.mktemp("their design")
    for name, text in (exported(PLAIN, Capacity(), "subpenny_core") | {"wrappers.sv": WRAPPERS}).items():
        (folder / name).write_text(text)
    return "--dut", *(folder / name for name in ("subpenny_pkg.sv", "subpenny_core.v", "wrappers.sv"))


def test_our_exported_core_measures_as_ours_and_a_slowed_one_does_not(bench, dut):
    ours, same, slowed = (
        bench(*QUIET, *more).runs[0]
        for more in ([], [*dut, "--top", "subpenny_core", "--clock", 200], [*dut, "--top", "slowed"])
    )
    assert (same.design, same.clock.mhz, same.clock.routed, slowed.clock) == ("subpenny_core", 200, False, None)
    assert same.workloads[0].loaded == ours.workloads[0].loaded
    assert same.workloads[0].cycles == ours.workloads[0].cycles <= slowed.workloads[0].cycles
    for path, latency in ours.workloads[0].idle.items():
        assert slowed.workloads[0].idle[path].least > latency.least == same.workloads[0].idle[path].least


def test_a_design_needs_no_rulebook_option(bench, dut):
    (run,) = bench(*QUIET[2:], *dut, "--top", "subpenny_core", "--clock", 200).runs
    assert run.rulebook == "plain"


def test_an_exported_core_says_its_rulebook_and_capacity(write):
    capacity = Capacity(orders=32, levels=16, symbols=2, pegged=4)
    text = exported(RULEBOOKS["arca-2013"], capacity, "core")["core.v"]
    assert exported_as(write(text)) == ("arca-2013", capacity)
    assert exported_as(write(WRAPPERS)) is None


def test_a_compressed_result_can_be_written_again_and_read(invoke, write, tmp_path):
    out = tmp_path / "result.json.gz"
    assert [invoke("bench", write(SCENARIO), "--out", out).exit_code for _ in range(2)] == [0, 0]
    assert results.load(out)[0].rulebook == "plain"


def test_a_faulty_design_gets_no_result(bench, dut, tmp_path):
    message = bench(*QUIET, *dut, "--top", "faulty", status=1).stderr
    assert "quiet: gateware and model differ" in message and " 301 " in message
    assert not (tmp_path / "bench.json").exists()


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ("narrow", "needs an input s_axis_tdata of width 200; it has an input of width 64"),
        ("needy", "inputs that the bench cannot drive: enable"),
        ("absent", "'absent' was not found"),
        ("a b", "not the name of a Verilog module"),
    ],
)
def test_a_design_that_cannot_be_driven(bench, dut, top, message):
    assert message in bench(*QUIET, *dut, "--top", top, status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--clock", 150], "--clock goes with --dut"),
        (["--top", "x"], "--dut and --top go together"),
        (["--dut", "x.v", "--top", "x", "--rulebook", "plain"], "x.v: there is no such file"),
        (["--rulebook", "plain", "--workload", "timers"], "does not suit plain"),
        (["file.scn", "--offered", 10], "--offered needs a clock, but this gateware has no recorded clock"),
        (["--offered", 10, "--every", 15], "give only one"),
        (["file.scn", "--arrivals", 1], "--arrivals needs --every"),
        (["--workload", "market-day"], "needs --lobster FILE"),
        (["--workload", "deep", "--lobster", "file.scn"], "--lobster goes with"),
        (["--lobster", "file.scn"], "file.scn"),
        (["--lobster", "absent.csv"], "absent.csv"),
        (["--offered", "nan"], "is no load"),
        (["--offered", 10_000_000], "in millions"),
        (["--orders", 4], "need room for 32 orders"),
        (["--out", "no/folder.json"], "there is no folder"),
        (["--out", "file.scn"], "is not a result of `subpenny bench`, so it is kept"),
        (["--build", "file.scn"], "is not a report of `subpenny build`"),
    ],
)
def test_bad_usage(bench, write, arguments, message):
    write(SCENARIO)
    assert message in bench(*arguments, status=2).stderr


@pytest.fixture
def matcher():
    pytest.importorskip("orderly_chaos", reason="the extra `software` is not installed")
    return NativeMatcher()


def test_software_is_timed_on_the_same_commands(bench, matcher):
    result = bench(*QUIET, "--software")
    (workload,) = result.runs[0].workloads
    assert workload.software.problem is None and workload.software.commands_per_second > 0
    assert workload.software.first_fill_ns.count == workload.idle["order -> fill"].count
    assert "Neither figure includes a network" in result.stdout


def test_software_that_differs_or_crashes_gets_no_figures(matcher):
    def problem(commands, fills):
        return matcher.measure(Workload("w", len(commands), lambda: commands, Settings()), fills).problem

    trade = [Order(Side.BUY, 1, 100, 500), Order(Side.SELL, 2, 60, 400)]
    assert problem(trade, [Fill(2, 1, 60, 500)]) is None
    assert "its fill 1 is" in problem(trade, [Fill(2, 1, 60, 400)])
    assert "nothing like `halt`" in problem([Halt()], [])
    matcher._library = __file__
    assert "crashed" in problem(trade, [])
