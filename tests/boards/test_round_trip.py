"""The comparison of the routed design with the packed one, on netlists in nextpnr's form."""

import json

import pytest

from subpenny.boards.bitstream.round_trip import Netlist, require_same
from subpenny.errors import Failure


def cells(first_net=1, **placement):
    def cell(kind, parameters, **ports):
        directions = {port: "output" if port in ("Q", "DOA0") else "input" for port in ports}
        attributes = {"WID": "3", **placement}
        wiring = {"port_directions": directions, "connections": ports}
        return {"type": kind, "parameters": parameters, "attributes": attributes, **wiring}

    a, b = [first_net], [first_net + 1]
    return {"flop": cell("TRELLIS_FF", {"REGSET": "SET"}, Q=a, DI=b), "ram": cell("DP16KD", {}, DIA0=a, DOA0=b, CEA=[])}


def compare(write, routed):
    texts = (json.dumps({"modules": {"top": {"cells": each}}}) for each in (cells(), routed))
    require_same(*(Netlist(write(text, "netlist.json")) for text in texts))


def test_places_and_the_numbers_of_nets_may_change(write):
    compare(write, cells(70, NEXTPNR_BEL="X4/Y22/EBR0", BEL_STRENGTH="5"))


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        (
            lambda cells: cells["ram"]["connections"].pop("CEA"),
            "ram: its port CEA was an input on no net, and is absent",
        ),
        (lambda cells: cells["ram"]["connections"].update(DIA0=[2]), "DIA0 was an input on the net of flop.Q, and is"),
        (lambda cells: cells["ram"]["connections"].update(DIA0=[9]), "DIA0 was an input on the net of flop.Q, and is"),
        (
            lambda cells: cells["flop"]["parameters"].update(REGSET="RESET"),
            "its parameter REGSET was SET, and is RESET",
        ),
        (lambda cells: cells["ram"]["attributes"].pop("WID"), "its attribute WID was 3, and is absent"),
        (lambda cells: cells["flop"].update(type="TRELLIS_COMB"), "its type was TRELLIS_FF"),
        (lambda cells: cells.pop("ram"), "the cell ram was lost"),
        (lambda cells: cells.update(twin=cells["ram"]), "the cell twin was added"),
    ],
)
def test_any_other_change_is_named(write, change, difference):
    change(routed := cells())
    with pytest.raises(Failure, match=difference):
        compare(write, routed)
