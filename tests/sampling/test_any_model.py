"""Models that a PyMC user has changed, against quadrature."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import chemkin_pymc as ck
from chemkin_pymc.sampling.request import Request
from chemkin_pymc.sampling.routes.choice import fused_posterior
from tests.model.helpers import small_study
from tests.sampling.helpers import THRESHOLD
from tests.sampling.studies import PLAIN, RATE, between, decay_errors, decay_study, standard_errors_off

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
QUIET = {"seed": 1, "cores": 1, "chains": 2, "progress": False}
TIMES, SEEN, LIMIT = np.array([2.0, 5, 9, 14]), np.array([0.93, 0.52, 0.46, 0.2]), 0.12


class GammaNoise(ck.NoiseTerm):
    """Gamma, with a constant coefficient of variation."""

    def __init__(self, power=2):
        self.power = power

    def priors(self):
        return {"noise_cv": pm.LogNormal.dist(np.log(0.15), 0.4)}

    def distribution(self, true, noise_cv):
        return pm.Gamma.dist(alpha=noise_cv**-self.power, beta=noise_cv**-self.power / true)


@pytest.fixture(scope="module")
def gamma_fit():
    study = ck.Study(
        pd.DataFrame({"time": [*TIMES, 21], "A": [*SEEN, f"<{LIMIT}"]}),
        reactor={"initial": {"A": 1}},
        reactions=[{"equation": "A -> B", "k": "k"}],
        parameters={"k": RATE},
        responses={"A": {}},
        factors={"time": [1, 20]},
        specification={"A": {"min": 0.3, "max": 0.5}},
        **PLAIN,
    )
    return ck.fit(study, terms=[GammaNoise()], draws=600, **QUIET)


def gamma_quadrature():
    """log k on a grid, the posterior's weights, and the distribution of a measurement at any time."""
    log_k, log_cv = np.meshgrid(np.linspace(-3.2, -1.4, 300), np.linspace(-3.6, 0, 120))

    def measurement(time):
        return stats.gamma(np.exp(-2 * log_cv), scale=np.exp(2 * log_cv - np.exp(log_k) * time))

    density = (
        between(0.01, 1).logpdf(log_k) + stats.norm(np.log(0.15), 0.4).logpdf(log_cv) + measurement(21).logcdf(LIMIT)
    )
    weights = np.exp(density + sum(measurement(time).logpdf(value) for time, value in zip(TIMES, SEEN, strict=True)))
    return log_k, weights / weights.sum(), measurement


def test_a_users_noise_is_fitted_predicted_and_optimised(gamma_fit):
    log_k, weights, measurement = gamma_quadrature()
    assert standard_errors_off(np.log(gamma_fit.trace["posterior"]["k"].values), np.sum(weights * log_k)) < THRESHOLD

    def passing(time):
        return np.sum(weights * (measurement(time).cdf(0.5) - measurement(time).cdf(0.3)))

    found = ck.predict(gamma_fit, {"time": 7.0}).iloc[0]
    assert found["probability"] == pytest.approx(passing(7.0), abs=THRESHOLD * found["probability_se"])
    # A quantile's level is a mean of values in (0, 1), of s.d. under 0.07 here, over at least 300 effective draws.
    assert np.sum(weights * measurement(7.0).cdf(found["A_q975"])) == pytest.approx(0.975, abs=0.016)
    optimum = ck.optimize(gamma_fit)
    assert passing(optimum.settings["time"]) > max(map(passing, np.linspace(6, 12, 25))) - 0.01


def test_a_users_noise_is_reported_and_saved_without_its_code(gamma_fit, tmp_path):
    assert "Gamma, with a constant coefficient" in ck.report(gamma_fit, tmp_path / "report.html").read_text("utf-8")
    gamma_fit.save(tmp_path / "fit")
    with pytest.raises(ck.InputError, match=r"terms=\[GammaNoise\(\)\]"):
        ck.predict(ck.load_fit(tmp_path / "fit"), {"time": 7.0})
    with pytest.raises(ck.InputError, match="another likelihood"):
        ck.load_fit(tmp_path / "fit", terms=[GammaNoise(power=1)])
    again = ck.load_fit(tmp_path / "fit", terms=[GammaNoise()])
    pd.testing.assert_frame_equal(*(ck.predict(fit, {"time": 7.0}) for fit in (again, gamma_fit)))


@pytest.mark.slow
def test_a_fixed_rate_constant_leaves_the_noise_its_conditional_posterior():
    study = decay_study()
    fit = ck.fit(study, model=pm.do(ck.build_model(study), {"k": 0.11}), draws=400, **QUIET)
    log_sd = np.linspace(-5, 2, 2000)
    cells = stats.norm(-0.11 * np.array([*TIMES, 21, 60])[:, None], np.exp(log_sd))
    density = between(0.02, 1).logpdf(log_sd) + cells.logpdf(np.log([*SEEN, 1, 1])[:, None])[:4].sum(axis=0)
    expected = np.average(log_sd, weights=np.exp(density + cells.logcdf(np.log(LIMIT))[4:].sum(axis=0)))
    assert fit.provenance["route"] == "pymc" and not fit.follows_from_study
    assert standard_errors_off(np.log(fit.trace["posterior"]["noise_sd"].values[..., 0]), expected) < THRESHOLD
    assert ck.predict(fit, {"time": 10.0})["A_median"][0] == pytest.approx(np.exp(-1.1), rel=1e-3)
    assert fit.trace["log_likelihood"]["y"].shape == (2, 400, 6)


