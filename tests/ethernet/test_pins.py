"""The RGMII wires against cocotbext-eth, and what the build does with the pins. This file is also the cocotb test."""

import os
import re
import subprocess
from dataclasses import replace
from ipaddress import IPv4Address
from pathlib import Path
from xml.etree import ElementTree

import cocotb
from amaranth.sim import Simulator
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, Timer, with_timeout
from cocotbext.eth import GmiiFrame, RgmiiSink, RgmiiSource

from subpenny.adapters.codec import Codec
from subpenny.boards.links.ethernet.protocol import SLOT_BYTES, Datagram, counters_of
from subpenny.boards.links.protocol import Request
from subpenny.boards.top.rgmii import LinkTimers
from subpenny.commands import Order, Side
from subpenny.reports import Fill
from subpenny.sim.ethernet.frames import unwrap, wrap

ADDRESS = IPv4Address("10.1.2.3")
POLL, RESET = Datagram(Request.POLL), Datagram(Request.RESET, 1, 0)
ERROR_LIGHT = 4


class Phy:
    @classmethod
    async def start(cls, dut, core_ns=7):
        self = cls()
        self.clock = Clock(dut.rx_clk, 8, "ns", impl="gpi")
        self.clock.start()
        Clock(dut.core_clk, core_ns, "ns", impl="gpi", period_high=core_ns // 2).start()
        dut.address.value, dut.reset.value = int(ADDRESS), 1
        await Timer(2, "ns")
        Clock(dut.tx_clk, 8, "ns", impl="gpi").start()
        self.source = RgmiiSource(dut.rx_data, dut.rx_ctrl, dut.rx_clk)
        await ClockCycles(dut.rx_clk, 20)
        self.sink = RgmiiSink(dut.tx_data, dut.tx_ctrl, dut.tx_clk)
        dut.reset.value = 0
        await ClockCycles(dut.rx_clk, 60)
        return self

    def frame(self, datagram):
        return GmiiFrame.from_payload(wrap(datagram.to_bytes(), ("10.1.2.1", 9), ADDRESS)[:-4])

    async def answer(self):
        self.heard = await with_timeout(self.sink.recv(), 20, "us")
        assert (
            self.heard.check_fcs() and self.heard.error is None and self.heard.get_preamble() == b"\x55" * 7 + b"\xd5"
        )
        return Datagram.from_bytes(unwrap(bytes(self.heard.get_payload(strip_fcs=False)))[0])

    async def ask(self, datagram):
        await self.source.send(self.frame(datagram))
        return await self.answer()


@cocotb.test
@cocotb.parametrize(core_ns=[7, 10])
async def a_fill_comes_back_in_time(dut, core_ns):
    phy, codec = await Phy.start(dut, core_ns), Codec(1)
    await phy.ask(RESET)
    await phy.ask(Datagram(Request.COMMAND, 1, 0, 0, codec.encode(Order(Side.BUY, 1, 10, 100))))
    await Timer(15, "us")  # the core may still be emptying its tables
    phy.sink.clear()

    sent = []
    order = phy.frame(Datagram(Request.COMMAND, 1, 1, 0, codec.encode(Order(Side.SELL, 2, 4, 100))))
    order.tx_complete = sent.append
    await phy.source.send(order)
    answer = await phy.answer()
    assert codec.decode(answer.body[SLOT_BYTES + 5 : 2 * SLOT_BYTES]) == Fill(2, 1, 4, 100)
    # The source stamps a frame 12 ns before its last nibble ends, and the sink 6 ns after each end of one.
    assert 0 < phy.heard.sim_time_start - sent[0].sim_time_end <= 200
    assert phy.heard.sim_time_end - sent[0].sim_time_end <= 1400


@cocotb.test
async def short_preambles_and_gaps_are_taken_and_errors_are_not(dut):
    phy = await Phy.start(dut)
    await phy.ask(RESET)
    before = counters_of(await phy.ask(POLL))
    phy.source.ifg = 1
    for preamble in range(8):
        spoilt, good = phy.frame(Datagram(Request.ACK, 1)), phy.frame(Datagram(Request.ACK, 1))
        spoilt.error = [int(at == 11 * preamble % len(spoilt.data)) for at in range(len(spoilt.data))]
        good.data = good.data[7 - preamble :]
        for frame in (spoilt, GmiiFrame(b"\x55"), GmiiFrame(b"\xd5"), GmiiFrame(good.data[:38]), good):
            await phy.source.send(frame)
    assert not int(dut.lights.value) & ERROR_LIGHT
    await phy.source.wait()
    after = counters_of(await phy.ask(POLL))
    assert {name: after[name] - before[name] for name in after if after[name] != before[name]} == {
        "requests": 9,
        "runt": 24,
        "bad_fcs": 8,
    }
    assert int(dut.lights.value) & ERROR_LIGHT


@cocotb.test
async def a_session_outlasts_a_stopped_receive_clock(dut):
    phy, order = await Phy.start(dut), Codec(1).encode(Order(Side.BUY, 1, 10, 100))
    await phy.ask(RESET)
    await Timer(15, "us")
    await phy.source.send(phy.frame(Datagram(Request.COMMAND, 1, 0, 0, order)))
    await phy.source.wait()
    await ClockCycles(dut.rx_clk, 7)
    phy.clock.stop()
    await Timer(4000, "ns")
    phy.clock.start()
    await Timer(4, "us")
    phy.sink.clear()
    assert (await phy.ask(Datagram(Request.POLL, 1))).acknowledgement == 1
    assert sum(map(bool, (await phy.answer()).body[::SLOT_BYTES])) == 2


@cocotb.test
@cocotb.parametrize((("state", "fault"), [(0b1101, False), (0b0000, False), (0b1011, True), (0b0101, True)]))
async def a_slow_or_half_duplex_link_is_a_fault(dut, state, fault):
    phy = await Phy.start(dut)
    phy.source.assert_reset(True)
    dut.rx_data.value = state
    await Timer(200, "ns")
    assert bool(int(dut.lights.value) & ERROR_LIGHT) == fault


def test_the_wires(design, tmp_path):
    from subpenny.sim import cocotb_engine
    from subpenny.sim.ethernet.rgmii import simulated_board

    simulator = cocotb_engine.build(simulated_board(design))
    environment = cocotb_engine.environment(Path(__file__).stem)
    environment["PYTHONPATH"] += os.pathsep + str(Path(__file__).parent)
    done = subprocess.run([simulator], cwd=tmp_path, env=environment, capture_output=True, text=True)
    cases = list(ElementTree.parse(tmp_path / "results.xml").iter("testcase"))
    passed = [case for case in cases if not {"failure", "error", "skipped"} & {child.tag for child in case}]
    assert len(passed) == 8, "\n".join(line[:200] for line in done.stdout.splitlines() if "X frame" not in line)


def test_the_phy_is_reset_first_and_the_link_woken_after_it():
    unit, seen = LinkTimers(10, 25), []

    async def watch(context):
        for _ in range(100):
            seen.append([context.get(port) for port in (unit.phy_reset, unit.link_reset, unit.beat)])
            await context.tick()

    simulator = Simulator(unit)
    simulator.add_clock(1e-8)
    simulator.add_testbench(watch)
    simulator.run()
    phy, link, beat = ([at for at in range(1, 100) if seen[at][port] != seen[at - 1][port]] for port in range(3))
    assert (seen[0][:2], phy, link, beat[1:]) == ([1, 1], [10], [20], [20, 45, 70, 95])


def test_what_the_tools_are_told(design):
    from subpenny.boards.bitstream.plan import plan_for

    files, others = (plan_for(replace(design, address=address)).files for address in (design.address, ADDRESS))
    pins, netlist = files["subpenny.lpf"], files["subpenny.il"]
    assert re.findall(r'rgmii_0__(\w+)__io\S*" .*PULLMODE=UP', pins) == ["rx_data"] * 4
    assert 'FREQUENCY PORT "eth_rgmii_0__rx_clk__io" 125000000.0 HZ' in pins
    assert [netlist.count(f"cell \\{cell} ") for cell in ("IDDRX1F", "ODDRX1F", "DELAYG")] == [5, 6, 11]
    assert sorted(map(int, re.findall(r"\\DEL_VALUE (\d+)\n", netlist))) == [0] * 10 + [80]
    assert not any("PULLMODE" in part.attrs for part in design.platform().lookup("eth_rgmii").ios)

    # Another address changes the contents of some LUTs, and nothing else.
    pairs = zip(netlist.splitlines(), others["subpenny.il"].splitlines(), strict=True)
    assert [ours.split()[1] for ours, theirs in pairs if ours != theirs] == ["\\INIT"] * (
        int(design.address) ^ int(ADDRESS)
    ).bit_count()
    bits = re.findall(r"\\address_(\d+)\n\s*parameter \\INIT 16'([01])", netlist)
    assert sum(int(bit) << int(place) for place, bit in bits) == int(design.address)
