"""A scenario's mirror image: buys and sells swapped, and prices reflected. The rules are the same for both sides, so
the image's reports are the reflected reports.

Three things have no image. No reflection keeps each of two prices on its own side of $1.00, so an equity scenario that
straddles that line is reflected about it, onto the nearest ticks, and loses its `expect` statements. Options
orders of both sides that move together go "buys, then sells" in the image too (rules 6.2 and 6.6). And under a
one-sided quote, a step may reach past $1.00 or an end of the legal prices where its image does not (rule 5).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from subpenny.commands import Command, Order, Quote, Replace, Settings, Side
from subpenny.prices import CENT, DOLLAR, MAX_PRICE
from subpenny.reports import Bbo, Exposed, Fill, Identifier, Interest, Report, Routed
from subpenny.rulebooks import Market, Rulebook
from subpenny.scenario import Scenario, parse_scenario, scenario_lines

_SWAPPED = {Interest.BUY: Interest.SELL, Interest.SELL: Interest.BUY}


def _prices(commands: Iterable[Command]) -> Iterator[int]:
    for command in commands:
        named = [getattr(command, field, None) for field in ("limit", "stop", "bid", "ask")]
        yield from (price for price in named if price is not None and 1 <= price <= MAX_PRICE)


class Mirror:
    """The reflection that suits these commands. A price that is out of range or off its tick stays so."""

    def __init__(self, rulebook: Rulebook, settings: Settings, commands: Iterable[Command]) -> None:
        prices = set(_prices(commands)) or {DOLLAR}
        low, high = min(prices), max(prices)
        self.exact = rulebook.market is not Market.EQUITY or not low < DOLLAR <= high
        """The image's reports are the reflected reports."""
        # A price and its image add up to `total`.
        if rulebook.market is Market.OPTIONS:  # the whole range, since 6.7 can feel its ends
            self.total = settings.mpv + MAX_PRICE - MAX_PRICE % settings.mpv
        elif rulebook.market is Market.PLAIN or high < DOLLAR:
            self.total = low + high
        elif self.exact:
            self.total = (low - low % CENT) + (high + -high % CENT)
        else:
            self.total = 2 * DOLLAR

    def price(self, price: int) -> int:
        if not 1 <= price <= MAX_PRICE:
            return price
        image = max(1, self.total - price)
        return image if self.exact or image < DOLLAR else image + -image % CENT

    def _side(self, price: int | None) -> int | None:
        return None if price is None else self.price(price)

    def command(self, command: Command) -> Command:
        match command:
            case Order():
                limit, stop = self._side(command.limit), self._side(command.stop)
                return replace(command, side=Side(1 - command.side), limit=limit, stop=stop)
            case Replace():
                return replace(command, limit=self.price(command.limit))
            case Quote():
                bid, ask = self._side(command.ask), self._side(command.bid)
                return Quote(bid, ask, command.symbol, command.ask_size, command.bid_size)
        return command

    def report(self, report: Report) -> Report:
        match report:
            case Fill() | Exposed() | Routed():
                return replace(report, price=self.price(report.price))
            case Bbo():
                bid, ask = self._side(report.ask), self._side(report.bid)
                return Bbo(report.symbol, bid, report.ask_size, ask, report.bid_size)
            case Identifier():
                return Identifier(report.symbol, _SWAPPED.get(report.interest, report.interest))
        return report


def mirrored(scenario: Scenario) -> Scenario:
    mirror = Mirror(scenario.rulebook, scenario.settings, scenario.commands())
    expected = (mirror.report(report) for _, report in scenario.expected()) if mirror.exact else ()
    lines = scenario_lines(scenario.rulebook, map(mirror.command, scenario.commands()), scenario.settings, expected)
    return parse_scenario("".join(lines), name=f"{scenario.name} (mirrored)")
