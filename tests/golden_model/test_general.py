"""Section 9, on cases worked out from the rules. The gateware runs them too."""

from dataclasses import replace

import pytest

from subpenny.capacity import Capacity
from subpenny.commands import Order, SelfTrade, Side
from subpenny.engine import Options
from subpenny.engines import open_engine
from subpenny.expect import check_expectations
from subpenny.reports import Reason, Rejected
from subpenny.rulebooks import RULEBOOKS
from subpenny.scenario import parse_scenario

CASES = {
    "a market order's minimum counts the whole side": """sell 1 5 1; sell 2 5 90000 show=1
        buy 3 11 market fok; buy 4 20 market min=11; expect cancelled 3 11 ioc; expect cancelled 4 20 ioc""",
    "waiting stops do not count towards a minimum": """sell 1 5 10; sell 2 5 10 stop=9; buy 3 6 10 fok
        expect cancelled 3 6 ioc""",
    "a reserve order trades all its shares as it enters": """sell 1 250 10; buy 2 400 10 show=100
        expect bbo ABC - 0 10 250; expect fill 2 1 250 10; expect bbo ABC 10 100 - 0""",
    "a replace keeps N, and shows a whole slice again": """buy 1 300 10 show=100; sell 2 30 10; replace 1 500 10
        cancel 1; expect bbo ABC 10 100 - 0; expect fill 2 1 30 10; expect bbo ABC 10 70 - 0
        expect bbo ABC 10 100 - 0; expect cancelled 1 500 user; expect bbo ABC - 0 - 0""",
    "a slice that the taker's last share uses up is renewed": """buy 1 150 10 show=100; buy 2 5 10; sell 3 100 10
        sell 4 6 10; expect fill 3 1 100 10; expect fill 4 2 5 10; expect fill 4 1 1 10""",
    "decrement takes from the reserve, and the slice keeps its place": """buy 1 300 10 show=100; buy 2 5 10 member=1
        sell 3 250 10 stp=decrement; sell 4 51 10 member=2
        expect cancelled 1 250 self_trade; expect cancelled 3 250 self_trade
        expect fill 4 1 50 10; expect fill 4 2 1 10""",
    "what decrement leaves of the entering order trades on, and rests": """buy 1 10 10; buy 2 5 10 member=1
        sell 3 20 10 stp=decrement; cancel 3; expect cancelled 1 10 self_trade; expect cancelled 3 10 self_trade
        expect fill 3 2 5 10; expect cancelled 3 5 user""",
    "a replace keeps stp, and a resting order's own does nothing": """buy 1 5 10 stp=newest; sell 2 5 11 stp=oldest
        sell 3 1 10; replace 2 5 10; expect fill 3 1 1 10; expect cancelled 1 4 self_trade""",
    "would_take comes before self-trade prevention": """buy 1 5 10; sell 2 5 10 post_only stp=oldest
        expect cancelled 2 5 would_take""",
    "a stop looks only at the last fill": """buy 1 1 10; sell 2 1 10; sell 3 1 market stop=9.50; sell 4 1 9; sell 5 1 11
        buy 6 2 11; cancel 3; expect fill 2 1 1 10; expect fill 6 4 1 9; expect fill 6 5 1 11
        expect cancelled 3 1 user""",
    "a stop that is due as it comes is triggered at once": """buy 1 1 10; sell 2 1 10; buy 3 5 9 stop=10; replace 3 5 8
        expect bbo ABC 10 1 - 0; expect fill 2 1 1 10; expect bbo ABC - 0 - 0; expect triggered 3
        expect bbo ABC 9 5 - 0; expect bbo ABC 8 5 - 0""",
    "buys go first, and what is due is judged afresh": """sell 1 1 market stop=10; buy 2 1 market stop=10
        sell 3 1 10; sell 4 1 11; buy 5 1 10; expect fill 5 3 1 10; expect triggered 2; expect fill 2 4 1 11""",
    "a replace gives a stop a new time; a reduce does not": """buy 1 5 9 stop=10; buy 2 5 9 stop=10; buy 3 5 9 stop=10
        replace 1 5 9; reduce 2 1; sell 4 1 10; buy 5 1 10
        expect fill 5 4 1 10; expect triggered 2; expect triggered 3; expect triggered 1""",
    "a last fill is its symbol's own": """buy 1 1 10; sell 2 1 10; symbol B; buy 3 1 market stop=9; cancel 3
        expect fill 2 1 1 10; expect cancelled 3 1 user""",
    "the checks of the terms": """buy 1 5 10 min=1; buy 1 5 10 fok post_only; buy 1 5 10 fok stp=newest
        buy 1 5 market show=1; buy 1 5 10 show=1 ioc; buy 1 5 10 stop=1 post_only
        buy 1 5 0 ioc min=0; buy 1 5 0 ioc min=6; buy 1 5 0 show=0; buy 1 5 10 show=1000000
        buy 1 0 10 stop=0; buy 1 5 10 stop=0; buy 1 5 10 stop=200000;"""
    + "expect rejected 1 unsupported;" * 6
    + "expect rejected 1 bad_quantity;" * 5
    + "expect rejected 1 bad_price;" * 2,
}
TINY = Capacity(orders=4, levels=2, symbols=1)
IN_A_TINY_BOOK = {
    "stops take levels of their own": """buy 1 5 10; buy 2 5 10 stop=10; sell 3 5 10 stop=10; buy 4 5 11 stop=10
        expect accepted 1; expect accepted 2; expect accepted 3; expect cancelled 3 5 full; expect accepted 4""",
    "a stop needs room even if it is due": """buy 1 5 10; sell 2 1 10; buy 3 1 9; sell 4 1 market stop=10
        expect fill 2 1 1 10; expect cancelled 4 1 full""",
    "a triggered order keeps its slot, and the last frees the level": """sell 1 9 10; buy 2 5 9 stop=10
        buy 3 5 8 stop=10; sell 4 1 10; buy 5 1 10; expect fill 5 1 1 10
        expect triggered 2; expect cancelled 2 5 full; expect triggered 3""",
    "a new slice needs no room": """buy 1 2 10 show=1; buy 2 1 9; buy 3 1 9; buy 4 1 9; sell 5 2 10
        expect fill 5 1 1 10; expect fill 5 1 1 10""",
}


