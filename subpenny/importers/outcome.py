"""An importer's entries as a scenario's lines, and what a run will make of them."""

from collections import Counter
from collections.abc import Iterator

from subpenny.capacity import Capacity
from subpenny.commands import Command
from subpenny.importers.source import NOT_SENT, Source
from subpenny.reports import Reason, Rejected
from subpenny.rulebooks import Rulebook
from subpenny.runs.room import Rehearsal, as_options
from subpenny.scenario import scenario_lines

_WHY = {
    Reason.UNSUPPORTED: "not in the rulebook `{}` (see --rulebook)",
    Reason.DUPLICATE_ID: "an order whose id is still in use",
    Reason.UNKNOWN_ORDER: "its order was never entered, or will have ended by then",
    Reason.HALTED: "an order in a halt",
    Reason.BAD_QUANTITY: "a quantity outside 1 to 999,999",
    Reason.BAD_PRICE: "a price outside $0.0001 to $199,999.99, or off the tick of `{}`",
    Reason.NOT_RMO: "a retail order from a member that is not an RMO here",
    Reason.NOT_ASSIGNED: "an RPI order from an RLP of other symbols",
}


class Outcome:
    def __init__(self, source: Source, rulebook: Rulebook) -> None:
        self._source, self._rulebook = source, rulebook
        self._rehearsal = Rehearsal(rulebook)
        self._kinds: Counter[type] = Counter()
        self._rejected: Counter[Reason] = Counter()
        self._first: dict[Reason, int] = {}
        self._comment = ""

    def lines(self) -> Iterator[str]:
        """Those of the commands."""
        for line in scenario_lines(None, self._commands()):
            yield f"{line[:-1]}  # {self._comment}\n" if self._comment and not line.startswith("symbol") else line

    def _commands(self) -> Iterator[Command]:
        for command, place, comment, _ in self._source.entries():
            self._comment = comment
            self._kinds[type(command)] += 1
            reports = self._rehearsal.execute(command)
            if reports and type(first := reports[0]) is Rejected:
                self._rejected[first.reason] += 1
                self._first.setdefault(first.reason, place)
            yield command

    def summary(self, out: str) -> list[str]:
        kinds = ", ".join(f"{count:,} {kind.__name__.lower()}" for kind, count in self._kinds.most_common())
        lines = [f"{out}: {self._kinds.total():,} commands" + f" ({kinds})" * bool(kinds)]
        lines += [f"{count:>9,} {note}" for note, count in self._source.notes.most_common()]
        for reason, count in self._rejected.most_common():
            why = _WHY.get(reason, "see the rules").format(self._rulebook.name)
            first = f"`{reason.name.lower()}`, first at {self._source.place} {self._first[reason]:,}"
            lines.append(f"{count:>9,} kept, but will be rejected: {why} ({first})")
        if total := self._rejected.total():
            lines.append(f"{total:,} of the commands will be rejected.")
        elif not any(note.startswith(("skipped", "warning", *NOT_SENT)) for note in self._source.notes):
            lines.append("Nothing was skipped.")
        if wants := self._rehearsal.wants(Capacity()):
            lines.append(f"The default book is too small for it: run it with {as_options(wants)}.")
        return lines
