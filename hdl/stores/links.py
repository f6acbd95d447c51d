"""Doubly linked lists in block RAM."""

from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed
from subpenny.hdl.shapes import link, link_to
from subpenny.hdl.stores.memories import Ram


def neighbours(width: int) -> data.StructLayout:
    return data.StructLayout({"ahead": link(width), "behind": link(width)})


class Links(wiring.Component):
    """The neighbours of each node. The ends of the lists are the user's to keep.

    `found` answers `read` as a `Ram` does. `remove` joins the two nodes of `gap` to each other. `insert` puts `node`
    between the two of `between`; if there is either, it is `busy` telling them in the next cycle.
    `removing` says which of the two may come: it is known early, and steers the data while the decision is made.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        super().__init__(
            {
                "read": In(link(width)),
                "found": Out(neighbours(width)),
                "insert": In(1),
                "node": In(width),
                "between": In(neighbours(width)),
                "removing": In(1),
                "remove": In(1),
                "gap": In(neighbours(width)),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        node, between = delayed(m, self.node), delayed(m, self.between)
        m.d.sync += self.busy.eq(self.insert & (self.between.ahead.valid | self.between.behind.valid))

        for mine, other in ("ahead", "behind"), ("behind", "ahead"):
            m.submodules[mine] = ram = Ram(link(self._width), 1 << self._width)
            m.d.comb += [*ram.read(self.read.index, self.read.valid), self.found[mine].eq(ram.data)]
            with m.If(self.busy):
                m.d.comb += ram.write(between[other].index, link_to(node), between[other].valid)
            with m.Elif(self.removing):
                m.d.comb += ram.write(self.gap[other].index, self.gap[mine], self.remove & self.gap[other].valid)
            with m.Else():
                m.d.comb += ram.write(self.node, self.between[mine], self.insert)
        return m