@pytest.fixture(scope="module", params=["model", "fast"])
def engine_name(request):
    return request.param


@pytest.mark.parametrize(("cases", "capacity"), [(CASES, None), (IN_A_TINY_BOOK, TINY)], ids=["roomy", "tiny"])
def test_cases(engine_name, cases, capacity):
    with open_engine(engine_name, "general", Options(capacity=capacity), check=engine_name != "model") as engine:
        for name, text in cases.items():
            scenario = parse_scenario(text.replace(";", "\n"), "general", name=name)
            check_expectations(scenario, engine.run(scenario.commands()))


ORDER = Order(Side.BUY, 1, 5, 100, ioc=True)


def reports(engine_name, rulebook, orders):
    with open_engine(engine_name, rulebook) as engine:
        return [answer.report for answer in engine.run(orders)]


def test_two_conditions_are_unsupported(engine_name):
    orders = [replace(ORDER, minimum=1, fok=True), replace(ORDER, minimum=1, stop=1), replace(ORDER, fok=True, stop=1)]
    orders.append(replace(ORDER, ioc=False, show=1, stop=1))
    assert reports(engine_name, "general", orders) == [Rejected(1, Reason.UNSUPPORTED)] * 4


@pytest.mark.parametrize("rulebook", [name for name in RULEBOOKS if name != "general"])
def test_other_rulebooks_reject_the_terms(engine_name, rulebook):
    orders = [replace(ORDER, minimum=1), replace(ORDER, fok=True), replace(ORDER, ioc=False, show=1)]
    orders += [replace(ORDER, stop=100), replace(ORDER, stp=SelfTrade.NEWEST)]
    assert reports(engine_name, rulebook, orders) == [Rejected(1, Reason.UNSUPPORTED)] * 5
