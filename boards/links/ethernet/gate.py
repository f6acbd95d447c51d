"""Who holds the board, and what each sound frame may do. Nothing else in the link acts on a frame."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.parser import JUDGEMENT, PEER
from subpenny.boards.links.ethernet.protocol import LEASE_BEATS, RELEASE, Verdict
from subpenny.boards.links.ethernet.request import REQUEST
from subpenny.boards.links.protocol import KIND_MASK, Request

# Each is high for one cycle, the one after a judgement.
ACTIONS = wiring.Signature(
    {
        "commit": Out(1),  # keep the request's commands
        "acknowledge": Out(1),  # take its acknowledgement
        "rewind": Out(1),  # send every unacknowledged record again
        "tell_holder": Out(1),  # send a STATUS
        "reply": Out(1),  # answer somebody else: with a STATUS, unless `verdict` is ARP or PINGS
        "count": Out(1),
        "verdict": Out(Verdict),
    }
)
TENANCY = wiring.Signature(
    {
        "holder": Out(PEER),
        "session": Out(32),
        "open": Out(1),  # there has been a RESET, and no RELEASE since
        "held": Out(1),  # and the holder has been heard lately
        "resetting": Out(1),  # it rises two cycles before `holder` and `session` change
    }
)


class Gate(wiring.Component):
    """Turns each judgement into actions, in one cycle.

    A RESET must name the session that it ends, so a late or repeated one does nothing. It waits for the frame that is
    being sent, and then raises `clear` until the core's side has answered with `cleared`.
    """

    judgement: In(JUDGEMENT)
    request: In(REQUEST)
    fresh: In(1)  # the request has a command that the inbox wants
    can_reply: In(1)
    sending: In(1)  # records
    beat: In(1)  # it changes with every beat
    actions: Out(ACTIONS)
    tenancy: Out(TENANCY)
    clear: Out(1, init=1)
    cleared: In(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        judgement, request, actions, tenancy = self.judgement, self.request, self.actions, self.tenancy

        # All of these settle while the frame's two CRCs arrive.
        same_host, same_session, names_session, settled = (Signal(reset_less=True) for _ in range(4))
        is_command, is_poll, is_reset, is_release = (Signal(reset_less=True) for _ in range(4))
        from_holder, in_session, may_reset = (Signal(reset_less=True) for _ in range(3))
        peer, holder = judgement.peer, tenancy.holder
        m.d.sync += [
            same_host.eq(Cat(peer.ip, peer.port) == Cat(holder.ip, holder.port)),
            same_session.eq(request.session == tenancy.session),
            names_session.eq(request.number == tenancy.session),
            is_command.eq(request.kind & KIND_MASK == Request.COMMAND),
            is_poll.eq(request.kind == Request.POLL),
            is_reset.eq(request.kind == Request.RESET),
            is_release.eq(request.kind == RELEASE),
            from_holder.eq(same_host & tenancy.open),
            in_session.eq(same_host & tenancy.open & same_session & settled & ~is_reset),
            may_reset.eq(is_reset & names_session & ~same_session & settled & (same_host | ~tenancy.held)),
        ]
        with m.If(request.restart):  # a frame that a reset overlaps was measured against counts that are gone
            m.d.sync += settled.eq(~tenancy.resetting)

        reset, release = Signal(), Signal()
        pulses = Cat(actions.commit, actions.acknowledge, actions.rewind, actions.tell_holder, actions.reply)
        m.d.sync += [Cat(pulses, reset, release).eq(0), actions.count.eq(judgement.given)]
        m.d.sync += actions.verdict.eq(judgement.verdict)

        def reply() -> None:
            m.d.sync += actions.reply.eq(self.can_reply)
            with m.If(~self.can_reply):
                m.d.sync += actions.verdict.eq(Verdict.UNANSWERED)

        with m.If(judgement.given & judgement.verdict.matches(Verdict.ARP, Verdict.PINGS)):
            reply()
        with m.If(judgement.given & (judgement.verdict == Verdict.REQUESTS)):
            with m.If(~request.intact | ~request.well_formed):
                m.d.sync += actions.verdict.eq(Mux(request.intact, Verdict.BAD_REQUEST, Verdict.BAD_CHECKSUM))
            with m.Elif(in_session):
                m.d.sync += [
                    actions.acknowledge.eq(1),
                    actions.commit.eq(is_command & self.fresh),
                    actions.rewind.eq(is_poll),
                    actions.tell_holder.eq(is_poll),
                    release.eq(is_release),
                ]
                with m.If(is_command & ~self.fresh):
                    m.d.sync += actions.verdict.eq(Verdict.OUT_OF_TURN)
            with m.Elif(may_reset):
                m.d.sync += [reset.eq(1), actions.tell_holder.eq(1)]
            with m.Else():
                with m.If((is_poll | is_reset) & from_holder):
                    m.d.sync += actions.tell_holder.eq(1)
                with m.Elif(is_poll | is_reset):
                    reply()
                with m.If(~is_poll):
                    m.d.sync += actions.verdict.eq(Verdict.REFUSED)

        self._lease(m, heard=actions.acknowledge | reset)
        with m.If(release):
            m.d.sync += tenancy.open.eq(0)
        self._reset(m, reset)
        return m

    def _lease(self, m: Module, heard: Signal) -> None:
        before, silence = Signal(), Signal(range(LEASE_BEATS + 1))
        m.d.sync += [before.eq(self.beat), self.tenancy.held.eq(self.tenancy.open & (silence != LEASE_BEATS))]
        with m.If(heard):
            m.d.sync += silence.eq(0)
        with m.Elif((self.beat != before) & (silence != LEASE_BEATS)):
            m.d.sync += silence.eq(silence + 1)

    def _reset(self, m: Module, reset: Signal) -> None:
        tenancy = self.tenancy
        running, taking = Signal(), Signal()
        m.d.comb += tenancy.resetting.eq(~running)
        m.d.sync += taking.eq(0)
        with m.If(taking):
            m.d.sync += [tenancy.holder.eq(self.judgement.peer), tenancy.session.eq(self.request.session)]
            m.d.sync += tenancy.open.eq(1)
        with m.FSM(init="clear"):
            with m.State("run"), m.If(reset):
                m.d.sync += running.eq(0)
                m.next = "take"
            with m.State("take"):
                m.d.sync += taking.eq(1)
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
