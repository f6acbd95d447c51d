"""`compare` and `stats` credit no rulebook with what it did not do, and hide nothing that they leave out."""

import csv
import json

import pytest

from subpenny.analyses.nearest import nearest
from subpenny.analyses.trading_days import closes
from subpenny.flow import random_flow
from subpenny.lines import format_terms
from subpenny.rulebooks import RULEBOOKS
from subpenny.scenario import parse_scenario, scenario_lines

ENHANCED = "rulebook byx; rmo 1 on; quote 10.00 10.05; buy 1 1000 10.01 rpi step=0.02; sell 2 1000 10 retail=1 member=1"
OPTIONS = """rulebook bx-options; timer 200ms; quote 1.00 1.10; buy 1 30 1.20 seek; wait 100ms; sell 2 10 1.10 ioc
    wait 200ms; return 1 20 0; sell 3 15 1.10 ioc; wait 1s"""


@pytest.fixture
def said(invoke):
    def said(command, text, *options):
        result = invoke(command, "-", *options, input=text.replace(";", "\n"))
        assert result.exit_code == 0, result.stderr
        return result

    return said


@pytest.fixture
def rows(said):
    """Some columns of a table of `stats`."""

    def rows(table, names, text, *options):
        found = json.loads(said("stats", text, "--format", "json", *options).stdout)[table]
        return [tuple(row[name] for name in names.split()) for row in found]

    return rows


def totals(output, label):
    return [line.removeprefix(label).split() for line in output.splitlines() if line.startswith(label)]


def test_an_enhanced_order_that_never_steps_is_no_gain(said):
    output = said("compare", ENHANCED, "--rulebook", "byx-2024,byx").stdout
    assert totals(output, "improvement, $") == [["10.00", "10.00"], ["0.00", "10.00"]]
    assert "byx-2024: 1 order changed from `rpi step=` to `rpi`" in output
    alone = said("compare", ENHANCED, "--rulebook", "byx-2024,byx", "--nearest-form").stdout
    assert totals(alone, "improvement, $") == [["10.00", "10.00"]] and "rejected" not in alone


def test_the_machine_formats_change_only_with_the_option(said, rows):
    def reports(*options):
        lines = said("compare", ENHANCED, "--rulebook", "byx-2024", "--format", "jsonl", *options).stdout.splitlines()
        return [json.loads(line)["report"] for line in lines]

    assert (reports(), reports("--nearest-form")) == (["rejected"], ["fill"])
    older = ENHANCED, "--rulebook", "byx-2024"
    assert rows("retail", "improvement", *older) == [("0.00",)] and "--nearest-form" in said("stats", *older).stderr
    assert rows("retail", "improvement", *older, "--nearest-form") == [("10.00",)]
    assert rows("changed", "from to orders", *older, "--nearest-form") == [("rpi step=", "rpi", 1)]


@pytest.mark.parametrize(
    ("rulebook", "sent", "run"),
    [
        ("byx-2024", "10 rpi offset=0.002 step=0.01", "rpi offset=0.002"),
        ("byx-2024", "10 rpi offset=0 step=0.01", "rpi offset=0.001"),
        ("byx-2024", "0.5 rpi offset=0.0012", "rpi offset=0.002"),
        ("byx-2024", "10 rpi offset=0.0012", "rpi offset=0.0012"),  # `byx` rejects it too
        ("byx-2024", "10 retail=2 route mid", "retail=2 route"),
        ("amex", "10 retail=2 route mid_inside", "retail=3"),
        ("bx", "10 retail=3 member=1", "retail=2 route member=1"),
        ("bx", "10 passive ioc", "hidden ioc"),
        ("bx", "10 hidden mid_inside", "hidden mid"),
        ("bx", "10 rpi mid", "rpi"),
        ("arca", "10 rpi offset=0.01 step=0.01", "rpi mid"),
        ("byx", "10 hidden offset=0.01", "hidden mid"),
        ("byx", "10 seek", ""),
        ("bx", "10 hidden step=0.01", "hidden step=0.01"),  # no rulebook has it
        ("plain", "10 rpi step=0.01", "rpi step=0.01"),
    ],
)
def test_the_nearest_form(rulebook, sent, run):
    [order] = parse_scenario(f"buy 1 1 {sent}", rulebook).commands()
    assert " ".join(format_terms(nearest(order, RULEBOOKS[rulebook]))) == run


