"""A block RAM of the ECP5, as a bitstream sets it up. The names are Project Trellis's."""

from subpenny.boards.bitstream.trellis import Place, Wire, type_of
from subpenny.boards.bitstream.unpacked import CellSettings, Driver, Unpacked

_BUSES = {"DI": 18, "AD": 14, "CS": 3}
RAM_INPUTS = (
    *(f"{bus}{port}{bit}" for bus, width in _BUSES.items() for port in "AB" for bit in range(width)),
    *(f"{pin}{port}" for pin in ("CE", "OCE", "CLK", "WE", "RST") for port in "AB"),
)


class BlockRam:
    """The one whose pins are at `place`."""

    def __init__(self, unpacked: Unpacked, place: Place) -> None:
        self._unpacked, self.place = unpacked, place
        row, column = place
        tiles = [tile for step in range(3) for tile in unpacked.chip.tiles[row, column + step].values()]
        # Its first tile may also hold the last settings of the RAM to its left, which has the lower number.
        names = [name for tile in unpacked.chip.tiles[place].values() for name in type_of(tile).choices]
        self.settings = CellSettings(unpacked, tiles, max(name[:5] for name in names if name.startswith("EBR")))
        self.mode = self.settings.choice("MODE")
        """`DP16KD`, with two ports that read and write; `PDPW16KD`, whose A writes 36 bits and B reads; or `NONE`."""

    def width(self, port: str) -> int:
        if self.mode == "PDPW16KD" and port == "A":
            return 36
        name = "PDPW16KD.DATA_WIDTH_R" if self.mode == "PDPW16KD" else f"DP16KD.DATA_WIDTH_{port}"
        return int(self.settings.choice(name) or 0)

    def contents(self) -> list[int] | None:
        """Its 2,048 nine-bit words. None if the bitstream loads none."""
        return self._unpacked.contents(int(f"{self.settings.number('WID'):09b}"[::-1], 2))

    def is_unused(self, pin: str) -> bool:
        """Port A of a PDPW16KD always writes and port B never does, and a 36-bit word has no address bit 4."""
        return self.mode == "PDPW16KD" and pin in ("WEA", "WEB", "ADA4")

    def input(self, pin: str) -> tuple[Driver, bool]:
        """What drives a pin, and whether the RAM inverts it. A port is selected while all its `CS` pins then give 0."""
        if pin.startswith("CS"):
            inverted = bool(self.settings.number(f"CSDECODE_{pin[2]}") >> 2 - int(pin[3]) & 1)
        else:
            inverted = self.settings.choice(f"{pin}MUX") == "INV"
        return self._unpacked.driver(Wire(*self.place, f"J{pin}_EBR")), inverted
