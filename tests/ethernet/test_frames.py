"""What the board answers, and what it drops and counts."""

import random
from collections import Counter

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, fragment
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1Q, Ether

from subpenny.adapters.checked import Checked
from subpenny.adapters.codec import Codec
from subpenny.boards.engine import BoardEngine
from subpenny.boards.links.ethernet.protocol import MOST_COMMANDS, RECORDS, Datagram
from subpenny.boards.links.protocol import Request
from subpenny.commands import Cancel
from subpenny.engine import Options
from subpenny.flow import random_flow
from subpenny.sim.ethernet.connection import WireConnection
from subpenny.sim.ethernet.wire import Wire

WORD = Codec(1).encode(Cancel(7))
EVERYONE = "ff:ff:ff:ff:ff:ff"


def command(lan, body=WORD):
    return Datagram(Request.COMMAND, lan.session, 0, 0, body)


def arp(lan, dst=EVERYONE, **fields):
    return Ether(src=lan.GUEST[0], dst=dst) / ARP(
        **{"hwsrc": lan.GUEST[0], "psrc": lan.GUEST[1], "pdst": lan.IP} | fields
    )


def ping(lan, payload=b"", **fields):
    return Ether(src=lan.GUEST[0], dst=lan.MAC) / IP(src=lan.GUEST[1], dst=lan.IP) / ICMP(**fields) / payload


def flipped(raw, bit):
    return (int.from_bytes(raw, "little") ^ 1 << bit).to_bytes(len(raw), "little")


def junk(lan):
    """Frames, each with its counter. Wherever it can be, a frame is the holder's next command but for one fault."""
    good, ether = lan.packet(command(lan)), Ether(src=lan.HOLDER[0], dst=lan.MAC)
    raw = command(lan).to_bytes()

    def but(**layers):
        return lan.packet(raw, **layers)

    causes = {
        "runt": [b"", b"\x00", lan.sealed(good)[:40], lan.sealed(good)[:63], bytes(4)],
        "oversize": [lan.sealed(bytes(good).ljust(size, b"\0")) for size in (1515, 2048 + len(good), 9000)],
        "bad_fcs": [flipped(lan.sealed(good), 500), lan.sealed(good)[:-1], bytes(good), lan.sealed(good) + b"\0"],
        "other_address": [
            but(ether={"dst": EVERYONE}),
            but(ether={"dst": "02:53:c0:a8:01:33"}),
            but(ether={"src": "03:00:00:00:00:01"}),
            but(ip={"dst": "192.168.1.255"}),
            but(ip={"src": "224.0.0.1"}),
            Ether(src=lan.GUEST[0], dst="33:33:00:00:00:01") / IPv6(src="fe80::1", dst="ff02::1") / good[UDP],
            arp(lan, pdst="192.168.1.51"),
        ],
        "other_protocol": [
            ether / IPv6(src="fe80::1", dst="fe80::2") / good[UDP],
            ether / Dot1Q(vlan=5) / good[IP],
            ether / IP(src=lan.HOLDER[1], dst=lan.IP) / TCP() / raw,
            but(ip={"version": 6}),
            but(udp={"dport": 53}),
            arp(lan, op=2),
            arp(lan, hwtype=6, hwlen=6),
            ping(lan, type=0),
            ping(lan, code=1),
        ],
        "fragment_or_options": [
            but(ip={"flags": "MF"}),
            but(ip={"frag": 1}),
            but(ip={"options": [IPOption_NOP()] * 4}),
            but(ip={"ihl": 4}),
            *(ether / piece for piece in fragment(lan.packet(command(lan, WORD * 50))[IP], 800)),
        ],
        "bad_length": [
            but(udp={"len": 52}),
            but(udp={"len": 54}),
            but(ip={"len": 72}),
            but(ip={"len": 74}, udp={"len": 54, "chksum": 0}),
            but(ip={"len": 73 + 2048}, udp={"len": 53 + 2048, "chksum": 0}),
            but(ip={"len": 27}, udp={"len": 7}),
            but(ip={"len": 0}),
            but(ip={"len": 65535}),
        ],
        "bad_checksum": [
            but(ip={"chksum": 1}),
            but(udp={"chksum": 1}),
            ping(lan, chksum=0),
            lan.packet(flipped(raw, 200)),
            lan.packet(b""),
        ],
        "bad_request": [
            lan.packet(command(lan, WORD[1:])),
            lan.packet(command(lan, WORD + b"\0")),
            lan.packet(command(lan, b"")),
            lan.packet(command(lan)._replace(kind=Request.RESET)),
            lan.packet(command(lan)._replace(kind=RECORDS)),
            lan.packet(lan.sealed(b"SPN" + command(lan, WORD * 2).to_bytes()[3:-4])),
            lan.packet(bytes(4)),
        ],
        "refused": [
            lan.packet(raw, lan.GUEST),
            but(udp={"sport": 40_001}),
            lan.packet(command(lan)._replace(session=lan.session ^ 1 << 31)),
        ],
    }
    frames = [(cause, frame) for cause, frames in causes.items() for frame in frames]
    return [(cause, frame if isinstance(frame, bytes) else lan.sealed(frame)) for cause, frame in frames]


