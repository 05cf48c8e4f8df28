import pytest

from chemkin_pymc.design_space.predictive import predictor


@pytest.fixture
def no_solve_is_cheap(monkeypatch):
    """So that these small schemes go through the emulator."""
    monkeypatch.setattr(predictor, "MOST_CHEAP_WORK", -1)
