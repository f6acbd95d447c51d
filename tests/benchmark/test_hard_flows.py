"""The hard flows and the market day do what their names say. This needs only the golden model."""

import lzma
import subprocess
import sys
from collections import Counter
from itertools import islice, pairwise

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.adapters.codec import Codec
from subpenny.benchmark import hard_flows
from subpenny.benchmark.catalogue import ID_FLOWS, names_meant, read_lobster, workloads_named
from subpenny.capacity import Capacity
from subpenny.golden_model.exchange import Exchange
from subpenny.rulebooks import RULEBOOKS, Market
from subpenny.scenario import parse_scenario

DEFAULT, LEAST = Capacity(), Capacity(32, 16)


def made(name, rulebook="plain", capacity=DEFAULT, count=2100, files=(), seed=1):
    (workload,) = workloads_named(name, RULEBOOKS[rulebook], capacity, seed, count, files)
    return workload


def played(workload, rulebook="plain", capacity=DEFAULT):
    """The model's last state, and the count of each kind of measured report. Every order must find room."""
    model = Exchange(rulebook, workload.settings, capacity)
    setup, reports = (
        [report for command in part for report in model.execute(command)]
        for part in (workload.setup, workload.commands())
    )
    reasons = Counter(getattr(report, "reason", None) for report in setup + reports)
    # In equity, a market day's made-up orders trade with the file's, so a few cancels come too late.
    assert reasons.pop(r.Reason.UNKNOWN_ORDER, 0) <= (workload.count / 50 if rulebook in ("byx", "arca") else 0)
    assert reasons.keys() <= {None, r.Reason.USER, r.Reason.IOC, r.Reason.WOULD_LOCK}
    return model.venue, Counter(map(type, reports))


def test_groups_of_names():
    assert names_meant(["deep", "hard"], scenarios=False, lobster=False) == ("deep", "symbols", *ID_FLOWS)


@pytest.mark.parametrize(("capacity", "orders", "levels"), [(DEFAULT, 8000, 20), (LEAST, 31, 16)])
@pytest.mark.parametrize("name", ID_FLOWS)
def test_gateway_ids_keep_the_book_nearly_full(name, capacity, orders, levels):
    venue, seen = played(made(name, capacity=capacity), capacity=capacity)
    assert (len(venue.orders), venue.levels, seen[r.Cancelled], seen[r.Fill]) == (orders, levels, 1000, 100)


def test_an_id_that_comes_round_again_waits_until_it_is_free(monkeypatch):
    monkeypatch.setitem(hard_flows.ID_SCHEMES, "stride", lambda session, own, total: total << 26)
    assert max(played(made("ids-stride", capacity=LEAST), capacity=LEAST)[0].orders) < 2**32


@pytest.mark.parametrize(("capacity", "levels"), [(DEFAULT, 2000), (LEAST, 15), (Capacity(65_536, 16_384), 16_000)])
def test_a_deep_book_has_an_order_a_level(capacity, levels):
    venue, seen = played(made("deep", capacity=capacity), capacity=capacity)
    assert (len(venue.orders), venue.levels, seen[r.Fill]) == (levels, levels, 100)


@pytest.mark.parametrize("rulebook", ["plain", "byx", "arca", "bx-options"])
def test_made_up_symbols_take_turns_and_use_the_rulebooks_own_orders(rulebook):
    workload = made("symbols", rulebook, count=5000)
    venue, seen = played(workload, rulebook)
    symbols = [command.symbol for command in workload.commands() if isinstance(command, c.Order)]
    assert (workload.count, len(venue.books)) == (5000, 16) and seen[r.Fill] > 100
    assert sum(a != b for a, b in pairwise(symbols)) > 0.9 * len(symbols)
    assert seen[{Market.PLAIN: r.Bbo, Market.EQUITY: r.Identifier, Market.OPTIONS: r.Routed}[venue.rulebook.market]] > 5


@pytest.mark.parametrize(("capacity", "symbols"), [(LEAST, 2), (Capacity(symbols=1), 1)])
def test_made_up_symbols_fit_a_small_book(capacity, symbols):
    assert len(played(made("symbols", capacity=capacity), capacity=capacity)[0].books) == symbols


@pytest.mark.parametrize("name", ["market-day", "real-flow", "symbols"])
def test_a_short_file_of_a_penny_stock_with_long_ids_fits_the_words(write, name):
    path = write(f"1,1,{2**40},100,50,1\n2,1,8,100,60,-1\n3,3,{2**40},100,50,1\n", "day.csv")
    workload = made(name, "bx", files=[read_lobster(path)])
    assert all(map(Codec(16).encode, workload.commands()))
    first = next(command for command in workload.commands() if isinstance(command, c.Order))
    assert first.limit == 50 and c.Cancel(first.id) in workload.commands()


def printed_by(script, *arguments):
    """The commands, without the `rmo` that the scripts also give to `plain`."""
    text = subprocess.run([sys.executable, "-B", script, *arguments], capture_output=True, check=True).stdout
    scenario = parse_scenario(text)
    return [x for x in scenario.commands() if scenario.rulebook.name != "plain" or not isinstance(x, c.Rmo)]


@pytest.fixture
def excerpt(workloads, write):
    with lzma.open(next(workloads.glob("AAPL*message*")), "rt") as file:
        return write("".join(islice(file, 1500)), "excerpt.csv")


@pytest.mark.parametrize("rulebook", ["plain", "bx", "amex", "arca", "byx", "byx-2024", "bx-options"])
def test_a_market_day_is_that_of_the_public_script(workloads, excerpt, rulebook):
    ours = made("market-day", rulebook, files=[read_lobster(excerpt)], seed=5)
    assert list(ours.commands()) == printed_by(workloads / "market_day.py", excerpt, rulebook, "5")


@pytest.mark.parametrize(("name", "arguments"), [("deep", ["2000"]), ("ids-decimal", ["decimal", "8000"])])
def test_a_hard_flow_is_that_of_the_public_script(workloads, name, arguments):
    ours = made(name, count=21_000, seed=5)
    theirs = printed_by(workloads / "hard_flow.py", name.partition("-")[0], "plain", "5", *arguments)
    assert [*ours.setup, *ours.commands()] == theirs
