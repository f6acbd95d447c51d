"""`subpenny import` and `subpenny check`."""

import gzip
import hashlib
import lzma
import struct

import pytest

from subpenny.analyses import flash1

LOBSTER = """34200.5,1,11,100,5853300,1
34200.5,3,7,100,5853300,1
34200.500000001004,2,11,10,5853300,1
34201,5,0,100,5853350,-1
34202,4,11,40,5853300,1
34203,7,0,0,-1,-1
34204,7,0,0,0,-1
34205,7,0,0,1,-1
34205,3,11,50,5853300,1
"""


def reverse_columns(text):
    return "".join(",".join(reversed(line.split(","))) + "\n" for line in text.splitlines())


@pytest.mark.parametrize(
    "content",
    [
        LOBSTER,
        LOBSTER.replace("1\n", "1.0\n").replace("5853300", "5.853300e+06"),
        gzip.compress(LOBSTER.encode()),
        "AAPL, 21 June\n\nTime,Type,Order ID,Size,Price,Direction\n" + LOBSTER + ",,,,,\n",
        reverse_columns("time,event_type,order_id,shares,price,side\n" + LOBSTER),
        LOBSTER.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
        reverse_columns("Event Time,Event Type,Order ID,Order Size,Order Price,Order Side\n" + LOBSTER),
        "Zeit,Typ,ID,Menge,Preis,Richtung\n" + LOBSTER,
        "0,1,2,3,4,5\n" + LOBSTER,
        "".join(f",{line}" for line in LOBSTER.splitlines(keepends=True)),
    ],
    ids=range(10),
)
def test_lobster(imported, content):
    assert imported("lobster", content, "--symbol", "aapl") == [
        "rulebook plain",
        "# The first event is at 09:30:00.5.",
        "symbol AAPL",
        "buy 11 100 585.33",
        "wait 1ns",
        "reduce 11 10",
        "wait 1499999999ns",
        "sell 12 40 585.33 ioc",
        "wait 1s",
        "halt",
        "wait 2s",
        "resume",
        "cancel 11",
    ]


def test_lobster_says_what_it_skipped(invoke):
    result = invoke("import", "lobster", "-", "--out", "-", input=LOBSTER)
    assert result.stdout.startswith("rulebook plain\n")
    assert all(f"1 skipped: {why}" in result.stderr for why in ("a hidden order", "an event on an order", "quoting"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("34202,4", "34202,9", ":5: type '9'"),
        ("34202", "34100", ":5: time '34100' is before"),
        ("11,40,5853300", "11,40,585.33", ":5: price '585.33' looks like dollars"),
        ("11,40,5853300", "11,40,5.85E+06", ":5: '5.85e+06' may have lost digits"),
        ("11,40,5853300,1", "11,40", ":5: 4 columns"),
        ("11,100,5853300,1", "11", ":1: 3 columns"),
        ("34200.5,1,11", "34200.5,1,1.2345678901234568e+18", ":1: '1.2345678901234568e+18' may have lost digits"),
        (LOBSTER, "hello", "no LOBSTER message"),
        (
            LOBSTER,
            "time,type,id,price,amount,side\n" + LOBSTER,
            ":1: the header is not in LOBSTER's order, and names no size",
        ),
    ],
)
def test_bad_lobster(imported, old, new, cause):
    assert cause in imported("lobster", LOBSTER.replace(old, new))


def test_the_aapl_hour(invoke, workloads):
    [path] = workloads.glob("AAPL*")
    assert invoke("check", "lobster", path, "--engine", "fast").stdout.startswith("4,034 of 4,055 executions")


def workload(*records):
    packed = (
        struct.pack("<BBBBIQQqq", t, s, ioc, 0, qty, n, id, p, 0) for n, (t, s, ioc, qty, id, p) in enumerate(records)
    )
    return struct.pack("<QII", 0x4D4542575F303031, 1, len(records)) + b"".join(packed)


