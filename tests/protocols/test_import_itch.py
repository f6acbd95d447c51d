"""`import itch` and `check itch`, on files and captures that are built here from the formats' tables."""

import gzip
import random
import shutil
import subprocess
import tracemalloc
from struct import pack

import pytest

from subpenny.cli import progress
from subpenny.flow import random_flow
from subpenny.importers.itch import Itch
from subpenny.protocols import playback
from subpenny.scenario import scenario_lines
from subpenny.text import packing

BIG = 2**63 + 2**32  # its low 32 bits are 0
LOCATES = {"AAPL": 13, "MSFT": 5000, "ACEL+": 7}


def message(kind, stock, layout, *fields, at=0):
    return (
        pack(">cHH", kind.encode(), LOCATES.get(stock, 0), 9)
        + (34_200 * 10**9 + at).to_bytes(6)
        + pack(layout, *fields)
    )


def padded(stock):
    return stock.encode().ljust(8)


def add(reference, side, shares, price, stock="AAPL", at=0):
    return message("A", stock, ">QcI8sI", reference, side.encode(), shares, padded(stock), price, at=at)


def execute(reference, shares, stock="AAPL", at=0):
    return message("E", stock, ">QIQ", reference, shares, 1, at=at)


def cross(reference, shares):
    return message("C", "AAPL", ">QIQcI", reference, shares, 1, b"N", 10_0000)


def delete(reference, stock="AAPL"):
    return message("D", stock, ">Q", reference)


def state(code):
    return message("H", "AAPL", ">8sc5s", padded("AAPL"), code.encode(), b" " * 5)


DAY = [
    message("S", "", "c", b"O"),
    *(message("R", stock, "8s20x", padded(stock)) for stock in ("AAPL", "MSFT")),
    state("T"),
    add(BIG, "B", 100, 10_0000),
    add(7, "S", 5, 20_0000, "MSFT"),
    message("F", "AAPL", ">QcI8sI4s", 2 * 2**32, b"S", 300, padded("AAPL"), 10_0100, b"FIRM", at=5),
    execute(BIG, 40, at=5),
    execute(7, 5, "MSFT", at=5),
    message("X", "AAPL", ">QI", BIG, 10, at=5),
    message("U", "AAPL", ">QQII", 2 * 2**32, 3, 200, 10_0200, at=1005),
    message("P", "AAPL", ">QcI8sIQ", 0, b"B", 9, padded("AAPL"), 10_0050, 2),
    cross(3, 50),
    execute(3, 150),
    delete(BIG),
    delete(99),
]
SCENARIO = f"""\
rulebook plain
time 09:30:00
symbol AAPL
buy 1 100 10.00  # reference {BIG}
wait 5ns
sell 2 300 10.01  # reference {2 * 2**32}
sell 3 40 10.00 ioc
reduce 1 10
wait 1us
cancel 2
sell 4 200 10.02  # reference 3
reduce 4 50
buy 5 150 10.02 ioc
cancel 1
"""


def framed(messages):
    return b"".join(len(each).to_bytes(2) + each for each in messages)


def mold(first, count, messages=DAY, session=b"000010059B"):
    return pack(">10sQH", session, first, count) + framed(messages[first - 1 :][: count % 0xFFFF])


