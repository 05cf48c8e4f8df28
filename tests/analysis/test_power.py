import json

import arviz as az
import numpy as np
import pytest

from chemkin_pymc import Fit, InputError
from chemkin_pymc.analysis import power_sensitivity
from chemkin_pymc.analysis.importance import smoothed_weights
from chemkin_pymc.analysis.power import CONFLICT
from tests.analysis.helpers import LIMIT, SCEPTICAL, line_data, pass_probability, posterior


def test_scaled_probabilities_match_quadrature(swapped):
    result = power_sensitivity(swapped[2].fits["../Sceptical"], {"time": 5.3})
    measured = (line_data()["B"] >= LIMIT).to_numpy()
    for row in result.probability.itertuples():
        powers = (row.power, 1.0) if row.component == "prior" else (1.0, np.where(measured, row.power, 1.0))
        exact = pass_probability(posterior(SCEPTICAL, *powers), 5.3)
        assert row.probability == pytest.approx(exact, abs=4 * row.probability_se)
    assert result.largest_change > 4 * result.probability["probability_se"].max()
    assert result.parameters.loc["k", "diagnosis"] == CONFLICT
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["settings"] == {"time": 5.3}


def test_prior_sensitivity_is_arviz_s(swapped):
    fit = swapped[2].fits["../Sceptical"]
    expected = az.psense(fit.trace, var_names="k", group="prior")["k"].item()
    assert power_sensitivity(fit).parameters.loc["k", "prior"] == pytest.approx(expected, rel=0.02)


def test_a_vague_prior_is_not_flagged_and_the_optimum_is_the_default(swapped):
    result = power_sensitivity(swapped[2].fits["base"])
    assert (result.sensitive, result.reliable, result.notes) == ((), True, ())
    assert result.settings == swapped[2].optima["base"].settings
    assert result.largest_change < 0.001


def test_heavy_weights_are_reported(swapped):
    fit = swapped[2].fits["base"]
    trace = fit.trace.copy(deep=True)
    trace["sample_stats"]["measured_log_likelihood"].values[:] *= 20
    result = power_sensitivity(Fit(fit.study, trace, (), (), fit.provenance), {"time": 5})
    assert not result.reliable
    assert "likelihood to the power 0.8" in str(result)


@pytest.mark.parametrize("shape", [0.2, 1.2])
def test_pareto_k_is_the_shape_of_the_weights_tail(shape):
    weights = smoothed_weights(shape * np.random.default_rng(0).standard_exponential(40_000))
    # The estimate's s.d. is (1 + k) / sqrt(tail length), and the tail holds 3 sqrt(draws).
    assert weights.pareto_k == pytest.approx(shape, abs=4 * (1 + shape) / np.sqrt(600))
    assert weights.reliable == (shape < 0.7)


@pytest.mark.parametrize(
    ("keywords", "message"), [({"at": {}}, "no value for time"), ({"priors": ["q"]}, "one or more of: k")]
)
def test_bad_input_is_refused(swapped, keywords, message):
    with pytest.raises(InputError, match=message):
        power_sensitivity(swapped[2].fits["base"], **keywords)
