"""The names of the rules' branches, which the model counts as it takes them. Each starts with its clause."""

from collections.abc import Callable

from subpenny.commands import Kind, Peg, Routing
from subpenny.rulebooks import Form, Market, Rulebook

_Test = Callable[[Rulebook], bool]


def _market(*markets: Market) -> _Test:
    return lambda rulebook: rulebook.market in markets


def _kind(kind: Kind) -> _Test:
    return lambda rulebook: any(form.kind == kind for form in rulebook.forms)


def _peg(peg: Peg) -> _Test:
    return lambda rulebook: any(form.peg == peg for form in rulebook.forms)


def _in_program(kind: Kind) -> _Test:
    return lambda rulebook: any(kind in tier for tier in rulebook.retail_tiers)


def _routes_retail(rulebook: Rulebook) -> bool:
    return any(form.routing == Routing.ROUTE or form.kind == Kind.RETAIL_3 for form in rulebook.forms)


# The points, under a test of whether a rulebook can reach them.
POINTS: list[tuple[_Test, list[str]]] = [
    (
        _market(*Market),
        [
            "1.1 unsupported: terms",
            "1.2 duplicate_id",
            "1.2 unknown_order",
            "1.3 halted: order",
            "1.3 halted: replace",
            "1.4 bad_quantity: order",
            "1.4 bad_quantity: reduce",
            "1.4 bad_quantity: replace",
            "1.5 bad_price: limit out of range",
            "1.5 bad_price: replace",
            "3.4 cancel",
            "3.4 reduce in part",
            "3.4 reduce to nothing",
            "3.5 replace",
            "7 halt",
            "7 halt in a halt",
            "7 resume",
            "7 resume while running",
            "7.2 bbo",
            "8 full: levels",
            "8 full: orders",
        ],
    ),
    (_market(Market.PLAIN), ["1.1 unsupported: quote"]),
    (
        _market(Market.PLAIN, Market.EQUITY),
        [
            "1.1 unsupported: ioc or market",
            "1.1 unsupported: return",
            "3.2 best is displayed",
            "3.2 fill",
            "3.2 would_take",
            "3.3 ioc",
            "3.3 rests",
        ],
    ),
    (
        _market(Market.EQUITY, Market.OPTIONS),
        ["1.4 bad_quantity: quote", "1.5 bad_price: limit off its tick", "1.5 bad_price: quote"],
    ),
    (
        _market(Market.EQUITY),
        [
            "1.6 not_rmo",
            "2.4 mid peg",
            "2.4 passed over, with no midpoint",
            "2.4 peg stopped by the limit",
            "2.6 capped by the ask",
            "2.6 capped by the bid, in a crossed market",
            "3 an RPI order rests",
            "3.1 pegged, with no midpoint",
            "3.1 pegged, with no price",
            "3.1 stopped by the away quote",
            "3.2 best is hidden",
            "3.3 would_lock",
            "4 a one-sided quote: away",
            "4 a one-sided quote: the exchange's own",
            "4 no usable quote",
            "4 usable for the other side alone",
            "4.1 floor from the order",
            "4.1 floor from the quote",
            "4.1 no legal price improves a one-sided quote",
            "4.2 best improves a one-sided quote",
            "4.2 the best is below the floor",
            "4.4 trades on",
            "4.6 ioc",
            "7.1 the displayed order makes",
            "7.1 the earlier order makes",
            "7.3 identifier both",
            "7.3 identifier buy",
            "7.3 identifier none",
            "7.3 identifier sell",
            "7.3 on under a one-sided quote",
            "8 full: pegged",
        ],
    ),
    (_peg(Peg.OFFSET), ["1.5 bad_price: offset", "2.4 offset peg", "2.4 offset peg, under a one-sided quote"]),
    (lambda rulebook: Form(Kind.HIDDEN, Peg.OFFSET) in rulebook.forms, ["3.1 pegged to a one-sided quote"]),
    (_peg(Peg.MID_INSIDE), ["2.4 mid_inside peg", "2.4 mid_inside peg stopped by the midpoint"]),
    (
        lambda rulebook: rulebook.rpi_offsets_in_mills_from_a_dollar,
        [
            "1.5 a fine offset below $1.00",
            "1.5 a replace keeps a fine offset from $1.00",
            "1.5 bad_price: a fine offset from $1.00",
        ],
    ),
    (_kind(Kind.PASSIVE), ["3.2 best is passive"]),
    *((_in_program(kind), [f"4.2 best is {kind.name.lower()}"]) for kind in Kind if kind <= Kind.RPI),
    (_routes_retail, ["4.5 fill after the route", "4.5 nowhere to route", "4.5 routed in part", "4.5 routed whole"]),
    (lambda rulebook: rulebook.providers, ["1.6 not_rmo: an RLP here", "1.7 not_assigned"]),
    (lambda rulebook: rulebook.clearing_price, ["4.2 clearing price", "4.2 clearing price, order not completed"]),
    (lambda rulebook: rulebook.from_a_dollar, ["4.2 all below $1.00", "4.2 passed over below $1.00, to another"]),
    (
        lambda rulebook: rulebook.rpi_in_type_2,
        ["3.2 best is rpi", "4.4 an RPI order passed over below $1.00", "4.4 fill with an RPI order"],
    ),
    (lambda rulebook: rulebook.market is Market.EQUITY and not rulebook.step_up, ["4.2 fill"]),
    (
        lambda rulebook: any(form.peg and form.kind >= Kind.RETAIL_1 for form in rulebook.forms),
        [
            "4 pegged, with no midpoint",
            "4 pegged, with no usable quote",
            "4.1 floor from a mid peg",
            "4.1 floor from a mid_inside peg",
        ],
    ),
    (
        lambda rulebook: rulebook.step_up,
        [
            "1.5 bad_price: step",
            "5.2 P is enhanced",
            "5.3 S steps over P",
            "5.3 S steps under a one-sided quote",
            "5.3 S steps up to the floor",
            "5.3 S outranked by another enhanced order",
            "5.3 S pegged",
            "5.3 S pegged, under a one-sided quote",
            "5.3 S ranked below the bid",
            "5.3 equal reach: the earliest",
            "5.3 quote straddles $1.00",
            "5.3 reach capped by the ask",
            "5.3 reach capped by the highest legal price",
            "5.3 reach capped by the lowest legal price",
            "5.3 reach equals the target",
            "5.3 target a whole cent",
            "5.3 target below $1.00",
            "5.3 target the midpoint",
            "5.4 P fills: no enhanced order",
            "5.4 P fills: no reach",
            "5.4 no P: no enhanced order",
            "5.4 no P: no reach",
        ],
    ),
    (
        _market(Market.OPTIONS),
        [
            "1.2 unknown_order: already cancelled",
            "1.2 unknown_order: return",
            "1.4 bad_quantity: replace with shares out",
            "1.4 bad_quantity: return",
            "6.1 a held market order is the maker",
            "6.1 a market order enters again, and trades with no away ask",
            "6.1 a market order is held",
            "6.1 a market order is not booked",
            "6.1 a market order is not booked, with shares out",
            "6.1 booked",
            "6.1 booked, its timer running",
            "6.1 fill with a booked order",
            "6.1 fill with a held order",
            "6.1 fill with a waiting SRCH order: at the away price",
            "6.1 fill with a waiting SRCH order: the away price is past the limit",
            "6.1 fill with a waiting SRCH order: the away quote is crossed",
            "6.1 held, its timer running",
            "6.1 held, its timer starts",
            "6.1 held, never to route",
            "6.1 ioc",
            "6.1 ioc: a routable market order",
            "6.2 a booked SRCH order starts its timer",
            "6.2 a booked order stays, locked or crossed",
            "6.2 held orders enter again",
            "6.2 held orders of both sides enter again",
            "6.3 a booked SRCH order routes",
            "6.3 a held order routes",
            "6.3 a market order routes",
            "6.3 a timer ends",
            "6.3 dropped by a halt",
            "6.3 dropped by a replace",
            "6.3 nothing happens",
            "6.3 the rest is exposed and timed again",
            "6.3 the rest is timed again",
            "6.3 timers end together",
            "6.4 all filled",
            "6.4 in a halt",
            "6.4 to a booked order",
            "6.4 to a cancelled order",
            "6.4 to a held order",
            "6.4 to a market order",
            "6.4 to an order with none open",
            "6.5 a market order is exposed again",
            "6.5 cancel with none open",
            "6.5 exposed again",
            "6.5 not exposed in a halt",
            "6.5 reduce with none open",
            "6.5 replace makes a market order a limit order",
            "6.5 replace with shares out",
            "6.6 a booked marketable order enters again",
            "6.6 a held market order enters again",
            "6.6 a quote is only recorded",
            "6.6 held orders enter again",
            "6.7 held orders join the booked",
            "6.7 no legal price one tick away",
            "6.7 one tick away, alone",
            "6.7 one tick away, with the booked",
        ],
    ),
    (
        lambda rulebook: rulebook.general_terms,
        [
            "8 full: a stop",
            "8 full: a triggered order",
            "9 bad_price: stop",
            "9 bad_quantity: min",
            "9 bad_quantity: show",
            "9 unsupported: a minimum with post_only or stp",
            "9 unsupported: min without ioc",
            "9 unsupported: show with ioc",
            "9 unsupported: stop with post_only",
            "9.1 counted over 8 levels",
            "9.1 met by the shares shown",
            "9.1 met exactly",
            "9.1 met with reserves",
            "9.1 missed by one share",
            "9.1 missed: the limit stops it",
            "9.1 missed: the side runs out",
            "9.2 a new slice, alone at its price",
            "9.2 a new slice, behind others",
            "9.2 fill with a slice",
            "9.2 rests with a reserve",
            "9.2 rests with no reserve",
            "9.2 the last slice",
            "9.3 decrement",
            "9.3 decrement leaves neither",
            "9.3 decrement leaves the entering order",
            "9.3 decrement leaves the resting order",
            "9.3 decrement, against a reserve",
            "9.3 newest",
            "9.3 newest, against a reserve",
            "9.3 oldest",
            "9.3 oldest, against a reserve",
            "9.3 would_take comes first",
            "9.4 a stop is no longer due",
            "9.4 a triggered order rests",
            "9.4 a waiting market order is replaced",
            "9.4 both sides are due",
            "9.4 due as it comes",
            "9.4 one stop sets off another",
            "9.4 replaced",
            "9.4 triggered at its stop",
            "9.4 triggered past its stop",
            "9.4 waits",
        ],
    ),
]


def points_of(rulebook: Rulebook) -> list[str]:
    """All that a rulebook can reach, by clause. Those of section 8 need a book that fills up."""
    return sorted(point for applies, points in POINTS if applies(rulebook) for point in points)
