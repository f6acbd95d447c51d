"""The two words of `subpenny.hdl.words`, written out for SystemVerilog and for C."""

from collections.abc import Iterator
from typing import Any

from amaranth.lib import data

from subpenny.commands import Kind, Peg, Routing, SelfTrade, Side
from subpenny.hdl.words import COMMAND, MAX_IN_FLIGHT, REPORT, Event, Op
from subpenny.reports import Interest, Reason

WORDS = {"command": COMMAND, "report": REPORT}
# The fields that hold a code, each with its codes.
CODES: dict[str, Any] = {
    "op": Op,
    "side": Side,
    "kind": Kind,
    "peg": Peg,
    "routing": Routing,
    "stp": SelfTrade,
    "event": Event,
    "reason": Reason,
    "interest": Interest,
}
_KEYWORDS = {"event", "wait"}  # of SystemVerilog
_ABOUT = [
    "The command and report words of the subpenny core; they are the same for every rulebook and capacity.",
    "Written by `subpenny verilog`. SPDX-License-Identifier: MIT",
    "A bit that a command does not use is 0. In a report, the fields that its event does not use hold anything.",
    "Prices are in units of $0.0001, and times in nanoseconds.",
]


def fields(word: str) -> Iterator[tuple[str, int, int]]:
    """The name, lowest bit and width of each field of a word. Those of a body start with its name: `order_id`."""
    for name, field in WORDS[word]:
        if isinstance(field.shape, data.UnionLayout):
            for body, member in field.shape:
                for part, inner in sorted(member.shape, key=lambda each: each[1].offset):
                    yield f"{body}_{part}", field.offset + inner.offset, inner.width
        else:
            yield name, field.offset, field.width


def code_name(field: str) -> str:
    """A field's name in `CODES`, if it is there."""
    return field.removeprefix("general_")


def systemverilog_package() -> str:
    lines = [*(f"// {line}" for line in _ABOUT), "", "/* verilator lint_save */"]
    lines += ["/* verilator lint_off UNUSED */  // A design uses only some of these."]
    lines += ["/* verilator lint_off TIMESCALEMOD */  // There is no delay here.", "package subpenny_pkg;", ""]
    lines += [f"  localparam int MAX_IN_FLIGHT = {MAX_IN_FLIGHT};", ""]
    widths = {code_name(name): width for word in WORDS for name, _, width in fields(word)}
    for name, codes in CODES.items():
        members = ",\n".join(f"    {name.upper()}_{code.name} = {widths[name]}'d{code.value}" for code in codes)
        lines += [f"  typedef enum logic [{widths[name] - 1}:0] {{", members, f"  }} {name}_t;", ""]
    for word, layout in WORDS.items():
        bodies = layout["body"].shape
        for body, member in bodies:
            lines += _struct(f"{word}_{body}_t", member.shape, bodies.size)
        members = "\n".join(f"    {word}_{body}_t {_identifier(body)};" for body, _ in bodies)
        lines += ["  typedef union packed {", members, f"  }} {word}_body_t;", ""]
        lines += _struct(f"{word}_t", layout, layout.size, body=f"{word}_body_t")
        lines.append(f"  localparam int {word.upper()}_BITS = {layout.size};")
        for name, lowest, width in fields(word):
            prefix = f"{word}_{name}".upper()
            lines.append(f"  localparam int {prefix}_LSB = {lowest}, {prefix}_WIDTH = {width};")
        lines.append("")
    return "\n".join([*lines, "endpackage", "/* verilator lint_restore */", ""])


def _identifier(name: str) -> str:
    return f"{name}_" if name in _KEYWORDS else name


def _struct(name: str, layout: data.Layout, size: int, **types: str) -> list[str]:
    """A packed struct cannot have fields that overlap, so the narrower of two is only a comment."""
    types |= {code: f"{code}_t" for code in CODES}
    members: list[str] = []
    end, last = 0, ""
    for part, field in sorted(layout, key=lambda each: (each[1].offset, -each[1].width)):
        if field.offset < end:
            members[-1] += f"  // its low {field.width} bits are also `{part}`"
            assert field.offset == layout[last].offset
            continue
        if field.offset > end:
            members.append(f"{_logic(field.offset - end)} unused_{end};")
        members.append(f"{types.get(part, _logic(field.width))} {_identifier(part)};")
        end, last = field.offset + field.width, part
    if size > end:
        members.append(f"{_logic(size - end)} unused_{end};")
    return ["  typedef struct packed {", *(f"    {member}" for member in reversed(members)), f"  }} {name};", ""]


def _logic(width: int) -> str:
    return "logic" if width == 1 else f"logic [{width - 1}:0]"


_C_ACCESS = """\
/* A word is an array of bytes, lowest first, as on AXI4-Stream. Clear a command before setting its fields:
 *
 *     uint8_t word[SUBPENNY_COMMAND_BYTES] = {0};
 *     SUBPENNY_SET(word, COMMAND_OP, SUBPENNY_OP_CANCEL);
 *     SUBPENNY_SET(word, COMMAND_ORDER_ID, 7);
 */
#define SUBPENNY_GET(word, field) subpenny_get(word, SUBPENNY_##field##_LSB, SUBPENNY_##field##_WIDTH)
#define SUBPENNY_SET(word, field, value) subpenny_set(word, SUBPENNY_##field##_LSB, SUBPENNY_##field##_WIDTH, value)

static inline uint64_t subpenny_get(const uint8_t *word, unsigned lsb, unsigned width)
{
    uint64_t bits = 0;
    for (unsigned byte = (lsb + width + 7) / 8; byte-- > lsb / 8;)
        bits = bits << 8 | word[byte];
    return bits >> lsb % 8 & ((UINT64_C(1) << width) - 1);
}

static inline void subpenny_set(uint8_t *word, unsigned lsb, unsigned width, uint64_t value)
{
    uint64_t mask = ((UINT64_C(1) << width) - 1) << lsb % 8;
    value <<= lsb % 8;
    for (unsigned byte = lsb / 8; mask; byte++, mask >>= 8, value >>= 8)
        word[byte] = (uint8_t)((word[byte] & ~mask) | (value & mask));
}
"""


def c_header() -> str:
    lines = ["/*", *(f" * {line}" for line in _ABOUT), " */", "#ifndef SUBPENNY_H", "#define SUBPENNY_H", ""]
    lines += ["#include <stdint.h>", "", f"#define SUBPENNY_MAX_IN_FLIGHT {MAX_IN_FLIGHT}", ""]
    for name, codes in CODES.items():
        members = ",\n".join(f"    SUBPENNY_{name.upper()}_{code.name} = {code.value}" for code in codes)
        lines += [f"enum subpenny_{name} {{", members, "};", ""]
    for word, layout in WORDS.items():
        lines.append(f"#define SUBPENNY_{word.upper()}_BYTES {layout.size // 8}")
        for name, lowest, width in fields(word):
            prefix = f"SUBPENNY_{word}_{name}".upper()
            lines += [f"#define {prefix}_LSB {lowest}", f"#define {prefix}_WIDTH {width}"]
        lines.append("")
    return "\n".join([*lines, _C_ACCESS, "#endif", ""])
