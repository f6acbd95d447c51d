"""Measures how fast `subpenny import itch` passes over other symbols' messages, in each kind of file.

The messages are made up, in about the mix of a real day. The time is the processor's, less that of starting up.
"""

import gzip
import random
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from struct import pack

MESSAGES = 1_000_000
MIX = {b"A": (36, 44), b"D": (19, 42), b"U": (35, 9), b"E": (31, 3), b"X": (23, 2)}  # bytes, and how many in 100
PCAP_HEADER = pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, 1)


def block(kind: bytes, locate: int, number: int) -> bytes:
    body = pack(">QcI8sI", number, b"B", 100, b"%-8d" % locate, 10_0000)
    length = MIX[kind][0]
    return pack(">HcHQ", length, kind, locate, number * 7919) + body[: length - 11]


def frames(blocks: list[bytes], each: int) -> Iterator[bytes]:
    for at in range(0, len(blocks), each):
        part = blocks[at : at + each]
        mold = pack(">10sQH", b"MEASURE001", at + 1, len(part)) + b"".join(part)
        ip = pack(">BxH4xBB10x4H", 0x45, 28 + len(mold), 1, 17, 1, 1, 8 + len(mold), 0)
        yield bytes(12) + b"\x81\0\0\1\x08\0" + ip + mold


def pcap(frames: Iterator[bytes]) -> bytes:
    return PCAP_HEADER + b"".join(pack("<8xII", len(frame), len(frame)) + frame for frame in frames)


def pcapng(frames: Iterator[bytes]) -> bytes:
    def wrapped(kind: int, body: bytes) -> bytes:
        length = pack("<I", 12 + len(body) + -len(body) % 4)
        return pack("<I", kind) + length + body + bytes(-len(body) % 4) + length

    head = wrapped(0x0A0D0D0A, pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)) + wrapped(1, pack("<H6x", 1))
    return head + b"".join(wrapped(6, pack("<12xII", len(frame), len(frame)) + frame) for frame in frames)


def seconds(data: bytes) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "day").write_bytes(data)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [sys.executable, "-m", "subpenny", "import", "itch", "day", "--symbol", "1", "--out", "-"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    dice = random.Random(1)
    kinds = dice.choices(list(MIX), [share for _, share in MIX.values()], k=MESSAGES // 20)
    blocks = [block(b"A", locate, locate) for locate in range(1, 9000)]
    blocks += [block(kind, dice.randrange(2, 9000), 9000 + at) for at, kind in enumerate(kinds)] * 20
    start = min(seconds(blocks[0]) for _ in range(3))
    print("| file | messages a second |\n|---|---|")
    for name, make in (
        ("sample file", lambda: b"".join(blocks)),
        ("sample file, gzipped", lambda: gzip.compress(b"".join(blocks), 1)),
        ("pcap, 8 messages a packet", lambda: pcap(frames(blocks, 8))),
        ("pcap, 1 message a packet", lambda: pcap(frames(blocks, 1))),
        ("pcapng, 1 message a packet", lambda: pcapng(frames(blocks, 1))),
    ):
        print(f"| {name} | {round(len(blocks) / (seconds(make()) - start), -4):,.0f} |", flush=True)


if __name__ == "__main__":
    main()
