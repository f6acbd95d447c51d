"""From a design to a bitstream: Amaranth writes the tools' input, and Yosys, nextpnr and the packer are run on it."""

import json
import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict
from fractions import Fraction
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from amaranth.build.run import BuildPlan

from subpenny.boards import slow_ram
from subpenny.boards.design import LEAST_DIVISOR, Design, choose_clock, core_digest
from subpenny.boards.ethernet.protocol import UDP_PORT, WIRE_HZ, mac_of
from subpenny.boards.nextpnr_log import NextpnrLog
from subpenny.boards.pll import MHZ
from subpenny.boards.top import Top
from subpenny.errors import BadUsage, Failure
from subpenny.tools import toolchain

REPORT_FORMAT = 1
NAME = "subpenny"
_TOOLS = {
    "ecp5": (toolchain.YOSYS, toolchain.NEXTPNR_ECP5, toolchain.ECPPACK),
    "ice40": (toolchain.YOSYS, toolchain.NEXTPNR_ICE40, toolchain.ICEPACK),
}
_ROUTED = {"ecp5": "config", "ice40": "asc"}
_BITSTREAM = {"ecp5": "bit", "ice40": "bin"}
# Yosys's own script for mapping to LUTs, without its last step, `&mfs`, the suspect in a failed assertion of Yosys.
_ECP5_MAPPING = 'scratchpad -set abc9.script "+&scorr;&sweep;&dc2;&dch,-f,-r;&if,-W,300"'


def plan_for(design: Design) -> BuildPlan:
    """All that the tools read. It names no source file or line, so a seed gives the same result in any checkout."""
    recipe = design.recipe
    return design.platform().prepare(
        Top(design),
        NAME,
        emit_src=False,
        script_after_read=_ECP5_MAPPING if design.family == "ecp5" else "",
        synth_opts=recipe.yosys,
        nextpnr_opts=f"--timing-allow-fail {recipe.nextpnr}",
    )


def build(design: Design, out: Path, seeds: Sequence[int], *, jobs: int = 1, say: Callable[[str], None]) -> Path:
    """Routes with each seed, keeps the fastest, and returns the bitstream's path.

    Raises `Failure` if the design does not fit or misses timing. There is then no bitstream in `out`, not even an
    earlier one.
    """
    tools = [tool.working() for tool in _TOOLS[design.family]]
    work = out / f"{NAME}-work"
    out.mkdir(parents=True, exist_ok=True)
    for earlier in (f"{NAME}.bit", f"{NAME}.bin", "report.json", "yosys.log", "nextpnr.log"):
        (out / earlier).unlink(missing_ok=True)
    shutil.rmtree(work, ignore_errors=True)

    plan = plan_for(design)
    digest = core_digest(design.rulebook, design.recipe.capacity)
    plan.extract(work)
    commands = json.loads(plan.files[f"build_{NAME}.json"])["commands"]
    yosys, nextpnr, packer = ([*tool, *command[1:]] for tool, command in zip(tools, commands, strict=True))

    say("Synthesizing. The first run of each tool takes a minute or more to start.")
    toolchain.run(yosys, "synthesis", cwd=work)
    (work / f"{NAME}.rpt").replace(out / "yosys.log")

    say(f"Placing and routing for {_mhz(design):g} MHz.")
    logs = _route_all(design, nextpnr, work, seeds, jobs, say)
    speeds = {seed: log.fmax_mhz or 0.0 for seed, log in logs.items()}
    seed = max(speeds, key=lambda seed: (_wire_is_met(design, logs[seed]), speeds[seed]))
    (out / "nextpnr.log").write_text(logs[seed].text)

    bitstream = out / f"{NAME}.{_BITSTREAM[design.family]}"
    met = meets(speeds[seed], design.clock_hz) and _wire_is_met(design, logs[seed])
    routed = _ROUTED[design.family]
    if met:
        (work / f"seed-{seed}.{routed}").replace(work / f"{NAME}.{routed}")
        toolchain.run(packer, "packing the bitstream", cwd=work)
        (work / bitstream.name).replace(bitstream)
    slow_ram_mhz = _slow_ram_mhz(design, work / f"seed-{seed}.sdf", speeds[seed])
    ethernet = _ethernet_report(design, logs[seed], work / f"seed-{seed}.sdf")
    for leftover in (*work.glob(f"seed-*.{routed}"), *work.glob("seed-*.sdf")):
        leftover.unlink()

    report = _report(design, seed, speeds, logs[seed]) | {
        "fmax_slow_ram_mhz": slow_ram_mhz,
        "timing_met": met,
        "bitstream": bitstream.name if met else None,
        "core_digest": digest,
        "input_digest": plan.digest(32).hex(),
        **ethernet,
    }
    (out / "report.json").write_text(json.dumps(report, indent=2) + "\n")
    if not met:
        raise Failure(_too_slow(design, seed, speeds[seed], logs[seed], out))
    return bitstream


def current_report(design: Design, out: Path) -> dict[str, Any] | None:
    """The report in `out`, if it is what building this design there would give again."""
    try:
        report = json.loads((out / "report.json").read_text())
        same = report["seed"] == design.recipe.seed and report["input_digest"] == plan_for(design).digest(32).hex()
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return report if same else None


