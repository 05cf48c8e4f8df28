"""The priors as a tape, against PyMC's own evaluation of the same model."""

import pickle

import numpy as np
import pymc as pm
import pytest

import chemkin_pymc as ck
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.tape.fallback import CompiledGraph
from chemkin_pymc.sampling.tape.machine import Tape
from tests.model.helpers import VARIANTS, small_study
from tests.sampling.helpers import central_differences
from tests.sampling.studies import decay_study

COMMON = [
    {"dist": "Normal", "mu": 0.1, "sigma": 2},
    {"dist": "Normal", "mu": 0.1, "sigma": 2, "lower": 0},
    {"dist": "Normal", "mu": 0.1, "sigma": 2, "lower": 0, "upper": 3},
    {"dist": "HalfNormal", "sigma": 2},
    {"dist": "Exponential", "lam": 3},
    {"dist": "Gamma", "alpha": 0.125, "beta": 0.5},
    {"dist": "InverseGamma", "alpha": 3, "beta": 0.5},
    {"dist": "Beta", "alpha": 2, "beta": 1},
    {"dist": "Uniform", "lower": 0.01, "upper": 2},
    {"dist": "HalfCauchy", "beta": 2},
    {"dist": "StudentT", "nu": 4, "mu": 1, "sigma": 2},
    {"dist": "Laplace", "mu": 0.3, "b": 2},
    {"dist": "Weibull", "alpha": 2, "beta": 1.5},
    {"dist": "LogNormal", "mu": -2, "sigma": 1, "upper": 0.5},
]


def check_against_pymc(study, model=None):
    model = model or ck.build_model(study)
    priors = Posterior(study, model).priors
    free, shown = (
        [model[name] for name in names]
        for names in (priors.names, priors.split_variables(priors.evaluate(priors.start).variables))
    )
    outputs = [model.logp(free), *model.replace_rvs_by_values(shown)]
    own = model.compile_fn(outputs, inputs=[model.rvs_to_values[each] for each in free], mode="FAST_COMPILE")
    rng = np.random.default_rng(0)
    for position in priors.start + rng.normal(0, 0.7, (3, priors.size)):
        found, (log_density, *naturals) = priors.evaluate(position), own(priors.to_point(position))
        assert found.log_density == pytest.approx(log_density, rel=1e-9)
        np.testing.assert_allclose(found.variables, np.concatenate([np.ravel(each) for each in naturals]), rtol=1e-9)
        weights = rng.standard_normal(len(found.covariances.to_vector()))

        def objective(at, weights=weights):
            return priors.evaluate(at).log_density + weights @ priors.evaluate(at).covariances.to_vector()

        expected = central_differences(objective, position)
        np.testing.assert_allclose(priors.gradient_with(position, weights), expected, rtol=1e-5, atol=1e-7)
    return priors


@pytest.mark.parametrize("prior", COMMON, ids=lambda prior: prior["dist"])
def test_common_priors_need_no_compiling(prior):
    assert isinstance(check_against_pymc(decay_study(parameters={"k": prior})).function, Tape)


@pytest.mark.parametrize("name", VARIANTS)
def test_covariance_priors_need_no_compiling(name):
    assert isinstance(check_against_pymc(small_study(**VARIANTS[name])).function, Tape)


def test_a_prior_with_an_estimated_scale_needs_no_compiling():
    with ck.build_model(decay_study()) as model:
        pm.Normal("offset", pm.math.log(model["k"]), pm.HalfNormal("spread"))
    assert isinstance(check_against_pymc(decay_study(), model).function, Tape)


def test_any_other_prior_is_compiled_by_pytensor_and_pickles():
    priors = check_against_pymc(decay_study(parameters={"k": pm.SkewNormal.dist(mu=0.1, sigma=0.1, alpha=2)}))
    assert isinstance(priors.function, CompiledGraph)
    again = pickle.loads(pickle.dumps(priors))
    assert again.evaluate(priors.start).log_density == priors.evaluate(priors.start).log_density
