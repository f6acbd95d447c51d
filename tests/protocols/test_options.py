"""`bx-options` on the wire: alerts, route timers and returns."""

import re
import socket
import subprocess
import sys
import time

import pytest

from subpenny.commands import Settings, Wait
from subpenny.errors import Failure
from subpenny.prices import DAY
from subpenny.scenario import read_scenario
from subpenny.server.chains import FIRST_ID

TIMER = 10**8
SEEK = {14: "SEEK"}


@pytest.fixture
def floor(new_floor, tmp_path):
    floor = new_floor("bx-options", ["a5", "b"], settings=Settings(timer=TIMER), journal=tmp_path / "day.scn")
    floor.operate("quote 1.00 1.10 ask_size=4")
    return floor


@pytest.fixture
def routed(floor, wire5):
    """User `a5` has bid for 10 contracts under the number 1. Four are out, and six are held."""
    assert floor("a5", wire5.enter(1, "B", 10, 1_2000, tags=SEEK)) == ["A 1"]
    floor.wait(TIMER - 1)
    assert floor.type() == []
    floor.wait(1)
    assert (floor.type(), floor("a5")) == ([f"routed {FIRST_ID} 4 1.10"], [])
    return floor


def test_a_timer_starts_again_and_each_return_is_at_its_routes_price(routed, handler):
    routed.wait(TIMER // 2)
    routed.operate("quote 1.00 1.15")
    routed.wait(TIMER // 2)
    assert routed.type(f"return {FIRST_ID} 7 0")[0] == f"routed {FIRST_ID} 6 1.15"
    routed.type(f"quote 1.00 1.30\nreturn {FIRST_ID} 1 2")
    assert routed("a5") == ["E 1 4 11000 X", "E 1 3 11500 X", "E 1 1 11500 X"]
    handler.read(routed.feed())
    assert [alert[2:] for alert in handler.alerts] == [(10, 1_1000), (6, 1_1000), (6, 1_1500)]
    assert (list(handler.orders.values()), handler.trades) == ([["ABC", "B", 1_2000, 2]], [])


def test_a_market_order_that_seeks_is_held_and_routed_until_the_away_ask_goes(floor, wire5, handler):
    assert floor("a5", wire5.enter(1, "B", 10, 0x7FFFFFFF, tags=SEEK)) == ["A 1"]
    floor.wait(TIMER)
    floor.type(f"return {FIRST_ID} 1 3")
    told = floor("a5", wire5.replace(1, 2, 9, 0x7FFFFFFF), wire5.cancel(2, 8))
    assert told == ["E 1 1 11000 X", "U 1 2 8", "C 2 1 U"]
    floor.type("quote 1.00 -")
    handler.read(floor.feed())
    assert (floor("a5"), handler.orders) == (["C 2 7 I"], {})
    assert [alert[2] for alert in handler.alerts] == [10, 6, 9, 8, 7]


def test_a_booked_srch_order_routes_with_no_alert(floor, wire5):
    floor("a5", wire5.enter(1, "B", 3, 1_0500, tags={14: "SRCH"}))
    floor.wait(7 * TIMER)
    floor.operate("quote 1.00 1.05")
    floor.wait(TIMER)
    assert floor.type() == [f"routed {FIRST_ID} 3 1.05"]


@pytest.mark.parametrize(("statement", "reason"), [("", "U"), (f"cancel {FIRST_ID}", "S"), ("halt", "H")])
def test_contracts_that_come_back_to_a_cancelled_or_halted_order(routed, wire5, statement, reason):
    routed.type(statement)
    if not statement:
        routed.queue("a5", wire5.cancel(1), wire5.cancel(1), wire5.replace(1, 2, 20, 1_0000))
    assert routed("a5") == [f"C 1 6 {reason}"] * (reason != "H")
    routed.type(f"return {FIRST_ID} 1 3")
    assert routed("a5") == ["E 1 1 11000 X", f"C 1 3 {reason}"]


def test_contracts_that_are_out_count_in_a_replace_and_cannot_be_called_back(routed, wire5):
    replaces = wire5.replace(1, 2, 4, 1_0500), wire5.replace(1, 3, 9, 1_0500, tags={14: "SRCH"})
    assert routed("a5", *replaces, wire5.replace(1, 4, 9, 1_0500)) == ["J 2 15", "J 3 15", "U 1 4 9"]
    assert routed("a5", wire5.cancel(4, 6), wire5.modify(4, "B", 1)) == ["C 4 3 U", "M 4 B 4"]


def test_an_order_of_version_4_2_is_exposed_and_never_routed(floor, wire, handler):
    assert floor("b", wire.enter("1", "S", 5, 9000), wire.enter("2", "S", 5, 9000, "N")) == ["A 1", "J 2 D"]
    floor.wait(5 * TIMER)
    handler.read(floor.feed())
    assert (handler.alerts, floor.type()) == ([("ABC", "S", 5, 1_0000)], [])


def test_timers_still_end_after_a_pause_of_days(floor, wire5, tmp_path):
    floor.wait(3 * DAY)
    floor("a5", wire5.enter(1, "B", 4, 1_2000, tags=SEEK))
    floor.wait(TIMER)
    assert floor.type() == [f"routed {FIRST_ID} 4 1.10"]
    waits = [each.nanoseconds for each in read_scenario(tmp_path / "day.scn").commands() if isinstance(each, Wait)]
    assert sum(waits) == DAY * 23 // 24 + TIMER


def test_trading_stops_when_no_timer_could_end(floor, wire5):
    floor.operate("wait 86399.95s")
    floor("a5", wire5.enter(1, "B", 4, 1_2000, tags=SEEK))
    with pytest.raises(Failure, match="has run for 24 hours"):
        floor.wait(TIMER)


def test_route_timers_run_in_real_time(serve, write, invoke, tmp_path):
    first = write("rulebook bx-options\ntimer 250ms\nmpv 0.05\nquote 1.00 1.10 ask_size=4\n")
    server = serve(first, "--ouch5", "127.0.0.1:0", "--journal", "day.scn")
    client, sent_at = server.member("a", version=5), time.monotonic()
    client.send(client.enter(1, "B", 6, 1_2000, tags=SEEK))
    for turn, shares in ((1, 4), (2, 2)):
        assert server.stdout.readline() == f"routed {FIRST_ID} {shares} 1.10\n"
        assert time.monotonic() - sent_at >= 0.25 * turn
    server.operate(f"return {FIRST_ID} 6 0")
    assert client.briefs(2) == ["A 1", "E 1 6 11000 X"]
    lines = invoke("run", tmp_path / "day.scn", "--engine", "model", "--format", "lines").stdout.splitlines()
    assert [line.split()[2] for line in lines if line.startswith(("routed", "returned"))] == ["4", "2", "6"]


def test_the_walk_on_the_newcomers_page(serve, root):
    page = (root / "docs/trading.md").read_text()
    scenario = re.findall(r"^subpenny serve (\S+)", page, re.M)[1]
    script, output = re.findall(r"^\$ python (\S+) .*?\n(.*?)^```", page, re.M | re.S)[1]
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        feed = "{}:{}".format(*free.getsockname())
    server = serve(root / scenario, "--ouch5", "127.0.0.1:0", "--itch", feed)
    command = [sys.executable, root / script, "{}:{}".format(*server.address5), feed]
    for _ in range(2):
        assert subprocess.check_output(command, text=True) == output
    assert "alert" in output
