"""Orders and quotes kept in a spreadsheet or a log: a command a row, under a header that names the columns."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from subpenny.commands import DEFAULT_SYMBOL, Order, Side, Wait
from subpenny.errors import BadFile
from subpenny.importers.ids import Census, Id, Numbering, read_id
from subpenny.importers.orderlog import conditions, words
from subpenny.importers.orderlog.cells import NO_PRICE, Speller
from subpenny.importers.orderlog.clock import Clock
from subpenny.importers.orderlog.columns import Naming, meaning_of
from subpenny.importers.orderlog.ledger import Ledger, Said
from subpenny.importers.orderlog.table import Row, Table, Value
from subpenny.importers.source import Entry, Source
from subpenny.lines import format_terms, format_time
from subpenny.rulebooks import Rulebook
from subpenny.scenario import MAX_SYMBOLS
from subpenny.text import literals, statements
from subpenny.text.kinds import FileKind
from subpenny.text.literals import BadWord, quoted

_IDS = ("id", "orig_id", "new_id")
_FLAGS = ("hidden", "ioc", "post_only")
_SHAPING = (*words.COLUMNS, *conditions.COLUMNS, *_FLAGS, "terms")
"""The columns without which orders may differ."""
_ANY_ROW = {"symbol", "member", "date", "time"}
_OF_AN_ORDER = {*_ANY_ROW, *_IDS, *_FLAGS, *conditions.COLUMNS, "qty", "price", "is_buy", "terms", "step", "offset"}
# For each other action, the columns that it needs, in the order of its statement's words, and those that it may have.
_OTHERS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "return": (("id", "filled", "unfilled"), ()),
    "quote": (("bid", "ask"), ("bid_size", "ask_size")),
    "halt": ((), ()),
    "resume": ((), ()),
    "rmo": (("member", "status"), ()),
    "rlp": (("member", "status"), ()),
    "wait": (("duration",), ()),
}
_DAYS = "warning: the times were read as seconds. If they are a spreadsheet's days, give --column HEADING=time_days"
_SIDES = {"buy": Side.BUY, "sell": Side.SELL}
_MARKET = re.compile(r"(at[ _]?)?(market|mkt)([ _]?order)?|m|mo")


class OrderLog(Source):
    def __init__(
        self,
        path: Path | str,
        rulebook: Rulebook,
        naming: Naming,
        values: Iterable[Value] = (),
        sheet: str | None = None,
        date: datetime.date | None = None,
    ) -> None:
        self._table, self._rulebook, self._date = Table(path, naming, values, sheet), rulebook, date
        self.name, self.notes = self._table.text.name, Counter()
        self._speller = Speller(self._table.decimal_comma)
        self._census, self._some_have_no_id = Census(), False
        for line, cells, *_ in self._table.rows():
            with self._table.at(line):
                ids = [id for name in _IDS if (id := self._id(cells, name)) is not None]
            self._some_have_no_id |= not ids
            for id in ids:
                self._census.add(id)

    def heading(self) -> list[str]:
        date, start = self._clock.date or self._date, self._clock.start
        return [f"date {date}\n"] * bool(date) + ([] if start is None else [f"time {format_time(start)}\n"])

    def entries(self) -> Iterator[Entry]:
        self.notes, self._numbering = Counter(), Numbering(self._census)
        self._ledger = Ledger(self._numbering, self._rulebook, self.notes, self._some_have_no_id)
        self._conditions = conditions.Conditions(self._rulebook, self._speller, self.notes)
        unit = next((column.unit for column in self._table.columns if column.name == "time"), None)
        self._clock = Clock(unit, self._table.decimal_comma, self._date)
        self._symbol, self._symbols = DEFAULT_SYMBOL, set[str]()
        with self._table.text.taken_for(FileKind.TABLE):
            for row in self._table.rows():
                try:
                    if wait := self._clock.advance(row.cells.get("date"), row.cells.get("time")):
                        self._ledger.run(Wait(wait))
                        yield Entry(Wait(wait), row.line)
                    entry = self._entry(row)
                except BadWord as error:
                    raise BadFile(self.name, row.line, str(error)) from None
                self._ledger.run(entry.command)
                yield entry
        self.notes["note: the times have a zone, and were put into New York's"] = bool(self._clock.converted)
        self.notes[_DAYS] = self._clock.may_count_days()
        for column in self._table.columns:
            if column.name == "note" and meaning_of(column.heading) in _SHAPING:
                self.notes[f"skipped: the column {quoted(column.heading)}, without which orders may differ"] = 1
        self.notes = +self.notes + self._table.skipped

    def _entry(self, row: Row) -> Entry:
        line, cells, said, price = row
        if "is_buy" in cells:
            said = (*said, ("side", "buy" if words.is_yes("is_buy", cells["is_buy"]) else "sell"))
        facts = words.facts_of(said, self._rulebook)
        if "symbol" in cells:
            self._symbol = literals.symbol(cells["symbol"])
        self._symbols.add(self._symbol)
        if len(self._symbols) > MAX_SYMBOLS:
            raise BadWord(f"more symbols than the limit of {MAX_SYMBOLS}")
        verb = facts.verb or ("new" if facts.side else "quote" if cells.keys() & {"bid", "ask"} else None)
        if verb != "new" and cells.get("price") == "market" != price:  # --value speaks of new orders
            cells = {name: cell for name, cell in (cells | {"price": price}).items() if cell}
        if verb in _OTHERS:
            return self._other(verb, line, cells)
        if verb is None or verb == "new" and not facts.side:
            raise BadWord("the row has no action, or no side")
        _check_unused(facts.side if facts.side and verb == "new" else verb, cells, _OF_AN_ORDER)
        cells = self._conditions.with_stop(cells, facts)
        return self._new(line, cells, facts) if verb == "new" else self._change(verb, line, cells, facts)

    def _id(self, cells: dict[str, str], name: str) -> Id | None:
        return read_id(cells[name], self._table.decimal_comma) if name in cells else None

    def _quantity(self, cells: dict[str, str], facts: words.Facts) -> str:
        """Some logs give sells a minus sign as well as a side."""
        quantity = self._speller.word("qty", cells["qty"])
        return quantity.removeprefix("-") if facts.side == "sell" else quantity

    def _terms(self, cells: dict[str, str], facts: words.Facts) -> list[str]:
        terms = self._speller.terms(cells["terms"]) if "terms" in cells else []
        terms += [
            f"{name}={self._speller.word(name, cells[name])}" for name in ("step", "offset", "member") if name in cells
        ]
        flags = {name: words.is_yes(name, cells[name]) for name in _FLAGS if name in cells}
        others = [*facts.terms, *["ioc"] * (facts.life == "ioc"), *(name for name, on in flags.items() if on)]
        others += self._conditions.terms(cells, facts, self._quantity(cells, facts) if "qty" in cells else None)
        terms += [term for term in dict.fromkeys(others) if term not in terms]
        for term in terms:
            if flags.get(term) is False or term in ("ioc", "fok") and facts.life == "day":
                raise BadWord(f"the row says both that the order is {term} and that it is not")
        return terms

    def _price(self, cell: str | None, facts: words.Facts) -> str:
        """Of a new order."""
        price = self._speller.word("price", cell) if cell else None
        if price and _MARKET.fullmatch(price):
            if facts.pricing == "limit":
                raise BadWord(f"the order's type is limit, but its price is {quoted(price)}")
            return "market"
        if facts.pricing == "market":
            if price and not NO_PRICE.fullmatch(price):
                literals.price("price", price)
                self.notes["sent with no limit: a market order that also has a price"] += 1
            return "market"
        if price is None:
            advice = "; if an empty price means a market order, give --value price:=market" * (not facts.pricing)
            raise BadWord(f"{facts.side} needs a value in the column 'price'{advice}")
        if not facts.pricing and NO_PRICE.fullmatch(price):
            given = f"--value price:{words.code(price)}=market"
            if price.strip("$0."):
                raise BadWord(f"price {quoted(price)} is no price; if it means a market order, give {given}")
            self.notes["warning: an order at a price of 0. If that means market, give --value price:0=market"] += 1
        return price

    def _new(self, line: int, cells: dict[str, str], facts: words.Facts) -> Entry:
        assert facts.side
        if "qty" not in cells:
            raise BadWord(f"{facts.side} needs a value in the column 'qty'")
        id = self._id(cells, "id")
        for name in _IDS[1:]:
            if self._id(cells, name) not in (None, 0, id):
                raise BadWord(f"a new order takes no {name}, but the row has {quoted(cells[name])}")
        given = ["0", self._quantity(cells, facts), self._price(cells.get("price"), facts), *self._terms(cells, facts)]
        order = statements.parse_command(facts.side, given, self._symbol)
        assert isinstance(order, Order)
        self._conditions.check(order, cells, facts)
        return self._ledger.enter(order, id, line)

    def _change(self, verb: str, line: int, cells: dict[str, str], facts: words.Facts) -> Entry:
        id, renamed = self._id(cells, "id"), self._id(cells, "new_id")
        if (original := self._id(cells, "orig_id")) is not None:
            id, renamed = original, id if renamed is None else renamed
        terms, limit = [], None
        if given := self._terms(cells, facts):
            like = statements.parse_command("buy", ["0", "0", "0", *given], self._symbol)
            assert isinstance(like, Order)
            terms = format_terms(like)
        price = self._speller.word("price", cells.get("price", ""))
        if _MARKET.fullmatch(price):
            terms.append("market")
        elif not NO_PRICE.fullmatch(price) or verb == "replace" and price:
            limit = literals.price("price", price)
        terms += filter(None, [facts.pricing, facts.life])
        quantity = literals.whole("quantity", self._quantity(cells, facts)) if "qty" in cells else None
        side, symbol = _SIDES.get(facts.side or ""), self._symbol if "symbol" in cells else None
        return self._ledger.change(verb, Said(line, id, renamed, side, quantity, limit, symbol, terms))

    def _other(self, verb: str, line: int, cells: dict[str, str]) -> Entry:
        needs, may = _OTHERS[verb]
        cells = {"bid": "-", "ask": "-", **cells} if verb == "quote" else dict(cells)
        cells = {name: cell for name, cell in cells.items() if name not in _FLAGS or words.is_yes(name, cell)}
        _check_unused(verb, cells, {*needs, *may, *_ANY_ROW})
        for name in needs:
            if name not in cells:
                raise BadWord(f"{verb} needs a value in the column {name!r}")
        if (id := self._id(cells, "id")) is not None:
            cells["id"] = str(self._numbering.number(id))
        given = [self._speller.word(name, cells[name]) for name in needs]
        given += [f"{name}={self._speller.word(name, cells[name])}" for name in may if name in cells]
        command = statements.parse_command(verb, given, self._symbol)
        if isinstance(command, Wait):
            self._clock.wait(command.nanoseconds)
        return Entry(command, line)


def _check_unused(action: str, cells: dict[str, str], used: set[str]) -> None:
    for name in cells:
        if name not in used:
            advice = f"; if that is what became of the order, give --ignore {name}" * (name in ("status", "filled"))
            raise BadWord(f"{action} takes no {name}, but the row has {quoted(cells[name])}{advice}")
