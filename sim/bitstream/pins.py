"""The pins of a board that a simulated bitstream is driven and watched through."""

from fractions import Fraction
from typing import Any, NamedTuple

from amaranth.lib import io


class Pins(NamedTuple):
    """Each is named as on the package: `K23`."""

    device: str
    package: str
    oscillator: str
    oscillator_hz: Fraction
    rx: str
    tx: str
    held: dict[str, int]
    """The level of the reset button's pin, if there is one, while it is not pressed."""


def pins_of(platform: Any) -> Pins:
    def name(port: Any) -> str:
        return (port.p if isinstance(port, io.DifferentialPort) else port.io).metadata[0].name

    hz = Fraction(round(platform.lookup(platform.default_clk).clock.frequency))
    oscillator, uart = platform.request(platform.default_clk, dir="-"), platform.request("uart", 0, dir="-")
    buttons = [platform.request(platform.default_rst, dir="-")] if platform.default_rst else []
    held = {name(button): int(button.invert[0]) for button in buttons}
    return Pins(platform.device, platform.package, name(oscillator), hz, name(uart.rx), name(uart.tx), held)
