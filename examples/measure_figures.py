"""Measures the figures of docs/performance.md on the compiled simulator, and prints them as Markdown tables.

    python examples/measure_figures.py FOLDER --rulebook byx --clock 110

FOLDER holds LOBSTER message files, with `message` in their names, and any flash1 workloads, as flash1-*.scn*.
Encoded commands and results are cached, so a second call pays only for what has changed.
"""

import gc
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import click

from subpenny import sim
from subpenny.adapters.codec import COMMAND_BYTES, Codec
from subpenny.benchmark import hard_flows
from subpenny.benchmark.catalogue import day_workload, read_lobster
from subpenny.benchmark.clock import find_builds, routed_clock
from subpenny.benchmark.headline import headline
from subpenny.benchmark.market_day import market_day, real_flow
from subpenny.benchmark.measure import Instrument
from subpenny.benchmark.plan import OFFERED
from subpenny.benchmark.results import Distribution
from subpenny.benchmark.workloads import Workload
from subpenny.capacity import Capacity
from subpenny.commands import Kind, Settings
from subpenny.engine import Options
from subpenny.errors import SubpennyError
from subpenny.hdl.words import Event
from subpenny.rulebooks import RULEBOOKS, Market, Rulebook
from subpenny.scenario import read_scenario
from subpenny.sim import script
from subpenny.sim.arrivals import Arrivals
from subpenny.sim.engine import core_design
from subpenny.sim.fast_engine import FastEngine
from subpenny.tools.cache import cached, digest, source_digest

DEFAULT = Capacity()
SMALL, LARGE = replace(DEFAULT, orders=32), replace(DEFAULT, orders=65_536, levels=16_384)
HARD_COMMANDS = 21_000
PROBE_SAMPLES = 2000
_BATCH = 4096 * COMMAND_BYTES
_FILL, _CANCELLED = Event.FILL.value, Event.CANCELLED.value


def remembered(kind: str, key: object, make: Callable[[], Any]) -> Any:
    """What `make` gives, from the cache if this key has been met before."""
    folder = cached(kind, digest(key), lambda draft: (draft / "value").write_bytes(pickle.dumps(make())))
    return pickle.loads((folder / "value").read_bytes())


@cache
def host_digest() -> str:
    """Of all the source, but for the gateware's, that a flow or a result depends on."""
    modules = ("benchmark", "adapters.codec", "flow", "importers.lobster", "scenario", "sim")
    files = Path(__file__), Path(sim.__file__).with_name("bench.cpp")
    return digest(source_digest(*(f"subpenny.{name}" for name in modules)), *(file.read_bytes() for file in files))


class Flow(NamedTuple):
    label: str
    key: object
    """All that its commands depend on."""
    make: Callable[[], Workload]

    def encoded(self) -> tuple[Settings, bytes, bytes, set[int]]:
        """The settings, the words of the setup, those that are measured, and the indices of the retail orders."""

        def encode() -> tuple[Settings, bytes, bytes, set[int]]:
            workload, codec, words, retail = self.make(), Codec(DEFAULT.symbols), bytearray(), set()
            setup = b"".join(map(codec.encode, workload.setup))
            for index, command in enumerate(workload.commands()):
                words += codec.encode(command)
                if getattr(command, "kind", Kind.DISPLAYED) >= Kind.RETAIL_1:
                    retail.add(index)
            return workload.settings, setup, bytes(words), retail

        return remembered("flow", (self.key, host_digest()), encode)


class EventsOnly(Codec):
    """Reads no more of a report than its kind."""

    def decode(self, word: bytes) -> Any:
        return word[0] & 15


class Timing(NamedTuple):
    cycles_per_command: float
    hold: Distribution | None
    latencies: dict[str, Distribution]
    """Of each command's first `fill` or `cancelled`; `cleared` is the first of several fills at a clearing price."""


def split(words: bytes) -> Iterator[bytes]:
    return (words[at : at + COMMAND_BYTES] for at in range(0, len(words), COMMAND_BYTES))


