"""A cocotb test, which test_export.py runs: the exported core between cocotbext-axi's source and sink."""

import itertools
import logging
import os
from random import Random

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge
from cocotbext.axi import AxiStreamBus, AxiStreamSink, AxiStreamSource

from subpenny.adapters.codec import REPORT_TAG, Codec, encode_settings
from subpenny.engine import Answer
from subpenny.engines import open_engine
from subpenny.expect import check_expectations
from subpenny.scenario import read_scenario


def pauses(seed):
    random = Random(seed)
    while True:
        yield from itertools.repeat(random.random() < 0.4, random.choice([1, 1, 2, 9]))


@cocotb.test(timeout_time=1, timeout_unit="ms")
@cocotb.parametrize(path=os.environ["SCENARIOS"].split(os.pathsep))
async def scenario(top, path):
    Clock(top.aclk, 10, "ns").start()
    top.aresetn.value = 0
    await ClockCycles(top.aclk, 2)
    source, sink = (
        kind(AxiStreamBus.from_prefix(top, prefix), top.aclk, top.aresetn, reset_active_level=False)
        for kind, prefix in ((AxiStreamSource, "s_axis"), (AxiStreamSink, "m_axis"))
    )
    for end in (source, sink):
        end.log.setLevel(logging.WARNING)
        end.set_pause_generator(pauses(f"{path} {type(end)}"))
    await ClockCycles(top.aclk, 2)
    top.aresetn.value = 1
    await ClockCycles(top.aclk, 1)

    given, codec = read_scenario(path), Codec(4)
    await source.send(encode_settings(given.settings))
    for tag, command in enumerate(given.commands()):
        await source.send(codec.encode(command, tag))
    await source.wait()
    await FallingEdge(top.aclk)
    while not top.idle.value:
        await FallingEdge(top.aclk)
    await ClockCycles(top.aclk, 50)

    words = [bytes(sink.recv_nowait().tdata) for _ in range(sink.count())]
    answers = [Answer(word[REPORT_TAG], codec.decode(word)) for word in words]
    assert answers == list(open_engine("model", given.rulebook).run(given.commands(), given.settings))
    check_expectations(given, answers)
