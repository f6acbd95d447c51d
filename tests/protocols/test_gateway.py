"""OUCH's rules, with no sockets."""

import random
from collections import Counter

import pytest

from subpenny.capacity import Capacity
from subpenny.engine import Options
from subpenny.engines import open_engine
from subpenny.reports import Fill
from subpenny.rulebooks import RULEBOOKS
from subpenny.rulebooks import Market as Kind
from subpenny.scenario import read_scenario
from subpenny.server.chains import FIRST_ID

from .floor import open_orders

SHARES = [name for name, rulebook in RULEBOOKS.items() if rulebook.market is not Kind.OPTIONS]
RETAIL_DAY = "quote 10.00 10.05\nrmo 2 on"


@pytest.fixture
def floor(new_floor):
    """Members 1 to 3, called `a`, `b` and `c`."""
    return new_floor("bx", "abc")


@pytest.fixture
def part_filled(floor, wire):
    """Member `a` has bid for 500 at $10.00 under the token `1`, and 100 have filled."""
    floor("a", wire.enter("1", "B", 500, 10_0000))
    floor("b", wire.enter("hit", "S", 100, 10_0000))
    assert floor("a") == ["E 1 100 100000 A"]
    return floor


@pytest.mark.parametrize("tail", [b"", b"R", b" "])
def test_accepted_shows_the_values_that_hold(floor, wire, tail):
    floor.queue("a", wire.enter("x Y", "T", 7, 10_0100, "A", tif=200_000, capacity="?", cross="R") + tail)
    floor.queue("a", wire.enter("x y", "E", 8, 10_0200, firm="FIRM", capacity="P", tif=99_998, minimum=1))
    one, two = floor.news("a")
    assert (one.token, one.side, one.shares, one.stock, one.price, one.display) == ("x Y", "T", 7, "ABC", 10_0100, "A")
    assert (one.tif, one.firm, one.capacity, one.cross, one.state, one.weight) == (99_999, "MBAB", "O", "R", "L", "")
    assert (two.tif, two.firm, two.capacity, two.minimum, two.reference) == (99_998, "FIRM", "P", 1, one.reference + 1)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"shares": 0}, "Z"),
        ({"shares": 1_000_000}, "Z"),
        ({"price": 0}, "X"),
        ({"price": 10_0050}, "X"),
        ({"price": 0x7FFFFFFF}, "X"),
        ({"stock": ""}, "S"),
        ({"stock": "abc"}, "S"),
        ({"stock": "A\nhalt"}, "S"),
        ({"side": "?"}, "O"),
        ({"token": "a\nhalt"}, "O"),
        ({"display": "I"}, "D"),
        ({"display": "Q", "tif": 0}, "D"),
        ({"display": "P", "tif": 0}, "D"),
        ({"display": "O"}, "L"),
        ({"minimum": 100}, "N"),
        ({"cross": "O"}, "R"),
        ({"cross": "C"}, "R"),
        ({"sweep": "Y"}, "O"),
        ({"firm": "a\xff"}, "L"),
    ],
    ids=str,
)
def test_what_cannot_be_honoured_is_rejected_in_its_turn_and_uses_up_its_token(floor, wire, change, reason):
    good = {"token": "bad", "side": "B", "shares": 100, "price": 10_0000}
    token = change.get("token", "bad")
    orders = good | {"token": "1"}, good | change, good | {"token": token}, good | {"token": "2"}
    assert floor("a", *(wire.enter(**order) for order in orders)) == ["A 1", f"J {token} {reason}", "A 2"]


def test_plain_has_no_hidden_orders_and_nothing_to_sweep(new_floor, wire):
    orders = wire.enter("1", "B", 1, 1, "N"), wire.enter("2", "B", 1, 1, sweep="Y")
    assert new_floor("plain")("a", *orders) == ["J 1 D", "A 2"]


