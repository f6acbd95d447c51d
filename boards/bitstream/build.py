"""From a design to a bitstream: Amaranth writes the tools' input, and Yosys, nextpnr and the packer are run on it."""

import json
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from fractions import Fraction
from importlib import metadata
from pathlib import Path
from typing import Any

from subpenny.boards.bitstream import slow_ram
from subpenny.boards.bitstream.nextpnr_log import NextpnrLog
from subpenny.boards.bitstream.plan import NAME, plan_for
from subpenny.boards.bitstream.routing import ROUTED, route_all
from subpenny.boards.bitstream.synthesis import synthesize
from subpenny.boards.design import LEAST_DIVISOR, Design, choose_clock, core_digest, ethernet_digest
from subpenny.boards.links.ethernet.protocol import UDP_PORT, WIRE_HZ, mac_of
from subpenny.boards.top.pll import MHZ
from subpenny.errors import BadUsage, Failure
from subpenny.tools import toolchain

REPORT_FORMAT = 1
_TOOLS = {
    "ecp5": (toolchain.YOSYS, toolchain.NEXTPNR_ECP5, toolchain.ECPPACK),
    "ice40": (toolchain.YOSYS, toolchain.NEXTPNR_ICE40, toolchain.ICEPACK),
}
_BITSTREAM = {"ecp5": "bit", "ice40": "bin"}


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
    synthesize(yosys, work, say).replace(out / "yosys.log")

    say(f"Placing and routing for {_mhz(design):g} MHz.")
    logs = route_all(design, nextpnr, work, seeds, jobs, say)
    speeds = {seed: log.fmax_mhz or 0.0 for seed, log in logs.items()}
    seed = max(speeds, key=lambda seed: (_wire_is_met(design, logs[seed]), speeds[seed]))
    (out / "nextpnr.log").write_text(logs[seed].text)

    bitstream = out / f"{NAME}.{_BITSTREAM[design.family]}"
    met = meets(speeds[seed], design.clock_hz) and _wire_is_met(design, logs[seed])
    routed = ROUTED[design.family]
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
    addresses["link_digest"] = ethernet_digest()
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
