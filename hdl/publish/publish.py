"""The publish stage."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import KEY, NOTICE, SHARES, Shapes, assign, at_least, copy, flip
from subpenny.hdl.stores.memories import Table
from subpenny.hdl.words import REPORT, Event


def _report(m: Module, notice: data.View) -> data.View:
    report = Signal(REPORT)
    m.d.comb += [
        *copy(report, notice, ("event", "reason", "has_id", "tag")),
        *assign(report, interest=notice.reason, symbol=notice.id),
        *assign(report.body.order, id=notice.id, quantity=notice.shares, price=notice.price, maker=notice.maker),
    ]
    return report


def _speaks(notice: data.View) -> Value:
    return notice.event.as_value().any()


class Publish(wiring.Component):
    """Turns notices into reports, and adds a `bbo` wherever one is asked for and the own quote has changed.

    If nothing is owed before it, a report can leave a cycle after its notice. Otherwise it waits its turn, and takes
    a cycle for its report and one for its quote. A change's word of `quotes` holds up the next quote and the next
    change. While there is `room`, a notice may come in this cycle and another in the next, but only one change.

    With a clearing price, `withheld` takes the report out of this cycle's notice. It may come late in the cycle.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "notice": In(NOTICE),
                "room": Out(1),
                "quotes": In(stream.Signature(shapes.top, always_ready=True)),
                "reports": Out(stream.Signature(REPORT)),
                "idle": Out(1),
                **({"withheld": In(1)} if shapes.rulebook.clearing_price else {}),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, reports = self._shapes, self.reports
        m.submodules.notices = notices = fifo.SyncFIFO(width=NOTICE.size, depth=shapes.backlog)
        m.submodules.quotes = quotes = fifo.SyncFIFO(width=shapes.top.size, depth=shapes.backlog - 1)
        free = ~reports.valid | reports.ready

        latest, arrived = register(NOTICE, "latest"), Signal()
        owing = arrived & (_speaks(latest) | latest.quote)
        owed, none_owed = Signal(range(shapes.backlog + 3)), Signal(init=1)
        at_once = none_owed & ~owing & free
        m.d.sync += [latest.eq(self.notice), arrived.eq(self.notice.valid)]
        with m.If(at_once):
            m.d.sync += latest.event.as_value().eq(0)
        loaded = reports.valid
        if shapes.rulebook.clearing_price:
            loaded, void = Signal(name="loaded"), register(1, "void")
            m.d.comb += reports.valid.eq(loaded & ~void)
            with m.If(free):
                m.d.sync += void.eq(at_once & self.withheld)
            with m.If(self.withheld):
                m.d.sync += latest.event.as_value().eq(0)
        m.d.comb += [
            notices.w_data.eq(latest),
            *assign(NOTICE(notices.w_data), shares=Mux(latest.whole, latest.open, latest.shares), whole=0, open=0),
            notices.w_en.eq(arrived),
            quotes.w_data.eq(self.quotes.payload),
            quotes.w_en.eq(self.quotes.valid),
        ]
        unheard = Signal()  # a notice has moved up ahead of its change
        counted = notices.level + arrived + unheard
        room_after = [delayed(m, ~at_least(counted, shapes.backlog - 1 - more)) for more in (0, 1)]
        m.d.comb += self.room.eq(Mux(arrived, room_after[1], room_after[0]))

        # The oldest notice moves up, and its change enters the own quote as soon as that is known.
        oldest, quote = NOTICE(notices.r_data), shapes.top(quotes.r_data)
        due, report_due, quote_due = register(NOTICE, "due"), Signal(), Signal()
        last_cycle = free & ~(quote_due & (report_due | unheard))
        moves_up = last_cycle & notices.r_rdy & ~(oldest.change & unheard)
        listening = unheard | moves_up & oldest.change
        changed = listening & quotes.r_rdy & quote.valid
        m.d.comb += [notices.r_en.eq(moves_up), quotes.r_en.eq(listening)]
        m.d.sync += unheard.eq(listening & ~quotes.r_rdy)
        with m.If(last_cycle):
            m.d.sync += [due.eq(oldest), report_due.eq(moves_up & _speaks(oldest))]
            m.d.sync += quote_due.eq(moves_up & oldest.quote)
        with m.Elif(free):
            m.d.sync += report_due.eq(0)
        paid = last_cycle & (report_due | quote_due)
        m.d.sync += [owed.eq(owed + owing - paid), none_owed.eq(~owing & (none_owed | paid & (owed == 1)))]

        symbol, side_layout = Signal(shapes.symbol), data.StructLayout({"key": KEY, "size": shapes.size})
        with m.If(changed):
            m.d.sync += symbol.eq(quote.queue.symbol)
        quoting, bbo, differs = quote_due & ~report_due & ~unheard, Signal(REPORT), []
        m.d.comb += assign(bbo, event=Event.BBO, tag=due.tag, symbol=symbol)
        for side, name in enumerate(("bid", "ask")):
            m.submodules[name] = own = Table(side_layout, shapes.capacity.symbols, self._wipe)
            m.submodules[f"reported_{name}"] = reported = Table(side_layout, shapes.capacity.symbols, self._wipe)
            present = quote.key.any()
            price = Cat(flip(quote.key, present & side), Mux(present, quote.size, 0))
            m.d.comb += [
                *own.write(quote.queue.symbol, price, changed & (quote.queue.side == side)),
                *own.read(symbol),
                *reported.write(symbol, own.row, quoting & free),
                *reported.read(symbol),
                bbo.body.bbo[name].eq(own.row.key),
                bbo.body.bbo[f"{name}_size"].eq(own.row.size),
            ]
            differs.append(own.row != reported.row)

        word, whole, open_shares = register(REPORT, "word"), register(1), register(SHARES)
        with m.If(free):
            m.d.sync += [whole.eq(none_owed & self.notice.whole), open_shares.eq(self.notice.open)]
            m.d.sync += word.eq(Mux(none_owed, _report(m, self.notice), Mux(quoting, bbo, _report(m, due))))
            m.d.sync += loaded.eq(
                at_once & self.notice.valid & _speaks(self.notice) | report_due | quoting & Cat(differs).any()
            )
        m.d.comb += [
            reports.payload.eq(word),
            reports.payload.body.order.quantity.eq(Mux(whole, open_shares, word.body.order.quantity)),
            self.idle.eq(~arrived & ~notices.r_rdy & ~unheard & none_owed & ~reports.valid),
        ]
        return m
