"""The verdict on chains whose R-hat and ESS cannot be estimated."""

import numpy as np
import pytest

from chemkin_pymc.results.convergence import diagnose


@pytest.mark.parametrize("draws", range(1, 17))
def test_one_short_chain_has_not_converged(draws):
    assert diagnose(["k"], np.random.default_rng(0).standard_normal((1, 1, draws))).problems()


def test_a_stuck_chain_and_a_nan_count_as_bad():
    draws = np.random.default_rng(0).standard_normal((3, 4, 500))
    draws[0, 1], draws[1, 2, 7] = 0.0, np.nan
    assert [text.partition(":")[0] for text in diagnose(["stuck", "nan", "sound"], draws).problems()] == [
        "stuck",
        "nan",
    ]
