import pytest

from subpenny.benchmark import clock


@pytest.fixture(autouse=True)
def nothing_recorded(tmp_path_factory, monkeypatch):
    """No test depends on which clocks are shipped, and none changes them."""
    monkeypatch.setattr(clock, "RECORDED", tmp_path_factory.mktemp("recorded") / "clocks.json")
    clock.RECORDED.write_text("[]")
