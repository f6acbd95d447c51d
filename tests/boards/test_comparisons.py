"""The ECP5's synthesis makes its comparisons in a way of our own, and no simulation would show a fault in it."""

from itertools import product

from subpenny.tools import toolchain


def test_each_is_proved_equal_to_the_comparison_that_it_replaces(root, tmp_path):
    operands = [("a", "b"), ("a[8:0]", "b"), ("a", "b[2:0]"), ("{a[9:0], 2'b01}", "b")]
    mapped = [f"{left} {sign} {right}" for sign, (left, right) in product(["<", "<=", ">", ">="], operands)]
    left_alone = ["$signed(a) < $signed(b)", "a < 12'd77", "a[2:0] >= b[2:0]"]
    ports = f"input [11:0] a, b, output [{len(mapped + left_alone) - 1}:0] y"
    (tmp_path / "gold.v").write_text(
        f"module gold({ports}); assign y = {{{', '.join(mapped + left_alone)}}}; endmodule"
    )
    (tmp_path / "map.v").write_text((root / "boards" / "bitstream" / "comparisons.v").read_text())
    script = (
        "read_verilog gold.v; copy gold gate; techmap -map map.v gate; "
        f"select -assert-count {len(mapped)} gate/t:$alu; "
        "miter -equiv -flatten gold gate miter; sat -verify -prove trigger 0 miter"
    )
    assert "SUCCESS" in toolchain.run([*toolchain.YOSYS.require(), "-p", script], "the proof", cwd=tmp_path)
