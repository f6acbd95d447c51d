"""Turns a packed netlist into the numbers that `problem.h` reads, and the answer into the names of places."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from graphlib import TopologicalSorter
from itertools import chain

from subpenny.boards.bitstream.nextpnr_log import is_wire_clock
from subpenny.boards.bitstream.placer.packed import BLOCK_RAM, FLOP, LUT, RAM_WRITER, SEATS, Cell, Group, Packed
from subpenny.boards.bitstream.slow_ram import LATER_PS, MORE_SETUP_PS

# The floor of the 85F.
_CORNERS = 2, 2, 124, 93
_ROWS_WITHOUT_LOGIC = 10, 22, 34, 46, 58, 70, 82
_RAM_COLUMNS = *range(4, 59, 9), *range(69, 115, 9)
_RAM_SITES = {
    (x + 2 * n + 1, y): f"X{x + 2 * n}/Y{y}/EBR{n}" for y in (22, 46, 70, 82) for x in _RAM_COLUMNS for n in range(4)
}

# Picoseconds, as nextpnr has them for the LFE5UM5G. Only their proportions matter, so they serve any speed grade.
_LUT_ARCS = {
    "F": {**dict.fromkeys("ABCD", 141), "FCI": 257},
    "FCO": {**dict.fromkeys("ABCD", 380), "FCI": 43},
    "OFX": {**dict.fromkeys("ABCD", 239), "F1": 98, "FXA": 141, "FXB": 141, "M": 151},
}
# nextpnr's router takes block RAM to be quick, so it is on the paths from there that it makes its detours.
_DETOURS = 300
_FLOP_ANSWERS, _RAM_ANSWERS = 309, 1419 + LATER_PS + _DETOURS
_SETUPS = {"WRE": 208, "LSR": 225}
# The Ethernet clock is the quicker, and its paths must end this much sooner than the core's.
_WIRE_CLOCK_LEAD = 2500

_DEDICATED = {"FCI", "F1", "FXA", "FXB", "DI", "WD", "WAD0", "WAD1", "WAD2", "WAD3"}
_CLOCK_PORTS = "CLK", "WCK", "CLKA", "CLKB"
_EDGE, _NEXT_EDGE = -1, -2
_LOGIC, _RAM, _FIXED = range(3)

Row = Sequence[int]


class Problem:
    def __init__(self, packed: Packed) -> None:
        self._packed, self._groups = packed, packed.groups()
        self._sets: dict[object, int] = {}

    def text(self) -> str:
        wires, arcs = self._wires_and_arcs()
        rows = chain(
            [_CORNERS],
            _counted([[row] for row in _ROWS_WITHOUT_LOGIC]),
            _counted(list(_RAM_SITES)),
            _counted([self._group(group) for group in self._groups]),
            _counted(wires),
            _counted(_in_order(arcs)),
        )
        return "".join(" ".join(map(str, row)) + "\n" for row in rows)

    def places(self, answer: str) -> Iterator[tuple[Cell, str]]:
        """As nextpnr names them."""
        for group, line in zip(self._groups, answer.splitlines(), strict=True):
            x, y, first = map(int, line.split())
            for cell, offset in group.offsets.items():
                dx, seat = divmod(first + offset, SEATS)
                if cell.type == BLOCK_RAM:
                    yield cell, _RAM_SITES[x, y]
                elif part := {LUT: f"K{seat % 2}", FLOP: f"FF{seat % 2}", RAM_WRITER: "RAMW"}.get(cell.type):
                    yield cell, f"X{x + dx}/Y{y}/SLICE{'ABCD'[seat // 2]}.{part}"

    def _group(self, group: Group) -> Row:
        kind = (
            _RAM if group.first.type == BLOCK_RAM else _LOGIC if group.first.type in (LUT, FLOP, RAM_WRITER) else _FIXED
        )
        cells = [row for cell, offset in group.offsets.items() for row in self._seats(cell, offset)]
        return [kind, group.alignment, *(group.first.tile or (0, 0)), *chain(*_counted(cells))]

    def _seats(self, cell: Cell, offset: int) -> list[Row]:
        def number(port: str, *settings: str) -> int:
            key = cell.inputs.get(port), *(cell.parameters.get(name) for name in settings)
            return self._sets.setdefault(key, len(self._sets) + 1)

        if cell.type == LUT:
            return [(offset, 0, int("M" in cell.inputs), 0, 0)]
        if cell.type == FLOP:
            control = number("CLK", "CLKMUX"), number("LSR", "LSRMUX"), cell.parameters.get("SRMODE") == "ASYNC"
            control_set = self._sets.setdefault(control, len(self._sets) + 1)
            return [(offset, 1, int("M" in cell.inputs), number("CE", "CEMUX", "GSR"), control_set)]
        if cell.type == RAM_WRITER:  # its slice can hold no flip-flop
            return [(offset + half, 1, 0, 0, 0) for half in range(2)]
        return []

    def _wires_and_arcs(self) -> tuple[list[Row], list[Row]]:
        packed = self._packed
        homes = {
            cell: (number, offset // SEATS)
            for number, group in enumerate(self._groups)
            for cell, offset in group.offsets.items()
        }
        fanout = Counter(net for cell in packed.cells for net in cell.inputs.values())
        wires: list[Row] = []
        arcs: list[Row] = []
        for cell, (group, dx) in homes.items():
            clocks = [packed.clocks.get(cell.inputs[port], "") for port in _CLOCK_PORTS if port in cell.inputs]
            lead = _WIRE_CLOCK_LEAD * any(map(is_wire_clock, clocks))
            if clocks and cell.type != LUT:
                answers = _RAM_ANSWERS if cell.type == BLOCK_RAM else _FLOP_ANSWERS
                arcs += [(_EDGE, net, -1, answers) for net in cell.outputs.values()]
            for port, net in cell.inputs.items():
                source = homes.get(packed.drivers[net][0]) if net in packed.drivers else None
                if net in packed.clocks or not source or port in ("WD", "WAD0", "WAD1", "WAD2", "WAD3"):
                    continue
                wire = -1 if port in _DEDICATED else len(wires)
                if wire >= 0:
                    wires.append((source[0], group, dx - source[1], fanout[net]))
                if cell.type == LUT and port != "WRE":
                    through = ((out, _LUT_ARCS[name].get(port)) for name, out in cell.outputs.items())
                    arcs += [(net, out, wire, delay) for out, delay in through if delay]
                elif clocks or cell.type == RAM_WRITER:
                    setup = MORE_SETUP_PS if cell.type == BLOCK_RAM else _SETUPS.get(port, 0)
                    arcs.append((net, _NEXT_EDGE, wire, setup + lead))
        return wires, arcs


def _counted(rows: Sequence[Row]) -> Iterable[Row]:
    return [[len(rows)], *rows]


def _in_order(arcs: list[Row]) -> list[Row]:
    """With the nets numbered so that each comes after all that lead to it."""
    sources: defaultdict[int, list[int]] = defaultdict(list)
    for source, target, *_ in arcs:
        sources[target].append(source)
    nets = [net for net in TopologicalSorter(sources).static_order() if net not in (_EDGE, _NEXT_EDGE)]
    number = {net: place for place, net in enumerate([_EDGE, *nets, _NEXT_EDGE])}
    return sorted(((number[source], number[target], *rest) for source, target, *rest in arcs), key=lambda arc: arc[1])
