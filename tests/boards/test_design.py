"""Clocks within the vendors' limits, and the checks on a user's choices."""

from fractions import Fraction

import pytest
from amaranth import Signal

from subpenny.boards.defaults import BOARDS
from subpenny.boards.design import choose_clock, design_for
from subpenny.boards.links.protocol import BAUD
from subpenny.boards.top.pll import Ecp5Pll, Ice40Pll
from subpenny.errors import BadUsage
from subpenny.rulebooks import RULEBOOKS

MHZ = 10**6
PLAIN = RULEBOOKS["plain"]


def primitive(pll):
    """The parameters that reach the chip."""
    return pll.instance(Signal(), Signal(), Signal()).parameters


@pytest.mark.parametrize("oscillator", [8, 12, 25, 48, 100, 200])
def test_every_ecp5_setting_is_within_the_limits(oscillator):
    plls = list(Ecp5Pll.choices(Fraction(oscillator * MHZ)))
    assert plls or oscillator < 10
    for pll in plls[::7]:
        p = primitive(pll)
        detector = Fraction(oscillator, p["CLKI_DIV"])
        feedback = detector * p["CLKFB_DIV"]
        vco = feedback * p["CLKOP_DIV"]
        assert 10 <= detector <= 400 and 400 <= vco <= 800
        assert all(3.125 <= output <= 400 for output in (feedback, vco / p["CLKOS_DIV"]))
        assert all(1 <= p[name] <= 128 for name in ("CLKI_DIV", "CLKOP_DIV", "CLKOS_DIV"))
        assert vco / p["CLKOS_DIV"] * MHZ == pll.output


@pytest.mark.parametrize("oscillator", [12, 16, 25, 48, 100])
def test_every_ice40_setting_is_within_the_limits(oscillator):
    plls = list(Ice40Pll.choices(Fraction(oscillator * MHZ)))
    assert plls
    for pll in plls:
        p = primitive(pll)
        detector = Fraction(oscillator, p["DIVR"] + 1)
        vco = detector * (p["DIVF"] + 1)
        assert 10 <= detector <= 133 and 533 <= vco <= 1066 and 16 <= vco / 2 ** p["DIVQ"] <= 275
        assert p["DIVR"] < 16 and p["DIVF"] < 128 and 1 <= p["DIVQ"] <= 6
        assert vco / 2 ** p["DIVQ"] * MHZ == pll.output


def test_the_ice40_setting_for_48_mhz_is_that_of_icepll():
    p = primitive(choose_clock("ice40", Fraction(12 * MHZ), 48)[1])
    assert (p["DIVR"], p["DIVF"], p["DIVQ"], p["FILTER_RANGE"]) == (0, 63, 4, 1)


@pytest.mark.parametrize("board", BOARDS)
@pytest.mark.parametrize("rulebook", RULEBOOKS.values(), ids=RULEBOOKS)
def test_each_default_clock_is_made_as_asked_and_suits_the_uart(board, rulebook):
    design = design_for(board, rulebook)
    assert float(design.clock_hz / MHZ) == pytest.approx(design.recipe.clock_mhz, rel=1e-3)
    assert design.pll.output == design.clock_hz
    assert abs(design.clock_hz / design.divisor / BAUD - 1) <= 0.01


def test_choices_override_the_defaults_one_by_one():
    default = design_for("ecpix5", PLAIN).recipe
    recipe = design_for("ecpix5", PLAIN, orders=512, levels=None, clock_mhz=120, seed=0).recipe
    assert (recipe.capacity.orders, recipe.capacity.levels) == (512, default.capacity.levels)
    assert (recipe.clock_mhz, recipe.seed) == (120, 0)


@pytest.mark.parametrize("clock", [0, -5, 1, 900, float("nan"), float("inf")])
def test_a_clock_that_cannot_be_made_is_refused(clock):
    with pytest.raises(BadUsage, match="--clock"):
        design_for("hx8k", PLAIN, clock_mhz=clock)


@pytest.mark.parametrize(
    ("board", "cause"),
    [
        ("arty", "give one of ecpix5, ulx3s, hx8k"),
        ("no_such_module:Board", "could not be loaded"),
        ("amaranth_boards.ulx3s:Nothing", "could not be loaded"),
        ("pathlib:Path", "not an Amaranth platform"),
        ("amaranth_boards.arty_a7:ArtyA7_35Platform", "neither an ECP5 nor an iCE40"),
        ("amaranth_boards.tinyfpga_bx:TinyFPGABXPlatform", "has no UART"),
    ],
)
def test_an_unusable_board_is_refused(board, cause):
    with pytest.raises(BadUsage, match=cause):
        design_for(board, PLAIN)


def test_a_board_may_be_in_a_file_at_hand(tmp_path, monkeypatch):
    (tmp_path / "bench_board.py").write_text(
        "from amaranth_boards.ulx3s import ULX3S_25F_Platform\nclass Mine(ULX3S_25F_Platform): pass\n"
    )
    monkeypatch.chdir(tmp_path)
    assert design_for("bench_board:Mine", PLAIN).family == "ecp5"
