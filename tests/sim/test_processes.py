"""However `subpenny run` ends, its simulator ends with it."""

import os
import select
import signal
import sys
from pathlib import Path

import pytest

LONG = "rulebook plain\n" + "buy 1 100 10.00\ncancel 1\n" * 40_000


def simulator_of(process):
    """A descriptor that becomes readable when the process's one child ends."""
    (child,) = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return os.pidfd_open(int(child))


@pytest.mark.skipif(sys.platform != "linux", reason="it finds the simulator through /proc")
@pytest.mark.parametrize(
    "ending", [signal.SIGPIPE, signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda s: s.name
)
@pytest.mark.parametrize("name", ["fast", "cocotb"])
def test_no_simulator_is_left(spawn, write, tmp_path, name, ending):
    (scratch := tmp_path / "scratch").mkdir()
    process = spawn(
        *("run", write(LONG), "--engine", name, "--format", "lines"),
        env=os.environ | {"TMPDIR": str(scratch)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert process.stdout.readline() == "accepted 1\n"
    simulator = simulator_of(process)
    if ending == signal.SIGPIPE:
        process.stdout.close()
    else:
        process.send_signal(ending)
        process.stdout.read()
    status = process.wait()
    assert select.select([simulator], [], [], 60)[0], "the simulator is still running"
    os.close(simulator)
    if ending != signal.SIGKILL:
        assert status == 128 + ending and "Traceback" not in process.stderr.read()
        assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("name", ["fast", "cocotb"])
def test_a_missing_compiler_says_what_to_install(invoke, write, monkeypatch, tmp_path, name):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    result = invoke("run", write("rulebook plain\nhalt\n"), "--engine", name)
    assert result.exit_code == 2 and "apt install g++" in result.stderr
