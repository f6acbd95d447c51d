"""On a small whole core, to a bounded depth: the shares of an order are conserved, whichever id the solver picks."""

import pytest
from amaranth import Array, Mux, Signal

from subpenny.adapters.codec import Codec, encode_settings
from subpenny.capacity import Capacity
from subpenny.hdl.core import Core
from subpenny.hdl.lib.free_list import FreeList
from subpenny.hdl.lib.hash_table.table import HashTable
from subpenny.hdl.parameters import SHARE_BITS
from subpenny.hdl.words import COMMAND, Event, Op
from subpenny.prices import CENT, MIN_TIMER
from subpenny.rulebooks import RULEBOOKS, Market
from subpenny.scenario import parse_scenario

from .prover import Proof
from .streams import claim_steady

IDS, TAG = 4, 3
RESET_CYCLES = 6
"""In which so small a core empties its tables."""
PLAIN_OPS = Op.ORDER, Op.CANCEL, Op.REDUCE, Op.REPLACE
# Five contracts are held at an away ask for three, with their timer running.
HELD = """
    timer 1us
    quote 0.01 0.02 ask_size=3
    buy 1 5 0.03 seek
"""


def any_command(proof, rulebook, ops):
    """One of these kinds, among 4 ids, 3 prices and 7 quantities, and the illegal 0 of those two."""
    m, command, options = proof.m, Signal(COMMAND), rulebook.market is Market.OPTIONS
    order, returned = command.body.order, command.body.returned
    id, quantity, price = proof.free(2), proof.free(3), proof.free(2) * (CENT if options else 1)
    terms = command.side, command.ioc, command.routing if options else command.post_only
    fields = {
        Op.ORDER: [
            (order.id, id),
            (order.quantity, quantity),
            (order.price, price),
            *((t, proof.free(len(t))) for t in terms),
        ],
        Op.CANCEL: [(order.id, id)],
        Op.REDUCE: [(order.id, id), (order.quantity, quantity)],
        Op.REPLACE: [(order.id, id), (order.quantity, quantity), (order.price, price)],
        Op.RETURN: [(returned.id, id), (returned.filled, quantity), (returned.unfilled, proof.free(3))],
        Op.WAIT: [(command.body.wait.nanoseconds, proof.free(MIN_TIMER.bit_length()))],
    }
    with m.Switch(proof.free(len(ops).bit_length())):
        for number, op in enumerate(ops):
            with m.Default() if op is ops[-1] else m.Case(number):
                m.d.comb += [command.op.eq(op), *(field.eq(value) for field, value in fields[op])]
    return command


class Ledger:
    """What the reports alone say of one id: its shares that are `open` here, and those that are `out`."""

    def __init__(self, proof, id, report, sent, asked):
        m, told = proof.m, report.body.order
        self.open, self.out = open, out = Signal(SHARE_BITS), Signal(SHARE_BITS)
        self.sound = Signal(init=1)
        mine = sent & (told.id == id)
        with m.If(mine & (report.event == Event.ACCEPTED)):
            m.d.comb += self.sound.eq((open == 0) & (out == 0))
            m.d.sync += open.eq(asked)
        with m.If(mine & (report.event == Event.REPLACED)):
            m.d.comb += self.sound.eq((open != 0) | (out != 0))
            m.d.sync += open.eq(asked)
        with m.If(
            mine & report.event.as_value().matches(Event.FILL, Event.CANCELLED, Event.ROUTED)
            | sent & (told.maker == id) & (report.event == Event.FILL)
        ):
            none_open = (report.event == Event.CANCELLED) & (open == 0) & (out != 0)  # rule 6.5
            m.d.comb += self.sound.eq(((told.quantity != 0) | none_open) & (told.quantity <= open))
            m.d.sync += open.eq(open - told.quantity)
        with m.If(mine & (report.event == Event.ROUTED)):
            m.d.sync += out.eq(out + told.quantity)
        with m.If(mine & (report.event == Event.RETURNED)):
            m.d.comb += self.sound.eq(told.quantity + told.unfilled <= out)
            m.d.sync += [out.eq(out - told.quantity - told.unfilled), open.eq(open + told.unfilled)]


def in_use(proof, unit):
    """Which addresses a free list has handed out, or which entries a hash table has. None is handed out twice."""
    if isinstance(unit, FreeList):
        take, offered, taken = unit.allocate.ready, unit.allocate.valid, unit.allocate.payload
        give, given = unit.release.valid, unit.release.payload
    else:
        take, offered, taken = unit.insert.valid, unit.result.has_entry, unit.result.entry
        give, given = unit.remove.valid, unit.remove.payload
    used = Signal(1 << len(taken))
    proof.m.d.sync += used.eq((used | take << taken) & ~(give << given))
    proof.claim(offered & ~used.bit_select(taken, 1), when=take)
    proof.claim(used.bit_select(given, 1) & ~take, when=give)
    return used


