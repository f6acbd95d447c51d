"""Amaranth's layouts and signatures, declared as annotations that a type checker can read.

Amaranth's own `In(32)` is a call, which a type checker cannot follow, and its views answer to any attribute. So ports
and fields are declared here with square brackets, and a misspelt one fails `make types`::

    Slot = Annotated[Value, lambda parameters: parameters.slot_bits]

    class Entry(Record):
        used: Flag
        slot: Slot

    class Table(Unit):
        entries: In[Stream[Entry]]
        full: Out[Flag]

`Table(parameters)` is an ordinary `wiring.Component`, and `Entry.layout(parameters)` an ordinary `data.Layout`. A width
is a number, or a function of the parameters with which the unit or the record is made.
"""

from collections.abc import Iterator
from functools import cached_property
from inspect import get_annotations
from types import FunctionType, SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any, Generic, NamedTuple, Self, TypeVar, cast, get_args, get_origin

from amaranth import Shape, Value, unsigned
from amaranth.lib import data, stream, wiring

T = TypeVar("T")

In = Annotated[T, wiring.In]
Out = Annotated[T, wiring.Out]
Flag = Annotated[Value, 1]


class ShapeOf(Generic[T]):
    """For the type checker: an Amaranth shape whose signals are of type `T`."""

    size: int

    def __call__(self, bits: Any) -> T:
        """Reads these bits as a `T`."""
        raise NotImplementedError


def bits(width: int) -> ShapeOf[Value]:
    """`unsigned(width)`, for a place that takes a record's layout as well."""
    return cast(ShapeOf[Value], unsigned(width))


def vector(element: ShapeOf[T], length: int) -> "ShapeOf[Vector[T]]":
    """`data.ArrayLayout(element, length)`."""
    return cast("ShapeOf[Vector[T]]", data.ArrayLayout(element, length))


if TYPE_CHECKING:

    class View:
        """`data.View` without its `__getattr__`, which would let any misspelling pass."""

        def __init__(self, layout: Any, target: Any) -> None: ...
        def eq(self, other: Any) -> Any: ...
        def as_value(self) -> Value: ...
        def shape(self) -> ShapeOf[Self]: ...

else:
    View = data.View


class Vector(View, Generic[T]):
    """An array of `T`, declared as `Annotated[Vector[T], length]`. An index may be a number or a signal."""

    if TYPE_CHECKING:

        def __getitem__(self, index: int | Value) -> T: ...
        def __iter__(self) -> Iterator[T]: ...
        def __len__(self) -> int: ...


Pair = Annotated[Vector[T], 2]


class At(NamedTuple):
    """Places a field at a bit offset, or on the same bits as an earlier field. Fields that overlap form a union."""

    start: int | str


class Record(View):
    """A struct whose fields are its class's annotations, lowest bits first."""

    @classmethod
    def layout(cls, parameters: Any = None) -> ShapeOf[Self]:
        fields: dict[str, data.Field] = {}
        size, packed = 0, True
        for name, annotation in _annotations(cls):
            shape, start = _shape(annotation, parameters), size
            for place in _notes(annotation, At):
                start, packed = fields[place.start].offset if isinstance(place.start, str) else place.start, False
            fields[name] = data.Field(shape, start)
            size = max(size, start + Shape.cast(shape).width)
        if packed:
            return cast(ShapeOf[Self], _Struct(cls, {name: field.shape for name, field in fields.items()}))
        return cast(ShapeOf[Self], _Overlaid(cls, size, fields))


class UnionRecord(View):
    """A union whose members are its class's annotations."""

    @classmethod
    def layout(cls, parameters: Any = None) -> ShapeOf[Self]:
        members = {name: _shape(annotation, parameters) for name, annotation in _annotations(cls)}
        return cast(ShapeOf[Self], _Union(cls, members))


class _ViewedAs:
    """Makes a layout's signals instances of a record's class."""

    def __init__(self, view: type[View], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._view = view

    def __call__(self, target: Any) -> Any:
        return self._view(self, target)


class _Struct(_ViewedAs, data.StructLayout):
    pass


class _Overlaid(_ViewedAs, data.FlexibleLayout):
    pass


class _Union(_ViewedAs, data.UnionLayout):
    pass


class Interface:
    """A bundle of ports, which are its class's annotations. Directions are those of a unit that declares it `Out`."""

    @classmethod
    def signature_for(cls, parameters: Any, *payloads: Any) -> wiring.Signature:
        return wiring.Signature(_members(cls, parameters))


class Stream(Interface, Generic[T]):
    """Amaranth's stream: `payload` moves at a clock edge at which `valid` and `ready` are both high."""

    payload: T
    valid: Value
    ready: Value

    @classmethod
    def signature_for(cls, parameters: Any, *payloads: Any) -> wiring.Signature:
        return stream.Signature(*payloads)


class Flow(Interface, Generic[T]):
    """A stream that is always ready, so `payload` moves in every cycle in which `valid` is high."""

    payload: T
    valid: Value

    @classmethod
    def signature_for(cls, parameters: Any, *payloads: Any) -> wiring.Signature:
        return stream.Signature(*payloads, always_ready=True)


class Provable:
    """Lets a component name the inner state that its proof needs. No other component may read that."""

    @cached_property
    def exposed(self) -> SimpleNamespace:
        return SimpleNamespace()

    def expose(self, **state: Any) -> None:
        vars(self.exposed).update(state)


class Unit(wiring.Component, Provable):
    """A component whose ports are its class's `In[...]` and `Out[...]` annotations."""

    def __init__(self, parameters: Any = None) -> None:
        super().__init__(_members(type(self), parameters))


def _annotations(cls: type) -> Iterator[tuple[str, Any]]:
    for base in reversed(cls.__mro__):
        yield from get_annotations(base).items()


def _notes(annotation: Any, kind: Any) -> list[Any]:
    return [note for note in getattr(annotation, "__metadata__", ()) if isinstance(note, kind)]


def _bare(annotation: Any) -> Any:
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation


def _shape(annotation: Any, parameters: Any) -> Any:
    bare = _bare(annotation)
    sizes = [note for note in _notes(annotation, object) if not isinstance(note, At | wiring.Flow)]
    if not sizes:
        return bare.layout(parameters)
    size = sizes[-1](parameters) if isinstance(sizes[-1], FunctionType) else sizes[-1]
    if get_origin(bare) is Vector:
        return data.ArrayLayout(_shape(get_args(bare)[0], parameters), size)
    return size


def _members(cls: type, parameters: Any) -> dict[str, wiring.Member]:
    members = {}
    for name, annotation in _annotations(cls):
        for direction in _notes(annotation, wiring.Flow):
            bare = _bare(annotation)
            kind = get_origin(bare) or bare
            if isinstance(kind, type) and issubclass(kind, Interface):
                payloads = (_shape(payload, parameters) for payload in get_args(bare))
                members[name] = direction(kind.signature_for(parameters, *payloads))
            else:
                members[name] = direction(_shape(annotation, parameters))
    return members
