"""Exact invariance of the sweeps' moves on a real posterior, cold and hot (Geweke 2004).

Parameters and data are drawn together from the model, by dense algebra and the closed-form solution, and kept if
the censored cells fall beyond their limits. Given its measured cells, each such draw is one from the posterior.
A hot density has its noise widened and is tilted by a determinant, which enters as an importance weight.

Each move has a broken twin, which must fail on the same draws. That shows that so few draws have the power to tell.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from chemkin_pymc.arrays import nest, stack
from chemkin_pymc.sampling.kernels import conjugate, evaluation, hamiltonian, mixture, rmlmh
from chemkin_pymc.sampling.kernels.truncated import TruncationLimits, truncated_gibbs
from chemkin_pymc.sampling.moves import covariance as covariance_moves
from chemkin_pymc.sampling.moves import covariance_update
from chemkin_pymc.sampling.moves import kinetic as kinetic_moves
from chemkin_pymc.sampling.moves.imputation import Imputation
from chemkin_pymc.sampling.moves.large_study import LargeStudyTuning
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.moves.mode_jump import ModeJump
from chemkin_pymc.sampling.posterior import batch, censoring
from chemkin_pymc.sampling.posterior.base import draw_positions
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.curves import Curve
from chemkin_pymc.sampling.posterior.error_draws import ErrorDraws
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.samplers.batched import BatchedSweep, BatchTuning
from chemkin_pymc.sampling.samplers.collapsed import CollapsedSweep, CollapsedTuning
from chemkin_pymc.sampling.samplers.gibbs import GibbsSweep
from chemkin_pymc.sampling.samplers.interwoven import InterwovenSweep
from chemkin_pymc.sampling.surrogates.student_mixture import StudentMixture
from tests.model.helpers import NO_DISCREPANCY, closed_form, dense_parts, small_study
from tests.sampling.helpers import THRESHOLD, drift_scores, posterior_of

HOT, VERY_HOT = 0.7, 0.4
QUICK, FULL = 500, 1200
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
        if len(points) == FULL:
            break
    return points, np.exp(np.array(log_weights) - np.mean(log_weights))


@cache
def tuned(name, kind, power):
    """Tuned by a warm-up on the study's own data, so that it suits the simulated data only roughly."""
    posterior, positions = prepared(name)
    centre, chol = positions.mean(axis=0), np.linalg.cholesky(np.cov(positions.T))
    # Apart in a direction that the data say little about, so that a jump between them is often accepted.
    centres = np.array([centre - 0.7 * chol[:, -1], centre + 0.8 * chol[:, -1]])
    modes = Modes(centres, np.array([chol, 0.93 * chol]), np.array([0.5, 0.5]), np.array([True, False, True]))
    sweep = kind(posterior, kind.initial_tuning(posterior, modes, power), power=power)
    if kind is GibbsSweep:
        return sweep
    rng, history = np.random.default_rng(3), []
    state = sweep.begin(sweep.enter(centre, posterior.cells_at_limits(), rng))
    for _ in range(100):
        state, found = sweep.step(state, rng, True)
        history.append(found)
    with mock.patch.object(covariance_moves, "LEAST_SURROGATE_ROWS", 1):
        tuning = CollapsedTuning.from_arrays(sweep.retune(stack([stack(history)]), 10, 0.35))
    assert tuning.covariance.surrogate_moves > 0
    assert tuning.kinetic.surrogate_moves > 0
    covariance = replace(tuning.covariance, long_tailed=np.array([2, 4]))
    return kind(posterior, replace(tuning, modes=modes, covariance=covariance).to_arrays(), power=power)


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
    # The log density is the statistic that a wrong acceptance ratio moves most.
    return np.concatenate([standard, standard**2, misfit, misfit**2, totals, [sweep.log_density(state)]])


@cache
def starts(name, kind, power):
    """The exact draws as states, and their statistics."""
    sweep = tuned(name, kind, power)
    states = [sweep.begin(point) for point in exact_draws(name, kind, power)[0]]
    return states, np.array([statistics(sweep, state) for state in states])


