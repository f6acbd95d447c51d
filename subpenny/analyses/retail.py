"""Price improvement for retail orders: what SR-BX-2014-048 promises to publish."""

from collections import Counter, defaultdict

from subpenny.analyses.table import Cell, Table, dollars, per_share, percent
from subpenny.commands import Order
from subpenny.golden_model.book import signed
from subpenny.golden_model.checks import RETAIL
from subpenny.golden_model.venue import Grounds, Venue
from subpenny.reports import Accepted, Routed
from subpenny.runs.steps import Step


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
        if not isinstance(order, Order) or order.kind not in RETAIL or step.answers[0].report != Accepted(order.id):
            return
        place = venue.rulebook.name, order.symbol
        sums = Counter(orders=1, sent=order.quantity)
        for grounds in venue.grounds:
            if grounds.taker is order:
                shares, gain = grounds.fill.quantity, improvement(grounds) or 0
                fill = Counter(fills=1, filled=shares, improved=shares * (gain > 0))
                fill["gain" if gain > 0 else "loss"] = shares * abs(gain)
                self.by_maker[(*place, _maker(grounds))].update(fill)
                sums.update(fill)
        sums["routed"] = sum(answer.report.quantity for answer in step.answers if isinstance(answer.report, Routed))
        sums["improved_orders"] = int(sums["improved"] > 0)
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
            Table("retail", "Retail orders, by member and symbol", members),
            Table("makers", "Their fills, by kind of maker", makers),
        ]


def _fill_columns(sums: Counter[str]) -> dict[str, Cell]:
    return {
        "shares_filled": sums["filled"],
        "shares_improved": sums["improved"],
        "shares_improved_percent": percent(sums["improved"], sums["filled"]),
        "improvement": dollars(sums["gain"]),
        "improvement_per_share": per_share(sums["gain"], sums["filled"]),
        "disimprovement": dollars(sums["loss"]),
    }


def _order_columns(sums: Counter[str]) -> dict[str, Cell]:
    return {
        "orders": sums["orders"],
        "orders_improved": sums["improved_orders"],
        "orders_improved_percent": percent(sums["improved_orders"], sums["orders"]),
        "shares_sent": sums["sent"],
        "shares_routed": sums["routed"],
        **_fill_columns(sums),
    }
