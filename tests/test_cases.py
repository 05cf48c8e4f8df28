"""The reference cases of docs/evidence/validation.md. Their measured data are others', and not in this repository.

CHEMKIN_PYMC_CASES names a folder of cases, each a folder with study.toml, its data and expected.json.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck
from chemkin_pymc.results.convergence import scalar_series

FOLDER = os.environ.get("CHEMKIN_PYMC_CASES")
CASES = sorted(file.parent for file in Path(FOLDER).glob("*/expected.json")) if FOLDER else []
LEVELS = {"q05": 0.05, "median": 0.5, "q95": 0.95}

pytestmark = pytest.mark.skipif(not FOLDER, reason="CHEMKIN_PYMC_CASES does not name the folder of reference cases")


def test_the_folder_holds_cases():
    assert CASES


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_case_agrees_with_its_reference(case):
    expected = json.loads((case / "expected.json").read_text(encoding="utf-8"))
    fit = ck.fit(ck.load_study(case / "study.toml"), seed=1, progress=False)
    assert fit.converged, fit.problems
    draws = dict(zip(*scalar_series(fit.trace["posterior"].to_dataset()), strict=True))
    for label, quantiles in expected["posterior"].items():
        for key, level in LEVELS.items():
            # Four standard errors, at the 400 effective draws that convergence promises.
            tolerance = 4 * np.sqrt(level * (1 - level) / 400)
            assert np.mean(draws[label] < quantiles[key]) == pytest.approx(level, abs=tolerance), (label, key)
    if "probability" in expected:
        points = pd.DataFrame(expected["probability"])
        wanted = points.pop("probability")
        np.testing.assert_allclose(ck.predict(fit, points)["probability"], wanted, atol=0.03)
    if "best_probability" in expected:
        assert ck.optimize(fit).probability == pytest.approx(expected["best_probability"], abs=0.03)
