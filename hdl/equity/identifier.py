"""Rule 7.3: the Retail Liquidity Identifier is reported when it changes."""

from typing import Annotated

from amaranth import Module, Value
from amaranth.build import Platform

from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.lib.arbiter import Shared
from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, bits, vector
from subpenny.hdl.lib.registers import delayed, register, signal
from subpenny.hdl.parameters import CoreUnit, Symbol
from subpenny.hdl.words import Event


class Identifier(CoreUnit):
    """Remembers each symbol's identifier as it was last reported, and reports a new one after the `bbo`.

    Ports
    -----
    symbol : in
        The current symbol. It holds still from a cycle before `interest` until `finished`.
    interest : flow, in
        The identifier as it now is, with a flag for each side. It comes only while the unit is not `busy`, and
        was not in the cycle before.
    finished : out
        It is unchanged, or has been reported.
    busy : out
        It is being reported.
    report : shared, out
        It asks for a check of the own quote, and then for the `identifier`.
    report_space : in
        The backlog has space for both.

    Timing
    ------
    With no change, `finished` comes together with `interest`. With a change and no stall::

        cycle           0   1      2
        interest.valid  1   0      0
        report          .   check  identifier
        busy            0   1      1
        finished        0   0      1

    The command may close in that last cycle. Its own check of the quote then gives way, since one has just been made.
    """

    symbol: In[Symbol]
    interest: In[Flow[Annotated[Value, 2]]]
    finished: Out[Flag]
    busy: Out[Flag]
    report: Out[Shared[ReportRequest]]
    report_space: In[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        report = self.report.payload
        reported = signal(vector(bits(2), 1 << self.parameters.symbol_bits))
        last_reported = delayed(m, reported[self.symbol])
        interest = register(2)
        with m.FSM() as fsm:
            with m.State("idle"):
                m.d.sync += interest.eq(self.interest.payload)
                with m.If(self.interest.valid & (self.interest.payload != last_reported)):
                    m.next = "check_quote"
                with m.Else():
                    m.d.comb += self.finished.eq(self.interest.valid)
            with m.State("check_quote"), m.If(self.report_space):
                m.d.comb += [self.report.request.eq(1), report.valid.eq(1), report.check_quote.eq(1)]
                m.next = "report"
            with m.State("report"):
                m.d.comb += [self.report.request.eq(1), *report.send(Event.IDENTIFIER)]
                m.d.sync += reported[self.symbol].eq(interest)
                m.d.comb += self.finished.eq(1)
                m.next = "idle"
        m.d.comb += [report.interest.eq(interest), report.symbol.eq(self.symbol), self.busy.eq(~fsm.ongoing("idle"))]
        return m
