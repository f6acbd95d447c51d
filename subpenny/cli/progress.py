"""Progress on standard error, shown only once the work has proved long. Bars need a terminal."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

_T = TypeVar("_T")
_QUIET_SECONDS = 1.0
_STRIDE = 256
_LARGE_FILE = 1 << 22
_FIRST_WORD, _NEXT_WORD = 3.0, 10.0  # seconds


def announce_check(path: str) -> None:
    """A file is checked whole before its length in commands is known, so that has no bar."""
    if sys.stderr.isatty() and os.path.isfile(path) and os.path.getsize(path) > _LARGE_FILE:
        print(f"checking {path}", file=sys.stderr)


@contextmanager
def busy(doing: str) -> Iterator[None]:
    """For work that cannot say how far it is: a line now and then, with the time that it has taken."""
    done, begun = threading.Event(), time.monotonic()

    def tell() -> None:
        pause = _FIRST_WORD
        while not done.wait(pause):
            print(f"{doing}: {time.monotonic() - begun:.0f} s so far", file=sys.stderr, flush=True)
            pause = _NEXT_WORD

    teller = threading.Thread(target=tell, daemon=True)
    teller.start()
    try:
        yield
    finally:
        done.set()
        teller.join()


def reading(label: str, unit: str = "messages") -> Callable[[int, float | None], None]:
    """For a stream of messages too long to count first: a line now and then, with how far it has been read."""
    due = time.monotonic() + _FIRST_WORD

    def tell(messages: int, part: float | None) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _NEXT_WORD
            read = "" if part is None else f"{part:.0%} read, "
            print(f"{label}: {read}{messages:,} {unit}", file=sys.stderr, flush=True)

    return tell


@contextmanager
def tracking(items: Iterable[_T], total: int | None, label: str, show: bool = True) -> Iterator[Iterable[_T]]:
    """Gives `items` back, with a bar that follows their use and goes away as the block ends."""
    with ExitStack() as stack:
        yield _tracked(items, total, label, stack) if show and sys.stderr.isatty() else items


def _tracked(items: Iterable[_T], total: int | None, label: str, stack: ExitStack) -> Iterator[_T]:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    task, begun = bar.add_task(label, total=total), time.monotonic()
    for count, item in enumerate(items):
        if count % _STRIDE == 0:
            bar.update(task, completed=count)
            if not bar.live.is_started and time.monotonic() - begun > _QUIET_SECONDS:
                stack.enter_context(bar)
        yield item
