"""Properties of the rules, stated with none of the matching code.

A ledger follows the book from the commands and the reports alone, as a member could who saw them all, and objects to
any report that breaks a property. When a test here fails, Hypothesis prints the shortest scenario that shows it.
"""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import count

import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from subpenny.capacity import Capacity
from subpenny.commands import (
    Cancel,
    Halt,
    Kind,
    Order,
    Peg,
    Quote,
    Reduce,
    Replace,
    Resume,
    Return,
    Rmo,
    Routing,
    SelfTrade,
    Side,
    Wait,
)
from subpenny.engine import Options
from subpenny.engines import open_engine
from subpenny.errors import Mismatch
from subpenny.flow import random_flow
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MILL
from subpenny.reports import (
    Accepted,
    Bbo,
    Cancelled,
    Exposed,
    Fill,
    Reason,
    Rejected,
    Replaced,
    Returned,
    Routed,
    Triggered,
)
from subpenny.rulebooks import RULEBOOKS, Market
from subpenny.scenario import parse_scenario, scenario_lines

each_rulebook = pytest.mark.parametrize("rulebook", RULEBOOKS.values(), ids=RULEBOOKS)


@dataclass
class Account:
    terms: Order
    open: int
    time: int
    out: int = 0
    exposed: bool = False
    slice: int | None = None
    """Of a reserve order: what is left of its slice. None until it rests."""

    @property
    def shown(self):
        return self.open if self.slice is None else min(self.slice, self.open)

    @property
    def sign(self):
        """Times a price, it is higher where the price is more eager."""
        return -1 if self.terms.side else 1

    @property
    def retail(self):
        return self.terms.kind >= Kind.RETAIL_1


