"""`subpenny serve` as a process, with clients on the loopback address."""

import asyncio
import os
import re
import resource
import signal
import socket
import struct
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from unittest.mock import Mock

import pytest
from nasdaq_protocols import soup

from subpenny.boards.design import design_for
from subpenny.commands import Order, Wait
from subpenny.prices import DAY
from subpenny.rulebooks import RULEBOOKS
from subpenny.scenario import parse_scenario, read_scenario
from subpenny.server.connection import MAX_BEHIND, Connection
from subpenny.server.server import MAX_STRANGERS
from subpenny.server.versions import OUCH_42
from subpenny.sim.emulator import Emulator

MEMBERS = "member,user,password\n7,alice,Secret\n9,bob,0123456789\n"


def trades(server, name):
    """Whether a new member can still trade."""
    client = server.member(name)
    client.send(client.enter("1", "B", 5, 1_0000, stock="OWN"), client.enter("2", "S", 5, 1_0000, stock="OWN"))
    return client.briefs(4) == ["A 1", "A 2", "E 2 5 10000 R", "E 1 5 10000 A"]


def fills(invoke, journal, *options):
    result = invoke("run", journal, "--engine", "model", "--format", "lines", *options)
    assert result.exit_code == 0, result.stderr
    return [line.split()[3:] for line in result.stdout.splitlines() if line.startswith("fill")]


def test_the_newcomers_page(serve, root):
    page = (root / "docs/trading.md").read_text()
    scenario = re.search(r"^subpenny serve (\S+)", page, re.M)[1]
    script, output = re.search(r"^\$ python (\S+) \S+\n(.*?)^```", page, re.M | re.S).groups()
    host, port = serve(root / scenario).address
    for _ in range(2):
        assert subprocess.check_output([sys.executable, root / script, f"{host}:{port}"], text=True) == output
    assert "$10.0030" in output


def test_the_measurement_runs(root):
    command = [sys.executable, root / "examples/ouch/measure.py", "--engine", "model", "--seconds", "1"]
    result = subprocess.run(command, text=True, capture_output=True)
    assert len(re.findall(r"^\| (1|32) \|.* ms \|$", result.stdout, re.M)) == 4, result.stderr
    assert "was resumed in" in subprocess.check_output([*command, "--resume", "300"], text=True)


@pytest.mark.parametrize("engine", ["fast", "board", pytest.param("cocotb", marks=pytest.mark.long)])
def test_on_the_gateware(serve, engine):
    with ExitStack() as stack:
        options = ["--check"]
        if engine == "board":
            options = ["--port", stack.enter_context(Emulator(design_for("hx8k", RULEBOOKS["plain"]))).port]
        client = serve("--rulebook", "plain", "--engine", engine, *options).member("a")
        for number in range(150):  # more commands than there are tags
            client.send(client.enter(str(number), "B", 1, 10_0001), client.cancel(str(number)))
        assert client.briefs(300) == [told for number in range(150) for told in (f"A {number}", f"C {number} 1 U")]
        client.send(client.enter("a", "B", 1, 1), client.replace("a", "b", 2, 10_0002), client.enter("c", "S", 2, 1))
        assert client.briefs(5) == ["A a", "U a b 2", "A c", "E c 2 100002 R", "E b 2 100002 A"]


def test_nasdaqs_own_client_trades_and_recovers(serve, wire, write):
    server = serve("--rulebook", "bx", "--members", write(MEMBERS, "members.csv"))
    server.operate("quote 10.00 10.05\nrmo 9 on")

    async def visit(user, password, number, message, count):
        session = await soup.connect_async(server.address, user, password, sequence=number)
        if message:
            session.send_unseq_data(message)
        told = []
        while len(told) < count:
            if isinstance(packet := await asyncio.wait_for(session.receive_msg(), 60), soup.SequencedData):
                told.append(wire.decode(packet.data).brief)
        await session.close()
        return told

    async def day():
        with pytest.raises(ConnectionRefusedError):
            await visit("alice", "wrong", 1, None, 0)
        assert await visit("ALICE", "secret", 1, wire.enter("1", "B", 100, 10_0010, "Q"), 2) == ["S S", "A 1"]
        told = await visit("bob", "0123456789", 1, wire.enter("1", "S", 60, 10_0000, "O", tif=0), 3)
        assert told == ["S S", "A 1", "E 1 60 100010 r"]
        assert await visit("alice", "secret", 3, None, 1) == ["E 1 60 100010 j"]

    asyncio.run(day())


