"""The CRC-32 that ends both an Ethernet frame and, inside that, each of our datagrams."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.protocol import CHECKSUM_BYTES

# A wire cannot wait, so there is no `ready`: a burst has a byte in every cycle, and it ends when `valid` falls.
BYTE_STREAM = data.StructLayout({"byte": 8, "valid": 1})


class CrcChecker(wiring.Component):
    """Checks the CRC-32 at the end of a burst of bytes.

    Ports
    -----
    stream : in
        The bytes to check.
    restart : in
        Starts a new CRC. A byte in the same cycle is the first of it.
    intact : out
        The bytes since `restart` end in their own CRC.

    Timing
    ------
    `intact` takes a byte into account from two cycles after that byte.
    """

    stream: In(BYTE_STREAM)
    restart: In(1)
    intact: Out(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ETHERNET(data_width=8).create()
        m.d.comb += [crc.data.eq(self.stream.byte), crc.valid.eq(self.stream.valid), crc.start.eq(self.restart)]
        m.d.sync += self.intact.eq(crc.match_detected)
        return m


class CrcAppender(wiring.Component):
    """Appends the CRC-32 to each burst of bytes.

    Ports
    -----
    without_crc : in
        The bursts. They must be at least six cycles apart.
    with_crc : out
        The same bursts, each followed at once by the four bytes of its CRC.

    Timing
    ------
    A byte leaves one cycle after it arrives.
    """

    without_crc: In(BYTE_STREAM)
    with_crc: Out(BYTE_STREAM)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ETHERNET(data_width=8).create()
        valid_history = Signal(CHECKSUM_BYTES)
        index = Signal(range(CHECKSUM_BYTES))
        m.d.comb += [crc.data.eq(self.without_crc.byte), crc.valid.eq(self.without_crc.valid)]
        m.d.sync += [
            valid_history.eq(Cat(self.without_crc.valid, valid_history)),
            index.eq(Mux(self.without_crc.valid, 0, index + 1)),
            crc.start.eq(valid_history[-1] & ~valid_history[-2]),
            self.with_crc.valid.eq(self.without_crc.valid | valid_history[-1]),
            self.with_crc.byte.eq(Mux(self.without_crc.valid, self.without_crc.byte, crc.crc.word_select(index, 8))),
        ]
        return m
