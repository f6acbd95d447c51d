"""The links and the top levels can be found in a waveform, and read without their code."""

import inspect
import re
from importlib import import_module
from ipaddress import IPv4Address

import pytest
from amaranth import Module
from amaranth.lib import wiring

from subpenny.boards.bitstream.plan import plan_for
from subpenny.boards.design import design_for
from subpenny.boards.top import ethernet_system, system
from subpenny.hdl.words import CORE_PORTS
from subpenny.rulebooks import RULEBOOKS


class Empty(wiring.Component):
    def __init__(self, rulebook, capacity):
        super().__init__(CORE_PORTS)

    def elaborate(self, platform):
        return Module()


@pytest.mark.parametrize("address", [None, IPv4Address("10.1.2.3")], ids=["serial", "ethernet"])
def test_every_signal_has_a_name(address, monkeypatch):
    for module in (system, ethernet_system):
        monkeypatch.setattr(module, "make_core", Empty)
    netlist = plan_for(design_for("ecpix5", RULEBOOKS["bx-options"], address=address)).files["subpenny.il"]
    units = dict(re.findall(r"(?ms)^module (\S+)\n(.*?)^end", netlist))
    assert len(units) > 20 and [name for name, body in units.items() if re.search(r"\$(signal|like)", body)] == []


def test_every_unit_describes_its_ports_and_its_timing(root):
    paths = [path.relative_to(root) for folder in ("links", "top") for path in (root / "boards" / folder).rglob("*.py")]
    modules = [import_module(".".join(["subpenny", *path.with_suffix("").parts])) for path in paths]
    classes = {each for module in modules for each in vars(module).values() if inspect.isclass(each)}
    units = [each for each in classes if issubclass(each, wiring.Component) and ".boards." in each.__module__]
    assert len(units) > 30
    for unit in units:
        described = dict(re.findall(r"(?m)^ *(\w+) : (in|out)$", unit.__doc__))
        ports = {name: port.flow.name.lower() for name, port in inspect.get_annotations(unit).items()}
        assert ports.items() <= described.items() and re.search(r"Timing\n *-+\n *\S", unit.__doc__), unit
