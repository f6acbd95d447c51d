"""The best displayed level that an entering order meets, which every market needs."""

from amaranth import Cat, Module, Signal, Value

from subpenny.commands import Kind
from subpenny.hdl.interfaces.levels import OppositeSide
from subpenny.hdl.lib.logic import argmax, one_hot_mux
from subpenny.hdl.parameters import Parameters


class BestDisplayed:
    """Combinational logic on the displayed lanes of the opposite side, for a taker whose limit is `key`."""

    def __init__(self, m: Module, parameters: Parameters, opposite: OppositeSide, key: Value) -> None:
        lanes = zip(opposite.lanes, parameters.lanes, strict=True)
        self.levels = [best for best, lane in lanes if lane.kind is Kind.DISPLAYED]
        self.limit = ~key
        """The taker's limit, as the opposite side sees it."""
        self.best_lane = Signal(len(self.levels))
        """One-hot. Among equal prices, the orders of the first lane are the earlier."""
        m.d.comb += self.best_lane.eq(argmax([level.key for level in self.levels]))
        self.level = one_hot_mux((self.best_lane[number], level) for number, level in enumerate(self.levels))
        self.crossed = self.reaches(self.limit)
        """The limit allows a trade with that level."""
        pending = opposite.pending & (opposite.pending_key >= self.limit)
        self.may_cross = self.crossed | pending | opposite.changing_lanes
        """It may allow one when the level stage has caught up."""

    def reaches(self, key: Value) -> Value:
        """Whether the best level is at or above `key`. This does not wait for `best_lane`."""
        return Cat(level.key >= key for level in self.levels).any()
