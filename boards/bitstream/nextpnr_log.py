"""Reads the figures out of nextpnr's log, which is there even when a design does not fit."""

import re
from dataclasses import dataclass

_NAMES = {
    "TRELLIS_COMB": "LUTs",
    "TRELLIS_FF": "flip-flops",
    "TRELLIS_RAMW": "LUT RAMs",
    "DP16KD": "block RAMs",
    "MULT18X18D": "multipliers",
    "ICESTORM_LC": "logic cells",
    "ICESTORM_RAM": "block RAMs",
}


def is_wire_clock(name: str) -> bool:
    """Whether this is the Ethernet PHY's clock, under any name that its net may keep. All else is the core's."""
    return "wire_clk" in name or "rx_clk" in name


@dataclass(frozen=True)
class Use:
    used: int
    available: int


@dataclass(frozen=True)
class NextpnrLog:
    text: str

    @property
    def utilisation(self) -> dict[str, Use]:
        rows = re.findall(r"^Info:\s+(\w+):\s+(\d+)/\s*(\d+)\s+\d+%$", self.text, re.MULTILINE)
        return {_NAMES.get(name, name): Use(int(used), int(available)) for name, used, available in rows}

    @property
    def overfull(self) -> dict[str, Use]:
        return {name: use for name, use in self.utilisation.items() if use.used > use.available}

    @property
    def crowded(self) -> dict[str, Use]:
        """The logic, if the placer gave up. It can a little short of a full chip, as neighbours share their enables."""
        gave_up = re.search(r"^ERROR: (Unable to find legal placement|failed to place)", self.text, re.MULTILINE)
        return {name: use for name, use in self.utilisation.items() if gave_up and name in ("LUTs", "logic cells")}

    @property
    def fmax_mhz(self) -> float | None:
        """That of the core's clock after routing."""
        return self._routed_mhz(on_wire=False)

    @property
    def wire_fmax_mhz(self) -> float | None:
        return self._routed_mhz(on_wire=True)

    def _routed_mhz(self, *, on_wire: bool) -> float | None:
        """The figures before routing are estimates."""
        _, routed, after = self.text.rpartition("Routing complete.")
        figures = re.findall(r"Max frequency for clock (.*): ([\d.]+) MHz", after) if routed else []
        return min((float(mhz) for name, mhz in figures if is_wire_clock(name) == on_wire), default=None)

    @property
    def critical_path(self) -> tuple[str, str] | None:
        """The cells at which the slowest path of the core's clock begins and ends."""
        reports = self.text.split("Critical path report for clock")[1:]
        of_core = [report for report in reports if not is_wire_clock(report.partition("\n")[0])]
        path = of_core[-1].partition("ns logic")[0] if of_core else ""
        cells = re.findall(r"(?:Source|Sink|Setup) (\S+)", path)
        return (cells[0], cells[-1]) if cells else None

    @property
    def area(self) -> dict[str, int]:
        use = self.utilisation
        if "logic cells" not in use:
            luts, flip_flops, cells = use["LUTs"].used, use["flip-flops"].used, {}
        else:
            packed = {what: int(n) for n, what in re.findall(r"(\d+) LCs used as (.+)", self.text)}
            luts = packed["LUT4 only"] + packed["LUT4 and DFF"]
            flip_flops = packed["DFF only"] + packed["LUT4 and DFF"]
            cells = {"logic_cells": use["logic cells"].used}
        return {"luts": luts, "flip_flops": flip_flops, "block_rams": use["block RAMs"].used, **cells}