class Ledger:
    def __init__(self, rulebook):
        self.rulebook = rulebook
        self.options = rulebook.market is Market.OPTIONS
        self.accounts = {}
        self.away = {}
        self.bbo = {}
        self.last = {}
        self.clock = count()

    def resting(self, symbol, side):
        here = (a for a in self.accounts.values() if a.open and (a.terms.symbol, a.terms.side) == (symbol, side))
        return [account for account in here if account.terms.stop is None]

    def due(self):
        """The waiting orders that are due, the first to be triggered first."""
        waiting = [a for a in self.accounts.values() if a.open and a.terms.stop and a.terms.symbol in self.last]
        due = [a for a in waiting if a.sign * (self.last[a.terms.symbol] - a.terms.stop) >= 0]
        return sorted(due, key=lambda a: (a.terms.side, a.sign * a.terms.stop, a.time))

    def show_slices(self):
        """For when no order is on its way in."""
        for account in self.accounts.values():
            if account.slice is None:
                account.slice = account.terms.show

    def own(self, symbol, side):
        """The best displayed round lot: its price and size."""
        sizes = Counter()
        for account in self.resting(symbol, side):
            if account.terms.limit is not None:  # a held market order has none
                sizes[account.terms.limit] += account.shown * (account.terms.kind == Kind.DISPLAYED)
        lots = [(price, size) for price, size in sizes.items() if size >= self.rulebook.round_lot]
        return (min if side else max)(lots, default=(None, 0))

    def protected(self, symbol, side):
        prices = {self.own(symbol, side)[0], self.away.get(symbol, (None, None))[side]} - {None}
        return (min if side else max)(prices, default=None)

    def follow(self, command, reports):
        if reports and isinstance(reports[0], Rejected):
            assert len(reports) == 1, "a rejected command changes nothing"
            if isinstance(command, Cancel) and command.id in self.accounts:
                assert not self.accounts[command.id].open, "an order was lost"
            return
        if isinstance(command, Quote):
            self.away[command.symbol] = command.bid, command.ask
        if isinstance(command, Order):
            self.quote_met = self.protected(command.symbol, Side(1 - command.side))
            self.check_minimum(command, reports)
        for report in reports:
            self.enter(command, report)
            assert all(account.open >= 0 and account.out >= 0 for account in self.accounts.values()), "shares appeared"
        self.accounts = {id: account for id, account in self.accounts.items() if account.open or account.out}
        self.show_slices()
        assert not self.due(), "a stop was not triggered"

        if isinstance(command, Cancel) and command.id in self.accounts:
            assert not self.accounts[command.id].open, "shares were lost"
        for account in (account for account in self.accounts.values() if account.terms.stop is None):
            may_rest = account.terms.limit is not None or account.terms.routing in (Routing.SEEK, Routing.SRCH)
            assert may_rest and not (account.terms.ioc or account.terms.fok or account.retail), "shares were lost"
            assert account.terms.limit is not None or account.exposed, "a market order was booked"
        for symbol in () if self.options else {*self.bbo, *(a.terms.symbol for a in self.accounts.values())}:
            shown = self.bbo.get(symbol, Bbo(symbol, None, 0, None, 0))
            assert shown == Bbo(symbol, *self.own(symbol, Side.BUY), *self.own(symbol, Side.SELL)), "a wrong bbo"

    def enter(self, command, report):
        account = self.accounts.get(getattr(report, "id", None))
        match report:
            case Accepted():
                assert account is None, "an id in use was accepted"
                self.accounts[report.id] = Account(command, command.quantity, next(self.clock))
            case Replaced():
                terms = replace(account.terms, limit=command.limit)
                terms.ioc |= terms.stop is not None and account.terms.limit is None
                self.accounts[report.id] = Account(terms, command.quantity, next(self.clock), account.out)
            case Triggered():
                self.show_slices()
                assert [account] == self.due()[:1], "triggered out of turn"
                account.terms, account.time = replace(account.terms, stop=None), next(self.clock)
            case Fill():
                taker, maker = self.accounts[report.taker], self.accounts[report.maker]
                self.check_fill(taker, maker, report)
                self.check_rank(taker, maker, report.price)
                taker.open -= report.quantity
                maker.open -= report.quantity
                self.last[maker.terms.symbol] = report.price
                if maker.slice == report.quantity:
                    maker.slice, maker.time = maker.terms.show, next(self.clock)
                elif maker.slice:
                    maker.slice -= report.quantity
            case Cancelled():
                account.open -= report.quantity
            case Routed():
                assert report.price == self.away[account.terms.symbol][1 - account.terms.side]
                self.check_limit(account, report.price)
                account.open -= report.quantity
                account.out += report.quantity * self.options
            case Returned():
                account.out -= report.filled + report.unfilled
                account.open += report.unfilled
                if report.unfilled:
                    account.exposed = True  # it may have a new time
            case Exposed():
                assert report.quantity == account.open, "shares were lost"
                self.check_limit(account, report.price)
                account.exposed = True
            case Bbo():
                self.bbo[report.symbol] = report

    def check_minimum(self, order, reports):
        if minimum := order.quantity if order.fok else order.minimum:
            others = self.resting(order.symbol, 1 - order.side)
            there = sum(a.open for a in others if order.limit is None or a.sign * (a.terms.limit - order.limit) >= 0)
            filled = sum(report.quantity for report in reports if isinstance(report, Fill) and report.taker == order.id)
            assert filled == (min(there, order.quantity) if there >= minimum else 0), "a minimum was misjudged"

    def check_limit(self, account, price):
        if account.terms.limit is not None:
            assert account.sign * (price - account.terms.limit) <= (account.terms.step or 0), "outside a limit"

    def check_fill(self, taker, maker, fill):
        assert taker.terms.symbol == maker.terms.symbol and taker.terms.side != maker.terms.side
        assert fill.quantity == min(taker.open, maker.shown) > 0, "not the smaller of the two quantities"
        assert taker.terms.stop is None and maker.terms.stop is None, "a waiting order traded"
        assert not taker.terms.stp or taker.terms.member != maker.terms.member, "a self-trade"
        self.check_limit(taker, fill.price)
        self.check_limit(maker, fill.price)
        assert taker.terms.kind != Kind.RPI and not maker.retail
        assert taker.retail or maker.terms.kind != Kind.RPI, "an RPI order met an order that is not retail"
        if self.rulebook.name == "byx-2024" and taker.terms.kind == Kind.RETAIL_2:
            assert maker.terms.kind != Kind.RPI or fill.price >= DOLLAR
        elif taker.terms.kind == Kind.RETAIL_1 or maker.terms.kind == Kind.RPI:
            least = 1 if self.rulebook.name == "byx" and self.quote_met < DOLLAR else MILL
            assert maker.sign * (fill.price - self.quote_met) >= least, "no price improvement"
            assert self.rulebook.name not in ("bx", "byx-2024") or fill.price >= DOLLAR

    def check_rank(self, taker, maker, price):
        """Against the orders whose rank the reports show: those with no peg, which have not been held."""
        for other in self.resting(maker.terms.symbol, maker.terms.side):
            if other is maker or other.terms.peg or other.exposed or not self.rivals(taker, maker, other):
                continue
            if maker.terms.limit is None:  # a held market order ranks at the price at which it fills
                assert maker.sign * (other.terms.limit - price) <= 0, "a better price was skipped"
                continue
            ahead = maker.sign * (other.terms.limit - maker.terms.limit)
            if maker.terms.step is not None and maker.sign * (price - other.terms.limit) > 0:
                continue  # it stepped over, or stayed ahead
            assert ahead <= 0, "a better price was skipped"
            if not ahead and other.terms.kind == maker.terms.kind and not maker.exposed:
                assert maker.time < other.time, "an earlier order was skipped"

    def rivals(self, taker, maker, other):
        """Whether `other` was surely open to this taker, at the stage at which `maker` was."""
        if not taker.retail:
            return other.terms.kind != Kind.RPI
        if self.rulebook.name in ("bx", "byx-2024") and other.terms.limit < DOLLAR:
            return False
        if maker.terms.kind == Kind.RPI or taker.terms.kind == Kind.RETAIL_1:
            return any(other.terms.kind in tier for tier in self.rulebook.retail_tiers)
        return other.terms.kind == maker.terms.kind


