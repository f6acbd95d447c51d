"""OUCH 5.0, beside 4.2 on one market."""

import random
from contextlib import suppress

import pytest
from SimpleOUCH.Parser import Parser

from subpenny.commands import Order
from subpenny.lines import format_command
from subpenny.protocols import soup
from subpenny.protocols.ouch import Violation
from subpenny.scenario import read_scenario

from .floor import open_orders, random_request

DAY = "quote 10.00 10.05\nrmo 1 on\nrmo 2 on"
RETAIL = {"cross": "R"}


@pytest.fixture
def floor(new_floor):
    floor = new_floor("byx", ["a5", "b"])
    floor.operate(DAY)
    return floor


@pytest.mark.parametrize(
    ("rulebook", "fields", "tags", "statement"),
    [
        ("plain", {}, {}, "10.01"),
        ("plain", {"tif": "3"}, {}, "10.01 ioc"),
        ("plain", {"price": 200_000_0000}, {}, "market"),
        ("plain", {"price": 0x7FFFFFFF, "tif": "5"}, {}, "market"),
        ("plain", {}, {12: "P"}, "10.01 post_only"),
        ("bx", {"display": "N"}, {6: "L", 7: 0, 11: 0, 3: 0, 5: 0, 12: "N", 14: "    ", 29: "N"}, "10.01 hidden"),
        ("bx", {"display": "N"}, {6: "M"}, "10.01 hidden mid"),
        ("bx", {"display": "N"}, {6: "m"}, "10.01 hidden mid"),
        ("bx", {"display": "N"}, {6: "R"}, "10.01 hidden offset=0.00"),
        ("byx", {"display": "N"}, {6: "i"}, "10.01 hidden mid_inside"),
        ("bx", RETAIL, {17: "Q"}, "10.01 rpi"),
        ("byx", RETAIL, {17: "Q", 6: "R", 7: 10, 11: 200}, "10.01 rpi offset=0.001 step=0.02"),
        ("byx", RETAIL | {"side": "T"}, {17: "Q", 6: "R", 7: -10, 11: -200}, "10.01 rpi offset=0.001 step=0.02"),
        ("byx", RETAIL, {17: "O", 6: "M"}, "10.01 retail=1 mid ioc"),
        ("bx", RETAIL, {17: "T", 14: "ROUT"}, "10.01 retail=2 route ioc"),
        ("amex", RETAIL, {17: "3"}, "10.01 retail=3 ioc"),
        ("arca", {}, {17: "L"}, "10.01 passive"),
        ("arca", RETAIL, {17: "L"}, "10.01 passive"),
        ("bx-options", {}, {14: "SEEK"}, "10.01 seek"),
        ("bx-options", {"price": 0x7FFFFFFF}, {14: "SRCH"}, "market srch"),
        ("bx-options", {}, {14: "DNR "}, "10.01 dnr"),
    ],
    ids=str,
)
def test_every_term_has_its_place(new_floor, wire5, tmp_path, rulebook, fields, tags, statement):
    floor = new_floor(rulebook, journal=tmp_path / "day.scn")
    floor.operate("rmo 1 on")
    assert (
        floor("a5", wire5.enter(**{"token": 1, "side": "B", "shares": 7, "price": 10_0100} | fields, tags=tags))[0]
        == "A 1"
    )
    [order] = [each for each in read_scenario(tmp_path / "day.scn").commands() if isinstance(each, Order)]
    assert format_command(order).split(" ", 3)[3] == f"{statement} member=1"


