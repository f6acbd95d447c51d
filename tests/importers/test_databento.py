"""`import databento` and `check databento`. Databento's own library writes the DBN, and the CSV from that."""

import datetime
import gzip
import io
import random
import tracemalloc
from types import SimpleNamespace

import pytest

from subpenny.cli import progress
from subpenny.golden_model.exchange import Exchange
from subpenny.importers.databento import Databento
from subpenny.text.packing import zstd

dbn = pytest.importorskip("databento_dbn")

START = 1_741_014_000 * 10**9  # 10:00 in New York, on 3 March 2025
SYMBOLS = {"XYZ": 7, "SPY   250321C00570000": 8}
HEADING = ["rulebook plain", "date 2025-03-03", "time 10:00:00"]


def record(text, at=0, instrument=7, flags=128, publisher=2):
    """`text` is the action, the side, the order, the size and the price in dollars."""
    action, side, order, size, price = text.split()
    price = dbn.UNDEF_PRICE if price == "-" else round(float(price) * 10**9)
    terms = int(order), price, int(size), dbn.Action(action), dbn.Side(side)
    return dbn.MBOMsg(publisher, instrument, START + at, *terms, START + max(at, 0) + 50, flags)


def encoded(records, schema="mbo", symbols=SYMBOLS, **options):
    days = {"start_date": datetime.date(2025, 3, 3), "end_date": datetime.date(2025, 3, 4)}
    mappings = [
        SimpleNamespace(raw_symbol=symbol, intervals=[SimpleNamespace(symbol=str(id), **days)])
        for symbol, id in symbols.items()
    ]
    types = dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID
    metadata = dbn.Metadata("XNAS.ITCH", START, *types, schema and dbn.Schema(schema), mappings=mappings, **options)
    return bytes(metadata) + b"".join(bytes(record(each) if isinstance(each, str) else each) for each in records)


def transcoded(data, encoding="csv", **options):
    out = io.BytesIO()
    transcoder = dbn.Transcoder(out, dbn.Encoding(encoding), dbn.Compression.NONE, **options)
    transcoder.write(data)
    transcoder.flush()
    return out.getvalue()


DAY = encoded(
    [
        record("R N 0 0 -", at=-(10**12)),
        "A A 11 100 12.5",
        "A A 12 100 13",
        record("A B 11 5 1.05", instrument=8),
        *(record(each, at=10**9) for each in ("T B 0 160 12.5", "F A 11 100 12.5", "F A 12 60 13")),
        *(record(each, at=10**9) for each in ("C A 11 100 12.5", "M A 12 40 13", "N N 0 0 -", "T N 0 9 12.755")),
        record("C A 12 40 13", at=10**9 + 1),
    ]
)
SCENARIO = [
    *HEADING,
    *("symbol XYZ", "sell 1 100 12.50  # reference 11", "sell 2 100 13.00  # reference 12"),
    *("symbol SPY250321C00570000", "buy 3 5 1.05  # reference 11"),
    *("wait 1s", "symbol XYZ", "buy 4 100 12.50 ioc", "buy 5 60 13.00 ioc", "wait 1ns", "cancel 2"),
]
CSV = transcoded(DAY, map_symbols=True)
FORMS = {
    "DBN": DAY,
    "DBN, zstd": zstd().compress(DAY),
    "DBN, two frames of zstd": zstd().compress(DAY[:99]) + zstd().compress(DAY[99:]),
    "CSV": CSV,
    "CSV, zstd": zstd().compress(CSV),
    "CSV, gzip": gzip.compress(CSV),
    "CSV, whole numbers": transcoded(DAY, map_symbols=True, pretty_px=False, pretty_ts=False),
    "CSV, by pandas": CSV.replace(b"Z,", b"+00:00,").replace(b"3T1", b"3 1").replace(b"00000000,", b","),
    "CSV, by a spreadsheet": b"Orders\r\n" + CSV.replace(b".000000000,", b",").replace(b"\n", b"\r\n"),
    "CSV, decimal commas": CSV.replace(b",", b";").replace(b".", b","),
    "CSV, mixed case": CSV.replace(b"XYZ", b"xyz", 2),
    "CSV, UTF-16": CSV.decode().encode("utf-16"),
    "CSV, joined": CSV.replace(b"XYZ\n", b"XYZ\n" + CSV.partition(b"\n")[0] + b"\n", 1),
}


