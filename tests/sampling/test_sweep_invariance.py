"""Exact invariance of the sweeps' moves on a real posterior, cold and hot (Geweke 2004).

Parameters and data are drawn together from the model, by dense algebra and the closed-form solution, and kept if
the censored cells fall beyond their limits. Given its measured cells, each such draw is one from the posterior.
A hot density has its noise widened and is tilted by a determinant, which enters as an importance weight.
"""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from chemkin_pymc.arrays import stack
from chemkin_pymc.sampling.kernels.truncated import TruncationLimits
from chemkin_pymc.sampling.moves import covariance as covariance_moves
from chemkin_pymc.sampling.moves.large_study import LargeStudyMoves
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.posterior.curves import Curve
from chemkin_pymc.sampling.posterior.error_draws import ErrorDraws
from chemkin_pymc.sampling.posterior.prior_draws import draw_positions
from chemkin_pymc.sampling.samplers.collapsed import CollapsedSweep
from chemkin_pymc.sampling.samplers.gibbs import GibbsSweep
from tests.model.helpers import NO_DISCREPANCY, closed_form, dense_parts, small_study
from tests.sampling.helpers import THRESHOLD, drift_scores, posterior_of

HOT = 0.7
DATA = pd.DataFrame(
    [
        ("1", 1.0, 3.0, "0.7", "<0.04"),
        ("1", 1.0, 15.0, "<0.3", 0.3),
        ("2", 2.0, 6.0, ">0.8", None),
        ("2", 2.0, 9.0, "0.8", 0.2),
    ],
    columns=["run", "A0", "time", "A", "C"],
)
COVARIANCE = {"dist": "InverseWishart", "nu": 12, "scale": [[0.2, 0.1], [0.1, 0.8]]}
SD = {"between": [0.1, 0.3]}
STUDIES = {
    "discrepancy": {"noise": {"covariance": COVARIANCE}, "discrepancy": {"sd": SD}},
    "plain": {"noise": {"sd": SD, "times": "independent"}, "discrepancy": NO_DISCREPANCY},
}


@cache
def prepared(name):
    posterior = posterior_of(small_study(DATA, **STUDIES[name]))
    return posterior, draw_positions(posterior.model, posterior.priors, 6000, seed=1)


def normal(covariance, rng):
    return rng.multivariate_normal(np.zeros(len(covariance)), covariance, method="eigh")


@cache
def exact_draws(name, kind, power):
    """Points of the sweep's target, and their weights."""
    posterior, positions = prepared(name)
    rng, seen, points, log_weights = np.random.default_rng(2), posterior.study.observations, [], []
    measured = seen.measured.ravel()
    for position in positions:
        prior = posterior.priors.evaluate(position)
        curve = closed_form(seen.settings[:, 0], seen.time, *prior.parameters)
        discrepancy, noise = dense_parts(posterior.study, prior.covariances)
        point = {"position": position, "curve": curve}
        if kind is GibbsSweep:
            centred, tilted = curve + normal(discrepancy, rng).reshape(-1, 2), noise
            point["cells"] = centred + normal(noise / power, rng).reshape(-1, 2)
            point |= {"centred": centred} if posterior.study.discrepancy.enabled else {}
        else:
            whole = discrepancy + noise
            tilted = whole[np.ix_(measured, measured)]
            explained = whole[:, measured] @ np.linalg.solve(tilted, whole[measured])
            point["cells"] = curve + normal(whole + (1 / power - 1) * explained, rng).reshape(-1, 2)
        if not posterior.limits.crossed_by(point["cells"]).any():
            points.append(point)
            log_weights.append((1 - power) / 2 * np.linalg.slogdet(tilted)[1])
        if len(points) == 1200:
            break
    return points, np.exp(np.array(log_weights) - np.mean(log_weights))


@cache
def tuned(name, kind, power):
    """Tuned by a warm-up on the study's own data, so that it suits the simulated data only roughly."""
    posterior, positions = prepared(name)
    centre, chol = positions.mean(axis=0), np.linalg.cholesky(np.cov(positions.T))
    modes = {
        # Apart in a direction that the data say little about, so that a jump between them is often accepted.
        "centres": np.array([centre - 0.7 * chol[:, -1], centre + 0.8 * chol[:, -1]]),
        "chols": np.array([chol, 0.93 * chol]),
        "shares": np.array([0.5, 0.5]),
        "marginalised": np.array([True, False, True]),
    }
    sweep = kind(posterior, kind.initial_tuning(posterior, modes, power), power=power)
    if kind is GibbsSweep:
        return sweep
    rng, history = np.random.default_rng(3), []
    state = sweep.begin(sweep.enter(centre, posterior.cells_at_limits(), rng))
    for _ in range(100):
        state, found = sweep.step(state, rng, True)
        history.append(found)
    with mock.patch.object(covariance_moves, "LEAST_GLIDING_ROWS", 1):
        tuning = sweep.retune(stack([stack(history)]), 10, 0.35)
    assert tuning["covariance_glides"] > 0
    assert tuning["kinetic_glides"] > 0
    return kind(posterior, tuning | modes | {"long_tailed": np.array([2, 4])}, power=power)