def ipv4(payload, protocol=17, options=b""):
    udp = pack(">4H", 1, 2, 8 + len(payload), 0) + payload
    return pack(">BxH4xBB10x", 0x45 + len(options) // 4, 20 + len(options) + len(udp), 1, protocol) + options + udp


def ipv6(payload):
    return pack(">B3xHBB32x4H", 0x60, 8 + len(payload), 17, 1, 1, 2, 8 + len(payload), 0) + payload


def ethernet(payload, tags=b"", **options):
    return bytes(12) + tags + b"\x08\0" + ipv4(payload, **options) + b"FCS!"


def pcap(frames, link=1, order="<", magic=0xA1B2C3D4, snap=0xFFFF):
    records = (pack(order + "4I", 0, 0, len(frame[:snap]), len(frame)) + frame[:snap] for frame in frames)
    return pack(order + "IHH4I", magic, 2, 4, 0, 0, snap, link) + b"".join(records)


def pcapng(frames, order="<"):
    """The packets are those of a second interface."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return pack(order + "II", kind, len(body) + 12) + body + pack(order + "I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1)), block(4, bytes(4))]
    blocks += [block(1, pack(order + "HHI", link, 0, 0)) for link in (113, 1)]
    return b"".join(blocks + [block(6, pack(order + "5I", 1, 0, 0, len(each), len(each)) + each) for each in frames])


def capture(*packets):
    return pcap(map(ethernet, packets))


PACKETS = [mold(1, 3), mold(4, 0), mold(4, 1), mold(5, 6), mold(11, 6), mold(17, 0xFFFF)]
FRAMES = [ethernet(each) for each in PACKETS]
NOISE = [bytes(12) + b"\x08\x06" + bytes(46), ethernet(bytes(20)), ethernet(mold(9, 1), protocol=6), b"runt"]
BLANKED = [bytes(18) + each[18:] for each in PACKETS]
ARISTA_64, ARISTA_48 = b"\xd2\x8b\0\1\0\x10" + bytes(8), b"\xd2\x8b\0\1\1\x21" + bytes(6)
VLAN = b"\x81\0\0\2"
FORMS = {
    "file": framed(DAY),
    "gzip": gzip.compress(framed(DAY)[:99]) + gzip.compress(framed(DAY)[99:]),
    "end marked": framed(DAY) + b"\0\0",
    "lengths of 0": b"".join(b"\0\0" + each for each in DAY),
    "no directory": framed(DAY[3:]),
    "no locates": framed(each[:1] + b"\0\0" + each[3:] for each in DAY),
    "a newer type": framed([*DAY[:5], message("z", "AAPL", "9x"), *DAY[5:]]),
    "pcap": pcap(FRAMES),
    "pcap, gzip": gzip.compress(pcap(FRAMES)),
    "pcap, big-endian, nanoseconds": pcap(FRAMES, order=">", magic=0xA1B23C4D),
    "pcapng": pcapng(FRAMES),
    "pcapng, two sections": pcapng(FRAMES[:3], ">") + pcapng(FRAMES[3:]),
    "VLANs": pcap(ethernet(each, b"\x88\xa8\0\1\x81\0\0\2") for each in PACKETS),
    "a switch's time, then a VLAN": pcap(ethernet(each, ARISTA_64 + VLAN) for each in PACKETS),
    "a VLAN, then a short time": pcap(ethernet(each, VLAN + ARISTA_48) for each in PACKETS),
    "a session of NULs": capture(*(bytes(10) + each[10:] for each in reversed(PACKETS))),
    "blanked numbers": capture(*(each[:10] + bytes(8) + each[18:] for each in PACKETS)),
    "blanked, in other traffic": pcap(each for packet in BLANKED for each in (*NOISE, ethernet(packet))),
    "blanked, some with a VLAN": pcap(ethernet(each, VLAN * (at % 2)) for at, each in enumerate(BLANKED)),
    "IP options": pcap(ethernet(each, options=bytes(8)) for each in PACKETS),
    "IPv6": pcap(bytes(12) + b"\x86\xdd" + ipv6(each) for each in PACKETS),
    "any": pcap((bytes(14) + b"\x08\0" + ipv4(each) for each in PACKETS), 113),
    "any, version 2": pcap((b"\x08\0" + bytes(18) + ipv4(each) for each in PACKETS), 276),
    "loopback": pcap((b"\2\0\0\0" + ipv4(each) for each in PACKETS), 0),
    "IP alone": pcap(map(ipv4, PACKETS), 101),
    "other traffic": pcap(each for frame in FRAMES for each in (*NOISE, frame)),
    "two lines": capture(mold(1, 3), mold(1, 5), mold(4, 6), mold(6, 11), mold(10, 7)),
    "reordered": capture(*reversed(PACKETS)),
    "re-requested": capture(mold(1, 4), mold(11, 6), mold(5, 6)[:20], mold(5, 6)),
    "begun in mid-day": capture(mold(5, 12)),
}


@pytest.fixture
def imported(invoke, write):
    return lambda data, *options: invoke("import", "itch", write(data, "day.bin"), "--out", "-", *options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_one_scenario(imported, form):
    result = imported(FORMS[form], "--symbol", "aapl")
    assert (result.exit_code, result.stdout) == (0, SCENARIO), result.stderr
    for words in ("1 skipped: a hidden order", "1 kept as `reduce`", "Nothing was skipped"):
        assert (words in result.stderr) != words.startswith("Nothing")
    assert ("4 warning: messages of the session came before" in result.stderr) == (form == "begun in mid-day")
    assert ("gaps cannot be seen" in result.stderr) == form.startswith("blanked")


def test_a_capture_that_wireshark_has_saved(imported, write, tmp_path):
    if not shutil.which("editcap"):
        pytest.skip("Wireshark's editcap is not installed")
    subprocess.run(["editcap", "-a", "2:a comment", write(pcap(FRAMES), "in.pcap"), tmp_path / "out"], check=True)
    data = (tmp_path / "out").read_bytes()
    assert data.startswith(b"\n\r\r\n") and imported(data, "--symbol", "AAPL").stdout == SCENARIO


def test_symbols(imported, invoke, write):
    assert imported(framed(DAY)).stdout == imported(framed(DAY), "--symbol", "MSFT", "--symbol", "AAPL").stdout
    assert "symbol MSFT\nsell 2 5 20.00" in imported(framed(DAY)).stdout
    assert "warning: the file has no symbol IBM" in imported(framed(DAY), "--symbol", "AAPL,IBM").stderr
    assert "symbol ACEL_2B\n" in imported(framed([*DAY, add(50, "B", 1, 1, "ACEL+")]), "--symbol", "ACEL+").stdout
    result = invoke("check", "itch", write(framed(DAY), "day"), "--engine", "model")
    assert result.stdout.startswith("3 of 3 executions came out as the one fill that Nasdaq made")


@pytest.mark.parametrize(
    ("data", "words", "with_partial"),
    [
        (framed(DAY)[:-5], "cut off in the middle of a message, after message 15 (near 09:30:00)", "cancel 1"),
        (gzip.compress(framed(DAY * 1 + [delete(5, "MSFT")] * 9999))[:-12], "compressed file is cut off", "cancel 1"),
        (pcap(FRAMES)[:-9], "the capture is cut off", "cancel 1"),
        (pcapng(FRAMES)[:-9], "the capture is cut off", "cancel 1"),
        (pcap(FRAMES)[:10], "cut off in its header", None),
        (
            capture(mold(1, 7), mold(10, 7)),
            "a gap in the capture: messages 8 to 9 are missing, after 09:30",
            "cancel 1",
        ),
        (capture(mold(1, 15), mold(17, 0)), "a gap in the capture: message 16 is missing", "cancel 1"),
        (pcap(FRAMES, snap=260), "cut off by the capture's snapshot length", ""),
        (framed([b"T" + bytes(4), b"S" + bytes(4) + b"O"]), "ITCH 4.0 or 4.1, an older version", None),
        (capture(mold(1, 1, [b"A" + bytes(29)])), "ITCH 4.1, an older version", None),
        (b"T25200\nM  1\nSO\n", "ITCH 3, an older version", None),
        (b"S25200000SS\r\n", "ITCH 2, an older version", None),
        (framed([*DAY[:5], DAY[5] + b"?", *DAY[6:]]), "damaged, after message 5", None),
        (framed(DAY) + bytes(50), "damaged, after message 16", None),
        (framed([*DAY[:5], DAY[4]]), "is added twice", None),
        (framed([add(1, "?", 1, 1)]), "has the side '?'", None),
        (capture(*PACKETS, mold(1, 1, session=b"OTHER     ")), "'000010059B' and 'OTHER'; choose with --session", None),
        (pcap(NOISE), "no MoldUDP64 packets", None),
        (pcap(FRAMES, link=105), "link type is 105", None),
        (pcap(FRAMES) + b"\xff" * 40, "the capture is damaged", None),
        (framed(DAY[5:6]), "no symbol AAPL; it has 'MSFT'", None),
        (b"", "holds no ITCH messages", None),
        (b"\x89PNG\r\n" * 9, "neither ITCH 5.0", None),
        (b"rulebook plain\nbuy 1 1 1\n", "`subpenny run` takes it", None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_as_such(invoke, imported, write, data, words, with_partial):
    path, out = write(data, "day.bin"), write("rulebook plain\n# an earlier one\n", "out.scn")
    for command in (["import", "itch", "--out", out], ["check", "itch", "--engine", "model"]):
        result = invoke(*command, path, "--symbol", "AAPL")
        assert result.exit_code == 2 and f"{path}: " in result.stderr and words in result.stderr
    assert "an earlier one" in out.read_text()
    result = imported(data, "--symbol", "AAPL", "--partial")
    assert result.exit_code == (2 if with_partial is None else 0)
    assert with_partial is None or with_partial in result.stdout and "warning: " in result.stderr


def test_one_session_of_several(imported):
    data = capture(mold(1, 1, session=b"OTHER     "), *PACKETS)
    assert imported(data, "--symbol", "AAPL", "--session", "000010059B").stdout == SCENARIO
    assert "only 000010059B, OTHER" in imported(data, "--session", "THIRD").stderr


def test_a_gap_is_found_without_holding_the_rest_of_the_capture(imported, monkeypatch):
    monkeypatch.setattr(playback, "REORDERING", 2)
    late = capture(mold(1, 4), *(mold(first, 1) for first in (6, 7, 8, 5)))
    assert "message 5 is missing" in imported(late).stderr
    assert imported(capture(mold(1, 4), *(mold(first, 1) for first in (6, 7, 5)))).exit_code == 0


def test_damage_anywhere_gives_no_traceback(imported):
    dice = random.Random(1)
    for _ in range(400):
        data = bytearray(FORMS[dice.choice(["file", "pcap", "pcapng", "VLANs", "IPv6", "gzip"])])
        for _ in range(dice.randrange(1, 4)):
            data[dice.randrange(len(data))] = dice.choice([0, 1, 255, dice.randrange(256)])
        assert imported(bytes(data), *dice.choice([[], ["--partial"]])).exit_code in (0, 2)


def test_orders_of_a_halt_enter_after_its_auction(imported):
    halt = [state("H"), state("Q"), add(2, "S", 300, 9_0000), add(3, "S", 1, 9_0000), delete(3), state("T")]
    result = imported(framed([add(1, "B", 100, 10_0000), *halt, cross(1, 100), cross(2, 100), execute(2, 200)]))
    assert result.stdout.splitlines()[4:] == [
        "halt",
        "resume",
        "reduce 1 100",
        "sell 2 200 9.00  # reference 2",
        "buy 3 200 9.00 ioc",
    ]


def test_an_execution_out_of_turn_is_a_miss_and_leaves_no_order_behind(invoke, imported, write):
    data = framed([add(1, "B", 9, 5), add(2, "B", 9, 5), execute(2, 9), delete(1), add(3, "S", 9, 5), execute(3, 9)])
    assert "reduce 2 9  # executed out of turn\ncancel 1\n" in imported(data).stdout
    assert invoke("check", "itch", write(data, "day"), "--engine", "model").stdout.startswith("1 of 2 ")


def test_an_execution_past_a_better_price_is_out_of_turn_too(invoke, write):
    data = framed([add(1, "B", 9, 6), add(2, "B", 9, 5), execute(2, 4), execute(1, 9), execute(2, 5)])
    said = invoke("check", "itch", write(data, "day"), "--engine", "model").stdout
    assert said.startswith("2 of 3 ") and " 1 out of turn" in said


def test_after_a_gap_an_order_that_is_crossed_is_gone(imported):
    day = [add(1, "B", 9, 5), delete(1), add(2, "S", 9, 5)]
    lines = imported(capture(mold(1, 1, day), mold(3, 1, day)), "--partial").stdout.splitlines()
    assert lines[-2:] == ["cancel 1  # stale", "sell 2 9 0.0005  # reference 2"]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("one-swap.itch", ["5 of 6 executions", "1 out of turn,"]),
        ("nul-session.pcap", ["2 of 2 executions"]),
        ("arista-header.pcap", ["2 of 2 executions"]),
        ("blanked-session.pcap", ["2 of 2 executions", "8 warning: messages with"]),
    ],
)
def test_the_cases(invoke, root, name, said):
    result = invoke("check", "itch", root / "tests/importers/cases" / name, "--engine", "model")
    assert [" ".join(line.split()[:4]) for line in result.stdout.splitlines()] == said


def test_a_session_is_named_without_its_padding(imported):
    data = capture(mold(1, 1, session=b"OTHER"), *(b"DAY1".ljust(10, b"\0") + each[10:] for each in PACKETS))
    assert imported(data, "--symbol", "AAPL", "--session", "DAY1").stdout == SCENARIO


def test_a_book_that_is_too_small_and_too_many_symbols_are_named(invoke, imported, write):
    path = write(framed([*(add(id, "B", 1, id) for id in range(1, 6)), execute(5, 1)]), "day")
    result = invoke("check", "itch", path, "--engine", "model", "--orders", "4")
    assert result.stdout.startswith("0 of 1 ") and "give --orders 8" in result.stderr
    assert "limit of 256; name" in imported(framed(add(id, "B", 1, 1, f"S{id}") for id in range(300))).stderr


def test_memory_follows_the_open_orders(write):
    def peak(count):
        messages = (each for id in range(count) for each in (add(id, "B", 1, id + 1), execute(id, 1)))
        source = Itch(write(framed(messages), "day"))
        tracemalloc.start()
        try:
            assert sum(1 for _ in source.entries()) == 2 * count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(12_000) < peak(4000) + 50_000


def test_a_long_read_tells_its_progress(imported, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_WORD", 0)
    assert "day.bin: 100% read, 0 messages" in imported(framed(DAY)).stderr


def test_our_own_feed_comes_back_with_all_its_executions(invoke, write, tmp_path):
    flow = random_flow("plain", 1, 3000)
    path = write("".join(scenario_lines(flow.rulebook, flow.commands())))
    lines = invoke("run", path, "--engine", "model", "--format", "lines", "--itch", tmp_path / "feed.pcap").stdout
    result, fills = invoke("check", "itch", tmp_path / "feed.pcap", "--engine", "model"), lines.count("fill")
    assert fills > 200 and result.stdout.startswith(f"{fills:,} of {fills:,} ")


def test_the_gateware_gives_all_of_nasdaqs_executions(invoke, workloads):
    result = invoke("check", "itch", workloads / "aapl-20200130-10k.itch", "--symbol", "AAPL")
    assert (result.exit_code, result.stdout.partition(" came")[0]) == (0, "849 of 849 executions")


def test_a_day_may_be_larger_than_other_files(imported, monkeypatch):
    monkeypatch.setattr(packing, "MAX_SIZE", 100)
    assert imported(FORMS["gzip"], "--symbol", "AAPL").stdout == SCENARIO