@pytest.fixture
def commands(imported):
    def commands(*records):
        lines = imported("databento", encoded(records))
        assert isinstance(lines, list), lines
        return [line.partition("  #")[0] for line in lines[4:]]

    return commands


@pytest.fixture
def checked(invoke):
    return lambda data: invoke("check", "databento", "-", "--engine", "model", input=data).stdout


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_one_scenario(imported, form):
    assert imported("databento", FORMS[form]) == SCENARIO


def test_a_batch_download_and_a_workbook(imported, zipped, workbook):
    papers = dict.fromkeys(["condition.json", "manifest.json", "metadata.json", "symbology.csv"], "{}")
    assert imported("databento", zipped({**papers, "xnas-itch-20250303.mbo.dbn.zst": FORMS["DBN, zstd"]})) == SCENARIO
    assert imported("databento", workbook(Day=[row.split(",") for row in CSV.decode().splitlines()])) == SCENARIO


def test_a_fill_is_taken_off_once(invoke, imported, checked, cases):
    text = (cases / "mbo-partial-fill.csv").read_text()
    scenario = "\n".join(imported("databento", text))
    reports = invoke("run", "-", "--engine", "model", "--format", "lines", input=scenario).stdout.splitlines()
    assert [each for each in reports if each.startswith(("fill", "cancelled", "rejected"))] == [
        "fill 2 1 60 12.50",
        "fill 3 1 40 12.50",
    ]
    assert checked(text) == "2 of 2 executions came out as the one fill that the exchange made\n"


@pytest.mark.parametrize(
    "command", ["csv", "csv --column ts_event=time --value action:T=skip --value action:F=take", "lobster", "itch"]
)
def test_the_other_importers_name_this_one(imported, cases, command):
    kind, *options = command.split()
    for content in ((cases / "mbo-partial-fill.csv").read_text(), CSV, FORMS["DBN, zstd"]):
        assert "`subpenny import databento`" in imported(kind, content, *options)


@pytest.mark.parametrize(
    ("records", "then"),
    [
        (["M B 1 60 10"], ["reduce 1 40"]),
        (["M B 1 100 10"], []),
        (["M B 1 120 10"], ["replace 1 120 10.00"]),
        (["M B 1 50 10.01"], ["replace 1 50 10.01"]),
        (["M B 1 0 10"], ["cancel 1"]),
        (["M A 1 50 11"], ["cancel 1", "sell 2 50 11.00"]),
        (["M B 9 50 10"], ["buy 2 50 10.00"]),
        (["C B 1 30 10", "C B 1 70 10", "C B 1 70 10"], ["reduce 1 30", "cancel 1"]),
        (["F B 1 30 10", "C B 1 100 10"], ["sell 2 30 10.00 ioc", "cancel 1"]),
        (["F B 1 30 10", "F B 1 20 10", "C B 1 30 10", "C B 1 20 10"], ["sell 2 30 10.00 ioc", "sell 3 20 10.00 ioc"]),
        (["F B 1 30 10", "M B 1 70 10", "C B 1 10 10"], ["sell 2 30 10.00 ioc", "reduce 1 10"]),
        (["F B 1 130 10", "M B 1 100 10"], ["sell 2 100 10.00 ioc", "buy 3 100 10.00"]),  # a reserve refills it
        (["F B 1 30 9.99", "C B 1 30 10"], ["reduce 1 30"]),
        (["F A 9 30 10"], []),  # the aggressor's own fill
        (["A B 2 5 10", "F B 2 5 10", "C B 2 5 10"], ["buy 2 5 10.00", "reduce 2 5"]),  # out of turn
        (["A B 2 5 -1.5", "A A 3 5 200000", "M A 3 5 11"], ["sell 2 5 11.00"]),
        (["A A 2 5 9", "R N 0 0 -", "A A 1 5 9"], ["cancel 1", "sell 2 5 9.00"]),
        (["A A 2 150 9", "F B 1 100 9.5", "F A 2 100 9.5", "C B 1 100 10", "M A 2 50 9"], None),
    ],
    ids=range(18),
)
def test_what_follows_an_order(commands, records, then):
    auction = ["reduce 1 100", "sell 2 150 9.00", "reduce 2 100"]
    assert commands("A B 1 100 10", *records) == ["buy 1 100 10.00", *(auction if then is None else then)]


