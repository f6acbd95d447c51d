"""Rule 9.3: `stp=`."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.commands import SelfTrade
from subpenny.hdl.general.terms import Terms
from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.market import TakerUpdate
from subpenny.hdl.interfaces.orders import Order
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.lib.arbiter import Shared
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, delayed_flag
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit, Shares
from subpenny.hdl.words import Event
from subpenny.reports import Reason


class SelfTradePrevention(CoreUnit):
    """Compares the members of an order with `stp=` and of each maker, and cancels one or both where they are the same.

    Ports
    -----
    command, terms : in
        The current order.
    order, maker_ready : in
        With `maker_ready`, the match stage is asking for an offer, and `order` is the one that it would fill next.
    checks_makers : out
        The current order needs each of its makers checked. A `post_only` one does not: `would_take` comes first.
    allowed : out
        The maker belongs to another member, so the fill may be made.
    stall : out
        The maker belongs to the same member, and the match stage must wait.
    reduce_maker, maker_shares : out
        They start the `Reducer` on the maker.
    reducing, reduced : in
        The reducer is busy; and the shares that it took off.
    report_space : in
        A report may be asked for.
    report : shared, out
        It reports the current order's shares as `cancelled`.
    taker : out
        It takes those shares off the current order.

    Timing
    ------
    `allowed` or `stall` follows `maker_ready` by a cycle. The stall lasts two cycles for `newest`, five for `oldest`
    and six for `decrement`, if there is space for their reports.
    """

    command: In[Command]
    terms: In[Terms]
    order: In[Order]
    maker_ready: In[Flag]
    checks_makers: Out[Flag]
    allowed: Out[Flag]
    stall: Out[Flag]
    reduce_maker: Out[Flag]
    maker_shares: Out[Shares]
    reducing: In[Flag]
    reduced: In[Shares]
    report_space: In[Flag]
    report: Out[Shared[ReportRequest]]
    taker: Out[TakerUpdate]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        taker, mode, report = self.command.order, self.terms.stp, self.report.payload
        newest, oldest = mode == SelfTrade.NEWEST, mode == SelfTrade.OLDEST
        same_member = self.order.member == self.terms.member
        allowed = delayed_flag(m, self.maker_ready & ~same_member)
        prevented = delayed_flag(m, self.maker_ready & self.checks_makers & same_member)
        left = delayed(m, taker.quantity - self.reduced)
        all_reduced = delayed(m, taker.quantity == self.reduced)
        m.d.comb += [
            self.checks_makers.eq(mode.any() & ~self.command.post_only),
            self.allowed.eq(allowed),
            self.maker_shares.eq(taker.quantity | oldest.replicate(SHARE_BITS)),
            report.event.eq(Event.CANCELLED),
            report.reason.eq(Reason.SELF_TRADE),
            report.id.eq(taker.id),
            report.shares.eq(Mux(newest, taker.quantity, self.reduced)),
            self.taker.quantity.eq(left),
        ]
        with OneHotFSM(m, "idle", "maker", "taker") as fsm:
            with fsm.state("idle"), m.If(prevented):
                with m.If(newest):
                    fsm.go("taker")
                with m.Else():
                    fsm.go("maker")
            with fsm.state("maker"), m.If(~self.reducing):
                with m.If(oldest):
                    fsm.go("idle")
                with m.Else():
                    fsm.go("taker")
            with fsm.state("taker"):
                m.d.comb += self.report.request.eq(1)
                with m.If(self.report_space):
                    m.d.comb += [
                        report.valid.eq(1),
                        self.taker.resize.eq(1),
                        self.taker.finish.eq(newest | all_reduced),
                    ]
                    fsm.go("idle")
        m.d.comb += [self.reduce_maker.eq(prevented & ~newest), self.stall.eq(prevented | ~fsm.ongoing("idle"))]
        return m
