"""Our R-hat and ESS against ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from chemkin_pymc.results.convergence import diagnose


@pytest.mark.parametrize("shape", [(4, 250), (2, 9), (3, 14), (4, 101)])
def test_the_diagnostics_are_arvizs(shape):
    rng = np.random.default_rng(0)
    memories = [-0.9, -0.4, 0.0, 0.0, 0.0, 0.5, 0.9, 0.999]
    series = [lfilter([1], [1, -memory], rng.standard_normal(shape)) for memory in memories]
    chains = np.arange(shape[0])[:, None]
    draws = np.array([*series, series[2] + chains, series[2] * (1 + chains), np.round(2 * series[5])])
    found = diagnose([""] * len(draws), draws)
    np.testing.assert_allclose(found.r_hat, array_stats.rhat(draws), rtol=1e-9)
    np.testing.assert_allclose(found.bulk_ess, array_stats.ess(draws, method="bulk"), rtol=1e-9)
    np.testing.assert_allclose(found.tail_ess, array_stats.ess(draws, method="tail", prob=(0.05, 0.95)), rtol=1e-9)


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