def test_a_snapshot_rebuilds_the_book_and_leaves_the_clock(imported):
    def snapshot(*orders):
        return [record(each, at=-(10**15), flags=32) for each in ("R N 0 0 -", *orders)]

    records = [*snapshot("A B 1 5 10"), "A B 2 6 10", *snapshot("A B 2 6 10"), record("C B 2 6 10", at=5)]
    assert [line.partition("  #")[0] for line in imported("databento", encoded(records))] == [
        *HEADING,
        *("symbol XYZ", "buy 1 5 10.00", "buy 2 6 10.00", "cancel 1", "cancel 2", "buy 3 6 10.00"),
        *("wait 5ns", "cancel 3"),
    ]


def test_symbols(imported, told):
    for name in ("spy   250321C00570000", "SPY250321C00570000", "8"):
        assert imported("databento", DAY, "--symbol", name)[3:] == [SCENARIO[6], "buy 1 5 1.05  # reference 11"]
    assert "no symbol IBM; it has 'SPY " in imported("databento", DAY, "--symbol", "IBM")
    assert "symbol 7" in imported("databento", encoded(["A B 1 1 1"], symbols={}))
    venues = encoded(["A B 1 1 10", record("A A 1 1 9", publisher=3)])
    assert "symbol XYZ-2" in imported("databento", venues) and "publisher '3'" in told("databento", venues)
    many = encoded(record("A B 1 1 1", instrument=id) for id in range(300))
    assert "limit of 256; name" in imported("databento", many)


def test_live_data_maps_its_symbols_as_it_goes(imported):
    types = dbn.SType.PARENT, "ES.FUT", dbn.SType.RAW_SYMBOL, "ESH5"
    data = encoded([dbn.SymbolMappingMsg(1, 7, START, *types, 0, 0), "A B 1 1 1"], schema=None, symbols={})
    assert "symbol ESH5" in imported("databento", data)


@pytest.mark.parametrize(
    ("records", "words"),
    [
        (["T N 0 5 10", "T B 0 5 10", "F B 1 5 10", "T N 0 5 10"], "2 skipped: a trade (T)"),
        (["C B 9 5 10"], "1 skipped: a record about an order"),
        ([record("A B 0 5 10", flags=64)], "1 skipped: a record of a price level"),
        ([record("N N 0 0 -", flags=4)], "1 warning: a record that says that the book may be wrong"),
        (["A B 1 5 10"], "1 warning: an order that is added while"),
        (["A A 2 5 10"], "1 skipped: an order that still crosses"),
        ([record("C B 1 5 10", at=10**14)], "1 warning: a command past the 24 hours"),
    ],
    ids=range(7),
)
def test_what_is_not_taken_as_it_stands_is_counted(told, records, words):
    said = told("databento", encoded(["A B 1 100 10", *records]))
    assert words in said and "Nothing was skipped" not in said