def test_stocks_are_listed_while_there_is_room_or_as_named(new_floor, wire):
    orders = [wire.enter(stock, "B", 100, 10_0000, stock=stock) for stock in ("X", "BRK.A", "Z")]
    assert new_floor(start={"symbols": "Z"})("a", *orders) == ["J X S", "J BRK.A S", "A Z"]
    assert new_floor(symbols=2)("a", *orders) == ["A X", "A BRK.A", "J Z S"]


def test_every_message_is_safe_to_send_again(part_filled, wire):
    messages = [
        wire.enter("2", "S", 300, 11_0000),
        wire.cancel("2", 200),
        wire.modify("2", "T", 150),
        wire.replace("1", "3", 400, 9_0000),
        wire.cancel("3"),
    ]
    twice = [each for message in messages for each in (message, message)]
    assert part_filled("a", *twice) == ["A 2", "C 2 100 U", "M 2 T 150", "U 1 3 300", "C 3 300 U"]
    assert part_filled("a", *messages) == []


def test_tokens_are_each_accounts_own(part_filled, wire):
    assert part_filled("c", wire.cancel("1"), wire.modify("1", "B", 1), wire.replace("1", "2", 200, 9_0000)) == []
    assert part_filled("c", wire.enter("1", "B", 5, 9_0000), wire.cancel("1")) == ["A 1", "C 1 5 U"]
    assert part_filled("a", wire.cancel("1")) == ["C 1 400 U"]


@pytest.mark.parametrize(("size", "told"), [(600, []), (500, []), (300, ["C 1 200 U"]), (50, ["C 1 400 U"])])
def test_cancel_counts_the_fills(part_filled, wire, size, told):
    assert part_filled("a", wire.cancel("1", size)) == told


def test_a_fill_in_the_same_round_counts_too(floor, wire):
    floor.queue("a", wire.enter("1", "B", 500, 10_0000))
    floor.queue("b", wire.enter("1", "S", 100, 10_0000))
    assert floor("a", wire.replace("1", "2", 500, 10_0000)) == ["A 1", "E 1 100 100000 A", "U 1 2 400"]


@pytest.mark.parametrize(
    ("change", "keeps"),
    [
        (lambda wire: wire.cancel("1", 300), True),
        (lambda wire: wire.modify("1", "B", 300), True),
        (lambda wire: wire.modify("1", "B", 600), False),
        (lambda wire: wire.replace("1", "2", 300, 10_0000), False),
    ],
)
def test_priority(part_filled, wire, change, keeps):
    part_filled("c", wire.enter("later", "B", 100, 10_0000))
    assert len(part_filled("a", change(wire))) == 1
    part_filled("b", wire.enter("again", "S", 10, 10_0000))
    assert (len(part_filled("a")), len(part_filled("c"))) == ((1, 0) if keeps else (0, 1))


def test_a_chain_counts_all_its_fills(part_filled, wire):
    part_filled.queue("a", wire.replace("1", "2", 500, 10_0100, tif=99_998))
    [replaced] = part_filled.news("a")
    assert (replaced.shares, replaced.price, replaced.tif, replaced.reference) == (400, 10_0100, 99_998, 3)
    part_filled("b", wire.enter("again", "S", 150, 10_0000))
    told = part_filled("a", wire.cancel("1"), wire.replace("2", "3", 300, 10_0000, display="N"), wire.cancel("3"))
    assert told == ["E 2 150 100100 A", "U 2 3 50", "C 3 50 U"]


@pytest.mark.parametrize(
    "change",
    [
        {"shares": 1_000_000},
        {"shares": 100},
        {"price": 10_0050},
        {"price": 10_0050, "display": "N"},
        {"display": "O"},
        {"display": "?"},
        {"minimum": 200},
    ],
    ids=str,
)
def test_a_bad_replace_cancels_the_order_and_leaves_the_new_token_free(part_filled, wire, change):
    replace = wire.replace("1", "2", **{"shares": 500, "price": 10_0000} | change)
    assert part_filled("a", replace, wire.enter("2", "B", 1, 9_0000)) == ["C 1 400 U", "A 2"]
    assert len(part_filled.market.ledger.orders) == 1


