"""Small files that would take the machine's memory or time, and outputs that cannot be written."""

import gzip
import io
import lzma
import tracemalloc
import zipfile
import zlib

import pytest

from subpenny.protocols import capture
from subpenny.text.packing import zstd

LOG = "side,id,qty,price\nbuy,1,100,10.02\n"
SCENARIO = b"rulebook plain\nbuy 1 100 10.02\n"
SHEET, STYLES = "xl/worksheets/sheet1.xml", "xl/styles.xml"


@pytest.fixture
def refusal(invoke, write, tmp_path):
    """What a command says of a file that it must refuse in little memory."""

    def refusal(command, content):
        options = ["--engine", "model"] if command == "run" else ["--out", tmp_path / "out"]
        path = write(content, "in")
        tracemalloc.start()
        try:
            result = invoke(*command.split(), path, *options)
            assert result.exit_code == 2 and tracemalloc.get_traced_memory()[1] < 50 << 20
        finally:
            tracemalloc.stop()
        return result.stderr

    return refusal


@pytest.mark.parametrize("command", ["run", "import csv", "import lobster", "import databento"])
def test_a_file_of_empty_lines(invoke, command):
    header = b"ts_event,action,side,price,size,order_id\n" * (command == "import databento")
    content = gzip.compress(header) + gzip.compress(b"\n" * (1 << 20)) * 64
    result = invoke(*command.split(), "-", *["--out", "-"] * (command != "run"), input=content)
    assert result.exit_code == 2 and "nearly all empty lines or comments, past the limit" in result.stderr


@pytest.mark.parametrize("line", [b"#\r\n", b" " * 50_000 + b"\n", b",,,,\n" * 999 + b"halt\n"], ids=range(3))
def test_other_lines_that_hold_nothing(invoke, line):
    content = gzip.compress(line * ((1 << 20) // len(line))) * 64
    assert "nearly all empty lines" in invoke("run", "-", input=content).stderr


def test_many_comments_are_fine_among_commands(invoke, monkeypatch):
    monkeypatch.setattr("subpenny.text.textfile.MAX_IDLE_LINES", 10)
    assert invoke("stats", "-", input=b"rulebook plain\n" + b"\n# why\nhalt\n" * 99).exit_code == 0


@pytest.mark.parametrize(
    ("part", "after", "piece", "count", "limit"),
    [
        (SHEET, '<row r="1">', "<c/>", 10**7, "100 times its size"),
        (SHEET, '<row r="1">', "<c/>", 10**5, "16,384 cells in a row"),
        (SHEET, "<sheetData>", '<row><c r="XFD1"/></row>', 10**4, "1,048,576 empty cells"),
        (SHEET, "<sheetData>", '<row r="999999999"/>', 1, "1,048,576 rows"),
        (SHEET, "</sheetData>", "<a/>", 300_000, "styles and other elements"),
        (STYLES, "</fonts>", "<a/>", 300_000, "styles and other elements"),
        (SHEET, "<sheetData>", '<row><c t="str"><v>' + "x" * 70_000 + "</v></c></row>", 1, "characters in a row"),
    ],
    ids=range(7),
)
def test_a_workbook(refusal, workbook, zipped, part, after, piece, count, limit):
    with zipfile.ZipFile(io.BytesIO(workbook(Orders=[["side", "qty", "price"]]))) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert after in parts[part]
    parts[part] = parts[part].replace(after, after + piece * count)
    assert limit in refusal("import csv", zipped(parts))


def test_a_dictionary_that_is_too_large(refusal):
    xz = bytearray(lzma.compress(SCENARIO))
    xz[16] = 40  # the block header's dictionary size: 4 GiB
    xz[20:24] = zlib.crc32(xz[12:20]).to_bytes(4, "little")
    window = b"\x28\xb5\x2f\xfd\x00\xa8" + b"\1\0\0"  # a frame of zstd, with a window of 2 GiB
    for content in (bytes(xz), window):
        assert "a dictionary past the limit of 128 MiB" in refusal("run", content)


def test_xz_in_several_streams(invoke):
    content = lzma.compress(SCENARIO[:20], preset=9) + bytes(4) + lzma.compress(SCENARIO[20:]) + bytes(8)
    assert "accepted 1" in invoke("run", "-", "--engine", "model", input=content).stdout
    assert "cut short" in invoke("run", "-", "--engine", "model", input=content[:-12]).stderr


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_archive_that_is_not_deflated(invoke, method):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        archive.writestr("day.scn", SCENARIO)
    assert "accepted 1" in invoke("run", "-", "--engine", "model", input=data.getvalue()).stdout


@pytest.mark.parametrize("row", [b"side,qty,price\n", b"buy,1,1" + b"," * 60_000 + b"\n"], ids=range(2))
def test_a_table_that_expands_without_end(imported, row):
    content = gzip.compress(b"side,qty,price\n") + gzip.compress(row * ((1 << 20) // len(row))) * 64
    assert "200 times its size" in imported("csv", content)


def test_a_feed_that_expands_without_end(invoke):
    empty_packets = zstd().compress(capture.PCAP_HEADER + bytes(64 << 20))
    assert "2,000 times its size" in invoke("import", "itch", "-", "--out", "-", input=empty_packets).stderr


@pytest.mark.parametrize(
    "command",
    [
        ["import", "csv", "-", "--out"],
        ["import", "databento", "-", "--out"],
        ["run", "-", "--engine", "model", "--itch"],
        ["run", "-", "--engine", "amaranth", "--waves"],
    ],
    ids=range(4),
)
def test_an_output_that_is_a_link_to_itself(invoke, tmp_path, command):
    (link := tmp_path / "out").symlink_to("out")
    result = invoke(*command, link, input=SCENARIO if command[0] == "run" else LOG)
    assert result.exit_code == 2 and "a link that leads back to itself" in result.stderr and link.is_symlink()


def test_an_output_packed_with_zstd(invoke, tmp_path):
    for _ in range(2):
        assert invoke("import", "csv", "-", "--out", tmp_path / "out.scn.zst", input=LOG).exit_code == 0
    assert zstd().decompress((tmp_path / "out.scn.zst").read_bytes()) == SCENARIO
