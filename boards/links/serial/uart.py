"""A UART: eight data bits, no parity, one stop bit."""

from amaranth import Cat, Module, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.protocol import BAUD
from subpenny.boards.links.setting import FASTEST_HZ, setting

_MOST_DIVISOR = FASTEST_HZ // BAUD


def _countdown(start: Value) -> Signal:
    """A counter that has run out when it is negative, so that its top bit says so with no compare."""
    return Signal(signed(len(start) + 1), name="timer")


class UartReceiver(wiring.Component):
    """The receiving half of a UART. A bit lasts for `divisor` cycles, which is 4 or more.

    Each bit is sampled in its middle, counted from the start bit's edge. A bad stop bit is left for the frame's
    checksum to find.

    Ports
    -----
    line : in
        The serial line, from any clock domain.
    received : out
        The bytes that arrive. This stream has no `ready`, so it cannot be made to wait.

    Timing
    ------
    A byte is valid for one cycle, at the middle of its stop bit. The line's synchronizer makes that a few cycles late.
    """

    line: In(1, init=1)
    received: Out(stream.Signature(8, always_ready=True))

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        level = Signal(init=1)
        last_level = Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.line, level, init=1)
        m.d.sync += last_level.eq(level)

        half = setting(m, platform, "half", self._divisor // 2 - 2, most=_MOST_DIVISOR // 2)
        whole = setting(m, platform, "whole", self._divisor - 2, most=_MOST_DIVISOR)
        timer = _countdown(whole)
        byte = self.received.payload
        m.d.sync += [timer.eq(timer - 1), self.received.valid.eq(0)]
        with m.If(timer[-1]):
            m.d.sync += timer.eq(whole)

        with m.FSM():
            with m.State("idle"):
                m.d.sync += timer.eq(half)
                with m.If(last_level & ~level):
                    m.next = "start"
            with m.State("start"), m.If(timer[-1]):
                m.d.sync += byte.eq(0x80)  # this 1 falls out at the far end as the last data bit comes in
                with m.If(level):
                    m.next = "idle"
                with m.Else():
                    m.next = "data"
            with m.State("data"), m.If(timer[-1]):
                m.d.sync += byte.eq(Cat(byte[1:], level))
                with m.If(byte[0]):
                    m.next = "stop"
            with m.State("stop"), m.If(timer[-1]):
                m.d.sync += self.received.valid.eq(1)
                m.next = "idle"
        return m


class UartTransmitter(wiring.Component):
    """The sending half of a UART. A bit lasts for `divisor` cycles, which is 4 or more.

    Ports
    -----
    to_send : in
        The stream of bytes to send.
    line : out
        The serial line, which comes from a register. It is high while idle.

    Timing
    ------
    `to_send` is ready from the start of the last byte's stop bit, so bytes can follow each other with no gap. The bit
    timer always runs, so a start bit begins up to `divisor` cycles after its byte is taken.
    """

    to_send: In(stream.Signature(8))
    line: Out(1, init=1)

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        whole = setting(m, platform, "whole", self._divisor - 2, most=_MOST_DIVISOR)
        timer = _countdown(whole)
        bits = Signal(10)  # the stop bit is the last 1 in here
        busy = Signal()
        m.d.comb += self.to_send.ready.eq(~busy)

        m.d.sync += timer.eq(timer - 1)
        with m.If(timer[-1]):
            m.d.sync += timer.eq(whole)

        with m.If(~busy):
            m.d.sync += [bits.eq(Cat(0, self.to_send.payload, 1)), busy.eq(self.to_send.valid)]
        with m.Elif(timer[-1]):
            m.d.sync += [self.line.eq(bits[0]), bits.eq(bits[1:]), busy.eq(bits[1:].any())]
        return m
