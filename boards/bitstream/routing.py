"""Places and routes a synthesized design, once for each seed."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from subpenny.boards.bitstream import round_trip, slow_ram, ties
from subpenny.boards.bitstream.nextpnr_log import NextpnrLog, is_wire_clock
from subpenny.boards.bitstream.placer.flow import place
from subpenny.boards.design import Design
from subpenny.boards.links.ethernet.protocol import WIRE_HZ
from subpenny.errors import Failure
from subpenny.tools import toolchain

ROUTED = {"ecp5": "config", "ice40": "asc"}
"""The suffix of what nextpnr writes."""


class Speed(NamedTuple):
    """What one clock reaches after routing, in MHz."""

    routed: float
    slow_ram_path: slow_ram.TimedPath

    @property
    def with_slow_ram(self) -> float:
        return self.slow_ram_path.fmax_mhz(self.routed)


class Routing(NamedTuple):
    """What one seed gave."""

    log: NextpnrLog
    core: Speed
    wire: Speed | None
    """Of the Ethernet PHY's clock, if the design has that link."""
    sites: dict[str, str]
    """Where each block RAM and multiplier is."""


class _Unrouted(NamedTuple):
    log: NextpnrLog
    error: Exception | None = None


def route_all(
    design: Design, nextpnr: list[str], work: Path, seeds: Sequence[int], jobs: int, say: Callable[[str], None]
) -> dict[int, Routing]:
    """The seeds that route. On a nearly full chip, one seed may fail where another does not.

    Each seed's files in `work` are named `seed-N`.
    """
    own_placer = design.recipe.own_placer and toolchain.CXX.find() is not None
    if design.recipe.own_placer and not own_placer:
        say("With no C++ compiler, nextpnr's placer is used. It reaches about three quarters of the default clock.")
    route = partial(_route, design, nextpnr, work, own_placer)
    routings: dict[int, Routing] = {}
    with ThreadPoolExecutor(jobs) as pool:
        # Run from this thread, a tool is ended by whatever signal ends the build.
        each = map if jobs == 1 else pool.map
        for seed, result in zip(seeds, each(route, seeds), strict=True):
            if isinstance(result, Routing):
                routings[seed] = result
                routed, slow = result.core.routed, result.core.with_slow_ram
                say(f"Seed {seed}: {routed:.2f} MHz after routing{f', {slow:.2f} with slow RAM' * (slow < routed)}.")
                continue
            log, error = result
            if log.crowded and not log.overfull:
                say(f"Seed {seed}: no placement was found.")
            else:
                routings.clear()
                pool.shutdown(cancel_futures=True)
                break
    if routings:
        return routings
    (work.parent / "nextpnr.log").write_text(log.text)
    if log.overfull or log.crowded:
        raise Failure(_too_large(design, log))
    raise error or Failure(f"nextpnr gave no clock figure after routing: see {work.parent / 'nextpnr.log'}")


def _route(design: Design, nextpnr: list[str], work: Path, own_placer: bool, seed: int) -> Routing | _Unrouted:
    name, output = f"seed-{seed}", "--textcfg" if design.family == "ecp5" else "--asc"
    path, clocks, sdf = (work / f"{name}.{suffix}" for suffix in ("tim", "lpf", "sdf"))
    packed, placed, routed = (work / f"{name}-{step}.json" for step in ("packed", "placed", "routed"))
    command = [*_without(nextpnr, "--log", output), "--log", path.name, "--seed", str(seed)]
    outputs = [output, f"{name}.{ROUTED[design.family]}", "--write", routed.name]
    if slow_ram.is_in_doubt(design.platform().device):
        outputs += ["--sdf", sdf.name]

    def log() -> NextpnrLog:
        return NextpnrLog(path.read_text(errors="replace") if path.exists() else "")

    try:
        toolchain.run([*command, "--pack-only", "--write", packed.name], "packing", cwd=work)
        if log().overfull:
            return _Unrouted(log())
        if own_placer:
            place(packed, placed, clocks, seed, lambda net: float(WIRE_HZ if is_wire_clock(net) else design.clock_hz))
            command = [*_without(command, "--json", "--lpf"), "--no-pack", "--json", placed.name, "--lpf", clocks.name]
        toolchain.run([*command, *outputs], "placing and routing", cwd=work)
        if not log().fmax_mhz:
            return _Unrouted(log())
        round_trip.require_same(round_trip.Netlist(packed), result := round_trip.Netlist(routed))
        sites = {name: result.site(name) for name, cell in result.cells.items() if cell["type"] in ties.TIED_CELLS}
        return Routing(log(), *_speeds(design, log(), sdf), sites)
    except (toolchain.ToolFailure, Failure) as failure:
        (work / outputs[1]).unlink(missing_ok=True)  # it could still be packed by hand
        return _Unrouted(log(), failure)
    finally:
        for large in (packed, placed, routed, sdf):
            large.unlink(missing_ok=True)


def _speeds(design: Design, log: NextpnrLog, sdf: Path) -> tuple[Speed, Speed | None]:
    delays = slow_ram.Delays(sdf.read_text().splitlines() if sdf.exists() else [])

    def speed(routed: float | None, on_wire: bool) -> Speed:
        return Speed(routed or 0.0, delays.slowest_path(on_wire=on_wire))

    return speed(log.fmax_mhz, False), speed(log.wire_fmax_mhz, True) if design.address else None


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
