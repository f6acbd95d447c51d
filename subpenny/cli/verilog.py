"""`subpenny verilog`: the core for another design."""

import re
from pathlib import Path

import click

from subpenny.capacity import Capacity
from subpenny.cli import options as shared
from subpenny.errors import BadUsage
from subpenny.rulebooks import RULEBOOKS
from subpenny.text.textfile import replacing


@click.command()
@shared.rulebook_option
@shared.folder_option("Where the files go.")
@shared.capacity_options
@click.option("--name", default="subpenny_core", show_default=True, help="The top module's name.")
def verilog(rulebook: str, out: Path, capacity: Capacity | None, name: str) -> None:
    """Write the core as Verilog with AXI4-Stream ports.

    With it come the layouts of its words, as a SystemVerilog package and a C header, and a FuseSoC core file.
    """
    from subpenny.export.files import exported

    if not re.fullmatch(r"[A-Za-z]\w{0,99}", name, re.ASCII) or name == "subpenny_pkg":
        raise BadUsage(f"--name {name!r} cannot name the module: use a letter, then letters, digits and underscores")
    out.mkdir(parents=True, exist_ok=True)
    for file, text in exported(RULEBOOKS[rulebook], capacity or Capacity(), name).items():
        with replacing(out / file) as written:
            written.write(text)
        click.echo(out / file)
