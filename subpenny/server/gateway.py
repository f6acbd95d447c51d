"""Turns users' requests into steps: a command for the engine, a note for the journal, and the answer in `Chains`.
Every fill, and all priority, is the engine's.

A trip to the engine costs far more than a command does, so steps wait in a queue until `settle`. A request whose
meaning depends on an order's fills settles the queue first.
"""

from binascii import b2a_base64
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from functools import partial
from operator import attrgetter

from subpenny import commands as c
from subpenny.prices import MAX_QUANTITY
from subpenny.protocols import ouch, ouch5
from subpenny.protocols.ledger import Open
from subpenny.reports import Rejected, Report
from subpenny.server import reasons, terms, versions
from subpenny.server.accounts import Account
from subpenny.server.chains import FIRST_ID, Chain, Chains, Control, Replace, Reports, shown_firm
from subpenny.server.journal import CONTINUED
from subpenny.server.limits import Limits
from subpenny.server.listing import foreseen_rejection
from subpenny.server.market import Market
from subpenny.server.reasons import Refusal, Refused
from subpenny.server.terms import Entry

MAX_FIRMS = 256
"""That one user can name in Disable and Enable."""
_OF_MASS_CANCEL = {ouch5.GROUP, ouch5.SIDE, ouch5.CHANNEL}
_terms_of = attrgetter(*(field.name for field in fields(c.Order) if field.name not in ("quantity", "limit")))


def _packed(message: bytes) -> str:
    return b2a_base64(message, newline=False).decode()


