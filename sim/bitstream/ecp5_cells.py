"""Rebuilds the circuit of an ECP5 bitstream from its bits alone, by following the routing back from the UART's pin.

The slices follow Project Trellis's description and Yosys's models of them.
"""

import re
from collections import deque
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from typing import NoReturn

from subpenny.boards.bitstream.block_ram import BlockRam
from subpenny.boards.bitstream.trellis import Place, Wire
from subpenny.boards.bitstream.unpacked import CellSettings, Driver, Unpacked
from subpenny.errors import Failure
from subpenny.sim.bitstream.circuit import FLOATING, HIGH, LOW, PLL_LOCKED, RX, Circuit, Ram, RamPort, table_of
from subpenny.sim.bitstream.pins import Pins

_SLICES = "ABCD"
"""A tile has four. Each has two LUTs and two flip-flops, which are numbered 0 to 7 across the tile."""
_MULTIPLEXER = table_of(3, lambda select, low, high: high if select else low)
_WRITE_MODES = "NORMAL", "WRITETHROUGH", "READBEFOREWRITE"

Input = Callable[[], int]


class Rebuilder:
    """`circuit` is all that can affect the pin `tx`, and `clock_hz` is what its one clock runs at."""

    def __init__(self, bitstream: Unpacked, pins: Pins) -> None:
        self._bitstream, self._pins = bitstream, pins
        self.circuit = Circuit()
        self._nets: dict[Wire, int | None] = {self._pad(pins.rx, "JPADDI"): RX}
        self._nets |= {self._pad(pin, "JPADDI"): level for pin, level in pins.held.items()}
        self._rams: dict[Place, dict[str, int]] = {}
        self._clocks: set[Driver] = set()
        # A register's inputs are followed later, which ends each loop and keeps the recursion shallow.
        self._later: deque[Callable[[], None]] = deque()

        released, level = (partial(self._at, self._pad(pins.tx, name)) for name in ("PADDT", "PADDO"))
        self.circuit.tx = self.circuit.logic(_MULTIPLEXER, [released, level, lambda: FLOATING])
        while self._later:
            self._later.popleft()()
        self.clock_hz = self._clock_hz()

    def _pad(self, pin: str, name: str) -> Wire:
        place, letter = self._bitstream.chip.pad(self._pins.package, pin)
        return Wire(*place, f"{name}{letter}_PIO")

    def _at(self, pin: Wire) -> int:
        """The net at a cell's input."""
        return self._net(self._bitstream.driver(pin))

    def _net(self, driver: Driver) -> int:
        if not isinstance(driver, Wire):
            return FLOATING if driver is None else driver
        if driver not in self._nets:
            self._nets[driver] = None
            self._nets[driver] = self._output(driver)
        if (net := self._nets[driver]) is None:
            raise Failure(f"the bitstream has a loop of logic through {driver}")
        return net

    def _output(self, output: Wire) -> int:
        place, (pin, _, cell) = (output.row, output.column), output.name.partition("_")
        if cell == "SLICE":
            return self._slice_output(place, pin)
        if cell == "EBR":
            return self._block_ram(place)[pin]
        if cell == "PIO":  # a pin to which the board's model gives no level
            return FLOATING
        return PLL_LOCKED if output.name == "JLOCK_PLL" else _no_model(f"the cell that drives {output}")

    def _slice_output(self, place: Place, pin: str) -> int:
        def at(name: str) -> Input:
            return partial(self._at, Wire(*place, f"{name}_SLICE"))

        def lut(number: int) -> Input:
            return partial(self._net, Wire(*place, f"F{number}_SLICE"))

        if re.fullmatch(r"[FQ]\d", pin):
            return (self._lut if pin[0] == "F" else self._flop)(place, int(pin[1]))
        first = 2 * _SLICES.index("D" if pin == "FCO" else pin[-1])
        if pin.startswith("FCO"):
            return self._carry(place, first + 1)
        if self._setting(place, first, "MODE") == "CCU2":  # the bits that would select these outputs then mean INJECT1
            return lut(first if pin.startswith("F5") else first + 1)()
        if pin.startswith("F5"):  # makes one function of five inputs from the slice's two LUTs
            return self.circuit.logic(_MULTIPLEXER, [at(f"M{first}"), lut(first), lut(first + 1)])
        return self.circuit.logic(_MULTIPLEXER, [at(f"M{first + 1}"), at(f"FXA{pin[-1]}"), at(f"FXB{pin[-1]}")])

    def _setting(self, place: Place, number: int, name: str) -> str:
        """Of the slice with this LUT or flip-flop. `#` in the name stands for which of its two that is."""
        name = name.replace("#", str(number % 2))
        return self._bitstream.setting(place, "PLC2", f"SLICE{_SLICES[number // 2]}.{name}")

    def _lut_inputs(self, place: Place, number: int) -> list[Input]:
        def net(pin: str) -> int:
            is_tied = self._setting(place, number, f"{pin}#MUX") == "1"
            return HIGH if is_tied else self._at(Wire(*place, f"{pin}{number}_SLICE"))

        return [partial(net, pin) for pin in "ABCD"]

    def _lut(self, place: Place, number: int) -> int:
        table, mode = int(self._setting(place, number, "K#.INIT"), 2), self._setting(place, number, "MODE")
        if mode == "CCU2":
            return self._adder(place, number)[0]()
        if mode != "DPRAM":
            return self.circuit.logic(table, self._lut_inputs(place, number))
        output = self.circuit.add_gate(table, [ask() for ask in self._lut_inputs(place, number)])
        self._later.append(partial(self._lut_ram_writer, place, number, len(self.circuit.gates) - 1))
        return output

    def _lut_ram_writer(self, place: Place, number: int, gate: int) -> None:
        """The inputs of the tile's LUT 4 are the address, and those of its LUT 5 are the data of LUTs 0 to 3."""
        address = [ask() for ask in self._lut_inputs(place, 4)]
        data = self._lut_inputs(place, 5)["ABCD".index("CADB"[number])]()
        self._take_clock(place, Wire(*place, "CLK1"))
        tie = self._setting(place, 0, "WREMUX")
        self.circuit.lut_rams.append((gate, *address, data, int(tie) if tie in "01" else self._lsr(place, "LSR1")))

    def _adder(self, place: Place, number: int) -> tuple[Input, Input]:
        """The sum and the carry of a LUT that is one bit of an adder."""

        def carry_in() -> int:
            if number % 2:
                return self._carry(place, number - 1)
            return self._at(Wire(*place, f"FCI{_SLICES[number // 2] if number else ''}_SLICE"))

        table, injects = int(self._setting(place, number, "K#.INIT"), 2), self._setting(place, number, "CCU2.INJECT1_#")
        inputs = [*self._lut_inputs(place, number), carry_in]
        total, carry = (partial(self.circuit.logic, each, inputs) for each in _adder_tables(table, injects == "YES"))
        return total, carry

    def _carry(self, place: Place, number: int) -> int:
        if self._setting(place, number, "MODE") != "CCU2":
            return FLOATING
        if (net := self._nets.get(name := Wire(*place, f"carry {number}"))) is None:
            net = self._nets[name] = self._adder(place, number)[1]()
        return net

    def _flop(self, place: Place, number: int) -> int:
        def at(name: str) -> Input:
            return partial(self._at, Wire(*place, f"{name}_SLICE"))

        def connect() -> None:
            self._take_clock(place, self._bitstream.source(Wire(*place, f"MUXCLK{number // 2}")))
            reset = self._bitstream.source(Wire(*place, f"MUXLSR{number // 2}"))
            if self._setting(place, number, "REG#.LSRMODE") != "LSR" or (
                reset and self._bitstream.setting(place, "PLC2", f"{reset.name}.SRMODE") == "ASYNC"
            ):
                _no_model(f"the asynchronous reset or preload of {Wire(*place, f'Q{number}')}")
            inputs = [
                lambda: self._lsr(place, reset.name) if reset else LOW,
                at(f"CE{number // 2}"),
                at(f"{'DI' if self._setting(place, number, 'REG#.SD') == '1' else 'M'}{number}"),
                lambda: output,
            ]
            following = self.circuit.logic(_flop_table(self._setting(place, number, "CEMUX"), preset), inputs)
            self.circuit.flops.append((output, preset, following))

        output, preset = self.circuit.new_net(), int(self._setting(place, number, "REG#.REGSET") == "SET")
        self._later.append(connect)
        return output

    def _lsr(self, place: Place, name: str) -> int:
        """One of a tile's two local set or reset lines."""
        inverted = self._bitstream.setting(place, "PLC2", f"{name}.LSRMUX") == "INV"
        return self.circuit.logic(0b01 if inverted else 0b10, [partial(self._at, Wire(*place, name))])

    def _take_clock(self, place: Place, line: Wire | None) -> None:
        if line and self._bitstream.setting(place, "PLC2", f"{line.name}.CLKMUX") == "INV":
            _no_model(f"the falling edge of {line}")
        self._clocks.add(line and self._bitstream.driver(line))

    def _block_ram(self, place: Place) -> dict[str, int]:
        """The nets of its outputs.

        An input that floats is taken at its worst. If it is data, random bits are written. If it is any other, all that
        its port reads is random, and so is all that the other port reads, unless the first is known never to write.
        """
        if place not in self._rams:
            ram = BlockRam(self._bitstream, place)
            outputs = {f"JDO{port}{bit}": self.circuit.new_net() for port in "AB" for bit in range(18)}
            self._later.append(partial(self._connect_ram, ram, list(outputs.values())))
            unsound = {port for port in "AB" if _has_floating_control(ram, port)}
            if ram.mode == "NONE" or any(ram.mode == "PDPW16KD" or _may_write(ram, port) for port in unsound):
                unsound = {"A", "B"}
            self._rams[place] = {pin: FLOATING if pin[3] in unsound else net for pin, net in outputs.items()}
        return self._rams[place]

    def _connect_ram(self, ram: BlockRam, outputs: list[int]) -> None:
        where, ports = "the block RAM at R{}C{}".format(*ram.place), []
        for port in "AB":
            clock, falling = ram.input(f"CLK{port}")
            is_reset = isinstance(ram.input(f"RST{port}")[0], Wire)
            if ram.settings.choice(f"REGMODE_{port}") != "NOREG":
                _no_model(f"the output register of {where}")
            if is_reset and ram.settings.choice("RESETMODE") == "ASYNC" or isinstance(clock, Wire) and falling:
                _no_model(f"the asynchronous reset or the falling clock edge of {where}")
            inputs = {pin: (LOW, False) if ram.is_unused(pin) else ram.input(pin) for pin in _port_pins(port)}
            if isinstance(clock, Wire):
                self._clocks.add(clock)
            else:  # the port is out of use
                inputs[f"CE{port}"] = LOW, False
            mode = _WRITE_MODES.index(ram.settings.choice(f"DP16KD.WRITEMODE_{port}") or "")
            inverted = sum(inverted << bit for bit, (_, inverted) in enumerate(inputs.values()))
            ports.append(RamPort(ram.width(port), mode, [self._net(each) for each, _ in inputs.values()], inverted))
        if (contents := ram.contents()) is None:
            raise Failure(f"the bitstream has no contents for {where}")
        self.circuit.rams.append(Ram(ports, outputs, contents))

    def _clock_hz(self) -> Fraction:
        """The PLL is taken to be ideal: its dividers give the frequency, and it locks."""
        if not self._clocks:
            raise Failure(f"no register of the bitstream drives the UART's pin {self._pins.tx}")
        oscillator, clock = self._pad(self._pins.oscillator, "JPADDI"), next(iter(self._clocks))
        if self._clocks == {oscillator}:
            return self._pins.oscillator_hz
        if len(self._clocks) > 1 or not isinstance(clock, Wire) or clock.name != "JCLKOS_PLL":
            names = sorted(str(each) if isinstance(each, Wire) else "nothing" for each in self._clocks)
            raise Failure(f"the bitstream's registers are clocked by {' and '.join(names)}, and not by one PLL")
        reference, feedback = (self._bitstream.driver(clock._replace(name=f"{pin}_PLL")) for pin in ("CLKI", "CLKFB"))
        if reference != oscillator or feedback != clock._replace(name="JCLKOP_PLL"):
            raise Failure(f"the bitstream's PLL is not fed by the pin {self._pins.oscillator} and its own CLKOP")
        chip = self._bitstream.chip
        tiles = [
            chip.tiles[row, column][kind]
            for kind, places in chip.places.items()
            for row, column in places
            if kind.startswith("PLL") and abs(row - clock.row) + abs(column - clock.column) <= 3
        ]
        pll = CellSettings(self._bitstream, tiles)
        before, back, loop, after = (pll.number(f"CLK{name}_DIV") + 1 for name in ("I", "FB", "OP", "OS"))
        return self._pins.oscillator_hz / before * back * loop / after


