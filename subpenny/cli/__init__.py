"""The command line: one module a subcommand, imported only when it is asked for."""

import io
import logging
import os
import signal
import sys
from pkgutil import resolve_name
from types import FrameType

import click

from subpenny.errors import SubpennyError
from subpenny.text.literals import unknown
from subpenny.tools.toolchain import require_posix

# Each is `module:name` of a `click.Command`. It signals trouble by raising one of `subpenny.errors`.
SUBCOMMANDS = {
    "demo": "subpenny.cli.demo:demo",
    "run": "subpenny.cli.run:run",
    "serve": "subpenny.cli.serve:serve",
    "compare": "subpenny.cli.compare:compare",
    "stats": "subpenny.cli.stats:stats",
    "import": "subpenny.cli.importing:importing",
    "check": "subpenny.cli.check:check",
    "doctor": "subpenny.cli.doctor:doctor",
    "verify": "subpenny.cli.verify:verify",
    "bench": "subpenny.cli.bench:bench",
    "report": "subpenny.cli.report:report",
    "verilog": "subpenny.cli.verilog:verilog",
    "build": "subpenny.cli.build:build",
    "emulate": "subpenny.cli.emulate:emulate",
    "boards": "subpenny.cli.boards:boards",
    "counters": "subpenny.cli.ethernet:counters",
    "dissector": "subpenny.cli.ethernet:dissector",
}


class _Subcommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUBCOMMANDS and not ctx.resilient_parsing:
            ctx.fail(str(unknown("command", cmd_name, SUBCOMMANDS)))
        return resolve_name(SUBCOMMANDS[cmd_name]) if cmd_name in SUBCOMMANDS else None

    def invoke(self, ctx: click.Context) -> None:
        """Turns errors into exit statuses. By then the subcommand's `with` blocks have ended its simulators."""
        try:
            try:
                super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except SubpennyError as error:
            click.echo(f"subpenny: {error}", err=True)
            sys.exit(error.status)
        except ModuleNotFoundError as error:
            if (error.name or "subpenny").startswith("subpenny"):
                raise
            click.echo(f"subpenny: Python has no {error.name}; `subpenny doctor` says what to install", err=True)
            sys.exit(2)
        except KeyboardInterrupt:
            sys.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            _abandon_output()
            sys.exit(128 + signal.SIGPIPE)
        except OSError as error:
            _abandon_output()
            place = f"{error.filename}: " if error.filename else ""
            click.echo(f"subpenny: {place}{error.strerror or error}", err=True)
            sys.exit(2)


def _abandon_output() -> None:
    """Keeps Python from trying, as it exits, to flush what could not be written."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


@click.group(cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(package_name="subpenny", prog_name="subpenny")
def cli() -> None:
    """An exchange matching engine in FPGA gateware."""


def _unwind(number: int, frame: FrameType | None) -> None:
    sys.exit(128 + number)


def main() -> None:
    try:
        require_posix()
    except SubpennyError as error:
        click.echo(f"subpenny: {error}", err=True)
        sys.exit(error.status)
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) != signal.SIG_IGN:  # as under `nohup`
            signal.signal(ending, _unwind)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name may not fit the terminal's encoding
    log = logging.getLogger("subpenny")  # slow steps, such as building a simulator, announce themselves there
    log.setLevel(logging.INFO)
    log.addHandler(logging.StreamHandler())
    cli(prog_name="subpenny")
