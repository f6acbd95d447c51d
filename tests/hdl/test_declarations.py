# amaranth: UnusedElaboratable=no
"""Annotations give the layouts and signatures that one would write in Amaranth's own way."""

from typing import Annotated

import pytest
from amaranth import Module, Signal, Value
from amaranth.lib import data, stream, wiring

from subpenny.hdl.lib.declarations import At, Flag, Flow, In, Interface, Out, Pair, Record, Stream, UnionRecord, Unit
from subpenny.hdl.lib.registers import delayed, register, signal

Index = Annotated[Value, lambda width: width]
ENTRY = data.StructLayout({"used": 1, "index": 5})


class Entry(Record):
    used: Flag
    index: Index


class Row(Entry):
    others: Pair[Entry]


class Overlaid(Record):
    low: Annotated[Value, 4]
    wide: Annotated[Value, 6, At("low")]
    after: Flag
    far: Annotated[Value, 2, At(10)]
    inside: Annotated[Flag, At(1)]
    last: Flag


class Either(UnionRecord):
    entry: Entry
    byte: Annotated[Value, 8]


class Port(Interface):
    address: Out[Index]
    entry: In[Entry]


class Table(Unit):
    entries: In[Stream[Entry]]
    freed: Out[Flow[Index]]
    read: In[Port]


class LargerTable(Table):
    full: Out[Flag]


def places(layout):
    return {name: (field.offset, field.width) for name, field in layout}


def test_a_record_is_a_struct_that_its_parameters_size():
    assert Entry.layout(5) == ENTRY and Entry.layout(9).size == 10


def test_a_record_extends_its_base_and_nests():
    assert Row.layout(5) == data.StructLayout({**ENTRY.members, "others": data.ArrayLayout(ENTRY, 2)})
    row = Signal(Row.layout(5))
    assert type(row) is Row and type(row.others[1]) is Entry


def test_a_field_with_no_place_follows_the_highest_bit_so_far():
    due = {"low": (0, 4), "wide": (0, 6), "after": (6, 1), "far": (10, 2), "inside": (1, 1), "last": (12, 1)}
    assert places(Overlaid.layout()) == due and Overlaid.layout().size == 13


def test_a_union():
    assert places(Either.layout(5)) == {"entry": (0, 6), "byte": (0, 8)}


def test_a_units_signature_has_its_bases_ports_too():
    members = dict(LargerTable(5).signature.members)
    assert members.pop("read").flow is wiring.In
    assert members == {
        "entries": wiring.In(stream.Signature(ENTRY)),
        "freed": wiring.Out(stream.Signature(5, always_ready=True)),
        "full": wiring.Out(1),
    }


def test_an_interface_that_is_declared_in_is_flipped():
    table = Table(5)
    flows = {path: member.flow for path, member, _ in table.signature.flatten(table) if path[0] == "read"}
    assert flows == {("read", "address"): wiring.In, ("read", "entry"): wiring.Out}


def test_a_misspelt_field_or_port_also_stops_elaboration():
    for owner in Table(5), Table(5).entries.payload:
        with pytest.raises(AttributeError, match="usde"):
            _ = owner.usde


def test_a_signal_is_named_after_its_variable():
    entry = register(Entry.layout(5))
    late = delayed(Module(), entry, 2)
    assert [Value.cast(each).name for each in (entry, late, signal(1, name="given"))] == ["entry", "late", "given"]
    assert type(late) is Entry


@pytest.mark.parametrize("make", [lambda: [signal(1)], lambda: [register(1)], lambda: ~delayed(Module(), Signal())])
def test_a_signal_with_no_name_is_refused(make):
    with pytest.raises(NameError, match="needs `name=`"):
        make()
