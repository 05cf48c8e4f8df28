"""Exact invariance on skewed targets: draws from the target, moved by a kernel, are still draws from the target.

The pairs (before, after) are independent, so the mean change of any statistic is normal about zero. Each kernel
has a twin with one plausible mistake, which has to fail the same test.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from chemkin_pymc.sampling.kernels import hamiltonian, mixture, rmlmh, swap, truncated
from chemkin_pymc.sampling.kernels.conjugate import inverse_wishart_update
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Transition, decide
from chemkin_pymc.sampling.native.truncated_normal import truncated_standard_normal
from tests.sampling.helpers import THRESHOLD, drift_scores
from tests.sampling.paths import PATHS

COUNT = 4000
SHAPES = np.array([1.2, 3.0])
SHEAR = np.array([[1.0, 0.0], [0.8, 1.0]])


def skewed(position, power=1.0):
    """SHEAR position is the logarithm of two gamma variables. The metric is the curvature, plus a constant."""
    logs = SHEAR @ position
    gammas = np.exp(logs)
    return Evaluation(
        position,
        power * (SHAPES @ logs - gammas.sum()),
        None,
        power * (SHAPES - gammas) @ SHEAR,
        SHEAR.T * (gammas + 0.5) @ SHEAR,
        np.einsum("a,ak,ai,aj->kij", gammas, SHEAR, SHEAR, SHEAR),
    )


def draw_skewed(rng, power=1.0):
    return np.linalg.solve(SHEAR, np.log(rng.gamma(power * SHAPES, 1 / power, (COUNT, 2))).T).T


def worst_drift(before, after):
    def statistics(positions):
        return np.concatenate([np.tanh(positions / 2), np.tanh(positions / 2) ** 2], axis=1)

    assert (before != after).any(axis=1).mean() > 0.1, "a kernel that never moves is invariant too"
    return drift_scores(statistics(before), statistics(after)).max()


MODES = mixture.Mixture(np.array([[-1.5, 2.0], [0.5, 0.3]]), np.array([[[1.3, 0], [-1, 0.8]], [[0.6, 0], [-0.4, 0.4]]]))
CHOL = np.array([[1.0, 0.0], [-0.7, 0.6]])
JUMP = mixture.ComponentJump(MODES, np.array([0.3, 0.7]))
KERNELS = {
    "rmlmh": lambda at, rng, heat: rmlmh.rmlmh(at, skewed, 1.1, rng, heat),
    "exponential_rmlmh": lambda at, rng, heat: rmlmh.rmlmh(at, skewed, 2.0, rng, heat, exponential=True),
    "hamiltonian": lambda at, rng, heat: hamiltonian.hamiltonian(*cooled(at, heat), CHOL, 0.9, 2, rng),
    "polynomial_surrogate": lambda at, rng, heat: hamiltonian.surrogate_hamiltonian(
        *cooled(at, heat), PATHS["polynomial"], rng
    ),
    "quartic_surrogate": lambda at, rng, heat: hamiltonian.surrogate_hamiltonian(
        *cooled(at, heat), PATHS["quartic"], rng
    ),
    "independence": lambda at, rng, heat: mixture.independence(*cooled(at, heat), MODES, rng),
    "random_walk": lambda at, rng, heat: mixture.random_walk(*cooled(at, heat), CHOL, rng),
    "mode_jump": lambda at, rng, heat: mixture.mode_jump(*cooled(at, heat), MODES, rng),
    "component_jump": lambda at, rng, heat: Transition(JUMP(*cooled(at, heat), 40, rng), np.nan),
}


def cooled(at, temperature):
    return skewed(at.position, 1 / temperature), lambda position: skewed(position, 1 / temperature)


def drift_of(name, temperature):
    rng = np.random.default_rng(0)
    before = draw_skewed(rng, 1 / temperature)
    with np.errstate(all="ignore"):
        after = np.array([KERNELS[name](skewed(position), rng, temperature).end.position for position in before])
    return worst_drift(before, after)


@pytest.mark.parametrize("temperature", [1.0, 2.5])
@pytest.mark.parametrize("name", KERNELS)
def test_kernel_is_invariant(name, temperature):
    assert drift_of(name, temperature) < THRESHOLD


@pytest.mark.parametrize("name", KERNELS)
def test_kernel_with_a_wrong_ratio_fails(name, monkeypatch):
    def without_correction(current, proposed, correction, rng):
        return decide(current, proposed, 0.0, rng)

    def with_half_the_ratio(current, proposed, correction, rng):
        return decide(current, proposed, (current.log_density - proposed.log_density) / 2, rng)

    # A random walk has no correction to forget.
    for module in (rmlmh, hamiltonian, mixture):
        monkeypatch.setattr(module, "decide", with_half_the_ratio if name == "random_walk" else without_correction)
    assert drift_of(name, 1.0) > THRESHOLD


def test_hot_rmlmh_that_accepts_on_the_cold_density_fails(monkeypatch):
    def cold(current, proposed, correction, rng):
        return decide(current, proposed, correction + 0.6 * (proposed.log_density - current.log_density), rng)

    monkeypatch.setattr(rmlmh, "decide", cold)
    assert drift_of("rmlmh", 2.5) > THRESHOLD


class ToyRung:
    """A state is a position and its curve. An emulated rung's curve is off by `bias`."""

    def __init__(self, power, bias=0.0):
        self.power, self.bias = power, bias

    def adopt(self, state, source):
        return state[0], state[0] + self.bias

    def log_density(self, state):
        return skewed(state[1], self.power).log_density


