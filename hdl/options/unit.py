"""What the units of the options market have in common."""

from typing import Any

from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.match.market import errand_layout, view_layout
from subpenny.hdl.route_timer.timers import Ask, request_layout
from subpenny.hdl.shapes import Shapes, assign


class Unit(wiring.Component):
    """Uses the book and the reports in its `turn`, and asks the timers. Its requests are all 0 while it has none."""

    def __init__(self, shapes: Shapes, **ports: Any) -> None:
        self._shapes = shapes
        super().__init__(
            {
                "view": In(view_layout(shapes)),
                "turn": In(1),
                "busy": Out(1),
                "errand": Out(errand_layout(shapes)),
                "timers": Out(stream.Signature(request_layout(shapes.slot, shapes.symbol))),
                **ports,
            }
        )

    def ask(self, ask: Ask, **fields: Any) -> list[Any]:
        return [self.timers.valid.eq(1), *assign(self.timers.payload, ask=ask, **fields)]
