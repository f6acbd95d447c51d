"""The whole link, from RGMII's bytes to the core's streams."""

from amaranth import Cat, DomainRenamer, Module, ResetInserter, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.answer import AnswerWriter
from subpenny.boards.links.ethernet.counters import Counters
from subpenny.boards.links.ethernet.crossing import POINTER
from subpenny.boards.links.ethernet.envelope import Envelope
from subpenny.boards.links.ethernet.gate import Gate
from subpenny.boards.links.ethernet.inbox import Inbox, WordDispatcher
from subpenny.boards.links.ethernet.mac import GIGABIT, OCTET, MacReceiver, MacTransmitter
from subpenny.boards.links.ethernet.outbox import Outbox, Recorder
from subpenny.boards.links.ethernet.parser import Parser
from subpenny.boards.links.ethernet.protocol import Verdict
from subpenny.boards.links.ethernet.request import RequestReader
from subpenny.boards.links.ethernet.scheduler import Scheduler
from subpenny.boards.links.protocol import Info
from subpenny.hdl.words import CORE_PORTS

_on_wire = DomainRenamer("wire")


class EthernetLink(wiring.Component):
    """rx → MAC → parser → reader → inbox ⇒ dispatcher → core → recorder ⇒ outbox → writer → envelope → MAC → tx.

    The gate says what a frame may do, and the scheduler which is sent next. Between the two ⇒ the domain is `sync`,
    the core's. All else is in `wire`, on the PHY's receive clock. The two are unrelated, and `wire` may stop.

    Every signal to the core comes from a register, and every signal from it meets one after a LUT at most.
    """

    address: In(32)  # the board's, which never changes
    rx: In(OCTET)
    tx: Out(OCTET)
    beat: In(1)  # from any domain: it changes every `BEAT_SECONDS`
    core: In(CORE_PORTS)
    core_reset: Out(1, init=1)  # it may go through one more register
    active: Out(1)  # more may be sent, though nothing arrives
    reported: Out(1)  # for one cycle: a report is on its way to the host
    damaged: Out(1)  # a frame with a bad FCS has arrived since the last RESET, or the link is too slow
    committed: Out(1)  # for a bench: commands have been accepted
    stored: Out(POINTER)  # for a bench: the records that the wire's side knows of

    def __init__(self, info: Info, *, tick_period: int | None) -> None:
        self._info, self._tick_period = info, tick_period
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.receiver = receiver = _on_wire(MacReceiver())
        m.submodules.parser = parser = _on_wire(Parser())
        m.submodules.reader = reader = _on_wire(RequestReader())
        m.submodules.gate = gate = _on_wire(Gate())
        m.submodules.counters = counters = _on_wire(Counters())
        m.submodules.scheduler = scheduler = _on_wire(Scheduler())
        m.submodules.writer = writer = _on_wire(AnswerWriter(self._info))
        m.submodules.envelope = envelope = _on_wire(Envelope())
        m.submodules.transmitter = transmitter = _on_wire(MacTransmitter())
        m.submodules.beat = FFSynchronizer(self.beat, gate.beat, o_domain="wire")

        clear = self._clear_core_side(m, gate)
        m.submodules.inbox = inbox = Inbox()
        m.submodules.dispatcher = dispatcher = ResetInserter(clear)(WordDispatcher(self._tick_period))
        m.submodules.recorder = recorder = ResetInserter(clear)(Recorder())
        m.submodules.outbox = outbox = Outbox(recorder)

        actions, request = gate.actions, reader.request
        wiring.connect(m, receiver.frame, parser.frame)
        wiring.connect(m, parser.payload, reader.payload)
        wiring.connect(m, parser.judgement, gate.judgement, scheduler.judgement)
        wiring.connect(m, request, gate.request, inbox.request)
        wiring.connect(m, actions, scheduler.actions)
        wiring.connect(m, gate.tenancy, scheduler.tenancy)
        m.d.comb += [
            parser.address.eq(self.address),
            receiver.wires.eq(self.rx),
            gate.fresh.eq(inbox.fresh),
            gate.sending.eq(outbox.unsent.sending),
            counters.count.eq(actions.count),
            counters.verdict.eq(actions.verdict),
            inbox.commit.eq(actions.commit),
            inbox.clear.eq(gate.clear),
            outbox.acknowledgement.eq(request.acknowledgement),
            outbox.acknowledge.eq(actions.acknowledge),
            outbox.rewind.eq(actions.rewind),
            outbox.clear.eq(gate.clear),
        ]

        wiring.connect(m, inbox.commands, dispatcher.commands)
        wiring.connect(m, wiring.flipped(self.core), dispatcher.core)
        wiring.connect(m, dispatcher.records, recorder.records)
        m.d.comb += [
            inbox.core_clear.eq(clear),
            dispatcher.stored_done.eq(recorder.took_done),
            recorder.ticked.eq(dispatcher.commands.tick),
        ]

        wiring.connect(m, outbox.unsent, writer.unsent)
        m.d.comb += [
            scheduler.asked.eq(request.number),
            scheduler.expected.eq(inbox.expected),
            scheduler.backlog.eq(outbox.unsent.backlog),
            scheduler.next_record.eq(outbox.unsent.number),
            scheduler.ready.eq(transmitter.ready),
            scheduler.under_way.eq(envelope.under_way),
            Cat(writer.start, envelope.start, transmitter.start).eq(scheduler.start.replicate(3)),
            writer.heading.eq(scheduler.heading),
            writer.slots.eq(scheduler.slots),
            writer.cue.eq(envelope.cue),
            writer.phy.eq(receiver.phy),
            writer.counter.eq(counters.value),
            counters.index.eq(writer.counter_index),
            envelope.address.eq(self.address),
            envelope.letter.eq(scheduler.letter),
            envelope.payload.eq(writer.byte),
            transmitter.content.eq(envelope.content),
            self.tx.eq(transmitter.wires),
        ]

        # A frame can be answered only if no reply was waiting as it began, since a ping's bytes are kept as they come.
        with m.If(parser.position == 3):
            m.d.wire += gate.can_reply.eq(~scheduler.guest_waiting)
        m.d.wire += [
            envelope.echo.write.eq(gate.can_reply & receiver.frame.run.valid & parser.position[4:].any()),
            envelope.echo.position.eq(parser.position),
            envelope.echo.byte.eq(receiver.frame.run.byte),
        ]

        self._show_faults(m, receiver, gate)
        m.d.comb += [
            self.active.eq((dispatcher.active | inbox.commands.any) & recorder.records.ready),
            self.reported.eq(recorder.took_report),
            self.committed.eq(actions.commit),
            self.stored.eq(outbox.stored),
        ]
        return m

    def _clear_core_side(self, m: Module, gate: Gate) -> Signal:
        """The answer takes some cycles, so that nothing from before is left in the registers around the core."""
        asked, recent, clear = Signal(), Signal(6), Signal(init=1)
        m.submodules.clear = FFSynchronizer(gate.clear, asked, init=1)
        m.submodules.cleared = FFSynchronizer(recent[-1], gate.cleared, o_domain="wire")
        m.d.sync += [self.core_reset.eq(asked), clear.eq(self.core_reset | recent[1]), recent.eq(Cat(asked, recent))]
        return clear

    def _show_faults(self, m: Module, receiver: MacReceiver, gate: Gate) -> None:
        phy, damaged, fault = receiver.phy, Signal(), Signal()
        bad_fcs = gate.actions.count & (gate.actions.verdict == Verdict.BAD_FCS)
        m.d.wire += [
            damaged.eq((damaged | bad_fcs) & ~gate.tenancy.resetting),
            fault.eq(damaged | phy.up & ((phy.speed != GIGABIT) | ~phy.full_duplex)),
        ]
        m.submodules.fault = FFSynchronizer(fault, self.damaged)
