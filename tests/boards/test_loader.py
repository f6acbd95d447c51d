"""Programming, with a script that prints what openFPGALoader does in its place."""

import pytest

from subpenny.boards.bitstream import loader
from subpenny.errors import BadUsage, Failure

ABSENT = "echo 'unable to open ftdi device: -3 (device not found)' >&2; exit 1"


@pytest.fixture
def pretend(write, monkeypatch):
    def pretend(script):
        program = write(f'#!/bin/sh\n[ "$1" = --Version ] && exit\n{script}\n', "loader")
        program.chmod(0o755)
        monkeypatch.setenv("OPENFPGALOADER", str(program))

    return pretend


@pytest.mark.parametrize(("name", "port"), [("ecpix5", "second of its two"), ("ecpix5_r03", "third of its four")])
def test_either_revision_of_the_ecpix5_is_found(pretend, tmp_path, name, port):
    pretend(f'[ "$2" = {name} ] || {{ {ABSENT}; }}')
    said = []
    loader.program(tmp_path / "subpenny.bit", found := loader.find_board("ecpix5", None), said.append)
    assert found.name == name and said == [f"The board is programmed. Its UART is the {port} serial ports."]


def test_no_board_shows_each_attempt(pretend):
    pretend(ABSENT)
    with pytest.raises(BadUsage, match=r"(?s)found no ecpix5.*As ecpix5:.*device not found.*As ecpix5_r03:"):
        loader.find_board("ecpix5", None)
    with pytest.raises(BadUsage, match="needs --loader-board"):
        loader.find_board("mine:Board", None)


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