WORKLOAD = workload((0, 1, 0, 88, 7, 2001), (2, 1, 0, 90, 7, 2000), (0, 0, 1, 95, 8, 2002), (1, 1, 0, 88, 7, 2001))


def test_flash1(imported):
    lines = ["rulebook plain", "sell 7 88 10.005", "replace 7 90 10.00", "buy 8 95 10.01 ioc", "cancel 7"]
    assert imported("flash1", WORKLOAD) == imported("flash1", lzma.compress(WORKLOAD)) == lines
    assert len(imported("flash1", workload(*[(1, 0, 0, 0, 7, 0)] * 5000))) == 5001


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (WORKLOAD[:-1], "39 of its 40 bytes"),
        (WORKLOAD[:-40], "its header counts 4 records, but it holds 3"),
        (WORKLOAD + WORKLOAD[-40:], "its header counts 4 records, but it holds 5"),
        (WORKLOAD[:8] + b"\2" + WORKLOAD[9:], "version 2"),
        (b"", "16-byte header"),
        (LOBSTER, "not a flash1 workload"),
        (workload((0, 0, 0, 1, 2**32, 1)), "record 1: order id"),
        (workload((0, 0, 0, 1, 1, -1)), "record 1: a price of -1 ticks"),
    ],
    ids=range(8),
)
def test_bad_flash1(imported, content, cause):
    assert cause in imported("flash1", content)


def test_flash1_records_under_another_header_are_read_with_a_warning(invoke):
    ours, theirs = (
        invoke("import", "flash1", "-", "--out", "-", input=h + WORKLOAD[16:]) for h in (bytes(16), WORKLOAD[:16])
    )
    assert ours.stdout == theirs.stdout and "not the benchmark's" in ours.stderr
    assert "not the benchmark's" not in theirs.stderr


def test_a_flash1_workload_is_not_taken_for_a_scenario(invoke, write):
    result = invoke("check", "flash1", write(WORKLOAD))
    assert result.exit_code == 2 and "subpenny import flash1" in result.stderr


def test_the_flash1_hash(invoke, write, tmp_path, monkeypatch):
    theirs = "0,0,1,7,2001,88\n3,1,1,7,2000,90\n0,2,0,8,2002,95\n1,2,2000,90,7,8\n2,2,0,8,2002\n4,3,7"
    digest, scenario = hashlib.sha256(theirs.encode()).hexdigest(), tmp_path / "small.scn.xz"
    invoke("import", "flash1", write(WORKLOAD), "--out", scenario)
    result = invoke("check", "flash1", scenario, "--engine", "model")
    assert result.exit_code == 1 and f"{digest} is not a published hash" in result.stdout
    monkeypatch.setitem(flash1.PUBLISHED, "small", digest)
    result = invoke("check", "flash1", scenario, "--engine", "model")
    assert result.exit_code == 0 and "matches the published hash of `small`" in result.stdout


