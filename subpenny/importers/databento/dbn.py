"""Records out of DBN, Databento's binary encoding, by its own library."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

import databento_dbn as dbn

from subpenny.errors import BadFile
from subpenny.importers.databento.records import Instrument, Record, no_orders, schema_of
from subpenny.prices import DAY
from subpenny.text.packing import CutShort

_MOST_METADATA = 32 << 20
"""Bytes. The library holds it whole, and a file states its own length."""
_EPOCH = datetime.date(1970, 1, 1)


class _Symbols:
    """Each instrument's symbol: from the metadata by day, or from the records that map symbols in live data."""

    def __init__(self, metadata: Any) -> None:
        self._by_day: defaultdict[str, list[tuple[datetime.date, datetime.date, str]]] = defaultdict(list)
        self._live: dict[int, str] = {}
        self._found: dict[tuple[int, int, int], Instrument] = {}
        asked_by_id = str(metadata.stype_in) == "instrument_id"
        for asked, intervals in metadata.mappings.items():
            for interval in intervals:
                id, symbol = (asked, interval["symbol"]) if asked_by_id else (interval["symbol"], asked)
                self._by_day[id].append((interval["start_date"], interval["end_date"], symbol))

    def map(self, record: Any) -> None:
        self._live[record.instrument_id] = record.stype_out_symbol
        self._found.clear()

    def of(self, record: Any) -> Instrument:
        publisher, id, day = key = record.publisher_id, record.instrument_id, record.ts_recv // DAY
        if key not in self._found:
            date, intervals = _EPOCH + datetime.timedelta(day), self._by_day.get(str(id), [])
            named = [symbol for start, end, symbol in intervals if start <= date < end]
            symbol = self._live.get(id) or next(chain(named, (interval[2] for interval in intervals)), "")
            self._found[key] = Instrument(str(publisher), str(id), symbol)
        return self._found[key]


def read_dbn(name: str, head: bytes, rest: Iterator[bytes], notes: Counter[str]) -> Iterator[Record]:
    if int.from_bytes(head[4:8], "little") > _MOST_METADATA:
        raise BadFile(name, None, f"its metadata is damaged, or past the limit of {_MOST_METADATA >> 20} MiB")
    decoder, symbols = dbn.DBNDecoder(), None
    count, other_schema, has_orders = 0, "", False
    for block in chain([head], rest):
        try:
            decoded: list[Any] = decoder.write_and_decode(block)
        except BaseException as error:  # a damaged file can make the library panic, which is no `Exception`
            if isinstance(error, KeyboardInterrupt | SystemExit):
                raise
            raise BadFile(
                name, None, f"the DBN cannot be decoded{f' past record {count:,}' * bool(count)}: {error}"
            ) from None
        for each in decoded:
            if symbols is None:
                if each.schema is not None and str(each.schema) != "mbo":
                    raise BadFile(name, None, no_orders(str(each.schema)))
                symbols = _Symbols(each)
                continue
            count += 1
            if type(each) is dbn.MBOMsg:
                has_orders = True
                time = each.ts_event if 0 < each.ts_event < dbn.UNDEF_TIMESTAMP else each.ts_recv
                known = time if time < dbn.UNDEF_TIMESTAMP else None
                terms = str(each.action), str(each.side), each.price, each.size, each.order_id, each.flags
                yield Record(count, known, symbols.of(each), *terms)
            elif isinstance(each, dbn.SymbolMappingMsg):
                symbols.map(each)
            elif isinstance(each, dbn.ErrorMsg):
                notes["warning: a record in which the live gateway reports an error"] += 1
            elif not isinstance(each, dbn.SystemMsg):  # live data may mix schemas
                other_schema = schema_of(int(each.rtype))
                notes[f"skipped: a record of the schema {other_schema}"] += 1
    if symbols is None or decoder.buffer():
        raise CutShort(
            name, None, "the file is cut off " + (f"after record {count:,}" if symbols else "in its metadata")
        )
    if other_schema and not has_orders:
        raise BadFile(name, None, no_orders(other_schema))