def drift(sweep, name, move, count, repeats=1):
    """The largest z score. Repeating a move that goes only a short way gives its faults time to show."""
    key = name, GibbsSweep if isinstance(sweep, GibbsSweep) else CollapsedSweep, sweep.power
    (states, before), weights = starts(*key), exact_draws(*key)[1]
    assert len(states) >= count
    rng, after = np.random.default_rng(4), []
    with np.errstate(all="ignore"):
        for state in states[:count]:
            for _ in range(repeats):
                moved = move(sweep, state, rng)
                state = moved[0] if isinstance(moved, tuple) else moved
            after.append(statistics(sweep, state))
    assert (before[:count] != after).any(axis=1).mean() > 0.1
    return drift_scores(before[:count], after, weights[:count]).max()


def whole(sweep, state, rng):
    return sweep.step(state, rng, False)


def of(moves, method, *extra):
    return lambda sweep, state, rng: getattr(sweep.tuned_moves[moves], method)(state, rng, *extra)


def covariance_independence(sweep, state, rng):
    return sweep.tuned_moves["covariance"].independence(state, rng.integers(2, 8), rng)


def jump(sweep, state, rng):
    return ModeJump(sweep.marginal, sweep.tuned.modes)(state, rng, False)


def gibbs(method, part, which):
    return lambda sweep, state, rng: getattr(sweep, method)(state, sweep.updates[part][which], rng)


def density_counted_twice(monkeypatch):
    def decide(current, proposed, correction, rng):
        again = 0.0 if proposed is None else proposed.log_density - current.log_density
        return evaluation.decide(current, proposed, correction + again, rng)

    for module in (rmlmh, hamiltonian, mixture):
        monkeypatch.setattr(module, "decide", decide)


def on_a_ridge(sweep, state, rng):
    centre = sweep.posterior.prior_centre
    jacobian = sweep.curves(centre, sweep.posterior.priors.evaluate(centre), 1).jacobian
    tuning = kinetic_moves.KineticTuning(typical_jacobian=jacobian, angle=1.2)
    return kinetic_moves.KineticMoves(sweep.marginal, sweep.tuned.modes, tuning).randomize_then_optimize(state, rng)


def first_test_forgotten(monkeypatch):
    """So that the exact test counts the density a second time."""
    monkeypatch.setattr(kinetic_moves, "decide", lambda old, new, _, rng: evaluation.decide(old, new, 0.0, rng))


def jacobian_inverted(monkeypatch):
    def decide(current, proposed, correction, rng):
        return evaluation.decide(current, proposed, -correction, rng)

    monkeypatch.setattr(mixture, "decide", decide)


def precision_for_its_cholesky_factor(monkeypatch):
    def update(values, whitened, chol, limits, rng):
        return truncated_gibbs(values, chol.T @ whitened, chol @ chol, limits, rng)

    monkeypatch.setattr(censoring, "truncated_gibbs", update)


def discrepancy_ignores_the_data(monkeypatch):
    monkeypatch.setattr(ErrorDraws, "discrepancy_given", lambda self, at, _, rng: self.discrepancy(at.covariances, rng))


def rows_not_counted(monkeypatch):
    def update(nu, scale, rows, scatter, rng):
        return conjugate.inverse_wishart_update(nu, scale, 0, scatter, rng)

    monkeypatch.setattr(covariance_update, "inverse_wishart_update", update)


class Case(NamedTuple):
    kind: type
    move: Callable
    fault: Callable = density_counted_twice
    repeats: int = 1
    least_count: int = QUICK
    """With `repeats`, enough for the twin to fail by a clear margin."""


