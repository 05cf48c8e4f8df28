import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import chemkin_pymc as ck
from tests.experiments.helpers import RATE, rising_fit

TIMES = np.array([10.0, 20.0, 30.0])


def batches(*values):
    return pd.DataFrame(
        {"run": np.repeat(list("abcd"[: len(values)]), 3), "time": np.tile(TIMES, len(values)), "P": np.ravel(values)}
    )


def test_the_p_value_is_that_of_the_joint_normal():
    """The batches share the rate's error, and each has an effect and noise of its own."""
    fit, both = rising_fit(0.0003, batch_sd=0.03, count=2000), np.tile(TIMES, 2)
    covariance = 0.0003**2 * np.outer(both, both) + np.kron(np.eye(2), (0.03 * RATE) ** 2 * np.outer(TIMES, TIMES))
    errors = np.array([0.012, 0.015, 0.03, -0.005, 0.01, 0.0])
    found = ck.confirm(fit, batches(*(RATE * both + errors).reshape(2, 3)))
    expected = chi2.sf(errors @ np.linalg.solve(covariance + 0.01**2 * np.eye(6), errors), 6)
    assert found.agrees and found.p_value == pytest.approx(expected, abs=0.05)
    assert found.cells["q975"][2] == pytest.approx(0.3 + 1.96 * np.sqrt(covariance[2, 2] + 0.01**2), abs=0.003)


def test_a_wrong_shape_is_caught_though_every_value_is_within_its_interval():
    found = ck.confirm(rising_fit(0.001, 0.003), batches(RATE * TIMES, [0.115, 0.2, 0.26]))
    assert found.cells["held"].all() and not found.agrees
    assert found.runs["agrees"].to_dict() == {"a": True, "b": False}
    assert [each.place for each in found.findings if each.code == "odd-run"] == ["Run b"]


def test_a_fast_batch_agrees_only_with_a_fit_that_knows_batches_vary():
    fast = batches(1.2 * RATE * TIMES)
    assert ck.confirm(rising_fit(0.0001, batch_sd=0.15), fast).agrees
    assert not ck.confirm(rising_fit(0.0001), fast).agrees


def test_a_non_detect_counts_only_against_a_prediction_above_its_limit():
    fit = rising_fit(0.0001)
    assert ck.confirm(fit, batches(["<0.25", "<0.25", 0.3])).agrees
    assert not ck.confirm(fit, batches(["<0.15", "<0.15", 0.3])).agrees


def test_a_sheet_that_was_not_filled_in_is_refused():
    with pytest.raises(ck.InputError, match="no values of P"):
        ck.confirm(rising_fit(count=100), batches([np.nan] * 3))