def test_a_likelihood_of_ones_own_is_fitted_but_never_predicted_from():
    with pm.Model() as model:
        k = pm.Normal("k", 0.1, 0.05)
        pm.Normal("A", -k * TIMES, 0.1, observed=np.log(SEEN))
    fit = ck.fit(decay_study(), model=model, draws=300, **QUIET)
    expected = (0.1 / 0.05**2 - TIMES @ np.log(SEEN) / 0.1**2) / (1 / 0.05**2 + TIMES @ TIMES / 0.1**2)
    assert standard_errors_off(fit.trace["posterior"]["k"].values, expected) < THRESHOLD
    with pytest.raises(ck.InputError, match="NoiseTerm"):
        ck.predict(fit, {"time": 1.0})


@pytest.mark.parametrize("study_format", [1, 2])
def test_a_potential_on_the_discrepancy_goes_to_pymc(study_format):
    study = small_study(format=study_format)
    with ck.build_model(study, form="explicit") as model:
        pm.Potential("small", -(model["discrepancy"] ** 2).sum())
    request = Request(study, None, (), model, None)
    assert request.unknown_likelihood is None
    assert "'small' depends on" in fused_posterior(request.terms, model, None, 0, request.is_changed)


def with_half_life(study, shift=0.0):
    with ck.build_model(study) as model:
        pm.Deterministic("half_life", np.log(2) / model["k"] + shift)
    return model


@pytest.mark.parametrize("study_format", [1, 2])
def test_a_deterministic_is_kept_and_resuming_minds_the_model(study_format, tmp_path):
    study, options = decay_study(format=study_format), QUIET | {"draws": 20, "out": tmp_path, "resume": True}
    drawn = ck.fit(study, model=with_half_life(study), **options).trace["posterior"]
    np.testing.assert_allclose(drawn["half_life"], np.log(2) / drawn["k"])
    np.testing.assert_array_equal(
        ck.fit(study, model=with_half_life(study), **options).trace["posterior"]["k"], drawn["k"]
    )
    for other in (with_half_life(study, 1.0), None):
        with pytest.raises(ck.InputError, match="the model, or its terms"):
            ck.fit(study, model=other, **options)


def test_a_higher_cap_carries_an_unconverged_fit_on(tmp_path):
    short = ck.fit(decay_study(), max_draws=50, out=tmp_path, **QUIET)
    longer = ck.fit(decay_study(), max_draws=100, out=tmp_path, resume=True, **QUIET)
    np.testing.assert_array_equal(longer.trace["posterior"]["k"][:, :50], short.trace["posterior"]["k"])
    np.testing.assert_array_equal(
        longer.trace["posterior"]["k"], ck.fit(decay_study(), max_draws=100, **QUIET).trace["posterior"]["k"]
    )


@pytest.fixture(scope="module")
def decay_fit():
    return ck.fit(decay_study(factors={"time": [2, 20]}), draws=300, **QUIET)


def test_the_emulators_op_stands_where_the_solvers_did(decay_fit):
    models = ck.build_model(decay_fit.study, emulator=decay_fit), ck.build_model(decay_fit.study)
    assert "EmulatorMean" in pytensor.dprint(models[0]["y"], file="str")
    point = models[1].initial_point() | {"k_log__": np.log(0.11), "noise_sd_log__": np.log([0.2])}
    emulated, exact = (model.compile_logp(mode="FAST_COMPILE")(point) for model in models)
    assert emulated == pytest.approx(exact, abs=0.05)
    assert Request(decay_fit.study, None, (), models[0], None).unknown_likelihood is None
    with pytest.raises(ck.InputError, match="emulator takes"):
        ck.build_model(decay_fit.study, emulator="yes")


@pytest.mark.slow
def test_an_emulated_model_gives_the_exact_posterior(decay_fit):
    fit = ck.fit(decay_fit.study, model=ck.build_model(decay_fit.study, emulator=decay_fit), **QUIET)
    assert decay_errors(fit.trace["posterior"]) < THRESHOLD
    assert {each.code: each.severity for each in fit.findings}["emulated"] == "note"


def test_a_predictor_gives_its_emulator_as_an_expression(decay_fit):
    time = pt.dscalar("time")
    amount = ck.Predictor(decay_fit).responses({"k": 0.11}, {"time": time})["A"]
    found = pytensor.function([time], [amount, pytensor.grad(amount, time)], mode="FAST_COMPILE")(8.0)
    np.testing.assert_allclose(found, np.exp(-0.88) * np.array([1, -0.11]), rtol=0.01)