@pytest.mark.parametrize(
    ("fields", "tags", "reason"),
    [
        ({"side": "?"}, {}, "09"),
        ({"shares": 0}, {}, "13"),
        ({"stock": "abc"}, {}, "17"),
        ({"price": 10_0050}, {}, "1D"),
        ({"price": 2**32 + 10_0000}, {}, "1D"),
        ({"display": "M"}, {}, "03"),
        ({"sweep": "Y"}, {}, "08"),
        ({"cross": "O"}, {}, "14"),
        ({"cross": "R"}, {}, "14"),
        ({}, {17: "Q"}, "14"),
        ({"tif": "E"}, {}, "0F"),
        ({"tif": "6"}, {}, "0F"),
        ({}, {15: 60}, "0F"),
        ({}, {2: "a b"}, "0F"),
        ({}, {2: "a b "}, "0C"),
        ({}, {3: 100}, "0D"),
        ({}, {5: 10}, "04"),
        ({}, {13: 10}, "04"),
        ({"display": "N"}, {6: "P"}, "05"),
        ({}, {6: "M"}, "11"),
        ({"display": "N"}, {6: "R"}, "11"),
        ({"display": "N"}, {7: 100}, "11"),
        (RETAIL, {17: "Q", 6: "R", 7: -10}, "11"),
        (RETAIL, {17: "Q", 11: -100}, "1D"),
        (RETAIL, {17: "3"}, "1A"),
        (RETAIL | {"tif": "3"}, {17: "Q"}, "0F"),
        ({}, {17: "L"}, "03"),
        ({}, {17: "I"}, "0F"),
        ({}, {11: 100}, "0F"),
        ({}, {9: (10_0100).to_bytes(8)}, "0F"),
        ({}, {14: "SEEK"}, "16"),
        ({}, {14: "SCAN"}, "16"),
        ({}, {29: "O"}, "0F"),
        ({}, {128: (10_0100).to_bytes(8)}, "0F"),
        ({}, {27: "B"}, "0F"),
        ({}, {200: "?"}, "0F"),
    ],
    ids=str,
)
def test_what_cannot_be_honoured_is_rejected(floor, wire5, fields, tags, reason):
    good = {"token": 5, "side": "B", "shares": 100, "price": 10_0000}
    floor.queue("a5", wire5.enter(**good | fields, tags=tags, client="my id"), wire5.enter(**good))
    [rejected] = floor.news("a5")
    assert (rejected.brief, rejected.client, floor.market.ledger.orders) == (f"J 5 {reason}", "my id", {})


def test_a_retail_order_needs_an_rmo(new_floor, wire5):
    assert new_floor()("a5", wire5.enter(1, "B", 1, 10_0000, tags={17: "O"}, **RETAIL)) == ["J 1 1A"]


def test_an_enhanced_order_pegged_by_an_offset_fills_a_retail_order_of_the_other_version(floor, wire, wire5):
    tags = {17: b"Q", 6: b"R", 7: (100).to_bytes(4), 11: (200).to_bytes(4), 24: b"\0\7"}
    floor.operate("buy 1 100 10.02 hidden")
    floor.queue("a5", wire5.enter(9, "B", 100, 10_0300, tags=tags, capacity="?", client="C1", **RETAIL))
    [told] = floor.news("a5")
    assert (told.tags, told.display, told.capacity, told.client, told.state, told.reference) == (
        tags,
        "N",
        "O",
        "C1",
        "L",
        2,
    )
    assert floor("b", wire.enter("1", "S", 60, 10_0000, "O")) == ["A 1", "E 1 60 100250 r"]
    assert floor("a5") == ["E 9 60 100250 j"]


def test_routed_shares_are_executed_at_the_away_quote(floor, wire5):
    floor.operate("quote 10.00 10.05 bid_size=60")
    floor.queue("a5", wire5.enter(1, "S", 100, 10_0000, tags={17: "T", 14: "ROUT"}, **RETAIL))
    accepted, routed, rest = floor.news("a5")
    assert (accepted.tif, routed.brief, routed.match, rest.brief) == ("3", "E 1 60 100000 X", 10**12 + 1, "C 1 40 I")


def test_numbers_rise_in_each_channel(floor, wire5):
    def enter(number, channel=None):
        return wire5.enter(number, "B", 100, 9_0000, tags={28: channel} if channel else {})

    query, in_channel = wire5.message("Q"), {28: b"\7"}
    assert floor("a5", query, enter(0), enter(5), enter(5), enter(4), query) == ["Q 1", "A 5", "Q 6"]
    floor.queue("a5", enter(5, b"\7"), enter(3, b"\7"), wire5.message("Q", in_channel))
    floor.queue("a5", wire5.message("X", in_channel, token=5, shares=40), wire5.cancel(5))
    told = [(each.brief, each.tags) for each in floor.news("a5")]
    assert told == [("A 5", in_channel), ("Q 6", in_channel), ("C 5 60 U", in_channel), ("C 5 100 U", {})]
    assert floor("a5", enter(2**32 - 1), query) == [f"A {2**32 - 1}", f"Q {2**32 - 1}"]


def test_a_replace_keeps_the_tags_that_it_leaves_out(floor, wire5):
    floor("a5", wire5.enter(1, "B", 100, 10_0300, "N", tif="6", tags={6: "M", 2: "FIRM", 15: 5}))
    floor.queue("a5", wire5.replace(1, 2, 200, 10_0400, display="N", tif="6", client="new"))
    floor.queue("a5", wire5.replace(2, 3, 200, 10_0400, display="N", tags={6: "i"}))
    kept, changed = floor.news("a5")
    assert (kept.brief, kept.client, kept.tags) == ("U 1 2 200", "new", {6: b"M", 2: b"FIRM", 15: b"\0\0\0\5"})
    assert (changed.brief, changed.tags) == ("U 2 3 200", {6: b"i", 2: b"FIRM"})
    floor.wait(10**10)
    assert floor("a5", wire5.replace(3, 3, 1, 1), wire5.replace(3, 4, 200, 10_0450, display="N")) == ["C 3 200 U"]
    assert floor("a5", wire5.message("Q")) == ["Q 4"]