def test_logins(serve, write):
    server = serve("--rulebook", "plain", "--members", write(MEMBERS, "members.csv"))
    alice = server.member("alice", "SECRET")
    for user, password, session, answer in [
        ("alice", "secre", "", b"JA"),
        ("alice", "", "", b"JA"),
        ("alice", "0123456789", "", b"JA"),
        ("carol", "", "", b"JA"),
        ("alice", "wrong", "other", b"JA"),
        ("alice", "secret", "other", b"JS"),
    ]:
        client = server.connect()
        client.socket.sendall(client.login(user, password, session) + client.packet(b"U", client.enter("x", "B", 1, 1)))
        assert (client.next_packet(), client.next_packet()) == (answer, b"")
    alice.send(alice.enter("x", "S", 1, 1), alice.cancel("x"))
    assert alice.briefs(2) == ["A x", "C x 1 U"]  # she was not put out, and no order came in


def test_a_client_that_comes_back_gets_exactly_what_it_missed(serve):
    server = serve("--rulebook", "plain")
    first, other = server.member("a"), server.member("b")
    first.send(*(first.enter(str(number), "B", 1, 10_0000) for number in range(3000)))
    day = [message.raw for message in first.receive(3000)]
    other.send(other.enter("1", "S", 2, 10_0000))
    other.receive(3)
    day += [message.raw for message in first.receive(2)]
    for wanted, given in ((2, 2), (3002, 3002), (3004, 3004), (0, 3004), (10**19, 3004)):
        again = server.connect()
        again.log_in("A", session=first.session, number=wanted)
        assert again.number == given and [each.raw for each in again.receive(3004 - given)] == day[given - 2 :]
    assert first.next_packet() == b""  # the newer login has taken over
    again.send(again.cancel("2"))
    assert again.briefs(1) == ["C 2 1 U"]


def test_packets_may_be_split_and_joined_anywhere(serve):
    client = serve("--rulebook", "plain").connect()
    client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    login = client.packet(b"L", b"a".ljust(26) + b"1".ljust(20) + b"15000")  # version 4.1's
    order, trade_now = (client.packet(b"U", each) for each in (client.enter("1", "B", 1, 1), b"N" + b"1".ljust(14)))
    for byte in client.packet(b"+", b"hello") + login + client.packet(b"R") + trade_now + order:
        client.socket.send(bytes([byte]))
        time.sleep(0.001)
    client.socket.sendall(client.packet(b"U", client.cancel("1")) + client.packet(b"O") + order)
    assert client.next_packet()[:1] == b"A" and client.briefs(3) == ["S S", "A 1", "C 1 1 U"]
    assert client.next_packet() == b""


def test_rubbish_drops_its_sender_alone(serve, wire):
    server = serve("--rulebook", "plain")
    order = wire.packet(b"U", wire.enter("1", "B", 1, 1))
    for rubbish in (b"GET / HTTP/1.1\r\n", order, wire.packet(b"L", b"x" * 46), b"\xff\xffL"):
        client = server.connect()
        client.socket.sendall(rubbish)
        assert client.next_packet() == b""
    after = [b"\0\0\0", b"\xff\xffU", wire.packet(b"U"), wire.packet(b"U", b"X"), wire.packet(b"U", b"?" * 19)]
    for number, rubbish in enumerate([*after, wire.login("z")]):
        client = server.member(f"u{number}")
        client.socket.sendall(order + rubbish + wire.packet(b"U", wire.cancel("1")))
        assert client.briefs(1) == ["A 1"] and client.next_packet() == b""
    server.log_until("is dropped: OUCH 4.2 has no inward message of type 'X' and 1 bytes")
    assert trades(server, "good")


