"""`subpenny import csv` on order logs as people keep them."""

import bz2
import datetime
import gzip
import io
import re
import zipfile

import pytest

PAIR = "side,id,qty,price\nbuy,1,100,10.02\nsell,2,100,10.02\n"
TRADE = ["buy 1 100 10.02", "sell 2 100 10.02"]
EVENTS = "action,id,side,qty,price\nadd,1,buy,100,10.02\n"


@pytest.fixture
def log(imported):
    """The statements after `rulebook`, between slashes; or the message."""

    def log(content, *options):
        lines = imported("csv", content, *options)
        return lines if isinstance(lines, str) else " / ".join(lines[1:])

    return log


@pytest.mark.parametrize(
    ("name", "reports"),
    [
        ("time-in-force", ["fill 2 1 100 10.02", "cancelled 2 100 ioc"]),
        ("order-type", ["fill 2 1 50 10.00"]),
        ("text-ids", ["fill 2 1 100 10.02"]),
        ("events", ["replaced 1", "cancelled 1 50 user"]),
        ("utc", ["fill 2 1 100 10.02"]),
        ("pandas", ["fill 2 1 100 10.02"]),
    ],
)
def test_what_a_log_comes_to(invoke, cases, name, reports):
    scenario = invoke("import", "csv", cases / f"log-{name}.csv", "--out", "-")
    assert "Nothing was skipped" in scenario.stderr
    lines = invoke("run", "-", "--engine", "model", "--format", "lines", input=scenario.stdout).stdout.splitlines()
    assert [line for line in lines if not line.startswith(("accepted", "bbo"))] == reports


@pytest.mark.parametrize(
    "content",
    [
        *(
            PAIR.replace("buy", buy).replace("sell", sell)
            for buy, sell in [
                ("bid", "ask"),
                ("B", "A"),
                ("1", "-1"),
                ("1.0", "-1.0"),
                ("Buy to Cover", "Sell Short"),
                ("BOT", "SLD"),
                ("long", "SELL_SHORT_EXEMPT"),
                ("BuyToOpen", "offer"),
            ]
        ),
        PAIR.replace("side,id,qty,price", "B/S,Order #,Order Qty,Limit Price (USD)"),
        PAIR.replace("side,id,qty,price", "direction,orderId,volume,px"),
        PAIR.replace("side", "type"),
        PAIR.replace("side", "is_buy").replace("\nbuy", "\nTrue").replace("sell", "False"),
        PAIR.replace("side", "action").replace("buy", "BUY LIMIT").replace("sell", "LimitSell"),
        PAIR.replace("2,100", "2,-100"),
        PAIR.replace(",100,", ".0,100.0,").replace("10.02", "10.020000000000001"),
        PAIR.replace("100", "99.99999999999999").replace("10.02", "10.019999999999987"),
        PAIR.replace("10.02", "10.020000457763672"),  # from 32-bit floating point
        PAIR.replace("100", "1e2").replace("10.02", "1.002E+01"),
        PAIR.replace(",100", ".000000000000000000e+00,1.000000000000000000e+02").replace("10.02", f"{10.02:.18e}"),
        ",Unnamed: 0,side,id,qty,price\n0,0,buy,1,100,10.02\n1,1,sell,2,100,10.02\n",
        ",side,id,qty,price\n0,buy,1,100,10.02\n1,sell,2,100,10.02\nTotal,buysell,3,200,20.04\n",
        PAIR + "Total,,200,\n",
        PAIR + ",3.0,200.0,20.04\n",
        "# " + PAIR.replace(",", "  "),
        PAIR + ",Grand total:,200,\n",
        PAIR + ",,200,20.04\n",
        PAIR.replace("sell", "side,id,qty,price\n# the other file\nsell"),
        "side,id,qty,price,tif,stop_price,hidden\nbuy,1,100,10.02,GTC,0.0,False\nsell,2,100,10.02,NaN,nan,\n",
        "ClOrdID,Side,OrderQty,Price,OrdType,TimeInForce,MsgType\n1,1,100,10.02,2,0,D\n2,5,100,10.02,2,1,D\n",
        bz2.compress(PAIR.encode()),
    ],
    ids=lambda content: ascii(content[:70]),
)
def test_the_same_two_orders(imported, content):
    assert imported("csv", content)[1:] == TRADE


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        *((f"{type},{price},", "market") for type in ("MARKET", "mkt") for price in ("", "0", "0.0", "NaN", "-", "-1")),
        ("MarketOrder,10.02,", "market"),
        (",MKT,", "market"),
        ("M,,IOC", "market ioc"),
        ("LMT,10.02,Immediate or Cancel", "10.02 ioc"),
        ("IOC,10.02,", "10.02 ioc"),
        ("LIMIT_MAKER,10.02,GoodTillCancel", "10.02 post_only"),
    ],
)
def test_order_types(log, cells, order):
    assert log(f"side,id,qty,order_type,price,time_in_force\nbuy,1,100,{cells}") == f"buy 1 100 {order}"


