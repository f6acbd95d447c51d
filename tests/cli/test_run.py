"""`subpenny run`, `demo` and `doctor`, on the model."""

import csv
import gzip
import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from subpenny import engines
from subpenny.scenario import shipped

MODEL = ("run", "--engine", "model")
TRADE = "rulebook plain\nbuy 1 100 10.025\n\nsell 2 40 market\nquote 1 2\n"
LINES = """accepted 1
bbo ABC 10.025 100 - 0
accepted 2
fill 2 1 40 10.025
bbo ABC 10.025 60 - 0
rejected - unsupported
"""


def test_lines(invoke, write):
    one, two = write(TRADE, "one.scn"), write(gzip.compress(TRADE.encode()), "two.scn.gz")
    assert invoke(*MODEL, "--format", "lines", one).stdout == LINES
    result = invoke(*MODEL, "--format", "lines", one, "-", two, input=TRADE)
    assert (result.exit_code, result.stdout) == (0, f"# {one}\n{LINES}# -\n{LINES}# {two}\n{LINES}")


def test_jsonl(invoke):
    records = list(map(json.loads, invoke(*MODEL, "--format", "jsonl", "-", input=TRADE).stdout.splitlines()))
    assert {record.pop("file") for record in records} == {"-"}
    assert records[3:] == [
        {"report": "fill", "line": 4, "taker": 2, "maker": 1, "qty": 40, "price": "10.025"},
        {"report": "bbo", "line": 4, "symbol": "ABC", "bid": "10.025", "bid_size": 60, "ask": None, "ask_size": 0},
        {"report": "rejected", "line": 5, "id": None, "reason": "unsupported"},
    ]


def test_csv_holds_all_that_jsonl_does(invoke):
    records, rows = (invoke(*MODEL, "--explain", "--format", style, *shipped()).stdout for style in ("jsonl", "csv"))
    for record, row in zip(map(json.loads, records.splitlines()), csv.DictReader(rows.splitlines()), strict=True):
        assert {k: v for k, v in row.items() if v} == {k: str(v) for k, v in record.items() if v is not None}
        missed_its_minimum = "general-minimum" in record["file"] and record.get("qty") in (401, 500)
        by_rule_9 = record["report"] == "triggered" or record.get("reason") == "self_trade" or missed_its_minimum
        assert ("why" in record) == (record["report"] == "fill" or by_rule_9)


def test_a_name_is_no_formula_in_csv(invoke):
    result = invoke(*MODEL, "--format", "csv", "-", input="rulebook plain\nsymbol -a1\nbuy 1 1 1")
    assert list(csv.DictReader(result.stdout.splitlines()))[1]["symbol"] == "'-A1"


def test_the_table_shows_every_command(invoke):
    rows = invoke(*MODEL, "-", input="rulebook bx\nrmo 1 on\nsymbol x\nbuy 1 1 1").stdout.splitlines()
    assert [" ".join(row.split()) for row in rows[2:]] == ["2 rmo 1 on", "symbol X", "4 buy 1 1 1.00 accepted 1"]


@pytest.mark.parametrize(
    ("expects", "difference"),
    [
        ("fill 2 1 40 10.0250; rejected - unsupported", None),
        ("accepted 1; accepted 2; fill 2 1 40 10.025; rejected - unsupported", None),
        ("fill 2 1 40 10.02", "-:6: expected `fill 2 1 40 10.02`, but line 4 gave `fill 2 1 40 10.025`"),
        ("fill 2 1 40 10.025", "-:5: got `rejected - unsupported`, but no `expect` is left"),
        ("accepted 1; accepted 2", "-:4: got `fill 2 1 40 10.025`"),
        ("fill 2 1 40 10.025; rejected - unsupported; routed 1 1 1", "-:8: expected `routed 1 1 1.00`, but no more"),
    ],
)
def test_expectations(invoke, expects, difference):
    text = TRADE + "".join(f"expect {report}\n" for report in expects.split(";"))
    result = invoke(*MODEL, "--format", "lines", "-", input=text)
    assert (result.exit_code, result.stdout) == (1 if difference else 0, LINES)
    assert difference in result.stderr if difference else not result.stderr


@pytest.mark.parametrize("bad", ["buy 1 1 1,5\n", "".join(f"symbol s{n}\nhalt\n" for n in range(16))])
def test_nothing_runs_if_any_file_is_bad(invoke, write, bad):
    result = invoke(*MODEL, write(TRADE), "-", input=TRADE + bad)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith(f"subpenny: -:{5 + bad.count(chr(10))}: ")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--engine board", "needs --port"),
        ("--engine model --port x", "goes with --engine board"),
        ("--engine model --waves x.vcd", "needs simulated gateware"),
        ("--engine model -", "only once"),
        ("--gap 0 --every 5", "give only one"),
        ("--every -1", "--every"),
        ("--arrivals 0", "--arrivals needs --every"),
        ("--every 5 --arrivals x", "--arrivals"),
        ("--orders 0", "--orders"),
        ("--rulebook nyse", "--rulebook"),
    ],
)
def test_bad_usage(invoke, arguments, cause):
    result = invoke("run", "-", *arguments.split(), input=TRADE)
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr


