from contextlib import ExitStack
from functools import cache

import pytest

from subpenny.adapters.codec import Codec
from subpenny.commands import Settings
from subpenny.engine import Options
from subpenny.engines import open_engine
from subpenny.golden_model.exchange import Exchange
from subpenny.sim import script


@pytest.fixture(scope="module")
def engine():
    """`engine(name, rulebook, **options)`, shared by a module's tests so that each meets the last one's block RAM."""
    with ExitStack() as engines:

        @cache
        def shared(name, rulebook, check=True, **options):
            return engines.enter_context(open_engine(name, rulebook, Options(**options), check=check))

        yield shared


@pytest.fixture
def play(engine):
    """Plays commands, with steps of `sim.script` among them, from a reset; returns the answers if the model agrees."""

    def checked(rulebook, items, settings=None, name="fast", **options):
        core, settings = engine(name, rulebook, check=False, **options), settings or Settings()
        codec, model = Codec(core.capacity.symbols), Exchange(core.rulebook, settings, core.capacity)
        items = list(items)
        commands = [item for item in items if not isinstance(item, bytes)]
        steps = [item if isinstance(item, bytes) else script.offer([codec.encode(item)]) for item in items]
        answers = list(core.play([core.opening(settings), b"".join(steps)], codec))
        due = [(index, report) for index, command in enumerate(commands) for report in model.execute(command)]
        for answer, (index, report) in zip(answers, due, strict=False):
            assert (answer.index, answer.report) == (index, report), f"at {commands[min(index, answer.index)]}"
        assert len(answers) == len(due)
        return answers

    return checked
