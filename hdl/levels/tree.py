"""Keeps each lane's far levels in a B+ tree."""

from typing import Annotated

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.keys import HIGHEST_KEY, KEY_BITS
from subpenny.hdl.levels.node import Entry, NodeAddress, NodeEditor
from subpenny.hdl.levels.node_store import NodeStore
from subpenny.hdl.levels.sorted_levels import PricedLevel
from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Record, Stream
from subpenny.hdl.lib.logic import Link, at_least, index_width, link_to
from subpenny.hdl.lib.memories import Init, LutRam
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import CoreUnit, LaneId, Parameters

NodeLink = Annotated[Link, lambda parameters: Link.layout(index_width(parameters.tree.nodes))]


class TreeAction(Record):
    """One-hot."""

    insert: Flag
    remove: Flag
    """The level must be there."""
    find: Flag
    """It asks for the best level below the key of `item`."""
    drain: Flag
    """It asks for the lane's levels on `best`, from the top down. `item` is ignored."""


class TreeRequest(Record):
    action: TreeAction
    lane: LaneId
    item: PricedLevel


class Family(Record):
    """What is noted about a node on the way down to it, in case it has to be split, refilled or merged."""

    parent: NodeAddress
    sibling: NodeAddress
    """The node just below it under that parent, or if there is none, the one just above."""
    sibling_is_higher: Flag


SEARCHING = "idle", "fetch", "descend", "answer", "offer", "fetch_parent"
GROWING = "insert", "split", "store_half", "find_free", "new_root"
SHRINKING = "remove", "fetch_sibling", "weigh", "fetch_again", "receive", "rekey", "open_gap", "merge"