class StaleRung(ToyRung):
    def adopt(self, state, source):
        return state


def swap_drift(cold, hot):
    rng = np.random.default_rng(0)
    before = np.stack([draw_skewed(rng, rung.power) - rung.bias for rung in (cold, hot)], axis=1)
    after = before.copy()
    for pair in after:
        states = (pair[0], pair[0] + cold.bias), (pair[1], pair[1] + hot.bias)
        if swap.swap(cold, hot, *states, rng)[0] is not None:
            pair[:] = pair[::-1].copy()
    return worst_drift(before.reshape(COUNT, 4), after.reshape(COUNT, 4))


@pytest.mark.parametrize(
    "rungs",
    [(ToyRung(1.0), ToyRung(0.4)), (ToyRung(0.6, 0.4), ToyRung(0.3, 0.4)), (ToyRung(1.0), ToyRung(1.0, 0.4))],
    ids=["exact", "emulated", "exact_with_emulated"],
)
def test_swap_is_invariant(rungs):
    assert swap_drift(*rungs) < THRESHOLD


def test_swap_that_reuses_stored_curves_fails():
    assert swap_drift(StaleRung(1.0), StaleRung(1.0, 0.4)) > THRESHOLD


def test_swap_with_the_ratio_upside_down_fails(monkeypatch):
    monkeypatch.setattr(swap, "acceptance_probability", lambda log_ratio: np.exp(min(-log_ratio, 0)))
    assert swap_drift(ToyRung(1.0), ToyRung(0.4)) > THRESHOLD


def truncated_drift(mistaken):
    rng = np.random.default_rng(0)
    covariance = np.array([[1.0, 0.8, -0.5], [0.8, 1.0, -0.3], [-0.5, -0.3, 2.0]])
    lower, upper = np.array([-np.inf, 0.0, -np.inf]), np.array([0.7, np.inf, -0.5])
    free = rng.multivariate_normal(np.zeros(3), covariance, 60 * COUNT)
    before = free[((free > lower) & (free < upper)).all(axis=1)][:COUNT]
    chol = np.linalg.cholesky(np.linalg.inv(np.diag(np.diag(covariance)) if mistaken else covariance))
    limits = truncated.TruncationLimits(*(np.tile(bound, (COUNT, 1)).T for bound in (lower, upper)))
    after = truncated.truncated_gibbs(before.T, chol.T @ before.T, chol, limits, rng, sweeps=1)
    assert not limits.crossed_by(after).any()
    return worst_drift(before, after.T)


def test_truncated_gibbs_is_invariant_and_fails_if_it_ignores_correlation():
    assert truncated_drift(mistaken=False) < THRESHOLD < truncated_drift(mistaken=True)


@pytest.mark.parametrize(
    "bounds", [(-np.inf, np.inf), (-0.3, 0.8), (-1, 4), (0.5, 3), (3, 3.1), (-np.inf, -99), (1e4, np.inf)]
)
def test_truncated_normal_draws_match_scipy_however_far_out(bounds):
    rng = np.random.default_rng(0)
    drawn = [truncated_standard_normal(*map(float, bounds), rng) for _ in range(2000)]
    assert stats.kstest(drawn, stats.truncnorm(*bounds).cdf).pvalue > 1e-4


def conjugate_drift(power, rows_counted):
    """Data with covariance X / power have the likelihood to that power, times |X|^((power - 1) rows / 2)."""
    rng, rows, nu, scale = np.random.default_rng(0), 4, 8.0, np.array([[6.0, 2.0], [2.0, 3.0]])
    before = stats.invwishart(nu + (power - 1) * rows, scale).rvs(COUNT, random_state=rng)
    data = rng.standard_normal((COUNT, rows, 2)) @ np.linalg.cholesky(before / power).mT
    after = np.array([inverse_wishart_update(nu, scale, rows_counted, power * each.T @ each, rng) for each in data])
    return worst_drift(before.reshape(COUNT, 4), after.reshape(COUNT, 4))


def test_conjugate_update_is_invariant_and_fails_if_hot_rows_count_in_full():
    assert max(conjugate_drift(1.0, 4), conjugate_drift(0.5, 2)) < THRESHOLD < conjugate_drift(0.5, 4)


def test_a_failed_evaluation_or_a_nan_is_a_rejection():
    rng, at = np.random.default_rng(0), skewed(np.zeros(2))
    for target in (lambda position: None, lambda position: replace(skewed(position), log_density=np.nan)):
        assert rmlmh.rmlmh(at, target, 1.0, rng) == (at, 0.0)
        assert hamiltonian.hamiltonian(at, target, CHOL, 0.5, 3, rng) == (at, 0.0)
