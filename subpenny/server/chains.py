"""Members' open orders, and what each user is told of them.

Nothing here decides anything, or reads the time. Each public method takes one step of the day that is already in the
journal, with the engine's reports on it. A resumed day takes the same steps, and so sends the same bytes.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush

from subpenny import commands as c
from subpenny.protocols import ouch, ouch5
from subpenny.protocols.ledger import Cut, FilledAway, Open, Sliced, Traded
from subpenny.reports import Exposed, Fill, Rejected, Report, Routed
from subpenny.server import reasons, terms
from subpenny.server.accounts import Account, Numbers
from subpenny.server.market import Market
from subpenny.server.reasons import Refusal
from subpenny.server.terms import Entry

FIRST_ID = 1_000_000_001
"""Of members' orders in the engine, which leaves the small ids to the scenario and the operator."""

Reports = Sequence[Report]
Replace = ouch.Replace | ouch5.Replace
Control = ouch5.MassCancel | ouch5.Switch | ouch5.Query


@dataclass(slots=True, eq=False)
class Chain:
    """An order and its replacements. They have one id in the engine."""

    account: Account
    entry: Entry
    """The latest, as accepted."""
    id: int
    filled: int = 0
    deadline: int | None = None
    """On the market's clock."""
    cancel_reason: bytes = reasons.BY_USER
    """For contracts that come back from another market after the order was cancelled."""


def shown_firm(entry: Entry) -> bytes | None:
    return entry.firm if entry.display == terms.NAMED else None


