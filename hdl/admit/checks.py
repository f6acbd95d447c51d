"""The checks of rule 1 that need nothing but the command word."""

from amaranth import Cat, Const, Module, Value
from amaranth.build import Platform

from subpenny.commands import Kind, Peg
from subpenny.hdl.admit.general_checks import GeneralChecks
from subpenny.hdl.interfaces.command import WordFaults
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.logic import at_least
from subpenny.hdl.parameters import CoreUnit, Mpv
from subpenny.hdl.remainder import off_ticks
from subpenny.hdl.words import CommandWord, Op
from subpenny.prices import CENT, DAY, DOLLAR, MAX_PRICE, MAX_QUANTITY, MAX_TIMER, MILL, MIN_TIMER, MPVS


class WordChecks(CoreUnit):
    """Finds what is wrong with a command word: its form, its quantities and its prices.

    Ports
    -----
    word : in
        The word to check. It is a register outside this unit.
    next_word, load : in
        That register's input and its enable. Most of a tick check is done as the word is loaded.
    first_command : in
        The word is the first since a reset, so it may be a SETTINGS.
    mpv : in
        The options tick.
    faults : out
        The checks that `word` fails.

    Timing
    ------
    `faults` is for the `word` of the same cycle.
    """

    word: In[CommandWord]
    next_word: In[CommandWord]
    load: In[Flag]
    first_command: In[Flag]
    mpv: In[Mpv]
    faults: Out[WordFaults]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bad_price, bad_price_unless_rpi = self._bad_price(m)
        m.d.comb += [
            self.faults.unsupported.eq(self._unsupported() | self._stray_bits()),
            self.faults.bad_quantity.eq(self._bad_quantity()),
            self.faults.bad_price.eq(bad_price),
            self.faults.bad_price_unless_rpi.eq(bad_price_unless_rpi),
        ]
        if self.parameters.general:
            m.submodules.general = general = GeneralChecks(self.parameters)
            m.d.comb += general.word.eq(self.word)
            for fault in "unsupported", "bad_quantity", "bad_price":
                with m.If(getattr(general.faults, fault)):
                    m.d.comb += getattr(self.faults, fault).eq(1)
        return m

    def _among(self, *ops: Op) -> Value:
        return self.word.op.as_value().matches(*ops)

    def _unsupported(self) -> Value:
        word, parameters = self.word, self.parameters
        forms = Cat(
            (Cat(word.kind, word.peg, word.routing) == form.kind | form.peg << 3 | form.routing << 5)
            & (Cat(word.stepped, word.post_only) == form.stepped | form.post_only << 1)
            for form in parameters.rulebook.forms
        )
        must_rest = (word.kind == Kind.RPI) | word.post_only
        form_ok = forms.any() & ~(must_rest & (word.ioc | word.market))
        timer, mpv = word.body.settings.timer, word.body.settings.mpv
        settings_ok = at_least(timer, MIN_TIMER) & ~at_least(timer, MAX_TIMER + 1) & mpv.matches(*MPVS)
        offered = {Op.QUOTE: not parameters.plain, Op.RETURN: parameters.options}
        ops = [op for op in Op if offered.get(op, True)]
        return (
            ~self._among(*ops)
            | at_least(word.symbol, parameters.capacity.symbols)
            | self._among(Op.ORDER) & ~form_ok
            | self._among(Op.WAIT) & at_least(word.body.wait.nanoseconds, DAY + 1)
            | self._among(Op.SETTINGS) & ~(self.first_command & settings_ok)
        )

    def _stray_bits(self) -> Value:
        """Whether a bit is set that this command does not use."""
        word, body, quote = self.word, self.word.body.order, self.word.body.quote
        among = self._among
        order, quoted = among(Op.ORDER), among(Op.QUOTE)
        with_quantity = Op.ORDER, Op.REDUCE, Op.REPLACE, Op.RETURN, Op.SETTINGS
        terms = Cat(word.side, word.kind, word.peg, word.routing, word.market, word.stepped, word.ioc, word.post_only)
        general = order & word.on & self.parameters.general  # `GeneralChecks` looks at the bits of its terms
        uses = (
            (terms, order),
            (word.on, among(Op.RMO, Op.RLP) | general),
            (word.member, among(Op.ORDER, Op.RMO, Op.RLP)),
            (word.symbol, among(Op.ORDER, Op.QUOTE, Op.HALT, Op.RESUME, Op.RLP)),
            (body.id[:2], among(*with_quantity, Op.CANCEL, Op.WAIT, Op.QUOTE)),
            (body.id[2:], among(*with_quantity, Op.CANCEL, Op.WAIT)),
            (body.quantity[:16], among(*with_quantity, Op.QUOTE, Op.WAIT)),
            (body.quantity[16:], among(*with_quantity, Op.QUOTE)),
            (body.price, order & ~word.market | among(Op.REPLACE, Op.RETURN) | quoted & quote.has_bid),
            (body.offset, order & (word.peg == Peg.OFFSET) | quoted & quote.has_ask | general),
            (body.step, order & word.stepped | quoted | general),
        )
        return Cat(bits.any() & ~used for bits, used in uses).any()

    def _bad_quantity(self) -> Value:
        body = self.word.body

        def outside(quantity: Value) -> Value:
            return (quantity == 0) | at_least(quantity, MAX_QUANTITY + 1)

        bad = self._among(Op.ORDER, Op.REDUCE, Op.REPLACE) & outside(body.order.quantity)
        if not self.parameters.plain:
            quote = body.quote
            sizes = quote.has_bid & outside(quote.bid_size) | quote.has_ask & outside(quote.ask_size)
            bad |= self._among(Op.QUOTE) & sizes
        if self.parameters.options:
            filled, unfilled = body.returned.filled, body.returned.unfilled
            too_many = at_least(filled, MAX_QUANTITY + 1) | at_least(unfilled, MAX_QUANTITY + 1)
            bad |= self._among(Op.RETURN) & (((filled | unfilled) == 0) | too_many)
        return bad

    def _bad_price(self, m: Module) -> tuple[Value, Value]:
        """Whether a price is bad, and whether the limit of a `replace` is bad for any order but an RPI one."""
        word, parameters, rulebook = self.word, self.parameters, self.parameters.rulebook
        # A quote's bid lies where an order's limit does, and its ask where the offset does, so they share their checks.
        body, next_body = word.body.order, self.next_word.body.order
        order, replace, quote = self._among(Op.ORDER), self._among(Op.REPLACE), self._among(Op.QUOTE)
        has_bid, has_ask = quote & word.body.quote.has_bid, quote & word.body.quote.has_ask
        limited = order & ~word.market | replace

        bad = (limited | has_bid) & _out_of_range(body.price)
        if parameters.plain:
            return bad, Const(0)
        bad |= has_ask & _out_of_range(body.offset)
        ticks = MPVS if parameters.options else (MILL, CENT)
        off_price = off_ticks(m, body.price, ticks, (next_body.price, self.load), name="price_residue")
        off_offset = off_ticks(m, body.offset, ticks, (next_body.offset, self.load), name="offset_residue")
        if parameters.options:
            for given, off in (limited | has_bid, off_price), (has_ask, off_offset):
                bad |= given & Cat((self.mpv == mpv) & off[mpv] for mpv in MPVS).any()
            return bad, Const(0)

        dollar_limit, dollar_ask = at_least(body.price, DOLLAR), at_least(body.offset, DOLLAR)
        rpi, by_offset = word.kind == Kind.RPI, word.peg == Peg.OFFSET
        bad |= dollar_limit & (off_price[CENT] & (has_bid | limited & order & ~rpi) | off_price[MILL] & limited)
        bad |= dollar_ask & has_ask & off_offset[CENT]
        if parameters.offset_kinds:
            bad |= by_offset & at_least(body.offset, MAX_PRICE + 1)
        if rulebook.rpi_offsets_in_mills:
            bad |= by_offset & rpi & (_out_of_range(body.offset) | off_offset[MILL])
        if rulebook.rpi_offsets_in_mills_from_a_dollar:
            bad |= by_offset & rpi & dollar_limit & off_offset[MILL]
        if rulebook.step_up:
            off_step = off_ticks(m, body.step, (MILL,), (next_body.step, self.load), name="step_residue")
            bad |= word.stepped & (_out_of_range(body.step) | off_step[MILL])
        return bad, replace & dollar_limit & off_price[CENT]


def _out_of_range(price: Value) -> Value:
    return (price == 0) | at_least(price, MAX_PRICE + 1)