def simulate(core: FastEngine, flow: Flow, gap: int | None, every: int | None, seed: int | None) -> Timing:
    """From power-on, so that no figure depends on which were measured before it."""
    core.close()
    settings, setup, words, retail = flow.encoded()
    codec, arrivals = EventsOnly(0), None if every is None or seed is None else Arrivals(every, seed)
    offer = arrivals.offer if arrivals else script.offer

    def steps() -> Iterator[bytes]:
        yield script.begin(gap, every=0 if arrivals else every)
        for at in range(0, len(words), _BATCH):
            yield offer(split(words[at : at + _BATCH]))

    for _ in core.play([core.opening(settings), script.offer(split(setup))], codec):
        pass
    counts: dict[str, Counter[int]] = {"fill": Counter(), "cleared": Counter(), "cancelled": Counter()}
    timed = (answer for answer in core.play(steps(), codec, arrivals) if answer.report in (_FILL, _CANCELLED))
    for index, answers in groupby(timed, lambda answer: answer.index):
        first, *second = islice(answers, 2)
        several = bool(second) and second[0].report == _FILL
        cleared = several and core.rulebook.clearing_price and index in retail
        name = "cancelled" if first.report == _CANCELLED else "cleared" if cleared else "fill"
        counts[name][first.latency if first.due is None else first.cycle - first.due] += 1
    totals = core.totals
    hold = Distribution.of(totals.intervals) if totals.intervals else None
    latencies = {name: Distribution.of(each) for name, each in counts.items() if each}
    return Timing(totals.cycles / max(totals.commands, 1), hold, latencies)


@dataclass
class Study:
    """One rulebook's measurements. A simulator is built and started only when a result is not in the cache."""

    rulebook: Rulebook
    files: list[Path]
    """All the LOBSTER files: the 16 symbols are cut from these."""
    stocks: list[Path]
    flash1: list[Path]
    seed: int
    cents: int
    mhz: float | None
    every: int | None
    check: bool
    stack: ExitStack

    def __post_init__(self) -> None:
        self.core = cache(self._start)

    def _start(self, capacity: Capacity) -> FastEngine:
        return self.stack.enter_context(FastEngine(self.rulebook, Options(capacity=capacity)))

    def result(self, capacity: Capacity, key: object, measure: Callable[[FastEngine], Any]) -> Any:
        gateware = core_design(self.rulebook, capacity).key
        return remembered("figure", (gateware, host_digest(), key), lambda: measure(self.core(capacity)))

    def timing(
        self,
        flow: Flow,
        capacity: Capacity = DEFAULT,
        gap: int | None = None,
        every: int | None = None,
        seed: int | None = None,
    ) -> Timing:
        if self.check:
            key = "checked", flow.key, source_digest("subpenny.golden_model")
            self.result(capacity, key, lambda core: Instrument(core).cycles_per_command(flow.make()))
        key = flow.key, gap, every, seed
        return Timing(*self.result(capacity, key, lambda core: tuple(simulate(core, flow, gap, every, seed))))

    def time(self, cycles: float) -> str:
        return f"{cycles * 1000 / self.mhz:,.0f} ({cycles:,})" if self.mhz else f"{cycles:,}"

    def rate(self, cycles: float) -> str:
        return f"{self.mhz / cycles:.1f} ({cycles:.2f})" if self.mhz else f"{cycles:.2f}"

    def real_flows(self) -> list[Flow]:
        """Every rulebook gets the same commands, so they are encoded once. Like a market day, they open with `rmo`."""

        def make(path: Path) -> Workload:
            return day_workload(path.name, RULEBOOKS["byx"], real_flow(read_lobster(path), self.cents))

        return [Flow(stock(path), ("real", content(path), self.cents), partial(make, path)) for path in self.stocks]

    def market_days(self) -> list[Flow]:
        """`plain` has none: its market day is the real flow."""
        rulebook, seed, cents = self.rulebook, self.seed, self.cents

        def make(path: Path) -> Workload:
            return day_workload(path.name, rulebook, market_day(read_lobster(path), rulebook, seed, cents))

        paths = [] if rulebook.market is Market.PLAIN else self.stocks
        return [Flow(stock(x), ("day", content(x), rulebook.name, seed, cents), partial(make, x)) for x in paths]

    def symbols(self) -> list[Flow]:
        def make() -> Workload:
            return hard_flows.symbols_of_files(list(map(read_lobster, self.files)), self.rulebook, DEFAULT, self.seed)

        return [Flow("16 symbols", ("symbols", list(map(content, self.files)), self.rulebook.name, self.seed), make)]

    def flash1_flows(self) -> list[Flow]:
        def make(path: Path) -> Workload:
            scenario = read_scenario(path)
            return Workload(path.name, scenario.count, scenario.commands, scenario.settings)

        paths = self.flash1 if self.rulebook.market is Market.PLAIN else []
        return [Flow(path.name.partition(".")[0], ("flash1", content(path)), partial(make, path)) for path in paths]


def stock(path: Path) -> str:
    return path.name.partition("_")[0]


@cache
def content(path: Path) -> str:
    return digest(path.read_bytes())