SHEET = """time,action,symbol,id,qty,price,terms,bid,ask,note
09:30:00,quote,xyz,,,,,10.00,,opens
09:30:01,buy,,1,1000,10.025,rpi step=0.02,,,
09:30:01,cancel,xyz,1,,,,,,
"""
SEMICOLONS = SHEET.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        SHEET,
        SHEET.upper().replace("QTY", " Shares ").encode("utf-8-sig"),
        reverse_columns(SHEET),
        "Orders for Monday\n\n" + SHEET.replace("\n", "\n,,,\n"),
        SHEET.replace(",", "\t").replace("\n", "\r").encode("utf-16"),
        SHEET.replace("1000", '"1,000"')
        .replace("10.025", "$10.0250")
        .replace("rpi step=", '"rpi, step = ')
        .replace("0.02,", '0.02",'),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1000", "1.000"),
        SEMICOLONS.replace("1000", "1\N{NO-BREAK SPACE}000").encode("cp1252"),
        SHEET.replace(",", ";"),
        SEMICOLONS.replace("step=0,02", "step=0.02"),  # a spreadsheet leaves the text in a cell as it was typed
        SHEET.replace("qty,price", "Qty (shares),Price [$]"),
        "Date,21 June,Symbol,XYZ\n" + SHEET,
        SHEET.replace("\n", ",\n").replace("note,", "note"),
        SHEET.replace("action", "side")
        .replace("quote", "")
        .replace("note", "action")
        .replace("opens", "")
        .replace("cancel,xyz,1,,,,,,", ",xyz,1,,,,,,cancel"),
    ],
    ids=range(15),
)
def test_csv(imported, content):
    assert imported("csv", content, "--rulebook", "byx") == [
        "rulebook byx",
        "time 09:30:00",
        "symbol XYZ",
        "quote 10.00 -",
        "wait 1s",
        "buy 1 1000 10.025 rpi step=0.02",
        "cancel 1",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SHEET.replace("price", "prise"), ":1: unknown column 'prise'; did you mean 'price'?"),
        (SHEET.replace("note", "size"), ":1: 2 columns mean 'qty'"),
        (SHEET.replace("10.025", '"10,025"'), ":3: price '10,025' is ambiguous"),
        (SHEET.replace(",", ";").replace("10.025", "10,025"), ":3: price '10,025' is ambiguous"),
        (SEMICOLONS.replace("10,025", "10.025"), ":3: price '10.025' is ambiguous"),
        (SEMICOLONS.replace("1000", "1,000"), ":3: qty '1,000' is ambiguous"),
        (SEMICOLONS.replace("10,025", "10.02"), ":3: '10.02' has a decimal point"),
        (SHEET.replace("xyz,1,,", "xyz,1,50,"), ":4: the cancel contradicts its order's size"),
        (SHEET.replace("1000", ""), ":3: buy needs a value in the column 'qty'"),
        (SHEET.replace("opens", "a,b"), ":2: 'b' is in column 11, which has no heading"),
        (SHEET.replace("opens", '"opens'), ":2: not valid CSV"),
        (SHEET.replace("09:30:00", "10:00"), ":3: time '09:30:01' is before"),
        (SHEET.replace("buy", "bye"), ":3: unknown action 'bye'; did you mean 'buy'?"),
        ("action,id,qty,price\nbuy,1,1,000,10.00", ":2: '10.00' is in column 5"),
        ("action,id,qty,price,member\nbuy,1,100,10,02,", ":2: price '10,02' may be one number"),
        ("action,id,qty,price,step\nbuy,1,1,000,10.02,", ":2: qty '1,000' may be one number"),
        (SHEET.replace("price", "price (cents)"), ":1: unknown column 'price_(cents)'"),
        (SHEET.replace("action", "acton").replace("bid,ask", "step,offset"), ":1: unknown column 'acton'"),
        ("action;id;qty;price;terms\nbuy;1;1;10,025;rpi step=0.02", ":2: price '10,025' is ambiguous"),
        ("1,2,3", "no header"),
    ],
    ids=range(20),
)
def test_bad_csv(imported, content, cause):
    assert cause in imported("csv", content)


@pytest.mark.parametrize("typed", ["0,5s", "0.5 s"])
def test_a_duration_among_decimal_commas_may_have_either_mark(imported, typed):
    assert imported("csv", f"action;bid;duration\nquote;10,02;\nwait;;{typed}")[-1] == "wait 500ms"


def test_a_column_can_be_ignored(imported):
    assert imported("csv", "action,id,Desk Name\ncancel,1,x", "--ignore", "desk name")[1:] == ["cancel 1"]


def test_the_input_is_never_overwritten(invoke, write):
    path = write(SHEET)
    assert invoke("import", "csv", path, "--out", path).exit_code == 2 and path.read_text() == SHEET
