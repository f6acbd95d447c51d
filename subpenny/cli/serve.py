"""`subpenny serve`."""

import gc
import socket
from contextlib import ExitStack, closing
from pathlib import Path

import click

from subpenny.capacity import Capacity
from subpenny.cli import options as shared
from subpenny.cli.running import check_options, read_all
from subpenny.commands import Settings
from subpenny.engine import Options
from subpenny.engines import open_engine
from subpenny.errors import BadUsage
from subpenny.protocols.feed import check_symbols
from subpenny.protocols.ledger import require_shares
from subpenny.rulebooks import RULEBOOKS
from subpenny.server.accounts import Accounts, read_members
from subpenny.server.addresses import Address
from subpenny.server.journal import check_unused
from subpenny.server.market import Market
from subpenny.server.publisher import Publisher
from subpenny.server.server import Server, new_session
from subpenny.text import literals

# The usual 15 s would drop Nasdaq's own Python client, which by default can be silent for 20.
_TIMEOUT = 22.0


@click.command()
@click.argument("file", required=False)
@click.option("--rulebook", type=shared.RULEBOOK, help="`plain` or an equity rulebook. Overrides FILE's own.")
@click.option(
    "--ouch", default="127.0.0.1:0", show_default=True, metavar="HOST:PORT", help="Where to listen; 0 is any free port."
)
@click.option("--itch", metavar="HOST:PORT", help="Where to send the feed, as MoldUDP64.")
@click.option(
    "--rerequest",
    metavar="HOST:PORT",
    help="Where to serve the feed's re-requests.  [default: a free port on the host of --ouch]",
)
@click.option("--members", metavar="FILE", help="A CSV file of member,user,password.  [default: any login is good]")
@click.option(
    "--journal",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write each command to this new file, as a scenario, before it is answered.",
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
@shared.capacity_options
@shared.port_option
def serve(
    file: str | None,
    rulebook: str | None,
    ouch: str,
    itch: str | None,
    rerequest: str | None,
    members: str | None,
    journal: Path | None,
    stocks: tuple[str, ...],
    timeout: float,
    engine: str,
    check: bool,
    capacity: Capacity | None,
    port: str | None,
) -> None:
    """Run an exchange: OUCH 4.2 in, and ITCH 5.0 out.

    The scenario FILE runs first. Then it prints `ouch HOST:PORT`, and takes the operator's statements on standard
    input, such as `quote 10.00 10.05`, `halt` or `rmo 1 on`. Ctrl-C ends the day.
    """
    options = Options(capacity=capacity, port=port)
    check_options(engine, options)
    scenario = read_all([file], rulebook)[0] if file else None
    rules = scenario.rulebook if scenario else RULEBOOKS.get(rulebook or "")
    if not rules:
        raise BadUsage("serve needs --rulebook, or a FILE that names one")
    require_shares(rules)
    if scenario:
        check_symbols(scenario)
    try:
        stocks = tuple(map(literals.symbol, stocks))
    except literals.BadWord as error:
        raise BadUsage(str(error)) from None
    address = Address.parse("--ouch", ouch)
    if not members and not address.ip.is_loopback:
        raise BadUsage(f"without --members any login is good, so --ouch must be a loopback address, not {address.ip}")
    if rerequest and not itch:
        raise BadUsage("--rerequest goes with --itch")
    accounts = Accounts(read_members(members) if members else None)
    if journal:
        check_unused(journal)

    with ExitStack() as stack:
        session, publisher = new_session(), None
        if itch:
            source = Address.parse("--rerequest", rerequest) if rerequest else address._replace(port=0)
            publisher = stack.enter_context(closing(Publisher(source, Address.parse("--itch", itch), session)))
        listener = stack.enter_context(address.bind("--ouch", socket.SOCK_STREAM))

        running = stack.enter_context(open_engine(engine, rules, options, check=(check and engine != "model") or None))
        symbols = list(dict.fromkeys([*(scenario.symbols if scenario else ()), *stocks]))
        if scenario:
            scenario.check_fits(running.capacity)
        if len(symbols) > running.capacity.symbols:
            raise BadUsage(f"the engine holds {running.capacity.symbols} symbols; these need --symbols {len(symbols)}")
        settings = scenario.settings if scenario else Settings()
        market = stack.enter_context(closing(Market(running, settings, symbols, journal, with_feed=bool(publisher))))
        server = stack.enter_context(closing(Server(market, accounts, publisher, session, timeout, bool(stocks))))
        gc.set_threshold(100_000)  # orders make many short-lived objects, and no cycles
        if scenario:
            server.play(scenario)
        server.serve(listener)