def test_an_order_lasts_for_its_seconds_and_modify_ignores_a_rise(floor, wire5):
    floor("a5", wire5.enter(1, "S", 100, 10_0300, tif="6", tags={15: 5}))
    modifies = wire5.modify(1, "S", 200), wire5.modify(1, "T", 200), wire5.modify(1, "T", 60)
    assert floor("a5", *modifies) == ["M 1 T 100", "M 1 T 60"]
    floor.wait(5 * 10**9)
    assert floor("a5") == ["C 1 60 T"]


@pytest.mark.parametrize(
    ("fields", "tags", "cancelled"),
    [
        ({}, {}, [1, 2, 3]),
        ({"stock": "XYZ"}, {}, [2]),
        ({"firm": "FIRM"}, {}, [3]),
        ({"firm": "MBAB"}, {}, [1, 2]),
        ({"firm": "NONE"}, {}, []),
        ({}, {27: "S"}, [2]),
        ({}, {24: b"\0\1"}, [1]),
    ],
)
def test_mass_cancel(floor, wire, wire5, fields, tags, cancelled):
    floor("b", wire.enter("other", "B", 1, 9_0000))
    floor.queue("a5", wire5.enter(1, "B", 1, 9_0000, tags={24: b"\0\1"}), wire5.enter(2, "T", 1, 11_0000, stock="XYZ"))
    floor.queue("a5", wire5.enter(3, "B", 1, 9_0000, tags={2: "FIRM"}))
    request = wire5.message("C", tags, **{"token": 4, "stock": ""} | fields)
    assert floor("a5", request, request)[3:] == ["X 4", *(f"C {number} 1 U" for number in cancelled)]
    assert floor("b") == []


def test_disable_and_enable(floor, wire5):
    def enter(number, firm="    "):
        return wire5.enter(number, "B", 100, 9_0000, tags={2: firm})

    def switch(kind, number, firm=""):
        return wire5.message(kind, token=number, firm=firm)

    assert floor("a5", enter(1), switch("D", 2, "FIRM"), enter(3, "FIRM"), enter(4)) == ["A 1", "G 2", "J 3 0C", "A 4"]
    told = floor("a5", switch("D", 5), enter(6), wire5.replace(1, 7, 200, 9_0000), wire5.cancel(4))
    assert told == ["G 5", "J 6 0C", "J 7 0C", "C 4 100 U"]
    assert floor("a5", switch("E", 8, "FIRM"), enter(9, "FIRM"), enter(10)) == ["K 8", "A 9", "J 10 0C"]
    assert floor("a5", switch("E", 11), switch("D", 5), enter(12), switch("D", 13, "?")) == ["K 11", "A 12", "J 13 0C"]
    assert floor("a5", *(switch("D", number, str(number)) for number in range(100, 400)))[255:257] == [
        "G 355",
        "J 356 0C",
    ]


def test_a_client_on_the_other_versions_port_is_told_apart(serve, wire, wire5):
    server = serve("--rulebook", "bx", "--ouch5", "127.0.0.1:0")
    olds = wire.enter("1", "B", 1, 1), wire.enter("1", "B", 1, 1, minimum=1), wire.cancel("1")
    news = wire5.enter(1, "B", 1, 1), wire5.enter(1, "B", 1, 1, tags={2: "FIRM"}), wire5.message("Q")
    for version, messages, spoken in ((5, olds, "4.2"), (4, news, "5.0")):
        for number, message in enumerate(messages):
            client = server.member(f"u{number}", version=version)
            client.send(message)
            assert client.next_packet() == b""
            line = next(line for line in server.stderr if "is dropped" in line)
            assert f"it speaks OUCH {spoken}, but this port is for" in line


def test_one_user_has_a_stream_in_each_version_and_one_member(serve):
    server = serve("--rulebook", "plain", "--ouch5", "127.0.0.1:0")
    old, new = server.member("a"), server.member("a", version=5)
    old.send(old.enter("1", "B", 5, 1_0000))
    assert old.briefs(1) == ["A 1"]
    new.send(new.enter(1, "S", 5, 1_0000, tags={2: "    "}))
    [accepted, took], [made] = new.receive(2), old.receive(1)
    assert (accepted.tags, took.brief, made.match) == ({2: b"MBAB"}, "E 1 5 10000 R", took.match)