def test_a_replace_with_a_used_token_or_of_a_dead_order_is_silent(part_filled, wire):
    assert part_filled("a", wire.replace("1", "1", 300, 9_0000), wire.replace("0", "2", 300, 9_0000)) == []
    assert part_filled("a", wire.cancel("1"), wire.replace("1", "2", 300, 9_0000)) == ["C 1 400 U"]
    assert part_filled("a", wire.enter("2", "B", 1, 9_0000)) == ["A 2"]


def test_a_replace_may_trade_at_once_or_be_immediate(part_filled, wire):
    part_filled("b", wire.enter("ask", "S", 100, 10_0200))
    told = part_filled("a", wire.replace("1", "2", 500, 10_0200, tif=0))
    assert told == ["U 1 2 400", "E 2 100 100200 R", "C 2 300 I"]


@pytest.mark.parametrize("display", "YN")
def test_in_a_halt_an_order_stands_or_is_cancelled(part_filled, wire, display):
    part_filled.operate("halt")
    messages = wire.replace("1", "2", 500, 9_0000, display=display), wire.enter("2", "B", 1, 9_0000)
    assert part_filled("a", *messages, wire.enter("3", "B", 1, 9_0000)) == ["J 2 H", "J 3 H"]
    assert part_filled("a", wire.modify("1", "B", 900), wire.cancel("1")) == ["M 1 B 400", "C 1 400 U"]


def test_modify(part_filled, wire):
    assert part_filled("a", wire.modify("1", "S", 300), wire.modify("1", "B", 1_000_000)) == []
    assert part_filled("a", wire.modify("1", "B", 700), wire.modify("1", "B", 80)) == ["M 1 B 600", "M 1 B 0"]
    told = part_filled("a", wire.cancel("1"), wire.enter("2", "S", 9, 11_0000), wire.modify("2", "E", 9))
    assert told == ["A 2", "M 2 E 9"]


@pytest.mark.parametrize(
    ("maker", "limit", "taker", "price", "flags"),
    [
        ("Y", 10_0100, "Y", 10_0100, "RA"),
        ("P", 10_0100, "T", 10_0100, "RA"),
        ("N", 10_0000, "Y", 10_0000, "RJ"),
        ("N", 10_0000, "T", 10_0000, "RJ"),
        ("N", 10_0100, "Y", 10_0100, "pJ"),
        ("N", 10_0100, "O", 10_0100, "tJ"),
        ("M", 10_0400, "Y", 10_0250, "mk"),
        ("M", 10_0400, "O", 10_0250, "qk"),
        ("Q", 10_0030, "O", 10_0030, "rj"),
        ("Q", 10_0030, "T", 10_0030, "rj"),
    ],
)
@pytest.mark.parametrize("makers_side", "BS")
def test_liquidity_flags(floor, wire, makers_side, maker, limit, taker, price, flags):
    def seen(price):
        return price if makers_side == "B" else 20_0500 - price

    floor.operate(RETAIL_DAY)
    floor("a", wire.enter("1", makers_side, 100, seen(limit), maker))
    floor.queue("b", wire.enter("1", "S" if makers_side == "B" else "B", 100, seen(10_0000), taker))
    [_, took], [made] = floor.news("b"), floor.news("a")
    assert (took.liquidity + made.liquidity, took.price, made.price) == (flags, seen(price), seen(price))
    assert took.match == made.match


def test_cancel_reasons(new_floor, wire):
    floor = new_floor(orders=1)
    floor.operate("quote 10.00 10.05\nrmo 1 on")
    told = floor(
        "b",
        wire.enter("lock", "B", 100, 10_0500),
        wire.enter("retail", "B", 100, 10_0500, "O"),
        wire.enter("1", "B", 100, 10_0100),
        wire.enter("post", "S", 100, 10_0100, "P"),
        wire.enter("full", "B", 100, 10_0100),
    )
    assert [each for each in told if each[0] == "C"] == [
        "C lock 100 D",
        "C retail 100 I",
        "C post 100 G",
        "C full 100 Z",
    ]
    floor.operate(f"reduce {FIRST_ID + 2} 30\ncancel {FIRST_ID + 2}")
    assert floor("b") == ["C 1 30 S", "C 1 70 S"]


