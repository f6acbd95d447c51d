"""`subpenny serve`."""

import gc
import socket
import sys
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path

import click

from subpenny.cli import options as shared
from subpenny.cli.outputs import same_file
from subpenny.cli.running import check_options, read_all
from subpenny.commands import Settings
from subpenny.engine import Engine, Options
from subpenny.engines import open_engine
from subpenny.errors import BadFile, BadUsage
from subpenny.protocols.feed import check_symbols
from subpenny.rulebooks import RULEBOOKS
from subpenny.scenario import Scenario
from subpenny.server.accounts import Accounts
from subpenny.server.addresses import Address
from subpenny.server.archive import Archive, Stream
from subpenny.server.day import Day, local_time, new_start
from subpenny.server.journal import Heading, Journal, check_unused
from subpenny.server.members import Members, read_members
from subpenny.server.printer import Printer
from subpenny.server.publisher import Publisher
from subpenny.server.reader import Reader
from subpenny.server.server import Server
from subpenny.server.versions import OUCH_42, OUCH_50, Version
from subpenny.text import literals

# The usual 15 s would drop Nasdaq's own Python client, which by default can be silent for 20.
_TIMEOUT = 22.0


@click.command()
@click.argument("file", required=False)
@click.option("--rulebook", type=shared.RULEBOOK, help="The rules to trade by. Overrides FILE's own.")
@click.option(
    "--ouch",
    default="127.0.0.1:0",
    show_default=True,
    metavar="HOST:PORT",
    help="Where to listen for OUCH 4.2; 0 is any free port.",
)
@click.option("--ouch5", metavar="HOST:PORT", help="Where to listen for OUCH 5.0 as well.")
@click.option("--itch", metavar="HOST:PORT", help="Where to send the feed, as MoldUDP64.")
@click.option(
    "--rerequest",
    metavar="HOST:PORT",
    help="Where to serve the feed's re-requests.  [default: a free port on the host of --ouch]",
)
@click.option(
    "--members",
    metavar="FILE",
    help="A CSV file of member,user,password, and any limits.  [default: any login is good]",
)
@click.option(
    "--cancel-on-disconnect/--no-cancel-on-disconnect",
    default=None,
    help="Cancel a user's orders when its connection ends, unless the members file says otherwise.",
)
@click.option(
    "--journal",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write each command to this new file, as a scenario, before it is answered.",
)
@click.option(
    "--resume",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="JOURNAL",
    help="Go on with the day in this journal, and append to it.",
)
@click.option(
    "--sync/--no-sync", default=None, help="Wait for the disk to have the journal before each batch of answers."
)
@shared.symbol_option("Members may trade only these, and the symbols of FILE and the operator.  [default: any]")
@click.option(
    "--timeout",
    type=click.FloatRange(0.1, 86_400),
    default=_TIMEOUT,
    show_default=True,
    metavar="SECONDS",
    help="Drop a client that takes this long to log in, to send a packet, or to take its messages.",
)
@shared.engine_option("fast", "What matches the orders. All but `model` are the gateware.")
@click.option("--check", is_flag=True, help="Compare with the golden model on --engine fast too.")
@shared.size_options
@shared.port_option
def serve(
    file: str | None,
    rulebook: str | None,
    ouch: str,
    ouch5: str | None,
    itch: str | None,
    rerequest: str | None,
    members: str | None,
    cancel_on_disconnect: bool | None,
    journal: Path | None,
    resume: Path | None,
    sync: bool | None,
    stocks: tuple[str, ...],
    timeout: float,
    engine: str,
    check: bool,
    port: str | None,
    **sizes: int | None,
) -> None:
    """Run an exchange: OUCH 4.2 and 5.0 in, and ITCH 5.0 out.

    The scenario FILE runs first. Then it prints `ouch HOST:PORT`, and takes the operator's statements on standard
    input, such as `quote 10.00 10.05`, `halt`, `rmo 1 on` or `cancel member 1`. Ctrl-C ends the day.
    """
    check_options(engine, Options(port=port))
    _check_journal_options(file, journal, resume, sync)
    scenario = read_all([file], rulebook)[0] if file else None
    rules = scenario.rulebook if scenario else RULEBOOKS.get(rulebook or "")
    if scenario:
        check_symbols(scenario)
    try:
        stocks = tuple(map(literals.symbol, stocks))
    except literals.BadWord as error:
        raise BadUsage(str(error)) from None
    addresses = _addresses(ouch, ouch5)
    if not members and not resume:
        _require_loopback(addresses)
    if rerequest and not itch:
        raise BadUsage("--rerequest goes with --itch")
    listed = _members(members) if members else None

    with ExitStack() as stack:
        capacity, written, reader = shared.capacity_asked(**sizes), None, None  # type: ignore[arg-type]
        if resume:
            written = stack.enter_context(closing(Journal(resume)))
            reader = Reader(written)
            _check_same_day(reader.heading, rulebook, sizes)
            rules, capacity = reader.heading.rulebook, reader.heading.capacity
        if not rules:
            raise BadUsage("serve needs --rulebook, or a FILE that names one")

        archive = stack.enter_context(closing(Archive()))
        feed, publisher = None, None
        if itch:
            source = Address.parse("--rerequest", rerequest) if rerequest else addresses[OUCH_42]._replace(port=0)
            feed = Stream(archive)
            publisher = stack.enter_context(closing(Publisher(source, Address.parse("--itch", itch), feed)))
        listeners = {
            version: stack.enter_context(address.bind(version.option, socket.SOCK_STREAM))
            for version, address in addresses.items()
        }

        options = Options(capacity=capacity, port=port)
        running = stack.enter_context(open_engine(engine, rules, options, check=(check and engine != "model") or None))
        heading = reader.heading if reader else _new_heading(running, scenario, stocks)
        out, err = (stack.enter_context(closing(Printer(stream))) for stream in (sys.stdout, sys.stderr))
        day = Day(running, heading, Accounts(archive, listed), feed, err.say)
        gc.set_threshold(100_000)  # orders make many short-lived objects, and no cycles

        start = day.resume(reader) if reader else new_start(heading.time)
        if start.members and not members:
            day.accounts.listed = _members_again(start.members)
        elif not members:
            _require_loopback(addresses)
        if start.feed and not itch:
            day.log("this day had a feed, and none is sent now: --itch would go on with it")
        start = replace(
            start,
            members=_path_to_keep(members) if members else start.members,
            symbols=",".join(dict.fromkeys(filter(None, (*start.symbols.split(","), *stocks)))),
            sync=start.sync if sync is None else sync,
            cancel_on_disconnect=start.cancel_on_disconnect if cancel_on_disconnect is None else cancel_on_disconnect,
            feed=start.feed or bool(itch),
        )
        if journal and not resume:
            written = stack.enter_context(closing(Journal.begin(journal, heading)))
        day.start(start, written, reader)

        server = stack.enter_context(closing(Server(day, publisher, timeout, out, err)))
        if scenario:
            server.play(scenario)
        server.serve(listeners)


