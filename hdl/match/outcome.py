"""What a unit of the match stage reports about the current command."""

from typing import Any

from amaranth import Cat, Module, Value

from subpenny.hdl.lib.declarations import Flag, Record
from subpenny.hdl.parameters import ReasonCode
from subpenny.hdl.words import Event, EventCode


class Outcome(Record):
    """The fields of a `ReportRequest` that differ from unit to unit. The id, shares and price are always the same."""

    valid: Flag
    event: EventCode
    reason: ReasonCode
    whole: Flag
    check_quote: Flag

    def send(self, event: Event, reason: Value | int = 0) -> list[Any]:
        """The statements that ask for a report."""
        return [self.valid.eq(1), self.event.eq(event), self.reason.eq(reason)]

    def close(self) -> list[Any]:
        """The statements that end a command, with a check of the own quote (rule 7.2)."""
        return [self.valid.eq(1), self.check_quote.eq(1)]

    def reject(self, m: Module, *checks: tuple[Value, Value | int]) -> Value:
        """Rejects the command for the first of these faults and reasons that it has, and tells whether it has any."""
        for fault, reason in reversed(checks):
            with m.If(fault):
                m.d.comb += self.send(Event.REJECTED, reason)
        return Cat(fault for fault, _ in checks).any()
