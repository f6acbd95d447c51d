"""Rule 4.5: a retail order routes to the away market."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform

from subpenny.commands import Kind, Routing
from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.market import TakerUpdate
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.interfaces.status import SymbolStatus
from subpenny.hdl.keys import other_side, price_of
from subpenny.hdl.lib.arbiter import Shared
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import CoreUnit
from subpenny.hdl.words import Event


class RetailRouter(CoreUnit):
    """Sends what is left of a routable retail order to the away quote, up to that quote's size. It does so once.

    Ports
    -----
    command : in
        The current order.
    ending : in
        The next command may take its place.
    status : in
        The away quote.
    wants : out
        The order would be routed if it finished trading in this cycle.
    exhausted : in
        It has finished trading, and the backlog has space.
    routing : out
        It is being routed, so the match stage must be stalled.
    report : shared, out
        It asks for `routed`.
    update : out
        It takes the routed shares from the order.
    routed : out
        The order has been routed, so the away quote no longer bounds it.

    Timing
    ------
    ::

        cycle      0   1   2
        wants      1   .   0
        exhausted  1   0   .
        routing    0   1   0
        routed     0   0   1
    """

    command: In[Command]
    ending: In[Flag]
    status: In[SymbolStatus]
    wants: Out[Flag]
    exhausted: In[Flag]
    routing: Out[Flag]
    report: Out[Shared[ReportRequest]]
    update: Out[TakerUpdate]
    routed: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        command, order, report = self.command, self.command.order, self.report.payload
        routing = Signal()
        routed = register(1)
        m.d.sync += routing.eq(self.exhausted & self.wants)
        with m.If(routing):
            m.d.sync += routed.eq(1)
        with m.Elif(self.ending):
            m.d.sync += routed.eq(0)

        routable = (command.routing == Routing.ROUTE) | (command.kind == Kind.RETAIL_3)
        size = other_side(self.status.away, command.side).size
        whole = order.quantity <= size
        m.d.comb += [
            self.wants.eq(routable & ~routed & ~command.pegged & (self.status.opposite_away >= ~order.key)),
            self.routing.eq(routing),
            self.routed.eq(routed),
            self.report.request.eq(routing),
            *report.send(Event.ROUTED),
            report.id.eq(order.id),
            report.shares.eq(Mux(whole, order.quantity, size)),
            report.price.eq(price_of(self.status.opposite_away, ~command.side)),
            self.update.resize.eq(routing),
            self.update.finish.eq(routing & whole),
            self.update.quantity.eq(order.quantity - size),
        ]
        return m
