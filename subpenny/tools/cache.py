"""Things that are slow to make, kept on disk under a digest of all that goes into them.

The folder is `SUBPENNY_CACHE`, or else `subpenny` in the user's cache folder. It may be deleted between runs.
"""

import fcntl
import hashlib
import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from subpenny.capacity import Capacity
from subpenny.errors import BadUsage
from subpenny.rulebooks import Rulebook

_KEEP_UNUSED = 30 * 24 * 3600  # seconds
_GATEWARE = (
    "subpenny.hdl",
    "subpenny.capacity",
    "subpenny.commands",
    "subpenny.prices",
    "subpenny.reports",
    "subpenny.rulebooks",
)


def digest(*parts: object) -> str:
    """A digest of bytes, and of the `repr` of anything else."""
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest())
    return total.hexdigest()[:24]


def source_digest(*modules: str) -> str:
    """A digest of the Python source of these modules, or of whole packages, none of which it imports."""
    files: list[Path] = []
    for module in modules:
        spec = find_spec(module)
        assert spec and spec.origin, module
        origin = Path(spec.origin)
        files += sorted(origin.parent.rglob("*.py")) if spec.submodule_search_locations else [origin]
    return digest(*(file.read_bytes() for file in files))


def gateware_digest(rulebook: Rulebook, capacity: Capacity) -> str:
    """A digest of all that the core is elaborated from. It needs no elaboration."""
    return digest(source_digest(*_GATEWARE), rulebook, capacity)


def cache_folder() -> Path:
    if chosen := os.environ.get("SUBPENNY_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "subpenny"


def cached(kind: str, key: str, make: Callable[[Path], object]) -> Path:
    """The folder that `make` fills for this key. It is made once, however many processes ask at the same time.

    `make` works in another folder, which is renamed when it has finished, so no half-made entry is ever found.
    """
    entry = cache_folder() / f"{kind}-{key}"
    if entry.is_dir():
        with suppress(OSError):  # a cache that cannot be written to can still be read
            os.utime(entry)
        return entry
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        lock = entry.with_suffix(".lock").open("w")
    except OSError as error:
        raise BadUsage(
            f"cannot write to the cache folder {entry.parent}: {error.strerror}. Set SUBPENNY_CACHE to another."
        ) from None
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not entry.is_dir():
            draft = entry.with_suffix(".draft")
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            try:
                make(draft)
                draft.rename(entry)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
            _forget_unused(entry.parent, kind, len(key))
    return entry


def _forget_unused(folder: Path, kind: str, key_length: int) -> None:
    for lock in folder.glob(f"{kind}-{'[0-9a-f]' * key_length}.lock"):
        entry = lock.with_suffix("")
        with suppress(OSError):
            if time.time() - entry.stat().st_mtime > _KEEP_UNUSED:
                shutil.rmtree(entry.rename(entry.with_suffix(".unused")))
                lock.unlink()
