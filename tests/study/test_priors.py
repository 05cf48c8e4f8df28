import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.compile.mode import Mode
from scipy import stats

from chemkin_pymc.study import Prior, Study
from tests.study.helpers import WIDE, make_study, mentions, refused

TWO_RESPONSES = {"data": pd.DataFrame({"time": [1], "A": [1], "B": [1]}), "responses": {"A": {}, "B": {}}}
HALF_NORMAL = {"dist": "HalfNormal", "sigma": 1}


def log_density(prior, value):
    return float(pm.logp(prior.distribution(), value).eval(mode=Mode(linker="py", optimizer=None)))


def prior_of(keys):
    return make_study(parameters={"k1": keys, "k2": 1}).priors["k1"]


def test_between_holds_95_percent():
    arguments = prior_of({"between": [0.01, 5]}).arguments
    quantiles = stats.lognorm(arguments["sigma"], scale=np.exp(arguments["mu"])).ppf([0.025, 0.975])
    np.testing.assert_allclose(quantiles, [0.01, 5], rtol=1e-12)


@pytest.mark.parametrize(
    ("keys", "reference", "mass"),
    [
        ({"dist": "Gamma", "alpha": 2, "beta": 4}, stats.gamma(2, scale=0.25), 1),
        ({"dist": "Uniform", "lower": 0.5, "upper": 3}, stats.uniform(0.5, 2.5), 1),
        ({"dist": "Normal", "mu": 1, "sigma": 2, "lower": 0, "upper": np.inf}, stats.norm(1, 2), stats.norm.cdf(0.5)),
        ({"dist": "Exponential", "lam": 2, "upper": 1}, stats.expon(scale=0.5), 1 - np.exp(-2)),
    ],
)
def test_densities_match_scipy(keys, reference, mass):
    assert log_density(prior_of(keys), 0.7) == pytest.approx(reference.logpdf(0.7) - np.log(mass), rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"dist": "lognormal"}, "Did you mean 'LogNormal'?"),
        ({"dist": "Normal", "sd": 1}, "Did you mean 'sigma'?"),
        ({"dist": "Normal", "shape": 3}, "no argument 'shape'"),
        ({"dist": "Normal", "mu": [1, 2]}, "mu: expected a number"),
        ({"dist": "Normal", "sigma": -1}, "sigma > 0"),
        ({"dist": "Gamma", "alpha": 2}, "Its arguments are: alpha, beta, mu, sigma"),
        ({"dist": "Gamma", "alpha": 2, "beta": 1, "mu": 3}, "would ignore mu"),
        ({"dist": "Poisson", "mu": 2}, "discrete"),
        ({"dist": "Flat"}, "improper"),
        ({"dist": "Model"}, "not among the continuous"),
        ({"dist": "Normal", "lower": 2, "upper": 1}, "must be below upper"),
        ({"between": [1, 2], "upper": -1}, "no weight to any value"),
        ({"between": [0, 1]}, "both ends must be above 0"),
        ({"between": [1, 2], "dist": "Normal"}, "does not go with between"),
        ({"betwen": [1, 2]}, "Did you mean 'between'?"),
        ([1, 2], "between = [low, high]"),
        (True, "got true"),
        (pm.Poisson.dist(1), "continuous distribution of one number"),
        (pm.Normal.dist(shape=2), "continuous distribution of one number"),
        (pm.Normal.dist(pm.Normal.dist()), "arguments must be numbers"),
    ],
)
def test_bad_priors(keys, phrase):
    with refused("parameters.k1", phrase):
        prior_of(keys)


@pytest.mark.parametrize(
    ("prior", "k", "is_warned"),
    [
        ({"dist": "Normal", "mu": 1, "sigma": 0.5}, "k1", True),
        ({"dist": "Normal", "mu": 1, "sigma": 0.01}, "k1", False),
        ({"dist": "Logistic", "mu": 1, "s": 0.01}, "k1", False),
        (pm.Uniform.dist(-0.01, 1), "2 * k1 * [B]", True),
        ({"dist": "Normal", "lower": 0}, "k1", False),
        ({"dist": "Normal"}, "exp(k1)", False),
        ({"dist": "Normal"}, "10^k1", False),
        ({"dist": "Normal"}, "k1^2", False),
    ],
)
def test_a_prior_that_allows_a_negative_rate_constant(prior, k, is_warned):
    study = make_study(reactions=[{"equation": "A -> B", "k": k}], parameters={"k1": prior})
    assert mentions(study.warnings, "k1", "negative rate constant", "A -> B") == is_warned


