"""MoldUDP64 1.00: numbered messages in datagrams."""

from collections.abc import Iterator, Sequence
from struct import Struct

HEADER = Struct(">10sQH")
"""The session, the number of the first message, and how many there are. A re-request is a header alone."""
END_OF_SESSION = 0xFFFF
"""As a count. A heartbeat's is 0. Both carry the number of the next message."""
MAX_PACKET = 1400
"""Bytes, so that no Ethernet link or usual tunnel fragments one."""


def packets(session: bytes, first: int, blocks: Sequence[bytes]) -> Iterator[bytes]:
    """As few as hold these blocks, each a message with its length before it."""
    start, size = 0, HEADER.size
    for at, block in enumerate(blocks):
        if size + len(block) > MAX_PACKET:
            yield HEADER.pack(session, first + start, at - start) + b"".join(blocks[start:at])
            start, size = at, HEADER.size
        size += len(block)
    if blocks:
        yield HEADER.pack(session, first + start, len(blocks) - start) + b"".join(blocks[start:])
