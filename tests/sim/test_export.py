"""`subpenny verilog`, put through other people's tools."""

import json
import os
import re
import sys
from functools import cache
from pathlib import Path

import pytest
from cocotb_tools.check_results import get_results

from subpenny.adapters.codec import Codec
from subpenny.capacity import Capacity
from subpenny.commands import Kind, Order, Peg, Quote, Side, Wait
from subpenny.export.files import WAIVERS, exported
from subpenny.export.layouts import CODES, WORDS, c_header, fields, systemverilog_package
from subpenny.hdl.words import REPORT, Event
from subpenny.rulebooks import RULEBOOKS
from subpenny.scenario import read_scenario, shipped
from subpenny.sim import cocotb_engine
from subpenny.sim.verilator import Design, verilate
from subpenny.tools import toolchain
from subpenny.tools.cache import digest

SMALL = Capacity(orders=64, levels=32, symbols=4)


@cache
def export(rulebook, capacity):
    return exported(RULEBOOKS[rulebook], capacity, "top")


def write_all(files, folder):
    for name, text in files.items():
        (folder / name).write_text(text)


def synthesized(files, flow, last, folder):
    """The number of cells of each type after a flow of Yosys, which stops before the step `last` if one is named."""
    write_all(files, folder)
    steps = f"read_verilog top.v; {flow} -noiopad -top top -run begin:{last}; tee -q -o cells.json stat -json"
    toolchain.run([*toolchain.YOSYS.require(), "-q", "-p", steps], "synthesis", cwd=folder)
    cells = json.loads((folder / "cells.json").read_text())["design"]["num_cells_by_type"]
    print(cells)
    return cells


def test_the_command_writes_files_that_name_no_path(invoke, root, tmp_path):
    out = tmp_path / "new" / "core"
    result = invoke("verilog", "--rulebook", "plain", "--orders", 64, "--levels", 32, "--out", out)
    assert result.exit_code == 0
    texts = {file.name: file.read_text() for file in out.rglob("*.*")}
    endings = [".v", ".core", ".xdc", ".sdc", "_vivado.tcl", "_quartus.tcl", "_bench.v"]
    for_any_core = {"subpenny_pkg.sv", "subpenny_pkg.core", "subpenny.h"}
    assert set(texts) == {f"subpenny_core{ending}" for ending in endings} | for_any_core
    assert [file.name for file in out.glob("*.v")] == ["subpenny_core.v"]
    assert "rulebook plain; 64 orders, 32 levels" in texts["subpenny_core.v"]
    listed = texts["subpenny_core.core"] + texts["subpenny_pkg.core"]
    assert all(name in listed for name in texts if not name.endswith(".core"))
    for text in texts.values():
        assert not re.search(rf"{re.escape(str(root))}|{re.escape(sys.prefix)}|/home/|\.py\b", text)
    modules = set(re.findall(r"^module (\S+?) ?\(", texts["subpenny_core.v"], re.MULTILINE))
    assert all(re.fullmatch(r"subpenny_core\w*", module) for module in modules)


def test_no_wire_is_named_like_a_bit_of_another():
    verilog = export("plain", SMALL)["top.v"]
    assert "\\top.sides.1.0 " in verilog and not re.search(r"\\\S+\] ", verilog)


BLOCK_RAM = r"""  \(\* no_rw_check = 1, ram_block = "auto", ram_style = "block", ramstyle = "M20K, no_rw_check" \*\)
  reg \[\d+:0\] cells \[\d+:0\];
  reg (?:\[\d+:0\] )?word0\$read;
  always @\(posedge clk\) begin
    if \(.*\)
      cells\[.*\] <= .*;
(?:    word0\$read <= cells\[.*\];|    if \(.*\) begin\n      word0\$read <= cells\[.*\];\n    end)
  end
"""
LUT_RAM = r'ram_style = "distributed", ramstyle = "MLAB" \*\)\n  reg \[\d+:0\] \w+ \[(\d+):0\];'


@pytest.mark.parametrize("rulebook", ["plain", "byx", "bx-options"])
def test_synthesis_sees_the_forms_of_the_vendors_guides(rulebook):
    verilog = export(rulebook, SMALL)["top.v"]
    verilog = re.sub(r"(?s)  // synthesis translate_off\n.*?translate_on\n", "", verilog)
    blocks, last_words = re.findall(BLOCK_RAM, verilog), list(map(int, re.findall(LUT_RAM, verilog)))
    assert len(blocks) > 10 and len(blocks) + len(last_words) == len(re.findall(r"(?m)^  reg .*:0\];$", verilog))
    assert verilog.count(" cells[") == 2 * len(blocks) and max(last_words) < 32
    assert "\\port$" not in verilog and not re.search(r"always @(?!\(posedge)", verilog)
    for module in verilog.split("\nmodule "):
        given_a_value = set(re.findall(r"(?m)^  initial (\S+)", module))
        assert given_a_value <= set(re.findall(r"(?m)^    (\S+) +<= ", module))


