"""One node of the tree of levels, and the register in which it is searched and edited."""

from typing import Annotated

from amaranth import Cat, Module, Mux, Value
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, In, Out, Record, Vector
from subpenny.hdl.lib.logic import index_width, mux, one_hot_mux
from subpenny.hdl.lib.registers import register, signal
from subpenny.hdl.parameters import CoreUnit, Key

NodeAddress = Annotated[Value, lambda parameters: index_width(parameters.tree.nodes)]


class Entry(Record):
    key: Key
    """In a leaf, a level's key. Elsewhere, a bound: no key of this child is below it, and earlier children's are."""
    target: Annotated[Value, lambda parameters: max(parameters.level_bits, index_width(parameters.tree.nodes))]
    """In a leaf, the level. Elsewhere, the child's address."""


class Node(Record):
    """The entries are in order of key, lowest first. But for a leaf, the first key is the node's own bound."""

    leaf: Flag
    used: Annotated[Value, lambda parameters: parameters.tree.most]
    """A flag for each entry. Those that are set are the lowest, so bit n says that there are more than n entries."""
    entries: Annotated[Vector[Entry], lambda parameters: parameters.tree.most]
    """Those that are not used may hold anything."""


Marks = Annotated[Value, lambda parameters: parameters.tree.most + 1]


class Edit(Record):
    """At most one of the first four flags is set. The others may come with any, and prevail."""

    load: Flag
    """Takes `stored`. The entries up to `key` are then before the cursor."""
    load_front: Flag
    """Overwrites the entries before the cursor with those of `stored`."""
    insert: Flag
    """Puts `item` at the cursor, which moves past it."""
    remove: Flag
    """Takes out `current`. If the cursor was past it, the cursor moves back."""
    rewind: Flag
    """Moves the cursor to the start."""
    clear: Flag
    """Leaves no entry. The node is then a leaf."""
    make_parent: Flag
    """The node is then not a leaf."""


class NodeEditor(CoreUnit):
    """Holds one node, with a cursor between two entries, as a text editor holds a line. It has room for one too many.

    Ports
    -----
    edit : in
        What to do in this cycle.
    stored : in
        The node to load.
    key, strictly : in
        A load puts the cursor after the entries with keys up to `key`, or if `strictly`, after those below it.
    item : in
        The entry to insert.
    node : out
        The node as it should be stored. While it has one entry too many, that is only its lower half.
    used, passed : out
        Bit n says that there are more than n entries; that more than n are before the cursor.
    current : out
        The entry just before the cursor, or the first if the cursor is at the start.
    neighbour : out
        The target of the entry before `current`, or of the second if `current` is the first.

    Timing
    ------
    Every edit takes one cycle, and the outputs show its result in the next.
    """

    edit: In[Edit]
    stored: In[Node]
    key: In[Key]
    strictly: In[Flag]
    item: In[Entry]
    node: Out[Node]
    used: Out[Marks]
    passed: Out[Marks]
    current: Out[Entry]
    neighbour: Out[NodeAddress]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        tree, edit, stored = self.parameters.tree, self.edit, self.stored
        entries = [register(Entry.layout(self.parameters), name=f"entry{at}") for at in range(tree.most + 1)]
        leaf = register(1)
        used = register(len(entries))
        passed = register(len(entries))

        with m.If(edit.load):
            not_above = Cat(Cat(~self.strictly, self.key) > Cat(0, entry.key) for entry in stored.entries)
            m.d.sync += [leaf.eq(stored.leaf), used.eq(stored.used), passed.eq(not_above & stored.used)]
        with m.If(edit.insert):
            m.d.sync += [used.eq(Cat(1, used)), passed.eq(Cat(1, passed))]
        with m.If(edit.remove):
            m.d.sync += [used.eq(used[1:]), passed.eq(passed[1:])]
        with m.If(edit.rewind | edit.clear):
            m.d.sync += passed.eq(0)
        with m.If(edit.clear):
            m.d.sync += [leaf.eq(1), used.eq(0)]
        with m.If(edit.make_parent):
            m.d.sync += leaf.eq(0)

        # Two select lines and an enable, so that each bit is one four-way multiplexer.
        loading = edit.load | edit.load_front
        for at, entry in enumerate(entries[:-1]):
            first_choice = signal(1, name=f"first_choice{at}")
            m.d.comb += first_choice.eq(Mux(edit.insert, Cat(1, passed)[at], loading))
            inserted = mux(first_choice, self.item, entries[at - 1]) if at else self.item
            other = mux(first_choice, stored.entries[at], entries[at + 1])
            shifted = edit.insert & ~passed[at] | edit.remove & ~passed[at + 1]
            with m.If(edit.load | edit.load_front & passed[at] | shifted):
                m.d.sync += entry.eq(mux(edit.insert, inserted, other))
        with m.If(edit.insert):
            m.d.sync += entries[-1].eq(mux(passed[-2], self.item, entries[-2]))

        is_current = Cat(1, passed[1:-1]) & ~passed[1:]
        is_neighbour = Cat(is_current[1], is_current[0] | is_current[2], is_current[3:])
        m.d.comb += [
            self.node.leaf.eq(leaf),
            self.node.used.eq(Cat(used[: tree.least], Mux(used[-1], 0, used[tree.least :]))),
            self.node.entries.eq(Cat(entries)),
            self.used.eq(used),
            self.passed.eq(passed),
            self.current.eq(one_hot_mux((is_current[at], entries[at]) for at in range(tree.most))),
            self.neighbour.eq(one_hot_mux((is_neighbour[at], entries[at].target) for at in range(tree.most - 1))),
        ]
        return m
