"""Places and routes a synthesized design, once for each seed."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from subpenny.boards.bitstream import slow_ram
from subpenny.boards.bitstream.nextpnr_log import NextpnrLog, is_wire_clock
from subpenny.boards.bitstream.placer.flow import place
from subpenny.boards.design import Design
from subpenny.boards.links.ethernet.protocol import WIRE_HZ
from subpenny.errors import Failure
from subpenny.tools import toolchain

ROUTED = {"ecp5": "config", "ice40": "asc"}
"""The suffix of what nextpnr writes."""


def route_all(
    design: Design, nextpnr: list[str], work: Path, seeds: Sequence[int], jobs: int, say: Callable[[str], None]
) -> dict[int, NextpnrLog]:
    """The logs of the seeds that route. On a nearly full chip, one seed may fail where another does not.

    Each seed's files in `work` are named `seed-N`.
    """
    own_placer = design.recipe.own_placer and toolchain.CXX.find() is not None
    if design.recipe.own_placer and not own_placer:
        say("With no C++ compiler, nextpnr's placer is used. It reaches about three quarters of the default clock.")
    route = partial(_route, design, nextpnr, work, own_placer)
    logs: dict[int, NextpnrLog] = {}
    with ThreadPoolExecutor(jobs) as pool:
        # Run from this thread, a tool is ended by whatever signal ends the build.
        each = map if jobs == 1 else pool.map
        for seed, (log, error) in zip(seeds, each(route, seeds), strict=True):
            if log.fmax_mhz and not error:
                logs[seed] = log
                say(f"Seed {seed}: {log.fmax_mhz:.2f} MHz after routing.")
            elif log.crowded and not log.overfull:
                say(f"Seed {seed}: no placement was found.")
            else:
                logs.clear()
                pool.shutdown(cancel_futures=True)
                break
    if logs:
        return logs
    (work.parent / "nextpnr.log").write_text(log.text)
    if log.overfull or log.crowded:
        raise Failure(_too_large(design, log))
    raise error or Failure(f"nextpnr gave no clock figure after routing: see {work.parent / 'nextpnr.log'}")


def _route(
    design: Design, nextpnr: list[str], work: Path, own_placer: bool, seed: int
) -> tuple[NextpnrLog, Exception | None]:
    name, output = f"seed-{seed}", "--textcfg" if design.family == "ecp5" else "--asc"
    path, placed, clocks = (work / f"{name}.{suffix}" for suffix in ("tim", "json", "lpf"))
    command = [*_without(nextpnr, "--log", output), "--log", path.name, "--seed", str(seed)]
    outputs = [output, f"{name}.{ROUTED[design.family]}"]
    if slow_ram.is_in_doubt(design.platform().device):
        outputs += ["--sdf", f"{name}.sdf"]

    def log() -> NextpnrLog:
        return NextpnrLog(path.read_text(errors="replace") if path.exists() else "")

    try:
        if own_placer:
            toolchain.run([*command, "--pack-only", "--write", placed.name], "packing", cwd=work)
            if log().overfull:
                return log(), None
            place(placed, clocks, seed, lambda net: float(WIRE_HZ if is_wire_clock(net) else design.clock_hz))
            command = [*_without(command, "--json", "--lpf"), "--no-pack", "--json", placed.name, "--lpf", clocks.name]
        toolchain.run([*command, *outputs], "placing and routing", cwd=work)
    except toolchain.ToolFailure as failure:
        return log(), failure
    finally:
        placed.unlink(missing_ok=True)
    return log(), None


def _without(command: list[str], *options: str) -> list[str]:
    """Each of these options has one value."""
    return [word for before, word in zip(["", *command], command, strict=False) if not {before, word} & {*options}]


def _too_large(design: Design, log: NextpnrLog) -> str:
    over = [
        f"{use.used:,} {name} where there are {use.available:,} ({use.used - use.available:,} too many)"
        for name, use in log.overfull.items()
    ] or [f"{use.used:,} of the {use.available:,} {name}, too many to place" for name, use in log.crowded.items()]
    capacity = design.recipe.capacity
    advice = f"Lower --orders (now {capacity.orders}), --levels ({capacity.levels}) or --symbols ({capacity.symbols})"
    if design.rulebook.name != "plain":
        advice += ", take the `plain` rulebook"
    return (
        f"{design.rulebook.name} does not fit {design.board}: it needs {' and '.join(over)}. "
        f"{advice}, or take a larger board. No bitstream was written."
    )
