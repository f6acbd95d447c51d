"""The simulator of an ECP5 bitstream."""

from fractions import Fraction
from pathlib import Path

from subpenny.boards.bitstream.unpacked import Unpacked, unpack
from subpenny.errors import Failure
from subpenny.sim.bitstream.connection import Simulator
from subpenny.sim.bitstream.ecp5_cells import Rebuilder
from subpenny.sim.bitstream.pins import Pins
from subpenny.tools import toolchain
from subpenny.tools.cache import cached, digest, source_digest


def simulator(bitstream: Path, pins: Pins) -> Simulator:
    def make(folder: Path) -> None:
        unpacked = Unpacked(unpack(bitstream))
        if unpacked.device != pins.device:
            raise Failure(f"{bitstream} is for the {unpacked.device}, but its board has the {pins.device}")
        rebuilt = Rebuilder(unpacked, pins)
        (folder / "circuit.txt").write_text(rebuilt.circuit.text())
        (folder / "clock.txt").write_text(str(rebuilt.clock_hz))

    sources = source_digest("subpenny.sim.bitstream", "subpenny.boards.bitstream")
    folder = cached("circuit", digest(bitstream.read_bytes(), pins, sources), make)
    return Simulator([program(), folder / "circuit.txt"], Fraction((folder / "clock.txt").read_text()))


def program() -> Path:
    """It runs any circuit."""
    main, compiler = Path(__file__).with_suffix(".cpp"), toolchain.CXX
    sources = [path.read_bytes() for path in (main, *sorted(main.parent.glob("*.h")))]

    def make(folder: Path) -> None:
        command = [*compiler.require(), "-std=c++17", "-O2", "-w", "-o", str(folder / "simulator"), str(main)]
        toolchain.run(command, "compiling the simulator of bitstreams")

    return cached("ecp5-simulator", digest(*sources, compiler.identity()), make) / "simulator"
