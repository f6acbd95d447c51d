"""A market-by-order record, whichever encoding it came in."""

from typing import NamedTuple

BILLIONTHS = 100_000
"""Of a dollar, in $0.0001."""
NO_PRICE = (1 << 63) - 1

TOP_OF_BOOK, SNAPSHOT, PRICE_LEVEL, MAYBE_BAD_BOOK = 64, 32, 16, 4
"""The flags that matter here."""

_SCHEMAS = {
    **{0: "trades", 1: "mbp-1 or tbbo", 10: "mbp-10", 17: "ohlcv", 18: "status", 19: "definition", 20: "imbalance"},
    **{24: "statistics", 32: "ohlcv-1s", 33: "ohlcv-1m", 34: "ohlcv-1h", 35: "ohlcv-1d", 36: "ohlcv-eod"},
    **{177: "cmbp-1", 192: "cbbo-1s", 193: "cbbo-1m", 194: "tcbbo", 195: "bbo-1s", 196: "bbo-1m"},
}
MBO = 160
"""The record type of the one schema that has orders."""


class Instrument(NamedTuple):
    """One venue's book of one instrument. An id holds for a day only, so the symbol is part of it."""

    publisher: str
    id: str
    symbol: str


class Record(NamedTuple):
    place: int
    """Its line, or its number in a DBN file."""
    time: int | None
    """In nanoseconds since the epoch."""
    instrument: Instrument
    action: str
    side: str
    price: int
    """In billionths of a dollar."""
    size: int
    order: int | str
    flags: int


def schema_of(record_type: int) -> str:
    return _SCHEMAS.get(record_type, f"of record type {record_type}")


def no_orders(schema: str) -> str:
    return f"this is Databento's schema {schema}, which has no orders; download the schema mbo (market by order)"
