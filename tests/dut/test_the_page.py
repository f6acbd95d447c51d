"""docs/your-matcher.md, command by command."""

import re
import shlex
import shutil
from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from subpenny.benchmark import results


def test_the_page_leads_to_the_chart(invoke, root, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "examples" / "matcher", tmp_path / "matcher"))
    blocks = re.findall(r"^```console\n(.*?)^```", (root / "docs/your-matcher.md").read_text(), re.M | re.S)
    steps = re.findall(r"^\$ subpenny (.*)\n((?:[^$].*\n)*)", "".join(blocks), re.M)
    assert len(steps) == 5
    for command, shown in steps:
        result = invoke(*(name for word in shlex.split(command) for name in sorted(glob(word)) or [word]))
        fails = shown.startswith("subpenny: ")
        assert result.exit_code == fails, result.stderr
        assert not shown or (result.stderr if fails else result.stdout) == shown

    [theirs] = results.load(Path("theirs.json"))
    assert [each.name for each in theirs.skipped] == ["quiet"] and len(theirs.workloads) == 2
    texts = list(ElementTree.parse("chart.svg").getroot().itertext())
    assert texts.count("wrapper, plain") == texts.count("subpenny, plain") == len(theirs.headline) >= 3
    assert "These runs are unlike in capacity." in texts
