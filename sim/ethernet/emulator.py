"""An Ethernet board with no hardware: all of its logic in the compiled simulator, behind a UDP socket."""

import select
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn, Self

from subpenny.boards.design import Design
from subpenny.boards.links.ethernet.protocol import BEAT_SECONDS
from subpenny.errors import Failure
from subpenny.sim.ethernet.frames import Capture, unwrap, wrap
from subpenny.sim.ethernet.wire import Frame, Wire

_SLICE_NS = 20_000  # the socket is looked at this often
_QUEUE = 16  # frames that may wait for the wire; more wait in the socket, or are lost there, as in a switch
_LONGEST = 65_507
_POLL_SECONDS = 0.05


class EthernetEmulator:
    """Each datagram that comes to `port`, on the loopback address, goes onto the wires as a frame from its sender.

    Simulated time passes only while there is work, so the beats that end a silent host's hold come from the wall clock.
    """

    def __init__(self, design: Design, *, pcap: Path | None = None) -> None:
        with ExitStack() as stack:
            self._capture = Capture(stack.enter_context(pcap.open("wb"))) if pcap else None
            self._wire = stack.enter_context(Wire(design))
            self._socket = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            self._socket.bind(("127.0.0.1", 0))
            self._socket.setblocking(False)
            self._resources = stack.pop_all()
        self.port = "udp://{}:{}".format(*self._socket.getsockname())
        self._queued = 0
        self._error: Exception = Failure("the emulated board has been closed")
        self._ending, self._ended = threading.Event(), threading.Event()
        threading.Thread(target=self._serve, daemon=True).start()

    def wait(self) -> NoReturn:
        """Raises what has gone wrong."""
        self._ended.wait()
        raise self._error

    def close(self) -> None:
        self._ending.set()
        self._ended.wait()
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _serve(self) -> None:
        arrivals = select.poll()
        arrivals.register(self._socket, select.POLLIN)
        next_beat = time.monotonic()
        try:
            while not self._ending.is_set():
                if self._wire.resting:
                    arrivals.poll(1000 * _POLL_SECONDS)
                # Beats that a stopped process has missed are not made up, or the holder would lose its hold unheard.
                if time.monotonic() >= next_beat:
                    next_beat = max(next_beat, time.monotonic() - BEAT_SECONDS) + BEAT_SECONDS
                    self._wire.beat()
                self._admit()
                self._deliver(self._wire.run(_SLICE_NS))
        except Exception as error:  # for `wait`, in the thread that can report it
            self._error = error
        finally:
            self._ended.set()

    def _admit(self) -> None:
        with suppress(BlockingIOError):
            while self._queued < _QUEUE:
                datagram, host = self._socket.recvfrom(_LONGEST)
                self._wire.send(wrap(datagram, host, self._wire.address))
                self._queued += 1

    def _deliver(self, frames: list[Frame]) -> None:
        for frame in frames:
            if self._capture:
                self._capture.add(frame)
            if not frame.from_board:
                self._queued -= 1
            elif delivery := unwrap(frame.raw):
                with suppress(OSError):  # a datagram may be lost
                    self._socket.sendto(*delivery)