def _port_pins(port: str) -> list[str]:
    """In the order of `BlockRam::Pins`."""
    buses = [f"{bus}{port}{bit}" for bus, width in (("DI", 18), ("AD", 14), ("CS", 3)) for bit in range(width)]
    return [*buses, *(pin + port for pin in ("CE", "WE", "RST"))]


def _has_floating_control(ram: BlockRam, port: str) -> bool:
    controls = [pin for pin in (*_port_pins(port), f"CLK{port}") if not pin.startswith("DI") and not ram.is_unused(pin)]
    return any(ram.input(pin)[0] is None for pin in controls)


def _may_write(ram: BlockRam, port: str) -> bool:
    return ram.input(f"WE{port}") not in ((0, False), (1, True))


@cache
def _adder_tables(table: int, injects: bool) -> tuple[int, int]:
    """The whole LUT says whether the carry passes through. If it does not, the LUT's first four rows give the carry."""

    def passes(a: int, b: int, c: int, d: int) -> int:
        return table >> (a + 2 * b + 4 * c + 8 * d) & 1

    return (
        table_of(5, lambda a, b, c, d, carry: passes(a, b, c, d) ^ (0 if injects else carry)),
        table_of(5, lambda a, b, c, d, carry: carry if passes(a, b, c, d) else 0 if injects else passes(a, b, 0, 0)),
    )


@cache
def _flop_table(enable: str, preset: int) -> int:
    def following(reset: int, pin: int, data: int, held: int) -> int:
        return preset if reset else data if {"CE": pin, "INV": not pin, "1": 1, "0": 0}[enable] else held

    return table_of(4, following)


def _no_model(what: str) -> NoReturn:
    raise Failure(f"the bitstream cannot be simulated: there is no model of {what}")
