"""An ECP5 bitstream, read back: each tile's settings, each block RAM's contents, and what drives each wire."""

import gzip
import shutil
from collections import defaultdict
from pathlib import Path

from subpenny.boards.bitstream import trellis
from subpenny.boards.bitstream.trellis import Place, Wire, place_of, tile_type, type_of
from subpenny.errors import Failure
from subpenny.tools import toolchain
from subpenny.tools.cache import cached, digest

Driver = Wire | int | None
"""A cell's output; or 0 or 1, for a tie; or None, for a wire that floats."""

_CELLS = "_SLICE", "_EBR", "_PIO", "_PLL", "_MULT18", "_IOLOGIC", "_SIOLOGIC"


def unpack(bitstream: Path) -> str:
    """The text that `ecpunpack` makes of a bitstream. That is slow, so it is kept in the cache."""
    tool = toolchain.ECPUNPACK

    def make(folder: Path) -> None:
        packed, text = Path(shutil.copy(bitstream, folder / "packed.bit")), folder / "unpacked.config"
        toolchain.run([*tool.require(), packed.name, text.name], f"unpacking {bitstream}", cwd=folder)
        (folder / "config.gz").write_bytes(gzip.compress(text.read_bytes(), 1))
        packed.unlink()
        text.unlink()

    folder = cached("unpacked", digest(bitstream.read_bytes()), make)
    return gzip.decompress((folder / "config.gz").read_bytes()).decode()


class Unpacked:
    """`text` is what `unpack` gives."""

    def __init__(self, text: str) -> None:
        self.device = ""
        self._settings: defaultdict[str, dict[str, str]] = defaultdict(dict)
        self._contents: dict[int, list[int]] = {}
        self._sources: dict[Wire, Wire | int] = {}
        self._drivers: dict[Wire, Driver] = {}
        for section in f"\n{text}".split("\n.")[1:]:
            heading, _, body = section.partition("\n")
            keyword, _, subject = heading.partition(" ")
            if keyword == "device":
                self.device, self.chip = subject, trellis.chip(subject)
            elif keyword == "tile":
                self._read_tile(subject, body)
            elif keyword == "bram_init":
                self._contents[int(subject)] = [int(word, 16) for word in body.split()]

    def setting(self, place: Place, kind: str, name: str) -> str:
        """Of the tile of this type. A number is in binary."""
        return self._settings[self.chip.tiles[place][kind]].get(name) or tile_type(kind).defaults[name]

    def bits(self, tile: str, prefix: str) -> set[str]:
        """The bits that a tile's settings set, of those settings whose names begin with `prefix`."""
        kind = type_of(tile)
        bits: set[str] = set()
        for name in kind.defaults:
            if name.startswith(prefix):
                value = self._settings[tile].get(name, kind.defaults[name])
                if name in kind.choices:
                    bits.update(kind.choices[name].get(value, ()))
                    continue
                for digit, group in zip(reversed(value), kind.words[name], strict=True):
                    bits.update(bit.lstrip("!") for bit in group if bit.startswith("!") == (digit == "0"))
        return {bit for bit in bits if not bit.startswith("!")}

    def contents(self, number: int) -> list[int] | None:
        """The 2,048 nine-bit words that are loaded into the block RAMs with this number."""
        return self._contents.get(number)

    def source(self, wire: Wire) -> Wire | None:
        """The wire that a switch connects this one to."""
        source = self._sources.get(wire)
        return source if isinstance(source, Wire) else None

    def driver(self, pin: Wire) -> Driver:
        """Follows the routing back from a cell's input."""
        if pin not in self._drivers:
            self._drivers[pin] = None  # what a loop of wires gives
            self._drivers[pin] = self._follow(pin)
        return self._drivers[pin]

    def _follow(self, wire: Wire) -> Driver:
        if isinstance(source := self._sources.get(wire), int):
            return source
        if wire.name.startswith("G_CLKO_"):  # a global clock's buffer, which is never switched off
            source = wire._replace(name=wire.name.replace("CLKO", "CLKI"))
        for each in [source] if source else self.chip.fixed_sources(wire):
            found = self.driver(each)
            if found is None and each.name.endswith(_CELLS) and not self.chip.fixed_sources(each):
                return each
            if found is not None:
                return found
        return None

    def _read_tile(self, tile: str, body: str) -> None:
        place, settings = place_of(tile), self._settings[tile]
        for line in body.splitlines():
            match line.split():
                case ["arc:", sink_name, source_name]:
                    sink, source = self.chip.wire(place, sink_name), self.chip.wire(place, source_name)
                    if sink and source and self._sources.setdefault(sink, source) not in (source, 0, 1):
                        raise Failure(f"the bitstream drives {sink} from both {self._sources[sink]} and {source}")
                case ["enum:", name, value] if name.startswith("CIB.") and value in "01":
                    # The only tie of a clock or a reset is to 1, though the database calls it 0.
                    high = value == "1" or name.startswith(("CIB.JCLK", "CIB.JLSR"))
                    self._sources[Wire(*place, name.removeprefix("CIB.").removesuffix("MUX"))] = int(high)
                case ["enum:" | "word:", name, value]:
                    settings[name] = value


class CellSettings:
    """Those of a cell whose bits are spread over several tiles. Their names begin with `prefix`.

    Some settings share bits, so `ecpunpack` can only guess at one from a single tile's share. They are decoded here
    from the bits of all the tiles.
    """

    def __init__(self, unpacked: Unpacked, tiles: list[str], prefix: str = "") -> None:
        self._prefix, self._first = prefix, tiles[0]
        self._shares = [(type_of(tile), unpacked.bits(tile, prefix)) for tile in tiles]

    def choice(self, name: str) -> str | None:
        """None if the cell has no such setting."""
        fitting = [
            {value for value, pattern in kind.choices[self._prefix + name].items() if _holds(bits, pattern)}
            for kind, bits in self._shares
            if self._prefix + name in kind.choices
        ]
        if fitting and len(set.intersection(*fitting)) != 1:
            raise Failure(f"the bitstream has no valid {self._prefix}{name} at the tile {self._first}")
        return set.intersection(*fitting).pop() if fitting else None

    def number(self, name: str) -> int:
        value = 0
        for kind, bits in self._shares:
            for digit, pattern in enumerate(kind.words.get(self._prefix + name, ())):
                value |= bool(pattern and _holds(bits, pattern)) << digit
        return value


def _holds(bits: set[str], pattern: list[str]) -> bool:
    return all((bit.lstrip("!") in bits) != bit.startswith("!") for bit in pattern)
