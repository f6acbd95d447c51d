"""Someone else's Verilog files as a shell lists them: the order in which to compile them, and where their data is."""

import re
from collections.abc import Sequence
from pathlib import Path

from subpenny.export.layouts import systemverilog_package
from subpenny.tools.cache import cached, digest

_PACKAGE = "subpenny_pkg"


def in_order(files: Sequence[Path]) -> list[Path]:
    """As given, but with a package before its first use, and with ours if that is used and not given."""
    texts = {file.resolve(): _code(file) for file in files}
    homes = {name: file for file, text in texts.items() for name in re.findall(r"\bpackage\s+(\w+)\s*;", text)}
    if _PACKAGE not in homes and not any(re.search(rf'`include\s*".*{_PACKAGE}', text) for text in texts.values()):
        homes[_PACKAGE] = _our_package()
    seen: set[Path] = set()

    def after_its_packages(file: Path) -> list[Path]:
        if file in seen:
            return []
        seen.add(file)
        used = [homes[name] for name in re.findall(r"(\w+)\s*::", texts.get(file, "")) if name in homes]
        return [*(earlier for home in used for earlier in after_its_packages(home)), file]

    return [each for file in texts for each in after_its_packages(file)]


def data_folder(files: Sequence[Path]) -> Path:
    """Where to run the simulator, so that it finds the files that the sources name, as for `$readmemh`.

    A relative path may start from the current folder or from that of a source.
    """
    here, found = Path.cwd(), {}
    for file in files:
        folders = [here, *(source.resolve().parent for source in (file, *files))]
        for name in re.findall(r'"([^"/\n][^"\n]{0,200})"', re.sub(r"`include.*", "", _code(file))):
            if folder := next((folder for folder in folders if _holds(folder, name)), None):
                found[name] = folder
    for folder in (here, *found.values()):
        if all(_holds(folder, name) for name in found):
            return folder

    def gather(links: Path) -> None:
        for name, folder in found.items():
            if ".." not in Path(name).parts and not (links / name).exists():
                (links / name).parent.mkdir(parents=True, exist_ok=True)
                (links / name).symlink_to(folder / name)

    return cached("data", digest(found), gather)


def _holds(folder: Path, name: str) -> bool:
    try:
        return (folder / name).is_file()
    except OSError:  # most strings are no file's name at all
        return False


def _code(file: Path) -> str:
    """Without comments."""
    return re.sub(r'("(?:\\.|[^"\\\n])*")|//.*|/\*(?s:.*?)\*/', r"\1 ", file.read_text(errors="replace"))


def _our_package() -> Path:
    text, name = systemverilog_package(), f"{_PACKAGE}.sv"
    return cached("package", digest(text), lambda folder: (folder / name).write_text(text)) / name
