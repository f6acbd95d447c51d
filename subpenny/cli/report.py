"""`subpenny report`: results of `subpenny bench` as a web page."""

from pathlib import Path
from xml.etree.ElementTree import tostring

import click

from subpenny.benchmark import results
from subpenny.benchmark.page import headline_chart, label_runs, page
from subpenny.cli.outputs import check_replaceable, same_file
from subpenny.errors import BadUsage
from subpenny.text.kinds import FileKind
from subpenny.text.textfile import replacing

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("files", nargs=-1, required=True, type=_FILE, metavar="FILE...")
@click.option("--out", type=_FILE, default="report.html", show_default=True, help="The page.")
@click.option("--plot", type=_FILE, metavar="FILE.svg", help="Also write the headline chart by itself.")
def report(files: tuple[Path, ...], out: Path, plot: Path | None) -> None:
    """Make one self-contained web page of `subpenny bench` results."""
    for path in filter(None, (out, plot)):
        if any(same_file(path, file) for file in files):
            raise BadUsage(f"{path} is one of the results, and would be lost: give another name")
    check_replaceable("--out", out, FileKind.PAGE)
    if plot:
        if same_file(plot, out):
            raise BadUsage(f"--out and --plot both name {out}, so the page would be lost: give two names")
        check_replaceable("--plot", plot, FileKind.CHART)
    runs = label_runs([(path.stem, run) for path in files for run in results.load(path)])
    texts = {out: page(runs)}
    if plot:
        if (chart := headline_chart(runs)) is None:
            raise BadUsage("--plot needs a result with the workload `headline`")
        texts[plot] = tostring(chart, encoding="unicode") + "\n"
    for path, text in texts.items():
        with replacing(path) as file:
            file.write(text.encode(errors="replace").decode())  # JSON can hold half of a surrogate pair
        click.echo(path)