class Tree(CoreUnit):
    """A B+ tree for each lane, all in one `NodeStore`. docs/state-machines.md has its state diagram.

    Every node but a root is at least half full, which bounds both the height and the number of nodes. A node that
    overflows is split. One that falls below half borrows an entry from its sibling, or else is merged with it. The one
    exception is the top leaf of a displayed lane: it may run down to nothing, so that a sweep moves no entry.

    Ports
    -----
    init : in
        It empties every lane after a reset.
    requests : stream, in
        What to do, and in which lane.
    lane : out
        With `best`: the lane that is being drained.
    found : flow, out
        The answer to a `find`. It has the key 0 if there is no such level.
    best : stream, out
        After a `drain`: the best level of `lane`, which is removed when it is taken. The offer ends when the leaf has
        no more to spare, and at the next request, which must not be valid in a cycle in which a level is taken.
    empty : out
        With `best`: the lane has no level, and `best` must not be taken.
    busy : out
        It is neither waiting for a request, nor for `best` to be taken.

    Timing
    ------
    A request takes two cycles for each node from the root to the leaf, and one more. With two nodes on that path::

        cycle           0      1      2        3      4       5
        state           idle   fetch  descend  fetch  insert  idle
        requests.ready  1      0      0        0      0       1

    `found` or `best` is valid in the place of `insert`, and `best` can give a level in every cycle. A `find` goes down
    twice if its answer is in the next leaf. `ready` comes a cycle later if the root has been edited, or while `best` is
    valid. Each node that borrows adds 6 cycles, and each that is split or merged about as many as a node has entries.
    """

    init: In[Init]
    requests: In[Stream[TreeRequest]]
    lane: Out[LaneId]
    found: Out[Flow[PricedLevel]]
    best: Out[Stream[PricedLevel]]
    empty: Out[Flag]
    busy: Out[Flag]

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        address_bits = index_width(parameters.tree.nodes)
        self._editor, self._store = NodeEditor(parameters), NodeStore(parameters)
        self._roots = LutRam(Link.layout(address_bits), parameters.lane_count)
        self._path = LutRam(Family.layout(parameters), parameters.tree.height)

        self._action = register(TreeAction.layout(parameters), name="action")
        # The key that is searched for. On the way back up, it leads to the entry that has to change.
        self._key = register(KEY_BITS, name="key")
        self._item = register(Entry.layout(parameters), name="item")  # to be inserted
        self._root = register(Link.layout(address_bits), name="root")
        self._depth = register(index_width(parameters.tree.height), name="depth")  # of the node in the editor
        self._at_root = register(1, name="at_root")
        self._may_run_down = register(1, name="may_run_down")  # the path so far leads to a displayed lane's top leaf
        self._address = register(address_bits, name="address")  # of the node in the editor
        self._other = register(address_bits, name="other")  # of the node that was there before
        self._borrowing = register(1, name="borrowing")
        self._dirty = Signal(name="dirty")  # the node was edited in the last cycle, and is being written
        self._released = Signal(name="released")  # with `dirty`: it is being freed instead

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.editor = editor = self._editor
        m.submodules.store = store = self._store
        m.submodules.roots = roots = self._roots
        m.submodules.path = self._path
        m.d.sync += [self._dirty.eq(0), self._released.eq(0)]
        m.d.comb += [
            editor.stored.eq(store.read_data),
            editor.key.eq(self._key),
            editor.strictly.eq(self._action.find),
            editor.item.eq(self._item),
            store.write_enable.eq(self._dirty),
            store.write_address.eq(self._address),
            store.write_data.eq(editor.node),
            store.release.eq(self._released),
            *roots.read(self.requests.payload.lane),
            *self._path.read(self._depth),
        ]

        with OneHotFSM(m, *SEARCHING, *GROWING, *SHRINKING) as fsm:
            self._search(m, fsm)
            self._grow(m, fsm)
            self._shrink(m, fsm)

        # A root that is freed leaves its only child as the root, or if it was a leaf, an empty lane.
        heir = link_to(editor.node.entries[0].target[: len(store.free)], ~editor.node.leaf)
        new_root = Mux(fsm.ongoing("new_root"), link_to(store.free), heir)
        root_changes = fsm.ongoing("new_root") | self._released & self._at_root
        m.d.comb += roots.write(self.lane, new_root, root_changes, self.init)
        m.d.comb += self.busy.eq(~fsm.ongoing("idle", "offer") | self._dirty)

        loading = fsm.ongoing("fetch", "fetch_sibling", "fetch_again", "fetch_parent")
        last_read_address = delayed(m, store.read_address)
        with m.If(loading):
            m.d.sync += [self._address.eq(last_read_address), self._other.eq(self._address)]
        m.d.comb += editor.edit.load.eq(loading)
        states = {name: fsm.ongoing(name) for name in (*SEARCHING, *GROWING, *SHRINKING)}
        self.expose(states=states, store=store, depth=self._depth, leaf=editor.node.leaf)
        return m

    def _search(self, m: Module, fsm: OneHotFSM) -> None:
        """The way down from the root, the answers, and the way back up."""
        editor, store, action, request = self._editor, self._store, self._action, self.requests.payload
        current, present = editor.current, editor.passed[0]
        m.d.comb += [self.best.payload.eq(current), self.empty.eq(~present)]
        m.d.comb += [self.found.payload.eq(current), self.found.payload.key.eq(Mux(present, current.key, 0))]

        with fsm.state("idle"):
            m.d.comb += store.read_address.eq(self._roots.async_data.index)
            m.d.comb += self.requests.ready.eq(~(self._dirty & self._at_root))
            with m.If(self.requests.ready):
                m.d.sync += [
                    action.eq(request.action),
                    self.lane.eq(request.lane),
                    self._key.eq(Mux(request.action.drain, HIGHEST_KEY, request.item.key)),
                    self._item.eq(request.item),
                    self._root.eq(self._roots.async_data),
                    self._may_run_down.eq(~at_least(request.lane.number, self.parameters.tree.displayed_lanes)),
                    self._depth.eq(0),
                    self._at_root.eq(1),
                ]
                with m.If(self.requests.valid):
                    fsm.go("fetch")

        with fsm.state("fetch"):
            m.d.comb += editor.edit.clear.eq(~self._root.valid)
            with m.If(self._root.valid & ~store.read_data.leaf):
                fsm.go("descend")
            with m.Elif(action.find):
                fsm.go("answer")
            with m.Elif(action.drain):
                fsm.go("offer")
            with m.Elif(action.remove):
                fsm.go("remove")
            with m.Elif(self._root.valid):
                fsm.go("insert")
            with m.Else():
                fsm.go("find_free")

        family = Cat(self._address, editor.neighbour, ~editor.passed[1])
        m.d.comb += self._path.write(self._depth + 1, family, fsm.ongoing("descend"))
        with fsm.state("descend"):
            m.d.comb += store.read_address.eq(current.target)
            m.d.sync += [self._depth.eq(self._depth + 1), self._at_root.eq(0)]
            m.d.sync += self._may_run_down.eq(self._may_run_down & (editor.passed == editor.used))
            with m.If(action.find):
                m.d.sync += self._item.key.eq(current.key)
            fsm.go("fetch")

        # If this leaf has nothing below the key, the answer is the best level below the leaf's own lower bound.
        with fsm.state("answer"):
            m.d.comb += store.read_address.eq(self._root.index)
            with m.If(present | self._at_root | (self._item.key == 0)):
                m.d.comb += self.found.valid.eq(1)
                fsm.go("idle")
            with m.Else():
                m.d.sync += [self._key.eq(self._item.key), self._depth.eq(0)]
                fsm.go("fetch")

        with fsm.state("offer"):
            m.d.comb += self.best.valid.eq(1)
            self._remove_current(m, fsm, self.best.ready, "offer")
            with m.If(self.requests.valid):
                fsm.go("idle")

        with fsm.state("fetch_parent"):
            m.d.sync += [self._depth.eq(self._depth - 1), self._at_root.eq(self._depth == 1), self._may_run_down.eq(0)]
            with m.If(action.insert):
                fsm.go("insert")
            with m.Elif(self._borrowing):
                fsm.go("rekey")
            with m.Else():
                fsm.go("remove")

    def _grow(self, m: Module, fsm: OneHotFSM) -> None:
        """Insertion. The higher half of a node that overflows becomes a new node, which is inserted in the parent."""
        editor, store, edit, tree = self._editor, self._store, self._editor.edit, self.parameters.tree
        first_key = editor.node.entries[0].key

        with fsm.state("insert"):
            m.d.comb += [edit.insert.eq(1), edit.rewind.eq(1)]
            m.d.sync += self._dirty.eq(1)
            with m.If(editor.used[tree.most - 1]):
                fsm.go("split")
            with m.Else():
                fsm.go("idle")

        # The lower half is written in the first cycle, and then removed an entry at a time.
        with fsm.state("split"):
            m.d.comb += [edit.remove.eq(1), store.read_address.eq(store.free)]
            with m.If(~editor.used[tree.least + 1]):
                fsm.go("store_half")

        with fsm.state("store_half"):
            m.d.comb += [store.allocate.eq(1), store.read_address.eq(self._path.async_data.parent)]
            m.d.sync += [self._address.eq(store.free), self._dirty.eq(1), self._key.eq(first_key)]
            with m.If(self._at_root):
                m.d.sync += [self._item.key.eq(0), self._item.target.eq(self._address)]
                fsm.go("find_free")
            with m.Else():
                m.d.sync += [self._item.key.eq(first_key), self._item.target.eq(store.free)]
                fsm.go("fetch_parent")

        with fsm.state("find_free"):
            m.d.comb += [edit.clear.eq(1), store.read_address.eq(store.free)]
            fsm.go("new_root")

        # It is a lane's first leaf, or else the parent of the old root's halves: the lower now, and the higher next.
        with fsm.state("new_root"):
            m.d.comb += store.allocate.eq(1)
            m.d.sync += self._address.eq(store.free)
            with m.If(self._root.valid):
                m.d.comb += [edit.insert.eq(1), edit.make_parent.eq(1)]
                m.d.sync += [self._item.key.eq(self._key), self._item.target.eq(self._address)]
            fsm.go("insert")

    def _remove_current(self, m: Module, fsm: OneHotFSM, now: Value | int, otherwise: str) -> None:
        """If `now`, it removes the entry at the cursor. It goes to `otherwise` if the node is left with enough."""
        editor, family = self._editor, self._path.async_data
        m.d.comb += self._store.read_address.eq(Mux(self._may_run_down, family.parent, family.sibling))
        m.d.sync += self._borrowing.eq(0)
        with m.If(now):
            m.d.comb += editor.edit.remove.eq(1)
            m.d.sync += self._dirty.eq(1)
            with m.If(self._at_root & ~Mux(editor.node.leaf, editor.used[1], editor.used[2])):
                m.d.sync += self._released.eq(1)
                fsm.go("idle")
            with m.Elif(self._may_run_down & ~editor.used[1]):
                m.d.sync += self._released.eq(1)
                fsm.go("fetch_parent")
            with m.Elif(self._at_root | self._may_run_down | editor.used[self.parameters.tree.least]):
                fsm.go(otherwise)
            with m.Else():
                fsm.go("fetch_sibling")

    def _shrink(self, m: Module, fsm: OneHotFSM) -> None:
        """Removal. Of a node and its sibling, it is always the higher whose entry in the parent changes or goes."""
        editor, store, edit, least = self._editor, self._store, self._editor.edit, self.parameters.tree.least
        family = self._path.async_data
        sibling_is_higher = delayed(m, family.sibling_is_higher)
        self.expose(sibling_is_higher=sibling_is_higher)
        with m.If(sibling_is_higher & fsm.ongoing("weigh", "fetch_again")):
            m.d.sync += self._key.eq(editor.node.entries[0].key)

        with fsm.state("remove"):
            self._remove_current(m, fsm, 1, "idle")

        # The key lies beyond one end of the sibling, so the cursor lands at the entry that is next to this node.
        with fsm.state("fetch_sibling"):
            fsm.go("weigh")

        with fsm.state("weigh"):
            can_spare = editor.used[least]
            m.d.comb += [edit.remove.eq(can_spare), store.read_address.eq(self._other)]
            m.d.sync += [self._borrowing.eq(can_spare), self._dirty.eq(can_spare), self._item.eq(editor.current)]
            with m.If(can_spare | ~sibling_is_higher):
                fsm.go("fetch_again")
            with m.Else():
                fsm.go("open_gap")

        with fsm.state("fetch_again"):
            m.d.comb += edit.rewind.eq(~sibling_is_higher)
            with m.If(self._borrowing):
                fsm.go("receive")
            with m.Else():
                fsm.go("open_gap")

        with fsm.state("receive"):
            m.d.comb += [edit.insert.eq(1), store.read_address.eq(family.parent)]
            m.d.sync += self._dirty.eq(1)
            with m.If(sibling_is_higher):
                m.d.sync += self._item.key.eq(self._key)
            fsm.go("fetch_parent")

        with fsm.state("rekey"):
            m.d.comb += edit.remove.eq(1)
            m.d.sync += self._item.target.eq(editor.current.target)
            fsm.go("insert")

        # The higher node is in the editor. It gets a blank for each entry of the lower, and its own address is freed.
        with fsm.state("open_gap"):
            m.d.comb += [edit.insert.eq(1), store.read_address.eq(self._other)]
            blanks = Cat(1, editor.passed)
            with m.If(Mux(sibling_is_higher, blanks[least - 2], blanks[least - 1])):
                m.d.sync += [self._dirty.eq(1), self._released.eq(1)]
                fsm.go("merge")

        with fsm.state("merge"):
            m.d.comb += [edit.load_front.eq(1), store.read_address.eq(family.parent)]
            m.d.sync += [self._address.eq(self._other), self._dirty.eq(1)]
            fsm.go("fetch_parent")
