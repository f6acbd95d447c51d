"""Files given to the wrong command, outputs that would destroy a file, and books that are too small."""

import gzip
import json
import time
import tracemalloc

import pytest

from subpenny.benchmark import results
from subpenny.cli import progress

LOG = "side,id,qty,price\nbuy,1,100,10.02\n"
MESSAGES = "34200.1,1,11,100,100000,1\n34200.3,4,11,100,100000,1\n"
DEPTH = "100500,200,100000,100,100600,5,99900,7\n" * 2
SCENARIO = "# Monday\nrulebook plain\nbuy 1 100 10.02\n"
RUN = {"design": "d", "rulebook": "plain", "capacity": {}, "release": "0", "seed": 1, "clock": None}
RESULT = json.dumps({"format": "subpenny-bench", "version": 1, "runs": [RUN]})


@pytest.mark.parametrize(
    ("content", "right", "advice"),
    [
        (LOG, "import csv", "`subpenny import csv`"),
        (LOG.replace(",", "\t"), "import csv", "`subpenny import csv`"),
        ("time,order_id,side,type,price,qty\n34200,1,BUY,LIMIT,10.00,100\n", "import csv", "`subpenny import csv`"),
        (MESSAGES, "import lobster", "`subpenny import lobster`"),
        ("time,type,order_id,size,price,direction\n" + MESSAGES, "import lobster", "`subpenny import lobster`"),
        (DEPTH, None, "orderbook file, which holds no orders; give `subpenny import lobster` the message file"),
        ("100500,200,100000,100\n", None, "orderbook file"),
        ("ask_1,ask_size_1,bid_1,bid_size_1,a,b,c,d\n" + DEPTH, None, "orderbook file"),
        (SCENARIO, "run", "`subpenny run`"),
        (RESULT, "report", "`subpenny report`"),
    ],
    ids=range(10),
)
@pytest.mark.parametrize("command", ["run", "import csv", "import lobster", "import flash1", "report"])
def test_the_wrong_command_names_the_right_one(invoke, write, tmp_path, command, content, right, advice):
    options = ["--engine", "model"] if command == "run" else ["--out", tmp_path / "out"]
    result = invoke(*command.split(), write(content, "in"), *options)
    assert result.exit_code == (0 if command == right else 2)
    assert command == right or advice in result.stderr


def test_a_workbook_is_not_run(invoke, write, workbook):
    assert "`subpenny import csv`" in invoke("run", write(workbook(Orders=[["side"]]))).stderr


def test_a_slip_in_a_scenario_is_still_named(invoke, write):
    assert "quantity '1,5,'" in invoke("run", write("buy 1 1,5, 10,02\n"), "--rulebook", "plain").stderr


@pytest.mark.parametrize(
    ("name", "content", "replaced"),
    [
        ("b.csv", MESSAGES, False),
        ("b.scn", LOG, False),
        ("b.json", RESULT, False),
        ("b.txt", "my notes", False),
        ("b.scn", b"\0\1\2" * 9, False),
        ("b.csv.gz", gzip.compress(LOG.encode()), False),
        ("b.csv", "", True),
        ("b.txt", SCENARIO, True),
        ("b.txt", SCENARIO.encode("utf-16"), True),
        ("b.gz", gzip.compress(SCENARIO.encode()), True),
        ("b.scn", "a draft", True),
    ],
    ids=range(11),
)
def test_an_import_replaces_only_a_scenario(invoke, write, name, content, replaced):
    before = (out := write(content, name)).read_bytes()
    result = invoke("import", "lobster", "-", "--out", out, input=MESSAGES)
    assert (result.exit_code, out.read_bytes() != before) == (0 if replaced else 2, replaced)


@pytest.mark.parametrize("name", ["out", "out.csv", "out.gz", "out.xz", "out.bz2"])
def test_an_import_replaces_its_own_output(invoke, tmp_path, name):
    for _ in range(2):
        assert invoke("import", "csv", "-", "--out", tmp_path / name, input=LOG).exit_code == 0
    assert "accepted 1" in invoke("run", tmp_path / name, "--engine", "model").stdout