@pytest.mark.parametrize(
    ("cells", "cause", "option", "result"),
    [
        ("buy,,,", "needs a value in the column 'price'", "price:=market", "buy 1 100 market"),
        ("buy,,-1,", "is no price", "price:-1=market", "buy 1 100 market"),
        ("buy,limit,10.02,FOK", "has no fill-or-kill orders", "tif:fok=skip", ""),
        ("buy,Stop Limit,10.02,", "has no stop orders", "type:stop_limit=skip", ""),
        ("0,limit,10.02,", "files use differently", "side:0=sell", "sell 1 100 10.02"),
        ("2,limit,10.02,", "files use differently", "side:2=sell", "sell 1 100 10.02"),
        ("buy,M,,", "files use differently", "type:m=market", "buy 1 100 market"),
    ],
)
def test_a_doubtful_cell_is_refused_with_the_option_that_settles_it(log, cells, cause, option, result):
    content = f"id,qty,side,type,price,tif\n1,100,{cells}"
    assert re.search(f":2: .*{cause}.*--value {re.escape(option)}", log(content))
    assert log(content, "--value", option) == result


def test_a_price_that_means_market_does_so_only_for_a_new_order(log):
    lines = log(EVENTS + "add,2,buy,5,\nmodify,1,,50,\ncancel,1,,,\nhalt,,,,", "--value", "price:=market")
    assert lines == "buy 1 100 10.02 / buy 2 5 market / replace 1 50 10.02 / cancel 1 / halt"


def test_no_row_of_a_file_without_a_header_is_taken_for_one(log):
    named = [f"--column={at}={name}" for at, name in enumerate(("side", "id", "type", "qty"), 1)]
    assert log("bid,A,market,5\nask,B,market,5", *named) == "buy 1 5 market  # id A / sell 2 5 market  # id B"