def test_rejected_retail_orders_were_still_sent(said, rows):
    text = "rulebook bx; quote 10.00 10.05; sell 1 300 10 retail=1 member=1"
    assert rows("retail", "orders orders_rejected shares_sent shares_rejected", text) == [(1, 1, 300, 300)]
    assert rows("rejected", "command reason count shares", text) == [("retail=1 order", "not_rmo", 1, 300)]
    assert "Nothing to report" not in said("stats", text).stdout
    assert "1 command was rejected" in said("stats", text, "--format", "csv").stderr
    output = said("compare", text, "--rulebook", "bx").stdout
    assert totals(output, "shares sent") == totals(output, "  rejected") == [["300"]]


def test_fills_with_no_quote_are_counted_apart(rows):
    text = """rulebook bx; rmo 0 on; buy 1 100 10.02 hidden; sell 2 100 10 retail=2
        quote 10.00 10.05; buy 3 50 10.02 hidden; sell 4 50 10 retail=2"""
    names = "shares_filled shares_unmeasured shares_improved_percent improvement_per_share"
    assert rows("retail", names, text) == rows("makers", names, text) == [(150, 100, 100, "0.020000")]
    assert rows("retail", "orders orders_improved_percent", text) == [(2, 100)]


def test_an_order_that_loses_more_than_it_gains_is_not_improved(said, rows):
    text = """rulebook bx; rmo 0 on; buy 1 100 10; sell 9 100 11; buy 2 100 10.001 rpi; buy 3 800 9.90
        sell 4 1000 market retail=2"""
    names = "orders_improved improvement disimprovement net_improvement net_per_share shares_disimproved"
    assert rows("retail", names, text) == [(0, "0.10", "80.00", "-79.90", "-0.079900", 800)]
    assert totals(said("compare", text, "--rulebook", "bx").stdout, "  net, $") == [["-79.90"]]


def test_contracts_filled_here_are_a_share_of_all_that_were_exposed(rows):
    text = """rulebook bx-options; quote 1.00 1.10; buy 1 100 1.20 dnr; buy 2 90 1.20 seek; sell 3 10 1.10
        reduce 1 20; cancel 2"""
    names = "alerts exposed filled_during_exposure filled_here_percent cancelled open_at_end"
    assert rows("options", names, text) == [(3, 190, 10, 5.26, 110, 70)]


def flow(rulebook, seed):
    made = random_flow(rulebook, seed, 1200)
    return "".join(scenario_lines(made.rulebook, made.commands(), made.settings))


@pytest.mark.parametrize("rulebook", ["bx", "amex", "byx"])
def test_every_retail_share_is_accounted_for(rows, rulebook):
    found = rows(
        "retail", "shares_sent shares_rejected shares_routed shares_cancelled shares_filled", flow(rulebook, 1)
    )
    assert found and all(sent == sum(parts) for sent, *parts in found)


@pytest.mark.parametrize("seed", range(3))
def test_every_exposed_contract_is_accounted_for(rows, seed):
    names = "exposed filled_away not_returned filled_during_exposure filled_here_later cancelled open_at_end"
    found = rows("options", names, flow("bx-options", seed), "--timer", "1us,1ms,1s")
    # A booked SRCH order is routed with no alert, so more may have gone away than were exposed.
    assert found and all(sum(here) <= exposed <= sum(here) + away + out for exposed, away, out, *here in found)


def test_a_file_named_twice_is_counted_once(invoke, write, tmp_path):
    path, copy = (write(ENHANCED.replace(";", "\n"), name) for name in ("a.scn", "b.scn"))
    (link := tmp_path / "link.scn").symlink_to(path)
    twice = invoke("stats", path, link, path)
    assert twice.stdout == invoke("stats", path).stdout and twice.stderr.count("is counted once") == 2
    assert "has the same text as" in invoke("stats", path, copy).stderr


def test_the_first_releases_columns_keep_their_places_in_csv(said):
    assert next(csv.reader(said("stats", OPTIONS, "--format", "csv").stdout.splitlines()))[:9] == [
        *("table", "symbol", "alerts", "filled_during_exposure", "routed", "filled_here_percent"),
        *("filled_away", "returned_unfilled", "exposed"),
    ]


def test_each_timer_has_a_column(said, rows):
    result = said("compare", OPTIONS, "--timer", "1ms,200ms", "--timer", "1s")
    assert totals(result.stdout, "options") == ["bx-options 1ms bx-options 200ms bx-options 1s".split()]
    assert totals(result.stdout, "alerts") == [["1", "1", "1"]]
    assert totals(result.stdout, "filled here while exposed") == [["0", "10", "25"]]
    assert totals(result.stdout, "contracts routed") == [["30", "20", "5"]]
    assert rows("options", "timer seconds_waited seconds_a_contract", OPTIONS, "--timer", "1ms,200ms,1s") == [
        ("1ms", "0.001000", "0.001000"),
        ("200ms", "0.200000", "0.166667"),  # 10 contracts wait 0.1 s, and 20 wait 0.2 s
        ("1s", "1.000000", "0.350000"),  # 10 wait 0.1 s, 15 wait 0.3 s, and 5 wait 1 s
    ]
    records = said("compare", OPTIONS, "--timer", "1ms,1s", "--format", "csv").stdout.splitlines()
    assert {row["timer"] for row in csv.DictReader(records)} == {"1ms", "1s"}


