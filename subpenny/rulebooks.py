"""The rulebooks, as descriptions that the golden model and the gateware both read."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from subpenny.commands import Kind, Peg, Routing
from subpenny.errors import BadUsage


class Market(Enum):
    PLAIN = "plain"
    EQUITY = "equity"
    OPTIONS = "options"


class Form(NamedTuple):
    """A combination of terms (rule 1). All but `rpi` and `post_only` forms may also be `ioc` or `market`."""

    kind: Kind = Kind.DISPLAYED
    peg: Peg = Peg.NONE
    routing: Routing = Routing.NONE
    stepped: bool = False
    post_only: bool = False


@dataclass(frozen=True)
class Rulebook:
    name: str
    filing: str | None
    market: Market
    forms: tuple[Form, ...]
    retail_tiers: tuple[tuple[Kind, ...], ...] = ()
    """The kinds that a retail order meets in the program, by tier (4.2)."""
    rpi_offsets_in_mills: bool = False
    """An RPI order's offset is a multiple of $0.001, and not 0 (1.5)."""
    providers: bool = False
    """RLP assignments count (1.6, 1.7)."""
    fine_improvement: bool = False
    """Below $1.00 the least improvement is $0.0001 (4.1)."""
    from_a_dollar: bool = False
    """The program passes over trade prices below $1.00 (4.2)."""
    clearing_price: bool = False
    """All of a retail order's fills in the program are at the price of the last (4.2)."""
    rpi_offsets_in_mills_from_a_dollar: bool = False
    """The offset of a new RPI order whose limit is $1.00 or more is a multiple of $0.001, and may be 0 (1.5)."""
    rpi_in_type_2: bool = False
    """A retail order that trades on also meets RPI orders, from $1.00, in the tier of `hidden` (4.4)."""
    general_terms: bool = False
    """Orders may have minimums, reserves, self-trade prevention and stops (9)."""

    @property
    def round_lot(self) -> int:
        return 100 if self.market is Market.EQUITY else 1

    @property
    def step_up(self) -> bool:
        return any(form.stepped for form in self.forms)


_PLAIN = (Form(), Form(post_only=True))
_RETAIL = (Form(Kind.RETAIL_1), Form(Kind.RETAIL_2))
_EQUITY = (*_PLAIN, *_RETAIL, Form(Kind.HIDDEN), Form(Kind.HIDDEN, Peg.MID), Form(Kind.RPI))
_ROUTED = Form(Kind.RETAIL_2, routing=Routing.ROUTE)
_RPI_OFFSET = Form(Kind.RPI, Peg.OFFSET)
_MID_INSIDE = Form(Kind.HIDDEN, Peg.MID_INSIDE)
_ARCA = (*_EQUITY, _ROUTED, Form(Kind.PASSIVE), Form(Kind.RPI, Peg.MID))

RULEBOOKS = {
    rulebook.name: rulebook
    for rulebook in (
        Rulebook("plain", None, Market.PLAIN, _PLAIN),
        Rulebook("general", None, Market.PLAIN, _PLAIN, general_terms=True),
        Rulebook(
            "bx",
            "SR-BX-2014-048",
            Market.EQUITY,
            (*_EQUITY, _ROUTED, _RPI_OFFSET, Form(Kind.HIDDEN, Peg.OFFSET)),
            retail_tiers=((Kind.HIDDEN, Kind.RPI),),
            rpi_offsets_in_mills=True,
            from_a_dollar=True,
        ),
        Rulebook(
            "amex",
            "SR-NYSEAMEX-2011-84",
            Market.EQUITY,
            (*_EQUITY, _RPI_OFFSET, Form(Kind.RETAIL_3)),
            retail_tiers=((Kind.RPI,),),
            rpi_offsets_in_mills=True,
            providers=True,
            clearing_price=True,
        ),
        Rulebook(
            "arca",
            "SR-NYSEArca-2014-21",
            Market.EQUITY,
            _ARCA,
            retail_tiers=((Kind.DISPLAYED, Kind.HIDDEN, Kind.RPI), (Kind.PASSIVE,)),
        ),
        Rulebook(
            "arca-2013",
            "SR-NYSEArca-2014-21",
            Market.EQUITY,
            _ARCA,
            retail_tiers=((Kind.DISPLAYED,), (Kind.HIDDEN, Kind.RPI), (Kind.PASSIVE,)),
        ),
        Rulebook(
            "byx",
            "SR-CboeBYX-2025-007",
            Market.EQUITY,
            (
                *_EQUITY,
                _ROUTED,
                _RPI_OFFSET,
                _MID_INSIDE,
                Form(Kind.RPI, stepped=True),
                Form(Kind.RPI, Peg.OFFSET, stepped=True),
                *(form._replace(peg=peg) for peg in (Peg.MID, Peg.MID_INSIDE) for form in (*_RETAIL, _ROUTED)),
            ),
            retail_tiers=((Kind.DISPLAYED,), (Kind.HIDDEN, Kind.RPI)),
            fine_improvement=True,
            rpi_offsets_in_mills_from_a_dollar=True,
        ),
        Rulebook(
            "byx-2024",
            "SR-CboeBYX-2025-007",
            Market.EQUITY,
            (*_EQUITY, _ROUTED, _RPI_OFFSET, _MID_INSIDE),
            retail_tiers=((Kind.DISPLAYED,), (Kind.HIDDEN, Kind.RPI)),
            rpi_offsets_in_mills=True,
            from_a_dollar=True,
            rpi_in_type_2=True,
        ),
        Rulebook(
            "bx-options",
            "SR-BX-2015-057",
            Market.OPTIONS,
            tuple(Form(routing=routing) for routing in (Routing.NONE, Routing.SEEK, Routing.SRCH, Routing.DNR)),
        ),
    )
}


def rulebook_named(name: str) -> Rulebook:
    if name not in RULEBOOKS:
        raise BadUsage(f"unknown rulebook {name!r}; the rulebooks are {', '.join(RULEBOOKS)}")
    return RULEBOOKS[name]
