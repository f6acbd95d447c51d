"""Chooses the next frame to send."""

from amaranth import Array, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet import protocol
from subpenny.boards.links.ethernet.answer import HEADING
from subpenny.boards.links.ethernet.crossing import POINTER
from subpenny.boards.links.ethernet.envelope import LETTER, Carrying
from subpenny.boards.links.ethernet.gate import ACTIONS, TENANCY
from subpenny.boards.links.ethernet.parser import IP_BYTES, JUDGEMENT, UDP_BYTES
from subpenny.boards.links.ethernet.protocol import FEWEST_SLOTS, MOST_SLOTS, SLOT_BYTES, Verdict

_BARE_LENGTH = IP_BYTES + UDP_BYTES + protocol.BARE_BYTES
_STATUS_LENGTH = _BARE_LENGTH + protocol.STATUS_BODY_BYTES
_ARP_LENGTH = 28
_GUEST_PATIENCE = 16  # frames


class Scheduler(wiring.Component):
    """The holder's STATUS goes first, then its records, and then the one reply that may be waiting for a guest.

    A frame of records starts the cycle after commands are committed, so that its headers leave while the core works. It
    has a slot for each record that is waiting, and at least `FEWEST_SLOTS`. A guest gets a turn after
    `_GUEST_PATIENCE` of the holder's frames, so that ARP is answered even in a run that fills the wire.
    """

    judgement: In(JUDGEMENT)
    actions: In(ACTIONS)
    tenancy: In(TENANCY)
    asked: In(32)  # the request's number, which its STATUS repeats
    expected: In(32)
    backlog: In(POINTER)
    next_record: In(32)
    ready: In(1)
    start: Out(1)
    letter: Out(LETTER)
    heading: Out(HEADING)
    slots: Out(range(MOST_SLOTS + 1))
    under_way: In(1)
    guest_waiting: Out(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        actions, tenancy = self.actions, self.tenancy
        for_guest, for_records = Signal(), Signal()

        guest, guest_asked = Signal(LETTER, reset_less=True), Signal(32, reset_less=True)
        with m.If(~self.guest_waiting):
            m.d.sync += [guest.to.eq(self.judgement.peer), guest_asked.eq(self.asked)]
            with m.If(actions.verdict == Verdict.ARP):
                m.d.sync += [guest.carrying.eq(Carrying.ARP), guest.length.eq(_ARP_LENGTH)]
            with m.Elif(actions.verdict == Verdict.PINGS):
                m.d.sync += [guest.carrying.eq(Carrying.PING), guest.length.eq(self.judgement.length)]
            with m.Else():
                m.d.sync += [guest.carrying.eq(Carrying.UDP), guest.length.eq(_STATUS_LENGTH)]
        with m.If(actions.reply):
            m.d.sync += self.guest_waiting.eq(1)
        with m.Elif(self.under_way & for_guest):
            m.d.sync += self.guest_waiting.eq(0)

        status_due, records_due, holder_asked = Signal(), Signal(), Signal(32, reset_less=True)
        prompted, passed_over = Signal(), Signal(range(_GUEST_PATIENCE + 1))
        m.d.sync += records_due.eq(self.backlog.any() & tenancy.open)
        wants_status = status_due & ~tenancy.resetting
        wants_records = (actions.commit | prompted | records_due) & ~tenancy.resetting
        guests_turn = self.guest_waiting & (passed_over[-1] | ~(wants_status | wants_records))
        m.d.sync += self.start.eq(self.ready & (wants_status | wants_records | self.guest_waiting))
        with m.If(self.ready):
            m.d.sync += [for_guest.eq(guests_turn), for_records.eq(~guests_turn & ~wants_status)]

        with m.If(self.start):
            m.d.sync += passed_over.eq(Mux(self.guest_waiting & ~for_guest, passed_over + 1, 0))
            with m.If(for_records):
                m.d.sync += prompted.eq(0)
            with m.Elif(~for_guest):
                m.d.sync += status_due.eq(0)
        with m.If(actions.commit):
            m.d.sync += prompted.eq(1)
        with m.If(tenancy.resetting):
            m.d.sync += prompted.eq(0)
        # A cycle late, so that the STATUS for a RESET finds `resetting` high, and waits for it.
        told = Signal()
        m.d.sync += told.eq(actions.tell_holder)
        with m.If(told):
            m.d.sync += [status_due.eq(1), holder_asked.eq(self.asked)]

        wanted, slots = Signal.like(self.slots, reset_less=True), Signal.like(self.slots, reset_less=True)
        length = Signal.like(guest.length, reset_less=True)
        m.d.sync += [
            wanted.eq(
                Mux(self.backlog > MOST_SLOTS, MOST_SLOTS, Mux(self.backlog < FEWEST_SLOTS, FEWEST_SLOTS, self.backlog))
            ),
            slots.eq(wanted),
            length.eq(Array(_BARE_LENGTH + SLOT_BYTES * count for count in range(MOST_SLOTS + 1))[wanted]),
        ]

        flags = Mux(tenancy.held, protocol.HELD, 0) | Mux(tenancy.open & ~for_guest, protocol.YOURS, 0)
        m.d.comb += [
            self.letter.to.eq(tenancy.holder),
            self.letter.length.eq(Mux(for_records, length, _STATUS_LENGTH)),
            self.slots.eq(Mux(for_records, slots, 0)),
            self.heading.kind.eq(Mux(for_records, protocol.RECORDS, protocol.STATUS | flags)),
            self.heading.session.eq(tenancy.session),
            self.heading.number.eq(Mux(for_records, self.next_record, Mux(for_guest, guest_asked, holder_asked))),
            self.heading.acknowledgement.eq(self.expected),
        ]
        with m.If(for_guest):
            m.d.comb += self.letter.eq(guest)
        return m
