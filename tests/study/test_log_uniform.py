import numpy as np
import pymc as pm
import pytest
from scipy import stats

from chemkin_pymc import InputError
from chemkin_pymc.study.statistics.distributions import draw
from chemkin_pymc.study.statistics.priors import prior_quantiles, prior_support, read_prior

PRIOR = read_prior({"dist": "LogUniform", "lower": 1e-5, "upper": 1e3})
REFERENCE = stats.loguniform(1e-5, 1e3)


def test_density_draws_and_quantiles_are_scipys():
    values = np.array([1e-6, 2e-5, 0.3, 999, 1001])
    density = pm.logp(PRIOR.distribution(), values).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(density, REFERENCE.logpdf(values))
    assert stats.kstest(draw(PRIOR.distribution(), 2000), REFERENCE.cdf).pvalue > 1e-3
    np.testing.assert_allclose(prior_quantiles(PRIOR), REFERENCE.ppf([1e-4, 0.5, 1 - 1e-4]))
    assert PRIOR.bounds() == prior_support(PRIOR) == (1e-5, 1e3)


@pytest.mark.parametrize(("ends", "words"), [({"lower": 0, "upper": 1}, "0 < lower"), ({"lower": 1}, "upper")])
def test_both_ends_must_be_given_and_positive(ends, words):
    with pytest.raises(InputError, match=words):
        prior_support(read_prior({"dist": "LogUniform", **ends}))
