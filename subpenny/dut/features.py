"""What a matcher may lack beyond plain limit orders, and a few commands that show whether it does.

A design lacks a feature if it rejects it as `unsupported`, hangs on it, or trades as though it had not been asked. One
that answers it and gets it wrong does not lack it: that is a fault, and a workload will fail on it.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from subpenny import commands as c
from subpenny import reports as r
from subpenny.adapters.codec import Codec
from subpenny.commands import Command, Order, Side
from subpenny.errors import RunFailure
from subpenny.golden_model.exchange import Exchange
from subpenny.prices import CENT, DOLLAR
from subpenny.sim.engine import BenchFault
from subpenny.sim.foreign_engine import ForeignEngine, kind_of
from subpenny.sim.script import Record

_BID, _ASK = Order(Side.BUY, 1, 100, DOLLAR), Order(Side.SELL, 2, 100, DOLLAR)
_BIG_BID = replace(_BID, quantity=200)
_GENERAL = "`min=`", "`fok`", "`show=`", "`stp=`", "`stop=`"
_SECOND = "a second symbol"
_WRONG = "wrong"
_Reports = list[tuple[int, object]]


class Findings(NamedTuple):
    lacks: dict[str, str]
    """Features, each with how its lack shows."""
    gets_wrong: list[str]


@dataclass(frozen=True)
class Trial:
    before: Sequence[Command]
    command: Command
    after: Sequence[Command] = ()
    """These show, by their fills, whether `command` had its effect."""
    answer: type | None = None
    """The report by which a design claims to have carried it out."""
    misread: Sequence[Command] = ()
    """What a design that overlooks one of its terms takes it for."""


def _is(kind: type) -> Callable[[Command], bool]:
    return lambda command: type(command) is kind


def _has(term: Callable[[Order], object]) -> Callable[[Command], bool]:
    return lambda command: type(command) is Order and bool(term(command))


_FEATURES: dict[str, tuple[Callable[[Command], bool], Trial]] = {
    "`cancel`": (_is(c.Cancel), Trial([_BID], c.Cancel(1), [_ASK], r.Cancelled)),
    "`reduce`": (_is(c.Reduce), Trial([_BID], c.Reduce(1, 40), [_ASK], r.Cancelled)),
    "`replace`": (_is(c.Replace), Trial([_BID], c.Replace(1, 100, DOLLAR + 10 * CENT), [_ASK], r.Replaced)),
    "`ioc`": (_has(lambda x: x.ioc), Trial([], replace(_BID, ioc=True), [_ASK], r.Cancelled, [_BID])),
    "`market`": (_has(lambda x: x.limit is None), Trial([_ASK], replace(_BID, limit=None))),
    "`post_only`": (_has(lambda x: x.post_only), Trial([_ASK], replace(_BID, post_only=True), [], r.Cancelled, [_BID])),
    "`min=`": (
        _has(lambda x: x.minimum is not None),
        Trial([_ASK], replace(_BIG_BID, ioc=True, minimum=101), [], r.Cancelled, [_BIG_BID]),
    ),
    "`fok`": (_has(lambda x: x.fok), Trial([_ASK], replace(_BIG_BID, fok=True), [], r.Cancelled, [_BIG_BID])),
    "`show=`": (_has(lambda x: x.show is not None), Trial([], replace(_BID, show=60), [_ASK], misread=[_BID])),
    "`stp=`": (_has(lambda x: x.stp), Trial([_ASK], replace(_BID, stp=c.SelfTrade.NEWEST), [], r.Cancelled, [_BID])),
    "`stop=`": (_has(lambda x: x.stop is not None), Trial([_ASK], replace(_BID, stop=DOLLAR), misread=[_BID])),
    "`halt`": (lambda x: type(x) in (c.Halt, c.Resume), Trial([_BID], c.Halt(), [_ASK])),
    "`quote`": (_is(c.Quote), Trial([], c.Quote(DOLLAR, 2 * DOLLAR))),
    "`wait`": (_is(c.Wait), Trial([], c.Wait(1))),
    _SECOND: (lambda x: False, Trial([_BID], replace(_ASK, symbol="B"), misread=[_ASK])),
}


def used_by(commands: Iterable[Command], features: Collection[str]) -> list[str]:
    """Those of these features that the commands use."""
    unseen, symbols = {name: _FEATURES[name][0] for name in features}, set()
    for command in commands if features else ():
        unseen = {name: uses for name, uses in unseen.items() if not uses(command)}
        symbols.add(getattr(command, "symbol", None))
    if len(symbols - {None}) > 1:
        unseen.pop(_SECOND, None)
    return [name for name in features if name not in unseen]


def examine(engine: ForeignEngine) -> Findings:
    """Nothing is found of a design that cannot even trade: it is simply faulty."""
    if _verdict(engine, Trial([_BID], _ASK)):
        return Findings({}, [])
    names = [name for name in _FEATURES if name != _SECOND or engine.capacity.symbols > 1]
    names = [name for name in names if name not in _GENERAL or engine.rulebook.general_terms]
    verdicts = {name: _verdict(engine, _FEATURES[name][1]) for name in names}
    lacks = {name: verdict for name, verdict in verdicts.items() if verdict and verdict != _WRONG}
    return Findings(lacks, [name for name in names if verdicts[name] == _WRONG])


def _verdict(engine: ForeignEngine, trial: Trial) -> str | None:
    """None if all is well, or else `_WRONG`, or how a lack shows."""
    at, commands = len(trial.before), [*trial.before, trial.command, *trial.after]
    try:
        got = _answers(engine, commands)
    except RunFailure as failure:
        hangs = isinstance(failure, BenchFault) and failure.kind is Record.STUCK and failure.index == at
        return "it hangs" if hangs else _WRONG
    wanted = _model(engine, commands)
    refusals = [
        any(index == at and isinstance(x, r.Rejected) and x.reason is r.Reason.UNSUPPORTED for index, x in reports)
        for reports in (got, wanted)
    ]
    if refusals == [True, False]:
        return "rejected"
    if _fills(got) == _fills(wanted):
        return None
    if any(index == at and trial.answer in (x, type(x)) for index, x in got):
        return _WRONG
    as_if = ([*trial.before, *instead, *trial.after] for instead in ((), trial.misread))
    return "ignored" if _fills(got) in (_fills(_model(engine, each)) for each in as_if) else _WRONG


def _answers(engine: ForeignEngine, commands: Sequence[Command]) -> _Reports:
    """A word that cannot be decoded stands as its kind alone."""
    codec = Codec(2)

    def read(word: bytes) -> object:
        try:
            return codec.decode(word)
        except RunFailure:
            return kind_of(word) or word

    with engine.aside():
        return [(index, read(word)) for index, word in engine.words(commands, codec)]


def _model(engine: ForeignEngine, commands: Sequence[Command]) -> _Reports:
    model = Exchange(engine.rulebook, None, engine.capacity)
    return [(index, report) for index, command in enumerate(commands) for report in model.execute(command)]


def _fills(reports: _Reports) -> list[r.Fill]:
    return [report for _, report in reports if isinstance(report, r.Fill)]
