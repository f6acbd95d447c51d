"""The clock that a routed design would meet if its block RAM answered later than nextpnr's table says.

The table for the LFE5UM5G gives every delay of a block RAM as a third of the plain part's, while its logic takes four
fifths. If the RAM really scales like the logic, it answers later and needs its inputs sooner, by the amounts here. The
paths are timed again from the SDF file that nextpnr writes.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from graphlib import TopologicalSorter
from typing import NamedTuple

from subpenny.boards.bitstream.nextpnr_log import is_wire_clock

LATER_PS, LATER_WITH_OUTREG_PS, MORE_SETUP_PS = 2110, 360, 100
# The SDF file does not say which RAMs use their output register, but the table's delay does: 239 ps, against 1,419.
_OUTREG_BELOW_PS = 800

Pin = tuple[str, str]
_SLOWEST = r"\(-?\d+:-?\d+:(-?\d+)\)"
_CELL_TYPE = re.compile(r'\(CELLTYPE "(\w+)"')
_INSTANCE = re.compile(r"\(INSTANCE (\S+)\)")
_WIRE = re.compile(rf"\(INTERCONNECT (\S+)/(\w+) (\S+)/(\w+) {_SLOWEST}")
_ARC = re.compile(rf"\(IOPATH (\w+) (\w+) {_SLOWEST}")
_SETUP = re.compile(rf"\(SETUPHOLD \(posedge (\w+)\) \(\w+ (\w+)\) {_SLOWEST}")


def is_in_doubt(device: str) -> bool:
    return device.startswith("LFE5UM5G")


class TimedPath(NamedTuple):
    period: int
    """In picoseconds, with the set-up time. 0 if there is no such path."""
    steps: list[tuple[int, Pin]]
    """Each pin on it, with the picoseconds since the clock's edge."""

    def fmax_mhz(self, routed_mhz: float) -> float:
        """`routed_mhz` is nextpnr's figure, which holds for all other paths."""
        return min(routed_mhz, round(1e6 / self.period, 2)) if self.period else routed_mhz

    def text(self) -> str:
        rows = [*((time, f"{cell}.{port}") for time, (cell, port) in self.steps), (self.period, "with set-up")]
        return "".join(f"{time / 1000:6.2f} ns  {name}\n" for time, name in rows).replace("\\", "")


class Delays:
    """Those of an SDF file, in picoseconds."""

    def __init__(self, sdf: Iterable[str]) -> None:
        self._drivers: defaultdict[Pin, list[tuple[Pin, int]]] = defaultdict(list)
        self._launches: dict[Pin, int] = {}  # from the clock to an output
        self._clocks: dict[Pin, Pin] = {}  # of each such output, and of each input with a set-up time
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
                self._setups[cell, found[1]] = int(found[3])
                self._clocks[cell, found[1]] = cell, found[2]
            elif found := _CELL_TYPE.match(line):
                kind = found[1]
            elif found := _INSTANCE.match(line):
                cell = found[1]
                if kind == "DP16KD":
                    self._rams.add(cell)

    def slowest_path(self, *, on_wire: bool = False) -> TimedPath:
        """Of those that start or end at a block RAM, on the core's clock or the Ethernet PHY's, with the RAMs slow."""
        launches = {pin: delay for pin, delay in self._launches.items() if self._is_on_wire(pin) == on_wire}
        of_rams = {
            pin: delay + (LATER_WITH_OUTREG_PS if delay < _OUTREG_BELOW_PS else LATER_PS)
            for pin, delay in launches.items()
            if pin[0] in self._rams
        }
        sources = {pin: [source for source, _ in drivers] for pin, drivers in self._drivers.items()}
        order = list(TopologicalSorter(sources).static_order())
        from_rams, from_anywhere = self._arrivals(order, of_rams), self._arrivals(order, launches | of_rams)
        ends = []
        for pin, setup in self._setups.items():
            arrivals, more = (from_anywhere, MORE_SETUP_PS) if pin[0] in self._rams else (from_rams, 0)
            if pin in arrivals and self._is_on_wire(pin) == on_wire:
                ends.append((arrivals[pin] + setup + more, pin))
        if not ends:
            return TimedPath(0, [])
        period, pin = max(ends)
        arrivals = from_anywhere if pin[0] in self._rams else from_rams
        steps = [(arrivals[pin], pin)]
        while ways := [
            (arrivals[each] + delay, each) for each, delay in self._drivers.get(pin, ()) if each in arrivals
        ]:
            pin = max(ways)[1]
            steps.append((arrivals[pin], pin))
        return TimedPath(period, steps[::-1])

    def _arrivals(self, order: list[Pin], launches: dict[Pin, int]) -> dict[Pin, int]:
        arrivals = dict(launches)
        for pin in order:
            if ways := [arrivals[source] + delay for source, delay in self._drivers.get(pin, ()) if source in arrivals]:
                arrivals[pin] = max(arrivals.get(pin, 0), *ways)
        return arrivals

    def _is_on_wire(self, pin: Pin) -> bool:
        return any(is_wire_clock(cell) for (cell, _), _ in self._drivers.get(self._clocks[pin], ()))
