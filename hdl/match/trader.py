"""Rule 3.2: an entering order trades, one fill at a time, for as long as the market offers it a maker."""

from amaranth import Module
from amaranth.build import Platform

from subpenny.hdl.interfaces.market import Deal, Offer
from subpenny.hdl.interfaces.orders import OrderUpdate
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.match.outcome import Outcome
from subpenny.hdl.parameters import CoreUnit, Shares, Slot, SlotLink
from subpenny.hdl.words import Event


class Trader(CoreUnit):
    """Makes the fills of the current order, which is called the *taker*. Each resting order that it meets is a *maker*.

    Ports
    -----
    start : in
        A new order is accepted in this cycle, and the dispatcher is reading the offer's maker. The trader acts on the
        offer at once.
    reenter : in
        An order enters again. The trader asks for an offer when its level has been looked up.
    lookup_done : in
        The book has finished a look-up or a search.
    may_step : in
        The backlog has space, and the market does not stall the match stage.
    quantity, post_only : in
        The shares that the taker has left, and whether it may not trade. A post-only order that could trade is
        `exhausted` instead.
    offer, deal : in
        The market's answer, in the same cycle, to what the taker does next: `wait`, `trade` with a maker, or neither.
        From the next cycle on, `deal` has the true maker and the price.
    given_up : in
        While it stalls the match stage, the market has disposed of the taker's last shares itself, so it is
        `completed` in this cycle.
    maker_shares, keep_id, keep_level : in
        The open shares of the order on the book's read port, and whether its id and its level stay when they are gone.
    next_in_level : in
        The order behind the last maker, in the cycle after its fill.
    address : shared, out
        It reads the next maker.
    update : shared, out
        It takes the filled shares from the maker.
    outcome : shared, out
        It asks for the `fill`.
    choosing : out
        The trader is asking for an offer, other than in the cycle of `start`.
    filling : out
        A fill is being made.
    completing : out
        With `filling`: the maker has all the shares that the taker has left.
    trading : out
        A maker is being read, filled or written back.
    searching : out
        It is waiting for `lookup_done`.
    exhausted : out
        The taker has shares left and nothing to trade with, so it goes to the finisher.
    retry, look_up : in
        With `exhausted`: the finisher hands it back. After `retry` the trader asks for an offer in the next cycle, and
        after `look_up` in the cycle after `lookup_done`.
    completed : out
        The taker has no shares left.

    Timing
    ------
    An order that takes two makers of one level, A and B, and is then complete::

        cycle      0     1     2       3     4
        state      idle  fill  filled  fill  filled
        start      1     0     0       0     0
        address    A     .     B       .     .
        update     .     A     .       B     .
        outcome    .     fill  .       fill  .
        completed  0     0     0       0     1

    If the offer says that its maker was a `wrong_guess`, the true one is read in cycle 1, and the rest comes a cycle
    later. `exhausted` comes in the cycle of the offer that ends the trading.
    """

    start: In[Flag]
    reenter: In[Flag]
    lookup_done: In[Flag]
    may_step: In[Flag]
    quantity: In[Shares]
    post_only: In[Flag]
    offer: In[Offer]
    deal: In[Deal]
    given_up: In[Flag]
    maker_shares: In[Shares]
    keep_id: In[Flag]
    keep_level: In[Flag]
    next_in_level: In[SlotLink]
    address: Out[Shared[Slot]]
    update: Out[Shared[OrderUpdate]]
    outcome: Out[Shared[Outcome]]
    choosing: Out[Flag]
    filling: Out[Flag]
    completing: Out[Flag]
    trading: Out[Flag]
    searching: Out[Flag]
    exhausted: Out[Flag]
    retry: In[Flag]
    look_up: In[Flag]
    completed: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        offer, update, outcome = self.offer, self.update.payload, self.outcome.payload
        whole = self.maker_shares <= self.quantity
        complete = delayed(m, self.completing)
        m.d.comb += [
            self.completing.eq(self.maker_shares >= self.quantity),
            update.valid.eq(1),
            update.shares.eq(self.quantity),
            update.whole.eq(whole),
            update.first.eq(1),
            update.keep_id.eq(self.keep_id),
            update.keep_level.eq(self.keep_level),
        ]

        def act_on_offer() -> None:
            with m.If(offer.wait):
                fsm.go("choose")
            with m.Elif(offer.trade & ~self.post_only):
                with m.If(offer.wrong_guess):
                    fsm.go("read_maker")
                with m.Else():
                    fsm.go("fill")
            with m.Else():
                m.d.comb += self.exhausted.eq(1)
                with m.If(self.retry):
                    fsm.go("choose")
                with m.Elif(self.look_up):
                    fsm.go("look_up")
                with m.Else():
                    fsm.go("idle")

        with OneHotFSM(m, "idle", "look_up", "choose", "read_maker", "fill", "filled") as fsm:
            with fsm.state("idle"):
                with m.If(self.start):
                    act_on_offer()
                with m.Elif(self.reenter):
                    fsm.go("look_up")

            with fsm.state("look_up"), m.If(self.lookup_done):
                fsm.go("choose")

            with fsm.state("choose"):
                m.d.comb += drive(self.address, offer.maker)
                with m.If(self.may_step):
                    act_on_offer()
                with m.Elif(self.given_up):
                    m.d.comb += self.completed.eq(1)
                    fsm.go("idle")

            with fsm.state("read_maker"):
                m.d.comb += drive(self.address, self.deal.maker)
                with m.If(self.may_step):
                    fsm.go("fill")

            with fsm.state("fill"):
                m.d.comb += [*outcome.send(Event.FILL), outcome.whole.eq(whole)]
                fsm.go("filled")

            with fsm.state("filled"):
                m.d.comb += drive(self.address, self.next_in_level.index)
                with m.If(complete):
                    m.d.comb += self.completed.eq(1)
                    fsm.go("idle")
                with m.Elif(self.next_in_level.valid & self.deal.whole_level & self.may_step):
                    fsm.go("fill")
                with m.Else():
                    fsm.go("choose")

        m.d.comb += [
            self.choosing.eq(fsm.ongoing("choose")),
            self.filling.eq(fsm.ongoing("fill")),
            self.trading.eq(fsm.ongoing("read_maker", "fill", "filled")),
            self.searching.eq(fsm.ongoing("look_up")),
            self.update.request.eq(self.filling),
            self.outcome.request.eq(self.filling),
        ]
        return m
