"""LOBSTER files of little depth, with other ids, and saved again by other programs."""

import bz2
import lzma
from collections import Counter

import pytest

CLEAN = "34200.1,1,11,100,100000,1\n34200.3,4,11,100,100000,1\n"
TRADE = ["buy 11 100 10.00", "wait 200ms", "sell 12 100 10.00 ioc"]


@pytest.fixture
def commands(imported):
    """Of rows with no time."""

    def commands(*rows):
        lines = imported("lobster", "".join(f"34200,{row}\n" for row in rows))
        assert isinstance(lines, list), lines
        return lines[2:]

    return commands


def test_a_new_order_proves_gone_what_it_crosses(invoke, cases):
    result = invoke("check", "lobster", cases / "lobster-stale-order.csv", "--engine", "model")
    assert result.stdout.startswith("1 of 1 ") and " 1 stale" in result.stdout


@pytest.mark.parametrize(
    ("rows", "stale"),
    [
        (["1,3,100,100000,-1"], [1]),
        (["1,3,100,99900,-1"], [1, 2]),
        (["1,3,100,100100,-1"], []),
        (["4,2,100,99900,1"], [1]),
        (["1,3,100,100000,1", "4,3,50,100000,1"], [1]),  # ahead in the same queue
        (["1,3,100,100000,1", "4,3,50,100000,1", "3,1,100,100000,1"], []),  # but heard of again
        (["4,1,100,100000,1"], []),
        (["4,9,100,99900,1"], [1]),  # of an order that the file never entered
        (["5,0,100,99950,-1"], [1]),  # a hidden order's side is not to be trusted
        (["5,0,100,100000,1"], []),
        (["6,0,100,90000,1"], []),
        (["7,0,0,-1,-1", "1,3,100,99900,-1"], []),
    ],
)
@pytest.mark.parametrize("mirrored", [False, True])
def test_what_proves_an_order_gone(commands, rows, stale, mirrored):
    def mirror(row):
        type, id, size, price, side = row.split(",")
        return row if type == "7" else f"{type},{id},{size},{200000 - int(price)},{-int(side)}"

    rows = ["1,1,100,100000,1", "1,2,100,99900,1", *rows]
    lines = commands(*(map(mirror, rows) if mirrored else rows))
    assert [int(line.split()[1]) for line in lines if "# stale" in line] == stale


def test_an_execution_out_of_turn_costs_that_execution_alone(invoke, cases):
    said = invoke("check", "lobster", cases / "passed-over-lobster.csv", "--engine", "model").stdout.splitlines()
    assert said[0].startswith("5 of 7 ") and said[1].split()[:4] == ["2", "out", "of", "turn,"] and len(said) == 2


def test_an_order_that_was_passed_over_and_never_executes_goes_to_the_back(commands):
    orders = [f"1,{id},100,100000,1" for id in (1, 2, 3)]
    assert commands(*orders, "4,2,100,100000,1", "4,3,100,100000,1", "3,1,100,100000,1")[3:] == [
        "reduce 2 100  # executed out of turn",
        "replace 1 100 10.00  # passed over on line 4",
        "sell 4 100 10.00 ioc",
        "cancel 1",
    ]


@pytest.mark.parametrize(
    ("rows", "last"),
    [
        (["4,1,150,100000,1"], "sell 3 100 10.00 ioc"),  # more than it has, which would reach the next order
        (["4,1,50,99900,1"], "reduce 1 50"),
        (["7,0,0,-1,-1", "4,1,50,100000,1"], "reduce 1 50"),
        (["7,0,0,-1,-1", "1,7,9,100000,1", "7,0,0,1,-1", "4,7,9,100000,1"], "resume"),  # the engine rejected it
    ],
)
def test_an_execution_touches_no_other_order(commands, invoke, rows, last):
    rows = ["1,1,100,100000,1", "1,2,100,100000,1", *rows]
    assert commands(*rows)[-1] == last
    said = invoke("check", "lobster", "-", "--engine", "model", input="".join(f"34200,{row}\n" for row in rows))
    assert said.stdout.startswith("0 of 1 ")


@pytest.mark.parametrize(
    ("stock", "score", "out_of_turn"),
    [("MSFT", "2,389 of 2,516", 127), ("AMZN", "2,301 of 2,679", 378), ("GOOG", "2,006 of 2,093", 87)],
)
def test_every_miss_in_the_other_stocks_is_out_of_turn(invoke, workloads, stock, score, out_of_turn):
    [path] = workloads.glob(f"{stock}*")
    said = invoke("check", "lobster", path, "--engine", "model").stdout
    assert said.startswith(score) and f" {out_of_turn} out of turn" in said and "made none" not in said


def within(depth, rows):
    """The rows that a file of fewer levels would hold."""
    levels, entered = {"1": Counter(), "-1": Counter()}, set()
    for row in rows:
        _, type, id, size, price, side = row.strip().split(",")
        if type == "5" or sum((other - int(price)) * int(side) > 0 for other in levels[side]) < depth:
            yield row
        if type == "1":
            entered.add(id)
        if id in entered:
            levels[side][int(price)] += int(size) if type == "1" else -int(size)
            if levels[side][int(price)] <= 0:
                del levels[side][int(price)]


