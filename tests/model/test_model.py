"""The PyMC model against dense SciPy calculations."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import chemkin_pymc as ck
from chemkin_pymc.model import describe_priors, prior_checks
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.sampling.posterior.covariances import Covariances
from tests.model.helpers import (
    DATA,
    INVERSE_WISHART,
    NO_DISCREPANCY,
    VARIANTS,
    closed_form,
    dense_log_density,
    dense_parts,
    small_study,
)
from tests.sampling.helpers import central_differences

AT = Covariances(
    np.array([[0.004, 0.001], [0.001, 0.01]]), np.array([[0.01, -0.004], [-0.004, 0.03]]), 0.8, 0.1, 0.6, 0.2
)
VALUES = {"k1": 0.11, "k2": 0.045, "rho": AT.rho, "psi_factors": AT.psi_factors, "psi_time": AT.psi_time}
VALUES |= {"noise_covariance": AT.noise, "discrepancy_covariance": AT.discrepancy}
CENSORED = np.array([-3.4, -3.5, 0.12, 1.97, -5.2])
PAPER = small_study(**VARIANTS["paper"])


def natural_log_densities(model, values):
    model = pm.model.transform.conditioning.remove_value_transforms(model)
    terms = model.compile_fn(model.logp(sum=False), inputs=model.value_vars, mode="FAST_COMPILE")(values)
    return {variable.name: float(np.sum(term)) for variable, term in zip(model.basic_RVs, terms, strict=True)}


def residuals_of(study):
    seen = study.observations
    cells = seen.values.copy()
    cells[seen.censored] = CENSORED
    return cells - closed_form(seen.settings[:, 0], seen.time, VALUES["k1"], VALUES["k2"])


def test_log_density_matches_dense_scipy():
    found = natural_log_densities(ck.build_model(PAPER), VALUES | {"censored": CENSORED})
    seen, covariance = PAPER.observations, sum(dense_parts(PAPER, AT))
    assert found["y"] == pytest.approx(dense_log_density(residuals_of(PAPER), covariance, seen.measured), abs=1e-4)
    joint = dense_log_density(residuals_of(PAPER), covariance, seen.measured | seen.censored)
    assert found["y"] + found["censored"] == pytest.approx(joint, abs=1e-4)
    assert found["noise_covariance"] == pytest.approx(stats.invwishart(5, INVERSE_WISHART["scale"]).logpdf(AT.noise))
    prior = stats.lognorm(np.log(10) / 2 / stats.norm.ppf(0.975), scale=np.sqrt(0.03 * 0.3))
    assert found["k1"] == pytest.approx(prior.logpdf(VALUES["k1"]))


def test_a_censored_value_on_the_wrong_side_of_its_limit_is_impossible():
    assert natural_log_densities(ck.build_model(PAPER), VALUES | {"censored": CENSORED + 0.05})["censored"] == -np.inf


def test_explicit_form_equals_the_collapsed_one():
    """p(y) = p(y, D) / p(D | y), at any D."""
    seen, layout = PAPER.observations, Layout(PAPER)
    present = (seen.measured | seen.censored).ravel()
    discrepancy, noise = dense_parts(PAPER, AT)
    first_rows = np.unique(layout.row_point, return_index=True)[1]
    points = (2 * first_rows[:, None] + np.arange(2)).ravel()
    gain = np.linalg.solve((discrepancy + noise)[np.ix_(present, present)], discrepancy[np.ix_(present, points)]).T
    given = stats.multivariate_normal(
        gain @ residuals_of(PAPER).ravel()[present],
        discrepancy[np.ix_(points, points)] - gain @ discrepancy[np.ix_(present, points)],
    )
    drawn, values = given.rvs(random_state=0), VALUES | {"censored": CENSORED}
    explicit = natural_log_densities(
        ck.build_model(PAPER, form="explicit"), values | {"discrepancy": drawn.reshape(-1, 2)}
    )
    collapsed = natural_log_densities(ck.build_model(PAPER), values)
    assert sum(explicit.values()) - given.logpdf(drawn) == pytest.approx(sum(collapsed.values()), abs=1e-4)


def test_row_order_does_not_change_the_density():
    ordered = small_study(DATA.sort_values(["run", "time"], kind="stable"), **VARIANTS["paper"])
    values = VALUES | {"censored": CENSORED}
    found = [sum(natural_log_densities(ck.build_model(study), values).values()) for study in (PAPER, ordered)]
    assert found[0] == pytest.approx(found[1], rel=1e-10)


def test_gradient_matches_finite_differences():
    model = ck.build_model(PAPER)
    function = model.logp_dlogp_function(ravel_inputs=True, mode="FAST_COMPILE")
    function.set_extra_values({})
    start = pm.blocking.DictToArrayBijection.map(model.initial_point()).data
    start = start + 0.1 * np.random.default_rng(0).standard_normal(len(start))
    expected = central_differences(lambda x: function._pytensor_function(x)[0], start, 1e-3)
    np.testing.assert_allclose(function._pytensor_function(start)[1], expected, atol=1e-4 * np.abs(expected).max())


def test_a_limit_a_hundred_sd_from_the_prediction_keeps_density_and_gradient_finite():
    study = small_study(
        pd.DataFrame({"A0": 1.0, "time": [0.0, 0.01, 5.0], "A": ["1.0", "<0.01", "0.6"]}),
        responses={"A": {}},
        noise={"times": "independent", "sd": 0.01},
        discrepancy=NO_DISCREPANCY,
    )
    model = ck.build_model(study)
    point = model.initial_point()
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(point))
    assert np.isfinite(model.compile_dlogp(mode="FAST_COMPILE")(point)).all()


@pytest.mark.parametrize("form", ["collapsed", "explicit"])
def test_predictive_sampling_has_the_dense_moments(form):
    model, count, quick = ck.build_model(PAPER, form=form), 600, {"mode": "FAST_COMPILE"}
    prior = pm.sample_prior_predictive(20, model=model, random_seed=0, compile_kwargs=quick)
    assert np.isfinite(prior["prior_predictive"]["y"]).all()
    posterior = xr.Dataset(
        {
            name: (
                ("chain", "draw", "response", "response_other")[: 2 + np.ndim(value)],
                np.tile(value, (1, count, *[1] * np.ndim(value))),
            )
            for name, value in VALUES.items()
        },
        coords={"chain": [0], "draw": np.arange(count), "response": ["A", "C"], "response_other": ["A", "C"]},
    )
    drawn = pm.sample_posterior_predictive(posterior, model, random_seed=0, progressbar=False, compile_kwargs=quick)
    seen = PAPER.observations
    errors = drawn["posterior_predictive"]["y"].values[0] - (seen.values - residuals_of(PAPER))[seen.measured]
    covariance = sum(dense_parts(PAPER, AT))[np.ix_(seen.measured.ravel(), seen.measured.ravel())]
    sd = np.sqrt(np.diag(covariance))
    assert np.abs(errors.mean(axis=0) / sd).max() < 4.5 / np.sqrt(count)
    assert np.abs((np.cov(errors.T) - covariance) / np.outer(sd, sd)).max() < 4.5 * np.sqrt(2 / count)


def test_a_prior_is_swapped_by_one_argument_and_the_model_pickles_twice():
    model = ck.build_model(PAPER, priors={"k2": pm.Gamma.dist(3, 50)})
    copy = pickle.loads(cloudpickle.dumps(pickle.loads(cloudpickle.dumps(model))))
    values = VALUES | {"censored": CENSORED}
    found = natural_log_densities(copy, values)
    assert found["k2"] == pytest.approx(stats.gamma(3, scale=1 / 50).logpdf(VALUES["k2"]))
    assert found["y"] == pytest.approx(natural_log_densities(ck.build_model(PAPER), values)["y"])


def test_defaults_are_stated_and_marked():
    described = describe_priors(small_study(noise={"white_share": 0.2}))
    assert described["white_share"] == "fixed at 0.2"
    assert "default" not in described["k1"]
    for name in ("noise_sd[A]", "noise_correlation", "discrepancy_sd[C]", "rho", "psi_factors", "psi_time"):
        assert "(default)" in described[name]


def test_priors_whose_curves_miss_the_data_are_pointed_out():
    assert prior_checks(PAPER) == []
    slow = PAPER.with_priors({"k1": {"between": [1e-7, 1e-6]}})
    assert any("miss the data for C" in warning for warning in prior_checks(slow))
