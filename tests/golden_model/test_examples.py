"""The golden model on cases whose results are known from elsewhere, or worked out from the rules."""

import pytest

from subpenny.adapters.mirror import mirrored
from subpenny.capacity import Capacity
from subpenny.commands import Order, Quote, Routing, Side, Wait
from subpenny.engine import Options
from subpenny.engines import open_engine
from subpenny.errors import BadUsage
from subpenny.expect import check_expectations
from subpenny.lines import format_report
from subpenny.reports import Routed
from subpenny.scenario import parse_scenario, read_scenario, shipped

STRADDLING = {"bx-below-a-dollar", "around-a-dollar", "byx-offset-ticks", "byx-before-and-after"}


def answers(scenario, capacity=None):
    engine = open_engine("model", scenario.rulebook, Options(capacity=capacity))
    return engine.run(scenario.commands(), scenario.settings)


def check(text, **capacity):
    scenario = parse_scenario(text.replace(";", "\n"))
    assert scenario.expected_kinds
    check_expectations(scenario, answers(scenario, Capacity(**capacity)))


@pytest.mark.parametrize("path", shipped(), ids=lambda path: path.stem)
def test_shipped_scenario_and_its_mirror_image(path):
    scenario = read_scenario(path)
    assert scenario.expected_kinds
    check_expectations(scenario, answers(scenario))
    image = mirrored(scenario)
    assert bool(image.expected_kinds) == (path.stem not in STRADDLING)
    if image.expected_kinds:
        check_expectations(image, answers(image))


