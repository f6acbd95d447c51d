"""A run as an ITCH feed, read by itchfeed and tshark."""

import gzip

import pytest

from subpenny.capacity import Capacity
from subpenny.commands import Cancel, Kind
from subpenny.errors import RunFailure
from subpenny.flow import random_flow
from subpenny.golden_model.exchange import Exchange
from subpenny.protocols.feed import Feed
from subpenny.protocols.ledger import Ledger
from subpenny.protocols.options_ledger import ledger_for
from subpenny.reports import Cancelled, Exposed, Fill, Interest, Reason
from subpenny.rulebooks import RULEBOOKS, Market
from subpenny.scenario import scenario_lines

SHARES = [name for name, rulebook in RULEBOOKS.items() if rulebook.market is not Market.OPTIONS]
FLAGS = {Interest.NONE: "N", Interest.BUY: "B", Interest.SELL: "S", Interest.BOTH: "A"}


def displayed(model):
    """Every displayed order, in the order of its queue."""
    return [
        [symbol, "BS"[half.side], abs(order.limit), order.open - order.reserve]
        for symbol, book in sorted(model.venue.books.items())
        for half in book.halves
        for order in sorted(half.orders(), key=lambda order: (abs(order.limit), order.time))
        if order.terms.kind == Kind.DISPLAYED
    ]


@pytest.mark.parametrize(("seed", "capacity"), [(1, Capacity()), (2, Capacity(24, 12, 2, 2))])
@pytest.mark.parametrize("rulebook", SHARES)
def test_the_feeds_book_is_the_engines_after_every_command(handler, rulebook, seed, capacity):
    flow = random_flow(rulebook, seed, 2500, capacity)
    model, ledger, feed = Exchange(flow.rulebook, flow.settings, capacity), Ledger(), Feed(flow.rulebook, 0)
    fills = []
    for command, reports in flow.played_on(model):
        for event in ledger.follow(command, reports):
            feed.tell(event)
        handler.read(b"".join(feed.take()))
        fills += [(report.quantity, report.price) for report in reports if isinstance(report, Fill)]
        assert sorted(handler.orders.values(), key=lambda order: order[:3]) == displayed(model), command
        assert ledger.orders.keys() == model.venue.orders.keys()
        for symbol, book in model.venue.books.items():
            assert handler.interest.get(symbol, "N") == FLAGS[book.interest]
            assert handler.states.get(symbol, "T") == "TH"[book.halted]
    assert len(fills) > 50 and handler.trades == [(match, *fill) for match, fill in enumerate(fills, 1)]


@pytest.mark.parametrize(("seed", "capacity"), [(1, Capacity()), (2, Capacity(24, 12, 2, 2)), (3, Capacity(60, 40, 1))])
def test_the_options_feed_has_every_alert_and_gives_the_exchanges_own_quote(handler, seed, capacity):
    flow = random_flow("bx-options", seed, 3000, capacity)
    model, feed = Exchange(flow.rulebook, flow.settings, capacity), Feed(flow.rulebook, 0)
    ledger, fills, alerts = ledger_for(flow.rulebook, flow.settings), [], []
    for command, reports in flow.played_on(model):
        for event in ledger.follow(command, reports):
            feed.tell(event)
        handler.read(b"".join(feed.take()))
        fills += [(report.quantity, report.price) for report in reports if isinstance(report, Fill)]
        alerts += [(report.quantity, report.price) for report in reports if isinstance(report, Exposed)]
        live = model.venue.orders
        assert {id: (each.shares, each.out) for id, each in ledger.orders.items()} == {
            id: (each.open, each.out) for id, each in live.items()
        }
        assert {id: sum(shares for shares, _ in routes) for id, routes in ledger.routes.items()} == {
            id: each.out for id, each in live.items() if each.out
        }
        for symbol, book in model.venue.books.items():
            for side, best, own in zip("BS", (max, min), book.own, strict=True):
                shown = [order[2:] for order in handler.orders.values() if order[:2] == [symbol, side]]
                top = best((price for price, _ in shown), default=None)
                found = top and (top, sum(shares for price, shares in shown if price == top))
                assert found == (own and (abs(own[0]), own[1])), command
    assert len(fills) > 50 and handler.trades == [(match, *fill) for match, fill in enumerate(fills, 1)]
    assert len(alerts) > 50 and [alert[2:] for alert in handler.alerts] == alerts


def test_an_options_scenario_on_the_feed(run, handler, tmp_path):
    statements = "quote 1.00 1.10 ask_size=4; buy 1 10 1.20 seek; sell 2 3 1.10; wait 1s; return 1 1 3; quote 1.00 1.30"
    assert run("rulebook bx-options\nsymbol opt\n" + statements.replace("; ", "\n")).exit_code == 0
    messages = handler.read((tmp_path / "feed.itch").read_bytes())
    assert "".join(message.message_type.decode() for message in messages) == "SRHSS" + "AICXIUIU" + "SSS"
    assert handler.alerts == [("OPT", "B", shares, 1_1000) for shares in (10, 3, 6)]
    assert (messages[5].price, list(handler.orders.values())) == (1_0900, [["OPT", "B", 1_2000, 6]])