def test_silent_and_cut_off_clients_are_dropped_and_heartbeats_keep_one(serve):
    server = serve("--rulebook", "plain", "--timeout", "2.5")
    stranger, silent, cut, dribbler, kept = server.connect(), *map(server.member, "abcd")
    cut.socket.sendall(cut.packet(b"U", cut.enter("1", "B", 1, 1))[:30])
    dribbler.socket.sendall(b"\xff\xff+")
    for _ in range(4):
        kept.socket.sendall(kept.packet(b"R"))
        with suppress(OSError):
            dribbler.socket.sendall(b".")
        assert kept.next_packet(heartbeats=True) == b"H"
    assert [client.next_packet() for client in (stranger, silent, cut, dribbler)] == [b""] * 4
    server.log_until("it has not logged in within 2.5 s")


def test_a_client_that_does_not_read_is_dropped_and_loses_nothing(serve):
    server = serve("--rulebook", "plain", "--timeout", "2")
    slow = server.member("slow", buffer=4096)
    slow.send(*(slow.enter(str(number), "?", 1, 1) for number in range(20_000)))
    assert trades(server, "quick")
    with pytest.raises(OSError):
        for _ in range(600):
            slow.socket.sendall(slow.packet(b"R"))
            time.sleep(0.1)
    server.log_until("it has not taken its messages for 2 s")
    again = server.connect()
    again.log_in("slow", number=20_001)
    assert again.briefs(1) == ["J 19999 O"]


