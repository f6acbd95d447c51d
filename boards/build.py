"""From a design to a bitstream: Amaranth writes the tools' input, and Yosys, nextpnr and the packer are run on it."""

import hashlib
import json
import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from amaranth.build.run import BuildPlan

from subpenny import toolchain
from subpenny.boards.design import Design, core_digest
from subpenny.boards.nextpnr_log import NextpnrLog
from subpenny.boards.pll import MHZ
from subpenny.boards.top import Top
from subpenny.errors import Failure

REPORT_FORMAT = 1
NAME = "subpenny"
_TOOLS = {
    "ecp5": (toolchain.YOSYS, toolchain.NEXTPNR_ECP5, toolchain.ECPPACK),
    "ice40": (toolchain.YOSYS, toolchain.NEXTPNR_ICE40, toolchain.ICEPACK),
}
_ROUTED = {"ecp5": "config", "ice40": "asc"}
_BITSTREAM = {"ecp5": "bit", "ice40": "bin"}


def plan_for(design: Design) -> BuildPlan:
    """All that the tools read. It names no source file or line, so a seed gives the same result in any checkout."""
    recipe = design.recipe
    return design.platform().prepare(
        Top(design),
        NAME,
        emit_src=False,
        synth_opts=recipe.yosys,
        nextpnr_opts=f"--timing-allow-fail {recipe.nextpnr}",
    )


def build(design: Design, out: Path, seeds: Sequence[int], *, jobs: int = 1, say: Callable[[str], None]) -> Path:
    """Routes with each seed, keeps the fastest, and returns the bitstream's path.

    Raises `Failure` if the design does not fit or misses timing. There is then no bitstream in `out`, not even an
    earlier one.
    """
    tools = [tool.require() for tool in _TOOLS[design.family]]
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

    def route(seed: int) -> NextpnrLog:
        log = _route(design, nextpnr, work, seed)
        say(f"Seed {seed}: {log.fmax_mhz:.2f} MHz after routing.")
        return log

    say(f"Placing and routing for {_mhz(design):g} MHz.")
    with ThreadPoolExecutor(jobs) as pool:
        logs = dict(zip(seeds, pool.map(route, seeds), strict=True))
    speeds = {seed: log.fmax_mhz or 0.0 for seed, log in logs.items()}
    seed = max(speeds, key=speeds.__getitem__)
    (out / "nextpnr.log").write_text(logs[seed].text)

    bitstream = out / f"{NAME}.{_BITSTREAM[design.family]}"
    met = speeds[seed] >= round(_mhz(design), 2)  # nextpnr prints two decimals
    routed = _ROUTED[design.family]
    if met:
        (work / f"seed-{seed}.{routed}").replace(work / f"{NAME}.{routed}")
        toolchain.run(packer, "packing the bitstream", cwd=work)
        (work / bitstream.name).replace(bitstream)
    for leftover in work.glob(f"seed-*.{routed}"):
        leftover.unlink()

    report = _report(design, seed, speeds, logs[seed]) | {
        "timing_met": met,
        "bitstream": bitstream.name if met else None,
        "core_digest": digest,
        "netlist_digest": hashlib.sha256(plan.files[f"{NAME}.il"].encode()).hexdigest(),
    }
    (out / "report.json").write_text(json.dumps(report, indent=2) + "\n")
    if not met:
        raise Failure(_too_slow(design, speeds[seed], logs[seed], out))
    return bitstream


def program(bitstream: Path, loader_name: str) -> None:
    command = [*toolchain.OPENFPGALOADER.require(), "-b", loader_name, str(bitstream.absolute())]
    toolchain.run(command, "programming the board")


def _route(design: Design, nextpnr: list[str], work: Path, seed: int) -> NextpnrLog:
    own_names = {f"{NAME}.{suffix}": f"seed-{seed}.{suffix}" for suffix in ("tim", _ROUTED[design.family])}
    command = [*(own_names.get(word, word) for word in nextpnr), "--seed", str(seed)]
    path = work / f"seed-{seed}.tim"
    try:
        toolchain.run(command, "placing and routing", cwd=work)
    except toolchain.ToolError:
        if path.exists():
            shutil.copy(path, work.parent / "nextpnr.log")
            if message := _too_large(design, NextpnrLog(path.read_text(errors="replace"))):
                raise Failure(message) from None
        raise
    log = NextpnrLog(path.read_text(errors="replace"))
    if log.fmax_mhz is None:
        raise Failure(f"nextpnr gave no clock figure after routing: see {path}")
    return log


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


def _too_large(design: Design, log: NextpnrLog) -> str | None:
    use = log.utilisation
    over = [
        f"{need.used:,} {name} where there are {need.available:,} ({need.used - need.available:,} too many)"
        for name, need in use.items()
        if need.used > need.available
    ]
    if not over and "Unable to" in log.text:  # the placer can fail a little short of a full chip
        over = [
            f"{need.used:,} of the {need.available:,} {name}, which is too many to place"
            for name, need in use.items()
            if name in ("LUTs", "logic cells") and need.used > 0.8 * need.available
        ]
    if not over:
        return None
    capacity = design.recipe.capacity
    advice = f"Lower --orders (now {capacity.orders}), --levels ({capacity.levels}) or --symbols ({capacity.symbols})"
    if design.rulebook.name != "plain":
        advice += ", take the `plain` rulebook"
    return (
        f"{design.rulebook.name} does not fit {design.board}: it needs {' and '.join(over)}. "
        f"{advice}, or take a larger board. No bitstream was written."
    )


def _too_slow(design: Design, fmax: float, log: NextpnrLog, out: Path) -> str:
    clock = _mhz(design)
    path = f" runs from {ends[0]} to {ends[1]}, and" if (ends := log.critical_path) else ""
    return (
        f"timing is not met: {fmax:.2f} MHz after routing is {clock - fmax:.2f} MHz short of {clock:g} MHz "
        f"({1000 / fmax - 1000 / clock:.2f} ns too slow). Lower the clock (--clock {int(fmax * 0.95)}), try more "
        f"placements (--seeds 8), or lower --orders and --levels. The slowest path{path} is in "
        f"{out / 'nextpnr.log'}. No bitstream was written."
    )
