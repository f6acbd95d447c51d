"""Our host, on the simulated wire and in its time."""

from collections.abc import Callable

from subpenny.boards.hosts.connection import QUIET
from subpenny.boards.hosts.ethernet_connection import DatagramConnection
from subpenny.sim.ethernet.frames import unwrap, wrap
from subpenny.sim.ethernet.wire import Frame, Wire

HOST = "192.0.2.1", 50_000
_SLICE_NS = 100_000


class WireConnection(DatagramConnection):
    """Whatever it sends in answer to a frame leaves `delay_ns` after that frame's end. A run repeats exactly."""

    def __init__(self, wire: Wire, delay_ns: float = 0) -> None:
        self.wire, self.delay_ns = wire, delay_ns
        self.on_frame: Callable[[Frame], None] | None = None
        self._skipped = 0.0  # seconds in which nothing could happen, so that they were not simulated
        self._closed = False
        super().__init__("the simulated wire")

    def flush(self) -> None:
        for datagram in self.session.outgoing():
            self.wire.send(wrap(datagram, HOST, self.wire.address), self.wire.now + self.delay_ns)

    def settle(self) -> None:
        """Returns once both directions and the core are at rest."""
        self.flush()
        while not self.wire.resting:
            for datagram in self._read():
                self.session.receive(datagram)
            self.flush()

    @property
    def closed(self) -> bool:
        return self._closed

    def close(self) -> None:
        self._closed = True

    def _read(self) -> list[bytes]:
        if self.wire.resting:
            self._skipped += QUIET / 4
            return []
        frames = self.wire.run(_SLICE_NS)
        if self.on_frame:
            for frame in frames:
                self.on_frame(frame)
        deliveries = (unwrap(frame.raw) for frame in frames if frame.from_board)
        return [delivery[0] for delivery in deliveries if delivery and delivery[1] == HOST]

    def _now(self) -> float:
        return self.wire.now / 1e9 + self._skipped
