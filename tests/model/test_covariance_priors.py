import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from chemkin_pymc.model.covariance_priors import Correlation, CorrelationTransform, CovarianceTransform, InverseWishart
from tests.sampling.helpers import central_differences

SCALE = np.array([[2.0, 0.3, -0.2], [0.3, 1.0, 0.1], [-0.2, 0.1, 0.5]])
QUICK = {"mode": "FAST_COMPILE"}


@pytest.mark.parametrize(
    ("transform", "size", "entries"),
    [
        (CovarianceTransform(np.array([0.5, 2.0, 3.0])), 6, np.tril_indices(3)),
        (CovarianceTransform(np.array([0.3])), 1, np.tril_indices(1)),
        (CorrelationTransform(4), 6, slice(None)),
    ],
)
def test_transforms_invert_and_have_the_right_jacobian(transform, size, entries):
    free = pt.dvector()
    natural = transform.backward(free)
    function = pytensor.function([free], [natural, transform.forward(natural), transform.log_jac_det(free)], **QUICK)
    at = np.random.default_rng(0).normal(0, 0.7, size)
    value, back, log_jacobian = function(at)
    np.testing.assert_allclose(back, at)
    assert log_jacobian == pytest.approx(
        np.linalg.slogdet(central_differences(lambda x: function(x)[0][entries], at))[1]
    )
    if value.ndim == 2:
        np.testing.assert_allclose(transform.coordinates(value), at)


def test_inverse_wishart_draws_match_scipy():
    ours = pm.draw(InverseWishart.dist(5.5, SCALE, size=(3000,)), random_seed=0, **QUICK)
    theirs = stats.invwishart(5.5, SCALE).rvs(3000, random_state=1)
    for row, column in zip(*np.tril_indices(3), strict=True):
        assert stats.ks_2samp(ours[:, row, column], theirs[:, row, column]).pvalue > 1e-4


def test_an_improper_inverse_wishart_has_a_density_and_no_draws():
    prior = InverseWishart.dist(0.5, SCALE)
    low, high = (pm.logp(prior, factor * SCALE).eval(**QUICK) for factor in (1.0, 2.0))
    assert high - low == pytest.approx(-4.5 / 2 * 3 * np.log(2) + 3 / 4)
    with pytest.raises(ValueError, match="improper"):
        pm.draw(prior, **QUICK)


def test_correlations_have_the_lkj_marginal_and_constant():
    drawn = pm.draw(Correlation.dist(2.0, 3, size=(3000,)), random_seed=0, **QUICK)
    for pair in drawn.T:
        assert stats.kstest(pair, stats.beta(2.5, 2.5, -1, 2).cdf).pvalue > 1e-4
    assert pm.logp(Correlation.dist(2.0, 2), [0.4]).eval(**QUICK) == pytest.approx(stats.beta(2, 2, -1, 2).logpdf(0.4))
    # The 3 x 3 correlation matrices have volume pi^2 / 2.
    assert pm.logp(Correlation.dist(1.0, 3), [0.1, 0.2, 0.3]).eval(**QUICK) == pytest.approx(-np.log(np.pi**2 / 2))
