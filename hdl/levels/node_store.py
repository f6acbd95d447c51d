"""The memory of the tree's nodes, with its free list."""

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.levels.node import Node, NodeAddress
from subpenny.hdl.lib.declarations import Flag, In, Out, bits
from subpenny.hdl.lib.memories import BlockRam, LutRam
from subpenny.hdl.lib.registers import delayed, signal
from subpenny.hdl.parameters import CoreUnit


class NodeStore(CoreUnit):
    """Stores the nodes of all lanes, a whole node to a word, and hands out the addresses that are free.

    The free nodes are a linked list through their own first entries, so the list takes no memory. It ends at the lowest
    address that has never been used, so it needs no initializing either.

    Ports
    -----
    read_address : in
        The node to read.
    read_data : out
        That node.
    write_enable, write_address, write_data : in
        While `write_enable` is high, the node at `write_address` becomes `write_data`.
    release : in
        With `write_enable`: the node is no longer in use, and is not stored.
    free : out
        The address of a node that is not in use. The store is large enough that there is one whenever a tree needs it.
    allocate : in
        Takes `free`, which must have been `read_address` in the cycle before.

    Timing
    ------
    `read_data` follows `read_address` by one cycle, and is undefined if that node was being written. `free` follows
    `allocate` and `release` by one cycle.
    """

    read_address: In[NodeAddress]
    read_data: Out[Node]
    write_enable: In[Flag]
    write_address: In[NodeAddress]
    write_data: In[Node]
    release: In[Flag]
    free: Out[NodeAddress]
    allocate: In[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        tree = self.parameters.tree
        written = signal(Node.layout(self.parameters))
        never_used = Signal.like(self.free)
        m.d.comb += written.eq(self.write_data)
        with m.If(self.release):
            m.d.comb += written.entries[0].target.eq(self.free)
            m.d.sync += self.free.eq(self.write_address)
        with m.Elif(self.allocate & (self.free == never_used)):
            m.d.sync += [self.free.eq(never_used + 1), never_used.eq(never_used + 1)]
        with m.Elif(self.allocate):
            m.d.sync += self.free.eq(self.read_data.entries[0].target)

        # Targets are not compared in the cycle in which they arrive, so it is they that may come from deep LUT RAM.
        def divided(node: Node) -> tuple[Value, Value]:
            targets, kept = [entry.target for entry in node.entries], tree.most - tree.targets_in_luts
            keys = [entry.key for entry in node.entries]
            return Cat(node.leaf, node.used, *keys, *targets[:kept]), Cat(targets[kept:])

        (block_read, lut_read), (block_written, lut_written) = divided(self.read_data), divided(written)
        m.submodules.blocks = blocks = BlockRam(bits(len(block_read)), tree.nodes)
        m.d.comb += [*blocks.read(self.read_address), block_read.eq(blocks.read_data)]
        m.d.comb += blocks.write(self.write_address, block_written, self.write_enable)
        if tree.targets_in_luts:
            m.submodules.luts = luts = LutRam(bits(len(lut_read)), tree.nodes)
            last_read_address = delayed(m, self.read_address)
            m.d.comb += [*luts.read(last_read_address), lut_read.eq(luts.async_data)]
            m.d.comb += luts.write(self.write_address, lut_written, self.write_enable)
        return m
