"""`subpenny import csv` on the orders that only the `general` rulebook has."""

import pytest

GENERAL = "--rulebook", "general"
ORDERS = [
    ("tif,price", "FOK,10", "10.00 fok"),
    ("type,tif,price", "MKT,Fill or Kill,", "market fok"),
    ("tif,price,MinQty", "fok,10,100", "10.00 fok"),
    ("tif,price,Minimum Quantity", "IOC,10,50.0", "10.00 min=50 ioc"),
    ("price,display_qty", "10,20", "10.00 show=20"),
    ("type,price,MaxFloor", "ICEBERG,10,100", "10.00 show=100"),
    ("type,price,stop price", "STOP,,10.5", "market stop=10.50"),
    ("type,price,stop price", "STP,0,$10.50", "market stop=10.50"),
    ("type,price,stop price", "stop_market,10.5,10.5", "market stop=10.50"),
    ("type,price", "Stop,10.5", "market stop=10.50"),
    ("type,price,stop price", "stop,10.5,0", "market stop=10.50"),
    ("type,price,StopPx", "Stop-Limit,11,10.5", "11.00 stop=10.50"),
    ("type,price,trigger price,tif", "STOP_LOSS_LIMIT,10.5,10.5,IOC", "10.50 stop=10.50 ioc"),
    ("type,price,stop", "limit,11,10.5", "11.00 stop=10.50"),
    ("OrdType,price,StopPx", "4,11,10.5", "11.00 stop=10.50"),
    ("price,stp,member", "10,CO,3", "10.00 stp=oldest member=3"),
    ("price,terms", "10,show=5", "10.00 show=5"),
]


def one(headings, cells):
    return f"id,side,qty,{headings}\n1,buy,100,{cells}\n"


@pytest.mark.parametrize(("headings", "cells", "order"), ORDERS)
def test_an_order_is_read_under_general_and_refused_elsewhere(imported, headings, cells, order):
    assert imported("csv", one(headings, cells), *GENERAL) == ["rulebook general", f"buy 1 100 {order}"]
    refusal = imported("csv", one(headings, cells), "--rulebook", "bx")
    assert ":2: " in refusal and "`bx` has no" in refusal and "--rulebook general" in refusal


@pytest.mark.parametrize("cells", ["0,0,0,none", ",,,", "NaN,1,100,", "0.0,0.0,500.0,off"])
@pytest.mark.parametrize("rulebook", ["plain", "general"])
def test_columns_that_ask_for_nothing(imported, cells, rulebook):
    content = one("price,stop price,min qty,display qty,stp", f"10,{cells}")
    assert imported("csv", content, "--rulebook", rulebook)[1:] == ["buy 1 100 10.00"]


@pytest.mark.parametrize(
    ("headings", "cells", "cause"),
    [
        ("type,price", "stop limit,10", "needs a value in the column 'stop'"),
        ("type,price", "stop,", "needs a value in the column 'stop'"),
        ("type,price,stop", "stop limit,,10", "needs a value in the column 'price'"),
        ("type,price", "iceberg,10", "needs a value in the column 'display_qty'"),
        ("type,price,stop", "trailing stop,10,9", "no trailing stops"),
        ("price,stop,display qty", "10,9,5", "are of one group"),
        ("price,stp", "10,cancel both", "--value stp:cancel_both=MODE"),
        ("price,min qty", "10,2.5", "not a whole number"),
    ],
)
def test_refusals(imported, headings, cells, cause):
    assert cause in imported("csv", one(headings, cells), *GENERAL)


@pytest.mark.parametrize(
    ("headings", "cells", "warning"),
    [("price,min qty", "10,50", "not IOC"), ("price,display qty", "10,0", "not a hidden order")],
)
def test_warnings(told, headings, cells, warning):
    assert warning in told("csv", one(headings, cells), *GENERAL)


def test_later_rows_may_repeat_the_terms_but_not_change_them(imported):
    log = """action,id,side,type,qty,price,stop,display qty
        new,1,buy,stop limit,100,11,10.5,
        new,2,sell,iceberg,100,12,,20
        modify,1,buy,stop limit,80,11.5,10.5,
        cancel,1,buy,stop limit,80,11.5,10.5,
        cancel,2,sell,iceberg,100,12,,20
    """
    assert imported("csv", log, *GENERAL)[3:] == ["replace 1 80 11.50", "cancel 1", "cancel 2"]
    assert "replace changes the terms: it has `stop=10.60`" in imported(
        "csv", log.replace("5,10.5", "5,10.6"), *GENERAL
    )
