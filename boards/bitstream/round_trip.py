"""Checks that nextpnr routed the very design that it packed. For our placer, it writes that out and reads it back."""

import json
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from subpenny.errors import Failure

Pin = tuple[str, str, int]
"""A cell, its port, and the bit of that."""

# Placing and routing add or change these attributes, and no others.
_OF_PLACEMENT = {"BEL", "NEXTPNR_BEL", "BEL_STRENGTH"}
_SHOWN = 5


class Netlist:
    """One that nextpnr wrote. Nets are told apart by the pins on them, since their numbers change with each writing."""

    def __init__(self, path: Path) -> None:
        (module,) = json.loads(path.read_bytes())["modules"].values()
        self.cells: dict[str, dict[str, Any]] = module["cells"]
        pins: defaultdict[int | str, list[Pin]] = defaultdict(list)
        for name, cell in self.cells.items():
            for port, nets in cell["connections"].items():
                for bit, net in enumerate(nets):
                    pins[net].append((name, port, bit))
        self._first_pins = {net: min(on_net) for net, on_net in pins.items()}

    def site(self, cell: str) -> str:
        """As in `X4/Y22/EBR0`."""
        return self.cells[cell]["attributes"]["NEXTPNR_BEL"]

    def facts(self, name: str) -> dict[str, object]:
        """All that must stay as it is about a cell. A port with no net counts: that is how a constant input is kept."""
        cell = self.cells[name]
        facts: dict[str, object] = {"type": cell["type"]}
        facts |= {f"parameter {key}": value for key, value in cell["parameters"].items()}
        facts |= {f"attribute {key}": value for key, value in cell["attributes"].items() if key not in _OF_PLACEMENT}
        for port, nets in cell["connections"].items():
            ends = ["the net of {}.{}".format(*self._first_pins[net]) for net in nets]
            facts[f"port {port}"] = f"an {cell['port_directions'][port]} on {' and '.join(ends) or 'no net'}"
        return facts


def require_same(packed: Netlist, routed: Netlist) -> None:
    found = _differences(packed, routed)
    if shown := list(islice(found, _SHOWN)):
        more = sum(1 for _ in found)
        raise Failure(
            "\n  ".join(
                [
                    "the design that nextpnr routed is not the one that it packed. No bitstream was written.",
                    *shown,
                    *([f"and {more:,} more differences"] if more else []),
                ]
            )
        )


def _differences(packed: Netlist, routed: Netlist) -> Iterator[str]:
    yield from (f"the cell {name} was added" for name in routed.cells if name not in packed.cells)
    yield from (f"the cell {name} was lost" for name in packed.cells if name not in routed.cells)
    for name in packed.cells:
        if name in routed.cells and (before := packed.facts(name)) != (after := routed.facts(name)):
            for fact in before | after:
                if before.get(fact) != after.get(fact):
                    yield f"{name}: its {fact} was {before.get(fact, 'absent')}, and is {after.get(fact, 'absent')}"
