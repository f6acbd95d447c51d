"""The checks of rule 1 that need nothing but the command word."""

from amaranth import Cat, Const, Module, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind, Peg
from subpenny.hdl.remainder import off_ticks
from subpenny.hdl.shapes import VERDICT, Shapes, assign, at_least
from subpenny.hdl.words import COMMAND, Op
from subpenny.prices import CENT, DAY, DOLLAR, MAX_PRICE, MAX_QUANTITY, MAX_TIMER, MILL, MIN_TIMER, MPVS


class Checks(wiring.Component):
    """Gives its `verdict` on `word` in the same cycle. That is a register, which takes `next` on `load`.

    A `replace` does not say what its order is, so its limit may be on the tick of an RPI order alone: `bad_unless_rpi`.
    """

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        super().__init__(
            {
                "word": In(COMMAND),
                "next": In(COMMAND),
                "load": In(1),
                "first": In(1),
                "mpv": In(range(max(MPVS) + 1)),
                "verdict": Out(VERDICT),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bad_price, bad_unless_rpi = self._bad_price(m)
        m.d.comb += assign(
            self.verdict,
            unsupported=self._unsupported() | self._stray_bits(),
            bad_quantity=self._bad_quantity(),
            bad_price=bad_price,
            bad_unless_rpi=bad_unless_rpi,
        )
        return m

    def _among(self, *ops: Op) -> Value:
        return self.word.op.as_value().matches(*ops)

    def _off_ticks(self, m: Module, name: str, ticks: tuple[int, ...]) -> dict[int, Value]:
        return off_ticks(m, self.word.body.order[name], ticks, (self.next.body.order[name], self.load))

    def _unsupported(self) -> Value:
        word, shapes = self.word, self._shapes
        forms = Cat(
            (Cat(word.kind, word.peg, word.routing) == form.kind | form.peg << 3 | form.routing << 5)
            & (Cat(word.stepped, word.post_only) == form.stepped | form.post_only << 1)
            for form in shapes.rulebook.forms
        )
        must_rest = (word.kind == Kind.RPI) | word.post_only
        form_ok = forms.any() & ~(must_rest & (word.ioc | word.market))
        timer, mpv = word.body.settings.timer, word.body.settings.mpv
        settings_ok = at_least(timer, MIN_TIMER) & ~at_least(timer, MAX_TIMER + 1) & mpv.matches(*MPVS)
        ops = [op for op in Op if (op is not Op.QUOTE or not shapes.plain) and (op is not Op.RETURN or shapes.options)]
        return (
            ~self._among(*ops)
            | at_least(word.symbol, shapes.capacity.symbols)
            | self._among(Op.ORDER) & ~form_ok
            | self._among(Op.WAIT) & at_least(word.body.wait.nanoseconds, DAY + 1)
            | self._among(Op.SETTINGS) & ~(self.first & settings_ok)
        )

    def _stray_bits(self) -> Value:
        """Whether a bit is set that this command does not use."""
        word, body, quote = self.word, self.word.body.order, self.word.body.quote
        among = self._among
        order, quoted = among(Op.ORDER), among(Op.QUOTE)
        with_quantity = Op.ORDER, Op.REDUCE, Op.REPLACE, Op.RETURN, Op.SETTINGS
        terms = Cat(word.side, word.kind, word.peg, word.routing, word.market, word.stepped, word.ioc, word.post_only)
        uses = (
            (terms, order),
            (word.on, among(Op.RMO, Op.RLP)),
            (word.member, among(Op.ORDER, Op.RMO, Op.RLP)),
            (word.symbol, among(Op.ORDER, Op.QUOTE, Op.HALT, Op.RESUME, Op.RLP)),
            (body.id[:2], among(*with_quantity, Op.CANCEL, Op.WAIT, Op.QUOTE)),
            (body.id[2:], among(*with_quantity, Op.CANCEL, Op.WAIT)),
            (body.quantity[:16], among(*with_quantity, Op.QUOTE, Op.WAIT)),
            (body.quantity[16:], among(*with_quantity, Op.QUOTE)),
            (body.price, order & ~word.market | among(Op.REPLACE, Op.RETURN) | quoted & quote.has_bid),
            (body.offset, order & (word.peg == Peg.OFFSET) | quoted & quote.has_ask),
            (body.step, order & word.stepped | quoted),
        )
        return Cat(bits.any() & ~used for bits, used in uses).any()

    def _bad_quantity(self) -> Value:
        body = self.word.body

        def outside(quantity: Value) -> Value:
            return (quantity == 0) | at_least(quantity, MAX_QUANTITY + 1)

        bad = self._among(Op.ORDER, Op.REDUCE, Op.REPLACE) & outside(body.order.quantity)
        if not self._shapes.plain:
            quote = body.quote
            sizes = quote.has_bid & outside(quote.bid_size) | quote.has_ask & outside(quote.ask_size)
            bad |= self._among(Op.QUOTE) & sizes
        if self._shapes.options:
            filled, unfilled = body.returned.filled, body.returned.unfilled
            too_many = at_least(filled, MAX_QUANTITY + 1) | at_least(unfilled, MAX_QUANTITY + 1)
            bad |= self._among(Op.RETURN) & (((filled | unfilled) == 0) | too_many)
        return bad

    def _bad_price(self, m: Module) -> tuple[Value, Value]:
        word, body, shapes, rulebook = self.word, self.word.body.order, self._shapes, self._shapes.rulebook
        # A quote's bid lies where an order's limit does, and its ask where the offset does.
        order, replace = self._among(Op.ORDER), self._among(Op.REPLACE)
        has_bid, has_ask = (self._among(Op.QUOTE) & word.body.quote[has] for has in ("has_bid", "has_ask"))
        limited = order & ~word.market | replace
        names = "price", "offset", "step"
        high = {name: at_least(body[name], MAX_PRICE + 1) for name in names}
        outside = {name: high[name] | (body[name] == 0) for name in names}

        bad = (limited | has_bid) & outside["price"]
        if shapes.plain:
            return bad, Const(0)
        bad |= has_ask & outside["offset"]
        if shapes.options:
            for name, given in ("price", limited | has_bid), ("offset", has_ask):
                off = self._off_ticks(m, name, MPVS)
                bad |= given & Cat((self.mpv == mpv) & off[mpv] for mpv in MPVS).any()
            return bad, Const(0)

        off_price, off_offset = (self._off_ticks(m, name, (MILL, CENT)) for name in ("price", "offset"))
        dollar_limit, dollar_ask = at_least(body.price, DOLLAR), at_least(body.offset, DOLLAR)
        rpi, by_offset = word.kind == Kind.RPI, word.peg == Peg.OFFSET
        bad |= dollar_limit & (off_price[CENT] & (has_bid | limited & order & ~rpi) | off_price[MILL] & limited)
        bad |= dollar_ask & has_ask & off_offset[CENT]
        if shapes.offset_kinds:
            bad |= by_offset & high["offset"]
        if rulebook.rpi_offsets_in_mills:
            bad |= by_offset & rpi & (outside["offset"] | off_offset[MILL])
        if rulebook.rpi_offsets_in_mills_from_a_dollar:
            bad |= by_offset & rpi & dollar_limit & off_offset[MILL]
        if rulebook.step_up:
            bad |= word.stepped & (outside["step"] | self._off_ticks(m, "step", (MILL,))[MILL])
        return bad, replace & dollar_limit & off_price[CENT]
