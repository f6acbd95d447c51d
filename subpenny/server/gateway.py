"""OUCH's tokens and chains, as the engine's commands. Every fill, and all priority, is the engine's.

A trip to the engine costs far more than a command does, so commands wait in a queue until `settle`. A message whose
meaning depends on an order's fills settles the queue first.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from itertools import count

from subpenny import commands as c
from subpenny.prices import MAX_QUANTITY
from subpenny.protocols import ouch
from subpenny.protocols.ledger import Cut, Traded
from subpenny.reports import Fill, Reason, Rejected, Report
from subpenny.server import terms
from subpenny.server.accounts import Account
from subpenny.server.market import Market

FIRST_ID = 1_000_000_001
"""Of members' orders in the engine, which leaves the small ids to the scenario and the operator."""

Reports = Sequence[Report]


@dataclass(slots=True, eq=False)
class Chain:
    """An order and its replacements. They have one id in the engine."""

    account: Account
    entry: ouch.Enter
    """The latest, as accepted."""
    id: int
    filled: int = 0
    deadline: float | None = None

    @property
    def comment(self) -> str:
        return f"{self.account.name} {self.entry.token.decode().rstrip()}"


class Gateway:
    """With `fixed_symbols`, members cannot list new ones. `on_fill` hears of their fills with the operator's."""

    def __init__(self, market: Market, fixed_symbols: bool, on_fill: Callable[[Fill], None]) -> None:
        self._market, self._ledger = market, market.ledger
        self._fixed_symbols, self._on_fill = fixed_symbols, on_fill
        self._ids = (id for id in count(FIRST_ID) if id not in market.ledger.orders)
        self._by_id: dict[int, Chain] = {}
        self._by_token: dict[tuple[Account, bytes], Chain] = {}
        self._deadlines: list[tuple[float, int]] = []
        self._queue: list[tuple[c.Command | None, str, Callable[[Reports], None]]] = []

    def take(self, account: Account, message: ouch.Inward) -> None:
        match message:
            case ouch.Enter():
                self._enter(account, message)
            case ouch.Cancel(token, 0):
                if chain := self._by_token.get((account, token)):
                    self._cancel(chain, terms.BY_USER)
            case ouch.Cancel():
                if chain := self._settled(account, message.token):
                    self._reduce(chain, message.shares)
            case ouch.Replace():
                if (chain := self._settled(account, message.old_token)) and message.token not in account.tokens:
                    self._replace(chain, message)
            case ouch.Modify():
                if chain := self._settled(account, message.token):
                    self._modify(chain, message)

    def operate(self, commands: Sequence[c.Command], comment: str) -> list[list[Report]]:
        """Runs commands that are no member's, and gives the reports of each."""
        self.settle()
        answers = self._market.execute([(command, comment) for command in commands])
        for command, reports in zip(commands, answers, strict=True):
            self._follow(command, reports, reason=terms.BY_OPERATOR, operators=True)
        return answers

    def is_members(self, id: int) -> bool:
        self.settle()
        return id in self._by_id

    def expire(self) -> None:
        now = time.monotonic()
        while self._deadlines and self._deadlines[0][0] <= now:
            deadline, id = heappop(self._deadlines)
            if (chain := self._by_id.get(id)) and chain.deadline == deadline:
                self._cancel(chain, terms.EXPIRED)

    def settle(self) -> None:
        """Runs what is queued, and puts the answers in the accounts' streams."""
        if not self._queue:
            return
        queue, self._queue = self._queue, []
        answers = iter(self._market.execute([(command, comment) for command, comment, _ in queue if command]))
        for command, _, answer in queue:
            answer(next(answers) if command else ())

    # Enter and Cancel

    def _enter(self, account: Account, entry: ouch.Enter) -> None:
        if entry.token in account.tokens:
            return
        account.tokens.add(entry.token)
        entry = terms.as_accepted(entry, account.firm)
        if reason := terms.refusal(entry, self._market.rulebook) or self._unlisted(terms.symbol(entry)):
            self._queue.append((None, "", lambda _: self._reject(account, entry.token, reason)))
            return
        chain = self._by_token[account, entry.token] = Chain(account, entry, next(self._ids))
        order = terms.order(entry, chain.id, account.member)
        self._queue.append((order, chain.comment, partial(self._entered, chain, order)))

    def _unlisted(self, symbol: str) -> bytes | None:
        if symbol in self._market.symbols:
            return None
        return terms.BAD_STOCK if self._fixed_symbols or self._market.make_room(symbol) else None

    def _entered(self, chain: Chain, order: c.Order, reports: Reports) -> None:
        if isinstance(reports[0], Rejected):
            self._forget(chain)
            self._reject(chain.account, chain.entry.token, terms.REJECTIONS.get(reports[0].reason, terms.OTHER))
        else:
            chain.account.send(ouch.accepted(self._market.time, chain.entry, self._ledger.next_reference))
            self._begin(chain, order, reports)

    def _cancel(self, chain: Chain, reason: bytes) -> None:
        """If it comes too late, the engine rejects it, and nothing is said."""
        command = c.Cancel(chain.id)
        self._queue.append((command, chain.comment, partial(self._follow, command, reason=reason)))

    def _reduce(self, chain: Chain, total: int) -> None:
        if (excess := self._open(chain) - max(total - chain.filled, 0)) > 0:
            command = c.Reduce(chain.id, excess)
            self._queue.append((command, chain.comment, partial(self._follow, command)))

    # Replace and Modify

    def _replace(self, chain: Chain, request: ouch.Replace) -> None:
        account, old = chain.account, chain.entry
        changes = {name: getattr(request, name) for name in ouch.Replace._fields if name != "old_token"}
        new = terms.as_accepted(old._replace(**changes), account.firm)
        if terms.refusal(new, self._market.rulebook) or new.shares <= chain.filled:
            self._cancel(chain, terms.BY_USER)
            return
        new = new._replace(shares=new.shares - chain.filled)
        successor = Chain(account, new, chain.id, chain.filled)

        # The engine's `replace` keeps an order's terms. Others take a new order, but not in a halt, which would refuse
        # that after the old one had gone.
        same_terms = new.display == old.display and new.time_in_force != ouch.IMMEDIATE
        command: c.Command = c.Replace(chain.id, new.shares, new.price)
        shares = self._open(chain)
        if not same_terms and terms.symbol(old) not in self._ledger.halted:
            self._follow(c.Cancel(chain.id), self._run(c.Cancel(chain.id), chain), reason=None)
            command = terms.order(new, chain.id, account.member)
        reports = self._run(command, successor)

        if not isinstance(reports[0], Rejected):
            self._forget(chain)
            account.tokens.add(new.token)
            self._by_token[account, new.token] = successor
            account.send(ouch.replaced(self._market.time, new, self._ledger.next_reference, old.token))
            self._begin(successor, command, reports)
        elif reports[0].reason == Reason.HALTED:
            account.tokens.add(new.token)
            self._reject(account, new.token, terms.REJECTIONS[Reason.HALTED])
        elif isinstance(command, c.Replace):
            self._cancel(chain, terms.BY_USER)
        else:
            account.send(ouch.canceled(self._market.time, old.token, shares, terms.BY_USER))

    def _modify(self, chain: Chain, request: ouch.Modify) -> None:
        entry, shares, wanted = chain.entry, self._open(chain), max(request.shares - chain.filled, 0)
        if terms.SIDES.get(request.side) != terms.SIDES[entry.side] or request.shares > MAX_QUANTITY:
            return
        if (request.side, wanted) == (entry.side, shares):
            return
        chain.entry = entry._replace(side=request.side)
        command = c.Replace(chain.id, wanted, entry.price) if wanted > shares else c.Reduce(chain.id, shares - wanted)
        reports = self._run(command, chain) if wanted != shares else ()
        if reports and isinstance(reports[0], Rejected):  # more shares, in a halt
            wanted = shares
        chain.account.send(ouch.modified(self._market.read_clock(), entry.token, request.side, wanted))
        self._follow(command, reports, reason=None)

    def _settled(self, account: Account, token: bytes) -> Chain | None:
        """The live order of this token, with all its fills known."""
        if (account, token) in self._by_token:
            self.settle()
        return self._by_token.get((account, token))

    def _run(self, command: c.Command, chain: Chain) -> Reports:
        return self._market.execute([(command, chain.comment)])[0]

    def _open(self, chain: Chain) -> int:
        return self._ledger.orders[chain.id].shares

    # Answers

    def _begin(self, chain: Chain, command: c.Command, reports: Reports) -> None:
        entry = chain.entry
        self._by_id[chain.id] = chain
        if ouch.IMMEDIATE < entry.time_in_force < ouch.MARKET_HOURS:
            chain.deadline = time.monotonic() + entry.time_in_force
            heappush(self._deadlines, (chain.deadline, chain.id))
        self._follow(command, reports, firm=entry.firm if entry.display == terms.NAMED else None)

    def _follow(
        self,
        command: c.Command,
        reports: Reports,
        *,
        reason: bytes | None = terms.BY_USER,
        firm: bytes | None = None,
        operators: bool = False,
    ) -> None:
        """Tells each owner of its fills and cancels. `reason` is for the shares that the command itself takes off;
        with None, another message tells of those."""
        now = self._market.time
        for event in self._market.follow(command, reports, firm):
            if isinstance(event, Traded):
                flags = terms.liquidity(event, self._ledger.improves(event))
                taker, maker = event.taker.terms.id, event.maker.terms.id
                if not operators and not (taker in self._by_id and maker in self._by_id):
                    self._on_fill(Fill(taker, maker, event.shares, event.price))
                for order, flag in zip((event.taker, event.maker), flags, strict=True):
                    if chain := self._by_id.get(order.terms.id):
                        chain.filled += event.shares
                        token = chain.entry.token
                        chain.account.send(ouch.executed(now, token, event.shares, event.price, flag, event.match))
                        if not order.shares:
                            self._forget(chain)
            elif isinstance(event, Cut) and (chain := self._by_id.get(event.order.terms.id)):
                if why := terms.CANCELLATIONS.get(event.reason, reason):
                    chain.account.send(ouch.canceled(now, chain.entry.token, event.shares, why))
                if not event.order.shares:
                    self._forget(chain)

    def _reject(self, account: Account, token: bytes, reason: bytes) -> None:
        account.send(ouch.rejected(self._market.time, token, reason))

    def _forget(self, chain: Chain) -> None:
        self._by_id.pop(chain.id, None)
        self._by_token.pop((chain.account, chain.entry.token), None)
