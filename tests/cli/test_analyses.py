"""`subpenny compare` and `subpenny stats`."""

import csv
import json

import pytest

from subpenny.analyses.trading_days import closes

RETAIL = """rulebook byx
rmo 1 on
rmo 2 on
quote 10.00 10.05 bid_size=10
buy 1 100 10.02 hidden
buy 2 100 10.01 rpi step=0.02
sell 3 250 10.00 retail=2 route member=1
sell 4 100 10.00 retail=1 member=3
sell 5 100 10.04
sell 6 100 10.05
buy 7 200 market retail=2 member=2
"""


@pytest.fixture
def stats(invoke):
    def stats(*arguments):
        result = invoke("stats", "--format", "json", *arguments)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return stats


def columns(rows, names):
    return [tuple(row[name] for name in names.split()) for row in rows]


def test_retail_statistics(stats, write):
    tables = stats(write(RETAIL))
    assert columns(tables["retail"], "member orders orders_improved shares_sent shares_filled shares_routed") == [
        (1, 1, 1, 250, 200, 10),
        (2, 1, 0, 200, 200, 0),
        (3, 1, 0, 100, 0, 0),
    ]
    assert columns(tables["retail"], "shares_improved_percent improvement improvement_per_share disimprovement") == [
        (100, "4.50", "0.022500", "0.00"),
        (0, "0.00", "0.000000", "1.00"),
        (None, "0.00", None, "0.00"),
    ]
    assert columns(tables["makers"], "maker shares_filled improvement") == [
        ("displayed", 200, "0.00"),
        ("hidden", 100, "2.00"),
        ("step-up", 100, "2.50"),
    ]


def test_files_add_up_in_every_format(invoke, write):
    paths = write(RETAIL), write(RETAIL, "other.scn")
    rows = list(csv.DictReader(invoke("stats", *paths, "--format", "csv", "--table", "retail").stdout.splitlines()))
    assert columns(rows, "table member improvement")[:2] == [("retail", "1", "9.00"), ("retail", "2", "0.00")]
    assert "byx ABC step-up 2 200 200 100.00 5.00 0.025000" in " ".join(invoke("stats", *paths).stdout.split())


def test_options_statistics(stats, write):
    text = """rulebook bx-options; quote - 1.10 ask_size=10; buy 1 30 1.20 seek; buy 2 9 1.00; sell 3 5 1.10
        symbol X; quote 2.00 -; sell 4 7 2.00 srch; wait 1s; return 1 6 4; symbol ABC; cancel 1; sell 5 9 1.00"""
    rows = stats(write(text.replace(";", "\n")))["options"]
    assert columns(rows, "symbol filled_during_exposure routed filled_here_percent filled_away") == [
        ("ABC", 5, 10, 16.66, 6),
        ("X", 0, 7, 0, 0),
    ]


def day(write, date, bid_seconds, offer_seconds=23_400, extra=""):
    """Member 2 improves the offer for longer than the bid. The trading day has 23,400 seconds, and 5% is 1,170."""
    text = f"""rulebook amex; date {date}; time 09:00; rlp 2 on; quote 10.00 10.05; buy 3 1 10.03 rpi; {extra}
        buy 1 1 10.001 rpi member=2; sell 2 1 10.04 rpi member=2; time 09:30
        wait {bid_seconds}s; replace 1 1 10.00; wait {offer_seconds - bid_seconds}s; halt; time 17:00"""
    return write(text.replace(";", "\n"), f"{date}.scn")


def test_daily_and_monthly_percentages(stats, write):
    idle = write("rulebook amex\ndate 2012-08-03", "idle.scn")
    tables = stats(day(write, "2012-08-01", 2340, 11_700), day(write, "2012-08-02", 1170), idle)
    assert columns(tables["rlp_daily"], "day bid_percent offer_percent") == [
        ("2012-08-01", 10, 50),
        ("2012-08-02", 5, 100),
    ]
    monthly = columns(tables["rlp_monthly"], "month trading_days days_missing bid_percent offer_percent")
    assert monthly == [("2012-08", 23, 20, 0.65, 6.52)]


def test_a_provider_pegged_to_a_lone_bid_improves_it(stats, write):
    text = "rulebook amex; rlp 2 on; quote 10.00 -; buy 1 1 10.05 rpi offset=0.001 member=2; wait 2340s"
    assert columns(stats(write(text.replace(";", "\n")))["rlp_daily"], "bid_percent offer_percent") == [(10, 0)]


@pytest.mark.parametrize(
    ("first", "options", "statuses"),
    [
        (3, [], "grace, grace, failed, met, failed, failed, open to action"),  # the year's first trading day
        (17, [], "grace, grace, grace, met, failed, failed, open to action"),
        (
            17,
            ["--program-start", "2011-01-03"],
            "undecided, failed, failed, met, failed, failed, open to action",
        ),
    ],
)
def test_grace_and_failed_months(stats, write, first, options, statuses):
    dates = [date for month in range(7, 0, -1) for date in closes(2012, month) if (month, date.day) >= (1, first)]
    days = [day(write, date, 1170 if date.month == 4 else 1000) for date in dates]
    assert ", ".join(row["status"] for row in stats(*days, *options)["rlp_monthly"]) == statuses


def test_a_later_provider_has_its_own_grace(stats, write):
    dates = [date for month in (8, 9, 10, 11) for date in closes(2012, month)]
    days = [day(write, date, 0, extra="rlp 5 on" * (date.month > 8)) for date in dates]
    statuses = [row["status"] for row in stats(*days)["rlp_monthly"] if row["member"] == 5]
    assert statuses == ["grace", "grace", "failed"]


def test_the_same_hours_are_not_counted_twice(invoke, write):
    path = day(write, "2012-08-01", 1170)
    result = invoke("stats", path, write(path.read_text(), "copy.scn"))
    assert result.exit_code == 2 and "covers the same time" in result.stderr


def test_compare(invoke, write):
    result = invoke("compare", write(RETAIL), "--rulebook", "byx,bx", "--rulebook", "amex", "--format", "csv")
    rows = [row for row in csv.DictReader(result.stdout.splitlines()) if row["line"] in "67"]
    assert columns(rows, "rulebook report price reason improvement") == [
        ("bx", "rejected", "", "unsupported", ""),
        ("amex", "rejected", "", "unsupported", ""),
        ("byx", "fill", "10.025", "", "0.025"),
        ("byx", "fill", "10.02", "", "0.02"),
        ("byx", "routed", "10.00", "", ""),
        ("bx", "fill", "10.02", "", "0.02"),
        ("bx", "routed", "10.00", "", ""),
        ("amex", "rejected", "", "unsupported", ""),
    ]
    last = invoke("compare", write(RETAIL), "--format", "jsonl").stdout.splitlines()[-1]
    assert json.loads(last)["improvement"] == "-0.01"


def test_compare_needs_no_rulebook_in_the_file(invoke):
    result = invoke("compare", "-", input=RETAIL.removeprefix("rulebook byx"))
    assert result.stdout.split()[:6] == ["bx", "amex", "arca", "arca-2013", "byx", "byx-2024"]


def test_compare_on_the_gateware(invoke, write):
    arguments = ("compare", write(RETAIL), "--rulebook", "byx,bx")
    result = invoke(*arguments, "--engine", "fast")
    assert result.exit_code == 0 and result.stdout == invoke(*arguments).stdout