def test_where_0_is_a_buy_1_is_a_sell(imported):
    assert imported("csv", PAIR.replace("buy", "0").replace("sell", "1"), "--value", "side:0=buy")[1:] == TRADE


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("side,qty,type,price\nbuy,1,limit,market", "type is limit, but its price is 'market'"),
        ("side,qty,type,price\nbuy,1,limit,", "needs a value in the column 'price'"),
        ("side,qty,type,price\nbuy,1,sell,1", "side 'buy' and type 'sell' disagree"),
        ("side,qty,type,tif,price\nbuy,1,ioc,day,1", "type 'ioc' and tif 'day' disagree"),
        ("side,qty,terms,tif,price\nbuy,1,ioc,day,1", "both that the order is ioc"),
        ("side,qty,price,stop price\nbuy,1,10,9", "no stop orders"),
        ("side,qty,price\nbuy,-100,10", "is negative"),
        ("side,qty,price\nbuy,100.5,10", "not a whole number"),
        ("side,qty,price\nbuy,100,10.020010000000001", "finer than $0.0001"),
        ("side,qty,price\nbuy,1.23E+05,10", "may have lost digits"),
        ("side,qty,price,id\nbuy,1,10,9007199254740994.0", "may have lost digits"),
        ("side,qty,price,id\nbuy,1,10,1.2E+18", "may have lost digits"),
        ("side,qty,price\nbuy,100,10\n,50,10", ":3: the row has no action, or no side"),
        ("side,qty,price\nbuy,100,10\n,100,10\nbuy,1,10", ":3: the row has no action, or no side"),
        (",side,qty,price\nORD-1,buy,1,10", "--column 1=NAME"),
        ("side id qty price\nbuy 1 100", "spaces cannot show an empty cell"),
        ("order,side,qty,price\nmarket,buy,1,10", "unknown column 'order'"),
        ("side,qty,price,limit\nbuy,1,10,10", "2 columns mean 'price': 'price' and 'limit'"),
        ("side,qty,price,status\nbuy,1,10,filled", "--ignore status"),
    ],
)
def test_refused(log, content, cause):
    assert cause in log(content)


def test_a_symbol_is_not_taken_for_a_total_or_a_gap(log):
    assert log("symbol,side,id,qty,price\nSUM,buy,1,5,9\nNA,buy,2,5,9") == (
        "symbol SUM / buy 1 5 9.00 / symbol NA / buy 2 5 9.00"
    )


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (("aB", "Ab"), "buy 1 5 9.00  # id aB / buy 2 5 9.00  # id Ab / cancel 1  # id aB"),
        ((2**64 - 1, 7), f"buy 8 5 9.00  # id {2**64 - 1} / buy 7 5 9.00 / cancel 8  # id {2**64 - 1}"),
        (("12e4", "12e5"), "buy 1 5 9.00  # id 12e4 / buy 2 5 9.00  # id 12e5 / cancel 1  # id 12e4"),
        ((1, ""), "buy 1 5 9.00 / buy 2 5 9.00  # line 3 / cancel 1"),
        ((0, 2**32 - 1), f"buy 0 5 9.00 / buy {2**32 - 1} 5 9.00 / cancel 0"),
        (('"a\nsell 9\x1b"', 1), "buy 2 5 9.00  # id 'a sell 9\\x1b' / buy 1 5 9.00 / cancel 2  # id 'a sell 9\\x1b'"),
    ],
)
def test_ids(log, ids, expected):
    assert log("action,id,qty,price\nbuy,{0},5,9\nbuy,{1},5,9\ncancel,{0},,".format(*ids)) == expected


def test_a_cancel_with_no_id_must_fit_one_order(log):
    rows = "action,side,qty,price\nadd,buy,5,9\nadd,buy,6,9\n{}cancel,buy,6,9\n"
    assert log(rows.format("")) == "buy 1 5 9.00  # line 2 / buy 2 6 9.00  # line 3 / cancel 2  # line 4"
    assert ":5: the cancel has no id, and may mean the order of line 3 or of 4" in log(rows.format("add,buy,6,9\n"))


def test_a_replace_may_change_the_id(log):
    rows = "MsgType,ClOrdID,OrigClOrdID,Side,OrderQty,Price\nD,a,,2,5,9\nG,b,a,2,6,9\nF,c,b,2,6,\n"
    assert log(rows) == "sell 1 5 9.00  # id a / replace 1 6 9.00  # id a; from here on id b / cancel 1  # id b"


