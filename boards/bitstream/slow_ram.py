"""The clock that a routed design would meet if its block RAM answered later than nextpnr's table says.

The table for the LFE5UM5G gives every delay of a block RAM as a third of the plain part's, while its logic takes four
fifths. If the RAM really scales like the logic, it answers later by the amounts here. The paths are timed again from
the SDF file that nextpnr writes. No path from a RAM leaves the clock that reads it.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from graphlib import TopologicalSorter

from subpenny.boards.bitstream.nextpnr_log import is_wire_clock

LATER_PS, LATER_WITH_OUTREG_PS = 2000, 300
# The SDF file does not say which RAMs use their output register, but the table's delay does: 239 ps, against 1,419.
_OUTREG_BELOW_PS = 800

Pin = tuple[str, str]
_SLOWEST = r"\(-?\d+:-?\d+:(-?\d+)\)"
_CELL_TYPE = re.compile(r'\(CELLTYPE "(\w+)"')
_INSTANCE = re.compile(r"\(INSTANCE (\S+)\)")
_WIRE = re.compile(rf"\(INTERCONNECT (\S+)/(\w+) (\S+)/(\w+) {_SLOWEST}")
_ARC = re.compile(rf"\(IOPATH (\w+) (\w+) {_SLOWEST}")
_SETUP = re.compile(rf"\(SETUPHOLD \(posedge (\w+)\) \(\w+ \w+\) {_SLOWEST}")


def is_in_doubt(device: str) -> bool:
    return device.startswith("LFE5UM5G")


class Delays:
    """Those of an SDF file, in picoseconds."""

    def __init__(self, sdf: Iterable[str]) -> None:
        self._drivers: defaultdict[Pin, list[tuple[Pin, int]]] = defaultdict(list)
        self._launches: dict[Pin, int] = {}  # from the clock to an output
        self._clocks: dict[Pin, Pin] = {}  # of each such output
        self._setups: dict[Pin, int] = {}
        self._rams: set[str] = set()
        kind = cell = ""
        for line in map(str.lstrip, sdf):
            if found := _WIRE.match(line):
                self._drivers[found[3], found[4]].append(((found[1], found[2]), int(found[5])))
            elif (found := _ARC.match(line)) and "CLK" in found[1]:
                self._launches[cell, found[2]] = int(found[3])
                self._clocks[cell, found[2]] = cell, found[1]
            elif found:
                self._drivers[cell, found[2]].append(((cell, found[1]), int(found[3])))
            elif found := _SETUP.match(line):
                self._setups[cell, found[1]] = int(found[2])
            elif found := _CELL_TYPE.match(line):
                kind = found[1]
            elif found := _INSTANCE.match(line):
                cell = found[1]
                if kind == "DP16KD":
                    self._rams.add(cell)

    def slow_ram_period(self, on_wire: bool) -> int:
        """The longest path that starts at a block RAM, with that RAM slow. 0 if there is none."""
        arrivals = {
            pin: delay + (LATER_WITH_OUTREG_PS if delay < _OUTREG_BELOW_PS else LATER_PS)
            for pin, delay in self._launches.items()
            if pin[0] in self._rams and self._is_on_wire(pin) == on_wire
        }
        sources = {pin: [source for source, _ in drivers] for pin, drivers in self._drivers.items()}
        for pin in TopologicalSorter(sources).static_order():
            if ways := [arrivals[source] + delay for source, delay in self._drivers.get(pin, ()) if source in arrivals]:
                arrivals[pin] = max(arrivals.get(pin, 0), *ways)
        return max((arrivals[pin] + setup for pin, setup in self._setups.items() if pin in arrivals), default=0)

    def _is_on_wire(self, output: Pin) -> bool:
        return any(is_wire_clock(cell) for (cell, _), _ in self._drivers.get(self._clocks[output], ()))


def fmax_mhz(sdf: Iterable[str], routed_mhz: float, *, on_wire: bool = False) -> float:
    """Of the core's clock, or the Ethernet PHY's. `routed_mhz` is nextpnr's, which holds for all other paths."""
    period = Delays(sdf).slow_ram_period(on_wire)
    return min(routed_mhz, round(1e6 / period, 2)) if period else routed_mhz
