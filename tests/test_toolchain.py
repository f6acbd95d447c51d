import multiprocessing
import os
import sys

import pytest

from subpenny.errors import BadUsage, MissingTool
from subpenny.tools import cache, toolchain


@pytest.fixture
def bare(monkeypatch, tmp_path):
    """Nothing on PATH, and no tool named."""
    monkeypatch.setenv("PATH", str(tmp_path))
    for variable in ("VERILATOR_ROOT", *(tool.variable for tool in toolchain.TOOLS)):
        monkeypatch.delenv(variable, raising=False)
    return monkeypatch


def test_tools_from_pip_need_no_path(bare):
    missing = {tool for tool in toolchain.TOOLS if not tool.find()}
    assert missing == {toolchain.CXX, toolchain.MAKE, toolchain.ICEBOX_VLOG, toolchain.IVERILOG, toolchain.VVP}
    assert (toolchain.verilator_root() / "include" / "verilated.h").is_file()


def test_a_missing_tool_says_what_to_install(bare):
    with pytest.raises(MissingTool, match=r"C\+\+ compiler was not found.*apt install g\+\+"):
        toolchain.CXX.require()


def test_the_users_variable_wins(bare, tmp_path):
    mine = tmp_path / "my tools" / "bin" / "verilator"
    mine.parent.mkdir(parents=True)
    mine.touch(0o755)
    bare.setenv("YOSYS", str(mine))
    bare.setenv("CXX", f"'{mine}' g++")
    bare.setenv("VERILATOR_ROOT", str(mine.parent.parent))
    assert toolchain.environment(toolchain.YOSYS)["YOSYS"] == str(mine)
    assert toolchain.CXX.require() == [str(mine), "g++"]
    assert toolchain.VERILATOR.require() == [str(mine)]


@pytest.mark.parametrize(("variable", "tool"), [("YOSYS", toolchain.YOSYS), ("VERILATOR_ROOT", toolchain.VERILATOR)])
def test_a_wrong_variable_is_not_passed_over(bare, tmp_path, variable, tool):
    bare.setenv(variable, str(tmp_path / "nothing"))
    with pytest.raises(MissingTool, match=f"{variable} is set to"):
        tool.require()


def test_a_failing_tool_is_quoted():
    with pytest.raises(toolchain.ToolFailure, match=r"(?s)trying failed.*status 1\nno good"):
        toolchain.run([sys.executable, "-c", "exit('no good')"], "trying")


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("SUBPENNY_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_an_entry_is_made_once_by_processes_that_race(empty_cache, tmp_path):
    context = multiprocessing.get_context("fork")
    start = context.Barrier(4)

    def make(folder):
        (tmp_path / f"made-by-{os.getpid()}").touch()
        for number in range(200):
            (folder / str(number)).touch()

    def ask():
        start.wait()
        assert len(list(cache.cached("thing", "ab", make).iterdir())) == 200

    racers = [context.Process(target=ask) for _ in range(4)]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
    assert [racer.exitcode for racer in racers] == [0] * 4
    assert len(list(tmp_path.glob("made-by-*"))) == 1


def test_an_interrupted_entry_is_made_again(empty_cache):
    def interrupted(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cache.cached("thing", "ab", interrupted)
    entry = cache.cached("thing", "ab", lambda folder: (folder / "whole").touch())
    assert [file.name for file in entry.iterdir()] == ["whole"]


def test_an_entry_that_is_long_unused_is_dropped(empty_cache):
    old, recent = (cache.cached("thing", key, lambda folder: None) for key in ("01", "02"))
    os.utime(old, (0, 0))
    cache.cached("thing", "03", lambda folder: None)
    assert (old.exists(), recent.exists()) == (False, True)


def test_a_cache_that_cannot_be_written_says_what_to_set(empty_cache):
    empty_cache.touch()
    with pytest.raises(BadUsage, match="SUBPENNY_CACHE"):
        cache.cached("thing", "ab", lambda folder: None)
