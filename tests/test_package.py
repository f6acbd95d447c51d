"""What a wheel holds."""

import re
import tomllib
from fnmatch import fnmatch

FOLDERS = ("golden_model", "hdl", "boards", "sim")


def test_every_source_file_goes_into_the_wheel(root):
    settings = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]
    for folder in ("subpenny", *FOLDERS):
        for path in (root / folder).rglob("*"):
            if path.is_dir() or re.search(r"/(__pycache__/|\.)", str(path.relative_to(root))):
                continue
            name = str(path.relative_to(root)) if folder == "subpenny" else f"subpenny/{path.relative_to(root)}"
            if path.suffix == ".py":
                assert name.rpartition("/")[0].replace("/", ".") in settings["packages"], name
            else:
                data = settings["package-data"].items()
                assert any(
                    fnmatch(name, f"{owner.replace('.', '/')}/{glob}") for owner, globs in data for glob in globs
                ), name