def reports_by_command(engine, commands, *settings):
    grouped = [[] for _ in commands]
    for answer in engine.run(commands, *settings):
        grouped[answer.index].append(answer.report)
    return list(zip(commands, grouped, strict=True))


def audit(rulebook, run):
    ledger = Ledger(rulebook)
    for command, reports in run:
        ledger.follow(command, reports)
    return ledger


def ending_empty(commands):
    """A last cancel of each order brings out any shares that the engine and the ledger count differently."""
    return [*commands, *map(Cancel, sorted({command.id for command in commands if isinstance(command, Order)}))]


@st.composite
def markets(draw, rulebook):
    """A short run of commands in one symbol, on a few ticks."""
    centre = draw(st.sampled_from([10 * DOLLAR, DOLLAR, DOLLAR // 5, MAX_PRICE - 3 * CENT, 4]))
    ids, sizes = st.integers(0, 9), st.sampled_from([100, 1, 40, 60, 250])

    def tick(at, fine=CENT):
        if rulebook.market is Market.OPTIONS:
            return CENT
        return fine if rulebook.market is Market.EQUITY and at >= DOLLAR else 1

    def prices(fine=CENT):
        base = max(centre - centre % tick(centre), 4 * tick(centre))
        near = [base + n * tick(base + n) for n in range(-3, 4)]
        return st.sampled_from(near + [p + n * MILL for p in near[:-1] for n in (1, 5) if tick(p, fine) == MILL])

    def orders(form):
        amounts = st.sampled_from([MILL, 5 * MILL, CENT, 25 * MILL])
        takes = form.kind != Kind.RPI and not form.post_only
        may_be_market = form.kind >= Kind.RETAIL_1 or form.routing in (Routing.SEEK, Routing.SRCH)
        return st.builds(
            Order,
            st.sampled_from(Side),
            ids,
            sizes,
            prices(MILL) if form.kind == Kind.RPI else st.one_of(prices(), *[st.none()] * may_be_market),
            kind=st.just(form.kind),
            peg=st.just(form.peg),
            offset=amounts if form.peg == Peg.OFFSET else st.just(0),
            step=amounts if form.stepped else st.none(),
            routing=st.just(form.routing),
            ioc=st.sampled_from([False, False, False, takes]),
            post_only=st.just(form.post_only),
        )

    def with_general_terms(order):
        conditions = [st.fixed_dictionaries({name: sizes}) for name in ("minimum", "show")]
        conditions += [st.just({}), st.just({"fok": True}), st.fixed_dictionaries({"stop": prices()})]
        stp = st.just(SelfTrade.NONE) | st.sampled_from(SelfTrade)
        return st.builds(lambda terms, **more: replace(order, **terms, **more), st.one_of(conditions), stp=stp)

    side = prices() | st.none()
    others = [
        st.builds(Cancel, ids) | st.builds(Reduce, ids, sizes) | st.builds(Replace, ids, sizes, prices()),
        st.builds(Quote, side, side, bid_size=sizes, ask_size=sizes),
        st.sampled_from([Resume(), Resume(), Halt()]),
    ]
    if rulebook.market is Market.OPTIONS:
        others += [st.builds(Wait, st.sampled_from([10**9, 4 * 10**8])), st.builds(Return, ids, st.just(0), sizes)]
    if rulebook.general_terms:
        others += [orders(rulebook.forms[0]).flatmap(with_general_terms)] * 4
    command = st.sampled_from([*map(orders, rulebook.forms), *others]).flatmap(lambda strategy: strategy)
    low, high = sorted([draw(prices()), draw(prices())])
    commands = [Rmo(0, True), Quote(low, high), *draw(st.lists(command, min_size=1, max_size=12))]
    commands += draw(st.lists(command, max_size=30))
    return commands


@each_rulebook
@settings(max_examples=100)
@given(data=st.data())
def test_short_markets_keep_the_properties(rulebook, data):
    commands = ending_empty(data.draw(markets(rulebook)))
    note("".join(scenario_lines(rulebook, commands)))
    audit(rulebook, reports_by_command(open_engine("model", rulebook), commands))


@each_rulebook
@pytest.mark.parametrize("capacity", [Capacity(symbols=6), Capacity(12, 6, 3, 2)], ids=["roomy", "tiny"])
def test_random_flow_keeps_the_properties(rulebook, capacity):
    flow = random_flow(rulebook, 7, 2500, capacity)
    engine = open_engine("model", rulebook, Options(capacity=capacity))
    ledger = audit(rulebook, reports_by_command(engine, ending_empty(list(flow.commands())), flow.settings))
    assert not any(account.open for account in ledger.accounts.values())


@each_rulebook
def test_the_gateware_agrees_and_keeps_the_properties(rulebook, tmp_path):
    with open_engine("fast", rulebook, check=True) as engine:

        @settings(max_examples=50)
        @given(markets(rulebook))
        def agree(commands):
            try:
                audit(rulebook, reports_by_command(engine, ending_empty(commands)))
            except (Mismatch, AssertionError):
                # Hypothesis runs the shortest example last, so that is the one left in the file.
                path = tmp_path / "shrunk.scn"
                path.write_text("".join(scenario_lines(rulebook, ending_empty(commands))))
                note(f"{path}:\n{path.read_text()}")
                raise

        agree()


BOOK = "rulebook byx; rmo 0 on; quote 10.00 10.05; buy 1 9 10.02 hidden; buy 2 9 10.02 hidden; buy 3 9 10.01 hidden"


@pytest.mark.parametrize(
    ("last", "forged", "objection"),
    [
        ("sell 4 9 10.00", [Fill(4, 1, 9, 10_0300)], "outside a limit"),
        ("sell 4 9 10.00", [Fill(4, 2, 9, 10_0200)], "an earlier order was skipped"),
        ("sell 4 9 10.00", [Fill(4, 3, 9, 10_0100)], "a better price was skipped"),
        ("sell 4 9 10.00", [Fill(4, 1, 8, 10_0200)], "the smaller of the two"),
        ("buy 5 9 10.03 rpi; sell 4 9 10.00", [Fill(4, 5, 9, 10_0300)], "not retail"),
        ("sell 4 9 10.00 retail=1", [Fill(4, 1, 9, 10_0000)], "no price improvement"),
        ("sell 4 9 10.05 ioc", [Cancelled(4, 8, Reason.IOC)], "shares were lost"),
        ("sell 4 9 10.05 ioc", [Cancelled(4, 10, Reason.IOC)], "shares appeared"),
        ("sell 4 100 10.05", [], "a wrong bbo"),
    ],
)
def test_the_ledger_objects_to_forged_reports(last, forged, objection):
    scenario = parse_scenario(f"{BOOK}; {last}".replace(";", "\n"))
    *run, (command, _) = reports_by_command(open_engine("model", "byx"), list(scenario.commands()))
    with pytest.raises(AssertionError, match=objection):
        audit(scenario.rulebook, [*run, (command, [Accepted(4), *forged])])