class Gateway:
    def __init__(self, market: Market, chains: Chains, limits: Limits) -> None:
        self._market, self._ledger, self._chains, self._limits = market, market.ledger, chains, limits
        self.fixed_symbols = False
        """Members cannot list new symbols."""
        self.next_id = FIRST_ID
        self._steps: list[tuple[c.Command | None, str]] = []
        self._answers: list[Callable[[Reports], None]] = []
        self._unanswered: dict[tuple[Account, bytes], int] = {}
        """The ids of the orders in the queue."""
        self._commands_queued = False

    def take(self, account: Account, message: bytes) -> None:
        """Raises `Violation` if the message is none of the account's version of OUCH."""
        request = versions.parse(account.version, message)
        try:
            if type(request) is ouch.Enter or type(request) is ouch5.Enter:
                if request.token not in account.used:
                    self._enter(account, request, message)
            elif type(request) is ouch.Cancel and not request.shares:
                chain = self._chains.by_token[account].get(request.token)
                if id := chain.id if chain else self._unanswered.get((account, request.token)):
                    self._take_off(account, request.token, c.Cancel(id), reasons.BY_USER)
            elif type(request) is ouch.Replace or type(request) is ouch5.Replace:
                if (chain := self._settled(account, request.old_token)) and request.token not in account.used:
                    self._replace(chain, request, message)
            elif type(request) is ouch.Cancel:
                chain = self._settled(account, request.token)
                if chain and (command := self._shrinking(chain, request.shares)):
                    self._take_off(account, request.token, command, reasons.BY_USER)
            elif type(request) is ouch.Modify:
                if chain := self._settled(account, request.token):
                    self._modify(chain, request, message)
            elif type(request) is ouch5.Query:
                self._answer_now(account, request, message)
            elif isinstance(request, ouch5.MassCancel | ouch5.Switch) and request.token not in account.used:
                self._control(account, request, message)
        except Refused as refused:
            self._reject(account, request, message, refused.refusal)  # type: ignore[arg-type]

    def settle(self) -> Reports:
        """Runs what is queued, and puts the answers in the accounts' streams. It gives the last step's reports."""
        market = self._market
        if not self._steps and ((left := market.until_a_timer()) is None or left > 0):
            return ()
        steps, answers = self._steps, self._answers
        self._steps, self._answers, self._unanswered, self._commands_queued = [], [], {}, False
        if wait := market.catch_up():  # the counts show, when the day is resumed, that it has gone the same way
            steps.insert(0, (wait, f"clock {market.clock} {self._ledger.next_reference - 1} {self._ledger.matches}"))
            answers.insert(0, partial(self._chains.waited, wait))
        reports: Reports = ()
        for answer, reports in zip(answers, market.execute(steps), strict=True):
            answer(reports)
        return reports

    def record(self, note: str, action: Callable[[], None] = lambda: None) -> None:
        """A step with no command, at once."""
        self._queue(None, note, lambda _: action())
        self.settle()

    def operate(self, commands: Sequence[c.Command], note: str) -> list[Reports]:
        """Runs commands that are no member's, and gives the reports of each."""
        found: list[Reports] = []

        def answer(command: c.Command, reports: Sequence[Report]) -> None:
            self._chains.operated(command, reports)
            found.append(reports)

        for command in commands:
            self._queue(command, note, partial(answer, command))
        self.settle()
        return found

    def expire(self) -> None:
        if expired := self._chains.expired():
            self._cancel(expired, reasons.EXPIRED)

    def cancel_for_disconnection(self, account: Account) -> int:
        """All of a user's orders. It gives how many they were."""
        self.settle()
        return self._cancel(self._chains.by_token[account].values(), reasons.DISCONNECTED)

    def _queue(self, command: c.Command | None, note: str, answer: Callable[[Reports], None]) -> None:
        self._steps.append((command, note))
        self._answers.append(answer)
        self._commands_queued |= command is not None

    def _reject(self, account: Account, request: Entry | Replace, message: bytes, refusal: Refusal) -> None:
        account.used.add(request.token)
        self._limits.log_once(account.member, refusal)
        note = f"{account.note(request.token)} reject {refusal.word} {_packed(message)}"
        self._queue(None, note, lambda _: self._chains.rejected(account, request, refusal))

    # Enter and Cancel

    def _enter(self, account: Account, request: Entry, message: bytes) -> None:
        market, limits, member = self._market, self._limits, account.member
        while self.next_id in self._ledger.orders:  # the operator has taken it
            self.next_id += 1
        if refusal := limits.check_rate(member):
            raise Refused(refusal)
        entry = account.version.as_accepted(request, account.firm)
        order = account.version.order(entry, self.next_id, member, market.rulebook)
        if not account.may_enter(entry.firm):
            raise Refused(Refusal.FIRM)
        if is_new_symbol := order.symbol not in market.symbols:
            self._check_listing(order)
        if refusal := limits.check_size(member, order.quantity, order.limit) or self._check_room(order):
            raise Refused(refusal)
        self.next_id += 1
        account.used.add(entry.token)
        self._unanswered[account, entry.token] = order.id
        note = f"{account.note(entry.token)} enter {_packed(message)}"
        self._queue(order, note, partial(self._chains.entered, account, entry, order))
        if is_new_symbol:
            self.settle()

    def _check_listing(self, order: c.Order) -> None:
        market = self._market
        if self.fixed_symbols or market.cannot_list(order.symbol):
            raise Refused(Refusal.STOCK)
        if reason := foreseen_rejection(order, market):
            raise Refused(reasons.refusal_of(reason, order, market.rulebook))
        if refusal := self._limits.check_listing(order.member):
            raise Refused(refusal)

    def _check_room(self, order: c.Order) -> Refusal | None:
        refusal = self._limits.check_room(order, len(self._unanswered))
        if refusal and self._commands_queued:  # they may not have rested, or may have made room
            self.settle()
            return self._limits.check_room(order)
        return refusal

    def _cancel(self, chains: Iterable[Chain], reason: bytes, together: bool = False) -> int:
        """With `together`, each step's note says that another follows."""
        live = [chain for chain in chains if not self._order(chain).cancelled]
        for chain in live:
            ending = CONTINUED if together and chain is not live[-1] else ""
            self._take_off(chain.account, chain.entry.token, c.Cancel(chain.id), reason, ending)
        return len(live)

    def _take_off(
        self, account: Account, token: bytes, command: c.Cancel | c.Reduce, reason: bytes, ending: str = ""
    ) -> None:
        note = f"{account.note(token)} cancel {reason.decode()}{ending}"
        self._queue(command, note, partial(self._chains.cancelled, reason, command))

    def _shrinking(self, chain: Chain, total: int) -> c.Cancel | c.Reduce | None:
        """The command that brings a chain down to this total, fills included, as far as its open shares allow."""
        order, wanted = self._order(chain), total - chain.filled
        if wanted <= 0:
            return c.Cancel(chain.id)
        excess = min(order.shares + order.out - wanted, order.shares)
        return c.Reduce(chain.id, excess) if excess > 0 else None

    # Replace and Modify

    def _replace(self, chain: Chain, request: Replace, message: bytes) -> None:
        account, version, old = chain.account, chain.account.version, self._order(chain)
        if refusal := self._limits.check_rate(account.member):
            raise Refused(refusal)
        entry = version.as_accepted(version.as_replaced(chain.entry, request), account.firm)
        try:
            order = version.order(entry, chain.id, account.member, self._market.rulebook)
        except Refused:
            order = None
        if not order or entry.shares <= chain.filled:
            self._cancel([chain], reasons.BY_USER)
            return
        order.quantity -= chain.filled + old.out
        if old.terms.stop is None and ouch5.STOP_PRICE not in getattr(request, "tags", ()):
            order.stop = None  # any that it had has been triggered

        # The engine's `replace` keeps an order's terms. Others take a cancel and a new order, with the same id.
        same_terms = _terms_of(order) == _terms_of(old.terms) and shown_firm(entry) == old.firm and bool(order.limit)
        if old.terms.stop is not None and old.limit is None:  # `replace` would leave it `ioc` (rule 9.4)
            same_terms = False
        if order.symbol in self._ledger.halted:
            raise Refused(Refusal.HALTED)
        if not account.may_enter(entry.firm):
            raise Refused(Refusal.FIRM)
        if old.out and (order.quantity <= 0 or not same_terms):  # routed contracts cannot be called back
            raise Refused(Refusal.REPLACE)
        if refusal := self._limits.check_size(account.member, entry.shares, order.limit) or self._check_room(order):
            raise Refused(refusal)

        command: c.Replace | c.Order = c.Replace(chain.id, order.quantity, order.limit or 0) if same_terms else order
        if not same_terms:
            cancel = c.Cancel(chain.id)
            note = f"{account.note(request.old_token)} withdraw{CONTINUED}"
            self._queue(cancel, note, partial(self._chains.withdrawn, cancel))
        note = f"{account.note(request.token)} replace {_packed(message)}"
        self._queue(command, note, partial(self._chains.replaced, account, request, command))
        if isinstance(self.settle()[0], Rejected) and same_terms:
            self._cancel([chain], reasons.BY_USER)

    def _modify(self, chain: Chain, request: ouch.Modify, message: bytes) -> None:
        account, order = chain.account, self._order(chain)
        if terms.SIDES.get(request.side) != order.terms.side or request.shares > MAX_QUANTITY:
            return
        wanted = request.shares - chain.filled - order.out
        raises = wanted > order.shares and account.version.modify_can_raise
        command: c.Command | None = self._shrinking(chain, request.shares)
        if not raises and not command and request.side == chain.entry.side:
            return
        if raises and order.limit:
            limits, member = self._limits, account.member
            if refusal := limits.check_rate(member) or limits.check_size(member, request.shares, order.limit):
                limits.log_once(member, refusal)
            else:
                command = c.Replace(chain.id, wanted, order.limit)
        note = f"{account.note(request.token)} modify {_packed(message)}"
        self._queue(command, note, partial(self._chains.modified, account, request, command))
        self.settle()

    def _settled(self, account: Account, token: bytes) -> Chain | None:
        """The live order of this token, with all its fills known."""
        chains = self._chains.by_token[account]
        if token in chains or (account, token) in self._unanswered:
            self.settle()
        chain = chains.get(token)
        return chain if chain and not self._order(chain).cancelled else None

    def _order(self, chain: Chain) -> Open:
        return self._ledger.orders[chain.id]

    # What only OUCH 5.0 has

    def _control(self, account: Account, request: ouch5.MassCancel | ouch5.Switch, message: bytes) -> None:
        if request.firm != ouch5.NO_FIRM and not terms.FIRM.fullmatch(request.firm):
            raise Refused(Refusal.FIRM)
        if isinstance(request, ouch5.Switch):
            if request.tags.keys() - {ouch5.CHANNEL}:
                raise Refused(Refusal.OTHER)
            if request.firm not in account.enabled and len(account.enabled) > MAX_FIRMS:
                raise Refused(Refusal.FIRM)
            self._answer_now(account, request, message)
            return
        if request.tags.keys() - _OF_MASS_CANCEL:
            raise Refused(Refusal.OTHER)
        if request.stock.strip() and not terms.STOCK.fullmatch(request.stock):
            raise Refused(Refusal.STOCK)
        if request.tags.get(ouch5.SIDE, b"B") not in terms.SIDES:
            raise Refused(Refusal.SIDE)
        self.settle()
        chains = self._chains.by_token[account].values()
        chosen = [chain for chain in chains if _selects(request, chain.entry) and not self._order(chain).cancelled]
        self._queue_answer(account, request, message, CONTINUED if chosen else "")
        self._cancel(chosen, reasons.BY_USER, together=True)
        self.settle()

    def _answer_now(self, account: Account, request: Control, message: bytes) -> None:
        """At once, because it reads or changes what is decided before a later request is queued."""
        self._queue_answer(account, request, message)
        self.settle()

    def _queue_answer(self, account: Account, request: Control, message: bytes, ending: str = "") -> None:
        note = f"{account.note(getattr(request, 'token', bytes(5)))} ask {_packed(message)}{ending}"
        self._queue(None, note, lambda _: self._chains.answered(account, request))


def _selects(request: ouch5.MassCancel, entry: Entry) -> bool:
    """Spaces stand for any firm or stock, and so does a group of 0."""
    group, side = request.tags.get(ouch5.GROUP, b""), request.tags.get(ouch5.SIDE, entry.side)
    return (
        request.firm in (ouch5.NO_FIRM, entry.firm)
        and request.stock in (b" " * 8, entry.stock)
        and terms.SIDES[side] == terms.SIDES[entry.side]
        and (not any(group) or isinstance(entry, ouch5.Enter) and entry.tags.get(ouch5.GROUP) == group)
    )