def test_a_pymc_prior_is_pickled_whole_and_saved_as_a_description():
    study = make_study().with_priors({"k1": pm.LogNormal.dist(-2, 0.5)})
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(study))))
    assert log_density(copy.priors["k1"], 0.2) == pytest.approx(stats.lognorm(0.5, scale=np.exp(-2)).logpdf(0.2))
    assert study.fingerprint == make_study().with_priors({"k1": pm.LogNormal.dist(-2, 0.5)}).fingerprint
    assert study.fingerprint != study.with_priors({"k1": pm.LogNormal.dist(-2, 0.6)}).fingerprint
    saved = Study.from_document(study.to_document())
    assert (saved.fingerprint, str(saved.priors["k1"])) == (study.fingerprint, "LogNormal(-2, 0.5)")
    with refused("Pass it again"):
        saved.priors["k1"].distribution()


@pytest.mark.parametrize(
    ("scale", "matrix"), [(None, [[1, 0], [0, 1]]), (2, [[2, 0], [0, 2]]), ([2, 3], [[2, 0], [0, 3]])]
)
def test_the_inverse_wishart_scale_becomes_a_matrix(scale, matrix):
    study = make_study(**TWO_RESPONSES, noise={"covariance": {"dist": "InverseWishart", "nu": 0.5, "scale": scale}})
    assert study.noise.covariance == Prior("InverseWishart", {"nu": 0.5, "scale": matrix})


@pytest.mark.parametrize(
    ("noise", "phrase"),
    [
        ({"sd": 1, "covariance": {"dist": "InverseWishart", "nu": 4}}, "Keep one"),
        ({"covariance": {"dist": "InverseWishart", "nu": 0}}, "nu: must be above 0"),
        ({"covariance": {"dist": "InverseWishart", "nu": 4, "scale": [[1, 2], [2, 1]]}}, "positive definite"),
        ({"covariance": {"dist": "InverseWishart", "nu": 4, "scale": [1, 2, 3]}}, "2 x 2"),
        ({"covariance": {"dist": "InverseWishart", "nu": 4}, "responses": "shared"}, "give sd"),
        ({"sd": {"A": 1}}, "no s.d. is given for B"),
        ({"sd": {"A": 1, "B": 1}, "responses": "shared"}, "one s.d. for all"),
        ({"sd": {"A": 1, "B": {"dist": "Normal"}}}, "noise.sd.B = Normal(): this prior allows negative"),
        ({"rho": 0}, "noise.rho: must be above 0"),
        ({"white_share": HALF_NORMAL}, "share above 1"),
    ],
)
def test_bad_noise_priors(noise, phrase):
    with refused(phrase):
        make_study(**TWO_RESPONSES, noise=noise)


def test_a_scenario_replaces_whole_priors_and_merges_the_rest():
    study = make_study(
        parameters={"k1": {"dist": "Normal", "mu": 1, "lower": 0}, "k2": WIDE},
        noise={"covariance": {"dist": "InverseWishart", "nu": 4}, "rho": 2},
        scenarios={
            "other": {"parameters": {"k1": HALF_NORMAL}, "noise": {"sd": 0.1}, "reactor": {"initial": {"B": 2}}}
        },
    )
    other = study.scenario("other")
    assert other.priors == {"k1": Prior("HalfNormal", {"sigma": 1}), "k2": study.priors["k2"]}
    assert (other.noise.sd, other.noise.covariance, other.noise.rho) == (0.1, None, 2)
    assert other.scheme.initial == {"A": 1, "B": 2}
    assert study.scenario("base") is study
    with refused("Did you mean 'other'?"):
        study.scenario("othr")


@pytest.mark.parametrize(
    ("scenarios", "phrase"),
    [
        ({"s": {"noise": {"rh": 1}}}, "scenarios.s: noise: unknown key 'rh'"),
        ({"s": {"parameters": {"k1": {"dist": "Gama"}}}}, "scenarios.s: parameters.k1"),
        ({"s": {"parameters": {"K1": 1}}}, "nothing uses the parameter 'K1'"),
        ({"s": {"units": {"time": "s"}}}, "cannot change units"),
        ({"base": {}}, "another name"),
    ],
)
def test_scenarios_are_checked_at_load(scenarios, phrase):
    with refused(phrase):
        make_study(scenarios=scenarios)


def test_with_priors_takes_the_study_s_names_and_the_posterior_s():
    study = make_study()
    changed = study.with_priors({"k2": 0.5, "noise_sd": HALF_NORMAL, "rho": 3, "discrepancy.psi_time": 4})
    assert (changed.scheme.parameters, changed.noise.rho, changed.discrepancy.psi_time) == (("k1",), 3, 4)
    assert changed.noise.sd == Prior("HalfNormal", {"sigma": 1})
    assert study.scheme.parameters == ("k1", "k2")
    with refused("no parameter 'kk1'", "Did you mean 'k1'?"):
        study.with_priors({"kk1": 1})