class Chains:
    def __init__(self, market: Market) -> None:
        self._market, self._ledger = market, market.ledger
        self.by_id: dict[int, Chain] = {}
        self.by_token: defaultdict[Account, dict[bytes, Chain]] = defaultdict(dict)
        self.tell_operator: Callable[[Report], None] = lambda report: None
        """Is given what concerns the operator among the reports of members' commands and of route timers."""
        self._deadlines: list[tuple[int, int]] = []
        self._withdrawn: tuple[Chain, int] | None = None

    def expired(self) -> list[Chain]:
        """Those whose time in force has ended since the last call."""
        found = []
        while self._deadlines and self._deadlines[0][0] <= self._market.clock:
            deadline, id = heappop(self._deadlines)
            if (chain := self.by_id.get(id)) and chain.deadline == deadline:
                chain.deadline = None
                found.append(chain)
        return found

    # A user's steps

    def logged_in(self, account: Account) -> None:
        """For the first time in this session."""
        account.started = True
        account.send(ouch.system_event(self._market.time, b"S"))

    def rejected(self, account: Account, request: Entry | Replace | Control, refusal: Refusal) -> None:
        account.used.add(request.token)  # type: ignore[union-attr]
        account.send(account.wire.rejected(self._market.time, request, account.version.reason(refusal)))

    def entered(self, account: Account, entry: Entry, order: c.Order, reports: Reports) -> None:
        market = self._market
        market.symbols.setdefault(order.symbol, account.member)
        if type(first := reports[0]) is Rejected:
            self.rejected(account, entry, reasons.refusal_of(first.reason, order, market.rulebook))
        else:
            account.send(account.wire.accepted(market.time, entry, self._ledger.next_reference))
            self._begin(Chain(account, entry, order.id), order, reports)

    def cancelled(self, reason: bytes, command: c.Cancel | c.Reduce, reports: Reports) -> None:
        """If it comes too late, the engine rejects it, and nothing is said."""
        self._follow(command, reports, reason)

    def withdrawn(self, command: c.Cancel, reports: Reports) -> None:
        """The first half of a Replace that changes an order's terms. The next step is `replaced`, with a new order."""
        self._withdrawn = self.by_id[command.id], self._ledger.orders[command.id].shares
        self._follow(command, reports, None)

    def replaced(self, account: Account, request: Replace, command: c.Replace | c.Order, reports: Reports) -> None:
        old, withdrawn_shares = self._withdrawn or (self.by_id[command.id], 0)
        self._withdrawn = None
        if type(reports[0]) is not Rejected:
            if old.filled:  # the request gives the chain's total, and Replaced what is left of it
                request = request._replace(shares=request.shares - old.filled)
            entry = account.version.as_accepted(account.version.as_replaced(old.entry, request), account.firm)
            self._forget(old)
            account.send(account.wire.replaced(self._market.time, entry, self._ledger.next_reference, old.entry))
            self._begin(Chain(account, entry, old.id, old.filled), command, reports)
        elif withdrawn_shares:
            account.send(account.wire.canceled(self._market.time, old.entry, withdrawn_shares, reasons.BY_USER))

    def modified(self, account: Account, request: ouch.Modify, command: c.Command | None, reports: Reports) -> None:
        chain = self.by_token[account][request.token]
        order = self._ledger.orders[chain.id]
        shares = order.shares
        if isinstance(command, c.Replace) and type(reports[0]) is not Rejected:  # as it is in a halt
            shares = command.quantity
        elif isinstance(command, c.Reduce | c.Cancel):
            shares -= getattr(command, "quantity", shares)
        chain.entry = chain.entry._replace(side=request.side)
        account.send(account.wire.modified(self._market.time, chain.entry, shares + order.out))
        if command:
            self._follow(command, reports, None)

    def answered(self, account: Account, request: Control) -> None:
        """A request of OUCH 5.0 that is about no one order. The cancels of a Mass Cancel are steps of their own."""
        now = self._market.time
        if isinstance(request, ouch5.Query):
            assert isinstance(account.used, Numbers)
            account.send(ouch5.query_response(now, request, account.used.next_in(request.channel)))
            return
        account.used.add(request.token)
        if isinstance(request, ouch5.MassCancel):
            account.send(ouch5.mass_cancel_response(now, request))
            return
        if request.firm == ouch5.NO_FIRM:
            account.enabled.clear()
        account.enabled[request.firm] = request.on
        account.send(ouch5.switched(now, request))

    # Others' steps

    def operated(self, command: c.Command, reports: Reports) -> None:
        """A command of the operator's or the first scenario's."""
        if symbol := getattr(command, "symbol", None):
            self._market.symbols.setdefault(symbol, None)
        self._follow(command, reports, reasons.BY_OPERATOR, operators=True)

    def waited(self, wait: c.Wait, reports: Reports) -> None:
        """The operator must `return` what a timer routes."""
        for report in reports:
            if isinstance(report, Routed) or isinstance(report, Exposed) and report.id not in self.by_id:
                self.tell_operator(report)
        self._follow(wait, reports, None)

    def ended(self, accounts: Iterable[Account]) -> None:
        for account in accounts:
            account.send(ouch.system_event(self._market.time, b"E"))
        if self._market.feed:
            self._market.feed.close()

    def adopt(self, chain: Chain, command: c.Command, reports: Reports) -> None:
        """An order or a replacement that was accepted in an earlier session, whose messages are lost."""
        if old := self.by_id.get(chain.id):
            self._forget(old)
        self._begin(chain, command, reports)

    # What follows from a command

    def _begin(self, chain: Chain, command: c.Command, reports: Reports) -> None:
        account, entry = chain.account, chain.entry
        account.used.add(entry.token)
        self.by_id[chain.id] = self.by_token[account][entry.token] = chain
        if seconds := account.version.seconds_to_live(entry):
            chain.deadline = self._market.clock + seconds * 10**9
            heappush(self._deadlines, (chain.deadline, chain.id))
            if len(self._deadlines) > 2 * len(self.by_id) + 64:  # most are of orders that have gone
                self._deadlines = [(each.deadline, each.id) for each in self.by_id.values() if each.deadline]
                heapify(self._deadlines)
        self._follow(command, reports, reasons.BY_USER, shown_firm(entry))

    def _follow(
        self,
        command: c.Command,
        reports: Reports,
        reason: bytes | None,
        firm: bytes | None = None,
        operators: bool = False,
    ) -> None:
        """Tells each owner of its fills and cancels. `reason` is for the shares that the command itself takes off;
        with None, another message tells of those."""
        by_id = self.by_id
        for event in self._market.follow(command, reports, firm):
            if type(event) is Traded:
                taker, maker, shares, price, match = event
                if not operators and not (taker.terms.id in by_id and maker.terms.id in by_id):
                    self.tell_operator(Fill(taker.terms.id, maker.terms.id, shares, price))
                takers_flag, makers_flag = reasons.liquidity(event, self._ledger)
                self._executed(taker, shares, price, takers_flag, match)
                self._executed(maker, shares, price, makers_flag, match)
            elif type(event) is Cut:
                if chain := by_id.get(event.order.terms.id):
                    self._cut(chain, event, reason)
            elif type(event) is Sliced:
                order, chain = event.order, by_id.get(event.order.terms.id)
                if chain and isinstance(chain.entry, ouch5.Enter):
                    shown = order.shares - order.reserve
                    chain.account.send(ouch5.restated(self._market.time, chain.entry, shown, order.reference))
            elif type(event) is FilledAway:
                self._executed(event.order, event.shares, event.price, reasons.ROUTED, event.match)

    def _executed(self, order: Open, shares: int, price: int, liquidity: bytes, match: int) -> None:
        if chain := self.by_id.get(order.terms.id):
            chain.filled += shares
            account = chain.account
            account.send(account.wire.executed(self._market.time, chain.entry, shares, price, liquidity, match))
            if not order.shares and not order.out:
                self._forget(chain)

    def _cut(self, chain: Chain, cut: Cut, reason: bytes | None) -> None:
        if cut.were_open:
            chain.cancel_reason = reason or reasons.BY_USER
        why = reasons.CANCELLATIONS.get(cut.reason, reason if cut.were_open else chain.cancel_reason)
        if why and cut.shares:
            chain.account.send(chain.account.wire.canceled(self._market.time, chain.entry, cut.shares, why))
        if not cut.order.shares and not cut.order.out:
            self._forget(chain)

    def _forget(self, chain: Chain) -> None:
        self.by_id.pop(chain.id, None)
        self.by_token[chain.account].pop(chain.entry.token, None)