@pytest.mark.long
def test_a_client_far_behind_is_dropped_sooner(serve):
    server = serve("--rulebook", "plain", "--timeout", "1000")
    slow = server.member("slow", buffer=4096)
    with pytest.raises(OSError):
        for start in range(0, MAX_BEHIND // 10, 1000):
            slow.send(*(slow.enter(str(start + number), "?", 1, 1) for number in range(1000)))
    server.log_until("it is more than 16 MiB behind")


def test_a_crowd(serve):
    server = serve("--rulebook", "plain")
    members = [server.member(f"m{number}") for number in range(62)]
    strangers = [server.connect() for _ in range(MAX_STRANGERS + 1)]
    assert strangers[0].next_packet() == b"" and trades(server, "last")
    assert server.connect().log_in("more") == b"JA"
    for number, client in enumerate(members):
        client.send(*(client.enter(str(each), "BS"[number % 2], 1, 10_0000) for each in range(20)))
    for client in members:
        assert sorted(told.kind + told.token for told in client.receive(40)) == sorted(
            f"{kind}{each}" for kind in "AE" for each in range(20)
        )


def test_the_operator(serve, write):
    server = serve(write("rulebook byx\nsymbol xyz\nquote 10.00 10.05\nexpect fill 1 2 3 4\n"), "--symbols", "2")
    client = server.member("a")
    client.send(client.enter("1", "B", 100, 10_0200, "N", stock="XYZ"))
    client.receive(1)
    bad = ["hlat", "wait 1s", "replace 1000000001 1 1", "x" * 70_000, "symbol LONGERTHAN8", "halt", "symbol xyz"]
    server.operate("\n".join([*bad, "RMO 1 on\r", "buy 1 100 10.01 rpi step=0.02  # in the file's symbol"]))
    server.stdin.close()
    assert [server.stdout.readline() for _ in range(2)] == ["accepted 1\n", "identifier XYZ buy\n"]
    for words in (
        "no more reports came",
        ":1: unknown statement 'hlat'",
        ":2:",
        ":3: order",
        ":4: the line",
        ":6: symbol",
    ):
        server.log_until(words)
    client.send(client.enter("2", "S", 100, 10_0000, "O", stock="XYZ"))
    assert client.briefs(2) == ["A 2", "E 2 100 100250 r"]
    assert server.stdout.readline() == "fill 1000000002 1 100 10.025\n"


@pytest.mark.parametrize("bad", ["symbol A+B", "symbol", "symbol X Y", "symbl XYZ", "symbol " + "X" * 70_000], ids=len)
def test_after_a_refused_symbol_no_statement_acts_in_the_one_before(new_floor, bad):
    floor = new_floor()
    told = floor.type(f"buy 1 100 10.00\n{bad}\nhalt\nquote 10.00 10.05\ncancel 1")
    assert "cancelled 1 100 user" in told and not floor.market.ledger.halted
    assert [":3: the `symbol` of line 2 was refused" in floor.log[1], ":4: the `symbol`" in floor.log[2]] == [True] * 2
    floor.type("symbol xyz\nhalt")
    assert floor.market.ledger.halted == {"XYZ"}


@pytest.mark.parametrize("ending", ["logout", "close", "reset", "new login", "end of the day"])
def test_every_whole_packet_that_was_received_is_run(serve, ending, tmp_path):
    server = serve("--rulebook", "plain", "--journal", "day.scn")
    client = server.member("a")
    client.send(*(client.enter(str(number), "B", 1, 1) for number in range(2000)))
    client.receive(2000)
    server.send_signal(signal.SIGSTOP)  # so that it finds the packets and their end together
    cancels = b"".join(client.packet(b"U", client.cancel(str(number))) for number in range(2000))
    client.socket.sendall(cancels + (client.packet(b"O") if ending == "logout" else cancels[:7]))
    if ending == "reset":
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    if ending == "end of the day":
        server.send_signal(signal.SIGINT)
    elif ending != "new login":
        client.close()
    server.send_signal(signal.SIGCONT)
    if ending == "end of the day":
        assert client.briefs(2001)[-2:] == ["C 1999 1 U", "S E"]
        return
    again = server.connect()
    again.socket.sendall(again.login("a", number=2002) + again.packet(b"U", again.enter("last", "S", 1, 1)))
    assert again.next_packet()[:1] == b"A"
    assert again.briefs(2001) == [*(f"C {number} 1 U" for number in range(2000)), "A last"]


def test_packets_that_only_the_system_had_when_a_write_failed_are_run(wire):
    ours, theirs = socket.socketpair()
    host, transport = Mock(), Mock(get_extra_info={"socket": ours}.get)
    connection = Connection(host, OUCH_42)
    connection.connection_made(transport)
    connection.account = Mock()
    with ours, theirs:
        theirs.sendall(wire.packet(b"U", wire.cancel("1")) * 700)
        connection.connection_lost(BrokenPipeError())
    for _ in range(11):
        assert not host.disconnected.called
        connection.take_turn()
    assert (host.take.call_count, host.disconnected.call_count, host.left.call_count) == (700, 1, 1)


def test_output_that_nobody_reads_holds_up_no_one(serve, write):
    with write("cancel 1\n" * 30_000 + "hlat\n" * 3000 + "buy 1 1 1").open() as statements:
        client = serve("--rulebook", "plain", stdin=statements).member("a")
    for number in range(10_000):
        client.send(client.enter(str(number), "S", 1, 1_0000, tif=0))
        if client.receive(2)[1].kind == "E":
            return
    pytest.fail("the operator's last statement never ran")


def test_the_feed_its_re_requests_and_the_end_of_the_day(serve, receiver, handler, write):
    server = serve(write("rulebook bx\nquote 10.00 10.05\n"), "--itch", f"127.0.0.1:{receiver.getsockname()[1]}")
    [_, (word, address)] = [server.stdout.readline().split() for _ in range(2)]
    client, blocks = server.member("a"), []
    client.send(*(client.enter(str(number), "B", 100, 10_0100, "A", firm="FIRM") for number in range(100)))
    client.send(client.enter("brief", "B", 100, 10_0110, "Q", tif=1))
    told = client.receive(102)
    assert told[-1].brief == "C brief 100 T"

    def read_until(wanted):
        while True:
            packet, sender = receiver.recvfrom(2000)
            session, first, count = struct.unpack(">10sQH", packet[:20])
            assert (session.decode(), first, "{}:{}".format(*sender)) == (client.session, len(blocks) + 1, address)
            assert len(packet) <= 1400
            if count == wanted:
                return sender
            for _ in range(count):
                end = 22 + int.from_bytes(packet[20:22])
                blocks.append(packet[20:end])
                packet = packet[:20] + packet[end:]

    while len(blocks) < 107:
        sender = read_until(0)
    with socket.socket(type=socket.SOCK_DGRAM) as asker:
        asker.settimeout(60)
        session = client.session.encode()
        for ignored in (b"?", b"x" * 20, *(struct.pack(">10sQH", session, first, 1) for first in (0, 108, 2**64 - 1))):
            asker.sendto(ignored, sender)
        for first, count, given in ((2, 3, 3), (6, 0xFFFF, 1380 // 42), (107, 9, 1)):
            asker.sendto(struct.pack(">10sQH", session, first, count), sender)
            due = struct.pack(">10sQH", session, first, given) + b"".join(blocks[first - 1 :][:given])
            assert asker.recv(2000) == due

    server.send_signal(signal.SIGINT)
    assert (client.briefs(1), client.next_packet(), client.next_packet()) == (["S E"], b"Z", b"")
    read_until(0xFFFF)
    messages = handler.read(b"".join(blocks))
    assert b"".join(message.message_type for message in messages) == b"SRHSS" + b"F" * 100 + b"NNSSS"
    assert list(handler.orders) == [each.reference for each in told[:100]] and messages[5].attribution == b"FIRM"
    assert (word, server.wait(60)) == ("rerequest", 0) and "Traceback" not in server.stderr.read()


def test_tshark_reads_the_conversation(serve, tshark, tmp_path):
    client = serve("--rulebook", "plain").connect()
    messages = [
        client.enter("T1", "S", 500, 10_0000) + b"N",
        client.enter("T2", "B", 100, 10_0000) + b"N",
        client.replace("T1", "T3", 400, 10_0100),
        client.modify("T3", "T", 300),
        client.cancel("T3"),
        client.enter("T4", "B", 100, 10_0000, minimum=50) + b"N",
    ]
    sent = [client.login("a"), *(client.packet(b"U", message) for message in messages)]
    client.socket.sendall(b"".join(sent))
    heard = [len(packet := client.next_packet()).to_bytes(2) + packet for _ in range(10)]
    dump = [f"{way} 000000 {packet.hex(' ')}\n" for way, packets in (("I", sent), ("O", heard)) for packet in packets]
    command = ["text2pcap", "-q", "-D", "-T", "40000,15000", "-", tmp_path / "ouch.pcap"]
    subprocess.run(command, input="".join(dump), text=True, check=True)
    names = ["packet_type", "executed_shares", "execution_price", "previous_order_token", "decrement_shares"]
    options = ["-d", "tcp.port==15000,soupbintcp"]
    found = tshark(tmp_path / "ouch.pcap", options, *(f"ouch.{name}" for name in names), "_ws.malformed")
    assert "".join(kind.strip("'") for kind in found[0]).upper() == "OOUMXO" + "SAAEEUMCJ"
    assert found[1:] == [["100"] * 2, ["100000"] * 2, ["T1".ljust(14)], ["200"], []]


def test_the_journal_has_every_fill_that_was_told_before_a_kill(serve, invoke, write, tmp_path):
    server = serve(write("rulebook bx\nsymbol z\nbuy 1 7 10.00\n"), "--journal", "day.scn")
    client = server.member("a")
    orders = [client.enter(str(n), "SB"[n % 2], 1 + n % 7, 10_0000 - n % 3 * 100, stock="Z") for n in range(3000)]
    client.send(*orders)
    told = [each for each in client.receive(1500) if each.kind == "E" and each.liquidity == "R"]
    server.kill()
    server.wait()
    due = [[str(each.shares), f"{each.price / 10_000:.2f}"] for each in told]
    assert len(due) > 100 and fills(invoke, tmp_path / "day.scn")[: len(due)] == due


def test_a_journal_is_whole_at_every_page_and_after_a_day(new_floor, tmp_path):
    floor = new_floor("plain", journal=tmp_path / "day.scn")
    for id in range(600):
        floor.wait(DAY // 300)
        floor.operate(f"symbol S{id % 3}\nbuy {id} 100 10.1234 ioc")
    data, whole = (tmp_path / "day.scn").read_bytes(), list(read_scenario(tmp_path / "day.scn").commands())
    assert sum(each.nanoseconds for each in whole if isinstance(each, Wait)) == DAY and len(whole) == 1200
    for size in range(4096, len(data), 4096):
        part = list(parse_scenario(data[:size]).commands())
        assert data[size - 1 : size] == b"\n" and part == whole[: len(part)]


def test_trading_stops_when_the_journal_cannot_be_written(serve, invoke, tmp_path):
    server = serve("--rulebook", "plain", "--journal", "day.scn")
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (1000, 1000))
    client, accepted = server.member("a"), 0
    while client.send(client.enter(str(accepted), "B", 1, 1)) or client.next_packet():
        accepted += 1
    assert server.wait(60) == 2 and "day.scn: cannot be written, so trading stops" in server.stderr.read()
    assert accepted == sum(isinstance(each, Order) for each in read_scenario(tmp_path / "day.scn").commands()) > 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "needs --rulebook"),
        ("--rulebook bx --ouch5 0.0.0.0:0", "--ouch5 must be a loopback address"),
        ("--rulebook bx --ouch5 127.0.0.1:{port}", "--ouch5: cannot listen on 127.0.0.1:{port}"),
        ("--rulebook bx --ouch :15000 --ouch5 :15000", "a port of their own"),
        ("--rulebook bx --sync", "goes with --journal"),
        ("--resume day.scn", "day.scn: cannot be resumed"),
        ("--resume long.scn", "long.scn:1: there is no day to resume"),
        ("--resume long.scn long.scn", "takes no FILE"),
        ("--resume long.scn --journal day.scn", "no other --journal"),
        ("--rulebook bx --ouch 127.0.0.1", "is not HOST:PORT"),
        ("--rulebook bx --ouch 127.0.0.1:65536", "is not HOST:PORT"),
        ("--rulebook bx --ouch 0.0.0.0:0", "must be a loopback address"),
        ("--rulebook bx --ouch 127.0.0.1:{port}", "cannot listen on 127.0.0.1:{port}"),
        ("--rulebook bx --itch 127.0.0.1:0", "needs a port"),
        ("--rulebook bx --rerequest 127.0.0.1:0", "goes with --itch"),
        ("--rulebook bx --journal long.scn", "never written over"),
        ("--rulebook bx --journal day.scn.gz", "a plain file"),
        ("--rulebook bx --journal no/day.scn", "folder does not exist"),
        ("--rulebook bx --members absent.csv", "cannot be read"),
        ("--rulebook bx --symbol A,B,C --symbols 2", "--symbols 3"),
        ("--rulebook bx --symbol A+", "must be 1 to 24 letters"),
        ("long.scn", "long.scn:3: symbol LONGERTHAN8 is longer than the 8"),
    ],
)
def test_refusals(invoke, write, monkeypatch, arguments, words):
    monkeypatch.chdir(write("rulebook bx\nsymbol longerthan8\nhalt\n", "long.scn").parent)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = invoke("serve", "--engine", "model", *arguments.format(port=port).split())
    assert result.exit_code == 2 and words.format(port=port) in result.stderr and os.listdir() == ["long.scn"]


def test_a_feed_to_an_address_that_the_servers_own_cannot_reach(serve):
    try:
        receiver = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        receiver.bind(("::1", 0))
    except OSError:
        pytest.skip("this machine has no IPv6")
    with receiver:
        receiver.settimeout(60)
        serve("--rulebook", "plain", "--itch", f"[::1]:{receiver.getsockname()[1]}")
        assert receiver.recv(2000)[10:23] == struct.pack(">QHHc", 1, 3, 12, b"S")