def test_a_name_that_is_no_identifier_is_refused(invoke, tmp_path):
    result = invoke("verilog", "--rulebook", "plain", "--name", "../core", "--out", tmp_path / "out")
    assert result.exit_code == 2 and "cannot name the module" in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_scenarios_pass_between_cocotbext_axi_with_random_pauses(tmp_path):
    verilog = export("byx", SMALL)["top.v"]
    paths = [str(path) for path in shipped() if read_scenario(path).rulebook.name == "byx"]
    environment = cocotb_engine.environment("axi_bench") | {"SCENARIOS": os.pathsep.join(paths)}
    environment["PYTHONPATH"] += os.pathsep + str(Path(__file__).parent)
    simulator = cocotb_engine.build(Design("the exported core", digest(verilog), lambda: verilog))
    print(toolchain.run([simulator], "cocotb", cwd=tmp_path, env=environment))
    assert get_results(tmp_path / "results.xml") == (len(paths), 0) and len(paths) > 20


@pytest.mark.parametrize("rulebook", ["plain", "byx", "bx-options"])
def test_lint_finds_nothing_that_is_not_waived(rulebook, tmp_path):
    """Any warning fails it, and so does an instance of a vendor's cell, since no library is given."""
    write_all(export(rulebook, SMALL), tmp_path)
    verilate(["--lint-only", "-Wall", "--top-module", "top", "subpenny_pkg.sv", "top.v"], tmp_path)


def test_the_waiver_of_records_that_pass_both_ways_is_needed(tmp_path):
    """Verilator's data-flow optimizer can take such a record apart, but Verilator 4 has none."""
    (tmp_path / "top.v").write_text(export("byx", SMALL)["top.v"].replace("UNOPTFLAT", "UNUSED"))
    with pytest.raises(toolchain.ToolFailure, match="UNOPTFLAT"):
        verilate(["--lint-only", "-Wall", "-fno-dfg", "--top-module", "top", "top.v"], tmp_path)


@pytest.mark.parametrize(
    ("capacity", "last", "lut_rams"),
    [(Capacity(orders=2048, levels=512), "map_ffram", 288), pytest.param(Capacity(), "", 304, marks=pytest.mark.long)],
    ids=["as far as the memories", "whole"],
)
def test_synth_xilinx_puts_the_book_in_block_ram(capacity, last, lut_rams, tmp_path):
    cells = synthesized(export("plain", capacity), "synth_xilinx -flatten", last, tmp_path)

    def count(prefix):
        return sum(number for cell, number in cells.items() if cell.startswith(prefix))

    least_bits = capacity.orders * (32 + 20)  # an id and a quantity for each order
    assert count("RAMB36") * 36_864 + count("RAMB18") * 18_432 >= least_bits
    # Nor is any table with a word for each order or level anywhere else. RAM32M holds the queues and the tables
    # by symbol, whose words widen with the capacity. One bit for each level would take one more for every 16 levels.
    assert count("FD") < 2 * capacity.orders
    assert count("RAM") - count("RAMB") - count("RAM32M") < 64 and count("RAM32M") < lut_rams
    assert count("$mem" if last else "$") == (0 if last else count("$scopeinfo"))


# For each flow, the bits in each of its block RAMs, and in each of its LUT RAMs.
RAMS = {
    "synth_xilinx -flatten": ({"RAMB36E1": 36_864, "RAMB18E1": 18_432}, {"RAM32M": 192, "RAM64M": 192}),
    "synth_intel_alm": ({"MISTRAL_M10K": 10_240}, {"MISTRAL_MLAB": 32}),
}


@pytest.mark.long
@pytest.mark.parametrize("flow", RAMS, ids=["xilinx", "intel"])
@pytest.mark.parametrize("rulebook", ["plain", "byx", "bx-options"])
def test_every_memory_becomes_ram_of_about_its_size(rulebook, flow, tmp_path):
    files = export(rulebook, Capacity())
    marked = re.findall(r'ram_style = "block".*\n  reg \[(\d+):0\] \w+ \[(\d+):0\];', files["top.v"])
    needed = sum((int(top_bit) + 1) * (int(last) + 1) for top_bit, last in marked)
    cells = synthesized(files, flow, "map_ffram", tmp_path)
    in_blocks, in_luts = (sum(cells.get(cell, 0) * bits for cell, bits in kind.items()) for kind in RAMS[flow])
    assert needed <= in_blocks < 1.5 * needed and 0 < in_luts < needed / 10
    assert not [cell for cell in cells if cell.startswith("$mem")]  # these would become flip-flops


ORDER = Order(Side.SELL, 0xDEADBEEF, 300, 100_250, "B", Kind.RPI, Peg.OFFSET, 20, 150, member=63)
COMMANDS = [Quote(None, 100_500, "A", 1, 2), ORDER, Wait(2**40 + 5)]
BBO = REPORT.const(
    {"event": Event.BBO, "symbol": 3, "body": {"bbo": {"bid_size": 2**39 + 1, "ask": 100_500}}}
).as_bits()


def words_as_hex():
    codec = Codec(2)
    return [codec.encode(command)[::-1].hex() for command in COMMANDS]


