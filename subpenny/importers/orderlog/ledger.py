"""The orders that a log has entered, against which its later rows are checked and completed."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from subpenny.commands import Cancel, Command, Order, Reduce, Replace, Side
from subpenny.importers.ids import NUMBERED, Id, Numbering, id_comment
from subpenny.importers.source import Entry
from subpenny.lines import format_terms
from subpenny.prices import format_price
from subpenny.reports import Fill
from subpenny.rulebooks import Rulebook
from subpenny.runs.room import Rehearsal
from subpenny.text.literals import BadWord


@dataclass(slots=True)
class Said:
    """What a row says of an order. None is what it leaves out."""

    line: int
    id: Id | None
    renamed: Id | None
    """The id that the order has from now on."""
    side: Side | None
    quantity: int | None
    limit: int | None
    symbol: str | None
    terms: list[str]
    """As `format_terms` writes them; also `market`, `limit` and `day`."""


@dataclass(slots=True)
class _Known:
    line: int
    order: Order
    """As it was entered."""
    quantity: int
    limit: int | None
    """These two as the log last set them, whatever has traded since."""
    traded: bool = False


def _price(limit: int | None) -> str:
    return "market" if limit is None else format_price(limit)


class Ledger:
    """It runs every command, since what a row may say of an order depends on what has traded."""

    def __init__(self, numbering: Numbering, rulebook: Rulebook, notes: Counter[str], by_price: bool) -> None:
        self._numbering, self._notes, self._rehearsal = numbering, notes, Rehearsal(rulebook)
        self._open_shares = self._rehearsal.open_shares
        self._known: dict[int, _Known] = {}
        self._by_price: defaultdict[int | None, set[int]] | None = defaultdict(set) if by_price else None
        """Kept only where some rows have no id."""

    def run(self, command: Command) -> None:
        for report in self._rehearsal.execute(command):
            if type(report) is Fill:
                self._known[report.maker].traded = True
                if report.taker in self._known:
                    self._known[report.taker].traded = True

    def enter(self, order: Order, id: Id | None, line: int) -> Entry:
        if id is not None and (number := self._numbering.known(id)) is not None and number != id:
            if self._open_shares(number) is None:  # an id that is used again
                self._numbering.forget(id)
        order.id = self._numbering.fresh() if id is None else self._numbering.number(id)
        self._notes[NUMBERED] += order.id != id
        if self._open_shares(order.id) is None:  # or the engine rejects it, and keeps the first
            self._known[order.id] = _Known(line, order, order.quantity, order.limit)
            self._index(order.id, order.limit)
        return Entry(order, line, id_comment(id, order.id, line))

    def change(self, verb: str, said: Said) -> Entry:
        """`verb` is `cancel`, `reduce`, `replace` or `execution`."""
        number = self._find(verb, said) if said.id is None else self._numbering.number(said.id)
        comment = id_comment(said.id, number, said.line)
        if known := self._known.get(number):
            self._check(verb, said, known)
        if said.renamed not in (None, said.id) and verb == "replace":
            assert said.renamed is not None
            self._numbering.rename(said.renamed, number)
            comment = "; ".join(filter(None, [comment, f"from here on {id_comment(said.renamed, -1, 0)}"]))
        return Entry(self._command(verb, said, number, known), said.line, comment)

    def _index(self, number: int, limit: int | None) -> None:
        if self._by_price is not None:
            self._by_price[limit].add(number)

    def _find(self, verb: str, said: Said) -> int:
        """The one open order that a row with no id can mean."""
        if verb != "cancel" or said.side is None or said.limit is None or self._by_price is None:
            raise BadWord(f"{verb} needs a value in the column 'id'" + ", or a side and a price" * (verb == "cancel"))
        there = self._by_price[said.limit]
        there -= {number for number in there if self._open_shares(number) is None}
        fits = [
            known
            for known in map(self._known.__getitem__, sorted(there))
            if (known.order.side, known.limit) == (said.side, said.limit)
            and said.symbol in (None, known.order.symbol)
            and self._is_its_size(said.quantity, known)
        ]
        if not fits:
            raise BadWord("the cancel has no id, and no open order has its side, price and size")
        if len(fits) > 1:
            raise BadWord(f"the cancel has no id, and may mean the order of line {fits[0].line} or of {fits[1].line}")
        return fits[0].order.id

    def _is_its_size(self, quantity: int | None, known: _Known) -> bool:
        """Logs repeat the size that was ordered, or what is left of it, or give the 0 that will be."""
        sizes = known.order.quantity, known.quantity
        if (left := self._open_shares(known.order.id)) is None and known.traded:
            return not quantity or quantity <= max(sizes)
        return quantity in (None, 0, left, *sizes)

    def _check(self, verb: str, said: Said, known: _Known) -> None:
        order = known.order

        def contradiction(what: str, here: object, there: object, advice: str = "") -> BadWord:
            how = "changes the" if verb == "replace" else "contradicts its order's"
            return BadWord(
                f"the {verb} {how} {what}: it has {here}, but the order of line {known.line} {there}{advice}"
            )

        anew = "; that takes a cancel and a new order" * (verb == "replace")
        if said.side not in (None, order.side):
            raise contradiction("side", Side(1 - order.side).name.lower(), f"is a {order.side.name.lower()}", anew)
        if said.symbol not in (None, order.symbol):
            raise contradiction("symbol", said.symbol, f"is in {order.symbol}", anew)
        terms = [*format_terms(order), f"member={order.member}", "market" if order.limit is None else "limit"]
        for term in said.terms:
            # Logs whose every row needs a type and a time in force give their cancels the usual ones.
            usual = term in ("limit", "day") and verb != "replace" or term == "day" and not order.ioc
            usual |= term.startswith(("show=", "min=")) and verb != "replace"  # such a row may give what is left
            usual |= term == "limit" and order.stop is not None  # a replace gives a stop order a limit
            if term not in terms and not usual:
                raise contradiction("terms", f"`{term}`", "has not", anew)
        if verb != "replace" and said.limit and known.limit is not None and said.limit != known.limit:
            raise contradiction("price", _price(said.limit), f"is at {_price(known.limit)}")
        if verb == "cancel" and not self._is_its_size(said.quantity, known):
            left = self._open_shares(order.id) or known.quantity
            advice = "; a `reduce` takes off a part" * ((said.quantity or 0) < left)
            raise contradiction("size", f"qty {said.quantity}", f"has {left}", advice)

    def _command(self, verb: str, said: Said, number: int, known: _Known | None) -> Command:
        if verb == "cancel":
            return Cancel(number)
        left = self._open_shares(number)
        quantity, limit = said.quantity, said.limit if said.limit is not None or not known else known.limit
        if verb == "replace" and known and quantity is None and said.limit is not None:
            quantity = left or known.quantity
        if quantity is None or (limit is None and verb != "reduce"):
            missing = "qty" if quantity is None else "price"
            raise BadWord(f"{verb} needs a value in the column {missing!r}")
        if verb == "reduce":
            if known:
                known.quantity = max(0, known.quantity - quantity)
            return Reduce(number, quantity)
        assert limit is not None
        if verb == "execution":
            if not known:
                raise BadWord("the order that is taken was never entered")
            side, known.quantity = Side(1 - known.order.side), max(0, known.quantity - quantity)
            return Order(side, self._numbering.fresh(), quantity, limit, known.order.symbol, ioc=True)
        if known:
            if said.quantity is not None and left is not None and left < known.quantity:
                self._notes[
                    "taken as the new open quantity, not the total: the qty of a partly filled order's replace"
                ] += 1
            known.quantity, known.limit = quantity, limit
            self._index(number, limit)
        return Replace(number, quantity, limit)
