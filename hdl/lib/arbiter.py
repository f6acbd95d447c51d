"""Lets several units share one port."""

from typing import Any, Generic, TypeVar

from amaranth import Cat, Module, Mux, Value
from amaranth.build import Platform
from amaranth.lib import wiring

from subpenny.hdl.lib.declarations import Interface, ShapeOf
from subpenny.hdl.lib.invariants import invariant
from subpenny.hdl.lib.logic import at_most_one

T = TypeVar("T")


class Shared(Interface, Generic[T]):
    """One unit's side of a port that it shares with others.

    `request` says that the unit drives the port in this cycle. It steers a wide multiplexer, so it should come from the
    unit's state alone; a condition that is known late belongs in the payload's own `valid`.
    """

    request: Value
    payload: T

    @classmethod
    def signature_for(cls, parameters: Any, *payloads: Any) -> wiring.Signature:
        return wiring.Signature({"request": wiring.Out(1), "payload": wiring.Out(*payloads)})


class Arbiter(wiring.Component, Generic[T]):
    """Passes on the payload of the first client that requests the port, or else that of the last client.

    No client is told whether it got the port. Where they take turns by design the arbiter is `exclusive`, and it is
    then an invariant that two never request at once.

    Ports
    -----
    one for each client, by its name : Shared, in
        The client's request, and its payload.
    granted : Shared, out
        Whether any client requests the port, and the payload that is passed on.

    Timing
    ------
    It is combinational.
    """

    granted: Shared[T]

    def __init__(self, shape: ShapeOf[T], *clients: str, exclusive: bool = True) -> None:
        self._exclusive = exclusive
        self._clients, port = clients, Shared.signature_for(None, shape)
        super().__init__({**dict.fromkeys(clients, wiring.In(port)), "granted": wiring.Out(port)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        *others, last = clients = [getattr(self, name) for name in self._clients]
        payload = last.payload
        for client in reversed(others):
            payload = Mux(client.request, client.payload, payload)
        requests = Cat(client.request for client in clients)
        m.d.comb += [self.granted.request.eq(requests.any()), Value.cast(self.granted.payload).eq(payload)]
        if self._exclusive:
            invariant(m, at_most_one(requests), f"two of {', '.join(self._clients)} request one port at once")
        return m


def arbitrate(m: Module, name: str, *, exclusive: bool = True, **clients: Shared[T]) -> Shared[T]:
    """Adds an `Arbiter` called `name`, connects the clients to it, and gives its output."""
    shape: Any = next(iter(clients.values())).payload
    m.submodules[name] = arbiter = Arbiter[T](shape.shape(), *clients, exclusive=exclusive)
    for client, port in clients.items():
        mine = getattr(arbiter, client)
        m.d.comb += [mine.request.eq(port.request), mine.payload.eq(port.payload)]
    return arbiter.granted


def forward(source: Shared[T], to: Shared[T]) -> list[Any]:
    """Passes a request on to the next arbiter."""
    return [to.request.eq(source.request), Value.cast(to.payload).eq(source.payload)]


def drive(port: Shared[Value], value: Value) -> list[Any]:
    """The statements that request a port and give it its value."""
    return [port.request.eq(1), port.payload.eq(value)]
