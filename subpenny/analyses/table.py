"""The results of an analysis, before they are given a format."""

from dataclasses import dataclass
from decimal import Decimal

from subpenny.prices import DOLLAR, format_price

Cell = str | int | Decimal | None


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    rows: list[dict[str, Cell]]


def dollars(amount: int) -> Decimal:
    return Decimal(format_price(amount))


def per_share(amount: int, shares: int) -> Decimal | None:
    """In dollars, to a millionth."""
    return round(Decimal(amount) / (shares * DOLLAR), 6) if shares else None


def percent(part: int, whole: int) -> Decimal | None:
    """To a hundredth, rounded down, so that a figure just short of a threshold never shows as meeting it."""
    return Decimal(10_000 * part // whole).scaleb(-2) if whole else None


def show(cell: Cell) -> str:
    """For people."""
    return "-" if cell is None else cell if isinstance(cell, str) else f"{cell:,}"
