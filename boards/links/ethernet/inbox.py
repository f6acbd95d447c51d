"""The host's commands, each kept once and in order, on their way from the wire's clock to the core's."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.crossing import POINTER, Crossing
from subpenny.boards.links.ethernet.protocol import WINDOW
from subpenny.boards.links.ethernet.request import REQUEST
from subpenny.boards.links.protocol import CLOCK
from subpenny.boards.links.serial.dispatcher import BaseDispatcher, Loading
from subpenny.boards.links.serial.inbox import TICK
from subpenny.hdl.words import COMMAND

WAITING_WORDS = wiring.Signature(
    {
        "any": Out(1),  # right from two cycles after `remove`
        "word": Out(COMMAND.size),  # the oldest; right from four cycles after `remove`
        "clock": Out(1),  # its request had the flag CLOCK
        "tick": In(1),  # the dispatcher is running a tick of the board's clock
        "remove": In(1),
    }
)


class Inbox(wiring.Component):
    """A ring of commands. Those of an arriving frame go into its free part, and count only once `commit` says so.

    Of a request it takes the commands from the one whose number is next, for as long as there is room. The others are
    repeats, or will be sent again. `commands` and `core_clear` are in the domain `sync`, and the rest in `wire`.
    """

    request: In(REQUEST)
    fresh: Out(1)  # the frame has given a command
    commit: In(1)
    expected: Out(32)  # the number of the first command that it lacks
    clear: In(1)
    commands: Out(WAITING_WORDS)
    core_clear: In(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        request, commands = self.request, self.commands
        m.submodules.ring = ring = memory.Memory(shape=COMMAND.size + 1, depth=WINDOW, init=[])
        m.submodules.kept = kept = Crossing("wire", "sync", jumps=True)
        m.submodules.removed = removed = Crossing("sync", "wire", jumps=False)

        writer = ring.write_port(domain="wire")
        arriving, cursor = Signal(32, reset_less=True), Signal(32, reset_less=True)
        in_turn, has_room, wanted, wrote, passed = (Signal(reset_less=True) for _ in range(5))
        m.d.comb += [
            writer.addr.eq(cursor),
            writer.data.eq(Cat(request.word, (request.kind & CLOCK).any())),
            writer.en.eq(request.worded & wanted),
            kept.count.eq(self.expected),
            kept.clear.eq(self.clear),
        ]
        m.d.wire += [
            in_turn.eq(arriving == cursor),
            has_room.eq(~(cursor - removed.seen)[len(removed.seen) - 1]),
            wanted.eq(in_turn & has_room),
            wrote.eq(writer.en),
            passed.eq(request.worded),
        ]
        with m.If(request.headed):
            m.d.wire += [arriving.eq(request.number), cursor.eq(self.expected), self.fresh.eq(0)]
        with m.Else():
            with m.If(passed):
                m.d.wire += arriving.eq(arriving + 1)
            with m.If(wrote):
                m.d.wire += [cursor.eq(cursor + 1), self.fresh.eq(1)]
        with m.If(self.clear):
            m.d.wire += self.expected.eq(0)
        with m.Elif(self.commit):
            m.d.wire += self.expected.eq(cursor)

        # A word is written long before its count has crossed, so it is in `oldest` by the time that `any` rises.
        reader = ring.read_port()
        count, address = Signal(POINTER), Signal.like(reader.addr, reset_less=True)
        oldest = Signal.like(reader.data, reset_less=True)
        m.d.sync += [address.eq(count), oldest.eq(reader.data), commands.any.eq(kept.seen != count)]
        m.d.comb += [reader.addr.eq(address), Cat(commands.word, commands.clock).eq(oldest), removed.count.eq(count)]
        with m.If(self.core_clear):
            m.d.sync += count.eq(0)
        with m.Elif(commands.remove):
            m.d.sync += count.eq(count + 1)
        return m


class WordDispatcher(BaseDispatcher):
    """Loads a whole command in one cycle."""

    commands: In(WAITING_WORDS)

    def load(self, m: Module, word: Signal, loading: Signal) -> Loading:
        commands = self.commands
        with m.If(loading):
            m.d.sync += word.eq(Mux(commands.tick, TICK, commands.word))
        return Loading(first=1, has_clock=1, clock=commands.clock, last=1)
