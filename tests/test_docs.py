"""The manual's examples run, and its links lead somewhere."""

import doctest
import inspect
import re
import shlex
from dataclasses import MISSING, fields
from pathlib import Path
from pkgutil import resolve_name
from typing import get_args

import pytest

from subpenny import commands
from subpenny.scenario import shipped

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert found
    return found


def test_the_python_examples():
    failed, tried = doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False, encoding="utf-8")
    assert tried and not failed


def test_the_public_names_exist_with_their_parameters():
    text = (ROOT / "docs/python.md").read_text()
    calls = re.findall(r"`(subpenny\.[\w.]+)(?:\((.*?)\))?`", text)
    assert len(calls) > 15
    for name, parameters in calls:
        found = resolve_name(name)
        if promised := re.findall(r"(\w+)(?:=None)?", parameters):
            assert list(inspect.signature(found).parameters)[: len(promised)] == promised, name
    for module, names in re.findall(r"^\| `(subpenny\.\w+)` \| (.*)", text, re.M):
        assert [name for name in re.findall(r"`(\w+)`", names) if not hasattr(resolve_name(module), name)] == []


def test_the_commands_fields_are_listed():
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*) \|$", (ROOT / "docs/python.md").read_text(), re.M))
    for kind in (*get_args(commands.Command), commands.Settings):
        shown = [field.partition("=") for field in re.findall("`(.*?)`", listed[kind.__name__])]
        defaults = [(name, eval(default, vars(commands)) if default else MISSING) for name, _, default in shown]
        assert defaults == [(field.name, field.default) for field in fields(kind)]
    for kind in (commands.Side, commands.Kind, commands.Peg, commands.Routing, commands.SelfTrade):
        assert re.findall("`(.*?)`", listed[kind.__name__]) == list(kind.__members__)


def test_the_manual_imports_only_public_names():
    public = re.sub(r"```.*?```", "", (ROOT / "docs/python.md").read_text(), flags=re.S)
    for page in PAGES:
        for module, names in re.findall(r"^(?:>>> )?from (subpenny\S*) import (.*)", page.read_text(), re.M):
            for name in names.split(", "):
                assert f"`{module}.{name}" in public or re.search(f"`{module}` .*`{name}`", public), (page.name, name)


@pytest.mark.parametrize("block", blocks("docs/analyses.md", "console"), ids=lambda block: block.split()[2])
def test_a_command_prints_what_is_shown(block, invoke, monkeypatch):
    command, output = block.split("\n", 1)
    monkeypatch.chdir(ROOT)
    assert invoke(*shlex.split(command)[2:]).stdout == output


def test_the_example_files(invoke):
    [readme] = re.findall(r"<<'END'\n(.*?)^END", (ROOT / "README.md").read_text(), re.M | re.S)
    sheet = invoke("import", "csv", "-", "--rulebook", "byx", "--out", "-", input=blocks("docs/importing.md", "csv")[0])
    for text in (readme, sheet.stdout, *blocks("docs/scenarios.md", "scn")):
        result = invoke("run", "-", "--engine", "model", input=text)
        assert result.exit_code == 0 and "fill 3 2 100 10.025" in result.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_rules_cite_every_example_of_the_filings():
    rules = (ROOT / "docs/rules.md").read_text()
    assert [path.name for path in shipped() if path.parent.name != "rules" and path.name not in rules] == []
