import doctest
import importlib

import pytest


@pytest.mark.parametrize(
    "module", ["kinetics.simulator", "kinetics.simulation", "kinetics.op", "emulator.gp", "emulator.op"]
)
def test_the_examples_give_what_they_show(module):
    results = doctest.testmod(importlib.import_module(f"chemkin_pymc.{module}"))
    assert results.attempted > 0 and results.failed == 0
