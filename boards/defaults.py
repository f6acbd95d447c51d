"""What each board is built with, unless the command line says otherwise."""

from dataclasses import dataclass, field

from subpenny.capacity import Capacity


@dataclass(frozen=True)
class Recipe:
    clock_mhz: float
    capacity: Capacity
    buffer_depth: int
    """Reports that the serial link can take from the core at once: 0, or a power of two from 4 up. Costly on an iCE40.

    With 512 it also plays bursts, which takes 11 more block RAMs in all.
    """
    seed: int = 1
    nextpnr: str = ""
    own_placer: bool = False
    """That of `boards/bitstream/placer/`, which knows only the 85F."""


@dataclass(frozen=True)
class Board:
    platform: str
    """`module:Class`"""
    revisions: dict[str, str]
    """What openFPGALoader calls each revision of it, and which of that one's serial ports is the UART."""
    recipe: Recipe
    by_rulebook: dict[str, dict[str, object]] = field(default_factory=dict)
    """Where a rulebook departs from `recipe`, as in `{"byx": {"seed": 7}}`."""
    rulebooks: tuple[str, ...] | None = None
    """Those that are known to fit, if not all do."""
    ethernet: dict[str, dict[str, object]] | None = None
    """If it has the PHY of `boards/top/rgmii.py`: where a rulebook departs further with that link."""


# Past nine tenths of an iCE40's cells the placer may find no place, and by default it is many minutes in saying so.
_ICE40_PLACER = "--placer-heap-cell-placement-timeout 1000"

BOARDS = {
    "ecpix5": Board(
        "amaranth_boards.ecpix5:ECPIX585Platform",
        {"ecpix5": "the second of its two serial ports", "ecpix5_r03": "the third of its four serial ports"},
        Recipe(110, Capacity(), buffer_depth=512, own_placer=True),
        by_rulebook={"general": {"seed": 3}, "bx": {"seed": 2}},
        ethernet={"general": {"seed": 1}, "bx": {"seed": 1}, "bx-options": {"seed": 4}},
    ),
    "ulx3s": Board(
        "amaranth_boards.ulx3s:ULX3S_85F_Platform",
        {"ulx3s": "its only serial port"},
        Recipe(70, Capacity(), buffer_depth=512, own_placer=True),
    ),
    "hx8k": Board(
        "amaranth_boards.ice40_hx8k_b_evn:ICE40HX8KBEVNPlatform",
        {"ice40_generic": "the second of its two serial ports"},
        Recipe(48, Capacity(orders=128, levels=32, symbols=1, pegged=4), buffer_depth=0, nextpnr=_ICE40_PLACER),
        rulebooks=("plain",),
    ),
}

# For a board given as `module:Class`, by family: modest, so that a first build on a small or slow part succeeds.
OTHER_BOARDS = {
    "ecp5": Recipe(50, Capacity(orders=512, levels=128, symbols=4, pegged=8), buffer_depth=16),
    "ice40": Recipe(24, Capacity(orders=128, levels=32, symbols=1, pegged=4), buffer_depth=0, nextpnr=_ICE40_PLACER),
}