CORNERS = {
    "a buy's midpoint rounds down, and a sell's up": """rulebook byx; quote 0.2000 0.2003
        buy 1 1 0.30 hidden mid; sell 2 1 0.10 hidden mid; sell 3 1 market; buy 4 1 market
        expect fill 3 1 1 0.2001; expect fill 4 2 1 0.2002""",
    "an offset past zero stops at the limit": """rulebook bx; quote 1.00 1.05
        sell 1 1 1.02 hidden offset=5000; buy 2 1 market; expect fill 2 1 1 1.02""",
    "a sell steps down across $1.00": """rulebook byx; rmo 0 on; quote 0.99 1.02
        sell 1 1 1.00 hidden; sell 2 1 1.01 rpi step=0.02; buy 3 1 market retail=1; expect fill 3 2 1 0.9999""",
    "a buy steps up onto $1.00": """rulebook byx; rmo 0 on; quote 0.99 1.02
        buy 1 1 0.9999 hidden; buy 2 1 0.99 rpi step=0.01; sell 3 1 market retail=1; expect fill 3 2 1 1.00""",
    "the quote holds while an order trades": """rulebook byx; quote 10.00 10.10
        buy 1 100 10.06; buy 2 100 10.10 hidden mid; buy 3 100 10.05 hidden; sell 4 300 10.00
        expect fill 4 2 100 10.08; expect fill 4 1 100 10.06; expect fill 4 3 100 10.05""",
    "a replace reads the quote after it has left": """rulebook byx; quote 10.00 10.10
        sell 1 100 10.04; buy 2 100 10.10 hidden mid; replace 1 100 10.05; expect fill 1 2 100 10.05""",
    "the clearing price of an order that is not completed": """rulebook amex; rmo 0 on; quote 10.00 10.05
        buy 1 1 10.03 rpi; buy 2 1 10.01 rpi; sell 3 5 market retail=1
        expect fill 3 1 1 10.01; expect fill 3 2 1 10.01""",
    "a held order with no legal price is not shown": """rulebook bx-options; quote - 0.01
        buy 1 5 0.02; quote - 0.02; expect bbo ABC 0.01 5 - 0""",
    "a timer outlives a spell on the book": """rulebook bx-options; quote - 1.10; buy 1 5 1.10 seek
        wait 600ms; quote - 1.20; wait 400ms; wait 5s; quote - 1.10; wait 5s; cancel 1; expect cancelled 1 5 user""",
    "held orders of both sides enter again, earliest first": """rulebook bx-options; quote 1.20 1.10
        sell 1 5 1.00; expect exposed 1 5 1.20; buy 2 6 1.30; expect exposed 2 6 1.10; sell 3 7 1.15
        expect exposed 3 7 1.20; quote 1.21 1.11
        expect exposed 1 5 1.21; expect exposed 2 6 1.11; expect exposed 3 7 1.21""",
    "of two hidden orders that meet, the earlier makes": """rulebook bx; quote 10.00 10.02
        sell 1 5 10.03 hidden; buy 2 5 10.05 hidden; quote 10.00 10.09; expect fill 2 1 5 10.03""",
    "a tick inside the quote is $0.0001 below $1.00, on either side": """rulebook byx-2024; quote 0.9998 1.04
        buy 1 2 2.00 hidden mid_inside; sell 2 1 market; expect fill 2 1 1 0.9999
        quote 1.00 1.04; sell 2 1 market; expect fill 2 1 1 1.01
        quote 0.90 1.00; sell 3 2 0.10 hidden mid_inside; buy 4 1 market; expect fill 4 3 1 0.9999
        quote 0.90 1.01; buy 4 1 market; expect fill 4 3 1 1.00""",
    "a retail order pegged inside has its floor a tick from its own side": """rulebook byx; rmo 0 on; quote 10.00 10.05
        buy 1 1 10.039 rpi; buy 2 1 10.04 rpi; sell 3 2 market retail=1 mid_inside; expect fill 3 2 1 10.04""",
    "a replace keeps a fine offset, which is then rounded": """rulebook byx; rmo 0 on; quote 10.00 10.05
        buy 1 1 1.00 rpi offset=0.0015; expect rejected 1 bad_price
        buy 1 1 0.9999 rpi offset=0.0015; replace 1 1 10.04; sell 2 1 market retail=1; expect fill 2 1 1 10.001""",
    "the offset of the earlier rule is never 0 or fine": """rulebook byx-2024
        buy 1 1 10.00 rpi offset=0; expect rejected 1 bad_price
        buy 1 1 0.50 rpi offset=0.0015; expect rejected 1 bad_price""",
    "Type 2 passes over an RPI sell below $1.00, to one above": """rulebook byx-2024; rmo 0 on
        sell 1 1 0.99 rpi; sell 2 1 1.001 rpi; sell 3 1 1.01 hidden; sell 4 1 0.995 hidden; buy 5 9 market retail=2
        expect fill 5 4 1 0.995; expect fill 5 2 1 1.001; expect fill 5 3 1 1.01""",
    "only retail orders meet RPI orders, and they do after a route too": """rulebook byx-2024; rmo 0 on
        quote 10.00 10.05 bid_size=1; buy 1 5 9.995 rpi; buy 2 1 10.00 rpi; sell 3 1 market
        sell 4 4 market retail=2 route; expect fill 4 2 1 10.00; expect routed 4 1 10.00; expect fill 4 1 2 9.995""",
    "fills after a route are not at the clearing price": """rulebook amex; rmo 0 on; quote 10.00 10.05 bid_size=1
        buy 1 1 10.03 rpi; buy 2 1 10.01 rpi; buy 3 1 9.99; sell 4 5 market retail=3
        expect fill 4 1 1 10.01; expect fill 4 2 1 10.01; expect routed 4 1 10.00; expect fill 4 3 1 9.99""",
    "a waiting SRCH order fills at its limit if the away quote is crossed": """rulebook bx-options
        buy 1 5 1.10 srch; buy 2 1 1.20 seek; quote 1.00 1.00; sell 3 2 market
        expect fill 3 2 1 1.20; expect fill 3 1 1 1.00; quote 1.01 1.00; sell 3 1 market; expect fill 3 1 1 1.10""",
    "a lone bid serves buys, and not sells": """rulebook bx; rmo 0 on; quote 10.00 -
        buy 1 1 10.001 rpi; expect identifier ABC buy; sell 2 1 10.04 rpi; buy 3 1 market retail=1
        expect cancelled 3 1 ioc; quote - 10.05; expect identifier ABC sell; sell 3 1 market retail=1
        expect cancelled 3 1 ioc; buy 3 1 market retail=1; expect fill 3 2 1 10.04; expect identifier ABC none""",
    "the exchange's own bid is enough, but not in a halt": """rulebook amex; rmo 0 on; buy 1 100 10.00
        buy 2 1 10.05 rpi offset=0.003; expect identifier ABC buy; halt; expect identifier ABC none
        resume; expect identifier ABC buy; sell 3 1 market retail=1; expect fill 3 2 1 10.003
        expect identifier ABC none""",
    "with no ask, an offset peg has a price and a midpoint peg has none": """rulebook bx; quote 10.00 -
        buy 1 1 11.00 hidden mid; sell 2 1 10.02 hidden; buy 3 2 11.00 hidden offset=0.03; expect fill 3 2 1 10.02
        sell 4 1 9.00 hidden offset=0.01; sell 5 9 market; expect fill 5 3 1 10.03""",
    "a peg inside the quote needs a midpoint too": """rulebook byx; rmo 0 on; quote 10.00 -
        buy 1 1 11.00 hidden mid_inside; buy 2 2 10.002 rpi; sell 3 1 market retail=2 mid_inside
        sell 4 9 market retail=2; expect fill 4 2 2 10.002""",
    "a moving lone bid takes an offset peg across a hidden sell": """rulebook bx; quote 10.00 -
        buy 1 1 11.00 hidden offset=0.01; sell 2 1 10.03 hidden; quote 10.02 -; expect fill 2 1 1 10.03""",
    "with no midpoint, a step goes to the next cent": """rulebook byx; rmo 0 on; quote 10.00 -
        buy 1 1 10.02 hidden; buy 2 1 10.001 rpi step=5; sell 3 1 market retail=1; expect fill 3 2 1 10.03""",
    "reaches stop at the highest legal price": """rulebook byx; rmo 0 on; quote 199999.97 -
        buy 1 1 199999.90 rpi step=0.09; buy 2 2 199999.90 rpi step=9; sell 3 1 market retail=1
        expect fill 3 1 1 199999.98; buy 4 1 199999.99 hidden; sell 3 1 market retail=1; expect fill 3 4 1 199999.99""",
    "reaches stop at the lowest legal price": """rulebook byx; rmo 0 on; quote - 0.0003
        sell 1 1 0.0011 rpi step=0.001; sell 2 2 0.0011 rpi step=9; buy 3 1 market retail=1
        expect fill 3 1 1 0.0002; sell 4 1 0.0001 hidden; buy 3 1 market retail=1; expect fill 3 4 1 0.0001""",
    "a market order that cannot route is ioc": """rulebook bx-options; quote - 1.10
        buy 1 1 market; expect cancelled 1 1 ioc; buy 1 2 market dnr; expect cancelled 1 2 ioc
        sell 1 3 market srch; expect cancelled 1 3 ioc; buy 1 4 market srch; expect exposed 1 4 1.10""",
    "a held market order trades at any price once the away ask goes": """rulebook bx-options; quote - 1.10
        sell 1 2 900.00; buy 2 5 market seek; quote - -; expect fill 2 1 2 900.00; expect cancelled 2 3 ioc""",
    "a replace makes a market order a limit order": """rulebook bx-options; quote - 1.10
        buy 1 5 market seek; expect bbo ABC 1.09 5 - 0; replace 1 4 1.20; expect bbo ABC 1.09 4 - 0
        quote - -; expect bbo ABC 1.20 4 - 0""",
    "a market order's unfilled shares enter again as a market order": """rulebook bx-options; quote - 1.10 ask_size=2
        buy 1 5 market srch; expect exposed 1 5 1.10; wait 1s; expect exposed 1 3 1.10; quote - -
        expect cancelled 1 3 ioc; buy 1 1 1.00; expect rejected 1 duplicate_id; return 1 0 1; expect cancelled 1 1 ioc
        quote - 9.00; return 1 0 1; expect exposed 1 1 9.00""",
    "a market order stays held through a halt": """rulebook bx-options; quote - 1.10; buy 1 5 market seek
        halt; quote - -; reduce 1 1; expect cancelled 1 1 user; resume; expect cancelled 1 4 ioc""",
    "a level past 32 bits": "rulebook plain;"
    + "".join(f"buy {id} 999999 1.00; expect bbo ABC 1.00 {id * 999_999} - 0;" for id in range(1, 4400)),
}


