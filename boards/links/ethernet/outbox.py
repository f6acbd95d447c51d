"""Records, kept until the host has them, on their way from the core's clock to the wire's."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.crossing import POINTER, Crossing
from subpenny.boards.links.ethernet.protocol import LAST, SLOT_BYTES, WINDOW
from subpenny.boards.links.protocol import Answer
from subpenny.boards.links.serial.records import RECORDS
from subpenny.hdl.words import REPORT, Event

_SPARE = 8  # more than the records that can be on their way in while `ready` falls

UNSENT = wiring.Signature(
    {
        "backlog": Out(POINTER),  # how many, as of a few cycles ago
        "number": Out(32),  # of the first
        "present": Out(1),  # right from four cycles after `take`, as is `record`
        "record": Out(8 * SLOT_BYTES),
        "take": In(1),
        "sending": In(1),  # a frame is taking records, so `number` may not jump
    }
)


class Recorder(wiring.Component):
    """Takes a record every cycle, and gives each as a slot, which is final in the cycle in which `count` steps.

    A report is kept back until the next record comes. If that is its DONE, the two share a slot: the way out limits the
    link's rate. A fill is never kept back.
    """

    records: In(RECORDS)
    ticked: In(1)  # the board's clock is running a tick; from then on a DONE has a stamp to tell
    took_done: Out(1)  # for one cycle
    took_report: Out(1)  # likewise
    slot: Out(8 * SLOT_BYTES)
    write: Out(1)
    count: Out(POINTER)
    freed: In(POINTER)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        records = self.records
        arrived, report = Signal(), Signal(REPORT.size, reset_less=True)
        used = Signal(POINTER)
        m.d.sync += [
            arrived.eq(records.valid & records.ready),
            report.eq(records.report),
            used.eq(self.count - self.freed),
            records.ready.eq(used < WINDOW - _SPARE),
        ]

        kept, urgent, stamped = Signal.like(self.slot, reset_less=True), Signal(), Signal()
        is_done = records.head.kind == Answer.DONE
        shares = self.took_done & self.write & ~urgent & ~stamped
        m.d.comb += [self.took_done.eq(arrived & is_done), self.slot.eq(kept | Mux(shares, LAST, 0))]
        m.d.sync += [stamped.eq(stamped | self.ticked), self.took_report.eq(arrived & ~is_done)]
        with m.If(self.write & (arrived | urgent)):
            m.d.sync += [self.count.eq(self.count + 1), self.write.eq(0)]
        with m.If(arrived):
            m.d.sync += [
                kept.eq(Cat(records.head, report)),
                self.write.eq(~shares),
                urgent.eq(is_done | (REPORT(report).event == Event.FILL)),
            ]
        return m


class Outbox(wiring.Component):
    """A ring of records. When it is full of unacknowledged ones, the core is made to wait.

    `recorder` is in the domain `sync`, and the ports in `wire`.
    """

    acknowledgement: In(32)  # steady from four cycles before `acknowledge`
    acknowledge: In(1)
    rewind: In(1)
    clear: In(1)
    unsent: Out(UNSENT)
    stored: Out(POINTER)

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        recorder, unsent = self._recorder, self.unsent
        m.submodules.ring = ring = memory.Memory(shape=8 * SLOT_BYTES, depth=WINDOW, init=[])
        m.submodules.stored = stored = Crossing("sync", "wire", jumps=False)
        m.submodules.freed = freed = Crossing("wire", "sync", jumps=True)
        writer, reader = ring.write_port(), ring.read_port(domain="wire")
        acknowledged, address = Signal(32), Signal.like(reader.addr, reset_less=True)
        m.d.comb += [
            writer.addr.eq(recorder.count),
            writer.data.eq(recorder.slot),
            writer.en.eq(recorder.write),
            stored.count.eq(recorder.count),
            self.stored.eq(stored.seen),
            freed.count.eq(acknowledged),
            freed.clear.eq(self.clear),
            recorder.freed.eq(freed.seen),
            reader.addr.eq(address),
            unsent.record.eq(reader.data),
        ]

        # An acknowledgement that is late, or of records that there are not, is passed over.
        step, kept = Signal(32, reset_less=True), Signal(POINTER, reset_less=True)
        plausible = Signal(reset_less=True)
        m.d.wire += [
            step.eq(self.acknowledgement - acknowledged),
            kept.eq(stored.seen - acknowledged),
            plausible.eq((step[len(kept) :] == 0) & (step[: len(kept)] <= kept)),
        ]
        with m.If(self.acknowledge & plausible):
            m.d.wire += acknowledged.eq(self.acknowledgement)

        # While records are sent again, an acknowledgement may overtake them, and free their slots for others.
        overtaken, rewinding = Signal(), Signal()
        m.d.wire += [
            address.eq(unsent.number),
            overtaken.eq((unsent.number - acknowledged)[len(kept) - 1]),
            unsent.backlog.eq(stored.seen - unsent.number),
            unsent.present.eq(unsent.backlog.any() & ~overtaken),
        ]
        with m.If(unsent.take):
            m.d.wire += unsent.number.eq(unsent.number + 1)
        with m.If(rewinding & ~unsent.sending):
            m.d.wire += [unsent.number.eq(acknowledged), rewinding.eq(0)]
        with m.If(self.rewind | overtaken):
            m.d.wire += rewinding.eq(1)
        with m.If(self.clear):
            m.d.wire += [unsent.number.eq(0), acknowledged.eq(0)]
        return m
