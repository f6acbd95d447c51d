"""The UART against cocotbext-uart. This file is both the pytest test and the cocotb test that it starts."""

import os
import random
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import cocotb
from amaranth import Module
from amaranth.back import verilog
from amaranth.lib import wiring
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import In, Out
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, Timer
from cocotbext.uart import UartSink, UartSource

from subpenny.boards.links.serial.uart import UartReceiver, UartTransmitter
from subpenny.sim import cocotb_engine, verilator
from subpenny.tools.cache import digest

DIVISORS = (8, 48, 75, 100, 150)  # the least that a build allows, and those of the boards' clocks
PERIOD_NS = 100
ERRORS = (-0.02, 0.02, -0.03, 0.03)  # a build's own baud rate may be 1% off as well


class Echoes(wiring.Component):
    def __init__(self):
        super().__init__({f"{pin}{n}": way(1, init=1) for n in DIVISORS for pin, way in (("rx", In), ("tx", Out))})

    def elaborate(self, platform):
        m = Module()
        for n in DIVISORS:
            receiver, queue, transmitter = UartReceiver(n), SyncFIFO(width=8, depth=4), UartTransmitter(n)
            m.submodules += [receiver, queue, transmitter]
            wiring.connect(m, queue.r_stream, transmitter.to_send)
            m.d.comb += [
                receiver.line.eq(getattr(self, f"rx{n}")),
                queue.w_en.eq(receiver.received.valid),
                queue.w_data.eq(receiver.received.payload),
                getattr(self, f"tx{n}").eq(transmitter.line),
            ]
        return m


@cocotb.test
@cocotb.parametrize(error=ERRORS)
async def bytes_sent_back_to_back_come_back(dut, error):
    Clock(dut.clk, PERIOD_NS, "ns", impl="gpi").start()
    bauds = {n: (1 + error) * 1e9 / (n * PERIOD_NS) for n in DIVISORS}
    sources = [UartSource(getattr(dut, f"rx{n}"), baud) for n, baud in bauds.items()]
    dut.rst.value = 1
    await ClockCycles(dut.clk, 4)
    dut.rst.value = 0
    await ClockCycles(dut.clk, 4)
    sinks = [UartSink(getattr(dut, f"tx{n}"), baud) for n, baud in bauds.items()]

    sent = bytes([0x00, 0xFF, 0x55, 0xAA, 0x01, 0x80, 0x7F, 0xFE]) + random.Random(0).randbytes(32)
    for source in sources:
        await source.write(sent)
    await Timer((len(sent) + 4) * 10 * max(DIVISORS) * PERIOD_NS, "ns")
    assert [bytes(sink.read_nowait()) for sink in sinks] == [sent] * len(DIVISORS)


def test_the_baud_rate_may_be_off_either_way(tmp_path):
    text = verilog.convert(Echoes(), emit_src=False)
    simulator = cocotb_engine.build(verilator.Design("the UART", digest(text), lambda: text))
    environment = cocotb_engine.environment(Path(__file__).stem)
    environment["PYTHONPATH"] += os.pathsep + str(Path(__file__).parent)
    done = subprocess.run([simulator], cwd=tmp_path, env=environment, capture_output=True, text=True)
    cases = list(ElementTree.parse(tmp_path / "results.xml").iter("testcase"))
    passed = [case for case in cases if not {"failure", "error", "skipped"} & {child.tag for child in case}]
    assert len(passed) == len(ERRORS), done.stdout[-3000:]