Rows = Iterator[list[str]]
Figures = list[tuple[str, list[float]]]
"""Labelled rows of figures in cycles, where more is worse."""


def with_worst(figures: Figures) -> Figures:
    """Adds a row with the worst of each column."""
    columns = zip(*(row for _, row in figures), strict=True)
    return figures + [("**worst**", list(map(max, columns)))] * (len(figures) > 1)


def first_fills(flows: Callable[[Study], list[Flow]], study: Study) -> Rows:
    paced = [
        (flow.label, [study.timing(flow, every=study.every, seed=seed).latencies for seed in (None, study.seed)])
        for flow in flows(study)
    ]
    for name, note in ("fill", ""), ("cleared", ", retail orders with several fills"):
        figures: Figures = [
            (label, [cycles for each in both for cycles in each[name].summary[1:]])
            for label, both in paced
            if name in both[0]
        ]
        yield from ([label + note, str(study.every), *map(study.time, row)] for label, row in with_worst(figures))


def holds(timing: Timing) -> list[float]:
    return [timing.hold.p999, timing.hold.worst] if timing.hold else [0, 0]


def rates(flows: Callable[[Study], list[Flow]], study: Study) -> Rows:
    timings = [(flow.label, study.timing(flow)) for flow in flows(study)]
    for label, (cycles, *held) in with_worst([(label, [x.cycles_per_command, *holds(x)]) for label, x in timings]):
        yield [label, study.rate(cycles), *(f"{each:,}" for each in held)]


def ids(capacity: Capacity, study: Study) -> Rows:
    figures: Figures = []
    for scheme in hard_flows.ID_SCHEMES:
        make = partial(hard_flows.gateway_ids, scheme, capacity, study.seed, HARD_COMMANDS)
        flow = Flow(scheme, make.args, make)
        loaded, idle = study.timing(flow, capacity), study.timing(flow, capacity, gap=0).latencies
        tails = [cycles for name in ("fill", "cancelled") for cycles in (idle[name].p99, idle[name].worst)]
        figures.append((scheme, [loaded.cycles_per_command, holds(loaded)[1], *tails]))
    for label, (cycles, *others) in with_worst(figures):
        yield [label, f"{cycles:.2f}", *(f"{each:,}" for each in others)]


def deep(capacity: Capacity, study: Study) -> Rows:
    make = partial(hard_flows.deep_book, capacity, study.seed, HARD_COMMANDS)
    timing = study.timing(Flow("deep", ("deep", make.args), make), capacity)
    levels = f"{hard_flows.nearly_all(capacity.levels):,} levels"
    yield [levels, f"{timing.cycles_per_command:.2f}", *(f"{each:,}" for each in holds(timing))]


def probes(study: Study) -> Rows:
    """These are always checked against the golden model, which also writes them."""
    key = "probes", study.seed, source_digest("subpenny.golden_model")
    for figure in study.result(DEFAULT, key, lambda core: list(headline(Instrument(core), study.seed, PROBE_SAMPLES))):
        value = f"{figure.cycles:.2f} cycles" if figure.statistic == "mean" else study.time(figure.cycles)
        yield [figure.name, figure.statistic, value, study.time(figure.samples.worst)]


_TAIL = ["median", "99%", "99.9%", "max"]
_FIRST_FILL = ["flow", "N", *(f"{pace}, {each}" for pace in ("even", "random") for each in _TAIL)]
_RATE = ["flow", "rate", "hold, 99.9%", "hold, max"]
_IDS = ["scheme", "cycles a command", "hold, max", "idle fill, 99%", "max", "idle cancel, 99%", "max"]
_DEEP = ["book", "cycles a command", "hold, 99.9%", "hold, max"]
# Each has a title, the heads of its columns, and what gives one rulebook's rows.
TABLES: dict[str, tuple[str, list[str], Callable[[Study], Rows]]] = {
    "day-latency": ("First fill under load: a market day", _FIRST_FILL, partial(first_fills, Study.market_days)),
    "symbols-latency": ("First fill under load: 16 symbols at once", _FIRST_FILL, partial(first_fills, Study.symbols)),
    "real-latency": ("First fill under load: real flow", _FIRST_FILL, partial(first_fills, Study.real_flows)),
    "day-rate": ("Rate: a market day", _RATE, partial(rates, Study.market_days)),
    "symbols-rate": ("Rate: 16 symbols at once", _RATE, partial(rates, Study.symbols)),
    "real-rate": ("Rate: real flow", _RATE, partial(rates, Study.real_flows)),
    "ids": ("Gateways' ids, 8,000 orders, in cycles", _IDS, partial(ids, DEFAULT)),
    "ids-small": ("Gateways' ids, 31 orders in a build of 32, in cycles", _IDS, partial(ids, SMALL)),
    "deep": ("A deep book, in cycles", _DEEP, partial(deep, DEFAULT)),
    "deep-large": ("A deep book in a build of 65,536 orders and 16,384 levels, in cycles", _DEEP, partial(deep, LARGE)),
    "probes": ("The idle core, and each further fill", ["probe", "statistic", "figure", "max"], probes),
    "flash1": ("Rate: flash1", _RATE, partial(rates, Study.flash1_flows)),
}


