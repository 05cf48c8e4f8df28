"""The posterior at many positions at once, and the proposal that is learnt from it."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from chemkin_pymc.sampling.initialisation.laplace import state_at
from chemkin_pymc.sampling.posterior import censoring
from chemkin_pymc.sampling.posterior.batch import evaluate_batch, log_density_as_in_batch
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.routes.kronecker import KroneckerRoute
from chemkin_pymc.sampling.surrogates.student_mixture import FREEDOM, StudentMixture
from tests.model.helpers import VARIANTS
from tests.sampling.helpers import THRESHOLD, some_state, variant


@pytest.mark.parametrize("name", VARIANTS)
def test_a_batch_estimates_the_density_with_the_censored_cells_integrated_out(name):
    posterior, rng = variant(name), np.random.default_rng(0)
    state = state_at(posterior, some_state(posterior).position)
    batch = evaluate_batch(posterior, np.tile(state.position, (400, 1)), rng)
    arguments = state.factor, state.cells, posterior.residuals(state), posterior.limits, rng
    expected = posterior.log_density(state, dropping=Cell.IMPUTED) + censoring.log_probability_within(
        *arguments, 20_000
    )
    ratios = np.exp(batch.log_densities - expected)
    assert abs(ratios.mean() - 1) < THRESHOLD * ratios.std() * np.sqrt(1 / 400 + 1 / 20_000) + 1e-7
    assert not posterior.limits.crossed_by(batch.cells).any()
    assert log_density_as_in_batch(posterior, state.but(cells=batch.cells[0])) == pytest.approx(batch.log_densities[0])


def test_a_position_with_no_density_spoils_no_other():
    posterior = variant("paper")
    positions = np.tile(posterior.prior_centre, (4, 1))
    positions[0, 0], positions[2, posterior.covariance] = np.nan, 900.0
    with np.errstate(all="ignore"):
        found = evaluate_batch(posterior, positions, np.random.default_rng(0)).log_densities
    assert list(found == -np.inf) == [True, False, True, False]


@pytest.mark.parametrize("name", VARIANTS)
def test_draws_recorded_together_are_as_if_recorded_one_by_one(name):
    posterior = variant(name)
    route, states = KroneckerRoute(posterior), [some_state(posterior, seed) for seed in range(3)]
    points = [{"position": each.position, "cells": each.cells, "curve": each.curve.values} for each in states]
    rng = np.random.default_rng(0)
    together, apart = (route.finish_records(each, rng) for each in (points, [route.record(one, rng) for one in states]))
    assert set(apart) - {"discrepancy"} == set(together)
    for key in set(together) - {"replicate"}:
        np.testing.assert_allclose(together[key], apart[key], rtol=1e-6, err_msg=key)


def test_a_mixture_has_scipys_density_and_is_recovered_from_weighted_draws():
    chols = np.array([[[1.0, 0], [0.5, 0.3]], [[0.4, 0], [-0.2, 1.0]]])
    truth, rng = StudentMixture(np.array([0.3, 0.7]), np.array([[-4.0, 0], [3, 1]]), chols), np.random.default_rng(0)
    wide = StudentMixture(np.ones(1), np.zeros((1, 2)), np.diag([3.5, 1.5])[None])
    drawn = wide.draw(20_000, rng)
    expected = sum(
        weight * stats.multivariate_t(centre, chol @ chol.T, FREEDOM).pdf(drawn[:50])
        for weight, centre, chol in zip(truth.weights, truth.centres, chols, strict=True)
    )
    constant = gammaln(FREEDOM / 2 + 1) - gammaln(FREEDOM / 2) - np.log(FREEDOM * np.pi)
    np.testing.assert_allclose(truth.log_density(drawn[:50]) + constant, np.log(expected))
    importance = np.exp(truth.log_density(drawn) - wide.log_density(drawn))
    found = wide.split(2, rng).fitted(drawn, importance).fitted(drawn, importance).fitted(drawn, importance)
    order, error = (
        np.argsort(found.centres[:, 0]),
        THRESHOLD / np.sqrt(0.3 * importance.sum() ** 2 / (importance @ importance)),
    )
    np.testing.assert_allclose(found.centres[order], truth.centres, atol=error)
    np.testing.assert_allclose(found.chols[order], chols, atol=error)
