"""Constants that synthesis cannot fold, so that on an ECP5 neither the clock nor the address changes the routing."""

from amaranth import Cat, Const, Instance, Module, Signal, Value
from amaranth.build import Platform
from amaranth.vendor import LatticePlatform

FASTEST_HZ = 250_000_000
"""Counters are wide enough for this clock, so all clocks up to it give the same cells and wires."""


def keeps_settings(platform: Platform | None) -> bool:
    """An iCE40 has no cells to spare, and a simulator knows no vendor's primitive."""
    return isinstance(platform, LatticePlatform)


def setting(m: Module, platform: Platform | None, name: str, value: int, *, most: int) -> Value:
    """`value`, with a LUT for each bit of `most`. Where settings are not kept, it is a constant of its own width."""
    if not keeps_settings(platform):
        return Const(value)
    bits = [Signal(name=f"{name}_bit_{place}") for place in range(max(value, most).bit_length())]
    for place, bit in enumerate(bits):
        contents = Const(0xFFFF * (value >> place & 1), 16)
        inputs = {f"i_{pin}": Const(0) for pin in "ABCD"}
        m.submodules[f"{name}_{place}"] = Instance("LUT4", a_keep=1, p_INIT=contents, **inputs, o_Z=bit)
    return Cat(bits)
