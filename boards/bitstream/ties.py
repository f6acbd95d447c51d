"""Checks, in an ECP5 bitstream itself, each input of each block RAM and multiplier against Yosys's netlist.

A constant on such an input takes no wire: a few bits in the tile beside it tie it to 0 or 1. Without them it floats.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from subpenny.boards.bitstream.block_ram import RAM_INPUTS, BlockRam
from subpenny.boards.bitstream.trellis import Wire
from subpenny.boards.bitstream.unpacked import Driver, Unpacked
from subpenny.errors import Failure

TIED_CELLS = BLOCK_RAM, MULTIPLIER = "DP16KD", "MULT18X18D"
_SHOWN = 5


class Input(NamedTuple):
    cell: str
    pin: str
    wanted: int | str
    """As Yosys writes it: the number of a net, or "0", "1" or "x"."""
    driver: Driver
    """A tie is given as the value that the cell acts on, after its own inverter."""

    @property
    def fault(self) -> str | None:
        if isinstance(self.driver, Wire) or self.driver is not None and self.wanted in (str(self.driver), "x"):
            return None
        found = "floats" if self.driver is None else f"is tied to {self.driver}"
        needed = "routed" if isinstance(self.wanted, int) else {"x": "tied"}.get(self.wanted, self.wanted)
        return f"{self.cell}: its input {self.pin} {found}, and should be {needed}"


def check_ties(bitstream: Unpacked, netlist: Path, sites: dict[str, str]) -> dict[str, int]:
    """Returns how many inputs are `routed` and how many `tied`. `sites` has each cell's, as in `X4/Y22/EBR0`."""
    found = list(inputs(bitstream, netlist, sites))
    if faults := [each.fault for each in found if each.fault]:
        heading = (
            f"the bitstream is faulty at {len(faults):,} of the {len(found):,} inputs of its block RAMs and "
            "multipliers. No bitstream was written."
        )
        raise Failure("\n  ".join([heading, *faults[:_SHOWN]]))
    routed = sum(isinstance(each.driver, Wire) for each in found)
    return {"routed": routed, "tied": len(found) - routed}


def inputs(bitstream: Unpacked, netlist: Path, sites: dict[str, str]) -> Iterator[Input]:
    (top,) = (each for each in json.loads(netlist.read_bytes())["modules"].values() if "top" in each["attributes"])
    for name, cell in top["cells"].items():
        if cell["type"] in TIED_CELLS:
            column, row = map(int, re.findall(r"\d+", sites[name])[:2])
            if cell["type"] == BLOCK_RAM:
                yield from _ram_inputs(name, cell, BlockRam(bitstream, (row, column)))
                continue
            for pin, nets in cell["connections"].items():
                if cell["port_directions"][pin] == "input":
                    yield Input(name, pin, nets[0], bitstream.driver(Wire(row, column, f"J{pin}_MULT18")))


def _ram_inputs(name: str, cell: dict[str, Any], ram: BlockRam) -> Iterator[Input]:
    """Yosys uses no inverter but a clock's, and selects every RAM with 0."""
    for pin in RAM_INPUTS:
        if not ram.is_unused(pin):
            driver, inverted = ram.input(pin)
            (wanted,) = cell["connections"].get(pin, ["x"])
            yield Input(name, pin, wanted, driver ^ inverted if isinstance(driver, int) else driver)
