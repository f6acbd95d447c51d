"""The cocotb test that the `cocotb` engine runs: the Python bench on the harness's pins."""

import os
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import FallingEdge, First, Timer

from subpenny.sim.bench import Bench

_PERIOD = 10  # nanoseconds


class CocotbPins:
    """Reads and writes at the falling edge, when the outputs have settled. An X or a Z in what is read is an error."""

    def __init__(self, top: Any) -> None:
        self._controls, self._command, self._status, self._report = top.controls, top.command, top.status, top.report
        self._edge = FallingEdge(top.clk)

    def status(self) -> int:
        return int(self._status.value)

    def report(self) -> int:
        return int(self._report.value)

    def set_controls(self, controls: int) -> None:
        self._controls.value = controls

    def set_command(self, word: int) -> None:
        self._command.value = word

    async def tick(self) -> None:
        await self._edge

    async def doze(self, most: int) -> int:
        start = get_sim_time("ns")
        await First(self._status.value_change, Timer(most * _PERIOD - 1, "ns"))
        await self._edge
        return round((get_sim_time("ns") - start) / _PERIOD)


@cocotb.test()
async def play(top: Any) -> None:
    top.controls.value = top.command.value = 0
    Clock(top.clk, _PERIOD, "ns", impl="gpi").start(start_high=False)
    await Timer(1, "ns")
    steps_fd, records_fd, patience = map(int, os.environ["SUBPENNY_BENCH"].split())
    await Bench(CocotbPins(top), steps_fd, records_fd, patience).play()
