"""`--dut` and the options that go with it, as `run` and `bench` both take them."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from subpenny.adapters.checked import REPORT_KINDS, Kinds
from subpenny.cli.outputs import check_replaceable, same_file
from subpenny.errors import BadFile, BadUsage
from subpenny.text.kinds import FileKind
from subpenny.text.literals import unknown

_F = TypeVar("_F", bound=Callable[..., Any])
_VERILOG = (".v", ".sv", ".vh", ".svh")
_VHDL = (".vhd", ".vhdl")


def dut_options(command: _F) -> _F:
    """They give `dut`, `top` and `kinds`."""
    dut = click.option("--dut", multiple=True, metavar="FILE...", help="Verilog to take the place of our core.")
    top = click.option("--top", metavar="NAME", help="Its top module, with the ports that `subpenny verilog` writes.")
    reports = click.option(
        "--reports",
        "kinds",
        multiple=True,
        metavar="KIND,...",
        callback=_kinds,
        help=f"Compare only these reports, and pass over the others: {', '.join(REPORT_KINDS)}.",
    )
    return dut(top(reports(command)))


def _kinds(context: click.Context, option: click.Parameter, lists: tuple[str, ...]) -> Kinds:
    names = [name for text in lists for name in text.lower().replace(",", " ").split()]
    if lists and not names:
        raise click.BadParameter(f"give some of {', '.join(REPORT_KINDS)}")
    for name in names:
        if name not in REPORT_KINDS:
            raise click.BadParameter(str(unknown("report", name, REPORT_KINDS)))
    return tuple(kind for name, kind in REPORT_KINDS.items() if name in names) or None


def split_files(files: Sequence[str], dut: Sequence[str], top: str | None) -> tuple[list[Path], list[str]]:
    """The Verilog and the scenarios. An option takes one value, so the rest of `--dut *.v` is in `files`."""
    more = [name for name in files if name.lower().endswith(_VERILOG + _VHDL)]
    if more and not dut:
        raise BadUsage(f"{more[0]} is a design, and no scenario: give it after --dut, with --top")
    if bool(dut) != bool(top):
        raise BadUsage("--dut and --top go together")
    verilog = [Path(name) for name in (*dut, *more)]
    for path in verilog:
        if path.is_dir():
            raise BadFile(str(path), None, f"it is a folder: give its files, as in --dut {path / '*.sv'}")
        if not path.is_file():
            raise BadFile(str(path), None, "there is no such file")
        if path.suffix.lower() in _VHDL:
            raise BadFile(str(path), None, "Verilator reads no VHDL: convert it, as with `ghdl --synth --out=verilog`")
        if path.suffix.lower() == ".scn":
            raise BadFile(str(path), None, "it is a scenario: give it before --dut")
    return verilog, [name for name in files if name not in more]


def check_waves(waves: Path | None, others: Sequence[Path | str]) -> None:
    if waves and any(name != "-" and same_file(waves, Path(name)) for name in others):
        raise BadUsage(f"--waves would overwrite {waves}, which this command also uses: give another name")
    if waves:
        check_replaceable("--waves", waves, FileKind.WAVES)


class Display:
    """Shows what a design prints on standard error, up to so many lines."""

    def __init__(self, most: int = sys.maxsize) -> None:
        self._most = self._left = most

    def __call__(self, text: str) -> None:
        if self._left < 0:
            return
        lines = text.splitlines(keepends=True)
        sys.stderr.writelines(lines[: self._left])
        self._left -= len(lines)
        if self._left < 0:
            sys.stderr.write(f"(The design has printed {self._most:,} lines. `subpenny run --dut` shows them all.)\n")
        sys.stderr.flush()
