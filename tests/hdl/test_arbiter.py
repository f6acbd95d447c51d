"""The arbiter, for every combination of requests."""

from itertools import product

import pytest
from amaranth import ClockDomain, Module

from subpenny.hdl.lib.arbiter import Shared, arbitrate
from subpenny.hdl.lib.logic import Link

from .naive import simulate

CLIENTS = "first", "second", "third"


def granted(requests, exclusive):
    """Whether the port is requested, and the number of the client whose payload is passed on."""
    m, result = Module(), []
    m.domains.sync = ClockDomain()
    clients = {name: Shared.signature_for(None, Link.layout(2)).create() for name in CLIENTS}
    port = arbitrate(m, "arbiter", exclusive=exclusive, **clients)

    async def testbench(ctx):
        for number, (client, request) in enumerate(zip(clients.values(), requests, strict=True), 1):
            ctx.set(client.request, request)
            ctx.set(client.payload.index, number)
        await ctx.tick()
        result.extend([ctx.get(port.request), ctx.get(port.payload.index)])

    simulate(m, testbench)
    return result


@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("requests", list(product([0, 1], repeat=len(CLIENTS))), ids=str)
def test_the_first_to_request_is_granted(requests, exclusive):
    if exclusive and sum(requests) > 1:
        with pytest.raises(AssertionError, match="two of first, second, third request one port at once"):
            granted(requests, exclusive)
    else:
        assert granted(requests, exclusive) == ([1, requests.index(1) + 1] if any(requests) else [0, len(CLIENTS)])