class Conservation:
    """A core, to which the solver sends commands of these kinds: any number with any gaps and stalls, or just one."""

    def __init__(self, name, ops, just_one=False, symbols=1):
        self.proof = proof = Proof(garbage=False)
        capacity = Capacity(orders=2, levels=2, symbols=symbols, pegged=1)
        self._name, self._core = name, proof.add(Core(RULEBOOKS[name], capacity))
        m, commands, reports = proof.m, self._core.commands, self._core.reports
        self.report, self._sent = reports.payload, reports.valid & reports.ready

        self._scripted, self._word = Signal(), Signal(COMMAND.size)  # only `open_with` drives these
        done, tag, command = Signal(), Signal(TAG), commands.payload
        m.d.comb += [
            commands.valid.eq(Mux(self._scripted, self._word != 0, ~done if just_one else proof.free(1))),
            reports.ready.eq(1 if just_one else self._scripted | proof.free(1)),
            command.eq(Mux(self._scripted, self._word, any_command(proof, RULEBOOKS[name], ops))),
            command.tag.eq(tag),
        ]
        quantities = Array(Signal(3) for _ in range(1 << TAG))
        with m.If(commands.valid & commands.ready):
            m.d.sync += [quantities[tag].eq(command.body.order.quantity), tag.eq(tag + 1)]
            m.d.sync += done.eq(~self._scripted)

        ledgers = Array(
            Ledger(proof, id, self.report, self._sent, quantities[self.report.tag[:TAG]]) for id in range(IDS)
        )
        self.id = proof.free(range(IDS))
        self.open, self.out = ledgers[self.id].open, ledgers[self.id].out
        self.idle = self._core.idle & proof.history(self._core.idle, 1)  # a write takes a cycle to reach its memory
        self.used, open_shares, out = self._book()
        proof.claim(ledgers[self.id].sound)
        proof.claim((open_shares == self.open) & (out == self.out), when=self.idle)
        if not just_one:
            claim_steady(proof, reports)

    def _book(self):
        """The slots in use, and the shares open and out that they hold under the id. Only this looks into the core."""
        proof, book = self.proof, self._core.exposed.book.exposed
        used = {unit: in_use(proof, unit) for unit in proof.parts(FreeList | HashTable)}[book.slots]
        orders = book.orders.exposed

        def total(ram, field):
            rows = zip(used, proof.words(orders.terms), proof.words(ram), strict=True)
            return sum(Mux(here & (terms.id == self.id), word[field], 0) for here, terms, word in rows)

        out = total(orders.routed, "out") if self._core.parameters.options else 0
        return used, total(orders.shares, "open"), out

    def told(self, event):
        return self._sent & (self.report.event == event) & (self.report.body.order.id == self.id)

    def claim_idle_after(self, cycles):
        """So the book is held against the ledger at the end of every trace."""
        age = Signal(range(cycles + 1))
        self.proof.m.d.sync += age.eq(Mux(self._scripted, 0, age + (age < cycles)))
        self.proof.claim(self.idle, when=age == cycles)

    def open_with(self, text):
        """The solver begins where these commands leave the core idle. Call it after the last claim."""
        scenario = parse_scenario(text, self._name)

        async def send(ctx):
            ctx.set(self._scripted, 1)
            for word in encode_settings(scenario.settings), *map(Codec(1).encode, scenario.commands()):
                ctx.set(self._word, int.from_bytes(word, "little"))
                await ctx.tick().until(self._core.commands.ready)
            ctx.set(self._word, 0)
            await ctx.tick().until(self.idle)

        self.proof.begin_after(send)


@pytest.mark.long
def test_from_reset():
    """Each cycle after the reset takes the solver about four times as long as the one before."""
    core, depth = Conservation("plain", PLAIN_OPS, symbols=2), RESET_CYCLES + 13
    proof, told = core.proof, core.report.body.order
    proof.cover(core.idle & (core.open != 0))
    proof.cover(core.told(Event.REPLACED))
    proof.cover(core.told(Event.CANCELLED) & (told.quantity < core.open))
    proof.cover(core.used.all())
    proof.covers_within(depth)
    proof.to_depth(depth)


@pytest.mark.long
@pytest.mark.parametrize("symbols", [1, 2], ids=["lean", "pipelined"])
def test_any_command_on_a_resting_order(symbols):
    """With one symbol, so small a core finishes each change before it decides the next. With two, they overlap."""
    core = Conservation("plain", PLAIN_OPS, just_one=True, symbols=symbols)
    proof, told = core.proof, core.report.body.order
    proof.cover(core.told(Event.FILL) & (told.quantity < core.open))
    proof.cover(core.told(Event.CANCELLED) & (told.quantity < core.open))
    proof.cover(core.told(Event.REPLACED))
    core.claim_idle_after(27)
    core.open_with("buy 1 5 0.0002")
    proof.covers_within(12)
    proof.to_depth(28)


@pytest.mark.long
def test_shares_are_routed():
    core = Conservation("bx-options", [Op.WAIT], just_one=True)
    core.proof.cover(core.told(Event.ROUTED))
    core.claim_idle_after(24)
    core.open_with(HELD)
    core.proof.covers_within(12)
    core.proof.to_depth(25)


@pytest.mark.long
def test_routed_shares_return():
    core = Conservation("bx-options", [Op.RETURN], just_one=True)
    told = core.report.body.order
    core.proof.cover(core.told(Event.RETURNED) & (told.quantity != 0) & (told.unfilled != 0))
    core.claim_idle_after(30)
    core.open_with(HELD + "wait 1us")
    core.proof.covers_within(14)
    core.proof.to_depth(31)
