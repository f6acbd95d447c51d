"""No member can harm another: limits, the symbols, cancels in bulk, and the server's memory."""

import random
import tracemalloc
from dataclasses import replace

import pytest

from subpenny.commands import Order, Quote, Rlp, Rmo
from subpenny.flow import random_flow
from subpenny.golden_model.exchange import Exchange
from subpenny.reports import Rejected
from subpenny.rulebooks import RULEBOOKS
from subpenny.server import archive
from subpenny.server.chains import FIRST_ID
from subpenny.server.listing import foreseen_rejection
from subpenny.server.members import read_members

from .floor import random_request

SMALL = {"orders": 64, "levels": 32, "pegged": 16, "symbols": 8}
GREED = {
    "orders": (64, "O", lambda number: {"price": 9_0000}),
    "levels": (32, "O", lambda number: {"price": 9_0000 - 100 * number}),
    "pegs": (16, "O", lambda number: {"price": 9_0000, "display": "M"}),
    "symbols": (8, "S", lambda number: {"price": 9_0000, "stock": f"S{number}", "tif": 0}),
}


def greedy(floor, wire, who, what, first=0):
    """How many of 100 orders are accepted, and the reasons for the others."""
    orders = [wire.enter(str(number), "B", 1, **GREED[what][2](number)) for number in range(first, first + 100)]
    floor.queue(who, *orders)
    news = floor.news(who)
    reasons = {told.kind + told.reason for told in news if told.kind == "J" or told.kind == "C" and told.reason != "I"}
    return sum(told.kind == "A" for told in news), reasons


@pytest.fixture
def limited(new_floor, write):
    """Member 1 has the users `a`, `a2` and `a5`, and these limits. Member 2 is `b`."""

    def limited(**cells):
        rows = [
            ["member", "user", "password", *cells],
            [1, "a", "x", *cells.values()],
            [1, "a2", "x"],
            [1, "a5", "x"],
            [2, "b", "x"],
        ]
        text = "\n".join(",".join(map(str, row)) for row in rows)
        return new_floor(members=read_members(write(text, "members.csv")), **SMALL)

    return limited


