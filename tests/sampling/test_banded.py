"""The band and low-rank form of many rows, against the dense one."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from chemkin_pymc.sampling.banded.error_draws import BandedErrorDraws
from chemkin_pymc.sampling.banded.rows import BandedRows
from chemkin_pymc.sampling.posterior import posterior as posteriors
from chemkin_pymc.sampling.posterior.posterior import factorize
from tests.model.helpers import NO_DISCREPANCY, closed_form, dense_parts, small_study
from tests.sampling.helpers import THRESHOLD, posterior_of, some_state

SECTIONS = {
    "both": {},
    "no discrepancy": {"discrepancy": NO_DISCREPANCY},
    "independent times": {"noise": {"times": "independent"}},
}


@cache
def prepared(name, times=30):
    """Two runs are replicates with some times in common, all start at 0, and the rows come in no order."""
    rng = np.random.default_rng(0)
    runs = [("a", 1.0, 1.0), ("b", 1.0, 1.5), ("c", 2.0, 1.1)]
    rows = [(run, charge, step * at) for run, charge, step in runs for at in range(times)]
    data = pd.DataFrame(rows, columns=["run", "A0", "time"]).sample(frac=1, random_state=0)
    curve = closed_form(data.A0.to_numpy(), data.time.to_numpy() + 1, 0.1, 0.05) + rng.normal(0, 0.02, (len(data), 2))
    return posterior_of(
        small_study(data.assign(A=curve[:, 0], C=np.exp(curve[:, 1])), responses={"A": {}, "C": {}}, **SECTIONS[name])
    )


@pytest.mark.parametrize("without_a_run", [False, True])
@pytest.mark.parametrize("name", SECTIONS)
def test_it_gives_what_the_dense_factorisation_gives(name, without_a_run):
    posterior, rng = prepared(name), np.random.default_rng(1)
    posterior = posterior.with_cells(posterior.terms.cells.without_run(1)) if without_a_run else posterior
    state, kept = some_state(posterior), np.flatnonzero(~posterior.empty[:, 0])
    dense = state.factor
    banded = factorize([BandedRows(posterior.study, posterior.layout, kept)], dense.covariances)
    residuals, columns = (
        0.05 * rng.standard_normal((*state.cells.shape, 3)) * ~posterior.empty[..., None] for _ in "ab"
    )
    residuals = residuals[..., 0]
    assert banded.log_density(residuals, 0.7) == pytest.approx(dense.log_density(residuals, 0.7), abs=1e-6)
    for quantity in (
        lambda factor: factor.gram(columns, 0.7),
        lambda factor: factor.precision_times(residuals)[kept],
        lambda factor: factor.precision_diagonal[kept],
        lambda factor: posterior.priors.gradient_with(state.position, factor.gradient(residuals, 0.7)),
    ):
        np.testing.assert_allclose(quantity(banded), expected := quantity(dense), atol=1e-7 * np.abs(expected).max())


def test_its_draws_have_the_models_covariance_and_conditional_mean():
    posterior, rng, count = prepared("both", 3), np.random.default_rng(2), 1500
    state = some_state(posterior)
    at, residuals = state.prior.covariances, posterior.residuals(state)
    errors = BandedErrorDraws(
        posterior.study, posterior.layout, BandedRows(posterior.study, posterior.layout, np.arange(9))
    )
    discrepancy, noise = dense_parts(posterior.study, at)
    drawn = np.array([errors.both(at, rng).ravel() for _ in range(count)])
    whitened = np.linalg.solve(np.linalg.cholesky(discrepancy + noise), drawn.T)
    assert np.abs(np.cov(whitened) - np.eye(18)).max() < THRESHOLD * np.sqrt(2 / count)
    given = [
        errors.discrepancy_given(state.factor, residuals, rng)[posterior.layout.row_point].ravel() for _ in range(300)
    ]
    expected = discrepancy @ np.linalg.solve(discrepancy + noise, residuals.ravel())
    assert (np.abs(np.mean(given, axis=0) - expected) < THRESHOLD * np.std(given, axis=0) / np.sqrt(300)).all()


def test_it_is_taken_only_for_many_rows_with_no_latent_cell():
    posterior = prepared("no discrepancy", 300)
    assert not posterior.banded
    with mock.patch.object(posteriors, "LARGE_ROWS", 100):
        whole = posterior.with_cells(cells := posterior.terms.cells.without_run(0))
        assert whole.banded
        assert not whole.is_large
        cells.present[np.flatnonzero(cells.present[:, 0])[0], 0] = False
        assert posterior.with_cells(cells).is_large