def test_each_kind_of_junk_is_dropped_and_counted(lan):
    for number, (cause, frame) in enumerate(junk(lan)):
        assert (lan.exchange(frame), lan.counted()) == ([], {cause: 1}), (number, frame[:100].hex())
    assert len(lan.slots(lan.ask(command(lan)))) == 1


def test_junk_back_to_back_in_any_order_leaves_nothing_behind(lan):
    frames = junk(lan) * 5
    random.Random(1).shuffle(frames)
    assert lan.exchange(*(frame for _, frame in frames)) == []
    assert lan.counted() == Counter(cause for cause, _ in frames)
    assert lan.status().acknowledgement == 0


def test_a_run_goes_on_among_junk_and_pings_at_line_rate(lan, design):
    dice, frames = random.Random(2), [frame for _, frame in junk(lan)]
    frames += [lan.sealed(packet) for packet in (arp(lan), ping(lan, bytes(300)))] * 5

    class Crowded(WireConnection):
        def flush(self):
            if self.session.opened:
                for frame in dice.sample(frames, 4):
                    self.wire.send(frame)
            super().flush()

    flow = random_flow("plain", 3, 1500, design.recipe.capacity)
    with Wire(design) as wire, BoardEngine(design.rulebook, Options(port="wire"), lambda _: Crowded(wire)) as board:
        assert len(list(Checked(board).run(flow.commands(), flow.settings))) > 1500


def test_no_single_wrong_bit_gets_a_command_run_even_under_a_new_fcs(lan):
    # The sender's MAC address is under no checksum but the FCS, and nothing depends on it in a session.
    content = bytes(lan.packet(command(lan)))
    bits = [bit for bit in range(8 * len(content)) if not 48 <= bit < 96]
    assert lan.exchange(*(lan.sealed(flipped(content, bit)) for bit in bits)) == []
    assert sum(lan.counted().values()) == len(bits)
    assert lan.status().acknowledgement == 0


def test_what_is_unusual_but_right_is_taken(lan):
    frames = [
        lan.packet(command(lan), udp={"chksum": 0}),
        lan.packet(command(lan)._replace(number=1), ip={"flags": "DF", "tos": 0xB8, "ttl": 1, "id": 0xFFFF}),
        lan.sealed(bytes(lan.packet(command(lan)._replace(number=2))).ljust(1514, b"\xff")),  # a trailer
        lan.packet(command(lan, WORD * MOST_COMMANDS)._replace(number=3)),
    ]
    lan.exchange(*frames)
    assert lan.counted() == {"requests": 4}
    assert lan.status().acknowledgement == 3 + MOST_COMMANDS


@pytest.mark.parametrize("destination", [EVERYONE, "02:53:c0:a8:01:32"])
def test_arp(lan, destination):
    [reply] = lan.exchange(arp(lan, destination))
    assert reply.answers(arp(lan)) and bytes(reply)[42:] == bytes(18)
    assert (reply.hwsrc, reply.psrc, reply.dst, reply.hwdst, reply.pdst) == (
        lan.MAC,
        lan.IP,
        lan.GUEST[0],
        *lan.GUEST[:2],
    )
    assert lan.counted() == {"arp": 1}


def test_pings_of_any_length_and_checksum(lan):
    dice = random.Random(3)
    requests = [ping(lan, dice.randbytes(size), id=size, seq=1) for size in (0, 1, 17, 18, 19, 56, 1471, 1472)]
    requests += [ping(lan, id=number) for number in (0, 1, 0xF7FF, 0xF800, 0xFFFE)]  # where the sum carries
    for request in requests:
        [reply] = lan.exchange(request)
        assert reply.answers(request) and reply.dst == request.src
        assert bytes(reply)[38 : len(request)] == bytes(request)[38:] and not any(bytes(reply)[len(request) :])
    assert lan.counted() == {"pings": len(requests)}


def test_pings_back_to_back_are_answered_rightly_or_counted(lan):
    dice = random.Random(4)
    alike = [ping(lan, dice.randbytes(100), seq=number) for number in range(20)]
    assert [reply.load for reply in lan.exchange(*alike)] == [request.load for request in alike]
    assert min(after.start - before.end for before, after in zip(lan.heard, lan.heard[1:], strict=False)) == 96
    lan.counted()

    mixed = [ping(lan, dice.randbytes(dice.choice([18, 19, 25, 40, 200, 1472])), seq=number) for number in range(150)]
    replies = lan.exchange(*mixed)
    assert all(reply.load == mixed[reply.seq].load for reply in replies)
    assert lan.counted() == {"pings": len(replies), "unanswered": len(mixed) - len(replies)}


def test_arp_is_answered_while_records_fill_the_wire(lan):
    commands = [lan.packet(command(lan, WORD * 4)._replace(number=number)) for number in range(0, 500, 4)]
    answers = lan.exchange(*commands[:30], arp(lan), *commands[30:])
    [place] = [at for at, answer in enumerate(answers) if ARP in answer]
    asked = sum(Datagram.from_bytes(answer.load).acknowledgement < 120 for answer in answers[:place])
    assert 15 <= place - asked <= 17 and place < len(answers) - 1
