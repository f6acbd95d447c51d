"""A native matcher from PyPI, orderly-chaos, timed on the same commands from compiled code, in a process of its own."""

import platform
import struct
import subprocess
import tempfile
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from itertools import chain, zip_longest
from pathlib import Path

from subpenny import commands as c
from subpenny.benchmark.results import Distribution, Software
from subpenny.benchmark.workloads import Workload
from subpenny.errors import MissingTool
from subpenny.lines import format_command
from subpenny.reports import Fill
from subpenny.tools import toolchain
from subpenny.tools.cache import cached, digest

PACKAGE = "orderly-chaos"
_CALL = struct.Struct("=5I")  # what to do, whether it is a buy, id, quantity, price: software.cpp's `Call`
_FILL = struct.Struct("=4I")
_LIMIT, _IOC, _MARKET, _CANCEL, _REDUCE, _REPLACE = range(6)
_PATIENCE = 600  # seconds


class _Problem(Exception):
    """Why there are no figures."""


class NativeMatcher:
    def __init__(self) -> None:
        try:
            package = metadata.distribution(PACKAGE)
            library = next(file for file in package.files or () if file.name.startswith("lib_orderly_chaos"))
        except (metadata.PackageNotFoundError, StopIteration):
            raise MissingTool(f"--software needs {PACKAGE}: run `pip install '{PACKAGE}==0.2.*'`") from None
        self.name = f"{PACKAGE} {package.version}"
        self._library = str(library.locate())
        source = Path(__file__).with_name("software.cpp")

        def make(folder: Path) -> None:
            flags = ["-std=c++17", "-O2", str(source), "-ldl", "-o", str(folder / "timer")]
            toolchain.run([*toolchain.CXX.require(), *flags], f"compiling {source.name}")

        self._timer = cached("software", digest(source.read_bytes(), toolchain.CXX.identity()), make) / "timer"

    def measure(self, workload: Workload, fills: list[Fill]) -> Software:
        """`fills` are the gateware's. There are figures only if the software's are the same."""
        with tempfile.TemporaryDirectory(prefix="subpenny-") as name:
            folder = Path(name)
            try:
                with (folder / "calls").open("wb") as file:
                    file.writelines(_calls(workload))
                seconds = self._run(folder, len(workload.setup))
                theirs = (Fill(*fields) for fields in _FILL.iter_unpack((folder / "fills").read_bytes()))
                for number, (ours, their) in enumerate(zip_longest(fills, theirs), 1):
                    if ours != their:
                        raise _Problem(f"its fill {number} is {their}, where the gateware's is {ours}")
            except _Problem as problem:
                return Software(self.name, str(problem))
            latencies = Counter(array("I", (folder / "latencies").read_bytes()))
        first_fill = Distribution.of(latencies) if latencies else None
        return Software(self.name, None, _processor(), workload.count / seconds, first_fill)

    def _run(self, folder: Path, setup: int) -> float:
        command = [str(self._timer), self._library, str(setup)]
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=_PATIENCE, check=False)
        except subprocess.TimeoutExpired:
            raise _Problem(f"it had not finished after {_PATIENCE} s") from None
        if done.returncode:
            raise _Problem(f"it crashed, with status {done.returncode} {done.stderr}".strip())
        return max(int(done.stdout), 1) / 1e9


def _calls(workload: Workload) -> Iterator[bytes]:
    symbols = set()
    for command in chain(workload.setup, workload.commands()):
        match command:
            case c.Order(has_general_terms=True):
                raise _Problem(f"it has nothing like `{format_command(command)}`")
            case c.Order(kind=c.Kind.DISPLAYED, peg=c.Peg.NONE, routing=c.Routing.NONE, step=None, post_only=False):
                symbols.add(command.symbol)
                if len(symbols) > 1:
                    raise _Problem("it is timed on one symbol, and this workload has more")
                call = _MARKET if command.limit is None else _IOC if command.ioc else _LIMIT
                yield _CALL.pack(call, command.side == c.Side.BUY, command.id, command.quantity, command.limit or 0)
            case c.Cancel():
                yield _CALL.pack(_CANCEL, 0, command.id, 0, 0)
            case c.Reduce():
                yield _CALL.pack(_REDUCE, 0, command.id, command.quantity, 0)
            case c.Replace():
                yield _CALL.pack(_REPLACE, 0, command.id, command.quantity, command.limit)
            case _:
                raise _Problem(f"it has nothing like `{format_command(command)}`")


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
