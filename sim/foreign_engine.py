"""Someone else's design under the compiled bench."""

import os
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from subpenny.adapters.checked import REPORT_KINDS, Kinds
from subpenny.adapters.codec import Codec
from subpenny.commands import Command, Settings
from subpenny.engine import DEFAULT_SETTINGS, Options
from subpenny.errors import Mismatch, RunFailure
from subpenny.hdl.words import Event
from subpenny.rulebooks import Rulebook
from subpenny.sim import script
from subpenny.sim.fast_engine import FastEngine
from subpenny.sim.foreign import Dut
from subpenny.sim.process import Launch

_KIND_OF = {event.value: REPORT_KINDS[event.name.lower()] for event in Event}
_NOT_FOUND = re.compile(r"%Warning: (.+?):\d+: \$readmem file not found")


def kind_of(word: bytes) -> type | None:
    return _KIND_OF.get(word[0] & 15)


class ForeignEngine(FastEngine):
    """Only reports of these `kinds` are read, so the others may hold anything. `show` gets what the design prints."""

    def __init__(
        self, rulebook: Rulebook, options: Options, dut: Dut, kinds: Kinds, show: Callable[[str], None] | None
    ) -> None:
        super().__init__(rulebook, options, dut.design)
        self.dut, self.kinds, self._show = dut, kinds, show
        self.sent: set[type | None] = set()
        """Every kind of report that the design has sent, read or not."""
        self.missing_files: set[str] = set()

    def launch(self, steps_fd: int, records_fd: int) -> Launch:
        return super().launch(steps_fd, records_fd)._replace(folder=self.dut.folder, listener=self._hear)

    def opening(self, settings: Settings = DEFAULT_SETTINGS) -> bytes:
        """Plays the opening at once, so that a reply to `settings` cannot pass for a report of the first command."""
        try:
            replies = [word for chunk in self._records([super().opening(settings)]) for _, word, *_ in chunk]
        except RunFailure as failure:
            failure.args, failure.index = (f"at the reset and `settings` word that open each run, {failure}",), None
            raise
        if replies:
            kind = kind_of(replies[0])
            raise Mismatch(
                "gateware and model differ at `settings`, the word that opens each run\n"
                f"  gateware: {kind.__name__.lower() if kind else 'a report'}\n  model:    (nothing)\n"
                "Likely: the design replies to commands that it does not know. It must take `settings` in silence."
            )
        return self._begin()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For runs from power-on that leave no waveform and show nothing."""
        self.close()
        kept = self.waves, self._show
        self.waves, self._show = self.waves and Path(os.devnull), None
        try:
            yield
        finally:
            self.close()
            self.waves, self._show = kept

    def words(self, commands: Iterable[Command], codec: Codec) -> list[tuple[int, bytes]]:
        """Every report's word, with its command's index, when each command is given to the idle design."""
        self.opening()
        steps = script.begin(gap=0) + script.offer(map(codec.encode, commands))
        records = [(index, word) for chunk in super()._records([steps]) for _, word, index, *_ in chunk]
        self.sent.update(kind_of(word) for _, word in records)
        return records

    def _records(self, steps: Iterable[bytes]) -> Generator[Iterable[tuple[int, bytes, int, int, int]], None, None]:
        with closing(super()._records(steps)) as chunks:
            for chunk in map(list, chunks):
                kinds = [kind_of(record[1]) for record in chunk]
                self.sent.update(kinds)
                yield [each for each, kind in zip(chunk, kinds, strict=True) if not self.kinds or kind in self.kinds]

    def _hear(self, text: str) -> None:
        self.missing_files.update(_NOT_FOUND.findall(text))
        if self._show:
            self._show(text)
