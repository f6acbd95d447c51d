import json

import pytest
from amaranth import Module, Signal
from amaranth.back import rtlil

from subpenny.boards.bitstream.synthesis import synthesize
from subpenny.tools.toolchain import YOSYS, ToolFailure

READ = "read_rtlil subpenny.il\n"


@pytest.mark.parametrize("family", ["ecp5", "ice40"])
@pytest.mark.parametrize(("name", "runs"), [("x[1]", 2), ("y[1]", 1)])
def test_a_wire_named_like_a_bit_of_another_stays_apart_from_it(tmp_path, family, name, runs):
    m, given, out = Module(), Signal(8), Signal(4)
    one, other = Signal(4, name="x"), Signal(4, name=name)
    m.d.sync += [one.eq(given), other.eq(given[4:]), out.eq(one ^ other)]
    (tmp_path / "subpenny.il").write_text(rtlil.convert(m, name="subpenny", ports=[given, out]))
    (tmp_path / "subpenny.ys").write_text(f"{READ}synth_{family} -top subpenny\nwrite_json subpenny.json")
    said = []
    synthesize([*YOSYS.require(), "-q", "-l", "subpenny.rpt", "subpenny.ys"], tmp_path, said.append)
    cells = json.loads((tmp_path / "subpenny.json").read_text())["modules"]["subpenny"]["cells"].values()
    assert len({cell["connections"]["Q"][0] for cell in cells if "Q" in cell["connections"]}) == 12
    assert len(said) == runs - 1


@pytest.mark.parametrize(("error", "runs"), [("ERROR: Assert size failed.", 2), ("ERROR: No such module.", 1)])
def test_a_failure_quotes_the_log(tmp_path, error, runs):
    (tmp_path / "subpenny.ys").write_text(READ)
    with pytest.raises(ToolFailure) as failure:
        synthesize(["sh", "-c", f"echo run >> runs; echo '{error}' > subpenny.rpt; exit 1"], tmp_path, print)
    assert str(failure.value).endswith(f"status 1\n{error}\nIts log is {tmp_path / 'subpenny.rpt'}.")
    assert len((tmp_path / "runs").read_text().split()) == runs


CONFLICT = "Warning: Driver-driver conflict for net between cell lut.Y and constant 1x"


def yosys_that_drops_logic(unless_script_has):
    """A stand-in, since the real one has been seen to do so only on a whole core."""
    log = f"grep -q '{unless_script_has}' subpenny.ys || echo '{CONFLICT}'"
    netlist = json.dumps({"modules": {"subpenny": {"netnames": {}}}})
    return ["sh", "-c", f"({log}) > subpenny.rpt; echo '{netlist}' > subpenny.json"]


def test_kept_wires_are_split_if_their_logic_is_dropped(tmp_path):
    (tmp_path / "subpenny.ys").write_text(READ)
    said = []
    log = synthesize(yosys_that_drops_logic("splitnets"), tmp_path, said.append)
    assert CONFLICT not in log.read_text() and len(said) == 1


def test_a_netlist_that_still_lacks_logic_is_refused(tmp_path):
    (tmp_path / "subpenny.ys").write_text(READ)
    with pytest.raises(ToolFailure, match="constants in place of logic.*Driver-driver conflict for net"):
        synthesize(yosys_that_drops_logic("no such step"), tmp_path, print)
