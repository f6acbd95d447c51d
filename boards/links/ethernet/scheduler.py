"""Chooses the next frame to send."""

from typing import Any

from amaranth import Array, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet import protocol
from subpenny.boards.links.ethernet.answer import DATAGRAM_HEADER
from subpenny.boards.links.ethernet.builder import DESCRIPTOR, FrameType
from subpenny.boards.links.ethernet.parser import FRAME_RESULT, IP_BYTES, UDP_BYTES
from subpenny.boards.links.ethernet.protocol import FEWEST_SLOTS, MOST_SLOTS, SLOT_BYTES, Verdict
from subpenny.boards.links.ethernet.sessions import ACTIONS, SESSION
from subpenny.boards.links.ethernet.synchronizer import POINTER

_BARE_LENGTH = IP_BYTES + UDP_BYTES + protocol.BARE_BYTES
_STATUS_LENGTH = _BARE_LENGTH + protocol.STATUS_BODY_BYTES
_ARP_LENGTH = 28
_REPLY_AFTER = 16  # frames


class Scheduler(wiring.Component):
    """Chooses the next frame to send.

    The holder's STATUS goes first, then its records, and then the one reply that may be waiting for another host. That
    reply goes ahead after `_REPLY_AFTER` of the holder's frames, so that ARP is answered even in a run that fills the
    wire.

    Ports
    -----
    result : in
        The parser's result, which says whom a reply goes to.
    actions : in
        What session control has decided about the last frame.
    session : in
        The session and its holder.
    request_number : in
        The number of the last request, which its STATUS repeats.
    expected : in
        The number of the next command that the inbox wants. Every datagram acknowledges up to it.
    backlog : in
        How many records have not been sent.
    next_record : in
        The number of the first of them.
    ready : in
        The MAC can start a frame in the next cycle.
    start : out
        High for one cycle: send the frame that the next three ports describe.
    descriptor : out
        The frame's type, destination and length.
    header : out
        The header of its datagram.
    slots : out
        How many slots for records it has, or 0 for a STATUS. There is one for each unsent record, from `FEWEST_SLOTS`
        to `MOST_SLOTS`.
    started : in
        High for one cycle: the frame builder is some bytes into the frame.
    reply_waiting : out
        A reply to another host has not started yet.

    Timing
    ------
    If the MAC is ready, a frame of records starts in the cycle after `actions.commit`, so that its headers leave while
    the core works.
    """

    result: In(FRAME_RESULT)
    actions: In(ACTIONS)
    session: In(SESSION)
    request_number: In(32)
    expected: In(32)
    backlog: In(POINTER)
    next_record: In(32)
    ready: In(1)
    start: Out(1)
    descriptor: Out(DESCRIPTOR)
    header: Out(DATAGRAM_HEADER)
    slots: Out(range(MOST_SLOTS + 1))
    started: In(1)
    reply_waiting: Out(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        actions, session = self.actions, self.session
        for_reply = Signal()
        for_records = Signal()

        reply_frame: Any = Signal(DESCRIPTOR, reset_less=True)
        reply_number = Signal(32, reset_less=True)
        with m.If(~self.reply_waiting):
            m.d.sync += [reply_frame.to.eq(self.result.peer), reply_number.eq(self.request_number)]
            with m.If(actions.verdict == Verdict.ARP):
                m.d.sync += [reply_frame.type.eq(FrameType.ARP), reply_frame.length.eq(_ARP_LENGTH)]
            with m.Elif(actions.verdict == Verdict.PINGS):
                m.d.sync += [reply_frame.type.eq(FrameType.PING), reply_frame.length.eq(self.result.length)]
            with m.Else():
                m.d.sync += [reply_frame.type.eq(FrameType.UDP), reply_frame.length.eq(_STATUS_LENGTH)]
        with m.If(actions.reply):
            m.d.sync += self.reply_waiting.eq(1)
        with m.Elif(self.started & for_reply):
            m.d.sync += self.reply_waiting.eq(0)

        status_due = Signal()
        records_due = Signal()
        status_number = Signal(32, reset_less=True)
        commands_committed = Signal()
        reply_delayed_by = Signal(range(_REPLY_AFTER + 1))
        m.d.sync += records_due.eq(self.backlog.any() & session.open)
        wants_status = status_due & ~session.resetting
        wants_records = (actions.commit | commands_committed | records_due) & ~session.resetting
        reply_is_next = self.reply_waiting & (reply_delayed_by[-1] | ~(wants_status | wants_records))
        m.d.sync += self.start.eq(self.ready & (wants_status | wants_records | self.reply_waiting))
        with m.If(self.ready):
            m.d.sync += [for_reply.eq(reply_is_next), for_records.eq(~reply_is_next & ~wants_status)]

        with m.If(self.start):
            m.d.sync += reply_delayed_by.eq(Mux(self.reply_waiting & ~for_reply, reply_delayed_by + 1, 0))
            with m.If(for_records):
                m.d.sync += commands_committed.eq(0)
            with m.Elif(~for_reply):
                m.d.sync += status_due.eq(0)
        with m.If(actions.commit):
            m.d.sync += commands_committed.eq(1)
        with m.If(session.resetting):
            m.d.sync += commands_committed.eq(0)
        # A cycle late, so that the STATUS for a RESET finds `resetting` high, and waits for it.
        status_asked = Signal()
        m.d.sync += status_asked.eq(actions.send_status)
        with m.If(status_asked):
            m.d.sync += [status_due.eq(1), status_number.eq(self.request_number)]

        next_slots = Signal.like(self.slots, reset_less=True)
        slots = Signal.like(self.slots, reset_less=True)
        length = Signal.like(reply_frame.length, reset_less=True)
        m.d.sync += [
            next_slots.eq(
                Mux(self.backlog > MOST_SLOTS, MOST_SLOTS, Mux(self.backlog < FEWEST_SLOTS, FEWEST_SLOTS, self.backlog))
            ),
            slots.eq(next_slots),
            length.eq(Array(_BARE_LENGTH + SLOT_BYTES * count for count in range(MOST_SLOTS + 1))[next_slots]),
        ]

        flags = Mux(session.leased, protocol.HELD, 0) | Mux(session.open & ~for_reply, protocol.YOURS, 0)
        m.d.comb += [
            self.descriptor.to.eq(session.holder),
            self.descriptor.length.eq(Mux(for_records, length, _STATUS_LENGTH)),
            self.slots.eq(Mux(for_records, slots, 0)),
            self.header.kind.eq(Mux(for_records, protocol.RECORDS, protocol.STATUS | flags)),
            self.header.session.eq(session.number),
            self.header.number.eq(Mux(for_records, self.next_record, Mux(for_reply, reply_number, status_number))),
            self.header.acknowledgement.eq(self.expected),
        ]
        with m.If(for_reply):
            m.d.comb += self.descriptor.eq(reply_frame)
        return m
