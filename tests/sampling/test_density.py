"""The fused density against a dense calculation, against the PyMC model and against finite differences."""

import numpy as np
import pytest
from scipy import stats

from chemkin_pymc.sampling.posterior import censoring
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.conditionals import of_covariance, of_kinetic
from chemkin_pymc.sampling.routes.kronecker import KroneckerRoute
from tests.model.helpers import VARIANTS, closed_form, dense_log_density, dense_parts
from tests.sampling.helpers import central_differences, some_state, variant

MARGINALISED = np.array([True, False, False, True, True])
every_variant = pytest.mark.parametrize("name", VARIANTS)


def dense(posterior, state):
    seen = posterior.study.observations
    residuals = state.cells - closed_form(seen.settings[:, 0], seen.time, *state.prior.parameters)
    return residuals, sum(dense_parts(posterior.study, state.prior.covariances))


@every_variant
@pytest.mark.parametrize("power", [1.0, 0.3])
def test_density_equals_the_dense_one_whatever_is_dropped(name, power):
    posterior = variant(name)
    state = some_state(posterior, marginalised=MARGINALISED)
    residuals, covariance = dense(posterior, state)
    measured, imputed = posterior.study.observations.measured, np.zeros_like(posterior.censored)
    imputed[posterior.censored] = ~MARGINALISED
    cooling = (power - 1) * dense_log_density(residuals, covariance, measured)
    for dropping, kept in {
        Cell.EMPTY: ~posterior.empty,
        Cell.MARGINALISED: measured | imputed,
        Cell.IMPUTED: measured,
    }.items():
        found = state.factor.log_density(posterior.residuals(state), power, dropping)
        assert found == pytest.approx(cooling + dense_log_density(residuals, covariance, kept), rel=1e-4, abs=1e-3)


@every_variant
def test_density_equals_the_models_own(name):
    posterior = variant(name)
    log_density = posterior.model.compile_logp(mode="FAST_COMPILE")
    for seed in range(3):
        state = some_state(posterior, seed)
        point = posterior.to_point(state.position, state.cells)
        expected = log_density(point) - point["censored_beyond__"].sum()
        assert posterior.log_density(state) == pytest.approx(expected, rel=1e-4, abs=1e-3)


@every_variant
@pytest.mark.parametrize(("power", "dropping"), [(1.0, Cell.EMPTY), (1.0, Cell.MARGINALISED), (0.3, Cell.MARGINALISED)])
def test_gradients_match_finite_differences(name, power, dropping):
    posterior = variant(name)
    state = some_state(posterior, marginalised=MARGINALISED)

    def covariance(values):
        return of_covariance(posterior, posterior.with_covariance(state, values), power, dropping)

    def kinetic(values):
        return of_kinetic(posterior, posterior.with_kinetic(state, values, posterior.exact, 1), power, dropping)

    for target, block, step, tolerance in (
        (covariance, posterior.covariance, 1e-5, 1e-5),
        (kinetic, posterior.kinetic, 3e-3, 2e-3),
    ):
        expected = central_differences(
            lambda values, target=target: target(values).log_density, state.position[block], step
        )
        found = target(state.position[block]).gradient
        np.testing.assert_allclose(found, expected, atol=tolerance * np.abs(expected).max())


@every_variant
def test_pointwise_log_likelihood_matches_brute_force(name):
    posterior = variant(name)
    state = some_state(posterior, marginalised=MARGINALISED)
    residuals, covariance = posterior.residuals(state).ravel(), dense(posterior, state)[1]
    present = np.flatnonzero(~posterior.empty)
    expected = []
    for cell in present:
        others = present[present != cell]
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, cell])
        mean = state.cells.flat[cell] - residuals[cell] + weights @ residuals[others]
        given = stats.norm(mean, np.sqrt(covariance[cell, cell] - weights @ covariance[others, cell]))
        lower, upper = posterior.limits.lower.flat[cell], posterior.limits.upper.flat[cell]
        if not posterior.censored.flat[cell]:
            expected.append(given.logpdf(state.cells.flat[cell]))
        else:
            expected.append(given.logcdf(upper) if np.isfinite(upper) else given.logsf(lower))
    route, rng = KroneckerRoute(posterior), np.random.default_rng(0)
    found = route.finish_records([route.record(state, rng)], rng)["log_likelihood"][0]
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


def test_discrepancy_draws_have_the_dense_conditional_moments():
    posterior, rng, count = variant("paper"), np.random.default_rng(1), 3000
    state = some_state(posterior, marginalised=MARGINALISED)
    residuals, present = posterior.residuals(state), ~posterior.empty.ravel()
    discrepancy, noise = dense_parts(posterior.study, state.prior.covariances)
    gain = np.linalg.solve((discrepancy + noise)[np.ix_(present, present)], discrepancy[present]).T
    mean, covariance = gain @ residuals.ravel()[present], discrepancy - gain @ discrepancy[present]
    draws = np.array([posterior.errors.discrepancy_given(state.factor, residuals, rng) for _ in range(count)])
    draws = draws[:, posterior.layout.row_point].reshape(count, -1)
    sd = np.sqrt(np.diag(covariance))
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 4.5 / np.sqrt(count)
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(sd, sd)).max() < 4.5 * np.sqrt(2 / count)


@every_variant
def test_noise_draws_have_the_dense_covariance(name):
    posterior, rng, count = variant(name), np.random.default_rng(1), 3000
    at = some_state(posterior, marginalised=MARGINALISED).prior.covariances
    draws, covariance = (
        np.array([posterior.errors.noise(at, rng).ravel() for _ in range(count)]),
        dense_parts(posterior.study, at)[1],
    )
    sd = np.sqrt(np.diag(covariance))
    assert np.abs((draws.T @ draws / count - covariance) / np.outer(sd, sd)).max() < 4.5 * np.sqrt(2 / count)


@pytest.mark.parametrize("name", ["paper", "by_row"])
def test_probability_within_limits_matches_scipy(name):
    posterior = variant(name)
    state = some_state(posterior)
    residuals, covariance = posterior.residuals(state).ravel(), dense(posterior, state)[1]
    known, hidden = posterior.study.observations.measured.ravel(), posterior.censored.ravel()
    gain = np.linalg.solve(covariance[np.ix_(known, known)], covariance[np.ix_(known, hidden)]).T
    given = stats.multivariate_normal(
        state.cells.ravel()[hidden] - residuals[hidden] + gain @ residuals[known],
        covariance[np.ix_(hidden, hidden)] - gain @ covariance[np.ix_(known, hidden)],
        seed=0,
        abseps=1e-12,
    )
    lower, upper = (bound.ravel()[hidden] for bound in posterior.limits)
    estimates = [
        censoring.log_probability_within(
            state.factor, state.cells, posterior.residuals(state), posterior.limits, np.random.default_rng(seed), 2000
        )
        for seed in range(16)
    ]
    expected = np.log(given.cdf(upper, lower_limit=lower))
    assert abs(np.mean(estimates) - expected) < 5 * np.std(estimates) / 4 + 1e-3
