"""Options that several subcommands share."""

from dataclasses import replace

import click

from subpenny.capacity import Capacity
from subpenny.engines import ENGINES
from subpenny.rulebooks import RULEBOOKS

RULEBOOK = click.Choice(list(RULEBOOKS), case_sensitive=False)
ENGINE = click.Choice(list(ENGINES), case_sensitive=False)
_CAPACITY = click.IntRange(1, 1 << 20)

orders_option = click.option("--orders", type=_CAPACITY, metavar="N", help="Orders that the book holds.")
levels_option = click.option("--levels", type=_CAPACITY, metavar="N", help="Price levels that the book holds.")


def capacity_from(orders: int | None, levels: int | None, default: Capacity | None = None) -> Capacity:
    default = default or Capacity()
    return replace(default, orders=orders or default.orders, levels=levels or default.levels)