@pytest.mark.parametrize(
    ("rows", "last"),
    [
        *((f"{word},1,buy,100,10.02", "cancel 1") for word in ("delete", "REMOVE", "Canceled", "CANCEL_ORDER", "X")),
        *((f"{word},1,buy,50,10.03", "replace 1 50 10.03") for word in ("amend", "update", "Cancel/Replace", "M")),
        ("cancel,1,,0,0", "cancel 1"),
        ("modify,1,,50,", "replace 1 50 10.02"),
        ("add,2,sell,30,10.02\nmodify,1,,,10.01", "replace 1 70 10.01"),
        ("add,2,sell,30,10.02\ncancel,1,buy,70,10.02", "cancel 1"),
        ("add,2,sell,30,10.02\ncancel,1,buy,100,10.02", "cancel 1"),
        ("partial cancel,1,buy,30,10.02", "reduce 1 30"),
        ("cancel,1,,,\nadd,1,sell,5,11\ncancel,1,sell,5,11", "cancel 1"),
        ("add,1,sell,5,11\ncancel,1,buy,100,10.02", "cancel 1"),  # the second is a duplicate
    ],
)
def test_events(imported, rows, last):
    assert imported("csv", EVENTS + rows)[-1] == last


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (EVENTS + "replace,1,sell,100,10.03", "the replace changes the side"),
        (EVENTS + "delete,1,sell,100,10.02", "contradicts its order's side"),
        (EVENTS + "delete,1,buy,100,10.03", "it has 10.03, but the order of line 2 is at 10.02"),
        (EVENTS + "delete,1,buy,30,10.02", "it has qty 30, but the order of line 2 has 100; a `reduce`"),
        (EVENTS + "delete,1,buy,101,10.02", "contradicts its order's size"),
        (EVENTS + "modify,1,buy,100,market", "the replace changes the terms"),
        (EVENTS + "modify,1,buy,,", "needs a value in the column 'qty'"),
        (EVENTS + "modify,9,buy,5,", "needs a value in the column 'price'"),
        ("action,id,qty,price,symbol\nbuy,1,5,9,A\ncancel,1,,,B", "contradicts its order's symbol"),
        ("action,id,qty,price,tif\nbuy,1,5,9,day\nmodify,1,5,9,ioc", "the replace changes the terms"),
        ("action,id,qty,price,member\nbuy,1,5,9,1\ncancel,1,,,2", "`member=2`"),
    ],
)
def test_a_row_that_contradicts_its_order(log, content, cause):
    assert re.search(f":3: .*{re.escape(cause)}", log(content))


def test_a_trade_may_mean_two_things(log):
    content = EVENTS + "EXECUTE,1,buy,40,10.02"
    assert re.search("--value action:execute=skip.*--value action:execute=take", log(content))
    assert log(content, "--value", "action:execute=skip") == "buy 1 100 10.02"
    assert log(content, "--value", "action:execute=take") == "buy 1 100 10.02 / sell 2 40 10.02 ioc"


@pytest.mark.parametrize(
    ("heading", "first", "second", "date"),
    [
        ("time", "2024-03-01T14:30:00.25Z", "2024-03-01T14:30:01.750000000Z", "2024-03-01"),
        ("time", "2024-07-01 13:30:00.250+00:00", "2024-07-01 15:30:01.75+0200", "2024-07-01"),
        ("time", "2024-03-01T09:30:00.25-05:00", "2024-03-01T09:30:01.75-05", "2024-03-01"),
        ("time", "2024-03-01T23:30:00.25+09:00", "20240301T143001.75Z", "2024-03-01"),
        ("time", "2024-03-01 09:30:00.25", "20240301-09:30:01.750", "2024-03-01"),
        ("date", "3/21/2024 9:30:00.25 AM", "21-Mar-24 09:30:01.75", "2024-03-21"),
        ("Time (UTC)", "2024-03-01 14:30:00.25", "2024-03-01 14:30:01.75", "2024-03-01"),
        ("ts", "1709303400.25", "1.709303401750000000e+09", "2024-03-01"),
        ("ts", "1709303400250", "1709303401750.0", "2024-03-01"),
        ("ts", "1709303400250000", "1709303401750000000", "2024-03-01"),
        ("", "2024-03-01 09:30:00.25", "2024-03-01 09:30:01.75", "2024-03-01"),
        ("date", "1709303400250", "1709303401750", "2024-03-01"),
        ("time_days", "45352.3958362269", "45352.395853588", "2024-03-01"),
        ("time", "34200.25", "34201.750000000004", None),
        ("timestamp_ms", "34200250", "34201750", None),
        ("time (ns)", "34200250000000", "34201750000000", None),
    ],
)
def test_times(log, heading, first, second, date):
    expected = f"date {date} / " * bool(date) + "time 09:30:00.25 / halt / wait 1500ms / resume"
    assert log(f"{heading},action,symbol\n{first},halt\n{second},resume") == expected