def test_a_report_replaces_only_a_page_and_a_chart(invoke, write, tmp_path):
    first, second, page = write(RESULT, "a.json"), write(RESULT, "b.json"), tmp_path / "page"
    assert "is a result of `subpenny bench`, so it is kept" in invoke("report", first, "--out", second).stderr
    assert "so it is kept" in invoke("report", first, "--out", page, "--plot", second).stderr
    assert "both name" in invoke("report", first, "--out", page, "--plot", tmp_path / "x/../page").stderr
    assert second.read_text() == RESULT and not page.exists()
    assert [invoke("report", first, "--out", page).exit_code for _ in range(2)] == [0, 0]
    assert "is a web page" in invoke("report", first, "--out", tmp_path / "other", "--plot", page).stderr


def test_waveforms_and_verilog_replace_only_their_like(invoke, write, tmp_path):
    assert "so it is kept" in invoke("run", write(SCENARIO), "--waves", write(LOG, "log.csv")).stderr
    write("module top; endmodule", "top.v")
    assert "so it is kept" in invoke("verilog", "--rulebook", "plain", "--name", "top", "--out", tmp_path).stderr


@pytest.mark.parametrize("opening", [b"", b'{"format": "subpenny-bench", "runs": "'])
def test_a_huge_result_is_refused_in_little_memory(invoke, write, tmp_path, opening):
    path = write(gzip.compress(opening + b"x") + gzip.compress(b"x" * (1 << 20)) * 1000)
    tracemalloc.start()
    result = invoke("report", path, "--out", tmp_path / "page.html")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.exit_code == 2 and peak < 2 * results.MAX_SIZE


def test_a_long_export_says_that_it_is_at_work(invoke, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_WORD", 0)
    monkeypatch.setattr("subpenny.export.files.exported", lambda *_: time.sleep(0.5) or {})
    said = invoke("verilog", "--rulebook", "plain", "--orders", 1 << 20, "--levels", 1 << 20, "--out", tmp_path).stderr
    assert "times the default's size" in said and "s so far" in said


@pytest.mark.parametrize("command", [["stats"], ["compare"], ["compare", "--format", "csv"]])
def test_an_analysis_that_met_a_capacity_says_so(invoke, cases, command):
    path = cases / "too-many-pegs.scn"
    result = invoke(*command, path)
    assert result.exit_code == 0 and "18 orders (1,800 shares)" in result.stderr
    assert result.stderr.endswith("give --pegged 64\n") and not invoke(*command, path, "--pegged", 64).stderr


def test_the_json_of_stats_says_so_too(invoke, cases):
    short, whole = (
        json.loads(invoke("stats", cases / "too-many-pegs.scn", "--format", "json", "--pegged", pegged).stdout)
        for pegged in (32, 64)
    )
    assert [tables["retail"][0]["shares_improved"] for tables in (short, whole)] == [3200, 5000]
    assert (short["full"][0]["orders"], short["full"][0]["wants"]) == (18, {"pegged": 64}) and "full" not in whole


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (["--orders", 2], "give --orders 8\n"),
        (["--levels", 2], "give --levels 8\n"),
        (["--orders", 2, "--levels", 3], "give --orders 8 --levels 8\n"),
    ],
)
def test_each_size_that_is_too_small_is_named(invoke, options, advice):
    messages = "".join(f"34200,1,{id},100,{100000 + 100 * id},1\n" for id in range(5))
    assert invoke("check", "lobster", "-", "--engine", "model", *options, input=messages).stderr.endswith(advice)
    scenario = invoke("import", "lobster", "-", "--out", "-", input=messages).stdout
    for command in (["stats"], ["check", "flash1"]):
        assert (
            advice in invoke(*command, "-", "--engine", "model", *options, input=scenario.replace("wait", "#")).stderr
        )


def test_an_import_says_what_capacity_it_needs(told):
    assert "run it with --symbols 32." in told("csv", "action,symbol\n" + "".join(f"halt,S{n}\n" for n in range(17)))
    assert "run it with --levels 4096." in told(
        "csv", "side,qty,price\n" + "".join(f"b,1,{n + 1}\n" for n in range(2049))
    )
