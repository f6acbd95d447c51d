"""The CRC-32 that ends both an Ethernet frame and, inside that, each of our datagrams."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.protocol import CHECKSUM_BYTES

# A wire cannot wait, so there is no `ready`: a run has a byte in every cycle, and ends when `valid` falls.
RUN = data.StructLayout({"byte": 8, "valid": 1})


class CrcChecker(wiring.Component):
    """`intact` says, from two cycles after a byte, whether the bytes since `restart` end in their CRC."""

    run: In(RUN)
    restart: In(1)
    intact: Out(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ETHERNET(data_width=8).create()
        m.d.comb += [crc.data.eq(self.run.byte), crc.valid.eq(self.run.valid), crc.start.eq(self.restart)]
        m.d.sync += self.intact.eq(crc.match_detected)
        return m


class CrcAppender(wiring.Component):
    """Passes each run on a cycle later, with its CRC after it. Runs are at least six cycles apart."""

    bare: In(RUN)
    sealed: Out(RUN)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ETHERNET(data_width=8).create()
        recent, index = Signal(CHECKSUM_BYTES), Signal(range(CHECKSUM_BYTES))
        m.d.comb += [crc.data.eq(self.bare.byte), crc.valid.eq(self.bare.valid)]
        m.d.sync += [
            recent.eq(Cat(self.bare.valid, recent)),
            index.eq(Mux(self.bare.valid, 0, index + 1)),
            crc.start.eq(recent[-1] & ~recent[-2]),
            self.sealed.valid.eq(self.bare.valid | recent[-1]),
            self.sealed.byte.eq(Mux(self.bare.valid, self.bare.byte, crc.crc.word_select(index, 8))),
        ]
        return m
