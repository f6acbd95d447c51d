"""Judges each arriving frame by its Ethernet, ARP (RFC 826), IPv4 (791), ICMP (792) and UDP (768) headers."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.crc import BYTE_STREAM
from subpenny.boards.links.ethernet.fields import FieldDecoder
from subpenny.boards.links.ethernet.mac import ARRIVING, LONGEST_FRAME, SHORTEST_FRAME
from subpenny.boards.links.ethernet.protocol import ENVELOPE_BYTES, MAC_PREFIX, UDP_PORT, Verdict
from subpenny.boards.links.protocol import CHECKSUM_BYTES

ETHERNET_BYTES, IP_BYTES, UDP_BYTES = 14, 20, 8
TYPE_IP, TYPE_ARP = 0x0800, 0x0806
ARP_FOR_IP = 0x0001_0800_06_04  # Ethernet and IPv4, with the lengths of their addresses
ARP_REQUEST, ARP_REPLY = 1, 2
ICMP, UDP = 1, 17
ECHO_REQUEST = 0x0800  # the type and the code

# For a ping, `port` is its checksum.
PEER = data.StructLayout({"mac": 48, "ip": 32, "port": 16})

FRAME_RESULT = wiring.Signature(
    {
        "valid": Out(1),  # High for one cycle, once the FCS has been checked.
        "verdict": Out(Verdict),  # What the frame is. REQUESTS is any undamaged datagram for our port.
        # The next two stay for at least ten cycles after `valid`.
        "peer": Out(PEER),  # The frame's sender.
        "length": Out(range(LONGEST_FRAME)),  # The length of the IP packet.
    }
)
PAYLOAD = wiring.Signature(
    {
        "restart": Out(1),  # High for one cycle, early in each frame and well after the last frame's result.
        "stream": Out(
            BYTE_STREAM
        ),  # What follows the headers, without padding. It ends 5 or more cycles before the result.
    }
)


def own_mac(address: Value) -> Value:
    return Cat(address, Const(MAC_PREFIX, 16))


class InternetSum(wiring.Component):
    """The ones' complement sum of RFC 1071, at a byte a cycle.

    Swapping the sum's halves multiplies it by 256, so no byte needs to know whether it is a high or a low one, and a
    sum of zero stays zero at any length.

    Ports
    -----
    stream : in
        The bytes to add.
    restart : in
        Sets the sum to `seed`. A byte in the same cycle is left out.
    seed : in
        The value that the sum starts from.
    correct : out
        The sum is that of a header or packet whose checksum is right.

    Timing
    ------
    `correct` takes a byte into account from the cycle after that byte.
    """

    stream: In(BYTE_STREAM)
    restart: In(1)
    seed: In(16)
    correct: Out(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        total = Signal(17, reset_less=True)
        with m.If(self.restart):
            m.d.sync += total.eq(self.seed)
        with m.Elif(self.stream.valid):
            m.d.sync += total.eq(total[:16].rotate_left(8) + Cat(self.stream.byte, total[16]))
        m.d.comb += self.correct.eq(total == 0xFFFF)
        return m


class Parser(wiring.Component):
    """Decodes the headers of each arriving frame, and gives the frame a verdict.

    Every frame that is no runt overwrites all that was decoded from the last, so nothing is carried from one frame to
    the next.

    Ports
    -----
    address : in
        The board's IP address, which never changes.
    frame : in
        The frames from the MAC.
    result : out
        Each frame's verdict and sender.
    payload : out
        The bytes after the headers. They come before the verdict, and so may be those of a frame that is dropped.
    position : out
        The place in its frame of the byte that is on `frame`.

    Timing
    ------
    It takes any bytes at any spacing, and never stalls. `result.valid` is high in the cycle after `frame.ended`. A byte
    of the payload leaves one cycle after it arrives.
    """

    address: In(32)
    frame: In(ARRIVING)
    result: Out(FRAME_RESULT)
    payload: Out(PAYLOAD)
    position: Out(range(LONGEST_FRAME))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        frame, result = self.frame, self.result
        field = FieldDecoder(m, frame.stream, frame.ended, ENVELOPE_BYTES, big_endian=True)

        unicast = Signal(reset_less=True)
        broadcast = Signal(reset_less=True)
        from_group = Signal(reset_less=True)
        is_ip = Signal(reset_less=True)
        is_arp = Signal(reset_less=True)
        with field(0, 6) as destination:
            m.d.sync += [unicast.eq(destination == own_mac(self.address)), broadcast.eq(destination.all())]
        with field(6, 6) as source:
            m.d.sync += [result.peer.mac.eq(source), from_group.eq(source[40])]
        with field(12, 2) as kind:
            m.d.sync += [is_ip.eq(kind == TYPE_IP), is_arp.eq(kind == TYPE_ARP)]

        by_ip, by_arp = self._judge_ip(m, field), self._judge_arp(m, field, is_arp)
        by_headers = _first(
            m,
            (~(unicast | broadcast & is_arp) | from_group, Verdict.OTHER_ADDRESS),
            (is_arp, by_arp),
            (~is_ip, Verdict.OTHER_PROTOCOL),
            (1, by_ip),
        )

        long_enough = Signal()
        too_long = Signal()
        with m.If(frame.ended):
            m.d.sync += [self.position.eq(0), long_enough.eq(0), too_long.eq(0)]
        with m.Elif(frame.stream.valid):
            m.d.sync += [
                self.position.eq(self.position + 1),
                long_enough.eq(long_enough | (self.position == SHORTEST_FRAME - 1)),
                too_long.eq(too_long | (self.position == LONGEST_FRAME)),
            ]
        verdict = _first(
            m,
            (~long_enough, Verdict.RUNT),
            (too_long, Verdict.OVERSIZE),
            (~frame.intact, Verdict.BAD_FCS),
            (1, by_headers),
        )
        m.d.sync += [result.valid.eq(frame.ended), result.verdict.eq(verdict)]
        return m

    def _judge_arp(self, m: Module, field: FieldDecoder, is_arp: Value) -> Value:
        is_for_ip = Signal(reset_less=True)
        is_request = Signal(reset_less=True)
        for_us = Signal(reset_less=True)
        with field(14, 6) as form:
            m.d.sync += is_for_ip.eq(form == ARP_FOR_IP)
        with field(20, 2) as operation:
            m.d.sync += is_request.eq(operation == ARP_REQUEST)
        with field(22, 6) as sender, m.If(is_arp):
            m.d.sync += self.result.peer.mac.eq(sender)
        with field(28, 4) as sender, m.If(is_arp):
            m.d.sync += self.result.peer.ip.eq(sender)
        with field(38, 4) as target:
            m.d.sync += for_us.eq(target == self.address)
        return _first(
            m, (~is_for_ip | ~is_request, Verdict.OTHER_PROTOCOL), (~for_us, Verdict.OTHER_ADDRESS), (1, Verdict.ARP)
        )

    def _judge_ip(self, m: Module, field: FieldDecoder) -> Value:
        peer = self.result.peer
        length = Signal(16, reset_less=True)
        version_4 = Signal(reset_less=True)
        options = Signal(reset_less=True)
        fragment = Signal(reset_less=True)
        is_udp = Signal(reset_less=True)
        is_icmp = Signal(reset_less=True)
        for_us = Signal(reset_less=True)
        from_group = Signal(reset_less=True)
        with field(14, 1) as first:
            m.d.sync += [version_4.eq(first[4:] == 4), options.eq(first[:4] != IP_BYTES // 4)]
        with field(16, 2) as total:
            m.d.sync += length.eq(total)
        with field(20, 2) as fragmenting:
            m.d.sync += fragment.eq(fragmenting[:14].any())
        with field(23, 1) as protocol:
            m.d.sync += [is_udp.eq(protocol == UDP), is_icmp.eq(protocol == ICMP)]
        with field(26, 4) as source:
            m.d.sync += [peer.ip.eq(source), from_group.eq(source[29:].all())]
        with field(30, 4) as destination:
            m.d.sync += for_us.eq(destination == self.address)
        m.d.comb += self.result.length.eq(length)

        echo = Signal(reset_less=True)
        our_port = Signal(reset_less=True)
        lengths_agree = Signal(reset_less=True)
        has_no_checksum = Signal(reset_less=True)
        has_headers = Signal(reset_less=True)
        udp_length = Signal(16, reset_less=True)
        m.d.sync += [udp_length.eq(length - IP_BYTES), has_headers.eq(length >= IP_BYTES + UDP_BYTES)]
        with field(34, 2) as first:
            m.d.sync += [peer.port.eq(first), echo.eq(first == ECHO_REQUEST)]
        with field(36, 2) as second:
            m.d.sync += our_port.eq(second == UDP_PORT)
            with m.If(is_icmp):
                m.d.sync += peer.port.eq(second)
        with field(38, 2) as stated:
            m.d.sync += lengths_agree.eq(stated == udp_length)
        with field(40, 2) as checksum:
            m.d.sync += has_no_checksum.eq(checksum == 0)

        inside, whole = self._follow_packet(m, field, length)
        header_sum_ok, body_sum_ok = self._sum(m, field, inside, length, is_udp)
        # These two registers keep all but `whole` out of the frame's last cycle.
        by_form = Signal(Verdict, reset_less=True)
        by_sums = Signal(Verdict, reset_less=True)
        form = _first(
            m,
            (~version_4, Verdict.OTHER_PROTOCOL),
            (~for_us | from_group, Verdict.OTHER_ADDRESS),
            (options | fragment, Verdict.FRAGMENT_OR_OPTIONS),
            (~(is_udp & our_port | is_icmp & echo), Verdict.OTHER_PROTOCOL),
            (~has_headers | is_udp & ~lengths_agree, Verdict.BAD_LENGTH),
            (1, Verdict.REQUESTS),
        )
        correct = header_sum_ok & (body_sum_ok | is_udp & has_no_checksum)
        m.d.sync += [
            by_form.eq(form),
            by_sums.eq(Mux(correct, Mux(is_udp, Verdict.REQUESTS, Verdict.PINGS), Verdict.BAD_CHECKSUM)),
        ]
        return _first(m, (by_form != Verdict.REQUESTS, by_form), (~whole, Verdict.BAD_LENGTH), (1, by_sums))

    def _follow_packet(self, m: Module, field: FieldDecoder, length: Value) -> tuple[Value, Value]:
        """Whether this byte is inside the IP packet; and whether the packet has ended with room for an FCS since."""
        bytes_left = Signal(signed(17), reset_less=True)
        after_packet = Signal(CHECKSUM_BYTES, reset_less=True)
        # When this is first read, the packet's first five bytes have gone by, and the sixth is here.
        m.d.sync += [
            bytes_left.eq(Mux(field.at[18], length, bytes_left) - Mux(field.at[18], 6, 1)),
            after_packet.eq(Cat(bytes_left[-1], after_packet)),
        ]

        past_headers = Signal()
        m.d.sync += [
            past_headers.eq((past_headers | field.at[-1]) & self.frame.stream.valid),
            self.payload.restart.eq(field.at[20]),
            self.payload.stream.byte.eq(self.frame.stream.byte),
            self.payload.stream.valid.eq(past_headers & ~bytes_left[-1] & self.frame.stream.valid),
        ]
        return ~bytes_left[-1], after_packet[-1]

    def _sum(self, m: Module, field: FieldDecoder, inside: Value, length: Value, is_udp: Value) -> tuple[Value, Value]:
        """Whether the checksums are right: that of the IP header, and that of what it carries."""
        m.submodules.header_sum = header = InternetSum()
        m.submodules.body_sum = body = InternetSum()
        m.d.comb += [
            header.stream.eq(self.frame.stream),
            header.restart.eq(field.at[ETHERNET_BYTES - 1]),
            body.stream.byte.eq(self.frame.stream.byte),
            body.stream.valid.eq(inside),
        ]
        # UDP also sums its protocol number, its length and the two addresses, which come just before it.
        m.d.sync += [
            body.seed.eq(Mux(is_udp, length - IP_BYTES + UDP, 0)),
            body.restart.eq(field.at[24] | field.at[32] & ~is_udp),
        ]
        header_sum_ok = Signal(reset_less=True)
        body_sum_ok = Signal(reset_less=True)
        with m.If(field.at[ETHERNET_BYTES + IP_BYTES]):
            m.d.sync += header_sum_ok.eq(header.correct)
        m.d.sync += body_sum_ok.eq(body.correct)
        return header_sum_ok, body_sum_ok


def _first(m: Module, *choices: tuple[Value | int, Value | Verdict]) -> Value:
    """The verdict beside the first condition that holds."""
    chosen = Signal(Verdict)
    for condition, verdict in reversed(choices):
        with m.If(condition):
            m.d.comb += chosen.eq(verdict)
    return chosen
