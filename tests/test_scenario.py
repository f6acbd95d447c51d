"""The scenario reader: clean files, files as people save them, bad files, and fuzz."""

import datetime
import gzip
import lzma
import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subpenny.capacity import Capacity
from subpenny.commands import Cancel, Kind, Order, Peg, Quote, Replace, Rmo, Settings, Side, Wait
from subpenny.errors import BadFile
from subpenny.reports import Bbo, Fill
from subpenny.scenario import parse_scenario, read_scenario, scenario_lines, shipped
from subpenny.text import packing

CLEAN = """# café
rulebook byx
timer 250us
rmo 1 on
symbol brk.b
quote - 1010.05 ask_size=2000
buy 0 1000 10.02 rpi offset=0.001 step=0.02 member=63
sell 4294967295 1 market
wait 250us
expect fill 1 2 3 10.02
"""
COMMANDS = [
    (4, Rmo(1, True)),
    (6, Quote(None, 1010_0500, "BRK.B", ask_size=2000)),
    (7, Order(Side.BUY, 0, 1000, 10_0200, "BRK.B", Kind.RPI, Peg.OFFSET, 10, 200, member=63)),
    (8, Order(Side.SELL, 2**32 - 1, 1, None, "BRK.B")),
    (9, Wait(250_000)),
]
TYPED = CLEAN.replace("250us", "250\N{MICRO SIGN}s").replace(" ", "\N{NO-BREAK SPACE}")

VARIANTS = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    **{encoding: TYPED.encode(encoding) for encoding in "utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252".split()},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(" ", " \t ").replace("\n", "\t\n "),
    "capitals": TYPED.upper(),
    "dollars": CLEAN.replace(" 10.02", " $10.02").replace("=0.02", "=$ .02"),
    "zeros": CLEAN.replace("10.02", "010.020000").replace("250us", "0.000250000s"),
    "thousands": CLEAN.replace("1000 ", "1,000 ").replace("2000", "2,000").replace("1010", "1,010"),
    "loose": CLEAN.replace("=", " = ").replace("250us", "250 us").replace(" - ", " \N{EN DASH} "),
    "comments": CLEAN.replace("\n", "#buy 1 1 1\n"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_reads_the_same_however_it_is_saved(variant, write):
    scenario = read_scenario(write(VARIANTS[variant]))
    assert (scenario.rulebook.name, scenario.settings) == ("byx", Settings(timer=250_000))
    assert list(scenario.numbered_commands()) == COMMANDS
    assert list(scenario.expected()) == [(10, Fill(1, 2, 3, 10_0200))]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("by 1 1 1", "unknown statement 'by'; did you mean 'buy'?"),
        ("buy 1 1 1 hiden", "did you mean 'hidden'?"),
        ("buy 1 1 1 post-only", "did you mean 'post_only'?"),
        ("buy 1 1", "PRICE|market is missing"),
        ("cancel 1 100", "unexpected '100'"),
        ("buy 1 1 10,025", "ambiguous; write 10.025 or 10025"),
        ("buy 1 1 10,02", "a decimal mark is a point"),
        ("buy 1 1.000 1", "ambiguous; write 1 or 1000"),
        ("buy 1 1 000 10.00", "unknown term '10.00'"),
        ("buy 1 1.5 1", "not a whole number"),
        ("buy 1 1 10.00001", "finer than $0.0001"),
        ("buy 1 1 429496.7296", "fits 32 bits"),
        ("buy 4294967296 1 1", "fits 32 bits"),
        ("buy 1 " + "9" * 5000 + " 1", "fits 32 bits"),
        ("buy 1 -1 1", "negative"),
        ("buy 1 1 1e2", "not a number"),
        ("buy 1 1_0 1", "not a number"),
        ("buy \N{ARABIC-INDIC DIGIT ONE} 1 1", "not a number"),
        ("buy 1 1 1 hidden rpi", "one group"),
        ("buy 1 1 1 mid offset=1", "one group"),
        ("buy 1 1 1 seek dnr", "one group"),
        ("buy 1 1 1 ioc ioc", "one group"),
        ("buy 1 1 1 ioc=0", "takes no value"),
        ("buy 1 1 1 step", "needs a value"),
        ("buy 1 1 1 retail=4", "unknown retail type"),
        ("buy 1 1 1 member=64", "above 63"),
        ("replace 1 1 market", "not a number"),
        ("quote 1 2 bid_size=1 bid_size=1", "twice"),
        ("rmo 1 yes", "unknown status"),
        ("wait 5", "needs a number and a unit"),
        ("wait 5 min", "unknown unit"),
        ("wait 0.5ns", "finer than 1 ns"),
        ("wait 1,500ms", "ambiguous"),
        ("wait 86400s\nwait 1ns", "more than 24 hours"),
        ("timer 999ns", "outside 1us to 1s"),
        ("mpv 0.02", "not one of 0.01, 0.05, 0.10"),
        ("halt\nmpv 0.05", "before the first command"),
        ("cancel 1\ntimer 1s", "before the first command"),
        ("rulebook bx", "given twice"),
        ("rulebook arka", "did you mean 'arca'?"),
        ("symbol " + "A" * 25, "1 to 24 letters"),
        ("symbol a/b", "1 to 24 letters"),
        ("date 01/02/2024", "ambiguous"),
        ("date 2024-02-30", "not a day in the calendar"),
        ("time 10:00\ntime 09:59", "before the clock"),
        ("expect", "REPORT is missing"),
        ("expect fil 1 2 3 4", "did you mean 'fill'?"),
        ("expect rejected 1 ioc", "unknown reason"),
        ("buy 1 1 1\0", "not a text file"),
        ("#" * 70_000, "longer than the limit"),
        ("\n".join(f"symbol s{n}\nbuy 1 1 1.00" for n in range(257)), "more symbols than the limit"),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_a_bad_line_is_named_with_its_cause(line, cause):
    with pytest.raises(BadFile) as caught:
        parse_scenario(f"rulebook byx\n\n{line}\nhalt", name="x.scn")
    assert str(caught.value).startswith(f"x.scn:{3 + line.count(chr(10))}: ")
    assert cause in str(caught.value) and len(str(caught.value)) < 200


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "names no rulebook"),
        (lzma.compress(CLEAN.encode())[:-20], "cut short"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04", "spreadsheet workbook"),
    ],
)
def test_a_bad_file_is_refused(content, cause, write):
    with pytest.raises(BadFile, match=cause):
        read_scenario(write(content))