def test_an_order_that_is_booked_no_longer_waits(rows):
    text = "rulebook bx-options; quote 1.00 1.10; buy 1 5 1.10 seek; wait 10ms; quote 1.00 1.20; wait 2s"
    assert rows("options", "seconds_waited open_at_end waiting_at_end", text) == [("0.010000", 5, 0)]


@pytest.mark.parametrize("command", [["run", "--engine", "model"], ["stats"], ["compare"]])
@pytest.mark.parametrize(("timer", "words"), [("1s", "so it is rejected"), ("1ms", "another number"), ("250ms", "")])
def test_a_return_that_no_longer_fits(said, command, timer, words):
    warned = said(command[0], OPTIONS, *command[1:], "--timer", timer).stderr
    assert words in warned and (":8: this `return` no longer fits" in warned) == bool(words)


def test_run_takes_a_timer(said, invoke):
    lines = said("run", OPTIONS, "--engine", "model", "--format", "lines", "--timer", "1ms,1s").stdout.splitlines()
    assert [line for line in lines if line.startswith(("#", "routed"))] == [
        *("# - (timer 1ms)", "routed 1 30 1.10", "# - (timer 1s)", "routed 1 5 1.10")
    ]
    assert "--timer changes nothing" in said("stats", ENHANCED, "--timer", "1ms,1s").stderr
    assert "outside 1us to 1s" in invoke("run", "-", "--timer", "1ms,2s").stderr


def test_an_options_file_is_not_compared_with_equity(said):
    assert said("compare", OPTIONS).stdout.splitlines()[0].split() == ["bx-options"]


def test_the_cases(invoke, root):
    def stats(name):
        path = root / "tests/importers/cases" / name
        return invoke("stats", path, "--program-start", "2012-05-01", "--format", "json")

    [month] = json.loads(stats("amex-month-divisor.scn").stdout)["rlp_monthly"]
    assert [month[name] for name in ("trading_days", "days_missing", "bid_percent", "status")] == [
        *(23, 22, 0.43, "undecided")
    ]
    assert "time-moves-start.scn:7: the first `time`" in stats("time-moves-start.scn").stderr
    assert not stats("amex-month-divisor.scn").stderr


@pytest.mark.parametrize(
    ("days", "seconds", "status"),
    [(23, 1170, "met"), (23, 1169, "failed"), (22, 1170, "undecided"), (2, 23_400, "met"), (22, 0, "failed")],
)
def test_a_verdict_is_given_only_if_the_missing_days_cannot_change_it(invoke, write, days, seconds, status):
    orders = "rlp 2 on\nquote 10 11\nbuy 1 1 10.1 rpi member=2\nsell 2 1 10.9 rpi member=2"
    text = f"time 09:30\n{orders}\nwait {seconds}s\nhalt\n"
    files = [write(f"rulebook amex\ndate {date}\n{text}time 16:00", str(date)) for date in list(closes(2012, 8))[:days]]
    result = invoke("stats", *files, "--program-start", "2012-01-03", "--format", "json")
    [month] = json.loads(result.stdout)["rlp_monthly"]
    assert (month["days_missing"], month["status"], result.stderr) == (23 - days, status, "")


def test_the_calendar(said, rows):
    assert [len(closes(2012, month)) for month in (4, 10, 11)] == [20, 21, 21]  # Good Friday; a hurricane; Thanksgiving
    text = """rulebook amex; date {}; time 09:30; rlp 2 on; quote 10 11; buy 1 1 10.1 rpi member=2
        time 11:15; cancel 1; time 16:00"""
    assert rows("rlp_daily", "covered_percent bid_percent", text.format("2012-11-23")) == [(100, 50)]  # closed at 13:00
    assert "2012-11-22 is not a trading day" in said("stats", text.format("2012-11-22")).stderr
    assert "has no `date`" in said("stats", text.replace("date {}", "")).stderr


def test_a_failure_that_rests_on_hours_not_covered_says_so(invoke, write):
    files = [
        write(f"rulebook amex\ndate {date}\nrlp 2 on\ntime 09:30\ntime 10:00", str(date)) for date in closes(2012, 8)
    ]
    result = invoke("stats", *files, "--program-start", "2012-01-03")
    assert " failed\n" in result.stdout and "time that its files do not cover" in result.stderr
