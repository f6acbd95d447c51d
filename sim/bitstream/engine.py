"""A build's bitstream as an engine."""

import json
import logging
from pathlib import Path
from typing import NamedTuple

from subpenny.boards.bitstream.build import BITSTREAM
from subpenny.boards.bitstream.plan import NAME
from subpenny.boards.design import design_for
from subpenny.boards.engine import BoardEngine
from subpenny.engine import Options
from subpenny.errors import BadUsage, Failure
from subpenny.rulebooks import Rulebook, rulebook_named
from subpenny.sim.bitstream import ecp5, ice40
from subpenny.sim.bitstream.connection import BitstreamConnection, Simulator
from subpenny.sim.bitstream.pins import Pins, pins_of

log = logging.getLogger(__name__)


class Build(NamedTuple):
    bitstream: Path
    family: str
    pins: Pins
    rulebook: Rulebook


def read_build(folder: Path) -> Build:
    """Its report gives only the board and the rulebook. All else is taken from the bitstream."""
    path = folder / "report.json"
    if not path.is_file():
        raise BadUsage(f"{folder} has no report.json: give the folder that was `--out` of `subpenny build`")
    try:
        report = json.loads(path.read_bytes())
    except ValueError as error:
        raise BadUsage(f"{path} is not JSON: {error}") from None
    if not isinstance(report, dict) or not all(isinstance(report.get(key), str) for key in ("board", "rulebook")):
        raise BadUsage(f"{path} names no board and rulebook, so it is not the report of `subpenny build`")
    if "ethernet" in report:
        raise BadUsage(f"{folder} was built with --link ethernet, and only the serial link's bitstreams are simulated")
    design = design_for(report["board"], rulebook_named(report["rulebook"]))
    bitstream = folder / f"{NAME}.{BITSTREAM[design.family]}"
    if not bitstream.is_file():
        raise BadUsage(f"{folder} has no {bitstream.name}: a build that misses timing leaves none")
    return Build(bitstream, design.family, pins_of(design.platform()), design.rulebook)


class BitstreamEngine(BoardEngine):
    """`simulator` takes the place of the one that would be made from the build's bitstream."""

    def __init__(self, build: Build, simulator: Simulator | None = None) -> None:
        if not simulator:
            log.info("reading %s", build.bitstream)
            simulator = (ecp5 if build.family == "ecp5" else ice40).simulator(build.bitstream, build.pins)
        name = f"the simulated pins of {build.bitstream}"
        try:
            self._uart = BitstreamConnection(simulator, name)
        except BadUsage as error:  # silence is the bitstream's fault here, and not a matter of the wrong port
            raise Failure(str(error)) from None
        super().__init__(build.rulebook, Options(port=name), lambda _: self._uart)
        if self.info.clock_hz != round(simulator.clock_hz):
            self.close()
            raise Failure(
                f"{build.bitstream} counts time as if its clock were {self.info.clock_hz:,} Hz, but its PLL makes "
                f"{round(simulator.clock_hz):,} Hz"
            )

    @property
    def cycles(self) -> int:
        """How many have been simulated."""
        return round(self._uart.seconds * self.info.clock_hz)
