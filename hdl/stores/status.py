"""What is not an order: halts, members' standing, the away quotes and the settings."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Settings
from subpenny.hdl.registers import delayed
from subpenny.hdl.shapes import KEY, SHARES, Shapes, assign, facing
from subpenny.hdl.stores.memories import Table
from subpenny.prices import MAX_TIMER, MEMBERS, MPVS

AWAY = data.StructLayout({"key": KEY, "size": SHARES})


def status_layout(shapes: Shapes) -> data.StructLayout:
    return data.StructLayout(
        {
            "halts": 1 << shapes.symbol,
            "halted": 1,
            "rmo": 1,
            "rlp_here": 1,
            "rlp_anywhere": 1,
            "away": data.ArrayLayout(AWAY, 2),
            "faced_away": KEY,  # the price of the side that the taker faces
            "timer": range(MAX_TIMER + 1),
            "mpv": range(max(MPVS) + 1),
        }
    )


def quoted(command: data.View) -> tuple[data.View, data.View]:
    """The two sides of a `quote`."""
    ask = Mux(command.id[1], ~command.offset, 0)
    return AWAY(Cat(command.key, command.quantity)), AWAY(Cat(ask, command.step[:SHARES]))


class Status(wiring.Component):
    """Records `command` on `apply`. `status` follows `symbol`, `side` and `member` by a cycle.

    The away quote and the settings are right in the cycle after `apply`, and the rest a cycle later.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "command": In(shapes.command),
                "apply": In(1),
                "symbol": In(shapes.symbol),
                "side": In(1),
                "member": In(range(MEMBERS)),
                "status": Out(status_layout(shapes)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, command, op, status = self._shapes, self.command, self.command.op, self.status

        halts = Signal.like(status.halts)
        with m.If(self.apply & (op.halt | op.resume)):
            m.d.sync += halts.bit_select(command.symbol, 1).eq(op.halt)
        m.d.comb += assign(status, halts=halts, halted=delayed(m, halts.bit_select(self.symbol, 1)))

        if not shapes.plain:
            m.submodules.quotes = quotes = Table(status.away.shape(), shapes.capacity.symbols, self._wipe)
            m.d.comb += [
                *quotes.read(self.symbol),
                *quotes.write(command.symbol, Cat(quoted(command)), self.apply & op.quote),
                status.away.eq(quotes.data),
                status.faced_away.eq(delayed(m, facing(quotes.coming, self.side).key)),
            ]

        if shapes.equity:
            m.submodules.rmos = rmos = Table(1, MEMBERS, self._wipe)
            m.d.comb += [*rmos.read(self.member), *rmos.write(command.member, command.on, self.apply & op.rmo)]
            m.d.comb += status.rmo.eq(rmos.data)

        if shapes.rulebook.providers:
            m.submodules.rlps = rlps = Table(1 << shapes.symbol, MEMBERS, self._wipe)
            assigned = Signal.like(rlps.data)
            m.d.comb += [
                assigned.eq(rlps.data),
                assigned.bit_select(command.symbol, 1).eq(command.on),
                *rlps.read(self.member),
                *rlps.write(command.member, assigned, self.apply & op.rlp),
                *assign(status, rlp_here=rlps.data.bit_select(command.symbol, 1), rlp_anywhere=rlps.data.any()),
            ]

        if shapes.options:
            timer, mpv = Signal.like(status.timer, init=Settings().timer), Signal.like(status.mpv, init=Settings().mpv)
            with m.If(self.apply & op.settings):
                m.d.sync += [timer.eq(command.id), mpv.eq(command.quantity)]
            m.d.comb += assign(status, timer=timer, mpv=mpv)
        return m