def test_a_file_that_cannot_be_read(tmp_path):
    for path in (tmp_path, tmp_path / "absent.scn"):
        with pytest.raises(BadFile, match="cannot be read"):
            read_scenario(path)


def test_the_size_limit_counts_after_decompression(write, monkeypatch):
    monkeypatch.setattr(packing, "MAX_SIZE", 1 << 20)
    with pytest.raises(BadFile, match="limit of 1 MiB"):
        read_scenario(write(gzip.compress(b"\n" * (2 << 20))))


def test_numbers_that_fit_reach_the_engine():
    scenario = parse_scenario("replace 1 0 429496.7295\nexpect bbo a - 0 1 5000000000", "plain")
    assert list(scenario.commands()) == [Replace(1, 0, 2**32 - 1)]
    assert list(scenario.expected()) == [(2, Bbo("A", None, 0, 1_0000, 5_000_000_000))]


def test_date_and_time():
    scenario = parse_scenario("date 2012-06-21\nhalt\ntime 9:00\nwait 1s\ntime 09:00:02.5\ntime 1:00 pm", "amex")
    assert (scenario.date, scenario.start) == (datetime.date(2012, 6, 21), 9 * 3600 * 10**9)
    assert list(scenario.commands())[1:] == [Wait(10**9), Wait(15 * 10**8), Wait(143_975 * 10**8)]


@pytest.mark.parametrize(
    "text", ["2012/6/21", "6/21/2012", "21.06.2012", "21-Jun-2012", "21 June 2012", "June 21, 2012"]
)
def test_a_date_that_can_be_read_one_way(text):
    assert parse_scenario(f"date {text}", "amex").date == datetime.date(2012, 6, 21)


