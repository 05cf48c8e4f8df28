"""The step methods, under plain `pm.sample`."""

import copy
import doctest
import inspect
import warnings

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.step_methods import CompoundStep
from pymc.step_methods.state import equal_dataclass_values
from scipy import special

import chemkin_pymc as ck
from chemkin_pymc.sampling.initialisation import first_tuning
from chemkin_pymc.sampling.initialisation.exploration import Exploration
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


@pytest.mark.slow
@pytest.mark.parametrize("make", [ck.CollapsedStep, ck.GibbsStep])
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


def pinned_model():
    with ck.build_model(decay_study()) as model:
        pm.Potential("pin", pm.logp(pm.Normal.dist(pm.Data("centre", 0.2), 1e-5), model["k"]))
    return model


def walk(step, point, count):
    """The points after each of `count` steps."""
    points = [point]
    for _ in range(count):
        points.append(step.step(points[-1])[0])
    return points[1:]


@pytest.fixture
def without_emulator(monkeypatch):
    """Building one takes longer than all else in these tests."""
    poor = Exploration(None, np.zeros((0, 1)), np.zeros(0, dtype=bool), np.zeros(1), swap_rate=0.0)
    monkeypatch.setattr(first_tuning, "explore", lambda *_: poor)
    with warnings.catch_warnings(action="ignore", category=ck.ChemkinWarning):
        yield


@pytest.mark.parametrize("tempered", [False, True])
def test_a_step_follows_set_data_between_calls_of_sample(tempered, without_emulator):
    with pinned_model():
        steps = [ck.CollapsedStep(), *([ck.TemperedSwap(temperatures=1)] if tempered else [])]
        pm.set_data({"centre": 0.1})
        drawn = pm.sample(100, tune=40, step=steps, compile_kwargs=QUICK, **SAMPLE)["posterior"]["k"].values
    assert standard_errors_off(drawn, 0.1) < THRESHOLD


def test_a_step_follows_set_data_in_the_middle_of_a_chain():
    with pinned_model() as model:
        step = ck.CollapsedStep()
        step.setup_chain(np.random.default_rng(1), 40, 0)
        point = walk(step, model.initial_point(), 40)[-1]
        pm.set_data({"centre": 0.20005})  # Five of the posterior's standard deviations.
        drawn = np.exp([each["k_log__"] for each in walk(step, point, 220)[20:]])
    assert standard_errors_off(drawn[None], 0.20005) < THRESHOLD


def test_the_papers_metric_follows_set_data():
    with ck.build_model(small_study(**VARIANTS["paper"]), form="explicit") as model:
        weight = pm.Data("weight", 0.0)
        pm.Potential("pin", -weight * pm.math.log(model["rho"]) ** 2 / 2)
        metric, point = AppendixMetric(model, ["rho"]), model.initial_point()
        before = metric(point)[0].item()
        pm.set_data({"weight": 50.0})
    assert metric(point)[0].item() - before == pytest.approx(50, rel=1e-4)


def rmlmh_with_a_given_metric():
    return ck.RMLMH(metric=lambda point: (30 * np.eye(4), None), compile_kwargs=QUICK)


STEPS = {
    "rmlmh": rmlmh_with_a_given_metric,
    "collapsed": ck.CollapsedStep,
    "gibbs": ck.GibbsStep,
    "literal": lambda: ck.GibbsStep(literal=True),
    "tempered": lambda: CompoundStep([ck.CollapsedStep(), ck.TemperedSwap(temperatures=2)]),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_restored_sampling_state_reproduces_the_draws(name, without_emulator):
    with ck.build_model(decay_study()) as model:
        step = STEPS[name]()
        unused = cloudpickle.loads(cloudpickle.dumps(step))
    step.setup_chain(np.random.default_rng(1), 50, 0)
    points = [model.initial_point(random_seed=0)]
    # Once in warm-up, with a retuning still to come, and once after it.
    for count in (30, 5):
        point = walk(step, points[-1], count)[-1]
        saved = step.sampling_state
        untouched, points = copy.deepcopy(saved), walk(step, point, 25)
        assert not equal_dataclass_values(points[-1], point)
        assert equal_dataclass_values(saved, untouched)
        for restored in (step, unused):
            restored.sampling_state = saved
            np.testing.assert_equal(walk(restored, point, 25), points)


@pytest.mark.parametrize("literal", [False, True])
def test_gibbs_step_makes_collapsed_moves_unless_it_is_literal(literal):
    with ck.build_model(decay_study()) as model:
        step = ck.GibbsStep(literal=literal)
    step.setup_chain(np.random.default_rng(1), 10, 0)
    walk(step, model.initial_point(random_seed=0), 1)
    (recorded,) = step.sampling_state.history
    assert "kinetic_acceptance" in recorded
    assert any(name.startswith("collapsed_") for name in recorded) != literal


@pytest.mark.parametrize("make", [ck.CollapsedStep, ck.GibbsStep, ck.TemperedSwap, ck.RMLMH])
def test_steps_refuse_a_potential_on_the_discrepancy_by_name(make):
    with ck.build_model(small_study(), form="explicit") as model:
        pm.Potential("small", -(model["discrepancy"] ** 2).sum())
        with pytest.raises(ck.InputError, match=r"'small' depends on 'discrepancy'.*pm\.sample uses its own steps"):
            make()


@pytest.mark.parametrize("kind", [ck.CollapsedStep, ck.GibbsStep, ck.TemperedSwap, ck.RMLMH])
def test_a_steps_docstring_gives_every_argument(kind):
    arguments = set(inspect.signature(kind.__init__).parameters) - {"self", "_"}
    assert {name for name in arguments if f"\n    {name}: " in inspect.getdoc(kind)} == arguments


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ck.CollapsedStep, ck.GibbsStep, ck.TemperedSwap, ck.RMLMH])
def test_a_steps_example_runs(kind):
    (example,) = (each for each in doctest.DocTestFinder().find(kind) if each.examples)
    assert doctest.DocTestRunner().run(example).failed == 0
