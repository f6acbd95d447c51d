"""The files of `subpenny verilog`."""

from importlib.metadata import version

from subpenny.boards.design import make_core
from subpenny.capacity import Capacity
from subpenny.export.axi import AxiCore
from subpenny.export.heading import heading
from subpenny.export.layouts import c_header, systemverilog_package
from subpenny.rulebooks import Rulebook
from subpenny.tools.verilog import to_verilog

# Verilator's warnings that come from the way in which Amaranth and Yosys write any design.
WAIVERS = {
    "DECLFILENAME": "All the modules are in this one file.",
    "UNUSEDSIGNAL": "Every named field has a wire, read or not, and a sum has a carry that may be dropped.",
    "WIDTHEXPAND": "Operands are written without their leading zeros, which Verilog puts back.",
    "WIDTHTRUNC": "A look-up is written as a shift whose low bits are kept, and a test for zero as `!` on a vector.",
    "CASEINCOMPLETE": "Each process assigns its defaults before its `casez`, so there is no latch.",
    "PROCASSINIT": "Registers have power-on values, as is usual on an FPGA.",
}


def exported(rulebook: Rulebook, capacity: Capacity, name: str) -> dict[str, str]:
    """The text of each file, by its name."""
    about = heading(rulebook, capacity)
    return {
        f"{name}.v": _module(rulebook, capacity, name, about),
        f"{name}.core": _fusesoc_core(name, about),
        "subpenny_pkg.sv": systemverilog_package(),
        "subpenny.h": c_header(),
    }


def _module(rulebook: Rulebook, capacity: Capacity, name: str, about: str) -> str:
    lines = [
        f"// {about}.",
        f"// Written by `subpenny verilog` {version('subpenny')}. SPDX-License-Identifier: MIT",
        f"// The top module is {name}. Its words are laid out in subpenny_pkg.sv and subpenny.h.",
        "",
        "/* verilator lint_save */",
        *(f"/* verilator lint_off {warning} */  // {reason}" for warning, reason in WAIVERS.items()),
        "",
        to_verilog(AxiCore(make_core(rulebook, capacity)), name),
        "/* verilator lint_restore */",
        "",
    ]
    return "\n".join(lines)


def _fusesoc_core(name: str, about: str) -> str:
    return f"""\
CAPI=2:
name: "subpenny:matching:{name}:{version("subpenny")}"
description: "{about}"

filesets:
  rtl:
    files: [{name}.v]
    file_type: verilogSource-2005
  words:
    files:
      - subpenny_pkg.sv: {{file_type: systemVerilogSource}}
      - subpenny.h: {{file_type: cSource, is_include_file: true}}

targets:
  default:
    filesets: [words, rtl]
    toplevel: {name}
  lint:
    filesets: [words, rtl]
    toplevel: {name}
    flow: lint
    flow_options:
      tool: verilator
      verilator_options: [-Wall]
"""
