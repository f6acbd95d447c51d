"""The results of an analysis, before they are given a format."""

from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from subpenny.prices import DOLLAR, format_price

Cell = str | int | Decimal | None


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    rows: list[dict[str, Cell]]
    added: tuple[str, ...] = ()
    """Columns that the first release lacked. CSV has them last, so that the others keep their places."""
    quiet: dict[str, str] = field(default_factory=dict)
    """People are shown each of these columns only if some row has more than 0 in the column that it names."""


def dollars(amount: int) -> Decimal:
    return Decimal("-" * (amount < 0) + format_price(abs(amount)))


def seconds(nanoseconds: int) -> Decimal:
    """To a microsecond, the shortest that a timer can be."""
    return round(Decimal(nanoseconds).scaleb(-9), 6)


def per_share(amount: int, shares: int) -> Decimal | None:
    """In dollars, to a millionth."""
    return round(Decimal(amount) / (shares * DOLLAR), 6) if shares else None


def percent(part: int | Fraction, whole: int) -> Decimal | None:
    """To a hundredth, rounded down, so that a figure just short of a threshold never shows as meeting it."""
    return Decimal(10_000 * part // whole).scaleb(-2) if whole else None


def show(cell: Cell) -> str:
    """For people."""
    return "-" if cell is None else cell if isinstance(cell, str) else f"{cell:,}"
