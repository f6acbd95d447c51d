"""The codec spells the words out by hand; here it is held to the layouts that the gateware is built from."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subpenny import commands as c
from subpenny import reports as r
from subpenny.adapters import codec
from subpenny.errors import BadUsage, RunFailure
from subpenny.hdl.words import COMMAND, REPORT, Event, Op
from subpenny.prices import DAY

NAMES = [f"S{number}" for number in range(256)]
u32 = st.integers(0, 2**32 - 1)
u20 = st.integers(0, 2**20 - 1)
symbols, members, tags = st.sampled_from(NAMES), st.integers(0, 63), st.integers(0, 255)
modes = st.sampled_from(c.SelfTrade)
sample = settings(max_examples=500, derandomize=True, deadline=None)

commands = st.one_of(
    st.builds(
        c.Order,
        st.sampled_from(c.Side),
        u32,
        u32,
        st.none() | u32,
        symbols,
        st.sampled_from(c.Kind),
        st.sampled_from(c.Peg),
        u32,
        st.none() | u32,
        st.sampled_from(c.Routing),
        st.booleans(),
        st.booleans(),
        members,
    ),
    *(
        st.builds(c.Order, st.sampled_from(c.Side), u32, u32, st.none() | u32, stp=modes, symbol=symbols, **condition)
        for condition in ({}, {"minimum": u32}, {"fok": st.just(True)}, {"show": u32}, {"stop": u32})
    ),
    st.builds(c.Cancel, u32),
    st.builds(c.Reduce, u32, u32),
    st.builds(c.Replace, u32, u32, u32),
    st.builds(c.Return, u32, u32, u32),
    st.builds(c.Quote, st.none() | u32, st.none() | u32, symbols, u32, u32),
    st.builds(c.Halt, symbols),
    st.builds(c.Resume, symbols),
    st.builds(c.Rmo, members, st.booleans()),
    st.builds(c.Rlp, members, st.booleans(), symbols),
    st.builds(c.Wait, st.integers(0, DAY)),
)

bbo_side = st.just((None, 0)) | st.tuples(st.integers(1, 2**32 - 1), st.integers(1, 2**40 - 1))
reports = st.one_of(
    st.builds(r.Accepted, u32),
    st.builds(r.Replaced, u32),
    st.builds(r.Triggered, u32),
    st.builds(r.Rejected, st.none() | u32, st.sampled_from(r.Reason)),
    st.builds(r.Fill, u32, u32, u20, u32),
    st.builds(r.Cancelled, u32, u20, st.sampled_from(r.Reason)),
    st.builds(r.Exposed, u32, u20, u32),
    st.builds(r.Routed, u32, u20, u32),
    st.builds(r.Returned, u32, u20, u20),
    st.builds(lambda symbol, bid, ask: r.Bbo(symbol, *bid, *ask), symbols, bbo_side, bbo_side),
    st.builds(r.Identifier, symbols, st.sampled_from(r.Interest)),
)


def knowing_all_symbols():
    known = codec.Codec(256)
    for name in NAMES:
        known.encode(c.Halt(name))
    return known


def command_fields(x):
    fields = {"op": Op[type(x).__name__.upper()]}
    fields |= {name: getattr(x, name) for name in COMMAND.members if hasattr(x, name)}
    if "symbol" in fields:
        fields["symbol"] = NAMES.index(x.symbol)
    match x:
        case c.Order(has_general_terms=True):
            body = {"id": x.id, "quantity": x.quantity, "price": x.limit or 0, "fok": x.fok, "stp": x.stp}
            for name in "minimum", "show", "stop":
                if getattr(x, name) is not None:
                    body |= {f"has_{name}": 1, "amount": getattr(x, name)}
            fields |= {"market": x.limit is None, "on": 1, "body": {"general": body}}
        case c.Order():
            offset = x.offset if x.peg == c.Peg.OFFSET else 0
            body = {"id": x.id, "quantity": x.quantity, "price": x.limit or 0, "offset": offset, "step": x.step or 0}
            fields |= {"market": x.limit is None, "stepped": x.step is not None, "body": {"order": body}}
        case c.Cancel() | c.Reduce() | c.Replace():
            body = {"id": x.id, "quantity": getattr(x, "quantity", 0), "price": getattr(x, "limit", 0)}
            fields["body"] = {"order": body}
        case c.Return():
            fields["body"] = {"returned": {"id": x.id, "filled": x.filled, "unfilled": x.unfilled}}
        case c.Quote():
            body = {"has_bid": x.bid is not None, "bid": x.bid or 0, "bid_size": x.bid_size}
            body |= {"has_ask": x.ask is not None, "ask": x.ask or 0, "ask_size": x.ask_size}
            fields["body"] = {"quote": body}
        case c.Wait():
            fields["body"] = {"wait": {"nanoseconds": x.nanoseconds}}
    return fields


def report_fields(x, filler):
    """Every field that the report uses holds its value, or with a `filler` of -1, all ones."""
    head, body = {"event": Event[type(x).__name__.upper()].value}, {}
    for name in x.__slots__:
        value = getattr(x, name)
        if name == "symbol":
            head[name] = NAMES.index(value)
        elif name in REPORT.members:
            head[name] = int(value)
        else:
            body[{"taker": "id", "filled": "quantity"}.get(name, name)] = value or 0
    if isinstance(x, r.Rejected):
        head["has_id"] = x.id is not None
    member = REPORT["body"].shape["bbo" if isinstance(x, r.Bbo) else "order"].shape
    places = [(REPORT[name], 0, value) for name, value in head.items()]
    places += [(member[name], REPORT["body"].offset, value) for name, value in body.items()]
    return sum(((value | filler) % 2**field.width) << field.offset + base for field, base, value in places)


def test_sizes_and_tags():
    assert (codec.COMMAND_BYTES * 8, codec.REPORT_BYTES * 8) == (COMMAND.size, REPORT.size)
    assert (codec.COMMAND_TAG * 8, codec.REPORT_TAG * 8) == (COMMAND["tag"].offset, REPORT["tag"].offset)


@sample
@given(commands, tags)
def test_a_command_is_encoded_as_the_layout_says(command, tag):
    word = int.from_bytes(knowing_all_symbols().encode(command, tag), "little")
    assert word == COMMAND.const(command_fields(command) | {"tag": tag}).as_bits()


def test_settings():
    word = COMMAND.const({"op": Op.SETTINGS, "tag": 9, "body": {"settings": {"timer": 1234, "mpv": 500}}})
    assert int.from_bytes(codec.encode_settings(c.Settings(1234, 500), 9), "little") == word.as_bits()
    for bad in (c.Settings(999, 100), c.Settings(10**9 + 1, 100), c.Settings(1000, 200)):
        with pytest.raises(BadUsage, match="out of range"):
            codec.encode_settings(bad)


@sample
@given(reports, st.sampled_from([0, 2**REPORT.size - 1]) | st.integers(0, 2**REPORT.size - 1))
def test_a_report_is_decoded_whatever_its_unused_fields_hold(report, noise):
    word = report_fields(report, 0) | noise & ~report_fields(report, -1)
    assert repr(knowing_all_symbols().decode(word.to_bytes(codec.REPORT_BYTES, "little"))) == repr(report)


@pytest.mark.parametrize(
    "command",
    [c.Cancel(-1), c.Cancel(2**32), c.Rmo(64, True), c.Order(c.Side.BUY, 1, 1, 1, member=64), c.Wait(DAY + 1), "halt"],
)
def test_what_does_not_fit_is_refused(command):
    with pytest.raises(BadUsage, match="does not fit"):
        codec.Codec(1).encode(command)


def test_a_symbol_too_many_is_refused():
    two = codec.Codec(2)
    for name in "ABA":
        two.encode(c.Halt(name))
    with pytest.raises(BadUsage, match="symbol C is one more than the 2"):
        two.encode(c.Halt("C"))


@pytest.mark.parametrize("head", [0, 12, Event.REJECTED.value, Event.BBO.value])
def test_a_word_that_is_no_report_is_a_failure(head):
    with pytest.raises(RunFailure, match="unknown event, reason or symbol"):
        codec.Codec(1).decode(head.to_bytes(codec.REPORT_BYTES, "little"))
