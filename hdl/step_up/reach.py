"""An enhanced order's reach (rule 5): the best price to which it can step up."""

from amaranth import Module
from amaranth.build import Platform

from subpenny.hdl.keys import below_a_dollar
from subpenny.hdl.lib.declarations import In, Out, Unit
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.parameters import AboveCent, Key, Price
from subpenny.hdl.protected_quote import ProtectedQuote
from subpenny.hdl.remainder import add_remainders
from subpenny.hdl.step_up.valid_prices import MidpointCent
from subpenny.prices import CENT


class Reach(Unit):
    """Finds the highest valid price at or below both an order's ranked price plus its step, and the protected ask.

    Each price comes with its distance above a whole cent, so rounding takes one subtraction and no division.

    Ports
    -----
    key, key_above_cent : in
        The order's ranked price. Its distance above a cent is ignored for a sell below $1.00.
    step, step_above_cent : in
        Its step.
    quote, midpoint : in
        The protected quote, which is usable, and the cent of its midpoint. They come a cycle after the order.
    reach : out
        The result.

    Timing
    ------
    It takes an order in every cycle. `reach` is not registered::

        cycle            0   1   2
        key, step        A   B   .
        quote, midpoint  .   A   B
        reach            .   A   B
    """

    key: In[Key]
    key_above_cent: In[AboveCent]
    step: In[Price]
    step_above_cent: In[AboveCent]
    quote: In[ProtectedQuote]
    midpoint: In[MidpointCent]
    reach: Out[Key]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        quote = self.quote
        stepped = delayed(m, self.key + self.step)
        above_cent = delayed(m, add_remainders(self.key_above_cent, self.step_above_cent, CENT))
        with m.If(stepped >= quote.far):  # the protected ask is itself valid
            m.d.comb += self.reach.eq(quote.far)
        with m.Elif(below_a_dollar(stepped, quote.side)):
            m.d.comb += self.reach.eq(stepped)
        with m.Elif((stepped >= quote.mid) & (stepped < self.midpoint.end)):
            m.d.comb += self.reach.eq(quote.mid)
        with m.Else():
            m.d.comb += self.reach.eq(stepped - above_cent)
        return m
