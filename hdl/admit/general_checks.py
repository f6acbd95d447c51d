"""The checks of rule 9's table, which need nothing but the command word."""

from amaranth import Cat, Module
from amaranth.build import Platform

from subpenny.hdl.interfaces.command import WordFaults
from subpenny.hdl.lib.declarations import In, Out
from subpenny.hdl.lib.logic import at_least, at_most_one
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit
from subpenny.hdl.words import CommandWord, GeneralBody, Op
from subpenny.prices import MAX_PRICE, MAX_QUANTITY


class GeneralChecks(CoreUnit):
    """Finds what is wrong with an order's minimum, reserve, self-trade prevention or stop.

    Ports
    -----
    word : in
        The word to check.
    faults : out
        The checks that it fails. All are 0 unless it is an order with `on`.

    Timing
    ------
    It is combinational.
    """

    word: In[CommandWord]
    faults: Out[WordFaults]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        word, body = self.word, self.word.body.general
        immediate, with_minimum = word.ioc | word.market, body.has_minimum | body.fok
        conflicts = Cat(
            ~at_most_one(Cat(body.has_minimum, body.fok, body.has_show, body.has_stop)),
            ~(with_minimum | body.has_show | body.has_stop | body.stp.any()),
            body.has_minimum & ~immediate,
            with_minimum & (word.post_only | body.stp.any()),
            body.has_show & immediate,
            body.has_stop & word.post_only,
        )
        has_amount = body.has_minimum | body.has_show | body.has_stop
        stray_bits = ~has_amount & body.amount.any() | word.body.as_value()[GeneralBody.layout().size :].any()
        bad_shares = (body.amount == 0) | at_least(body.amount, MAX_QUANTITY + 1)
        above_quantity = body.amount[:SHARE_BITS] > body.quantity[:SHARE_BITS]
        with m.If((word.op == Op.ORDER) & word.on):
            m.d.comb += [
                self.faults.unsupported.eq(conflicts.any() | stray_bits),
                self.faults.bad_quantity.eq(
                    (body.has_minimum | body.has_show) & bad_shares | body.has_minimum & above_quantity
                ),
                self.faults.bad_price.eq(body.has_stop & ((body.amount == 0) | at_least(body.amount, MAX_PRICE + 1))),
            ]
        return m