def test_rulebook_and_capacity_options(invoke):
    options = ("--format", "lines", "--rulebook", "BX", "--orders", 1, "-")
    result = invoke(*MODEL, *options, input="rulebook plain\nbuy 1 1 1 hidden\nbuy 2 1 1")
    assert result.stdout == "accepted 1\naccepted 2\ncancelled 2 1 full\n"


def test_room_for_pegged_orders(invoke):
    text = "rulebook bx\nbuy 1 1 1 hidden mid\nbuy 2 1 1 hidden mid"
    assert invoke(*MODEL, "--format", "lines", "--pegged", 1, "-", input=text).stdout.endswith("cancelled 2 1 full\n")


@pytest.mark.parametrize("command", ["run", "stats", "compare"])
def test_a_file_of_many_symbols_is_told_the_option_that_it_needs(invoke, write, command):
    path = write("rulebook bx\n" + "".join(f"symbol s{n}\nhalt\n" for n in range(20)))
    assert "--symbols 20" in invoke(command, path, "--engine", "model").stderr
    assert invoke(command, path, "--engine", "model", "--symbols", 20).exit_code == 0


def test_the_table_says_when_latency_takes_in_a_queue(invoke):
    queued, idle = (invoke("run", "-", "--engine", "fast", *gap, input=TRADE).stdout for gap in ([], ["--gap", 0]))
    assert "back to back" in queued and "latency" in idle and "back to back" not in idle


@pytest.mark.parametrize("engine", ["fast", "cocotb"])
def test_every_says_when_each_command_was_due(invoke, engine):
    run = ("run", "-", "--engine", engine, "--every", 200, "--format")
    records = list(map(json.loads, invoke(*run, "jsonl", input=TRADE).stdout.splitlines()))
    first = records[0]["due"]
    assert [record["due"] - first for record in records] == [0, 0, 200, 200, 200, 400]
    assert all(record["cycle"] - record["latency"] == record["due"] for record in records)
    rows = csv.DictReader(invoke(*run, "csv", input=TRADE).stdout.splitlines())
    assert [int(row["due"]) for row in rows] == [record["due"] for record in records]
    assert "due" not in invoke("run", "-", "--engine", engine, "--format", "csv", input=TRADE).stdout


def test_no_summary_in_the_help_is_cut_short(invoke):
    assert "..." not in invoke("--help").stdout.partition("Commands:")[2]


def test_an_unknown_command_gets_the_nearest(invoke):
    result = invoke("comprae")
    assert result.exit_code == 2 and "did you mean 'compare'?" in result.stderr


def test_files_of_one_rulebook_share_an_engine(invoke, write, monkeypatch):
    opened = []

    def open_engine(name, rulebook, *others, **options):
        opened.append(rulebook)
        return engines.open_engine(name, rulebook, *others, **options)

    monkeypatch.setattr("subpenny.cli.running.open_engine", open_engine)
    plain, bx = write(TRADE), write("rulebook bx", "bx.scn")
    assert invoke(*MODEL, "--format", "lines", plain, bx, plain).stdout.count(LINES) == 2
    assert opened == ["plain", "bx"]


def test_book_and_explanations_stay_out_of_the_lines(invoke):
    result = invoke(*MODEL, "--format", "lines", "--book", "--explain", "-", input=TRADE)
    assert result.stdout == LINES
    assert "displayed order 1 ranks best; at its limit (rule 3.2)" in result.stderr and "book ABC" in result.stderr


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("byx-example-01", "stepped up over order 1 at 10.025 to the next cent"),
        ("byx-example-14", "stepped up over order 1 at 0.2003 to the next $0.0001"),
        ("byx-example-06", "stepped up to 10.03"),
        ("step-up-sells", "stepped down over order 1 at 10.03 to the midpoint"),
        ("byx-footnote-28", "a tick inside the protected bid"),
        ("byx-footnote-28", "hidden order 4 ranks best of those that improve the protected quote; at the midpoint"),
        ("byx-2024-example-15", "RPI order 3 ranks best, and need not improve the protected quote"),
        ("route-then-trade", "the route has satisfied the away quote; at its limit (rule 4.5)"),
        ("options-srch-crossed", "waiting to route, so it trades at the away price"),
        ("options-srch-crossed", "the away price is past the limit of order 3"),
        ("amex-allocation-2", "at the clearing price"),
        ("away-market", "held back to the protected ask"),
        ("away-market", "displayed order 1 is the maker"),
        ("locked-quote", "buy 100 at - order 2 hidden, mid, limit 10.05"),
        ("one-sided-quote", "protected 10.00 - (usable for buys alone)"),
        ("one-sided-quote", "stepped up over order 2 at 10.002 to the next cent"),
        ("options-market-seek", "buy 6 at 1.10 order 1 seek, market, held, 4 out"),
        ("options-seek", "buy 15 at 1.10 order 1 seek, limit 1.20, held, 10 out, timer ends in 200ms"),
    ],
)
def test_seeing_why(invoke, name, text):
    [path] = [path for path in shipped() if path.stem == name]
    assert text in " ".join(invoke(*MODEL, "--book", "--explain", path).stdout.split())