MOVES = {
    "langevin": Case(CollapsedSweep, of("kinetic", "langevin"), repeats=4),
    "derivative_free": Case(CollapsedSweep, of("kinetic", "derivative_free"), repeats=8, least_count=FULL),
    "small_step_langevin": Case(CollapsedSweep, of("kinetic", "small_step_langevin"), repeats=2),
    "kinetic_surrogate_hmc": Case(CollapsedSweep, of("kinetic", "surrogate_hmc"), repeats=4),
    "randomize_then_optimize": Case(CollapsedSweep, on_a_ridge, first_test_forgotten, repeats=3),
    "hmc": Case(CollapsedSweep, of("covariance", "hmc", [])),
    "small_step_hmc": Case(CollapsedSweep, of("covariance", "small_step_hmc")),
    "covariance_surrogate_hmc": Case(CollapsedSweep, of("covariance", "surrogate_hmc")),
    "covariance_independence": Case(CollapsedSweep, covariance_independence, repeats=6),
    "jump": Case(CollapsedSweep, jump, jacobian_inverted, least_count=FULL),
    "imputation": Case(
        CollapsedSweep,
        lambda sweep, state, rng: Imputation(sweep.posterior)(state, rng, False),
        precision_for_its_cholesky_factor,
    ),
    "gibbs_kinetic": Case(GibbsSweep, GibbsSweep.move_kinetic),
    "gibbs_centred": Case(GibbsSweep, GibbsSweep.move_centred, discrepancy_ignores_the_data),
    "gibbs_conjugate": Case(GibbsSweep, gibbs("move_covariance", 0, 0), rows_not_counted),
    "gibbs_not_conjugate": Case(GibbsSweep, gibbs("move_covariance", 1, 0)),
    "gibbs_rho": Case(GibbsSweep, gibbs("move_correlation", 0, 1)),
    "gibbs_psi": Case(GibbsSweep, gibbs("move_correlation", 1, 1), repeats=2),
    "gibbs_latent": Case(GibbsSweep, GibbsSweep.move_latent, precision_for_its_cholesky_factor),
}
LARGE_STUDY_MOVES = {
    "noise_given_discrepancy": discrepancy_ignores_the_data,
    "surrogate_hmc": density_counted_twice,
}
either_count = pytest.mark.parametrize("count", [QUICK, pytest.param(FULL, marks=pytest.mark.slow)])


def drift_of_move(name, power, count):
    case = MOVES[name]
    return drift(
        tuned("discrepancy", case.kind, power), "discrepancy", case.move, max(count, case.least_count), case.repeats
    )


