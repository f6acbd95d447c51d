"""Options that several subcommands share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import click

from subpenny.capacity import Capacity
from subpenny.engines import ENGINES
from subpenny.rulebooks import RULEBOOKS

_F = TypeVar("_F", bound=Callable[..., Any])

RULEBOOK = click.Choice(list(RULEBOOKS), case_sensitive=False)
ENGINE = click.Choice(list(ENGINES), case_sensitive=False)
_CAPACITY = click.IntRange(1, 1 << 20)

orders_option = click.option("--orders", type=_CAPACITY, metavar="N", help="Orders that the book holds.")
levels_option = click.option("--levels", type=_CAPACITY, metavar="N", help="Price levels that the book holds.")
port_option = click.option("--port", metavar="PORT", help="The serial port, for --engine board.")


def capacity_from(orders: int | None, levels: int | None, default: Capacity | None = None) -> Capacity:
    default = default or Capacity()
    return replace(default, orders=orders or default.orders, levels=levels or default.levels)


def capacity_asked(orders: int | None, levels: int | None, symbols: int | None = None) -> Capacity | None:
    """None if no option asks for one, which leaves it to the engine."""
    if not (orders or levels or symbols):
        return None
    return replace(capacity_from(orders, levels), symbols=symbols or Capacity.symbols)


def engine_option(default: str, help: str) -> Callable[[_F], _F]:
    return click.option("--engine", type=ENGINE, default=default, show_default=True, help=help)
