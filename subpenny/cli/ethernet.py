"""`subpenny counters` and `subpenny dissector`: looking into an Ethernet board's traffic."""

from pathlib import Path

import click

from subpenny.text.textfile import replacing


@click.command()
@click.option("--port", required=True, metavar="udp://ADDRESS:PORT", help="The board.")
def counters(port: str) -> None:
    """Print an Ethernet board's counts of frames, taken and dropped.

    It does not disturb a run.
    """
    from subpenny.boards.engine import read_counters

    for name, count in read_counters(port).items():
        click.echo(f"{name:<20}{count:>11}")


@click.command()
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="subpenny.lua",
    show_default=True,
    help="Where it goes.",
)
def dissector(out: Path) -> None:
    """Write a Wireshark dissector for the Ethernet link."""
    from subpenny.export.dissector import lua_dissector

    with replacing(out) as file:
        file.write(lua_dissector())
    click.echo(out)