def print_table(name: str, studies: Iterable[Study]) -> None:
    """Row by row, as they are measured. A table with no row is left out."""
    title, head, rows = TABLES[name]
    heading = f"\n### {title}\n\n| rulebook | {' | '.join(head)} |\n|---|---|{'--:|' * (len(head) - 1)}\n"
    for study in studies:
        for row in rows(study):
            click.echo(f"{heading}| `{study.rulebook.name}` | {' | '.join(row)} |")
            heading = ""
        study.stack.close()
        study.core.cache_clear()


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--rulebook", "rulebooks", type=click.Choice(list(RULEBOOKS)), multiple=True, help="Default: all.")
@click.option("--table", "tables", type=click.Choice(list(TABLES)), multiple=True, help="Default: all.")
@click.option("--stock", "stocks", multiple=True, help="A file's name up to its first `_`. Default: all.")
@click.option("--seed", type=click.IntRange(0), default=1, help="Of the made-up orders and of the random arrivals.")
@click.option("--cents", type=click.IntRange(1, 1000), default=1, help="Merges this many cents of a stock's prices.")
@click.option("--clock", type=click.FloatRange(1, 10_000), metavar="MHZ", help="Default: that of a routed build.")
@click.option("--build", "places", type=click.Path(exists=True, path_type=Path), multiple=True, help="As for `bench`.")
@click.option("--every", type=click.IntRange(1, 1 << 24), metavar="N", help=f"Default: {OFFERED} million a second.")
@click.option("--check", is_flag=True, help="Also run each flow back to back against the golden model.")
def main(
    folder: Path,
    rulebooks: tuple[str, ...],
    tables: tuple[str, ...],
    stocks: tuple[str, ...],
    seed: int,
    cents: int,
    clock: float | None,
    places: tuple[Path, ...],
    every: int | None,
    check: bool,
) -> None:
    gc.set_threshold(100_000)  # a run makes millions of short-lived objects, and no cycles
    tables = tables or tuple(TABLES)
    files, flash1 = sorted(folder.glob("*message*")), sorted(folder.glob("flash1-*.scn*"))
    if unknown := set(stocks) - set(map(stock, files)):
        raise click.UsageError(f"{folder} has no message file of {', '.join(sorted(unknown))}")
    if not files and any(name.endswith(("-latency", "-rate")) for name in tables):
        raise click.UsageError(f"{folder} has no file with `message` in its name")
    chosen = [path for path in files if not stocks or stock(path) in stocks]

    studies, clocks = [], []
    for rulebook in map(RULEBOOKS.__getitem__, rulebooks or RULEBOOKS):
        mhz, how = clock, f"{clock or 0:g} MHz, as stated"
        if not clock:
            builds = find_builds(places or filter(Path.is_dir, [Path("build")]))
            routed, why_not = routed_clock(builds, rulebook, DEFAULT, or_recorded=not places)
            mhz, how = (routed.mhz, routed.describe()) if routed else (None, f"cycles only: {why_not}")
        pace = every or (max(1, int(round(mhz / OFFERED, 6))) if mhz else None)
        if not pace and any(name.endswith("-latency") for name in tables):
            raise click.UsageError(f"give --clock or --every, since {rulebook.name} has {how}")
        clocks.append(f"- `{rulebook.name}`: {how}")
        studies.append(Study(rulebook, files, chosen, flash1, seed, cents, mhz, pace, check, ExitStack()))

    click.echo(f"Simulated, with seed {seed}, and {'' if check else 'not '}checked against the golden model.")
    click.echo("With a clock, times are nanoseconds and rates are million commands a second, with cycles in brackets.")
    click.echo("A command is due every N cycles. A hold is in cycles.\n\n" + "\n".join(clocks))
    for name in tables:
        print_table(name, studies)


if __name__ == "__main__":
    try:
        main()
    except SubpennyError as failure:
        raise SystemExit(f"measure_figures: {failure}") from None