def test_the_model_needs_none_of_the_gateware(tmp_path):
    code = "import sys, subpenny.cli.run, subpenny.golden_model.engine; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert not {"amaranth", "cocotb", "rich", "serial"} & set(modules.stdout.split())


LONG = "rulebook plain\n" + "buy 1 1 1.00\ncancel 1\n" * 50_000


def test_a_closed_pipe_ends_it_quietly(spawn, write):
    process = spawn(*MODEL, write(LONG))
    process.stdout.readline()
    process.stdout.close()
    assert (process.wait(), process.stderr.read()) == (141, "")


def test_ctrl_c_ends_it_quietly(spawn, write):
    process = spawn(*MODEL, write(LONG), preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == ("", 130)


@pytest.mark.parametrize(
    ("ending", "before", "status"),
    [(signal.SIGTERM, signal.SIG_DFL, 143), (signal.SIGHUP, signal.SIG_DFL, 129), (signal.SIGHUP, signal.SIG_IGN, 0)],
)
def test_a_signal_ends_it_in_good_order_unless_it_is_ignored(spawn, write, ending, before, status):
    process = spawn(*MODEL, write(LONG), preexec_fn=lambda: signal.signal(ending, before))
    process.stdout.readline()
    process.send_signal(ending)
    assert (process.communicate()[1], process.returncode) == ("", status)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_disk_is_an_error(spawn, write):
    with open("/dev/full", "w") as full:
        process = spawn(*MODEL, write(TRADE), stdout=full)
        assert (process.communicate()[1], process.returncode) == ("subpenny: No space left on device\n", 2)


def test_progress_shows_on_a_terminal(monkeypatch):
    from subpenny.cli import progress

    master, slave = pty.openpty()
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    monkeypatch.setenv("TERM", "xterm")
    with open(slave, "w") as terminal, open(master, "rb", buffering=0) as screen, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        with progress.tracking(range(1000), 1000, "[red].scn") as items:
            assert list(items) == list(range(1000))
        print("the end", file=terminal, flush=True)
        shown = b""
        while b"the end" not in shown:
            shown += screen.read(4096)
        assert b"[red].scn" in shown


def test_a_missing_package_is_named(invoke, monkeypatch):
    monkeypatch.setitem(engines.ENGINES, "cocotb", engines.Entry("absent_package:Engine", checked=True))
    result = invoke("run", "-", input=TRADE)
    assert result.exit_code == 2 and "absent_package" in result.stderr


def test_demo(invoke):
    result = invoke("demo", "--engine", "model")
    assert result.exit_code == 0 and f"All {len(shipped())} examples pass" in result.stdout
    assert "The route timer at work" in result.stdout


def test_demo_on_a_board_needs_its_rulebook(invoke):
    result = invoke("demo", "--engine", "board", "--port", "none")
    assert (result.exit_code, result.stdout) == (2, "") and "--rulebook" in result.stderr


def test_demo_fails_with_its_examples(invoke, write, monkeypatch):
    monkeypatch.setattr("subpenny.cli.demo.shipped", lambda: [write(TRADE + "expect accepted 9")])
    result = invoke("demo", "--engine", "model")
    assert result.exit_code == 1 and "FAIL" in result.stdout and "1 of 1 examples failed" in result.stderr


def test_with_no_libpython_demo_falls_back_and_doctor_says_why(invoke, monkeypatch):
    monkeypatch.delenv("LIBPYTHON_LOC", raising=False)
    monkeypatch.setattr("find_libpython.find_libpython", lambda: None)
    [line] = [line for line in invoke("doctor").stdout.splitlines() if line.startswith("libpython")]
    assert "missing" in line and "cocotb engine" in line
    result = invoke("demo", "--rulebook", "plain")
    assert result.exit_code == 0 and "Falling back to --engine fast" in result.stdout


def test_with_no_compiler_demo_falls_back_and_doctor_says_why(invoke, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    [line] = [line for line in invoke("doctor").stdout.splitlines() if line.startswith("a C++ compiler")]
    assert "missing" in line and "g++" in line and "Verilator's simulators" in line
    result = invoke("demo", "--rulebook", "plain")
    assert result.exit_code == 0 and "Falling back to --engine amaranth" in result.stdout
