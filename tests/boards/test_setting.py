"""On an ECP5 the clock changes no cell and no wire. Nothing is routed here, and the core is an empty one."""

import re
from ipaddress import IPv4Address

import pytest
from amaranth import Module
from amaranth.lib import wiring

from subpenny.boards.bitstream import build
from subpenny.boards.bitstream.nextpnr_log import NextpnrLog
from subpenny.boards.design import design_for
from subpenny.boards.top import ethernet_system, system
from subpenny.hdl.words import CORE_PORTS
from subpenny.rulebooks import RULEBOOKS

ADDRESS = IPv4Address("10.1.2.3")


class Empty(wiring.Component):
    def __init__(self, rulebook, capacity):
        super().__init__(CORE_PORTS)

    def elaborate(self, platform):
        return Module()


@pytest.fixture(autouse=True)
def empty_core(monkeypatch):
    for module in (system, ethernet_system):
        monkeypatch.setattr(module, "make_core", Empty)


def tools_input(mhz, address):
    files = build.plan_for(design_for("ecpix5", RULEBOOKS["bx-options"], address=address, clock_mhz=mhz)).files
    return {name: text for name, text in files.items() if name != "subpenny.debug.v"}  # no tool reads that


def without_contents(netlist):
    """Leaves out what the LUTs and the block RAMs hold, and the PLL's dividers."""
    netlist = re.sub(r"(parameter (signed )?\\(INIT|CLK\w+_(DIV|CPHASE))) .*", r"\1", netlist)
    return re.sub(r"(cell \$meminit_v2 (.*\n)+?\s*connect \\DATA 4096')[01]+", r"\1", netlist).splitlines()


def settings(netlist):
    """The numbers that the LUTs spell, by unit and name."""
    numbers = {}
    for unit, body in re.findall(r"^module \S+\.(\w+)(?:\$\d+)?\n(.*?)^end", netlist, re.MULTILINE | re.DOTALL):
        for name, place, bit in re.findall(r"cell \\LUT4 \\(\w+)_(\d+)\n\s*parameter \\INIT 16'([01])", body):
            numbers[f"{unit}.{name}"] = numbers.get(f"{unit}.{name}", 0) | int(bit) << int(place)
    return numbers


@pytest.mark.parametrize(
    ("address", "at_8_mhz"),
    [
        (None, {"receiver.half": 2, "receiver.whole": 6, "transmitter.whole": 6}),
        (
            ADDRESS,
            {
                "system.address": int(ADDRESS),
                "writer.clock_hz": 8_000_000,
                "timekeeper.step": 160_000 - 2,
                "timekeeper.beat_period": 2_000_000 - 2,
            },
        ),
    ],
    ids=["serial", "ethernet"],
)
def test_the_slowest_and_the_fastest_clock_differ_only_in_contents(address, at_8_mhz):
    slow, fast = tools_input(8, address), tools_input(250, address)
    netlist, other = slow.pop("subpenny.il"), fast.pop("subpenny.il")
    assert slow == fast
    assert without_contents(netlist) == without_contents(other)
    assert settings(netlist) == at_8_mhz | {"clock.start": 80 - 2, "lights.step": 2 ** (28 - 23)}
    assert settings(other)["clock.start"] == 2500 - 2 and settings(other)["lights.step"] == 1


@pytest.mark.parametrize(
    ("board", "mhz", "fmax", "advice"),
    [
        ("ecpix5", 100, 80.0, "(--clock 80 --seed 7 gives this same routing"),
        ("ecpix5", 100, 79.99, "(--clock 79 --seed 7 gives this same routing"),
        ("ecpix5", 120, 107.05, "(--clock 106 --seed 7 gives this same routing"),  # the PLL makes 107.14 of 107
        ("ecpix5", 300, 80.0, "(--clock 76)"),
        ("hx8k", 96, 80.0, "(--clock 76)"),
    ],
)
def test_missed_timing_promises_a_clock_only_where_that_is_certain(board, mhz, fmax, advice, tmp_path):
    design = design_for(board, RULEBOOKS["plain"], clock_mhz=mhz)
    assert advice in build._too_slow(design, 7, fmax, NextpnrLog(""), tmp_path)
