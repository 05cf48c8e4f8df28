"""The low-rank surrogate against the exact gradient, and warm-up's choice between it and the whole covariance."""

from unittest import mock

import numpy as np
import pytest

from chemkin_pymc.arrays import stack
from chemkin_pymc.sampling.kernels.hamiltonian import chol_moving_only, leapfrog_path
from chemkin_pymc.sampling.moves.large_study import LargeStudyMoves
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import factorize
from chemkin_pymc.sampling.samplers.collapsed import CollapsedSweep, CollapsedTuning
from chemkin_pymc.sampling.surrogates.low_rank import LowRankDiscrepancy, choose_inducing_points
from tests.model.helpers import small_study
from tests.sampling.helpers import posterior_of, some_state


@pytest.fixture(scope="module")
def posterior():
    return posterior_of(small_study())


def test_a_few_inducing_points_interpolate_a_smooth_correlation():
    places = np.linspace(0, 1, 300)
    correlation = np.exp(-4 * np.subtract.outer(places, places) ** 2) + 1e-6 * np.eye(300)
    inducing, weights = choose_inducing_points(correlation, 100)
    assert len(inducing) < 15
    assert np.abs(weights @ correlation[inducing] - correlation).max() < 1e-5
    assert len(choose_inducing_points(np.eye(300), 100)[0]) == 100


@pytest.mark.parametrize("marginalised", [False, True])
def test_with_every_point_an_inducing_point_the_surrogate_is_exact(posterior, marginalised):
    state = some_state(posterior, marginalised=marginalised)
    at, residuals = state.prior.covariances, posterior.residuals(state)
    surrogate = LowRankDiscrepancy(
        posterior, np.full(posterior.censored.sum(), marginalised), at._replace(psi_time=1e3)
    )
    found = Covariances.from_vector(surrogate.gradient(surrogate.estimate(residuals), at), len(at.noise))
    exact = Covariances.from_vector(state.factor.gradient(residuals, 1, Cell.MARGINALISED), len(at.noise))
    for name in ("discrepancy", "psi_factors", "psi_time"):
        np.testing.assert_allclose(getattr(found, name), getattr(exact, name), rtol=1e-4)

    other = at._replace(discrepancy=3 * at.discrepancy, psi_time=at.psi_time / 2)
    moved = state.but(factor=factorize(state.factor.blocks, other))
    first, second = (posterior.log_likelihood(each, dropping=Cell.MARGINALISED) for each in (state, moved))
    before, after = (surrogate.log_density(surrogate.estimate(residuals), each) for each in (at, other))
    assert after - before == pytest.approx(second - first, rel=1e-4)


def test_a_chol_for_some_coordinates_gives_their_conditional_covariance():
    chol = np.tril(np.random.default_rng(0).standard_normal((4, 4))) + 3 * np.eye(4)
    covariance, moving = chol @ chol.T, np.array([True, False, True, False])
    explained = covariance[:, ~moving] @ np.linalg.solve(covariance[np.ix_(~moving, ~moving)], covariance[~moving])
    found = chol_moving_only(chol, moving)
    np.testing.assert_allclose(found @ found.T, covariance - explained, atol=1e-12)


def test_a_path_on_any_gradient_can_be_retraced():
    path = leapfrog_path(lambda position: np.sin(position[::-1]) - position, np.array([[1, 0], [0.5, 2]]), 0.2, 9)
    position, momentum = np.array([0.3, -1.0]), np.array([1.0, 0.4])
    path(position, momentum)
    assert np.abs(position - [0.3, -1.0]).max() > 0.1
    path(position, np.negative(momentum, out=momentum))
    np.testing.assert_allclose([position, -momentum], [[0.3, -1.0], [1.0, 0.4]], atol=1e-12)


@pytest.mark.parametrize(("acceptance", "moves", "share"), [(0.8, 2, 0.005), (0.1, 0, 1.0)])
def test_the_whole_covariance_takes_over_from_a_surrogate_that_fails(posterior, acceptance, moves, share):
    state, rng = some_state(posterior), np.random.default_rng(1)
    imputed = np.zeros(posterior.censored.sum(), dtype=bool)
    modes = Modes(state.position[None], np.diag(0.3 * posterior.prior_scale)[None], np.ones(1), imputed)
    with mock.patch.object(LargeStudyMoves, "pay_off", return_value=True):
        sweep = CollapsedSweep(posterior, CollapsedSweep.initial_tuning(posterior, modes))
    history = stack([stack([sweep.step(state, rng, True)[1] for _ in range(10)])])
    history["discrepancy_acceptance"][:] = acceptance
    tuning = sweep.retune(history, 5, 0.2)
    tuned = CollapsedTuning.from_arrays(tuning)
    assert (tuned.large_study.surrogate_moves, tuned.covariance.exact_share) == (moves, share)
    assert CollapsedSweep(posterior, tuning).step(state, rng, True)[1].keys() == history.keys()