@pytest.mark.parametrize("name", CORNERS)
def test_corner(name):
    check(CORNERS[name])


def test_a_full_book_keeps_its_fills_and_a_replaced_order_its_slot():
    check(
        """rulebook plain; buy 1 10 1.00; sell 2 10 2.00
        buy 3 10 1.00; expect cancelled 3 10 full
        replace 1 10 1.01
        buy 3 15 2.00; expect fill 3 2 10 2.00
        buy 4 10 1.00; expect cancelled 4 10 full""",
        orders=2,
    )


def test_a_level_is_of_one_symbol_side_kind_and_price():
    check(
        """rulebook byx; buy 1 1 1.00; buy 2 1 1.00; buy 3 1 1.00 hidden mid; buy 4 1 1.00 rpi step=0.01
        buy 5 1 1.00 hidden; expect cancelled 5 1 full
        buy 5 1 1.00 hidden mid; expect cancelled 5 1 full
        sell 5 1 2.00 hidden mid
        replace 1 1 1.01; expect cancelled 1 1 full
        replace 2 1 1.01
        symbol XYZ; buy 6 1 1.01; expect cancelled 6 1 full""",
        levels=1,
        pegged=2,
    )


def test_an_options_order_that_finds_no_room_keeps_its_id_while_shares_are_out():
    check(
        """rulebook bx-options; quote - 1.10 ask_size=2; buy 1 5 1.20 seek; expect exposed 1 5 1.10
        wait 1s; expect exposed 1 3 1.10
        buy 2 1 1.10; expect exposed 2 1 1.10
        replace 1 3 1.05; expect cancelled 1 3 full
        buy 1 1 1.10; expect rejected 1 duplicate_id
        return 1 2 0; buy 1 1 1.10; expect exposed 1 1 1.10""",
        levels=1,
    )


def test_one_symbol_too_many():
    with pytest.raises(BadUsage, match="B is one symbol too many"):
        list(answers(parse_scenario("rulebook plain\nhalt\nsymbol b\nhalt"), Capacity(symbols=1)))


def test_every_order_can_have_a_timer_and_they_end_in_order():
    ids = [id * 65_536 for id in reversed(range(Capacity().orders))]
    orders = [Order(Side.BUY, id, 1, 11_000, routing=Routing.SEEK) for id in ids]
    run = open_engine("model", "bx-options").run([Quote(None, 11_000), *orders, Wait(10**9 - 1), Wait(1)])
    routed = [(answer.index, format_report(answer.report)) for answer in run if isinstance(answer.report, Routed)]
    assert routed == [(len(ids) + 2, f"routed {id} 1 1.10") for id in ids]
