"""Price improvement for retail orders: what SR-BX-2014-048 promises to publish."""

from collections import Counter, defaultdict

from subpenny.analyses.table import Cell, Table, dollars, per_share, percent
from subpenny.commands import Order
from subpenny.golden_model.book import signed
from subpenny.golden_model.checks import RETAIL
from subpenny.golden_model.venue import Grounds, Venue
from subpenny.reports import Cancelled, Rejected, Routed
from subpenny.runs.steps import Step

_LEFT_OUT = ("orders_rejected", "shares_rejected", "shares_cancelled", "shares_unmeasured", "shares_disimproved")
_QUIET = {**{name: name for name in _LEFT_OUT}, "net_improvement": "disimprovement", "net_per_share": "disimprovement"}


def improvement(grounds: Grounds) -> int | None:
    """By how much a share the fill beat the protected bid, for a retail sell, or the protected ask, for a retail buy.

    It is below 0 if the order swept past that price, and None if the taker is not retail or there is no such price.
    """
    if grounds.taker.kind not in RETAIL or grounds.quote is None or grounds.quote.bid is None:
        return None
    return signed(grounds.maker.side, grounds.fill.price) - grounds.quote.bid


def _maker(grounds: Grounds) -> str:
    if grounds.rule.startswith("5.3"):
        return "step-up"
    return "enhanced" if grounds.maker.step is not None else grounds.maker.kind.name.lower()


class RetailStatistics:
    def __init__(self) -> None:
        self.by_member: defaultdict[tuple[str, str, int], Counter[str]] = defaultdict(Counter)
        self.by_maker: defaultdict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)

    def add(self, step: Step, venue: Venue) -> None:
        order = step.command
        if not isinstance(order, Order) or order.kind not in RETAIL:
            return
        place = venue.rulebook.name, order.symbol
        sums = Counter(orders=1, sent=order.quantity)
        for grounds in venue.grounds:
            if grounds.taker is order:
                shares, gain = grounds.fill.quantity, improvement(grounds)
                fill = Counter(fills=1, filled=shares)
                if gain is None:
                    fill.update(unmeasured=shares)
                elif gain > 0:
                    fill.update(improved=shares, gain=shares * gain)
                elif gain < 0:
                    fill.update(disimproved=shares, loss=shares * -gain)
                self.by_maker[(*place, _maker(grounds))].update(fill)
                sums.update(fill)
        for report in (answer.report for answer in step.answers):
            if isinstance(report, Rejected):
                sums.update(rejected_orders=1, rejected=order.quantity)
            elif isinstance(report, Routed | Cancelled) and report.id == order.id:
                sums["routed" if isinstance(report, Routed) else "cancelled"] += report.quantity
        sums["improved_orders"] = int(sums["gain"] > sums["loss"])
        sums["unmeasured_orders"] = int(sums["unmeasured"] > 0)  # the quote is read once, so all its fills are
        self.by_member[(*place, order.member)].update(sums)

    def total(self) -> dict[str, Cell]:
        return _order_columns(sum(self.by_member.values(), Counter()))

    def tables(self) -> list[Table]:
        members: list[dict[str, Cell]] = [
            {"rulebook": rulebook, "symbol": symbol, "member": member, **_order_columns(sums)}
            for (rulebook, symbol, member), sums in sorted(self.by_member.items())
        ]
        makers: list[dict[str, Cell]] = [
            {"rulebook": rulebook, "symbol": symbol, "maker": maker, "fills": sums["fills"], **_fill_columns(sums)}
            for (rulebook, symbol, maker), sums in sorted(self.by_maker.items())
        ]
        return [
            Table("retail", "Retail orders, by member and symbol", members, tuple(_QUIET), _QUIET),
            Table("makers", "Their fills, by kind of maker", makers, tuple(_QUIET), _QUIET),
        ]


def _fill_columns(sums: Counter[str]) -> dict[str, Cell]:
    measured = sums["filled"] - sums["unmeasured"]
    return {
        "shares_filled": sums["filled"],
        "shares_unmeasured": sums["unmeasured"],
        "shares_improved": sums["improved"],
        "shares_improved_percent": percent(sums["improved"], measured),
        "improvement": dollars(sums["gain"]),
        "improvement_per_share": per_share(sums["gain"], measured),
        "shares_disimproved": sums["disimproved"],
        "disimprovement": dollars(sums["loss"]),
        "net_improvement": dollars(sums["gain"] - sums["loss"]),
        "net_per_share": per_share(sums["gain"] - sums["loss"], measured),
    }


def _order_columns(sums: Counter[str]) -> dict[str, Cell]:
    return {
        "orders": sums["orders"],
        "orders_rejected": sums["rejected_orders"],
        "orders_improved": sums["improved_orders"],
        "orders_improved_percent": percent(sums["improved_orders"], sums["orders"] - sums["unmeasured_orders"]),
        "shares_sent": sums["sent"],
        "shares_rejected": sums["rejected"],
        "shares_routed": sums["routed"],
        "shares_cancelled": sums["cancelled"],
        **_fill_columns(sums),
    }
