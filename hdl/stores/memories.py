"""The kinds of memory in the core: block RAM, slow or quick, and small tables."""

from typing import Any

from amaranth import Array, Const, Module, Mux, Shape, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed
from subpenny.hdl.shapes import index_width


class _Memory(wiring.Component):
    """One read port and one write port. While `wipe` is valid, 0 is written at its index."""

    def __init__(self, shape: Any, depth: int, wipe: data.View | None = None) -> None:
        self._shape, self._depth, self._wipe = shape, depth, wipe
        super().__init__(
            {
                "read_en": In(1, init=1),
                "read_at": In(index_width(depth)),
                "data": Out(shape),
                "write_en": In(1),
                "write_at": In(index_width(depth)),
                "write_data": In(shape),
            }
        )

    def read(self, at: Any, en: Any = 1) -> list[Any]:
        return [self.read_at.eq(at), self.read_en.eq(en)]

    def write(self, at: Any, value: Any, en: Any) -> list[Any]:
        return [self.write_at.eq(at), Value.cast(self.write_data).eq(value), self.write_en.eq(en)]

    def _write_or_wipe(self) -> tuple[Value, Value, Value]:
        en, at, value = self.write_en, self.write_at, Value.cast(self.write_data)
        if self._wipe is None:
            return en, at, value
        wiping = self._wipe.valid
        return en | wiping, Mux(wiping, self._wipe.index[: len(at)], at), Mux(wiping, 0, value)


def block_ram(m: Module, width: int, depth: int, write: tuple[Value, ...], read_en: Value, read_at: Value) -> Value:
    """The bare memory: its data comes a cycle after the address, and is undefined if that is being written."""
    # Only a read port that synthesis itself joins to its register is freed from collision logic by `no_rw_check`.
    m.submodules.cells = cells = memory.Memory(shape=width, depth=depth, init=[], attrs={"no_rw_check": 1})
    writer, reader = cells.write_port(), cells.read_port(domain="comb")
    value = Signal(width, reset_less=True)
    m.d.comb += [port.eq(part) for port, part in zip((writer.en, writer.addr, writer.data), write, strict=True)]
    m.d.comb += reader.addr.eq(read_at)
    with m.If(read_en):
        m.d.sync += value.eq(reader.data)
    return value


class Ram(_Memory):
    """Block RAM, with a register on the way in and one on the way out, for work that is in no hurry.

    `data` answers a read two cycles later and stays until the next answer. A write is seen by reads made two or more
    cycles after it; a read of the same address one cycle after it is undefined.
    """

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        en, at, value = self._write_or_wipe()
        write = delayed(m, en), delayed(m, at), delayed(m, value)
        found = block_ram(m, len(value), 1 << len(at), write, self.read_en, self.read_at)
        m.d.comb += Value.cast(self.data).eq(delayed(m, found))
        return m


class BareRam(_Memory):
    """Block RAM whose `data` follows `read_at` by one cycle, and is undefined if that address is being written."""

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        write = self._write_or_wipe()
        found = block_ram(m, len(write[2]), 1 << len(write[1]), write, self.read_en, self.read_at)
        m.d.comb += Value.cast(self.data).eq(found)
        return m


class ForwardingRam(_Memory):
    """Block RAM whose `data` follows `read_at` by one cycle, and takes in a write of the same cycle."""

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        en, at, value = write = self._write_or_wipe()
        found = block_ram(m, len(value), 1 << len(at), write, Const(1), self.read_at)
        # The addresses are compared afterwards, since the one that is read comes late in its cycle.
        collided = delayed(m, en) & (delayed(m, at) == delayed(m, self.read_at))
        m.d.comb += Value.cast(self.data).eq(Mux(collided, delayed(m, value), found))
        return m


class Packed(_Memory):
    """Two memories of one `kind`: for the word's whole nines of bits, and for the rest.

    Block RAM gives its ninth bits only to words of nine, and synthesis gives all of one memory the same shape.
    """

    def __init__(self, kind: type[_Memory], shape: Any, depth: int) -> None:
        self._kind = kind
        super().__init__(shape, depth)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        found, written = Value.cast(self.data), Value.cast(self.write_data)
        cut = len(found) // 9 * 9
        for name, bits in ("nines", slice(cut)), ("others", slice(cut, None)):
            m.submodules[name] = part = self._kind(len(found[bits]), self._depth)
            m.d.comb += [*part.read(self.read_at, self.read_en), found[bits].eq(part.data)]
            m.d.comb += part.write(self.write_at, written[bits], self.write_en)
        return m


def ram_of(kind: type[_Memory], shape: Any, depth: int) -> _Memory:
    """In fewer block RAMs where that can be, for a multiplexer more after them."""
    width = Shape.cast(shape).width
    return Packed(kind, shape, depth) if depth >= 4096 and width > 9 and width % 9 else kind(shape, depth)


class WideRam(_Memory):
    """A `ForwardingRam` that spans the chip. While `read_en` is low, it goes on showing the word last asked for.

    One net to a hundred block RAMs takes most of a cycle. So each slice of the word keeps its own copy of the address,
    and the last gate before its RAMs is its own.
    """

    SLICE = 36

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        en, at, value = self._write_or_wipe()
        for low in range(0, len(value), self.SLICE):
            m.submodules[f"from_bit{low}"] = part = Module()
            bits, kept = slice(low, low + self.SLICE), Signal(len(at), reset_less=True)
            read_at = Mux(self.read_en, self.read_at, kept)
            part.d.sync += kept.eq(read_at)
            found = block_ram(part, len(value[bits]), 1 << len(at), (en, at, value[bits]), Const(1), read_at)
            collided = delayed(part, en & (at == read_at))
            m.d.comb += Value.cast(self.data)[bits].eq(Mux(collided, delayed(part, value[bits]), found))
        return m


class Table(_Memory):
    """Distributed RAM. `row` is what stands at `read_at`; `data` is that a cycle later, with any write between.

    `coming` is what `data` is about to be.
    """

    BANK = 4  # address bits of one LUT RAM; synthesis would turn a deeper memory into slower block RAM

    def __init__(self, shape: Any, depth: int, wipe: data.View | None = None) -> None:
        super().__init__(shape, depth, wipe)
        self.row, self.coming = Signal(shape), Signal(shape)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        en, at, value = self._write_or_wipe()
        if self._depth == 1:
            row = Signal(len(value), reset_less=True)
            m.d.comb += Value.cast(self.coming).eq(Mux(en, value, row))
            with m.If(en):
                m.d.sync += row.eq(value)
            m.d.comb += [Value.cast(self.row).eq(row), Value.cast(self.data).eq(row)]
            return m

        depth, rows = min(1 << self.BANK, 1 << len(at)), []
        for number in range(-(-self._depth // depth)):
            m.submodules[f"bank{number}"] = bank = memory.Memory(shape=len(value), depth=depth, init=[])
            writer, reader = bank.write_port(), bank.read_port(domain="comb")
            m.d.comb += [
                writer.en.eq(en & (at >> self.BANK == number)),
                writer.addr.eq(at),
                writer.data.eq(value),
                reader.addr.eq(self.read_at),
            ]
            rows.append(reader.data)
        row = rows[0] if len(rows) == 1 else Value.cast(Array(rows)[self.read_at[self.BANK :]])
        m.d.comb += [
            Value.cast(self.row).eq(row),
            Value.cast(self.coming).eq(Mux(en & (at == self.read_at), value, row)),
            Value.cast(self.data).eq(delayed(m, self.coming)),
        ]
        return m
