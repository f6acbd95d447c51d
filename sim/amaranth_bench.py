"""The program that the `amaranth` engine runs: the Python bench on the harness's pins, in Amaranth's simulator."""

import json
import sys
from contextlib import nullcontext
from typing import Any

from amaranth.sim import Simulator

from subpenny.boards.design import make_core
from subpenny.capacity import Capacity
from subpenny.hdl.words import CorePorts
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim.bench import Bench
from subpenny.sim.harness import Harness

_PERIOD = 10e-9


class AmaranthPins:
    def __init__(self, context: Any, harness: Harness) -> None:
        self._context, self._harness = context, harness

    def status(self) -> int:
        return self._context.get(self._harness.status)

    def report(self) -> int:
        return self._context.get(self._harness.report)

    def set_controls(self, controls: int) -> None:
        self._context.set(self._harness.controls, controls)

    def set_command(self, word: int) -> None:
        self._context.set(self._harness.command, word)

    async def tick(self) -> None:
        await self._context.posedge(self._harness.domain.clk)

    async def doze(self, most: int) -> int:
        await self.tick()  # here the bench is a small part of a cycle's cost
        return 1


def simulate(core: CorePorts, bench: list[int], waves: str | None) -> None:
    harness = Harness(core)

    async def testbench(context: Any) -> None:
        await Bench(AmaranthPins(context, harness), *bench).play()

    simulator = Simulator(harness)
    simulator.add_clock(_PERIOD)
    simulator.add_testbench(testbench)
    with simulator.write_vcd(waves) if waves else nullcontext():
        simulator.run()


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    simulate(make_core(RULEBOOKS[job["rulebook"]], Capacity(**job["capacity"])), job["bench"], job["waves"])
