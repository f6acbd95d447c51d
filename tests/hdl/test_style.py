"""What keeps the gateware readable: every register has a name, and every port a sentence and a driver."""

import ast
import inspect
import pkgutil
import re
from collections import Counter
from importlib import import_module

import pytest
from amaranth import Fragment, Signal, Value
from amaranth.lib import wiring

import subpenny.hdl
from subpenny.capacity import Capacity
from subpenny.hdl.core import Core
from subpenny.hdl.lib.declarations import Unit
from subpenny.rulebooks import RULEBOOKS

LEAN = Capacity(orders=16, levels=8, symbols=1, pegged=1)
MODULES = [import_module(found.name) for found in pkgutil.walk_packages(subpenny.hdl.__path__, "subpenny.hdl.")]
UNITS = [
    unit
    for module in MODULES
    for unit in vars(module).values()
    if isinstance(unit, type) and issubclass(unit, Unit) and unit.__module__ == module.__name__
]

# Metaphors for things that the field has its own words for.
BANNED = {
    *("errand", "ruling", "calm", "stirred", "spoil", "fellow", "unemployed", "directory", "shapes", "allocator"),
    *("stamp", "worn", "shown", "owed", "room", "wipe", "notice"),
}

INPUTS_LEFT_AT_0 = ("core.book.ids.key", "core.book.ids.look_up")  # only a level is ever looked up again


@pytest.fixture(scope="module")
def cores():
    """For each rulebook's core, and a lean one: all its fragments, by their paths."""

    def walk(fragment, path):
        yield path, fragment
        for part, name, _ in fragment.subfragments:
            yield from walk(part, f"{path}.{name or '$module'}")

    sizes = [*((rulebook, Capacity()) for rulebook in RULEBOOKS.values()), (RULEBOOKS["plain"], LEAN)]
    return [dict(walk(Fragment.get(Core(*size), None), "core")) for size in sizes]


def driven(fragment, *domains):
    """By their ids, since signals cannot be compared."""
    statements = [each for domain in domains for each in fragment.statements.get(domain, [])]
    return {id(signal): signal for each in statements for signal in each._lhs_signals()}


def test_every_register_has_a_name_of_its_own(cores):
    faulty = set()
    for core in cores:
        names = Counter(f"{path}.{each.name}" for path, part in core.items() for each in driven(part, "sync").values())
        assert len(names) > 100
        faulty |= {name for name in names if "$" in name}
        faulty |= {name for name in names if names[name] > 1}
    assert not faulty, "\n".join(sorted(faulty))


def test_every_input_of_every_unit_is_driven(cores):
    """A port that only some rulebooks need may stay 0 in the others."""
    inputs, connected = set(), set()
    for core in cores:
        signals = {number for part in core.values() for number in driven(part, "comb", "sync")}
        for path, part in core.items():
            for unit in part.origins or ():
                if isinstance(unit, wiring.Component) and type(unit).__module__.startswith("subpenny") and "." in path:
                    for names, member, value in unit.signature.flatten(unit):
                        if member.flow is wiring.In and isinstance(port := Value.cast(value), Signal) and len(port):
                            inputs.add(name := ".".join([path, *names]))
                            connected.update([name] * (id(port) in signals))
    loose = sorted(name for name in inputs - connected if not name.startswith(INPUTS_LEFT_AT_0))
    assert len(inputs) > 300 and not loose, "\n".join(loose)


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.__name__)
def test_a_docstring_gives_every_port_and_then_the_timing(unit):
    """A port that is inherited is described by the class that declares it."""
    ports = [name for name, kind in inspect.get_annotations(unit).items() if _has_direction(kind)]
    if not ports:
        assert unit.__doc__
        return
    sections = re.fullmatch(r".+\nPorts\n-----\n(.+)\n\nTiming\n------\n.+", inspect.cleandoc(unit.__doc__), re.DOTALL)
    assert sections, "it needs a summary, a section Ports, and then a section Timing"
    entries = re.findall(r"^(\w+(?:, \w+)*) : .+\n    \S", sections[1], re.MULTILINE)
    assert sorted(name for entry in entries for name in entry.split(", ")) == sorted(ports)


def _has_direction(annotation):
    return any(isinstance(note, wiring.Flow) for note in getattr(annotation, "__metadata__", ()))


def test_no_name_is_a_private_metaphor():
    def names(node):
        if isinstance(node, ast.Constant):  # states, submodules and registers are named by strings
            return [node.value] if isinstance(node.value, str) and node.value.isidentifier() else []
        return [getattr(node, field, None) or "" for field in ("id", "attr", "name", "arg")]

    found = {
        f"{module.__name__}: {name}"
        for module in MODULES
        for node in ast.walk(ast.parse(inspect.getsource(module)))
        for name in names(node)
        for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
        if {word.lower(), word.lower().removesuffix("s")} & BANNED
    }
    assert not found, "\n".join(sorted(found))