def statistics(sweep, state):
    posterior = sweep.posterior
    seen = posterior.study.observations
    standard = np.tanh((state.position - posterior.prior_centre) / posterior.prior_scale / 2)
    curve = closed_form(seen.settings[:, 0], seen.time, *state.prior.parameters)
    mean = curve if getattr(state, "centred", None) is None else state.centred
    misfit = np.tanh(3 * np.array([state.cells - mean, mean - curve]))[:, ~posterior.empty].ravel()
    errors = np.linalg.solve(np.linalg.cholesky(state.prior.covariances.noise), (state.cells - mean).T).T
    outside = (state.cells < seen.lower) | (state.cells > seen.upper)
    totals = [np.sum(misfit**2) * standard[-1], np.log(np.sum(errors[~posterior.empty] ** 2)), outside.sum()]
    return np.concatenate([standard, standard**2, misfit, misfit**2, totals])


def drift(sweep, name, move, count):
    points, weights = exact_draws(name, type(sweep), sweep.power)
    assert len(points) >= count
    rng, before, after = np.random.default_rng(4), [], []
    with np.errstate(all="ignore"):
        for point in points[:count]:
            state = sweep.begin(point)
            moved = move(sweep, state, rng)
            before.append(statistics(sweep, state))
            after.append(statistics(sweep, moved[0] if isinstance(moved, tuple) else moved))
    assert (np.array(before) != after).any(axis=1).mean() > 0.1
    return drift_scores(before, after, weights[:count]).max()


def whole(sweep, state, rng):
    return sweep.step(state, rng, False)


MOVES = {
    (CollapsedSweep, "rmlmh"): lambda sweep, state, rng: sweep.moves[0].diffuse(state, rng),
    (CollapsedSweep, "leap"): lambda sweep, state, rng: sweep.moves[0].leap(state, rng),
    (CollapsedSweep, "kinetic_creep"): lambda sweep, state, rng: sweep.moves[0].creep(state, rng),
    (CollapsedSweep, "covariance_creep"): lambda sweep, state, rng: sweep.moves[1].creep(state, rng),
    (CollapsedSweep, "kinetic_glide"): lambda sweep, state, rng: sweep.moves[0].glide(state, rng),
    (CollapsedSweep, "gradient"): lambda sweep, state, rng: sweep.moves[1].follow_gradient(state, rng, []),
    (CollapsedSweep, "covariance_glide"): lambda sweep, state, rng: sweep.moves[1].glide(state, rng),
    (CollapsedSweep, "covariance_leap"): lambda sweep, state, rng: sweep.moves[1].leap(state, rng.integers(2, 8), rng),
    (CollapsedSweep, "jump"): CollapsedSweep.jump,
    (CollapsedSweep, "censored"): CollapsedSweep.move_censored,
    (GibbsSweep, "kinetic"): GibbsSweep.move_kinetic,
    (GibbsSweep, "centred"): GibbsSweep.move_centred,
    (GibbsSweep, "conjugate"): lambda sweep, state, rng: sweep.move_covariance(state, sweep.updates[0][0], rng),
    (GibbsSweep, "not_conjugate"): lambda sweep, state, rng: sweep.move_covariance(state, sweep.updates[1][0], rng),
    (GibbsSweep, "rho"): lambda sweep, state, rng: sweep.move_correlation(state, sweep.updates[0][1], rng),
    (GibbsSweep, "psi"): lambda sweep, state, rng: sweep.move_correlation(state, sweep.updates[1][1], rng),
    (GibbsSweep, "latent"): GibbsSweep.move_latent,
}
either_sweep = pytest.mark.parametrize("kind", [CollapsedSweep, GibbsSweep])
either_power = pytest.mark.parametrize("power", [1.0, HOT])


@either_sweep
@pytest.mark.parametrize(("name", "power"), [("discrepancy", 1.0), ("discrepancy", HOT), ("plain", HOT)])
def test_sweep_is_invariant(kind, name, power):
    assert drift(tuned(name, kind, power), name, whole, 700) < THRESHOLD


@pytest.mark.slow
@either_power
@pytest.mark.parametrize(("kind", "move"), MOVES)
def test_each_move_is_invariant(kind, move, power):
    assert drift(tuned("discrepancy", kind, power), "discrepancy", MOVES[kind, move], 1200) < THRESHOLD


def as_for_many_rows():
    sweep = tuned("discrepancy", CollapsedSweep, 1.0)
    return CollapsedSweep(sweep.posterior, sweep.tuning | LargeStudyMoves.initial_tuning)


def noise_move(sweep, state, rng):
    return sweep.moves[2].move_noise(state, rng)


def discrepancy_glide(sweep, state, rng):
    return sweep.moves[2].glide_discrepancy(state, rng)


@pytest.mark.parametrize("move", [noise_move, discrepancy_glide, pytest.param(whole, marks=pytest.mark.slow)])
def test_moving_the_noise_and_the_discrepancy_by_turns_is_invariant(move):
    assert drift(as_for_many_rows(), "discrepancy", move, 1200) < THRESHOLD


