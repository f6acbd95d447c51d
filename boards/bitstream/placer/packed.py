"""The netlist that nextpnr writes after packing, and the groups of its cells that must move as one."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

LUT, FLOP, RAM_WRITER, BLOCK_RAM = "TRELLIS_COMB", "TRELLIS_FF", "TRELLIS_RAMW", "DP16KD"
SEATS = 8
"""In a tile. Each has a LUT and a flip-flop, and two make a slice."""
_LUT_RAM_SEATS = {
    **{f"DPRAM_COMB{bit}": bit for bit in range(4)},
    **{"RAMW_SLICE": 4, "RAMW_BLOCK0": 4, "RAMW_BLOCK1": 5},
}


@dataclass(eq=False)
class Cell:
    name: str
    type: str
    parameters: dict[str, str]
    attributes: dict[str, str]
    inputs: dict[str, int]
    """The net at each port that has one."""
    outputs: dict[str, int]

    @property
    def tile(self) -> tuple[int, int] | None:
        """If nextpnr has chosen it already."""
        found = re.match(r"X(\d+)/Y(\d+)/", self.attributes.get("BEL") or self.attributes.get("NEXTPNR_BEL", ""))
        return (int(found[1]), int(found[2])) if found else None


@dataclass
class Group:
    offsets: dict[Cell, int] = field(default_factory=dict)
    """In seats from the first, running on into the tiles to the right."""
    alignment: int = 1

    @property
    def first(self) -> Cell:
        return next(iter(self.offsets))


class Packed:
    def __init__(self, path: Path) -> None:
        self._json = json.loads(path.read_text())
        (module,) = self._json["modules"].values()
        self.cells = [_cell(name, cell) for name, cell in module["cells"].items()]
        self.drivers = {net: (cell, port) for cell in self.cells for port, net in cell.outputs.items()}
        self.clocks = {
            net["bits"][0]: name for name, net in module["netnames"].items() if "ECP5_IS_GLOBAL" in net["attributes"]
        }

    def write(self, path: Path) -> None:
        """With any change to the cells' attributes, for nextpnr to read back.

        nextpnr packs a constant input of a block RAM or a multiplier as a port with no net, and ties such ports when it
        writes the configuration. It saves one as `[]`, but reads that as no port at all. It reads `["x"]` rightly.
        """
        (module,) = self._json["modules"].values()
        for cell in module["cells"].values():
            cell["connections"] = {port: nets or ["x"] for port, nets in cell["connections"].items()}
        path.write_text(json.dumps(self._json))

    def groups(self) -> list[Group]:
        """Every cell that is ours to place, or has a place, is in one."""
        groups = [*self._carry_chains(), *self._lut_rams(), *self._multiplexers()]
        home = {cell: group for group in groups for cell in group.offsets}
        for cell in self.cells:
            ours = cell.type in (LUT, FLOP, BLOCK_RAM) and "DI" not in cell.inputs
            if cell not in home and (ours or cell.tile):
                home[cell] = Group({cell: 0})
                groups.append(home[cell])
        for cell in self.cells:
            if cell.type == FLOP and "DI" in cell.inputs:  # packed with the LUT that feeds it
                lut = self._driver(cell, "DI")
                home[lut].offsets[cell] = home[lut].offsets[lut]
        return groups

    def _driver(self, cell: Cell, port: str) -> Cell:
        return self.drivers[cell.inputs[port]][0]

    def _carry_chains(self) -> Iterator[Group]:
        following = {self._driver(cell, "FCI"): cell for cell in self.cells if "FCI" in cell.inputs}
        for cell in following:
            if "FCI" not in cell.inputs:
                chain = [cell]
                while chain[-1] in following:
                    chain.append(following[chain[-1]])
                yield Group({link: offset for offset, link in enumerate(chain)}, SEATS)

    def _lut_rams(self) -> Iterator[Group]:
        rams: defaultdict[str, dict[Cell, int]] = defaultdict(dict)
        for cell in self.cells:
            ram, _, part = cell.name.rpartition("$")
            if part in _LUT_RAM_SEATS:
                rams[ram][cell] = _LUT_RAM_SEATS[part]
        return (Group(offsets, SEATS) for offsets in rams.values())

    def _multiplexers(self) -> Iterator[Group]:
        """Two, four or eight LUTs that make one function."""

        def luts(cell: Cell) -> list[Cell]:
            if "F1" in cell.inputs:
                return [cell, self._driver(cell, "F1")]
            return luts(self._driver(cell, "FXB")) + luts(self._driver(cell, "FXA"))

        inner = {self._driver(cell, port) for cell in self.cells for port in ("FXA", "FXB") if port in cell.inputs}
        for cell in self.cells:
            if "OFX" in cell.outputs and cell not in inner:
                members = luts(cell)
                yield Group({lut: offset for offset, lut in enumerate(members)}, len(members))


def _cell(name: str, cell: dict[str, Any]) -> Cell:
    inputs, outputs = (
        {port: nets[0] for port, nets in cell["connections"].items() if nets and cell["port_directions"][port] == way}
        for way in ("input", "output")
    )
    return Cell(name, cell["type"], cell["parameters"], cell["attributes"], inputs, outputs)
