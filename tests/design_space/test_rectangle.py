import numpy as np
import pytest
from scipy.integrate import quad
from scipy.signal import lfilter
from scipy.special import log_ndtr
from scipy.stats import multivariate_normal, norm

from chemkin_pymc.design_space.predictive.monte_carlo import standard_error
from chemkin_pymc.rectangle import lattice, log_rectangle, rectangle

COVARIANCE = np.array([[1.0, 0.8, -0.5, 0.2], [0.8, 2.0, -0.3, 0.6], [-0.5, -0.3, 0.7, 0.1], [0.2, 0.6, 0.1, 1.5]])


def estimates(mean, covariance, lower, upper, nodes=2, count=4000, function=log_rectangle):
    uniforms = lattice(count, nodes, len(mean) - 1, np.random.default_rng(1))
    means, covariances = np.tile(mean, (count, 1, 1)), np.tile(covariance, (count, 1, 1, 1))
    return function(means, covariances, np.array(lower, float), np.array(upper, float), uniforms)


@pytest.mark.parametrize("nodes", [1, 2, 16])
@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ([-np.inf, 0, -np.inf, -1], [1, np.inf, 0.5, 2]),
        ([0.5, -3, -1, -np.inf], [2, 0.5, np.inf, 1]),
        ([-1, -np.inf, -np.inf, 0], [np.inf, np.inf, 0, np.inf]),
    ],
)
def test_agrees_with_scipy(lower, upper, nodes):
    mean = np.array([0.2, 0.1, -0.3, 0.4])
    joint, each = estimates(mean, COVARIANCE, lower, upper, nodes, function=rectangle)
    np.testing.assert_allclose(np.exp(estimates(mean, COVARIANCE, lower, upper, nodes)), joint)
    expected = multivariate_normal(mean, COVARIANCE, seed=1).cdf(upper, lower_limit=lower)
    assert joint.mean() == pytest.approx(expected, abs=4 * joint.std() / np.sqrt(len(joint)) + 2e-5)
    marginal = norm(mean, np.sqrt(np.diag(COVARIANCE)))
    np.testing.assert_allclose(each[:, 0, 0], marginal.cdf(upper) - marginal.cdf(lower))


def test_stays_right_where_the_probability_underflows():
    joint = estimates(np.zeros(2), [[1, 0.5], [0.5, 1]], [60, -np.inf], [61, 25])

    def log_density(x):
        return norm.logpdf(x) + log_ndtr((25 - 0.5 * x) / np.sqrt(0.75))

    expected = log_density(60) + np.log(quad(lambda x: np.exp(log_density(x) - log_density(60)), 60, 61)[0])
    assert expected < -1800
    assert np.log(np.exp(joint - expected).mean()) == pytest.approx(0, abs=0.005)


def test_responses_tied_by_a_mass_balance():
    joint = estimates(np.zeros(2), [[1.0, -1.0], [-1.0, 1.0]], [-np.inf, -np.inf], [1, 0.5], nodes=16)
    assert np.exp(joint).mean() == pytest.approx(norm.cdf(1) - norm.cdf(-0.5), abs=0.002)


def test_is_smooth_through_the_middle_of_an_interval():
    shifts = np.linspace(-0.01, 0.01, 21)
    values = [estimates(np.array([x, 0, 0, 0]), COVARIANCE, [-1] * 4, [1] * 4, 1, count=1)[0][0] for x in shifts]
    assert np.abs(np.diff(values, 2)).max() < 1e-5


@pytest.mark.parametrize("correlation", [0, 0.9, 0.98])
def test_standard_error_of_an_autoregression(correlation):
    shocks = np.random.default_rng(2).normal(size=(4500, 300))
    series = lfilter([1], [1, -correlation], shocks, axis=0)[500:]
    expected = 1 / (1 - correlation) / np.sqrt(len(series))
    assert np.mean(standard_error(series)) == pytest.approx(expected, rel=0.12)


def test_chains_that_disagree_raise_the_standard_error():
    series = np.repeat([0.2, 0.2, 0.8, 0.8], 500)[:, None]
    assert standard_error(series)[0] > 0.15