def test_moving_the_noise_given_a_discrepancy_that_ignores_the_data_fails(monkeypatch):
    monkeypatch.setattr(ErrorDraws, "discrepancy_given", lambda self, at, _, rng: self.discrepancy(at.covariances, rng))
    assert drift(as_for_many_rows(), "discrepancy", noise_move, 1200) > THRESHOLD


def test_the_noise_move_and_the_glide_share_out_the_covariance_parameters():
    sweep, rng = as_for_many_rows(), np.random.default_rng(5)
    priors = sweep.posterior.priors
    states = [sweep.begin(point) for point in exact_draws("discrepancy", CollapsedSweep, 1.0)[0][:30]]

    def moved_by(move):
        changed = np.any([move(sweep, state, rng)[0].position != state.position for state in states], axis=0)
        return {name for name in priors.names if changed[priors.slices[name]].any()}

    assert moved_by(noise_move) == {"noise_covariance", "rho", "white_share"}
    assert moved_by(discrepancy_glide) == {"discrepancy_sd", "discrepancy_correlation", "psi_factors", "psi_time"}


def test_warm_up_gives_leaps_to_the_skewed_covariance_coordinates_alone():
    sweep, rng = tuned("discrepancy", CollapsedSweep, 1.0), np.random.default_rng(6)
    state = sweep.begin(exact_draws("discrepancy", CollapsedSweep, 1.0)[0][0])
    history = stack([stack([sweep.step(state, rng, True)[1]] * 900)])
    history["position"] = rng.standard_normal(history["position"].shape)
    history["position"][..., [0, 4]] = -rng.exponential(size=(1, 900, 2))
    history["forces"][:] = np.nan
    after_long, after_short = (
        CollapsedSweep(sweep.posterior, sweep.tuning | {"warm_up": length}).retune(history, 10, 1.0)
        for length in (250, 60)
    )
    assert list(after_long["long_tailed"]) == [4]
    assert after_short["long_tailed"] is sweep.tuning["long_tailed"]


def test_gibbs_guided_by_wrong_derivatives_is_invariant():
    sweep = tuned("plain", GibbsSweep, HOT)

    def guide(position, prior, order):
        values, jacobian, hessian = sweep.posterior.exact(position, prior, order)
        return Curve(values + 0.3, 1.3 * jacobian, -hessian)

    guided = GibbsSweep(sweep.posterior, sweep.tuning, power=HOT, guide=guide)
    assert drift(guided, "plain", GibbsSweep.move_kinetic, 700) < THRESHOLD


def test_a_jump_with_its_jacobian_inverted_fails():
    sweep = tuned("discrepancy", CollapsedSweep, 1.0)
    wrong = CollapsedSweep(sweep.posterior, sweep.tuning)
    wrong._modes.log_volumes = -wrong._modes.log_volumes
    assert drift(wrong, "discrepancy", CollapsedSweep.jump, 1200) > THRESHOLD


def test_a_move_that_forgets_the_marginalised_cells_limits_fails(monkeypatch):
    sweep = tuned("discrepancy", CollapsedSweep, 1.0)
    exact_draws("discrepancy", CollapsedSweep, 1.0)
    monkeypatch.setattr(TruncationLimits, "crossed_by", lambda self, values: np.zeros(values.shape, dtype=bool))
    assert drift(sweep, "discrepancy", MOVES[CollapsedSweep, "rmlmh"], 700) > THRESHOLD


def test_a_move_that_leaves_the_marginalised_cells_behind_fails(monkeypatch):
    sweep = tuned("discrepancy", CollapsedSweep, 1.0)
    monkeypatch.setattr(Marginal, "settle", lambda self, state, move, rng: move.end.payload)
    assert drift(sweep, "discrepancy", MOVES[CollapsedSweep, "rmlmh"], 1200) > THRESHOLD


@pytest.mark.parametrize("move", ["centred", "latent"])
def test_a_hot_conjugate_draw_with_cold_noise_fails(move, monkeypatch):
    sweep = tuned("discrepancy", GibbsSweep, HOT)
    monkeypatch.setattr(GibbsSweep, "_heated", lambda self, state: state.prior.covariances)
    assert drift(sweep, "discrepancy", MOVES[GibbsSweep, move], 1200) > THRESHOLD


def test_gibbs_density_for_swaps_matches_dense_scipy():
    sweep = tuned("discrepancy", GibbsSweep, HOT)
    differences = []
    for point in exact_draws("discrepancy", GibbsSweep, HOT)[0][:5]:
        state = sweep.begin(point)
        discrepancy, noise = dense_parts(sweep.posterior.study, state.prior.covariances)
        expected = HOT * stats.multivariate_normal(point["centred"].ravel(), noise).logpdf(point["cells"].ravel())
        expected += stats.multivariate_normal(point["curve"].ravel(), discrepancy).logpdf(point["centred"].ravel())
        differences.append(sweep.log_density(state) - state.prior.log_density - expected)
    assert np.ptp(differences) < 1e-6