def test_an_order_expires_unless_a_replace_gave_it_longer(floor, wire):
    orders = [wire.enter(str(tif), "B", 100, 10_0000, tif=tif) for tif in (5, 6, 60, 99_998)]
    floor("a", *orders, wire.replace("6", "longer", 100, 10_0000, tif=60))
    for seconds, told in ((4, []), (6, ["C 5 100 T"]), (200_000, ["C longer 100 T", "C 60 100 T"])):
        floor.wait(seconds * 10**9)
        assert floor("a") == told


def test_the_operators_orders_share_the_book_but_not_the_ids(new_floor, wire):
    floor = new_floor("byx", "ab")
    floor.operate(f"{RETAIL_DAY}\nbuy {FIRST_ID} 100 10.02 hidden\nbuy 2 100 10.01 rpi step=0.02 member=1")
    assert floor("b", wire.enter("1", "S", 100, 10_0000, "O")) == ["A 1", "E 1 100 100250 r"]
    assert (floor("a"), floor.type()) == ([], [f"fill {FIRST_ID + 1} 2 100 10.025"])


@pytest.mark.parametrize("rulebook", SHARES)
def test_on_random_messages_the_members_the_feed_and_the_journal_agree(new_floor, wire, handler, tmp_path, rulebook):
    floor, dice = new_floor(rulebook, "abc", journal=tmp_path / "journal.scn", orders=60), random.Random(rulebook)
    floor.operate("rmo 1 on\nrmo 2 on")
    for number in range(2500):
        token, old = str(number), str(number - dice.randrange(1, 12))
        shares, price = (
            dice.choice([0, 30, 100, 250, 400]),
            10_0000 + 100 * dice.randrange(6) + dice.choice([0] * 9 + [10]),
        )
        terms = {"display": dice.choice("YYYYYYANMPQOT"), "tif": dice.choice([0, *[99_999] * 5])}
        messages = [
            *[wire.enter(token, dice.choice("BBST"), shares, price, **terms)] * 4,
            *[wire.replace(old, token, shares, price, **terms)] * 3,
            wire.cancel(old, dice.choice([0, shares])),
            wire.modify(old, dice.choice("BE"), shares),
        ]
        floor.queue(dice.choice("aaaabbc"), dice.choice(messages))
        if number % 40 == 0:
            quote = f"quote 10.0{dice.randrange(3)} 10.0{dice.randrange(2, 6)}"
            floor.operate(dice.choice(["halt", "resume", "resume", "resume"]) + "\n" + quote)

    # Each member keeps its own orders from what it is told.
    live, sides, kinds = [], Counter(), set()
    for who in "abc":
        news = floor.news(who)
        kinds |= {told.kind for told in news}
        sides.update((told.match, told.shares, told.price) for told in news if told.kind == "E")
        live += open_orders(news).values()
    assert kinds == set("AUMECJ") and set(sides.values()) == {2}
    assert sorted(order.shares for order in live) == sorted(each.shares for each in floor.market.ledger.orders.values())

    handler.read(floor.feed())
    shown = [["ABC", "SB"[order.side == "B"], order.price, order.shares] for order in live if order.display in "YAP"]
    assert sorted(handler.orders.values()) == sorted(shown) and handler.trades == sorted(sides)

    with open_engine("model", rulebook, Options(capacity=Capacity(orders=60))) as engine:
        reports = [answer.report for answer in engine.run(read_scenario(tmp_path / "journal.scn").commands())]
    assert [(each.quantity, each.price) for each in reports if isinstance(each, Fill)] == [t[1:] for t in sorted(sides)]
