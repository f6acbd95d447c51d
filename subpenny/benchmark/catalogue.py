"""The workloads that `--workload` can name, and how each is made."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from subpenny.benchmark import hard_flows
from subpenny.benchmark.market_day import SETTINGS, market_day, opening, real_flow
from subpenny.benchmark.workloads import WORKLOADS, Workload, make_workload, workloads_of
from subpenny.capacity import Capacity
from subpenny.commands import Command
from subpenny.errors import BadFile, BadUsage
from subpenny.importers.lobster.messages import Event, Messages
from subpenny.rulebooks import Rulebook

HEADLINE, SYMBOLS, DEEP, MARKET_DAY, REAL_FLOW = "headline", "symbols", "deep", "market-day", "real-flow"
ID_FLOWS = {f"ids-{scheme}": scheme for scheme in hard_flows.ID_SCHEMES}
USUAL = (HEADLINE, *WORKLOADS)
"""What runs when no workload and no file is named."""
_GROUPS = {"hard": (SYMBOLS, *ID_FLOWS, DEEP), "ids": tuple(ID_FLOWS)}
_OF_A_FILE = (MARKET_DAY, REAL_FLOW)
NAMES = (*USUAL, *_GROUPS, *_GROUPS["hard"], *_OF_A_FILE)


def names_meant(asked: Sequence[str], *, scenarios: bool, lobster: bool) -> tuple[str, ...]:
    """Each once, with groups spelt out. `scenarios` and `lobster` say whether such files were given."""
    if not asked:
        return (MARKET_DAY,) if lobster else () if scenarios else USUAL
    names = tuple(dict.fromkeys(name for each in asked for name in _GROUPS.get(each, [each])))
    of_a_file = [name for name in names if name in _OF_A_FILE]
    if of_a_file and not lobster:
        raise BadUsage(f"--workload {of_a_file[0]} needs --lobster FILE, a LOBSTER message file")
    if lobster and not of_a_file and SYMBOLS not in names:
        raise BadUsage(f"--lobster goes with --workload {MARKET_DAY}, {REAL_FLOW} or {SYMBOLS}")
    return names


def suits(name: str, rulebook: Rulebook) -> bool:
    return name not in WORKLOADS or name in workloads_of(rulebook)


def read_lobster(path: Path | str) -> Messages:
    """The file is checked whole, so that a bad row is met before anything is simulated."""
    messages = Messages(path)
    if not sum(message.event is Event.NEW for message in messages):
        raise BadFile(messages.text.name, None, "it enters no order, so there is nothing to measure")
    return messages


def workloads_named(
    name: str, rulebook: Rulebook, capacity: Capacity, seed: int, count: int, files: Sequence[Messages] = ()
) -> Iterator[Workload]:
    """One, or one for each LOBSTER file. A file is run whole, whatever `count` is. `HEADLINE` is no single workload."""
    if name in WORKLOADS:
        yield make_workload(name, rulebook, capacity, seed, count)
    elif name in ID_FLOWS:
        yield hard_flows.gateway_ids(ID_FLOWS[name], capacity, seed, count)
    elif name == DEEP:
        yield hard_flows.deep_book(capacity, seed, count)
    elif name == SYMBOLS and files:
        yield hard_flows.symbols_of_files(files, rulebook, capacity, seed)
    elif name == SYMBOLS:
        yield hard_flows.made_up_symbols(rulebook, capacity, seed, count)
    elif name in _OF_A_FILE:
        for file in files:
            flow = market_day(file, rulebook, seed) if name == MARKET_DAY else real_flow(file)
            yield day_workload(f"{name}: {Path(file.text.name).name}", rulebook, flow)


def day_workload(name: str, rulebook: Rulebook, flow: Iterable[Command]) -> Workload:
    commands = [*opening(rulebook), *flow]
    return Workload(name, len(commands), lambda: commands, SETTINGS)