@pytest.mark.parametrize("what", GREED)
def test_the_defaults_keep_some_of_every_capacity_for_each_other_member(new_floor, wire, what):
    floor, (capacity, reason, _) = new_floor("bx", "ab", **SMALL), GREED[what]
    assert greedy(floor, wire, "a", what) == (capacity * 3 // 4, {f"J{reason}"})
    assert greedy(floor, wire, "b", what, 100) == (capacity // 8, {f"J{reason}"})
    assert [f"is at its limit on {what}" in line for line in floor.log] == [True] * 2
    assert greedy(floor, wire, "late", what, 200) == (capacity // 12 or 1, {f"J{reason}"})


@pytest.mark.parametrize("what", GREED)
def test_a_member_that_is_only_listed_counts_too(limited, wire, what):
    assert greedy(limited(), wire, "a", what)[0] == GREED[what][0] * 3 // 4


@pytest.mark.parametrize("what", GREED)
def test_a_lone_member_can_use_it_all(new_floor, wire, what):
    floor = new_floor("bx", **SMALL)
    accepted, reasons = greedy(floor, wire, "a", what)
    held = accepted if what == "symbols" else len(floor.market.ledger.orders)
    assert (held, reasons, floor.log) == (GREED[what][0], {"JS" if what == "symbols" else "CZ"}, [])


@pytest.mark.parametrize("what", GREED)
def test_a_limit_in_the_members_file_is_shared_by_the_members_users(limited, wire, what):
    floor = limited(**{what: 3})
    assert [greedy(floor, wire, who, what, first)[0] for who, first in (("a", 0), ("a2", 100))] == [3, 0]
    assert len(floor.log) == 1 and f"member 1 is at its limit on {what}: the members file allows 3" in floor.log[0]
    assert greedy(limited(**{what: "unlimited"}), wire, "a", what)[0] >= GREED[what][0]


def test_at_its_limits_a_member_can_still_trade_replace_and_cancel(limited, wire):
    floor = limited(orders=2, levels=1)
    floor("b", wire.enter("ask", "S", 100, 10_0000))
    orders = [wire.enter(token, "B", 100, 9_0000) for token in "123"]
    assert floor("a", *orders, wire.enter("4", "B", 5, 10_0000, tif=0)) == [
        "A 1",
        "A 2",
        "J 3 O",
        "A 4",
        "E 4 5 100000 R",
    ]
    assert floor("a", wire.replace("1", "5", 100, 8_0000), wire.replace("1", "6", 50, 9_0000)) == ["J 5 O", "U 1 6 50"]
    messages = wire.cancel("2"), wire.replace("6", "7", 100, 8_0000), wire.enter("8", "B", 1, 8_0000)
    assert floor("a", *messages) == ["C 2 100 U", "U 6 7 100", "A 8"]


def test_limits_on_an_orders_shares_and_value(limited, wire, wire5):
    floor = limited(shares=500, value="$2000.50")
    sizes = (500, 4_0000), (501, 1_0000), (1, 2000_5000), (1, 2000_5100)
    assert floor("a", *(wire.enter(str(n), "B", *size) for n, size in enumerate(sizes))) == [
        "A 0",
        "J 1 m",
        "A 2",
        "J 3 n",
    ]
    assert floor("a", wire.replace("0", "4", 500, 4_0100), wire.modify("0", "B", 501)) == ["J 4 n", "M 0 B 500"]
    orders = [wire5.enter(n, "B", *size) for n, size in enumerate([*sizes[1::2], (1, 0x7FFFFFFF)], 1)]
    assert floor("a5", *orders) == ["J 1 1E", "J 2 1F", "J 3 1F"]


def test_a_rate_refuses_orders_and_never_a_cancel(limited, wire, wire5):
    floor = limited(rate=2)
    assert floor("a", *(wire.enter(token, "B", 100, 9_0000) for token in "1123")) == ["A 1", "A 2", "J 3 O"]
    floor.wait(10**9 - 1)
    messages = wire.replace("1", "4", 100, 9_0000), wire.cancel("1", 40), wire.modify("1", "B", 30), wire.cancel("2")
    assert floor("a", *messages) == ["J 4 O", "C 1 60 U", "M 1 B 30", "C 2 100 U"]
    assert floor("a5", wire5.enter(1, "B", 1, 1), wire5.message("C", token=2, stock="")) == ["J 1 29", "X 2"]
    assert floor("b", *(wire.enter(token, "B", 1, 1) for token in "123")) == ["A 1", "A 2", "A 3"]
    floor.wait(1)
    assert floor("a5", *(wire5.enter(number, "B", 1, 1) for number in (3, 4, 5))) == ["A 3", "A 4", "J 5 29"]


@pytest.mark.parametrize("rulebook", ["byx", "bx-options"])
def test_on_random_requests_no_order_is_cancelled_for_want_of_room(new_floor, rulebook):
    users, dice = ["a", "b5", "c5"], random.Random(3)
    floor = new_floor(rulebook, users, orders=24, levels=12, pegged=4)
    floor.operate("quote 9.00 11.00")
    for number in range(1, 1200):
        for who in users:
            floor.queue(who, random_request(dice, who, number, rulebook == "bx-options"))
    assert not [told for who in users for told in floor.news(who) if told.kind == "C" and told.reason == "Z"]
    assert len(floor.log) >= 6


def test_the_operator_cancels_all_of_a_members_orders(limited, wire, wire5):
    floor = limited()
    floor.queue("a", wire.enter("1", "B", 1, 9_0000))
    floor.queue("a5", wire5.enter(1, "B", 2, 9_0000, stock="XYZ"))
    floor.queue("b", wire.enter("1", "B", 3, 9_0000))
    told = floor.type("buy 7 4 9.00 member=1\ncancel member 1\ncancel member 64")
    assert told[1:] == [f"cancelled {FIRST_ID} 1 user", f"cancelled {FIRST_ID + 1} 2 user", "cancelled 7 4 user"]
    assert [floor(who)[1:] for who in ("a", "a5", "b")] == [["C 1 1 S"], ["C 1 2 S"], []]
    assert ":3: member '64' is above 63" in floor.log[-1]


@pytest.mark.parametrize(
    ("option", "cancelled"), [("--cancel-on-disconnect", "ac"), ("--no-cancel-on-disconnect", "a")]
)
def test_cancel_on_disconnect(serve, write, option, cancelled):
    members = write("member,user,password,cancel on disconnect\n1,a,x,yes\n1,b,x,no\n2,c,x,\n", "members.csv")
    server = serve("--rulebook", "plain", "--members", members, option)
    for user in "abc":
        client = server.member(user, "x")
        client.send(client.enter("1", "B", 5, 1))
        client.close()
        again = server.connect()
        again.log_in(user, "x", number=2)
        again.send(again.cancel("1"))
        assert again.briefs(2) == ["A 1", "C 1 5 Z" if user in cancelled else "C 1 5 U"]


def test_rejected_orders_use_up_no_symbol(new_floor, wire, tmp_path, invoke):
    floor = new_floor(journal=tmp_path / "day.scn", symbols=2)
    faults = [{"price": 10_0050}, {"price": 10_0000, "display": "O"}, {"price": 10_0000, "display": "Q", "tif": 0}] * 9
    orders = [wire.enter(str(n), "B", 1, stock=f"FAKE{n}", **fault) for n, fault in enumerate(faults)]
    assert [told[-1] for told in floor("a", *orders)] == list("XLD" * 9)
    told = floor.type("symbol ONE\nbuy 1 1 10.005\nsymbol TWO\nquote 10.001 -")
    assert told == ["rejected 1 bad_price", "rejected - bad_price"]
    assert floor("a", *(wire.enter(stock, "B", 1, 10_0000, stock=stock) for stock in "XYZ")) == ["A X", "A Y", "J Z S"]
    assert invoke("run", tmp_path / "day.scn", "--engine", "model", "--symbols", "2").exit_code == 0


@pytest.mark.parametrize("rulebook", RULEBOOKS)
def test_the_first_command_in_a_symbol_is_judged_as_the_engine_would(new_floor, rulebook):
    flow, reasons = random_flow(rulebook, 5, 1000), set()
    floor, statuses = new_floor(rulebook, settings=flow.settings), {}
    for command in flow.commands():
        if isinstance(command, Rmo | Rlp):
            statuses[type(command), command.member, getattr(command, "symbol", "")] = command
            floor.gateway.operate([command], "")
        elif isinstance(command, Order | Quote):
            model, command = Exchange(rulebook, flow.settings), replace(command, symbol="NEW")
            if isinstance(command, Order) and command.quantity % 3 == 0:
                command.member = 50  # who has no status
            reports = [report for each in (*statuses.values(), command) for report in model.execute(each)]
            reason = reports[0].reason if reports and isinstance(reports[0], Rejected) else None
            assert foreseen_rejection(command, floor.market) == reason, command
            reasons.add(reason)
    assert len(reasons) >= 3


def test_memory_does_not_grow_with_rejected_or_cancelled_orders(new_floor, wire, monkeypatch):
    monkeypatch.setattr(archive, "_CHUNK", 2000)
    monkeypatch.setattr(archive, "_RECENT_TOKENS", 50)
    floor = new_floor()

    def traffic(first, count):
        for number in range(first, first + count):
            order = wire.enter(f"o{number}", "B", 100, 10_0000, tif=9999)
            floor.queue("a", wire.enter(f"r{number}", "?", 1, 1), order, wire.cancel(f"o{number}"))
            if number % 50 == 49:
                floor.gateway.settle()
                floor.day.take_feed()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = traffic(0, 300), traffic(300, 1200)
    finally:
        tracemalloc.stop()
    assert after - before < 30_000  # the deadlines alone of that traffic would take 150 kB
    assert len(floor.news("a")) == 4500
    assert floor("a", *(wire.enter(token, "B", 1, 1) for token in ("r0", "o7", "r1499", "r"))) == ["A r"]


def test_the_archive_gives_back_what_it_was_given(monkeypatch):
    monkeypatch.setattr(archive, "_CHUNK", 100)
    monkeypatch.setattr(archive, "_RECENT_TOKENS", 5)
    dice, disk = random.Random(1), archive.Archive()
    owners = [(archive.Stream(disk), [], archive.Tokens(disk), set()) for _ in range(2)]
    for _ in range(600):
        stream, blocks, tokens, used = dice.choice(owners)
        new = [(size := dice.randrange(40)).to_bytes(2) + dice.randbytes(size) for _ in range(dice.randrange(3))]
        stream.extend(new)
        blocks += new
        first = dice.randrange(len(blocks) + 1)
        assert list(stream.blocks_from(first + 1)) == blocks[first:]
        token = bytes(dice.choices(b" \0ab", k=4))
        assert (token in tokens) == (token in used)
        tokens.add(token)
        used.add(token)
    disk.close()