@pytest.mark.parametrize(
    ("depth", "score"),
    [
        (1, "2,688 of 2,691"),
        pytest.param(5, "3,522 of 3,528", marks=pytest.mark.long),
        pytest.param(10, "3,732 of 3,738", marks=pytest.mark.long),
    ],
)
def test_the_aapl_hour_at_less_depth(invoke, workloads, depth, score):
    [path] = workloads.glob("AAPL*")
    with lzma.open(path, "rt") as rows:
        said = invoke("check", "lobster", "-", "--engine", "model", input="".join(within(depth, rows))).stdout
    assert said.startswith(score) and "where Nasdaq made none" not in said


@pytest.mark.parametrize(
    "content",
    [
        ",0,1,2,3,4,5\n0,34200.1,1,11,100,100000,1\n1,34200.3,4,11,100,100000,1\n",
        "0,34200.1,1,11,100,100000,1\n1,34200.3,4,11,100,100000,1\n",
        ",Time,Type,OrderID,Size,Price,Direction\n7,34200.1,1,11,100,100000,1\n8,34200.3,4,11,100,100000,1\n",
        '"","V1","V2","V3","V4","V5","V6"\n"1",34200.1,1,11,100,1e+05,1\n"2",34200.3,4,11,100,1e+05,1\n',
        "".join(",".join(f"{float(cell):.18e}" for cell in row.split(",")) + "\n" for row in CLEAN.split()),
        "".join(",".join(f"{float(cell):f}" for cell in row.split(",")) + "\n" for row in CLEAN.split()),
        CLEAN.replace(",1\n", ",1,null\n"),
        CLEAN.replace("34200", "2012-06-21 09:30:00"),
        CLEAN.replace("34200", "0 days 09:30:00"),
        CLEAN.replace("34200", "1340285400"),
        CLEAN + "Total,,,200,,\n",
        "# time type id size price side\n" + CLEAN.replace(",", " "),
        CLEAN.replace(",", ";").replace(".", ",").replace("34200", "34.200"),
        bz2.compress(CLEAN.encode()),
    ],
    ids=range(14),
)
def test_saved_again(imported, content):
    assert imported("lobster", content) == ["rulebook plain", "# The first event is at 09:30:00.1.", *TRADE]


def test_lobsters_own_download(imported, zipped):
    stem = "AAPL_2012-06-21_34200000_57600000"
    files = {
        "LOBSTER_SampleFiles_ReadMe.txt": "x",
        f"{stem}_orderbook_1.csv": "1,2,3,4",
        f"{stem}_message_1.csv": CLEAN,
    }
    assert imported("lobster", zipped(files | {f"__MACOSX/._{stem}_message_1.csv": "x"}))[2:] == TRADE
    assert "holds 2 files" in imported("lobster", zipped(files | {"GOOG_message_1.csv": CLEAN}))


def test_a_workbook(imported, workbook):
    rows = [[34200.1, 1, 11, 100, 100000, 1], [34200.3, 4, 11, 100, 100000, 1]]
    assert imported("lobster", workbook(About=[["AAPL"]], Messages=rows))[2:] == TRADE


@pytest.mark.parametrize("id", ["18446744073709551615", "aB-7", "4294967296"])
def test_an_id_that_does_not_fit(commands, id):
    assert commands(f"1,{id},100,100000,1", f"2,{id},10,100000,1", f"4,{id},90,100000,1") == [
        f"buy 1 100 10.00  # id {id}",
        f"reduce 1 10  # id {id}",
        "sell 2 90 10.00 ioc",
    ]


def test_with_no_room_above_the_ids_a_taker_gets_an_unused_one(commands):
    lines = commands("1,0,100,100000,1", "1,4294967295,100,100000,1", "4,0,100,100000,1")
    assert lines == ["buy 0 100 10.00", "buy 4294967295 100 10.00", "sell 1 100 10.00 ioc"]


def test_absent_ids(commands, imported):
    assert commands("1,,100,100000,1", "1,,50,100000,1", "3,,50,100000,1", "4,,100,100000,1") == [
        "buy 1 100 10.00  # line 1",
        "buy 2 50 10.00  # line 2",
        "cancel 2  # line 3",
        "sell 3 100 10.00 ioc",
    ]
    lines = imported("lobster", "time,type,size,price,direction\n" + CLEAN.replace(",11", ""))
    assert lines[2:] == ["buy 1 100 10.00  # line 2", "wait 200ms", "sell 2 100 10.00 ioc"]
    assert ":1: 5 columns" in imported("lobster", CLEAN.replace(",11", ""))


def test_prices_in_another_unit(imported, told, cases):
    assert ":2: price '585.0' looks like dollars" in imported("lobster", (cases / "lobster-dollars.csv").read_text())
    for price in ("585", "58533"):
        said = told("lobster", CLEAN.replace("100000", price))
        assert "LOBSTER's unit, $0.0001" in said and "Nothing was skipped" not in said
    assert told("lobster", CLEAN).endswith("wait)\nNothing was skipped.\n")


def test_an_execution_on_the_takers_side_gets_a_warning(told):
    assert "1 warning: an event whose side" in told("lobster", CLEAN.removesuffix("1\n") + "-1\n")


def test_rows_that_the_run_will_reject(told, cases):
    said = told("lobster", (cases / "lobster-out-of-range.csv").read_text())
    assert "`bad_quantity`, first at line 1" in said and "`bad_price`, first at line 2" in said
    assert said.endswith("2 of the commands will be rejected.\n")
