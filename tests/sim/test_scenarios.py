"""Each shipped scenario and its mirror image, on each engine, against its `expect` lines and the model."""

import pytest

from subpenny.adapters.mirror import mirrored
from subpenny.expect import check_expectations
from subpenny.scenario import read_scenario, shipped


@pytest.mark.parametrize("path", shipped(), ids=lambda path: path.stem)
@pytest.mark.parametrize("image", ["written", "mirrored"])
@pytest.mark.parametrize("name", ["model", "fast", "cocotb"])
def test_scenario(engine, name, image, path):
    scenario = read_scenario(path)
    assert scenario.expected_kinds
    if image == "mirrored":
        scenario = mirrored(scenario)
    answers = engine(name, scenario.rulebook.name).run(scenario.commands(), scenario.settings)
    check_expectations(scenario, answers)
