"""Who holds the board, and what each undamaged frame may do. Nothing else in the link acts on a frame."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.parser import FRAME_RESULT, PEER
from subpenny.boards.links.ethernet.protocol import LEASE_BEATS, RELEASE, Verdict
from subpenny.boards.links.ethernet.request import REQUEST
from subpenny.boards.links.protocol import KIND_MASK, Request

# Each flag is high for one cycle, the one after a frame's result.
ACTIONS = wiring.Signature(
    {
        "commit": Out(1),  # Keep the request's commands.
        "acknowledge": Out(1),  # Take the request's acknowledgement.
        "rewind": Out(1),  # Send every unacknowledged record again.
        "send_status": Out(1),  # Send the holder a STATUS.
        "reply": Out(1),  # Answer another host: with a STATUS, unless `verdict` is ARP or PINGS.
        "count": Out(1),  # Add one to the counter of `verdict`.
        "verdict": Out(Verdict),  # What became of the frame.
    }
)
SESSION = wiring.Signature(
    {
        "holder": Out(PEER),  # The host whose RESET began the session.
        "number": Out(32),  # The session's number.
        "open": Out(1),  # There has been a RESET, and no RELEASE since.
        "leased": Out(1),  # The session is open, and its holder has been heard within `LEASE_BEATS`.
        "resetting": Out(1),  # A RESET is under way. This rises two cycles before `holder` and `number` change.
    }
)


class SessionControl(wiring.Component):
    """Keeps the session, and decides what each frame may do.

    A RESET must name the session that it ends, so a late or repeated one does nothing.

    Ports
    -----
    result : in
        The parser's verdict on each frame, and its sender.
    request : in
        The frame, read as a request.
    has_command : in
        The request has a command that the inbox has not had yet.
    can_reply : in
        No reply to another host was waiting as this frame began, so this one can be answered.
    sending : in
        A frame of records is being sent.
    beat : in
        Changes level every `BEAT_SECONDS`. It times the holder's lease.
    actions : out
        What the other units are to do about the frame.
    session : out
        The session and its holder.
    clear : out
        Empties the inbox and the outbox, and resets the core.
    cleared : in
        `clear`, after it has been to the core's clock domain and back.

    Timing
    ------
    `actions` comes in the cycle after `result.valid`. A RESET waits for the frame that is being sent, and then shakes
    hands with the core's side::

        run → take → drain → clear → recover → run

        take      the sender becomes the holder
        drain     until `sending` is low
        clear     `clear` is high, until `cleared` is; the unit starts in this state
        recover   until `cleared` is low again
    """

    result: In(FRAME_RESULT)
    request: In(REQUEST)
    has_command: In(1)
    can_reply: In(1)
    sending: In(1)
    beat: In(1)
    actions: Out(ACTIONS)
    session: Out(SESSION)
    clear: Out(1, init=1)
    cleared: In(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        result, request, actions, session = self.result, self.request, self.actions, self.session

        # All of these settle while the frame's two CRCs arrive.
        same_host = Signal(reset_less=True)
        same_session = Signal(reset_less=True)
        names_session = Signal(reset_less=True)
        after_reset = Signal(reset_less=True)
        is_command = Signal(reset_less=True)
        is_poll = Signal(reset_less=True)
        is_reset = Signal(reset_less=True)
        is_release = Signal(reset_less=True)
        from_holder = Signal(reset_less=True)
        in_session = Signal(reset_less=True)
        may_reset = Signal(reset_less=True)
        peer, holder = result.peer, session.holder
        m.d.sync += [
            same_host.eq(Cat(peer.ip, peer.port) == Cat(holder.ip, holder.port)),
            same_session.eq(request.session == session.number),
            names_session.eq(request.number == session.number),
            is_command.eq(request.kind & KIND_MASK == Request.COMMAND),
            is_poll.eq(request.kind == Request.POLL),
            is_reset.eq(request.kind == Request.RESET),
            is_release.eq(request.kind == RELEASE),
            from_holder.eq(same_host & session.open),
            in_session.eq(same_host & session.open & same_session & after_reset & ~is_reset),
            may_reset.eq(is_reset & names_session & ~same_session & after_reset & (same_host | ~session.leased)),
        ]
        with m.If(request.restart):  # a frame that a reset overlaps was measured against counts that are gone
            m.d.sync += after_reset.eq(~session.resetting)

        reset = Signal()
        release = Signal()
        pulses = Cat(actions.commit, actions.acknowledge, actions.rewind, actions.send_status, actions.reply)
        m.d.sync += [Cat(pulses, reset, release).eq(0), actions.count.eq(result.valid)]
        m.d.sync += actions.verdict.eq(result.verdict)

        def reply() -> None:
            m.d.sync += actions.reply.eq(self.can_reply)
            with m.If(~self.can_reply):
                m.d.sync += actions.verdict.eq(Verdict.UNANSWERED)

        with m.If(result.valid & result.verdict.matches(Verdict.ARP, Verdict.PINGS)):
            reply()
        with m.If(result.valid & (result.verdict == Verdict.REQUESTS)):
            with m.If(~request.intact | ~request.well_formed):
                m.d.sync += actions.verdict.eq(Mux(request.intact, Verdict.BAD_REQUEST, Verdict.BAD_CHECKSUM))
            with m.Elif(in_session):
                m.d.sync += [
                    actions.acknowledge.eq(1),
                    actions.commit.eq(is_command & self.has_command),
                    actions.rewind.eq(is_poll),
                    actions.send_status.eq(is_poll),
                    release.eq(is_release),
                ]
                with m.If(is_command & ~self.has_command):
                    m.d.sync += actions.verdict.eq(Verdict.OUT_OF_TURN)
            with m.Elif(may_reset):
                m.d.sync += [reset.eq(1), actions.send_status.eq(1)]
            with m.Else():
                with m.If((is_poll | is_reset) & from_holder):
                    m.d.sync += actions.send_status.eq(1)
                with m.Elif(is_poll | is_reset):
                    reply()
                with m.If(~is_poll):
                    m.d.sync += actions.verdict.eq(Verdict.REFUSED)

        self._lease(m, heard=actions.acknowledge | reset)
        with m.If(release):
            m.d.sync += session.open.eq(0)
        self._reset(m, reset)
        return m

    def _lease(self, m: Module, heard: Signal) -> None:
        last_beat = Signal()
        silent_beats = Signal(range(LEASE_BEATS + 1))
        m.d.sync += [last_beat.eq(self.beat), self.session.leased.eq(self.session.open & (silent_beats != LEASE_BEATS))]
        with m.If(heard):
            m.d.sync += silent_beats.eq(0)
        with m.Elif((self.beat != last_beat) & (silent_beats != LEASE_BEATS)):
            m.d.sync += silent_beats.eq(silent_beats + 1)

    def _reset(self, m: Module, reset: Signal) -> None:
        session = self.session
        running = Signal()
        take_holder = Signal()
        m.d.comb += session.resetting.eq(~running)
        m.d.sync += take_holder.eq(0)
        with m.If(take_holder):
            m.d.sync += [session.holder.eq(self.result.peer), session.number.eq(self.request.session)]
            m.d.sync += session.open.eq(1)
        with m.FSM(init="clear"):
            with m.State("run"), m.If(reset):
                m.d.sync += running.eq(0)
                m.next = "take"
            with m.State("take"):
                m.d.sync += take_holder.eq(1)
                m.next = "drain"
            with m.State("drain"), m.If(~self.sending):
                m.d.sync += self.clear.eq(1)
                m.next = "clear"
            with m.State("clear"), m.If(self.cleared):
                m.d.sync += self.clear.eq(0)
                m.next = "recover"
            with m.State("recover"), m.If(~self.cleared):
                m.d.sync += running.eq(1)
                m.next = "run"