def test_anothers_decoder_reads_the_messages(floor, wire5):
    """SimpleOUCH 0.0.2 follows Nasdaq's specification. Its `parse` does not run, nor do its Replaced and Modified.

    It gives a number as its four bytes, and a price in units of ten cents.
    """
    floor.queue("a5", wire5.enter(1, "S", 100, 10_0300, client="mine"), wire5.enter(2, "B", 30, 10_0400, "N", tif="3"))
    floor.queue("a5", wire5.cancel(1), wire5.enter(4, "B", 1, 1, stock="?"), wire5.message("Q"))
    due = [
        ("system_event", "S S"),
        ("order_accepted", "A 1 S 100 ABC 100.3 0 Y 1 A N N L mine 0"),
        ("order_accepted", "A 2 B 30 ABC 100.4 3 N 2 A N N L mine 0"),
        ("order_executed", "E 2 30 100.3 R 1 0"),
        ("order_executed", "E 1 30 100.3 A 1 0"),
        ("order_canceled", f"C 1 70 {ord('U')}"),
        ("rejected", "J 4 23 mine"),
        ("account_query_response", "Q 5"),
    ]
    for (name, text), message in zip(due, floor.sent("a5"), strict=True):
        unread = [bytes([byte]) for byte in message]
        kind, _, *values = getattr(Parser.Cache(), f"_{name}")(unread)
        values = [ord(value[3]) if str(value).startswith("\0\0\0") else value for value in values]
        assert (" ".join(str(value) for value in (kind, *values) if value != []).split(), unread) == (text.split(), [])


def mutated(dice, message):
    data = bytearray(message)
    for _ in range(dice.choice([0, 1, 1, 2, 6])):
        at, way = dice.randrange(len(data) + 1), dice.random()
        new = dice.choice([dice.randbytes(1), b"\0", b"\xff", b" ", b"\n", b"#"])
        data[at : at + (way < 0.9)] = new if way < 0.8 or way >= 0.9 else b""
    return bytes(data)


def with_random_tags(dice, wire5, number):
    """Framed as it should be, so that it gets past the first checks."""
    tags = {dice.choice([*range(32), 128]): dice.randbytes(dice.choice([0, 1, 1, 2, 4, 4, 8])) for _ in range(3)}
    fields = {"token": number, "old": number - 1, "side": "B", "shares": 9, "price": 10_0000}
    return wire5.message(dice.choice("OOOUUXMCDEQ"), dict(list(tags.items())[: dice.randrange(4)]), **fields)


@pytest.mark.parametrize("rulebook", ["byx", "bx-options"])
@pytest.mark.parametrize("version", ["", "5"])
def test_fuzzed_messages_are_answered_or_refused_and_the_day_still_resumes(
    new_floor, wire5, tmp_path, version, rulebook
):
    floor, dice = new_floor(rulebook, journal=tmp_path / "day.scn"), random.Random(version + rulebook)
    floor.operate(DAY)
    users, refused = [f"u{number}x{version}" for number in range(40)], 0
    for count in range(4000):
        who, number = users[count // 100], count % 100 + 1  # a changed number can use up all that are lower
        message = random_request(dice, who, number, rulebook == "bx-options")
        message = with_random_tags(dice, wire5, number) if version and count % 3 == 0 else message
        try:
            floor.queue(who, mutated(dice, message) if count % 50 else dice.randbytes(dice.randrange(60)))
        except Violation:
            refused += 1
    news = [floor.news(who) for who in users]
    assert 200 < refused < 2000 and {told.kind for each in news for told in each} >= set("AECJ")
    assert sum(len(open_orders(each)) for each in news) == len(floor.market.ledger.orders)
    sent = [floor.sent(who) for who in users]
    floor.crash()
    again = new_floor(rulebook, resume=tmp_path / "day.scn")
    assert [again.sent(who)[: len(each)] for who, each in zip(users, sent, strict=True)] == sent


def test_fuzzed_packets_are_whole_or_refused(wire):
    dice, taken = random.Random(1), 0
    good = wire.login("user") + wire.packet(b"U", wire.cancel("1")) + wire.packet(b"R") + wire.packet(b"+", b"text")
    for _ in range(3000):
        data = mutated(dice, good)
        rest, packets = bytearray(data), b""
        with suppress(Violation):
            while packet := soup.take_packet(rest):
                packets, taken = packets + wire.packet(bytes(packet[:1]), packet[1]), taken + 1
                if packet[0] == soup.LOGIN:
                    assert soup.parse_login(packet[1]).next_number >= 0
        assert packets + rest == data
    assert taken > 3000
