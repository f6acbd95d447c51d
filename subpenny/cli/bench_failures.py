"""What `subpenny bench` says, and leaves behind, when workloads fail."""

import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

from subpenny.benchmark.referee import Replay
from subpenny.benchmark.results import Omission, Run
from subpenny.capacity import Capacity
from subpenny.rulebooks import RULEBOOKS
from subpenny.scenario import scenario_lines
from subpenny.text.textfile import replacing

_MARK = "# Written by `subpenny bench`"


def failure_lines(failed: Sequence[Omission]) -> Iterator[str]:
    """Each in full, unless it seems to have the cause of an earlier one."""
    by_cause: dict[str, list[Omission]] = {}
    for each in failed:
        hint = re.search(r"\nLikely: [^.]*", each.reason)
        by_cause.setdefault(hint[0] if hint else each.reason, []).append(each)
    for first, *others in by_cause.values():
        yield f"{first.name}: {first.reason}"
        if others:
            yield f"Likewise: {'; '.join(each.name for each in others)}."


def save_replay(replay: Replay, run: Run, out: Path, design: Sequence[str]) -> str | None:
    """Saves the commands beside the result, unless a file of the user's has that name, and says how to run them."""
    path = out.with_name(f"{out.name.partition('.')[0]}-failure.scn")
    if out.exists() and not out.is_file():
        return None
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(_MARK)) != _MARK.encode():
                return None
    with replacing(path) as file:
        file.write(f"{_MARK}: a workload, up to a little past its failure.\n")
        file.writelines(scenario_lines(RULEBOOKS[run.rulebook], replay.commands(), replay.workload.settings))
    words = ["subpenny", "run", str(path), *design]
    words += [f"--{name}={size}" for name, size in run.capacity.items() if size != getattr(Capacity, name)]
    words += [f"--{name}={value}" for name, value in replay.pace.items() if name != "edges" and value is not None]
    return f"To see the first failure again: {shlex.join(words)}"