def _check_journal_options(file: str | None, journal: Path | None, resume: Path | None, sync: bool | None) -> None:
    if resume and file:
        raise BadUsage("--resume takes no FILE: the day's first scenario has run, and is in the journal")
    if resume and journal and not same_file(resume, journal):
        raise BadUsage("--resume appends to the journal that it names, so it takes no other --journal")
    if resume and resume.exists() and not resume.is_file():
        raise BadUsage(f"--resume needs a plain file, to read and then append to, which {resume} is not")
    if sync and not (journal or resume):
        raise BadUsage("--sync goes with --journal or --resume")
    if journal and not resume:
        check_unused(journal)


def _check_same_day(heading: Heading, rulebook: str | None, sizes: dict[str, int | None]) -> None:
    kept = {"rulebook": heading.rulebook.name, **asdict(heading.capacity)}
    for name, given in {"rulebook": rulebook, **sizes}.items():
        if given and given != kept[name]:
            raise BadUsage(f"the journal's day has --{name} {kept[name]}, which cannot change to {given}")


def _new_heading(engine: Engine, scenario: Scenario | None, stocks: tuple[str, ...]) -> Heading:
    symbols = list(dict.fromkeys([*(scenario.symbols if scenario else ()), *stocks]))
    if scenario:
        scenario.check_fits(engine.capacity)
    if len(symbols) > engine.capacity.symbols:
        raise BadUsage(f"the engine holds {engine.capacity.symbols} symbols; these need --symbols {len(symbols)}")
    settings = scenario.settings if scenario else Settings()
    return Heading(engine.rulebook, settings, engine.capacity, symbols, *local_time())


def _addresses(ouch: str, ouch5: str | None) -> dict[Version, Address]:
    texts = {OUCH_42: ouch, OUCH_50: ouch5}
    addresses = {version: Address.parse(version.option, text) for version, text in texts.items() if text is not None}
    if addresses[OUCH_42].port and addresses[OUCH_42] == addresses.get(OUCH_50):
        raise BadUsage("--ouch and --ouch5 each need a port of their own")
    return addresses


def _require_loopback(addresses: dict[Version, Address]) -> None:
    for version, address in addresses.items():
        if not address.ip.is_loopback:
            need = f"{version.option} must be a loopback address, not {address.ip}"
            raise BadUsage(f"without --members any login is good, so {need}")


def _members(path: str) -> Members:
    members = read_members(path)
    if members.unread:  # a limit with a misspelt heading would be no limit
        columns = ", ".join(map(literals.quoted, members.unread))
        click.echo(f"subpenny: warning: {path}: these columns are no limit's, and are not read: {columns}", err=True)
    return members


def _path_to_keep(members: str) -> str:
    """The journal has the members file's path, and none of its passwords."""
    return str(Path(members).resolve()) if members != "-" and Path(members).resolve().is_file() else "-"


def _members_again(path: str) -> Members:
    advice = "this day began with a members file, and its passwords are not in the journal: give --members"
    if path == "-":
        raise BadUsage(advice)
    if not Path(path).is_file():
        raise BadFile(path, None, f"is no longer there; {advice}")
    return _members(path)
