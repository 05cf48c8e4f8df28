"""Format 2's band and low-rank form, against the dense one."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck
from chemkin_pymc.model.likelihood import Likelihood, Rank
from chemkin_pymc.sampling.banded import likelihood as banded
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from tests.model.helpers import NO_DISCREPANCY, closed_form, small_study
from tests.sampling.helpers import THRESHOLD

SHIFT = 0.3
SECTIONS = {
    "both": {},
    "no discrepancy": {"discrepancy": NO_DISCREPANCY},
    "independent times": {"noise": {"times": "independent"}},
    "closed": {"responses": {"A": {}, "B": {}, "C": {}}},
}


def study_of(name, times):
    """Two runs are replicates with some times in common, the rows come in no order, and some cells are not measured."""
    runs = [("a", 1.0, 1.0), ("b", 1.0, 1.5), ("c", 2.0, 1.1)]
    rows = [(run, charge, step * at * 20 / times) for run, charge, step in runs for at in range(1, times + 1)]
    data = pd.DataFrame(rows, columns=["run", "A0", "time"]).sample(frac=1, random_state=0)
    curve = closed_form(data.A0.to_numpy(), data.time.to_numpy(), 0.1, 0.05)
    noise = np.random.default_rng(0).normal(0, 0.02, curve.shape)
    data = data.assign(A=curve[:, 0] + noise[:, 0], C=np.exp(curve[:, 1]) + noise[:, 1])
    if name == "closed":
        data = data.assign(A0=1.0, B=1 - data.A - data.C)
    else:
        data = data.astype({"A": object, "C": object})
        data.iloc[[0, 3, 5], -1], data.iloc[2, -2] = "<0.3", None
    return small_study(data, format=2, **{"responses": {"A": {}, "C": {}}} | SECTIONS[name])


@cache
def prepared(name, times=20):
    model = ck.build_model(study_of(name, times))
    posterior = HierarchicalPosterior(model.terms, model)
    prior = posterior.priors.evaluate(position := posterior.prior_centre + SHIFT)
    both = [kind(model.terms, posterior.simulator) for kind in (Likelihood, banded.BandedLikelihood)]
    return posterior, prior.covariances, posterior.median_curve(position, prior, 0)[0], both


@pytest.mark.parametrize("last", [Rank.IMPUTED, Rank.GROSS_ERROR])
@pytest.mark.parametrize("name", SECTIONS)
def test_it_gives_what_the_dense_factorisation_gives(name, last):
    (posterior, values, curve, both), rng = prepared(name), np.random.default_rng(1)
    cells, residuals = posterior.terms.cells, 0.03 * rng.standard_normal((curve.size, 2))
    assert (cells.closure is not None) == (name == "closed")
    flags = np.arange(curve.size).reshape(curve.shape) % 17 == 3

    def quantities(likelihood):
        order = likelihood.order(flags, np.arange(cells.censored.sum()) == 1, last)
        factor = likelihood.factor(values, curve, order)
        whitened = factor.whiten(residuals[order.cells])
        np.testing.assert_allclose(factor.colour(whitened), residuals[order.cells], atol=1e-10)
        return [
            np.bincount(order.ranks, factor.log_densities(whitened[:, 0])),
            likelihood.as_table(factor, factor.whiten(whitened, transposed=True)),
            *likelihood.given_others(factor, curve + residuals[:, 0].reshape(curve.shape), curve),
            posterior.priors.gradient_with(
                posterior.prior_centre + SHIFT, posterior.pull(values, curve, factor.marginal_gradient(whitened))[0]
            ),
        ]

    for expected, found in zip(*map(quantities, both), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8 * np.abs(expected).max())


def test_its_draws_have_the_models_covariance():
    (_, values, curve, (dense, own)), rng, count = prepared("both", 3), np.random.default_rng(2), 1000
    factor = dense.factor(values, curve)
    drawn = np.array([own.draw_errors(values, curve, rng).take(factor.order.cells) for _ in range(count)])
    assert np.abs(np.cov(factor.whiten(drawn.T)) - np.eye(17)).max() < THRESHOLD * np.sqrt(2 / count)


@pytest.mark.slow
def test_a_fit_of_many_cells_takes_it_and_agrees_with_the_dense_fit():
    study, options = study_of("both", 100), {"seed": 1, "cores": 1, "draws": 250, "progress": False}
    with mock.patch.object(banded, "BandedCellFactor", side_effect=banded.BandedCellFactor) as watched:
        own = ck.fit(study, **options).summary()
    with mock.patch.object(banded, "MANY_CELLS", np.inf):
        dense = ck.fit(study, **options).summary()
    errors = np.sqrt(sum(each["sd"] ** 2 / each["ess_bulk"] for each in (own, dense)))
    assert watched.called and (np.abs(own["mean"] - dense["mean"]) < THRESHOLD * errors).all()