@pytest.fixture
def run(invoke, write, tmp_path):
    def run(text, name="feed.itch", *options):
        return invoke("run", write(text), "--engine", "model", "--format", "lines", "--itch", tmp_path / name, *options)

    return run


@pytest.mark.parametrize(
    ("statements", "types"),
    [
        ("buy 1 100 10.01; reduce 1 30; reduce 1 99", "AXD"),
        ("buy 1 100 10.01; replace 1 50 10.02; cancel 1", "AUD"),
        ("buy 1 100 10.01; sell 2 40 10.03; replace 1 100 10.03", "AADEA"),
        ("buy 1 100 10.01; replace 1 100 10.05", "AD"),
        ("buy 1 100 10.01; sell 2 300 10.01 ioc; sell 3 1 10.001", "AE"),
        ("buy 1 100 10.01 hidden; replace 1 90 10.02; reduce 1 1; sell 2 200 10.02", "PA"),
        ("buy 1 100 10.001 rpi; sell 2 100 10.00 retail=1", "NPN"),
        ("buy 1 50 10.04; quote 10.00 10.02; sell 2 50 10.01", "AC"),
        ("buy 1 50 10.04; quote 10.00 10.02; sell 2 50 10.03; quote 10.00 10.05", "AAEC"),
        ("halt; halt; resume; resume", "HH"),
    ],
)
def test_the_messages_of_a_scenario(run, handler, tmp_path, statements, types):
    assert run("rulebook bx\nrmo 0 on\nquote 10.00 10.05\n" + statements.replace("; ", "\n")).exit_code == 0
    messages = handler.read((tmp_path / "feed.itch").read_bytes())
    assert "".join(message.message_type.decode() for message in messages) == f"SRHSS{types}SSS"
    assert b"".join(message.event_code for message in messages if message.message_type == b"S") == b"OSQMEC"


def test_times_are_the_scenarios_and_the_reports_are_unchanged(run, handler, tmp_path):
    result = run("rulebook plain\ntime 10:00\nbuy 1 1 1\nwait 7ns\ncancel 1\nexpect cancelled 1 2 user", "feed.gz")
    assert result.exit_code == 1 and result.stdout.splitlines()[2] == "cancelled 1 1 user"
    messages = handler.read(gzip.decompress((tmp_path / "feed.gz").read_bytes()))
    assert [message.timestamp - 36_000 * 10**9 for message in messages[5:7]] == [0, 7]


def test_tshark_finds_the_same_feed_in_the_capture(run, tshark, tmp_path):
    flow = random_flow("byx", 4, 600)
    sweep = "".join(f"sell {4_000_000 + id} 1 5.00\n" for id in range(100)) + "buy 4000100 100 5.00\n"
    text = "date 2020-01-30\n" + "".join(scenario_lines(flow.rulebook, flow.commands())) + "symbol deep\n" + sweep
    assert run(text).exit_code == run(text, "feed.pcap").exit_code == 0
    options = ["-d", "udp.port==26477,moldudp64", "-oip.check_checksum:TRUE", "-oudp.check_checksum:TRUE"]
    names = "moldudp64.msgdata", "moldudp64.msgseq", "ip.checksum.status", "udp.checksum.status", "_ws.malformed"
    messages, numbers, ip, udp, malformed, lengths, times = tshark(
        tmp_path / "feed.pcap", options, *names, "udp.length", "frame.time_epoch"
    )
    blocks = [(len(each) // 2).to_bytes(2) + bytes.fromhex(each) for each in messages]
    assert b"".join(blocks) == (tmp_path / "feed.itch").read_bytes()
    assert list(map(int, numbers)) == list(range(1, len(blocks) + 1)) and set(ip + udp) == {"1"} and not malformed
    assert 1300 < max(map(int, lengths)) <= 1408 and float(times[0]) == 1_580_376_600


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("rulebook bx\nsymbol longerthan8\nhalt", "feed.itch", "file.scn:3: symbol LONGERTHAN8 is longer"),
        ("rulebook bx", "feed.pcapng", "name it FILE.pcap"),
        ("rulebook bx", "file.scn", "is a scenario, so it is kept"),
        ("rulebook bx", "no/feed.itch", "cannot be written"),
    ],
)
def test_refusals(run, tmp_path, text, name, words):
    result = run(text, name)
    assert result.exit_code == 2 and words in result.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file.scn", text)]


@pytest.mark.parametrize("name", ["feed", "feed.pcap", "feed.itch.gz"])
def test_an_earlier_feed_is_written_over(run, tmp_path, name):
    assert run("rulebook plain", name).exit_code == 0
    size = (tmp_path / name).stat().st_size
    assert run("rulebook plain\nbuy 1 1 1", name).exit_code == 0 and (tmp_path / name).stat().st_size > size


def test_one_feed_holds_one_run(run, write):
    assert "give one file" in run("rulebook plain", "feed", write("rulebook plain", "other.scn")).stderr


def test_an_engine_that_takes_shares_which_are_not_open_is_named():
    with pytest.raises(RunFailure, match="answered `cancel 1` with `cancelled 1 5 user`"):
        list(Ledger().follow(Cancel(1), [Cancelled(1, 5, Reason.USER)]))
