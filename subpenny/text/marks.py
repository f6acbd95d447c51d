"""The first bytes by which the binary formats are known. Their readers take them from here, and so does `kinds`."""

FLASH1_MARK = b"100_WBEM"

PCAP_MARKS = {b"\xd4\xc3\xb2\xa1": "<", b"\x4d\x3c\xb2\xa1": "<", b"\xa1\xb2\xc3\xd4": ">", b"\xa1\xb2\x3c\x4d": ">"}
"""Each gives the file's byte order, as `struct` writes it."""
PCAPNG_MARK = b"\n\r\r\n"

ITCH_LENGTHS = {
    **{"S": 12, "R": 39, "H": 25, "Y": 20, "L": 26, "V": 35, "W": 12, "K": 28, "J": 35, "h": 21, "A": 36, "F": 40},
    **{"E": 31, "C": 36, "X": 23, "D": 19, "U": 35, "P": 44, "Q": 40, "B": 19, "I": 50, "N": 20, "O": 48},
}
"""The bytes in each type of ITCH 5.0 message. An ITCH file has no header, so it is known by these."""


def is_capture(head: bytes) -> bool:
    return head[:4] in PCAP_MARKS or head[:4] == PCAPNG_MARK


def is_dbn(head: bytes) -> bool:
    """Databento's binary encoding starts with its name and a version."""
    return head[:3] == b"DBN" and b"\1" <= head[3:4] < b"\t"


def begins_feed(head: bytes) -> bool:
    """Whether a file starts with an ITCH message after its 2-byte length, and then ends or has another."""
    length = int.from_bytes(head[:2])
    blocks = head[:3], head[2 + length : 5 + length] or head[:3]
    return all(ITCH_LENGTHS.get(each[2:].decode("latin-1")) == int.from_bytes(each[:2]) for each in blocks)