def meets(fmax_mhz: float, clock_hz: Fraction | int) -> bool:
    return fmax_mhz >= round(float(clock_hz / MHZ), 2)  # nextpnr prints two decimals


def _route_all(
    design: Design, nextpnr: list[str], work: Path, seeds: Sequence[int], jobs: int, say: Callable[[str], None]
) -> dict[int, NextpnrLog]:
    """The logs of the seeds that route. On a nearly full chip, one seed may fail where another does not."""
    logs: dict[int, NextpnrLog] = {}
    with ThreadPoolExecutor(jobs) as pool:
        # Run from this thread, a tool is ended by whatever signal ends the build.
        each = map if jobs == 1 else pool.map
        for seed, (log, error) in zip(seeds, each(partial(_route, design, nextpnr, work), seeds), strict=True):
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


def _route(design: Design, nextpnr: list[str], work: Path, seed: int) -> tuple[NextpnrLog, Exception | None]:
    own_names = {f"{NAME}.{suffix}": f"seed-{seed}.{suffix}" for suffix in ("tim", _ROUTED[design.family])}
    command = [*(own_names.get(word, word) for word in nextpnr), "--seed", str(seed)]
    if slow_ram.is_in_doubt(design.platform().device):
        command += ["--sdf", f"seed-{seed}.sdf"]
    path = work / f"seed-{seed}.tim"

    def log() -> NextpnrLog:
        return NextpnrLog(path.read_text(errors="replace") if path.exists() else "")

    path.unlink(missing_ok=True)
    try:
        toolchain.run(command, "placing and routing", cwd=work, hopeless=lambda: log().hopeless)
    except toolchain.ToolFailure as failure:
        if log().wandering and "static" in nextpnr:
            return _route(design, ["heap" if word == "static" else word for word in nextpnr], work, seed)
        return log(), failure
    return log(), None


def _slow_ram_mhz(design: Design, sdf: Path, routed_mhz: float, *, on_wire: bool = False) -> float:
    if not slow_ram.is_in_doubt(design.platform().device):
        return routed_mhz
    with sdf.open() as lines:
        return slow_ram.fmax_mhz(lines, routed_mhz, on_wire=on_wire)


def _wire_is_met(design: Design, log: NextpnrLog) -> bool:
    return not design.address or meets(log.wire_fmax_mhz or 0, WIRE_HZ)


def _ethernet_report(design: Design, log: NextpnrLog, sdf: Path) -> dict[str, Any]:
    if not design.address:
        return {}
    fmax = log.wire_fmax_mhz or 0.0
    addresses = {"ip": str(design.address), "udp_port": UDP_PORT, "mac": mac_of(design.address).hex(":")}
    clock = {"clock_mhz": WIRE_HZ / MHZ, "fmax_mhz": fmax}
    return {"ethernet": addresses | clock | {"fmax_slow_ram_mhz": _slow_ram_mhz(design, sdf, fmax, on_wire=True)}}


def _mhz(design: Design) -> float:
    return float(design.clock_hz / MHZ)


def _report(design: Design, seed: int, speeds: dict[int, float], log: NextpnrLog) -> dict[str, Any]:
    return {
        "format": REPORT_FORMAT,
        "version": metadata.version("subpenny"),
        "board": design.board,
        "device": design.platform().device,
        "rulebook": design.rulebook.name,
        "capacity": asdict(design.recipe.capacity),
        "clock_mhz": _mhz(design),
        "fmax_mhz": speeds[seed],
        "seed": seed,
        "fmax_mhz_by_seed": speeds,
        **log.area,
    }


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


def _lower_clock(design: Design, seed: int, fmax: float) -> str:
    if design.pll and design.routes_as_at_any_clock:
        for mhz in range(int(fmax), LEAST_DIVISOR - 1, -1):
            with suppress(BadUsage):  # the PLL cannot make every clock, and the nearest that it can may be faster
                if meets(fmax, choose_clock(design.family, design.pll.reference, mhz)[0]):
                    return f"--clock {mhz} --seed {seed} gives this same routing, and meets timing"
    return f"--clock {int(fmax * 0.95)}"


def _too_slow(design: Design, seed: int, fmax: float, log: NextpnrLog, out: Path) -> str:
    if not _wire_is_met(design, log):
        return (
            f"timing is not met: the Ethernet clock reaches {log.wire_fmax_mhz or 0:.2f} MHz after routing, and needs "
            f"{WIRE_HZ / MHZ:g} MHz. Try more placements (--seeds 8). The slowest path is in {out / 'nextpnr.log'}. "
            "No bitstream was written."
        )
    clock = _mhz(design)
    path = f" runs from {ends[0]} to {ends[1]}, and" if (ends := log.critical_path) else ""
    return (
        f"timing is not met: {fmax:.2f} MHz after routing is {clock - fmax:.2f} MHz short of {clock:g} MHz "
        f"({1000 / fmax - 1000 / clock:.2f} ns too slow). Lower the clock ({_lower_clock(design, seed, fmax)}), "
        f"try more placements (--seeds 8), or lower --orders and --levels. The slowest path{path} is in "
        f"{out / 'nextpnr.log'}. No bitstream was written."
    )
