"""The protected quote (rule 2), as one side sees it."""

from amaranth import Module, Mux, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed
from subpenny.hdl.shapes import KEY, TOP_KEY, at_least, below_a_dollar
from subpenny.prices import CENT, DOLLAR, MILL
from subpenny.rulebooks import Rulebook

# All are keys of `side`; the comments are for buys.
MARKET = data.StructLayout(
    {
        "side": 1,
        "usable": 1,
        "away": KEY,  # the away bid
        "near": KEY,  # the protected bid
        "far": KEY,  # the protected ask, or the highest key
        "cap": KEY,  # no buy trades above this (2.6)
        "mid": KEY,  # the buys' midpoint
        "their_mid": KEY,  # the sells'
        "inside": KEY + 1,  # the next price on the tick above the protected bid
        "their_inside": KEY,  # and below the protected ask
        "floor": KEY + 1,  # the protected bid plus the least improvement (4.1)
    }
)


def _tick_above(key: Value, side: Value) -> Value:
    """The next better price on the tick of an order that is not `rpi`. For a sell at $1.00, that is $0.9999."""
    fine = Mux(side, at_least(key, TOP_KEY - DOLLAR), ~at_least(key, DOLLAR))
    return key + Mux(fine, 1, CENT)


class Protection(wiring.Component):
    """`market` follows the quotes by three cycles, and `side` by two."""

    side: In(1)
    halted: In(1)
    own: In(data.ArrayLayout(KEY, 2))
    away: In(data.ArrayLayout(KEY, 2))
    market: Out(MARKET)

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bid, ask = (delayed(m, Mux(own > away, own, away)) for own, away in zip(self.own, self.away, strict=True))
        side = delayed(m, self.side)
        near, far = delayed(m, Mux(self.side, ask, bid)), delayed(m, ~Mux(self.side, bid, ask))
        least = MILL
        if self._rulebook.fine_improvement:
            fine = delayed(m, Mux(self.side, below_a_dollar(ask, 1), below_a_dollar(bid, 0)))
            least = Mux(fine, 1, MILL)
        two_sided = delayed(m, (bid != 0) & (ask != 0) & ~self.halted)

        market = self.market
        m.d.comb += [
            market.side.eq(delayed(m, side)),
            market.usable.eq(delayed(m, two_sided & (near < far))),
            market.away.eq(delayed(m, Mux(side, self.away[1], self.away[0]))),
            market.near.eq(delayed(m, near)),
            market.far.eq(delayed(m, far)),
            market.cap.eq(delayed(m, Mux(near > far, near, far))),
            market.mid.eq(delayed(m, (near + far) >> 1)),
            market.their_mid.eq(delayed(m, ~((~near + ~far)[1:]))),
            market.inside.eq(delayed(m, _tick_above(near, side))),
            market.their_inside.eq(delayed(m, ~_tick_above(~far, ~side)[:KEY])),
            market.floor.eq(delayed(m, near + least)),
        ]
        return m