TRADE = dbn.TradeMsg(2, 7, START, 10**10, 5, dbn.Action("T"), dbn.Side("B"), 0, START)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (encoded([], "mbp-10"), "schema mbp-10, which has no orders"),
        (encoded([], "ohlcv-1m"), "schema ohlcv-1m, which has no orders"),
        (encoded([TRADE], None), "schema trades, which has no orders"),
        (transcoded(encoded([TRADE], "trades")), "schema trades, which has no orders"),
        ("ts_event,action,side,price,size,bid_px_00,bid_px_01\n", "schema mbp-10, which has no orders"),
        (encoded([record("A B 0 5 10", flags=64)]), "price levels, and hold no orders"),
        (transcoded(DAY, "json"), "JSON encoding; download the records as CSV or DBN"),
        (encoded([]), "holds no records"),
        (DAY[:-9], "cut off after record 11; --partial"),
        (DAY[:50], "cut off in its metadata"),
        (b"DBN\3\xff\xff\xff\xff", "past the limit of 32 MiB"),
        (encoded(["A B 1 1 110.015625"]), "record 1: XYZ's price 110.015625 is finer than"),
        (CSV.replace(b",C,", b",Q,"), ":9: unknown action 'Q'"),
        (CSV.replace(b",60,", b",,"), ":8: the action F needs a size"),
        (CSV.replace(b"XYZ", "XY\N{MICRO SIGN}".encode()), "is not in plain ASCII"),
        (CSV[:-40], ":13: 5 columns, where the header has 15"),
        (CSV.replace(b"side", b"way"), "the header lacks side"),
        ("34200.1,1,11,100,100000,1\n", "`subpenny import lobster`"),
    ],
    ids=range(18),
)
def test_a_bad_file_is_named_as_such(imported, content, words):
    assert words in imported("databento", content)


def test_a_file_that_is_cut_off_is_read_with_partial(imported):
    assert imported("databento", DAY[:-9], "--partial") == SCENARIO[:-2]


def test_damage_anywhere_gives_no_traceback(invoke):
    dice = random.Random(1)
    for _ in range(400):
        data = bytearray(FORMS[dice.choice(["DBN", "DBN, zstd", "CSV", "CSV, whole numbers"])])
        for _ in range(dice.randrange(1, 4)):
            data[dice.randrange(len(data))] = dice.choice([0, 1, 255, *b"9,.", dice.randrange(256)])
        assert invoke("import", "databento", "-", "--out", "-", input=bytes(data)).exit_code in (0, 2)


@pytest.mark.parametrize("seed", range(5))
def test_the_engines_queues_end_as_the_files_do(write, checked, seed):
    """Fills fall anywhere in the book, and prices cross at times. Every order that does not cross must be in place."""
    dice, book, records = random.Random(seed), {}, []

    def price(side):
        return dice.randrange(95, 102) if side == "B" else dice.randrange(100, 107)

    for id in range(1, 1500):
        if len(book) < 12 or dice.random() < 0.3:
            book[id] = (side := dice.choice("AB")), dice.randrange(1, 9), price(side)
            records.append("A {1} {0} {2} {3}".format(id, *book[id]))
            continue
        side, size, at = book[id := dice.choice(list(book))]
        action, shares = dice.choice("CFFM"), dice.randrange(1, size + 1)
        if action == "M":
            del book[id]
            book[id] = side, size + 1, price(side)
            records.append("M {1} {0} {2} {3}".format(id, *book[id]))
            continue
        records += [f"F {side} {id} {shares} {at}"] * (action == "F") + [f"C {side} {id} {shares} {at}"]
        book[id] = side, size - shares, at
        if shares == size:
            del book[id]
    for id, (side, size, at) in list(book.items()):
        if side == "B" and at >= 100:
            records.append(f"C B {id} {size} {at}")
            del book[id]

    exchange = Exchange("plain")
    for command in Databento(write(encoded(records))).commands():
        exchange.execute(command)
    resting = sorted(exchange.venue.orders.values(), key=lambda order: (abs(order.limit), order.time))
    ours = [("BA"[order.terms.side], order.open, abs(order.limit) // 10**4) for order in resting]
    assert ours == sorted(book.values(), key=lambda order: order[2])
    said = checked(encoded(records))
    assert f" of {sum(each[0] == 'F' for each in records)} " in said and "made none" not in said


@pytest.mark.parametrize("encoding", [bytes, transcoded])
def test_memory_follows_the_open_orders(write, encoding):
    def peak(count):
        data = encoded(f"{action} B {id} 1 {id % 99 + 1}" for id in range(count) for action in "AFC")
        source = Databento(write(encoding(data)))
        tracemalloc.start()
        try:
            assert sum(1 for _ in source.entries()) == 2 * count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(4000) < peak(2000) + 100_000


def test_a_long_read_tells_its_progress(told, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_WORD", 0)
    assert "-: 0 records" in told("databento", DAY)
