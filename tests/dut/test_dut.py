"""`run --dut` and `bench --dut`, on a small matcher with one slip at a time."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from subpenny.benchmark import results
from subpenny.sim.sources import data_folder, in_order

SOURCE = Path(__file__).with_name("slips.sv")
SLIPS = re.findall(r"\w+", re.search(r"enum logic \[7:0\] \{(.*?)\}", SOURCE.read_text(), re.S)[1])
DUT = ("--dut", "rtl/slips.sv", "rtl/tiny_matcher.sv", "rtl/wrapper.sv", "--top", "top")
BOTH = ("--reports", "fill,cancelled")
SMALL = ("--orders", 32, "--commands", 60)


@pytest.fixture
def slipped(invoke, root, tmp_path, monkeypatch):
    """Runs a command on the design with this slip. Its hex file is beside the sources, not in this folder."""
    shutil.copytree(root / "examples" / "matcher", tmp_path / "rtl")
    shutil.copy(SOURCE, tmp_path / "rtl")
    monkeypatch.chdir(tmp_path)

    def slipped(slip, *arguments, status=0):
        if slip != "NO_FILE":
            Path("rtl/slip.hex").write_text(f"{SLIPS.index(slip):02x}\n")
        result = invoke(*arguments, *DUT)
        assert result.exit_code == status, result.stderr
        return result

    return slipped


def saved():
    [run] = results.load(Path("bench.json"))
    return run, [each.name for each in run.workloads], {each.name: each.reason for each in run.skipped}


def test_a_design_that_only_matches_gets_what_it_can_run(slipped):
    result = slipped("NO_REASON", "bench", "--reports", "FILL", *SMALL)  # its `cancelled` cannot even be decoded
    run, measured, skipped = saved()
    assert (run.reports, measured, run.failed) == (["fill"], ["cancel-heavy", "sweeps"], [])
    assert run.headline[0].name == "marketable order -> first fill" and run.headline[0].cycles == 1
    assert list(run.workloads[1].idle) == ["order -> fill"]
    assert skipped == {
        "cancel -> cancelled": "it times `cancelled`, which is not among --reports",
        "quiet": "the design lacks `reduce` (ignored) and `replace` (ignored)",
    }
    assert "Only `fill` reports were checked" in result.stdout and "Not run: quiet" in result.stdout


@pytest.mark.parametrize(("slip", "sign"), [("REFUSES", "rejected"), ("HANGS", "it hangs")])
def test_other_ways_to_lack_a_command(slipped, write, slip, sign):
    files = write("rulebook plain\nbuy 1 9 1\nhalt\n", "halt.scn"), write("rulebook plain\nbuy 1 9 1\ncancel 1\n")
    symbols = write("rulebook plain\nbuy 1 9 1\nsymbol XYZ\nsell 2 9 1\n", "symbols.scn")
    slipped(slip, "bench", *files, symbols, *BOTH, "--orders", 32)
    lacks = {
        "halt.scn": f"the design lacks `halt` ({sign})",
        "symbols.scn": "the design lacks a second symbol (ignored)",
    }
    assert saved()[1:] == (["file.scn"], lacks)


def test_a_command_done_wrongly_is_not_taken_for_one_that_is_lacking(slipped, write):
    path = write("rulebook plain\nbuy 1 100 1\nreduce 1 40\nsell 2 100 1\n")
    message = slipped("BAD_REDUCE", "bench", path, "--reports", "fill", status=1).stderr
    assert "fill 2 1 60" in message and "nothing was saved" in message and not Path("bench.json").exists()
    assert "Likely: the design gets `reduce` wrong" in message


def test_a_wrong_fill_fails_its_workload_and_can_be_replayed(slipped, invoke):
    message = slipped("SIZE", "bench", *BOTH, *SMALL, status=1).stderr
    run, measured, _ = saved()
    assert measured == ["cancel-heavy"] and "sweeps" in [each.name for each in run.failed]
    assert " 301 " in run.failed[0].reason
    again = invoke(*shlex.split(message.partition("again: subpenny ")[2]))
    assert again.exit_code == 1 and re.search(r"gateware: .*", message)[0] in again.stderr


def test_a_file_of_the_users_is_not_replaced_by_the_replay(slipped, write):
    mine = write("rulebook plain\n", "bench-failure.scn")
    assert "again" not in slipped("SIZE", "bench", *BOTH, *SMALL, "--workload", "sweeps", status=1).stderr
    assert mine.read_text() == "rulebook plain\n"


@pytest.mark.parametrize(
    ("slip", "options", "hint"),
    [
        ("NONE", ["--orders", 32], "sends no `accepted`. To compare only what it sends, give --reports fill,cancelled"),
        ("NONE", BOTH, "book is smaller than it is taken to be"),
        ("NONE", ["--reports", "fill"], "capacity was not given. By here 1,004 orders"),
        ("NARROW", [*BOTH, "--orders", 32], "drops the high bits of `id`"),
        ("NO_RESET", [*BOTH, "--orders", 32], "the reset leaves something behind"),
        ("OVERLAP", [*BOTH, "--orders", 32], "commands that overlap"),
    ],
)
def test_bench_says_what_is_likely(slipped, slip, options, hint):
    """With `--reports fill`, this workload shows nothing but by the book that it leaves."""
    message = slipped(slip, "bench", "--workload", "cancel-heavy", "--commands", 60, *options, status=1).stderr
    assert hint in message.partition("Likely: ")[2]


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ("NO_FILE", "Likely: `$readmem` found no slip.hex"),
        ("NO_TAG", "Likely: a report does not carry its command's tag"),
        ("SWAPPED", "Likely: taker and maker are swapped"),
        ("PRICE", "Likely: the design prices a fill otherwise"),
        ("REFUSES_SETTINGS", "It must take `settings` in silence"),
        ("DEAF", "Likely: `s_axis_tready` or `idle` stays low"),
        ("FATAL", "no good"),
    ],
)
def test_run_says_what_is_likely(slipped, slip, words):
    options = "--reports", "fill,cancelled,rejected", "--orders", 32
    assert words in slipped(slip, "run", "rtl/trade.scn", *options, status=1).stderr


def test_run_names_a_command_that_was_ignored_earlier(slipped, write):
    path = write("rulebook plain\nbuy 1 100 1\nreduce 1 40\nsell 2 100 1\n")
    message = slipped("NONE", "run", path, "--reports", "fill", status=1).stderr
    assert "file.scn:4: " in message and "Likely: the design lacks `reduce`" in message


def test_only_the_kinds_that_are_compared_are_expected(slipped, write):
    text = "rulebook plain\nbuy 1 100 1\nsell 2 60 1\nexpect accepted 1\nexpect accepted 2\nexpect fill 2 1 60 1\n"
    options = "--reports", "fill", "--format", "lines"
    assert slipped("REFUSES_SETTINGS", "run", write(text), *options).stdout == "fill 2 1 60 1.00\n"
    assert (
        "expected `fill 2 1 70"
        in slipped("NONE", "run", write(text.replace("1 60", "1 70")), *options, status=1).stderr
    )


def test_what_the_design_prints_is_shown_with_its_time(slipped):
    result = slipped("TALKS", "run", "rtl/trade.scn", *BOTH, "--format", "lines")
    took = [tuple(map(int, each)) for each in re.findall(r"took id (\d+) at (\d+) ns", result.stderr)]
    assert [id for id, _ in took] == [1, 2, 3, 4, 1] and took[1][1] - took[0][1] == 20 and "took" not in result.stdout
    printed = slipped("TALKS", "bench", *BOTH, "--orders", 32, "--commands", 200, "--workload", "sweeps").stderr
    assert printed.count("took id") == 1000 and "has printed 1,000 lines" in printed


def test_both_commands_write_waves_even_when_they_fail(slipped):
    for command in (["run", "rtl/trade.scn"], ["bench", "--workload", "sweeps", *SMALL]):
        slipped("PRICE", *command, *BOTH, "--waves", "out.vcd", status=1)
        waves = Path("out.vcd").read_text()
        code = re.search(r"\$var wire +1 (\S+) out_valid \$end", waves)[1]
        assert "$scope module matcher" in waves and f"\n1{code}\n" in waves and waves.endswith("\n")
        Path("out.vcd").unlink()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "rtl/trade.scn", "--reports", "fils"], "did you mean 'fill'"),
        (["run", "rtl/trade.scn", "--engine", "model"], "--dut runs on --engine fast"),
        (["run", "rtl/trade.scn", "--waves", "rtl/wrapper.sv"], "would overwrite"),
        (["run", "rtl/wrapper.sv"], "no scenario file"),
        (["bench", "--waves", "bench.json"], "would overwrite"),
        (["bench", "--dut", "rtl"], "it is a folder"),
    ],
)
def test_bad_usage(slipped, arguments, message):
    assert message in slipped("NONE", *arguments, status=2).stderr


def test_a_package_comes_before_its_users(write):
    texts = {
        "defines.svh": "`define N 1 // zeta::x",
        "alpha.sv": "module alpha; import beta::*; endmodule",
        "beta.sv": "package beta; localparam X = zeta::Y + subpenny_pkg::MAX_IN_FLIGHT; endpackage",
        "zeta.sv": "package zeta; localparam Y = 1; endpackage",
    }
    files = in_order([write(text, name) for name, text in texts.items()])
    assert [file.stem for file in files] == ["defines", "zeta", "subpenny_pkg", "beta", "alpha"]


def test_data_files_are_found_from_here_or_beside_any_source(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("a", "b", "data"):
        Path(folder).mkdir()
    names = {"a": "one.hex", "b": "two.hex", ".": "data/three.hex"}
    sources = [write(f'initial $readmemh("{name}", m);', f"{folder}/source.v") for folder, name in names.items()]
    for folder, name in names.items():
        write(folder, f"{folder}/{name}")
    assert [data_folder([source]) for source in sources] == [tmp_path / folder for folder in names]
    assert [(data_folder(sources) / name).read_text() for name in names.values()] == list(names)


def test_a_small_design_that_fills_the_newest_first_fails_the_probes_and_the_sweeps(slipped):
    """Only `--orders` is given, so there is room for a level an order. The book must still have queues."""
    source = Path("rtl/tiny_matcher.sv")
    source.write_text(
        source.read_text().replace("better(book[i].price, other.price)", "!better(other.price, book[i].price)")
    )
    assert "ranks orders otherwise" in slipped("NONE", "bench", "--reports", "fill", *SMALL, status=1).stderr
    assert {"each further fill of a sweep", "sweeps"} <= {each.name for each in saved()[0].failed}
