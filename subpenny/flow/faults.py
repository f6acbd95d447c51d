"""Commands that fail a check."""

from dataclasses import replace

from subpenny import commands as c
from subpenny.commands import Command, Kind, Peg, Routing
from subpenny.flow.trader import Trader
from subpenny.prices import CENT, MAX_PRICE, MAX_QUANTITY, MEMBERS, MILL
from subpenny.text.literals import MAX_NUMBER

_KINDS, _PEGS, _ROUTINGS = tuple(Kind), tuple(Peg), tuple(Routing)


def bad(trader: Trader) -> Command:
    """A command with a fault, or with several, since the first failing check must give the reason."""
    aim, dice = trader.aim, trader.dice
    live = aim.victim()
    id = live.terms.id if live and dice.chance(0.85) else aim.new_id()
    size = dice.one_of(0, MAX_QUANTITY + 1, 1 << 20, (1 << 20) + 100, MAX_NUMBER)
    near = aim.price(aim.side, 0)
    price = dice.one_of(
        0, MAX_PRICE + 1, MAX_PRICE + CENT, (1 << 31) + near, MAX_NUMBER, near + 1, near + MILL, near + CENT + 5
    )
    amount = dice.one_of(0, 1, MILL + 5, MAX_PRICE + 1, MAX_PRICE + MILL, MAX_NUMBER - 5)
    match dice.below(13):
        case 0:
            return c.Reduce(id, size)
        case 1 | 2:
            return c.Replace(id, *dice.one_of((size, near), (100, price), (size, price)))
        case 3:
            over = live.out + 1 if live else 1
            return c.Return(id, *dice.one_of((0, 0), (over, 0), (1, over - 1), (MAX_NUMBER, 2), (1 << 20, 1)))
        case 4 | 5:
            quote = trader.quote()
            for field in dice.sample(["bid", "ask", "bid_size", "ask_size"], dice.one_of(1, 1, 2)):
                setattr(quote, field, size if field.endswith("size") else price)
            return quote
        case 6 if forms := [form for form in aim.rulebook.forms if form.peg == Peg.OFFSET]:
            return replace(trader.order(dice.one_of(*forms), aim.side, near), offset=amount)

    order = trader.order(dice.one_of(*aim.rulebook.forms, *trader.improving_forms), aim.side, near)
    faults: list[dict] = [
        {"id": id},
        {"quantity": size},
        {"limit": price},
        {"limit": near + dice.one_of(1, 5, MILL, 50)},
        {"member": dice.below(MEMBERS)},
        dice.one_of({"ioc": True}, {"limit": None}),
        dice.one_of({"post_only": True, "ioc": True}, {"post_only": True}, {"step": MILL}),
        dice.one_of({"kind": dice.one_of(*_KINDS)}, {"routing": dice.one_of(*_ROUTINGS)}),
        {"peg": dice.one_of(*_PEGS), "offset": 0},
    ]
    if order.step is not None and dice.chance(0.5):
        order.step = amount
    elif order.peg == Peg.OFFSET and dice.chance(0.5):
        order.offset = amount
    for fault in dice.sample(faults, dice.one_of(0, 1, 1, 1, 2, 3)):
        order = replace(order, **fault)
    return order if order.peg == Peg.OFFSET else replace(order, offset=0)
