"""Runs the placer between nextpnr's packing and its routing."""

from collections.abc import Callable
from pathlib import Path

from subpenny.boards.bitstream.placer.packed import Packed
from subpenny.boards.bitstream.placer.problem import Problem
from subpenny.tools import toolchain
from subpenny.tools.cache import cached, digest

REVISION = 3
"""It counts among a build's inputs. Raise it with any change to what a seed gives."""

# With no fused multiply-add, the arithmetic is the same on every machine, and so is a seed's placement.
_FLAGS = "-std=c++17", "-O3", "-ffp-contract=off"


def place(netlist: Path, placed: Path, constraints: Path, seed: int, hz_of: Callable[[str], float]) -> None:
    """Gives each cell of a packed netlist its place, and writes the result to `placed`.

    That file has lost its clocks' frequencies, so they are written to `constraints`. `hz_of` gives a net's.
    """
    packed = Packed(netlist)
    problem, question, answer = Problem(packed), netlist.with_suffix(".problem"), netlist.with_suffix(".answer")
    question.write_text(problem.text())
    toolchain.run([str(_program()), str(question), str(seed), str(answer)], "placing")
    for cell, name in problem.places(answer.read_text()):
        cell.attributes["BEL"] = name
    packed.write(placed)
    constraints.write_text("".join(f'FREQUENCY NET "{net}" {hz_of(net)} HZ;\n' for net in packed.clocks.values()))
    question.unlink()
    answer.unlink()


def _program() -> Path:
    main, compiler = Path(__file__).with_name("main.cpp"), toolchain.CXX
    sources = [path.read_bytes() for path in (main, *sorted(main.parent.glob("*.h")))]

    def make(folder: Path) -> None:
        toolchain.run([*compiler.require(), *_FLAGS, "-o", str(folder / "placer"), str(main)], "compiling the placer")

    return cached("placer", digest(*sources, _FLAGS, compiler.identity()), make) / "placer"
