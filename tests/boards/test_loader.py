"""Programming, with a script that prints what openFPGALoader does in its place."""

from dataclasses import replace

import pytest

from subpenny.boards.bitstream import loader
from subpenny.boards.design import design_for
from subpenny.errors import BadUsage, Failure
from subpenny.rulebooks import RULEBOOKS

ABSENT = "echo 'unable to open ftdi device: -3 (device not found)' >&2; exit 1"
ECPIX5 = design_for("ecpix5", RULEBOOKS["plain"])


def chain(*idcodes):
    parts = "".join(rf"index {at}:\n\tidcode {code:#x}\n\tmanufacturer lattice\n" for at, code in enumerate(idcodes))
    return f'if [ "$3" = --detect ]; then printf "Jtag frequency : requested 6.00MHz -> real 6.00MHz\\n{parts}"; fi'


@pytest.fixture
def pretend(write, monkeypatch):
    def pretend(script, version="1.1.0"):
        program = write(f'#!/bin/sh\n[ "$1" = -V ] && echo openFPGALoader v{version} && exit\n{script}\n', "loader")
        program.chmod(0o755)
        monkeypatch.setenv("OPENFPGALOADER", str(program))

    return pretend


@pytest.mark.parametrize(("name", "port"), [("ecpix5", "second of its two"), ("ecpix5_r03", "third of its four")])
def test_either_revision_of_the_ecpix5_is_found(pretend, tmp_path, name, port):
    pretend(f'[ "$2" = {name} ] || {{ {ABSENT}; }}\n{chain(0x81113043)}')
    said = []
    loader.program(tmp_path / "subpenny.bit", found := loader.find_board(ECPIX5, None), said.append)
    assert found.name == name and said == [f"The board is programmed. Its UART is the {port} serial ports."]


@pytest.mark.parametrize(
    ("idcodes", "complaint"),
    [
        ((), "no part is on the JTAG chain"),
        ((0x81112043,), r"has LFE5UM5G-45F \(IDCODE 0x81112043\), but this design is for the LFE5UM5G-85F"),
        ((0x01113043,), "has LFE5UM-85F"),
        ((0x0362D093,), r"has another part \(IDCODE 0x0362d093\)"),
    ],
)
def test_an_empty_chain_or_another_part_is_no_board(pretend, idcodes, complaint):
    pretend(chain(*idcodes))
    with pytest.raises(BadUsage, match=complaint):
        loader.find_board(ECPIX5, None)


def test_the_part_is_found_behind_another_device_and_by_an_early_loader(pretend):
    pretend(chain(0x4BA00477, 0x81113043))
    assert loader.find_board(ECPIX5, None).name == "ecpix5"
    pretend(chain(0x01113043), version="0.10.0")
    assert loader.find_board(ECPIX5, None).name == "ecpix5"


def test_no_board_shows_each_attempt(pretend):
    pretend(ABSENT)
    with pytest.raises(BadUsage, match=r"(?s)found no ecpix5.*As ecpix5:.*device not found.*As ecpix5_r03:"):
        loader.find_board(ECPIX5, None)
    with pytest.raises(BadUsage, match="needs --loader-board"):
        loader.find_board(replace(ECPIX5, board="mine:Board"), None)


@pytest.mark.parametrize(
    "last", [r"Wait for CDONE \033[31mFAIL\033[0m", "Error: block protection is set", "Verification failed at 0"]
)
def test_a_failure_with_status_0_is_a_failure(pretend, tmp_path, last):
    pretend(f"printf 'Parse file DONE\\n{last}\\n'")
    said = []
    with pytest.raises(Failure, match="the board is not programmed"):
        loader.program(tmp_path / "subpenny.bin", loader.Attached("ice40_generic", None), said.append)
    assert said == ["  Parse file DONE", "  " + last.replace(r"\033[31m", "").replace(r"\033[0m", "")]


def test_success_shows_the_end_of_each_bar_whatever_the_path(pretend, tmp_path):
    pretend('printf "Open file $3 DONE\\nWriting: [= ] 50.00%%\\rWriting: [==] 100.00%%\\nWait for CDONE DONE\\n"')
    said = []
    loader.program(tmp_path / "fail" / "subpenny.bin", loader.Attached("ice40_generic", None), said.append)
    assert said[1:] == ["  Writing: [==] 100.00%", "  Wait for CDONE DONE", "The board is programmed."]