@pytest.mark.parametrize("kind", [CollapsedSweep, pytest.param(GibbsSweep, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "power"), [("discrepancy", 1.0), ("discrepancy", HOT), ("plain", HOT)])
def test_sweep_is_invariant(kind, name, power):
    assert drift(tuned(name, kind, power), name, whole, 700) < THRESHOLD


@either_count
@pytest.mark.parametrize("power", [1.0, pytest.param(HOT, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", MOVES)
def test_each_move_is_invariant(name, power, count):
    assert drift_of_move(name, power, count) < THRESHOLD


@pytest.mark.parametrize("name", MOVES)
def test_each_moves_broken_twin_fails(name, monkeypatch):
    tuned("discrepancy", MOVES[name].kind, 1.0)  # Before the fault, as other tests share it.
    MOVES[name].fault(monkeypatch)
    assert drift_of_move(name, 1.0, QUICK) > THRESHOLD


def retuned(sweep, **changes):
    return CollapsedSweep(sweep.posterior, replace(sweep.tuned, **changes).to_arrays())


def drift_of_batches(name, step, count, efficiency=0.6):
    """The proposal is off centre, so that a wrong weight shows."""
    sweep = tuned(name, CollapsedSweep, 1.0)
    modes = sweep.tuned.modes
    proposal = StudentMixture(np.array([0.8, 0.2]), modes.centres, 0.8 * modes.chols).defended()
    tuning = sweep.tuning | nest("batch", BatchTuning(proposal, 10.0, efficiency).to_arrays())

    def move(_, state, rng):
        batched = BatchedSweep(sweep.posterior, tuning)
        batched.expect(2)
        moved = batched.begin(sweep.point(state))
        with mock.patch.object(sweep.posterior, "cells_at_limits", state.cells.copy):  # Each draw has its own data.
            for _ in range(2):
                moved = step(batched, moved, rng)[0]
        return batched.collapsed(moved)

    return drift(sweep, name, move, count)


@either_count
def test_batched_proposals_are_invariant(count):
    assert drift_of_batches("discrepancy", BatchedSweep.propose, count) < THRESHOLD


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_the_batched_sweep_is_invariant(name):
    assert drift_of_batches(name, whole, FULL, efficiency=0.3) < THRESHOLD


@pytest.mark.parametrize(
    ("forgotten", "count"), [("proposal", QUICK), pytest.param("limits", FULL, marks=pytest.mark.slow)]
)
def test_batched_proposals_with_wrong_weights_fail(forgotten, count, monkeypatch):
    within_limits = batch._within_limits
    if forgotten == "proposal":
        monkeypatch.setattr(StudentMixture, "log_density", lambda self, positions: np.zeros(len(positions)))
    else:
        monkeypatch.setattr(batch, "_within_limits", lambda *arguments: 0 * within_limits(*arguments))
    assert drift_of_batches("discrepancy", BatchedSweep.propose, count) > THRESHOLD


def as_for_many_rows():
    sweep = tuned("discrepancy", CollapsedSweep, 1.0)
    return retuned(sweep, covariance=sweep.tuned.covariance.on_standby(), large_study=LargeStudyTuning())


@pytest.mark.parametrize("method", LARGE_STUDY_MOVES)
def test_each_large_study_move_is_invariant(method):
    assert drift(as_for_many_rows(), "discrepancy", of("large_study", method), FULL) < THRESHOLD


@pytest.mark.slow
def test_a_large_studys_sweep_is_invariant():
    assert drift(as_for_many_rows(), "discrepancy", whole, FULL) < THRESHOLD


@pytest.mark.parametrize("method", LARGE_STUDY_MOVES)
def test_each_large_study_moves_broken_twin_fails(method, monkeypatch):
    sweep = as_for_many_rows()
    LARGE_STUDY_MOVES[method](monkeypatch)
    assert drift(sweep, "discrepancy", of("large_study", method), QUICK) > THRESHOLD


def test_the_large_study_moves_share_out_the_covariance_parameters():
    sweep, rng = as_for_many_rows(), np.random.default_rng(5)
    priors = sweep.posterior.priors
    states = [sweep.begin(point) for point in exact_draws("discrepancy", CollapsedSweep, 1.0)[0][:30]]

    def moved_by(move):
        changed = np.any([move(sweep, state, rng)[0].position != state.position for state in states], axis=0)
        return {name for name in priors.names if changed[priors.slices[name]].any()}

    assert moved_by(of("large_study", "noise_given_discrepancy")) == {"noise_covariance", "rho", "white_share"}
    assert moved_by(of("large_study", "surrogate_hmc")) == {
        "discrepancy_sd",
        "discrepancy_correlation",
        "psi_factors",
        "psi_time",
    }


def test_warm_up_gives_independence_proposals_to_the_skewed_covariance_coordinates_alone():
    sweep, rng = tuned("discrepancy", CollapsedSweep, 1.0), np.random.default_rng(6)
    state = sweep.begin(exact_draws("discrepancy", CollapsedSweep, 1.0)[0][0])
    history = stack([stack([sweep.step(state, rng, True)[1]] * 900)])
    history["position"] = rng.standard_normal(history["position"].shape)
    history["position"][..., [0, 4]] = -rng.exponential(size=(1, 900, 2))
    history["gradients"][:] = np.nan
    after_long, after_short = (
        CollapsedTuning.from_arrays(retuned(sweep, warm_up=length).retune(history, 10, 1.0)).covariance
        for length in (250, 60)
    )
    assert list(after_long.long_tailed) == [4]
    assert list(after_short.long_tailed) == [2, 4]


def wrong_guide(name):
    def guide(position, prior, order):
        values, jacobian, hessian = prepared(name)[0].exact(position, prior, order)
        return Curve(values + 0.3, 1.3 * jacobian, -hessian)

    return guide


def test_gibbs_guided_by_wrong_derivatives_is_invariant():
    sweep = tuned("plain", GibbsSweep, HOT)
    guided = GibbsSweep(sweep.posterior, sweep.tuning, power=HOT, guide=wrong_guide("plain"))
    assert drift(guided, "plain", GibbsSweep.move_kinetic, 700) < THRESHOLD


def interwoven(name, power, guide=None):
    """The centred updates keep their first step sizes."""
    collapsed = tuned(name, CollapsedSweep, power)
    return InterwovenSweep(collapsed.posterior, collapsed.tuning, power=power, guide=guide)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "power"), [("discrepancy", 1.0), ("discrepancy", HOT), ("plain", HOT)])
def test_the_interwoven_sweep_is_invariant(name, power):
    assert drift(interwoven(name, power), name, whole, QUICK) < THRESHOLD


@pytest.mark.slow
def test_the_interwoven_sweeps_broken_twin_fails(monkeypatch):
    sweep = interwoven("discrepancy", 1.0)
    discrepancy_ignores_the_data(monkeypatch)
    assert drift(sweep, "discrepancy", whole, QUICK) > THRESHOLD


def drift_of_augmentation():
    """Alone, as the updates that follow it would repair much of a wrong draw of D*."""

    def drop_and_draw_again(sweep, state, rng):
        return sweep.augment(sweep.collapsed(state), rng)

    return drift(tuned("discrepancy", GibbsSweep, 1.0), "discrepancy", drop_and_draw_again, QUICK)


def test_the_passage_from_the_collapsed_to_the_centred_state_is_invariant():
    assert drift_of_augmentation() < THRESHOLD


def test_a_passage_to_the_centred_state_that_ignores_the_data_fails(monkeypatch):
    discrepancy_ignores_the_data(monkeypatch)
    assert drift_of_augmentation() > THRESHOLD


def drift_of_hot_centred_updates():
    """Alone, and far hotter than `HOT`, as the collapsed moves or a mild heat would hide a fault in the heating.

    The likelihood of the measured cells is the factor that is heated, so such a fault moves it most.
    """
    sweep, likelihoods = interwoven("discrepancy", VERY_HOT), []

    def updates(sweep, state, rng):
        moved, _ = sweep.centred_updates(state, rng)
        likelihoods.append([sweep.posterior.log_likelihood(each, dropping=Cell.IMPUTED) for each in (state, moved)])
        return moved

    of_others = drift(sweep, "discrepancy", updates, QUICK)
    weights = exact_draws("discrepancy", CollapsedSweep, VERY_HOT)[1][:QUICK]
    return max(of_others, *drift_scores(*np.transpose(likelihoods), weights))


def test_hot_centred_updates_are_invariant():
    assert drift_of_hot_centred_updates() < THRESHOLD


def test_hot_centred_updates_that_ignore_the_heat_fail(monkeypatch):
    monkeypatch.setattr(InterwovenSweep, "_keeps", lambda *_: True)
    assert drift_of_hot_centred_updates() > THRESHOLD


def test_the_guides_derivatives_do_not_reach_the_collapsed_moves():
    sweep, rng = interwoven("plain", HOT, wrong_guide("plain")), np.random.default_rng(7)
    for state in starts("plain", CollapsedSweep, HOT)[0][:10]:
        moved, _ = sweep.centred_updates(state, rng)
        carried, rebuilt = (
            sweep.tuned_moves["kinetic"].langevin(each, np.random.default_rng(8))[1]
            for each in (moved, sweep.begin(sweep.point(moved)))
        )
        assert carried == pytest.approx(rebuilt)


def test_the_collapsed_moves_carry_on_where_the_centred_form_is_singular(monkeypatch):
    sweep, state = interwoven("discrepancy", 1.0), starts("discrepancy", CollapsedSweep, 1.0)[0][0]
    _, usual = whole(sweep, state, np.random.default_rng(9))
    monkeypatch.setattr(ErrorDraws, "discrepancy_density", mock.Mock(side_effect=np.linalg.LinAlgError))
    outcomes = [whole(sweep, state, rng) for rng in np.random.default_rng(9).spawn(10)]
    assert all(list(found) == list(usual) and np.isnan(found["kinetic_acceptance"]) for _, found in outcomes)
    assert np.mean([(moved.position != state.position).any() for moved, _ in outcomes]) > 0.5


def test_a_move_that_forgets_the_marginalised_cells_limits_fails(monkeypatch):
    sweep = tuned("discrepancy", CollapsedSweep, 1.0)
    exact_draws("discrepancy", CollapsedSweep, 1.0)
    monkeypatch.setattr(TruncationLimits, "crossed_by", lambda self, values: np.zeros(values.shape, dtype=bool))
    assert drift(sweep, "discrepancy", MOVES["langevin"].move, 700) > THRESHOLD


def test_a_move_that_leaves_the_marginalised_cells_behind_fails(monkeypatch):
    sweep = tuned("discrepancy", CollapsedSweep, 1.0)
    monkeypatch.setattr(Marginal, "settle", lambda self, state, move, rng: move.end.payload)
    assert drift(sweep, "discrepancy", MOVES["langevin"].move, FULL) > THRESHOLD


@pytest.mark.parametrize("move", ["centred", "latent"])
def test_a_hot_conjugate_draw_with_cold_noise_fails(move, monkeypatch):
    sweep = tuned("discrepancy", GibbsSweep, HOT)
    monkeypatch.setattr(GibbsSweep, "_heated", lambda self, state: state.prior.covariances)
    assert drift(sweep, "discrepancy", MOVES[f"gibbs_{move}"].move, FULL) > THRESHOLD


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
