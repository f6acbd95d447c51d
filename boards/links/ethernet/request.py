"""Takes a datagram from the host apart."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.crc import CrcChecker
from subpenny.boards.links.ethernet.fields import Fields
from subpenny.boards.links.ethernet.parser import PAYLOAD
from subpenny.boards.links.ethernet.protocol import HEADER, MAGIC, RELEASE
from subpenny.boards.links.protocol import CHECKSUM_BYTES, CLOCK, COMMAND_BYTES, Request
from subpenny.hdl.words import COMMAND

REQUEST = wiring.Signature(
    {
        "restart": Out(1),  # for one cycle: another frame is arriving
        # The header stays until the next frame's.
        "kind": Out(8),
        "session": Out(32),
        "number": Out(32),
        "acknowledgement": Out(32),
        "headed": Out(1),  # for one cycle: the header is whole
        "word": Out(COMMAND.size),
        "worded": Out(1),  # for one cycle: `word` is a command
        # These two are right from three cycles after the last byte.
        "intact": Out(1),  # its own CRC is right
        "well_formed": Out(1),  # so are its first bytes, its kind, and its length for that kind
    }
)


class RequestReader(wiring.Component):
    """Reads every frame as if it were a request. Only the frame's judgement says whether it was."""

    payload: In(PAYLOAD)
    request: Out(REQUEST)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        run, restart, request = self.payload.run, self.payload.restart, self.request
        m.submodules.crc = crc = CrcChecker()
        m.d.comb += [crc.run.eq(run), crc.restart.eq(restart), request.intact.eq(crc.intact)]
        m.d.comb += request.restart.eq(restart)

        field = Fields(m, run, restart, HEADER.size, big_endian=False)
        ours = Signal(reset_less=True)
        with field(0, len(MAGIC)) as magic:
            m.d.sync += ours.eq(magic == int.from_bytes(MAGIC, "little"))
        with field(3, 1) as kind:
            m.d.sync += request.kind.eq(kind)
        for offset, number in ((4, request.session), (8, request.number), (12, request.acknowledgement)):
            with field(offset, 4) as value:
                m.d.sync += number.eq(value)

        # `place` has a bit for each byte of a word, set when that byte is next. A CRC is too short to make a word.
        place, has_words = Signal(COMMAND_BYTES), Signal()
        word = Signal(COMMAND.size, reset_less=True)
        m.d.comb += request.word.eq(word)
        m.d.sync += [
            word.eq(Cat(word[8:], run.byte)),
            request.headed.eq(run.valid & field.at[-1]),
            request.worded.eq(run.valid & place[-1]),
            has_words.eq(has_words | request.worded),
        ]
        with m.If(restart):
            m.d.sync += [place.eq(0), has_words.eq(0)]
        with m.Elif(run.valid):
            m.d.sync += place.eq(Cat(field.at[-1] | place[-1], place))

        with_words, bare = Signal(reset_less=True), Signal(reset_less=True)
        m.d.sync += [
            with_words.eq(request.kind.matches(Request.COMMAND, Request.COMMAND | CLOCK)),
            bare.eq(request.kind.matches(Request.ACK, Request.POLL, Request.RESET, RELEASE)),
            request.well_formed.eq(ours & place[CHECKSUM_BYTES] & Mux(has_words, with_words, bare)),
        ]
        return m
