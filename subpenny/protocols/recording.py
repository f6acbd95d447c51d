"""The feed of a scenario's run, into a file in the framing of Nasdaq's samples, or into a capture of MoldUDP64."""

import calendar
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from subpenny.commands import Wait
from subpenny.engine import Answer, Answers
from subpenny.errors import BadUsage
from subpenny.protocols import capture, mold
from subpenny.protocols.feed import Feed, check_symbols
from subpenny.protocols.options_ledger import ledger_for
from subpenny.runs.steps import steps
from subpenny.scenario import Scenario
from subpenny.text.textfile import replacing_bytes

SESSION = b"SUBPENNY01"


def check_recordable(scenarios: list[Scenario], path: Path) -> None:
    if len(scenarios) > 1:
        raise BadUsage("--itch holds the feed of one run, so give one file")
    if str(path) == "-":
        raise BadUsage("--itch needs a file: standard output has the reports")
    if ".pcapng" in path.name.lower():
        raise BadUsage("--itch writes pcap, not pcapng; name it FILE.pcap")
    check_symbols(scenarios[0])


def recorded(scenario: Scenario, answers: Iterable[Answer], path: Path) -> Answers:
    """Passes the answers on. The file is there once the last has been taken; until then, what was there is kept."""
    ledger = ledger_for(scenario.rulebook, scenario.settings)
    feed = Feed(scenario.rulebook, scenario.start, scenario.symbols)
    with replacing_bytes(path) as file:
        is_pcap = re.search(r"\.pcap(\.\w+)?$", path.name.lower())
        out = _Capture(file, scenario, feed) if is_pcap else file
        out.writelines(feed.take())
        for step in steps(scenario, answers):
            if isinstance(step.command, Wait):
                feed.time += step.command.nanoseconds
            for event in ledger.follow(step.command, [answer.report for answer in step.answers]):
                feed.tell(event)
            out.writelines(feed.take())
            yield from step.answers
        feed.close()
        out.writelines(feed.take())
        if isinstance(out, _Capture):
            out.end()


class _Capture:
    """A packet holds the messages of one command. Its time is the feed's, on the scenario's date, as UTC."""

    def __init__(self, file: IO[bytes], scenario: Scenario, feed: Feed) -> None:
        self._file, self._feed, self._next = file, feed, 1
        self._midnight = calendar.timegm(scenario.date.timetuple()) * 10**9 if scenario.date else 0
        file.write(capture.PCAP_HEADER)

    def writelines(self, blocks: list[bytes]) -> None:
        self._write(mold.packets(SESSION, self._next, blocks))
        self._next += len(blocks)

    def end(self) -> None:
        self._write([mold.HEADER.pack(SESSION, self._next, mold.END_OF_SESSION)])

    def _write(self, packets: Iterable[bytes]) -> None:
        self._file.writelines(capture.record(self._midnight + self._feed.time, packet) for packet in packets)
