"""The step methods, under plain `pm.sample`."""

import numpy as np
import pymc as pm
import pytest
from scipy import special

import chemkin_pymc as ck
from chemkin_pymc.sampling.steps.appendix_metrics import AppendixMetric
from tests.model.helpers import VARIANTS, small_study
from tests.sampling.helpers import THRESHOLD, central_differences
from tests.sampling.studies import decay_errors, decay_study, standard_errors_off

QUICK = {"mode": "FAST_COMPILE"}
SAMPLE = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


@pytest.mark.parametrize("temperature", [1.0, 2.0])
def test_rmlmh_samples_a_tempered_log_gamma_with_a_given_metric(temperature):
    def metric(point):
        curvature = np.exp(point["x_log__"])
        return np.array([[curvature + 1]]), np.array([[[curvature]]])

    with pm.Model():
        x = pm.Gamma("x", 3, 1)
        step = ck.RMLMH([x], metric=metric, temperature=temperature, step_size=0.05, compile_kwargs=QUICK)
        trace = pm.sample(1000, tune=200, step=step, compile_kwargs=QUICK, **SAMPLE)
    expected = special.digamma(3 / temperature) + np.log(temperature)
    assert standard_errors_off(np.log(trace["posterior"]["x"].values), expected) < THRESHOLD
    sizes = trace["sample_stats"]["step_size"].values
    assert (sizes == sizes[:, :1]).all()
    assert sizes.min() > 0.5


@pytest.mark.slow
def test_rmlmh_finds_the_kinetic_metric_itself():
    with ck.build_model(decay_study()) as model:
        steps = [ck.RMLMH(compile_kwargs=QUICK), pm.Slice([model["noise_sd"], model["censored"]])]
        trace = pm.sample(400, tune=100, step=steps, **SAMPLE)
    assert decay_errors(trace["posterior"]) < THRESHOLD


@pytest.mark.parametrize("names", [["k2", "k1"], ["rho"], ["psi_time"], ["psi_factors", "psi_time"]])
def test_appendix_metrics_come_with_their_derivatives(names):
    model = ck.build_model(small_study(**VARIANTS["paper"]), form="explicit")
    metric, point = AppendixMetric(model, names), model.initial_point()
    keys = [f"{name}_log__" for name in names]
    at = np.array([point[key] for key in keys])
    expected = central_differences(lambda x: metric(point | dict(zip(keys, x, strict=True)))[0], at, 1e-2)
    np.testing.assert_allclose(metric(point)[1], expected, atol=0.03 * np.abs(expected).max())


@pytest.mark.parametrize("make", [ck.CollapsedStep, pytest.param(ck.GibbsStep, marks=pytest.mark.slow)])
def test_sweeps_with_tempered_swaps_match_the_quadrature(make):
    with ck.build_model(decay_study()):
        trace = pm.sample(400, tune=100, step=[make(), ck.TemperedSwap(temperatures=1)], **SAMPLE)
    assert decay_errors(trace["posterior"]) < THRESHOLD
    assert trace["sample_stats"]["exact_swap_acceptance"].mean() > 0.2


def test_a_step_serves_the_explicit_form_under_spawn_with_the_draws_of_one_process():
    with ck.build_model(small_study(**VARIANTS["paper"]), form="explicit"):
        step = ck.CollapsedStep()
        here = pm.sample(15, tune=30, step=step, **SAMPLE)["posterior"]
        spawned = pm.sample(15, tune=30, step=step, mp_ctx="spawn", **(SAMPLE | {"cores": 2}))["posterior"]
    assert here["discrepancy"].std("draw").min() > 0
    np.testing.assert_allclose(spawned["discrepancy"], here["discrepancy"], rtol=1e-6)


def test_steps_refuse_what_they_cannot_do():
    with pm.Model():
        pm.Normal("x")
        with pytest.raises(ck.InputError, match="metric="):
            ck.RMLMH()
        with pytest.raises(ck.InputError, match="build_model"):
            ck.CollapsedStep()
