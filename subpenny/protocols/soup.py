"""SoupBinTCP 3.00, the server's end. A packet is a 2-byte length, a type and a payload."""

from typing import NamedTuple

from subpenny.protocols.ouch import Violation

LOGIN, DATA, CLIENT_HEARTBEAT, LOGOUT, DEBUG = b"LURO+"
USER_BYTES, PASSWORD_BYTES = 6, 10
LONGEST_INWARD = 1024
"""Of a client's messages. An OUCH 5.0 order with every tag that there is has under 200 bytes."""

# The lengths that a client's packets may state. The longer login is version 4.1's, with a time-out of its own.
_LENGTHS = {
    LOGIN: (47, 52),
    DATA: range(2, LONGEST_INWARD + 2),
    CLIENT_HEARTBEAT: (1,),
    LOGOUT: (1,),
    DEBUG: range(1, 1 << 16),
}


def packet(kind: bytes, payload: bytes = b"") -> bytes:
    return (len(payload) + 1).to_bytes(2) + kind + payload


HEARTBEAT, END_OF_SESSION = packet(b"H"), packet(b"Z")
NOT_AUTHORIZED, NO_SUCH_SESSION = packet(b"J", b"A"), packet(b"J", b"S")


SEQUENCED = [packet(b"S", bytes(length))[:3] for length in range(2 * LONGEST_INWARD)]
"""What goes before a numbered message, by the message's length."""


def login_accepted(session: bytes, next_number: int) -> bytes:
    return packet(b"A", b"%10s%20d" % (session, next_number))


def take_packet(received: bytearray) -> tuple[int, bytes] | None:
    """Removes the first packet, if it is whole, and gives its type and payload. Rubbish shows in three bytes."""
    if len(received) < 3:
        return None
    length, kind = received[0] << 8 | received[1], received[2]
    if length not in _LENGTHS.get(kind, ()):
        raise Violation(f"no SoupBinTCP client sends a packet of type {chr(kind)!a} and length {length}")
    if len(received) < 2 + length:
        return None
    payload = bytes(received[3 : 2 + length])
    del received[: 2 + length]
    return kind, payload


class Login(NamedTuple):
    """The user and the password are in capitals, and nothing is padded."""

    user: bytes
    password: bytes
    session: bytes
    next_number: int


def parse_login(payload: bytes) -> Login:
    user, password, session, number = (
        payload[start:end].strip(b" \0") for start, end in ((0, 6), (6, 16), (16, 26), (26, 46))
    )
    if number and not number.isdigit():
        raise Violation("the login's sequence number is not a number")
    return Login(user.upper(), password.upper(), session, int(number or 0))