def test_times_with_a_zone_may_pass_midnight(log):
    assert log("time,action\n2024-03-02T04:00Z,halt\n2024-03-02T06:00Z,resume") == (
        "date 2024-03-01 / time 23:00:00 / halt / wait 7200s / resume"
    )


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("34200000", "34200001", "time_ms"),
        ("1.7093E+12", "1.7093E+12", "may have lost digits"),
        ("2024-03-01T14:30:00Z", "2024-03-01T14:30:01", "cannot be compared"),
        ("2024-03-01T14:30:00Z", "2024-03-02T14:30:01Z", "more than 24 hours"),
        ("2024-03-01T14:30:00Z", "2024-03-01T14:30:00+01:00", "is before the clock"),
        ("2024-03-01 09:30", "2024-03-02 09:30", "a file holds one day"),
        ("3/1/2024 09:30", "3/1/2024 09:30", "give --date 2024-01-03 or 2024-03-01"),
        ("0001-01-01T00:00Z", "", "outside the years"),
    ],
)
def test_bad_times(log, first, second, cause):
    assert cause in log(f"time,action\n{first},halt\n{second},resume")


def test_the_user_settles_a_date(log):
    assert log("time,action\n3/1/2024 09:30,halt", "--date", "2024-03-01") == "date 2024-03-01 / time 09:30:00 / halt"


def test_other_headings(imported):
    content = PAIR.replace("side,id,qty,price", "Seite,Nr,Menge,Kurs")
    assert ":1: unknown columns 'seite', 'nr', 'menge', 'kurs'. --column" in imported("csv", content)
    named = [f"--column={pair}" for pair in ("Seite=side", "nr=id", "MENGE=quantity", "4=price")]
    assert imported("csv", content, *named)[1:] == TRADE
    assert "--column names 'Preis'" in imported("csv", PAIR, "--column", "Preis=price")
    assert "did you mean 'price'" in imported("csv", PAIR, "--column", "price=prise")
    assert "must be HEADING=NAME" in imported("csv", PAIR, "--column", "price")
    numbered = [f"--column={at}={name}" for at, name in enumerate(("side", "id", "qty", "price"), 1)]
    assert imported("csv", PAIR.partition("\n")[2], *numbered)[1:] == TRADE


def test_one_of_two_columns_with_one_meaning_can_be_ignored(log):
    assert log("side,id,qty,size,price\nbuy,1,5,6,9", "--ignore", "size") == "buy 1 5 9.00"


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        (PAIR.replace("sell,2,100,10.02", "buy,1,5,9"), [], "`duplicate_id`, first at line 3"),
        (EVENTS + "cancel,2,,,", [], "`unknown_order`, first at line 3"),
        (PAIR.replace("10.02", "10.025"), ["--rulebook", "bx"], "2 kept, but will be rejected: a price"),
        (PAIR.replace("10.02", "0"), [], "--value price:0=market"),
        ("side,qty,price,tif\nbuy,5,9,ioc", ["--ignore", "tif"], "skipped: the column 'tif'"),
        ("side,qty,price,tif\nbuy,5,9,fok", ["--value", "tif:FOK=skip"], "1 skipped: 'fok' under 'tif'"),
        ("time,action\n45352.39583,halt\n45352.5,resume", [], "time_days"),
        (PAIR + "Total,,200,", [], "1 skipped: a row of totals"),
    ],
)
def test_nothing_is_lost_in_silence(told, content, options, note):
    said = told("csv", content, *options)
    assert note in said and "Nothing was skipped" not in said


