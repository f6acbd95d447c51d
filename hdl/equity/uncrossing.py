"""Rules 7.1 and 7.3: the fills and the identifier that follow a command."""

from amaranth import Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data

from subpenny.hdl.comparator.comparator import Winner
from subpenny.hdl.interfaces.orders import Order, OrderUpdate
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.keys import price_of
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Pair, Record, vector
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import SEQUENCE_BITS, SHARE_BITS, CoreUnit, SequenceNumber, SideBit, Slot, Symbol
from subpenny.hdl.words import Event


class SurveyResult(Record):
    side: SideBit
    best: Winner
    sequence: SequenceNumber
    improving: Flag


class Uncrossing(CoreUnit):
    """Trades the best buy with the best sell while they cross, and then reports the identifier if it has changed.

    Ports
    -----
    symbol, halted : in
        The current symbol, and whether it is halted.
    due : in
        The book has changed, and the next two inputs are right.
    doubt : in
        The book may be crossed, or the identifier is unsure, so both sides have to be surveyed.
    interest : in
        Otherwise, the identifier.
    result : flow, in
        The result of each survey.
    surveyed : in
        Both sides have been surveyed since the doubt arose.
    finished : out
        The command may close.
    address, update : shared, out
        They read the two orders, and take their shares.
    order : in
        The order that was read.
    report : shared, out
        It asks for each `fill`, and for a check of the quote and the `identifier`.
    report_space : in
        The backlog has space for that.

    Timing
    ------
    Nearly always it is finished in the cycle of `due`. A fill takes six cycles, and both sides are surveyed again.
    """

    symbol: In[Symbol]
    halted: In[Flag]
    due: In[Flag]
    doubt: In[Flag]
    interest: In[Pair[Flag]]
    result: In[Flow[SurveyResult]]
    surveyed: In[Flag]
    finished: Out[Flag]
    address: Out[Shared[Slot]]
    update: Out[Shared[OrderUpdate]]
    order: In[Order]
    report: Out[Shared[ReportRequest]]
    report_space: In[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        order, result, report, update = self.order, self.result.payload, self.report.payload, self.update.payload
        reported = Signal(data.ArrayLayout(2, 1 << self.parameters.symbol_bits))
        new_interest = register(2)
        last_reported = delayed(m, reported[self.symbol])

        bests = register(vector(Winner.layout(self.parameters), 2))
        improving = register(2)
        sequence = register(SEQUENCE_BITS)
        earlier = register(1)
        with m.If(self.result.valid):
            m.d.sync += [bests[result.side].eq(result.best), improving.bit_select(result.side, 1).eq(result.improving)]
            m.d.sync += [sequence.eq(result.sequence), earlier.eq(result.side ^ (sequence < result.sequence))]
        buy, sell = bests[0], bests[1]
        crossed = delayed(m, buy.present & sell.present & (buy.price >= ~sell.price) & ~self.halted)
        maker_side = delayed(m, Mux(buy.displayed != sell.displayed, sell.displayed, earlier))
        maker, taker = bests[maker_side], bests[~maker_side]
        price = delayed(m, price_of(maker.price, maker_side))
        taker_id = register(32)
        shares = register(SHARE_BITS)
        maker_whole = register(1)
        taker_whole = register(1)

        def announce(found: Value) -> None:
            m.d.sync += new_interest.eq(found)
            with m.If(found != last_reported):
                m.next = "quote"
            with m.Else():
                m.d.comb += self.finished.eq(1)
                m.next = "idle"

        def take(whole: Value) -> None:
            m.d.comb += [
                self.update.request.eq(1),
                update.valid.eq(1),
                update.shares.eq(shares),
                update.whole.eq(whole),
            ]

        with m.FSM():
            with m.State("idle"), m.If(self.due):
                with m.If(self.doubt):
                    m.next = "survey"
                with m.Else():
                    announce(self.interest.as_value())
            with m.State("quote"), m.If(self.report_space):
                m.d.comb += [self.report.request.eq(1), report.valid.eq(1), report.check_quote.eq(1)]
                m.next = "identifier"
            with m.State("identifier"):
                m.d.comb += [self.report.request.eq(1), *report.send(Event.IDENTIFIER)]
                m.d.comb += [report.interest.eq(new_interest), report.symbol.eq(self.symbol)]
                m.d.sync += reported[self.symbol].eq(new_interest)
                m.next = "announced"
            with m.State("announced"):
                m.d.comb += self.finished.eq(1)
                m.next = "idle"

            with m.State("survey"), m.If(self.surveyed):
                m.next = "judge"
            with m.State("judge"):
                m.d.comb += drive(self.address, taker.slot)
                with m.If(crossed):
                    m.next = "taker"
                with m.Else():
                    announce(improving)
            with m.State("taker"):
                m.d.sync += [taker_id.eq(order.id), shares.eq(order.open)]
                m.d.comb += drive(self.address, maker.slot)
                m.next = "maker"
            with m.State("maker"), m.If(self.report_space):
                m.d.sync += [maker_whole.eq(order.open <= shares), taker_whole.eq(order.open >= shares)]
                with m.If(order.open <= shares):
                    m.d.sync += shares.eq(order.open)
                m.next = "fill"
            with m.State("fill"):
                m.d.comb += [self.report.request.eq(1), *report.send(Event.FILL), report.id.eq(taker_id)]
                m.d.comb += [report.maker.eq(order.id), report.shares.eq(shares), report.price.eq(price)]
                m.d.comb += drive(self.address, taker.slot)
                take(maker_whole)
                m.next = "pause"
            with m.State("pause"), m.If(self.report_space):
                m.next = "take"
            with m.State("take"):
                take(taker_whole)
                m.next = "idle"
        return m