def test_only_symbols_that_commands_act_in_count():
    scenario = parse_scenario("cancel 1\nsymbol x\nsymbol y\nhalt\nsymbol z\ncancel 1\nbuy 1 1 1.00", "plain")
    scenario.check_fits(Capacity(symbols=2))
    with pytest.raises(BadFile, match=":7: Z is one symbol too many"):
        scenario.check_fits(Capacity(symbols=1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_lines_are_counted_across_blocks(encoding, write):
    text = "rulebook plain\r\n" + "cancel 1\r\n\r\ncancel\N{NO-BREAK SPACE}22\r\n" * 20_000
    scenario = read_scenario(write(text.encode(encoding)))
    assert list(scenario.numbered_commands())[-2:] == [(59_999, Cancel(1)), (60_001, Cancel(22))]


def test_memory_does_not_grow_with_the_file(write):
    def peak(lines):
        path = write("rulebook plain\n" + "buy 123456 100 10.02\n" * lines)
        tracemalloc.start()
        try:
            assert sum(1 for _ in read_scenario(path).commands()) == lines
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(150_000) < 1.5 * peak(15_000)


numbers = st.from_regex(r"[0-9]{1,9}", fullmatch=True)
prices = st.from_regex(r"[0-9]{1,5}\.[0-9]{1,4}", fullmatch=True)


@given(
    st.sampled_from(["buy {} {} {}", "sell {} {} {} ioc", "cancel {}", "replace {} {} {}"]), numbers, numbers, prices
)
def test_the_fast_path_reads_as_the_slow_one_does(form, id, quantity, price):
    line = form.format(id, quantity, price)
    fast, slow = (parse_scenario(text, "plain") for text in (line, line.upper()))
    assert list(fast.commands()) == list(slow.commands()) and fast.symbols == slow.symbols


def read_or_refuse(data):
    """Whatever the bytes, they are refused in a short message, or read as commands that can be written back."""
    try:
        scenario = parse_scenario(data, "byx")
    except BadFile as error:
        assert len(str(error)) < 600 and str(error).isprintable()
        return
    commands, expected = list(scenario.commands()), [report for _, report in scenario.expected()]
    again = parse_scenario("".join(scenario_lines(scenario.rulebook, commands, scenario.settings, expected)))
    assert list(again.commands()) == commands and [report for _, report in again.expected()] == expected


WORDS = sorted(
    {word for path in shipped() for line in path.read_text().splitlines() for word in line.split("#")[0].split()}
)
words = st.sampled_from(WORDS) | st.text("0123456789.,$=-+#:\N{MICRO SIGN}msn \t", max_size=12) | st.text(max_size=4)


@settings(max_examples=400)
@given(st.sampled_from(shipped()), st.lists(st.tuples(st.integers(0, 999), st.integers(0, 1), words), max_size=3))
def test_fuzz_with_words_changed(path, edits):
    parts = "\n".join(line.split("#")[0] for line in path.read_text().splitlines()).replace("\n", " \n ").split(" ")
    for at, replaced, word in edits:
        parts[at % len(parts) : at % len(parts) + replaced] = [word]
    read_or_refuse(" ".join(parts))


@settings(max_examples=300)
@given(
    st.sampled_from([b"", b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf", b"\xff\xfe\0\0", b"buy "]), st.binary(max_size=40)
)
def test_fuzz_with_any_bytes(start, rest):
    read_or_refuse(start + rest)


@given(st.sampled_from(["gzip", "xz"]), st.integers(6, 150), st.integers(1, 255))
def test_fuzz_with_damaged_archives(tmp_path_factory, kind, at, flip):
    data = bytearray(VARIANTS[kind])
    data[at] ^= flip
    path = tmp_path_factory.getbasetemp() / "damaged.scn"
    path.write_bytes(data)
    with suppress(BadFile):
        assert list(read_scenario(path).numbered_commands()) == COMMANDS