C_PROGRAM = """
#include <stdio.h>
#include "subpenny.h"
#define SET(field, value) SUBPENNY_SET(word, COMMAND_##field, value)
static uint8_t word[SUBPENNY_COMMAND_BYTES];
static void show(void) {
    for (int byte = SUBPENNY_COMMAND_BYTES; byte--; word[byte] = 0) printf("%02x", word[byte]);
    puts("");
}
int main(void) {
    const uint8_t report[SUBPENNY_REPORT_BYTES] = {REPORT};
    SET(OP, SUBPENNY_OP_QUOTE); SET(QUOTE_HAS_ASK, 1); SET(QUOTE_ASK, 100500);
    SET(QUOTE_BID_SIZE, 1); SET(QUOTE_ASK_SIZE, 2); show();
    SET(OP, SUBPENNY_OP_ORDER); SET(SIDE, SUBPENNY_SIDE_SELL); SET(KIND, SUBPENNY_KIND_RETAIL_3);
    SET(KIND, SUBPENNY_KIND_RPI); SET(PEG, SUBPENNY_PEG_OFFSET); SET(STEPPED, 1); SET(SYMBOL, 1); SET(MEMBER, 63);
    SET(ORDER_ID, 0xDEADBEEF); SET(ORDER_QUANTITY, 300); SET(ORDER_PRICE, 100250);
    SET(ORDER_OFFSET, 20); SET(ORDER_STEP, 150); show();
    SET(OP, SUBPENNY_OP_WAIT); SET(WAIT_NANOSECONDS, (1ull << 40) + 5); show();
    printf("%d %d %llu\\n", SUBPENNY_GET(report, REPORT_EVENT) == SUBPENNY_EVENT_BBO,
        (int)SUBPENNY_GET(report, REPORT_BBO_ASK), (unsigned long long)SUBPENNY_GET(report, REPORT_BBO_BID_SIZE));
    return 0;
}
"""


@pytest.mark.parametrize("language", [["-x", "c", "-std=c99"], ["-x", "c++"]], ids=["c", "c++"])
def test_the_c_header_builds_the_words_of_the_codec(language, tmp_path):
    report = ", ".join(map(str, BBO.to_bytes(REPORT.size // 8, "little")))
    write_all({"subpenny.h": c_header(), "main.c": C_PROGRAM.replace("{REPORT}", f"{{{report}}}")}, tmp_path)
    flags = [*language, "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
    toolchain.run([*toolchain.CXX.require(), *flags, "main.c", "-o", "main"], "compiling", cwd=tmp_path)
    lines = toolchain.run([str(tmp_path / "main")], "running").splitlines()
    assert lines == [*words_as_hex(), f"1 100500 {2**39 + 1}"]


def test_the_systemverilog_package_builds_the_words_of_the_codec(tmp_path):
    """Verilator works the constants out as it elaborates, and stops at an `$error`."""
    quote, order, wait = words_as_hex()
    module = f"""
    module check import subpenny_pkg::*; ();
      localparam command_quote_t Q = '{{has_ask: 1, ask: 100500, bid_size: 1, ask_size: 2, default: 0}};
      localparam command_order_t O = '{{id: 'hDEADBEEF, quantity: 300, price: 100250, offset: 20, step: 150}};
      localparam command_t QUOTE = 200'h{quote}, WAIT = 200'h{wait};
      localparam command_t ORDER = '{{op: OP_ORDER, side: SIDE_SELL, kind: KIND_RPI, peg: PEG_OFFSET,
        routing: ROUTING_NONE, stepped: 1, symbol: 1, member: 63, body: O, default: 0}};
      localparam report_t BBO = 176'h{BBO:x};
      if (ORDER != 200'h{order}) $error("order");
      if (QUOTE.op != OP_QUOTE || QUOTE.body.quote != Q) $error("quote");
      if (WAIT.body.wait_.nanoseconds != 48'd{2**40 + 5}) $error("wait");
      if (BBO.event_ != EVENT_BBO || BBO.symbol != 3 || BBO.body.bbo.bid_size != 40'd{2**39 + 1}) $error("bbo");
      if (BBO.body.order.price != 100500 || BBO[REPORT_BBO_ASK_LSB +: REPORT_BBO_ASK_WIDTH] != 100500) $error("ask");
      if ($bits(command_t) != COMMAND_BITS || $bits(report_t) != REPORT_BITS) $error("sizes");
    endmodule
    """
    write_all({"subpenny_pkg.sv": systemverilog_package(), "check.sv": module}, tmp_path)
    verilate(["--lint-only", "--top-module", "check", "subpenny_pkg.sv", "check.sv"], tmp_path)


def test_the_manual_has_every_field_and_code(root):
    manual = (root / "docs" / "verilog.md").read_text()
    for word in WORDS:
        for name, lowest, width in fields(word):
            bits = f"{lowest + width - 1}:{lowest}" if width > 1 else lowest
            assert f"| `{name}` | {bits} |" in manual
    for name, codes in CODES.items():
        assert f"| `{name}` | {', '.join(f'{code.value} {code.name.lower()}' for code in codes)} |" in manual
    assert all(f"| `{warning}` | {reason} |" in manual for warning, reason in WAIVERS.items())
