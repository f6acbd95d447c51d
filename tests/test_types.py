"""The type check sees a misspelt port and a misspelt field in the gateware."""

import re
import shutil
import subprocess
import sys

# Each is a file, a right piece of it, and the same piece with a mistake, whose name the error must give.
MISTAKES = [
    ("lib/free_list.py", "self.exhausted.eq", "self.exausted.eq", "exausted"),  # a unit's own port
    ("lib/free_list.py", "in_use.up.eq", "in_use.upp.eq", "upp"),  # another unit's port
    ("lib/free_list.py", "allocate.payload.eq", "allocate.paylod.eq", "paylod"),  # a member of a stream
    ("lib/free_list.py", "& ~init.valid)", "& ~init.vaild)", "vaild"),  # a field of a port
    ("publish/publish.py", "bbo.body.bbo.bid_size.eq", "bbo.body.bbo.bid_sise.eq", "bid_sise"),  # of a signal
    ("publish/publish.py", "quote.sides[1].price", "quote.sides[1].prize", "prize"),  # of an element of an array
    ("publish/publish.py", "oldest.check_quote", "oldest.check_qoute", "check_qoute"),  # of a FIFO's word
    ("route_timer/timers.py", "record.symbol == symbol", "record.symbl == symbol", "symbl"),  # of a memory's word
]


def test_misspelt_ports_and_fields_fail(root, tmp_path):
    package = tmp_path / "subpenny"
    shutil.copytree(root / "hdl", package / "hdl")
    for part in (root / "subpenny").glob("*.py"):
        shutil.copy(part, package)
    (package / "__init__.py").write_text("")  # the real one imports all the rest
    for file, right, wrong, _ in MISTAKES:
        text = (package / "hdl" / file).read_text()
        assert right in text, file
        (package / "hdl" / file).write_text(text.replace(right, wrong, 1))

    files = sorted({f"subpenny/hdl/{file}" for file, *_ in MISTAKES})
    options = "--config-file", root / "pyproject.toml", "--cache-dir", root / ".mypy_cache" / "mistakes"
    run = subprocess.run([sys.executable, "-m", "mypy", *options, *files], cwd=tmp_path, capture_output=True, text=True)

    errors = [line for line in run.stdout.splitlines() if ": error: " in line]
    named = [name for line in errors for name in re.findall(r'has no attribute "(\w+)"', line)]
    assert sorted(named) == sorted(name for *_, name in MISTAKES), run.stdout + run.stderr
    assert len(errors) == len(MISTAKES) and run.returncode == 1