def test_what_is_read_in_one_of_two_ways_is_counted(told):
    assert "1 sent with no limit" in told("csv", "side,qty,type,price\nbuy,5,market,9")
    assert "1 taken as the new open quantity" in told("csv", EVENTS + "add,2,sell,30,10.02\nmodify,1,buy,100,10.01")


def test_a_zip_archive(imported, zipped, workbook):
    assert imported("csv", zipped({"logs/": "", "logs/orders.csv": PAIR, "README.md": "x"}))[1:] == TRADE
    assert imported("csv", zipped({"orders.csv.gz": gzip.compress(PAIR.encode())}))[1:] == TRADE
    assert imported("csv", zipped({"a.xlsx": workbook(A=[row.split(",") for row in PAIR.split()])}))[1:] == TRADE
    assert "holds 2 files ('a.csv', 'b.csv')" in imported("csv", zipped({"a.csv": PAIR, "b.csv": PAIR}))
    assert "is empty" in imported("csv", zipped({}))
    assert "cut short" in imported("csv", zipped({"a.csv": PAIR})[:-30])
    assert "cut short" in imported("csv", bz2.compress(PAIR.encode())[:-9])


def test_a_workbook(log, workbook):
    rows = [
        ["Monday's orders"],
        [],
        ["Time", "Side", "Order ID", "Qty", "Price"],
        [datetime.datetime(2024, 3, 1, 9, 30), "Buy", "A-1", 100, 10.025],
        [datetime.time(9, 30, 1, 500_000), "Sell", 2, 100.0, 10.03 - 0.01],
        ["Total", None, None, "=SUM(D4:D5)"],
    ]
    expected = "date 2024-03-01 / time 09:30:00 / buy 3 100 10.025  # id A-1 / wait 1500ms / sell 2 100 10.02"
    assert log(workbook(Notes=[["nothing", "to", "see"]], Orders=rows)) == expected
    both = workbook(Monday=rows, Tuesday=rows[:3])
    assert "'Monday', 'Tuesday' may each be meant; give --sheet" in log(both)
    assert log(both, "--sheet", "monday") == expected
    assert "unknown sheet 'Friday'" in log(both, "--sheet", "Friday")


def test_a_formula_with_no_result_is_not_an_empty_cell(log, workbook):
    rows = [["side", "qty", "price", "tif"], ["buy", 5, 9, '=IF(B2>1,"ioc","day")']]
    assert ":2: unknown tif '=if(" in log(workbook(Orders=rows))


def test_a_formula_is_read_as_its_result(log, workbook, zipped):
    rows = [["side", "id", "qty", "price", "tif"], ["buy", 1, 5, 9], [], ["sell", 2, 5, "=D2+1", "=E2"]]
    with zipfile.ZipFile(io.BytesIO(workbook(Orders=rows))) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = re.sub("(<f>D2.1</f>)<v ?/?>(</v>)?", r"\1<v>10</v>", parts["xl/worksheets/sheet1.xml"])
    parts["xl/worksheets/sheet1.xml"] = sheet.replace('r="E4"', 'r="E4" t="str"')  # as Excel saves an empty result
    assert log(zipped(parts)) == "buy 1 5 9.00 / sell 2 5 10.00"


def test_a_damaged_or_foreign_workbook(log, zipped):
    assert "the workbook is damaged" in log(zipped({"[Content_Types].xml": "<", "xl/workbook.xml": "<"}))
    assert "not an .xlsx one" in log(zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}))
