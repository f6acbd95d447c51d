"""A UDP socket with a board at its other end."""

import random
import select
import socket
import threading
import weakref
from contextlib import suppress
from urllib.parse import urlsplit

from subpenny.boards.hosts import connection
from subpenny.boards.hosts.connection import Connection, LinkDown
from subpenny.boards.hosts.ethernet_session import DatagramSession
from subpenny.boards.links.ethernet.protocol import (
    BEAT_SECONDS,
    LARGEST_DATAGRAM,
    NUMBERS,
    STATUS_BODY_BYTES,
    UDP_PORT,
    WINDOW,
    counters_of,
)
from subpenny.errors import BadUsage

_RECEIVE_BUFFER = 1 << 20  # for a whole window in the smallest datagrams; the system may give less


def is_udp(port: str) -> bool:
    return port.lower().startswith("udp:")


class DatagramConnection(Connection[DatagramSession]):
    """What does not depend on how the datagrams travel."""

    window = WINDOW
    greeting_advice = (
        "Check that it is on, that it holds a bitstream of `subpenny build --link ethernet` with this --ip (its first "
        "LED blinks, and it answers `ping`), and that its link runs at 1 Gbit/s."
    )

    def __init__(self, port: str) -> None:
        super().__init__(port, DatagramSession(None))

    def counters(self) -> dict[str, int]:
        """As of the last STATUS."""
        status = self.session.status
        if not status or len(status.body) < STATUS_BODY_BYTES:
            raise BadUsage(f"the board on {self.port} has sent no counters")
        return counters_of(status)

    def _begin_session(self) -> None:
        # At random, so that no datagram of an earlier session, of any program, passes for one of this.
        self.session = session = DatagramSession(random.SystemRandom().randrange(1, NUMBERS), self.session.status)
        # A host that has died keeps others out for less than this time.
        self._exchange(lambda: session.opened, connection.PATIENCE)
        if not session.opened and not session.kept_out:  # this also finds out if it is silent
            self._exchange(lambda: session.opened, connection.PATIENCE)
        if not session.opened:
            cause = "another program is using it" if session.kept_out else "it answers, but will not be reset"
            raise LinkDown(f"cannot use the board on {self.port}: {cause}")


class UdpConnection(DatagramConnection):
    """Until `hold` or `reset`, it disturbs no other host. From then on a thread tells the board that it is alive."""

    def __init__(self, port: str) -> None:
        self._socket = _open(port)
        self._ending = threading.Event()
        self._keeper: threading.Thread | None = None
        super().__init__(port)

    def hold(self) -> None:
        try:
            self.reset()
        except LinkDown as error:
            raise BadUsage(str(error)) from None

    def flush(self) -> None:
        for datagram in self.session.outgoing():
            try:
                self._socket.send(datagram)
            except OSError as error:
                self._note(error)

    @property
    def closed(self) -> bool:
        return self._ending.is_set()

    def close(self) -> None:
        if self.closed:
            return
        self._ending.set()
        if self._keeper:
            self._keeper.join()
            with suppress(OSError):  # if this is lost, the board frees itself a little later
                self._socket.send(self.session.farewell())
        self._socket.close()

    def _begin_session(self) -> None:
        if not self._keeper:
            self._keeper = threading.Thread(target=_keep_alive, args=(weakref.ref(self), self._ending), daemon=True)
            self._keeper.start()
        super()._begin_session()

    def _read(self) -> list[bytes]:
        datagrams: list[bytes] = []
        waiting = select.poll()
        waiting.register(self._socket, select.POLLIN)
        waiting.poll(1000 * connection.QUIET / 4)
        try:
            while len(datagrams) < WINDOW:
                datagrams.append(self._socket.recv(LARGEST_DATAGRAM + 1))
        except OSError as error:
            self._note(error)
        return datagrams

    def _note(self, error: OSError) -> None:
        """A board refuses nothing. Any other trouble may pass, and counts as a lost datagram."""
        if isinstance(error, ConnectionRefusedError):
            raise LinkDown(f"nothing listens at {self.port}") from None


def _keep_alive(owner: "weakref.ref[UdpConnection]", ending: threading.Event) -> None:
    """It does not keep its owner alive, so one that is forgotten does not hold the board for ever."""
    while not ending.wait(BEAT_SECONDS) and (alive := owner()):
        if alive.session.opened and not alive.session.ousted:
            with suppress(OSError):
                alive._socket.send(alive.session.keepalive())
        del alive


def _open(port: str) -> socket.socket:
    form = f"give it as udp://ADDRESS:PORT, as in udp://192.168.1.50:{UDP_PORT}"
    try:
        parts = urlsplit(port)
        host, number = parts.hostname, parts.port
    except ValueError:
        raise BadUsage(f"cannot open {port}: {form}, with a port from 1 to 65535") from None
    if not host or number == 0 or parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc:
        raise BadUsage(f"cannot open {port}: {form}")
    if ":" in host:
        raise BadUsage(f"cannot open {port}: the board speaks only IPv4")
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        opened.connect((host, number or UDP_PORT))
    except (OSError, TypeError, ValueError) as error:
        opened.close()
        raise BadUsage(f"cannot open {port}: {getattr(error, 'strerror', None) or error}") from None
    with suppress(OSError):
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
    opened.setblocking(False)
    return opened
