import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from subpenny.cli import cli

ROOT = Path(__file__).parent.parent

# The same examples on every run, and no limit on their time: a test fails only for what the code does.
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def workloads():
    folder = ROOT.parent / "shared" / "workloads"
    if not folder.is_dir():
        pytest.skip("the public workloads are other people's data, and ../shared/workloads is absent")
    return folder


@pytest.fixture
def invoke():
    """Runs the command line in this process. An error that it does not turn into an exit status fails the test."""

    def invoke(*arguments, input=None):
        return CliRunner().invoke(cli, list(map(str, arguments)), input=input, catch_exceptions=False)

    return invoke


@pytest.fixture
def spawn(tmp_path):
    """Starts the command line as a process, away from the checkout, whose `subpenny/` would shadow the package."""
    started = []

    def spawn(*arguments, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path, **options}
        started.append(subprocess.Popen([sys.executable, "-m", "subpenny", *map(str, arguments)], **options))
        return started[-1]

    yield spawn
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a new file, and gives its path."""

    def write(content, name="file.scn"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
