"""A server's day with no sockets, and random requests for it."""

from contextlib import closing
from dataclasses import replace

from subpenny.capacity import Capacity
from subpenny.commands import Settings
from subpenny.engine import Options
from subpenny.engines import open_engine
from subpenny.scenario import parse_scenario
from subpenny.server.accounts import Accounts
from subpenny.server.archive import Archive, Stream
from subpenny.server.day import Day, local_time, new_start
from subpenny.server.journal import Heading, Journal
from subpenny.server.reader import Reader
from subpenny.server.versions import OUCH_42, OUCH_50

from .wires import Wire, Wire5


class Floor:
    """A day on the model, with no sockets, and a clock that moves only by `wait`.

    Users log in as they are first named. One whose name ends in 5 speaks OUCH 5.0.
    """

    def __init__(self, stack, rulebook, journal=None, resume=None, members=None, settings=None, start=None, **capacity):
        self.log, self._read = [], {}
        written = stack.enter_context(closing(Journal(resume))) if resume else None
        reader = written and Reader(written)
        heading = reader.heading if reader else None
        engine = open_engine("model", rulebook, Options(capacity=heading.capacity if heading else Capacity(**capacity)))
        heading = heading or Heading(engine.rulebook, settings or Settings(), engine.capacity, (), *local_time())
        archive = stack.enter_context(closing(Archive()))
        self._feed = Stream(archive)
        self.day = Day(engine, heading, Accounts(archive, members), self._feed, self.log.append)
        self.market, self.gateway = self.day.market, self.day.gateway
        begun = self.day.resume(reader) if reader else new_start(heading.time)
        if journal:
            written = stack.enter_context(closing(Journal.begin(journal, heading)))
        self.day.start(replace(begun, **(start or {})), written, reader)
        self.day.open()

    def account(self, who):
        return self.day.log_in(who.upper().encode(), OUCH_50 if who.endswith("5") else OUCH_42)

    def queue(self, who, *messages):
        for message in messages:
            self.gateway.take(self.account(who), message)

    def sent(self, who):
        """All of the day's messages to this user."""
        self.gateway.settle()
        return [bytes(block[3:]) for block in self.account(who).stream.blocks_from(1)]

    def news(self, who):
        self.gateway.settle()
        stream = self.account(who).stream
        blocks, self._read[who] = list(stream.blocks_from(self._read.get(who, 2))), stream.next_number
        return [(Wire5 if who.endswith("5") else Wire)().decode(bytes(block[3:])) for block in blocks]

    def __call__(self, who, *messages):
        """What this user is told, up to the answers to these messages."""
        self.queue(who, *messages)
        return [message.brief for message in self.news(who)]

    def operate(self, text):
        return self.gateway.operate(list(parse_scenario(text, self.market.rulebook).commands()), "")

    def type(self, text=""):
        """What the operator sees, up to the answers to these statements."""
        self.day.desk.take(text.encode() + b"\n")
        return self.day.desk.take_output()

    def wait(self, nanoseconds):
        self.gateway.settle()
        self.market.restart_clock(self.market.clock + nanoseconds)
        self.gateway.expire()
        self.gateway.settle()

    def feed(self):
        """The whole day's."""
        self.day.take_feed()
        return b"".join(self._feed.blocks_from(1))

    def crash(self):
        self.stack.close()


def random_request(dice, who, number, options=False):
    """Of any kind, and often at fault. `number` counts this user's requests from 1, and names the new one."""
    old, side = max(number - dice.randrange(1, 8), 0), dice.choice("BBSST")
    shares, price = (
        dice.choice([0, *[30, 100, 250, 400] * 3]),
        10_0000 + 100 * dice.randrange(6) + dice.choice([0] * 9 + [10]),
    )
    stock = dice.choice(["ABC"] * 6 + ["XYZ", "no"])
    if not who.endswith("5"):
        wire, new, old = Wire(), str(number), str(old)
        terms = {
            "display": dice.choice("YYYYYYAN" if options else "YYYYYYANMPQOT"),
            "tif": dice.choice([0, 1, *[99_999] * 5]),
        }
        others = []
    else:
        wire, new = Wire5(), number
        way = 1 if side == "B" else -1
        tags = dice.choice(
            [{}, {14: "SEEK"}, {14: "SEEK"}, {14: "SRCH"}, {14: "SRCH"}, {14: "DNR ", 2: "FIRM"}]
            if options
            else [
                {},
                {},
                {},
                {2: "FIRM"},
                {6: "M"},
                {12: "P"},
                {17: "Q"},
                {17: "Q", 11: 100 * way},
                {17: "T", 14: "ROUT"},
            ]
        )
        tif = dice.choice("000003556")
        terms = {"tags": tags | ({15: 1} if tif == "6" else {}), "tif": tif, "cross": "R" if 17 in tags else "N"}
        terms["display"] = "N" if 6 in tags else dice.choice("YYYA")
        price = dice.choice([price] * 15 + [0x7FFFFFFF])
        kind = dice.choice("CDEEEQ")
        others = [wire.message(kind, token=new, firm=dice.choice(["", "FIRM", "FIRM"]), stock="ABC")] * (
            number % 3 == 0
        )
    return dice.choice(
        [
            *[wire.enter(new, side, shares, price, stock=stock, **terms)] * 5,
            *[wire.replace(old, new, shares, price, **terms)] * 3,
            wire.cancel(old, dice.choice([0, shares])),
            wire.modify(old, dice.choice("BE"), shares),
            *others,
        ]
    )


def open_orders(messages):
    """A user's orders by token, as it keeps them from what it is told. It refuses a message that makes no sense."""
    orders = {}
    for told in messages:
        if told.kind == "U":
            assert orders.pop(told.old).shares
        if told.kind in "AU":
            assert orders.setdefault(told.token, told) is told
        elif told.kind == "M":
            orders[told.token].shares = told.shares
        elif told.kind in "EC":
            assert 0 < told.shares <= orders[told.token].shares
            orders[told.token].shares -= told.shares
    return {token: order for token, order in orders.items() if order.shares}
