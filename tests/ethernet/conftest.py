"""One small board serves nearly all of these tests, so that one simulator is compiled."""

import zlib
from collections import Counter
from ipaddress import IPv4Address

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from subpenny.boards.design import design_for
from subpenny.boards.links.ethernet.protocol import SLOT_BYTES, UDP_PORT, YOURS, Datagram, counters_of
from subpenny.boards.links.protocol import Request
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim.ethernet.wire import Wire

SIZES = {"orders": 128, "levels": 32, "symbols": 1}


@pytest.fixture(scope="session")
def design():
    return design_for("ecpix5", RULEBOOKS["plain"], address=IPv4Address("192.168.1.50"), **SIZES)


@pytest.fixture(scope="session")
def small():
    """That board's options."""
    return ["--rulebook", "plain", *(word for name, size in SIZES.items() for word in (f"--{name}", size))]


class Lan:
    """Hosts made of scapy, which builds every frame to the board and judges every frame from it."""

    MAC, IP = "02:53:c0:a8:01:32", "192.168.1.50"
    HOLDER, GUEST = ("02:00:00:00:00:01", "192.168.1.1", 40_000), ("02:00:00:00:00:02", "192.168.1.2", 40_000)

    def __init__(self, wire):
        self.wire, self.session = wire, 0
        self._counted = Counter()

    @staticmethod
    def sealed(packet):
        content = bytes(packet).ljust(60, b"\0")
        return content + zlib.crc32(content).to_bytes(4, "little")

    def packet(self, payload, host=HOLDER, ether=None, ip=None, udp=None):
        return (
            Ether(**{"src": host[0], "dst": self.MAC} | (ether or {}))
            / IP(**{"src": host[1], "dst": self.IP} | (ip or {}))
            / UDP(**{"sport": host[2], "dport": UDP_PORT} | (udp or {}))
            / (payload.to_bytes() if isinstance(payload, Datagram) else payload)
        )

    def exchange(self, *frames):
        """Sends them back to back, and returns all that the board sends. Bytes go as they are, with no FCS added."""
        for frame in frames:
            self.wire.send(frame if isinstance(frame, bytes) else self.sealed(frame))
        self.heard = []
        for _ in range(5000):
            self.heard += [frame for frame in self.wire.run(100_000) if frame.from_board]
            if self.wire.resting:
                return [self._judged(frame.raw) for frame in self.heard]
        raise AssertionError("the board never comes to rest")

    def ask(self, *datagrams, host=HOLDER):
        answers = self.exchange(*(self.packet(datagram, host) for datagram in datagrams))
        assert all((answer.dst, answer[IP].dst, answer.dport) == host for answer in answers)
        return [Datagram.from_bytes(bytes(answer.load)) for answer in answers]

    def status(self, host=HOLDER):
        return self.ask(Datagram(Request.POLL), host=host)[0]

    def reset(self, host=HOLDER):
        """Whether the board let it."""
        before = self.status(host).session
        [status] = self.ask(Datagram(Request.RESET, before + 1, before), host=host)
        self.session = status.session
        return status.session == before + 1 and bool(status.kind & YOURS)

    def counted(self):
        """What has been counted since this was last asked, but for the asking."""
        total = Counter(counters_of(self.status(self.GUEST)))
        newly, self._counted = total - self._counted, total
        return dict(newly - Counter(requests=1))

    @staticmethod
    def slots(answers):
        bodies = [answer.body for answer in answers if answer.kind == 0x81]
        return [body[at : at + SLOT_BYTES] for body in bodies for at in range(0, len(body), SLOT_BYTES) if body[at]]

    def _judged(self, raw):
        """Scapy works every length and checksum out afresh, and must arrive at the same bytes."""
        packet, again = Ether(raw[:-4]), Ether(raw[:-4])
        assert len(raw) <= 1518 and packet.src == self.MAC
        if IP in again:
            again = Ether(raw[: 14 + packet[IP].len])
            assert packet[IP].src == self.IP and (UDP not in packet or packet[UDP].sport == UDP_PORT)
            del again[IP].len, again[IP].chksum
            delattr(again[IP].payload, "len" if UDP in again else "chksum")
        assert self.sealed(again) == raw
        return packet


@pytest.fixture
def lan(design):
    """With a session open, and the counters read."""
    with Wire(design) as wire:
        lan = Lan(wire)
        assert lan.reset()
        lan.counted()
        yield lan
