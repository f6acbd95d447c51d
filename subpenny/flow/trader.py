"""Each kind of command. Nearly all of these pass the checks."""

from subpenny import commands as c
from subpenny.commands import Command, Kind, Peg, Side
from subpenny.flow.aim import Aim
from subpenny.flow.maker import DISPLAYED, SIDES
from subpenny.golden_model.checks import RETAIL
from subpenny.prices import DAY, DOLLAR, MAX_QUANTITY, MEMBERS
from subpenny.rulebooks import Form
from subpenny.text.literals import MAX_NUMBER

RMOS = (1, 2, MEMBERS - 1)
_MEMBERS = (0, 0, 0, 0, *RMOS, 32)


class Trader:
    def __init__(self, aim: Aim) -> None:
        self.aim, self.dice, self.venue = aim, aim.dice, aim.venue
        forms = aim.rulebook.forms
        self.resting_forms = [form for form in forms if form.kind not in RETAIL]
        self.taking_forms = [form for form in self.resting_forms if form.kind != Kind.RPI]
        self.retail_forms = [form for form in forms if form.kind in RETAIL]
        unseen = [form for form in self.resting_forms if form.kind != Kind.DISPLAYED]
        self.improving_forms = unseen + [form for form in unseen if form.kind == Kind.RPI or form.stepped] + [Form()]

    def order(self, form: Form, side: Side, limit: int | None, id: int | None = None) -> c.Order:
        aim, dice = self.aim, self.dice
        order = aim.order(side, aim.quantity(), limit, form, aim.new_id() if id is None else id)
        order.member = dice.one_of(*(RMOS if form.kind in RETAIL else _MEMBERS))
        if form.peg == Peg.OFFSET:
            in_mills = form.kind == Kind.RPI and aim.rulebook.rpi_offsets_in_mills
            if aim.rulebook.rpi_offsets_in_mills_from_a_dollar and (limit or 0) >= DOLLAR:
                order.offset = aim.amount() if dice.chance(0.8) else 0
            else:
                order.offset = aim.amount() if in_mills or dice.chance(0.5) else dice.one_of(0, 1, 2, 9, 11, 99, 101)
        if form.stepped:
            order.step = aim.amount()
        return order

    def rest(self) -> c.Order:
        aim, dice = self.aim, self.dice
        form, side = dice.one_of(*self.resting_forms, DISPLAYED, DISPLAYED), aim.some_side()
        ticks = dice.between(-aim.width, aim.width if form.peg or dice.chance(0.3) else 0)
        return self.order(form, side, aim.price(side, ticks, form.kind))

    def take(self) -> c.Order:
        aim, dice = self.aim, self.dice
        form, side = dice.one_of(*self.taking_forms), dice.one_of(*SIDES)
        order = self.order(form, side, aim.price(side, dice.between(0, aim.width + 1)))
        if not form.post_only:
            order.ioc = dice.chance(0.15 if aim.options else 0.35)
            order.limit = None if dice.chance(0.08) else order.limit
        if dice.chance(0.2):
            order.quantity = min(MAX_QUANTITY, order.quantity * 7)
        return order

    def improve(self) -> c.Order:
        """Interest for a retail order to meet."""
        aim, dice = self.aim, self.dice
        form, side = dice.one_of(*self.improving_forms), aim.some_side()
        order = self.order(form, side, aim.inside(side, form.kind))
        if form.kind == Kind.DISPLAYED:
            order.quantity = dice.one_of(1, 30, 50, 99)
        return order

    def retail(self) -> c.Order:
        aim, dice = self.aim, self.dice
        form, side = dice.one_of(*self.retail_forms), SIDES[1 - aim.some_side()]
        limit = dice.one_of(None, aim.price(side, aim.width + 1), aim.inside(side, form.kind))
        order = self.order(form, side, limit)
        order.ioc = dice.chance(0.2)
        if dice.chance(0.4):
            order.quantity = min(MAX_QUANTITY, order.quantity * 4)
        return order

    def quote(self, orderly: bool = False) -> c.Quote:
        aim, dice = self.aim, self.dice
        least = 1 if orderly else dice.one_of(0, 0, -aim.width)  # below 1 it may lock or cross
        bid = aim.price(Side.BUY, -dice.between(least, aim.width))
        ask = aim.price(Side.SELL, -dice.between(min(least, 0), aim.width))
        quote = c.Quote(bid, ask, aim.symbol, aim.quantity(), aim.quantity())
        if orderly:
            return quote
        if aim.book.buys.away and dice.chance(0.25):
            quote.bid = aim.book.buys.away.price
        if aim.book.sells.away and dice.chance(0.25):
            quote.ask = -aim.book.sells.away.price
        if dice.chance(0.07):
            quote.bid, quote.bid_size = None, dice.one_of(0, 1, MAX_NUMBER)
        if dice.chance(0.07):
            quote.ask, quote.ask_size = None, dice.one_of(0, 1, MAX_NUMBER)
        return quote

    def change(self) -> Command:
        aim, dice = self.aim, self.dice
        order = aim.victim()
        if order is None:
            return c.Cancel(dice.one_of(*aim.recent))
        id, side, kind = order.terms.id, order.terms.side, order.terms.kind
        match dice.below(3):
            case 0:
                return c.Cancel(id)
            case 1:
                near = max(1, min(MAX_QUANTITY, order.open + dice.one_of(-1, 0, 1)))
                return c.Reduce(id, dice.one_of(1, near, order.open // 2 + 1, aim.quantity()))
        aim.symbol = order.book.symbol
        moved = aim.price(side, dice.between(-aim.width, aim.width), kind)
        most = MAX_QUANTITY - order.out + dice.one_of(0, 1)
        quantity = most if dice.chance(0.6 if order.out else 0.02) else aim.quantity()
        return c.Replace(id, quantity, dice.one_of(moved if order.is_market else abs(order.limit), moved, moved))

    def wait(self) -> c.Wait:
        dice = self.dice
        timer, clock = self.venue.settings.timer, self.venue.clock
        due = next(iter(self.venue.timers.values()), clock + timer) - clock
        lengths = [0, 1, due - 1, due, due, due + 1, timer // 3, timer // 2, timer, 2 * timer, 3 * timer + 1]
        if not self.venue.timers and clock < DAY // 4:
            lengths += [(1 << dice.between(30, 44)) - dice.one_of(0, 1, timer)]  # to carry into the high bits
        return c.Wait(min(dice.one_of(*lengths), DAY - clock))

    def returned(self) -> Command:
        aim, dice = self.aim, self.dice
        orders = [order for order in aim.orders() if order.out]
        if not orders:
            return self.take()
        order = dice.one_of(*orders)
        shares = dice.one_of(order.out, order.out, dice.between(1, order.out))
        filled = dice.one_of(0, 0, shares, dice.between(0, shares))
        return c.Return(order.terms.id, filled, shares - filled)

    def halt(self) -> c.Halt:
        return c.Halt(self.aim.symbol)

    def resume(self) -> c.Resume:
        return c.Resume(self.aim.symbol)

    def rare(self) -> Command:
        aim, dice = self.aim, self.dice
        member = dice.one_of(*_MEMBERS[3:])
        assigned = [(m, book.symbol) for book in self.venue.books.values() for m in sorted(book.providers)]
        match dice.below(8):
            case 0 | 1 | 2 if aim.book.halted or dice.chance(0.6):
                return c.Halt(aim.symbol)
            case 3:
                return c.Resume(aim.symbol)
            case 4:
                return c.Rmo(member, member not in self.venue.rmos or dice.chance(0.3))
            case 5 | 6 if len(assigned) > dice.below(4):
                member, symbol = dice.one_of(*assigned)
                return c.Rlp(member, False, symbol)
            case 5 | 6:
                return c.Rlp(member, dice.chance(0.9), aim.symbol)
        missing = [member for member in RMOS if member not in self.venue.rmos]
        return c.Rmo(missing[0], True) if missing else self.wait()
