"""The matching core."""

import re

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring

from subpenny.capacity import Capacity
from subpenny.hdl.admit.admit import Admit
from subpenny.hdl.equity.market import EquityMarket
from subpenny.hdl.match.match import Match
from subpenny.hdl.match.plain import PlainMarket
from subpenny.hdl.options.market import OptionsMarket
from subpenny.hdl.publish.held_quote import HeldQuote
from subpenny.hdl.publish.publish import Publish
from subpenny.hdl.registers import history
from subpenny.hdl.rest.rest import Rest
from subpenny.hdl.shapes import Shapes, link_to
from subpenny.hdl.stores.book import Book
from subpenny.hdl.words import CORE_PORTS
from subpenny.rulebooks import Market, Rulebook

MAX_SYMBOLS = 256  # the command word has eight bits for one
MAX_ORDERS = 1 << 20  # the report word has 40 bits for a level's size
MARKETS: dict[Market, type[wiring.Component]] = {
    Market.PLAIN: PlainMarket,
    Market.EQUITY: EquityMarket,
    Market.OPTIONS: OptionsMarket,
}


class Core(wiring.Component):
    """Commands in, reports out, for one rulebook and capacity: admit → match → rest → publish.

    A stalled report stream stops the core from taking commands, and in time stops it altogether. After a reset the core
    spends a cycle for each address of its largest table on emptying its memories, and takes no command meanwhile.

    Once elaborated, `activity` has a flag for each thing that the match stage can spend a cycle on, or wait for; one of
    them is high in every cycle.
    """

    def __init__(self, rulebook: Rulebook, capacity: Capacity) -> None:
        if min(capacity.orders, capacity.levels, capacity.symbols, capacity.pegged) < 1:
            raise ValueError("every capacity must be 1 or more")
        if capacity.symbols > MAX_SYMBOLS:
            raise ValueError(f"the core holds at most {MAX_SYMBOLS} symbols")
        if max(capacity.orders, capacity.levels) > MAX_ORDERS:
            raise ValueError(f"the core holds at most {MAX_ORDERS:,} orders or levels")
        self._shapes = Shapes(rulebook, capacity)
        self.activity: dict[str, Signal] = {}
        super().__init__(CORE_PORTS)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes = self._shapes
        wipe = Signal(shapes.wipe, init={"valid": 1})
        with m.If(wipe.valid):
            m.d.sync += wipe.eq(link_to((wipe.index + 1)[:-1], ~wipe.index.all()))

        m.submodules.admit = admit = Admit(shapes)
        m.submodules.match = match = Match(shapes, wipe)
        m.submodules.market = market = MARKETS[shapes.rulebook.market](shapes, wipe)
        m.submodules.book = book = Book(shapes, wipe)
        m.submodules.rest = rest = Rest(shapes, wipe)
        m.submodules.publish = publish = Publish(shapes, wipe)

        wiring.connect(m, wiring.flipped(self.commands), admit.commands)
        wiring.connect(m, admit.checked, match.commands)
        wiring.connect(m, match.market, market)
        wiring.connect(m, match.book, book.match)
        wiring.connect(m, book.changes, rest.changes)
        wiring.connect(m, publish.reports, wiring.flipped(self.reports))
        mpv, quotes = market.view.status.mpv, rest.quotes
        if shapes.options:
            m.submodules.held_quote = held_quote = HeldQuote(shapes, wipe)
            wiring.connect(m, rest.quotes, held_quote.tops)
            m.d.comb += held_quote.mpv.eq(mpv)
            quotes = held_quote.quotes
        wiring.connect(m, quotes, publish.quotes)
        if shapes.rulebook.clearing_price:
            m.d.comb += publish.withheld.eq(market.withheld)
        m.d.comb += [
            admit.mpv.eq(mpv),
            book.upcoming.eq(admit.upcoming),
            match.top.eq(rest.top),
            match.done.eq(rest.done),
            publish.notice.eq(match.notice),
            match.room.eq(publish.room),
        ]

        stalled = history(m, self.reports.valid & ~self.reports.ready, 1)
        wiping = history(m, wipe.valid, 1) | wipe.valid
        unemployed = match.activity.idle & ~admit.checked.valid
        m.d.sync += admit.open.eq(~wiping & ~(self.reports.valid & ~self.reports.ready))
        m.d.comb += self.idle.eq(unemployed & publish.idle & ~market.ruling.working & ~rest.busy & ~wiping)

        waiting = match.activity.waiting | match.activity.closing
        self._account(
            m,
            {
                "report stall": stalled,
                "no command": unemployed,
                "checks": match.activity.idle,
                "id or level search": match.activity.searching,
                "deep levels": (waiting | ~publish.room) & rest.deep,
                "backlog": ~publish.room,
                "top of book": waiting & ~market.view.tops.exact,
                "ranking": match.activity.waiting,
                "settling": match.activity.closing,
                "trading": match.activity.trading,
                "deciding": Value.cast(1),
            },
        )
        return m

    def _account(self, m: Module, causes: dict[str, Value]) -> None:
        """A cycle is put down to the first of its causes."""
        for number, (name, cause) in enumerate(causes.items()):
            self.activity[name] = Signal(name=re.sub(r"\W", "_", name))
            m.d.comb += self.activity[name].eq(cause & ~Cat(list(causes.values())[:number]).any())
