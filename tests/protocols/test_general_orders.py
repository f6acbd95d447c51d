"""The terms of the `general` rulebook, over OUCH 4.2 and 5.0."""

import pytest

TEN, ELEVEN, MARKET = 10_0000, 11_0000, 0x7FFFFFFF


def stop(price):
    return {128: price.to_bytes(8)}


@pytest.fixture
def floor(new_floor, tmp_path):
    return new_floor("general", ["a5", "b"], journal=tmp_path / "day.scn")


def test_a_minimum_in_ouch_42(floor, wire):
    floor.operate("sell 1 100 10.00 show=30")
    assert floor("b", wire.enter("1", "B", 200, TEN, tif=0, minimum=101)) == ["A 1", "C 1 200 I"]
    assert floor("b", wire.enter("2", "B", 200, TEN, minimum=50)) == ["J 2 N"]
    assert floor("b", wire.enter("3", "B", 200, TEN, tif=0, minimum=201)) == ["J 3 N"]
    told = floor("b", wire.enter("4", "B", 200, TEN, tif=0, minimum=100))
    assert told == ["A 4", *["E 4 30 100000 R"] * 3, "E 4 10 100000 R", "C 4 100 I"]


@pytest.mark.parametrize(
    ("fields", "tags", "reason"),
    [
        ({}, {3: 5}, "0D"),
        ({}, {5: 1_000_000}, "04"),
        ({"tif": "3"}, {5: 5}, "0F"),
        ({}, {5: 5} | stop(TEN), "0F"),
        ({}, stop(2**32 + TEN), "1D"),
        ({}, {29: "?"}, "0F"),
        ({}, {29: "W", 30: "G1"}, "0F"),
        ({"tif": "3"}, {3: 5, 29: "W"}, "0F"),
    ],
)
def test_what_cannot_be_honoured_is_rejected(floor, wire5, fields, tags, reason):
    assert floor("a5", wire5.enter(1, "B", 10, TEN, tags=tags, **fields)) == [f"J 1 {reason}"]


def test_each_new_slice_is_restated_with_its_reference_on_the_feed(floor, wire5, handler):
    floor("a5", wire5.enter(1, "B", 130, TEN, tags={5: 100}))
    floor.operate("sell 1 100 10.00")
    executed, restated = floor.news("a5")
    handler.read(floor.feed())
    assert (executed.shares, restated.reason, restated.tags[22]) == (100, "R", (30).to_bytes(4))
    assert handler.orders == {int.from_bytes(restated.tags[1]): ["ABC", "B", TEN, 30]}


@pytest.mark.parametrize(
    ("strategy", "told"), [("W", ["C 2 40 Q"]), ("O", ["C 1 100 Q"]), *((s, ["C 1 40 Q", "C 2 40 Q"]) for s in "DY")]
)
def test_self_match_prevention(floor, wire5, strategy, told):
    floor("a5", wire5.enter(1, "B", 100, TEN))
    assert floor("a5", wire5.enter(2, "S", 40, TEN, tags={29: strategy})) == ["A 2", *told]


def test_a_stop_outlasts_a_crash_and_a_replace_but_not_its_trigger(floor, new_floor, wire5, tmp_path):
    assert floor("a5", wire5.enter(1, "B", 5, MARKET, tags=stop(ELEVEN))) == ["A 1"]
    assert floor("a5", wire5.replace(1, 2, 5, TEN)) == ["U 1 2 5"]
    floor.operate("sell 1 1 10.00")
    sent = floor.sent("a5")
    floor.crash()

    floor = new_floor("general", resume=tmp_path / "day.scn")
    assert floor.sent("a5") == sent
    floor.news("a5")
    floor.operate("buy 2 1 10.00\nsell 3 1 11.00\nbuy 4 1 11.00\nsell 5 1 10.00")  # it is triggered, and rests
    assert floor("a5", wire5.replace(2, 3, 5, TEN)) == ["E 2 1 100000 A", "U 2 3 4"]
    floor.operate("sell 6 1 10.00")
    assert floor("a5") == ["E 3 1 100000 A"]
