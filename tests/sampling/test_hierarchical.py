"""The hierarchical sampler: its density, its surrogate, and the exact invariance of each move (Geweke 2004).

Parameters and data are drawn together from the model, with the closed-form curve, and kept if the censored cells fall
beyond their limits. Each such draw is one from the posterior of its own measured cells. Each move has a broken twin,
which must fail on the same draws.
"""

from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache, reduce
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

import chemkin_pymc as ck
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.model.terms.gross_errors import ALPHA, BETA
from chemkin_pymc.sampling.hierarchical import warm_up
from chemkin_pymc.sampling.hierarchical.doubtful_cells import DoubtfulCells
from chemkin_pymc.sampling.hierarchical.moves import cells as cell_moves
from chemkin_pymc.sampling.hierarchical.moves import mean as mean_moves
from chemkin_pymc.sampling.hierarchical.moves import rescue
from chemkin_pymc.sampling.hierarchical.moves.joint import ParameterMoves
from chemkin_pymc.sampling.hierarchical.neural_potential import NeuralPotential
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.hierarchical.surrogate import Linearisation, Surrogate
from chemkin_pymc.sampling.hierarchical.transported import TransportedDensity
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning, LinearisedModes
from chemkin_pymc.sampling.hierarchical.warm_up import joint_chol
from chemkin_pymc.sampling.posterior.base import draw_positions
from chemkin_pymc.sampling.routes.hierarchical import HierarchicalRoute
from chemkin_pymc.sampling.surrogates.student_mixture import StudentMixture
from tests.model.helpers import closed_form, small_study
from tests.sampling.helpers import THRESHOLD, central_differences, drift_scores
from tests.sampling.studies import share_with_faster_first_step, standard_errors_off, two_mode_study

QUICK, FULL, SHARE = 400, 2000, 0.15
DATA = pd.DataFrame(
    [
        ("1", 1.0, 3.0, "0.7", "<0.04"),
        ("1", 1.0, 15.0, "<0.3", 0.3),
        ("2", 2.0, 6.0, ">0.8", None),
        ("2", 2.0, 9.0, "0.8", 0.2),
    ],
    columns=["run", "A0", "time", "A", "C"],
)
SD = {"between": [0.05, 0.3]}
MARGINALISED = np.array([True, False, False])


def posterior_of(study):
    model = ck.build_model(study)
    return HierarchicalPosterior(model.terms, model)


@cache
def prepared():
    """The posterior, and tuning with two linearisations that owe nothing to any draw's data."""
    variation = {"sd": {"k1": {"between": [0.1, 0.8]}}}
    noise = {"sd": SD, "relative": {"A": {"between": [0.05, 0.4]}}}
    posterior = posterior_of(small_study(DATA, format=2, noise=noise, discrepancy={"sd": SD}, variation=variation))
    centre, scale = posterior.coordinates.of(posterior.prior_centre[2:]), np.diag(posterior.prior_scale[2:])
    abouts = [
        Linearisation.at(posterior, np.append(posterior.prior_centre[:2] + shift, [0, 0]), centre)._replace(
            powers=np.array([0.4, -0.3, 0, 0])
        )
        for shift in (-0.4, 0.4)
    ]
    covariances, chols = np.array([centre - 0.1, centre + 0.1]), np.array([scale, scale])
    spreads = chols, chols, np.array([0.5 * np.eye(2)] * 2), np.array([joint_chol(posterior, scale)] * 2)
    modes = LinearisedModes(*map(np.array, zip(*abouts, strict=True)), covariances, *spreads)
    # About the prior's gradient, on paths that also depend on the imputed cells, the gross errors and the mode.
    network = NeuralPotential.near_normal(centre, scale.diagonal(), 3 + 8 + 2)
    network.weights[len(centre) :] = 0.1
    network = replace(network, bounds=centre + np.outer([-2, 2], scale.diagonal()))
    steps = {"covariance_step": 0.6, "angle": 1.0, "mean_angle": 1.2}
    weights = np.append(0.4, np.full(12, 0.05))
    centres = centre + 0.5 * np.random.default_rng(0).standard_normal((13, len(centre))) @ scale
    mixture = StudentMixture(weights, centres, np.multiply.outer(np.linspace(1.1, 0.8, 13), scale))
    doubtful = np.zeros((4, 2), dtype=bool)
    return posterior, HierarchicalTuning(modes, MARGINALISED, doubtful, mixture, network=network, **steps)


@cache
def exact_draws(count):
    (posterior, tuning), rng, found = prepared(), np.random.default_rng(2), []
    cells, seen = posterior.terms.cells, posterior.study.observations
    for position in draw_positions(posterior.model, posterior.priors, 6 * count, seed=1):
        prior = posterior.priors.evaluate(position)
        effects = prior.covariances["variation_sd"] * rng.standard_normal(2)
        curve = closed_form(
            seen.settings[:, 0], seen.time, prior.parameters[0] * np.exp(effects[seen.run]), prior.parameters[1]
        )
        flags, (centre, width) = cells.present & (rng.random(curve.shape) < SHARE), cells.spread
        normal = curve + posterior.likelihood.draw_errors(prior.covariances, curve, rng)
        table = np.where(flags, centre + width * rng.standard_cauchy(curve.shape), normal) * cells.present
        if (cells.room(table)[cells.censored] > 0).all():
            mean, order = np.append(position[:2], effects), posterior.likelihood.order(flags, MARGINALISED)
            mode = rng.choice(2, p=np.exp(tuning.modes.log_responsibilities(mean)))
            found.append(
                posterior.state(mean, posterior.coordinates.of(position[2:]), table, flags, order, curve, mode=mode)
            )
    assert len(found) >= count
    return found[:count]


def statistics(state):
    posterior, _ = prepared()
    position = posterior.position(state.mean, state.covariance)
    scores = np.append(
        (position - posterior.prior_centre) / posterior.prior_scale,
        state.mean[2:] / state.prior.covariances["variation_sd"],
    )
    misfit = np.log1p(np.sum(state.whitened[state.factor.order.ranks < Rank.GROSS_ERROR] ** 2))
    censored = np.where(state.flags, 0, np.tanh(state.cells - state.curve))[posterior.terms.cells.censored]
    return [*scores, *scores**2, np.sum(scores**2), misfit, *censored, state.flags.sum(), state.mode]


def parameter_move(name, *arguments):
    return lambda posterior, tuning, state, rng: getattr(ParameterMoves(posterior, tuning, state), name)(
        state, *arguments, rng
    )[0]


def repeated(move, times):
    return lambda posterior, tuning, state, rng: reduce(
        lambda last, _: move(posterior, tuning, last, rng), range(times), state
    )


@contextmanager
def own_gross_errors(posterior, state):
    """The likelihood of a gross error is that of this draw's own data, and their share is held at its true value."""
    cells, errors = posterior.terms.cells, posterior.terms.gross_errors
    known_share = {
        "draw_share": lambda *_: SHARE,
        "log_probability": lambda flags: flags.sum() * logit(SHARE),
        "log_odds_given_others": lambda _: logit(SHARE),
    }
    with (
        mock.patch.dict(vars(cells), at_limits=np.where(cells.measured, state.cells, cells.at_limits)),
        mock.patch.dict(vars(errors), known_share),
    ):
        vars(errors).pop("log_likelihood", None)
        yield


def flag_move(posterior, tuning, state, rng):
    with own_gross_errors(posterior, state):
        return cell_moves.update_gross_errors(posterior, state, tuning.marginalised, rng)


def joint_move_with_flags(posterior, tuning, state, rng):
    with own_gross_errors(posterior, state):
        tuning = replace(tuning, doubtful=posterior.terms.cells.measured, joint_share=1.0)
        return parameter_move("move_jointly")(posterior, tuning, state, rng)


def with_wrong_odds():
    summed_out = DoubtfulCells.summed_out

    def broken(self, *given):
        found = summed_out(self, *given)
        return found._replace(shares=np.sqrt(found.shares) / np.sqrt(found.shares).sum())

    return mock.patch.object(DoubtfulCells, "summed_out", broken)


def without_correction():
    decide = ParameterMoves._decide
    return mock.patch.object(ParameterMoves, "_decide", lambda self, *given: decide(self, *given[:4], 0.0, *given[5:]))


def without_volume():
    """As if the transport kept volume."""
    call = TransportedDensity.__call__

    def broken(self, position):
        return (found := call(self, position)) and replace(found, log_density=found.payload.log_densities[0])

    return mock.patch.object(TransportedDensity, "__call__", broken)


def without_test():
    return mock.patch.object(mean_moves, "acceptance_probability", lambda _: 1.0)


def about_the_wrong_mean():
    gibbs = cell_moves.truncated_gibbs
    return mock.patch.object(
        cell_moves, "truncated_gibbs", lambda values, whitened, *rest: gibbs(values, whitened + 1, *rest)
    )


def with_a_wrong_normal():
    density = cell_moves.cell_log_likelihood
    return mock.patch.object(cell_moves, "cell_log_likelihood", lambda *given: density(*given) - 1)


MOVES = {
    "covariance": (parameter_move("move_covariance"), without_correction),
    "joint": (parameter_move("move_jointly"), without_volume),
    "joint, with flags": (joint_move_with_flags, with_wrong_odds),
    "covariance, on the network": (parameter_move("move_covariance_cheaply", False, 0.0), without_correction),
    "covariance and scores": (parameter_move("move_covariance_cheaply", False, 1.0), without_correction),
    "refresh": (parameter_move("refresh_mean"), without_correction),
    "walk": (parameter_move("walk_kinetic"), without_test),
    "randomize-then-optimize": (repeated(parameter_move("move_mean"), 3), without_correction),
    "jump": (parameter_move("jump"), without_test),
    "censored": (
        lambda posterior, _, state, rng: cell_moves.update_censored(posterior, state, rng),
        about_the_wrong_mean,
    ),
    "gross errors": (flag_move, with_a_wrong_normal),
}


@pytest.mark.parametrize("count", [QUICK, pytest.param(FULL, marks=pytest.mark.slow)])
@pytest.mark.parametrize("is_broken", [False, True], ids=["right", "broken"])
@pytest.mark.parametrize("name", MOVES)
def test_a_move_keeps_the_posterior_and_its_broken_twin_does_not(name, is_broken, count):
    (move, breakage), rng, before = MOVES[name], np.random.default_rng(3), exact_draws(count)
    with breakage() if is_broken else nullcontext(), np.errstate(all="ignore"):
        after = [move(*prepared(), state, rng) for state in before]
    old, new = (np.array([statistics(state) for state in states]) for states in (before, after))
    assert np.mean((old != new).any(axis=1)) > 0.1
    assert (drift_scores(old, new).max() > THRESHOLD) == is_broken


@pytest.mark.parametrize("is_broken", [False, True], ids=["right", "broken"])
def test_a_move_that_runs_more_often_in_one_tail_keeps_its_density(is_broken):
    """Of a standard normal. The broken twin does not allow for the chance at the move's end."""
    rng = np.random.default_rng(0)
    before = rng.standard_normal(4000)

    def moved(start):
        error = (lambda _: 1.5 + start) if is_broken else (lambda position: 1.5 + position)
        return rescue.where_needed(lambda _, rng: (rng.standard_normal(), 1.0), error, 0.05, start, rng)[0]

    after = np.array([moved(start) for start in before])
    assert np.mean(after != before) > 0.1
    old, new = (np.column_stack([each, each**2]) for each in (before, after))
    assert (drift_scores(old, new).max() > THRESHOLD) == is_broken


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_flags_odds_given_the_others_match_quadrature_over_their_share(count):
    errors, present = prepared()[0].terms.gross_errors, prepared()[0].terms.cells.present
    flags = present & (present.cumsum().reshape(present.shape) <= count)

    def probability(flagged):
        return stats.beta(ALPHA, BETA).expect(
            lambda share: share**flagged * (1 - share) ** (present.sum() - flagged), epsabs=0
        )

    expected = [np.log(probability(others + 1) / probability(others)) for others in count - flags[present]]
    np.testing.assert_allclose(errors.log_odds_given_others(flags)[present], expected, rtol=1e-6)


def test_the_fused_density_is_the_models():
    posterior, _ = prepared()
    model, route, rng = posterior.model, HierarchicalRoute(posterior), np.random.default_rng(0)
    terms = [each for each in model.basic_RVs if not each.name.startswith("outlier")]
    parts = model.logp(terms, sum=False)  # Python's mode cannot add so many at once.
    own = model.compile_fn(parts, inputs=model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore")
    cells, no_flags = posterior.terms.cells, np.zeros((4, 2), dtype=bool)
    for drawn in exact_draws(QUICK)[:4]:
        table = cells.table(drawn.cells[cells.censored])
        state = posterior.state(
            drawn.mean, drawn.covariance, table, no_flags, posterior.likelihood.order(), outlier_share=0.1
        )
        point = route.to_point(state, rng)
        # PyMC's coordinates are the effects over their s.d., and the censored cells' log distances.
        jacobians = 2 * np.log(state.prior.covariances["variation_sd"]).sum() + point["censored_beyond__"].sum()
        assert sum(map(np.sum, own(point))) == pytest.approx(state.log_density + jacobians, rel=1e-4, abs=1e-3)
        back = route.from_point(point, route.sweep("default", prepared()[1].to_arrays()), rng)
        for name in ("mean", "covariance", "cells"):
            np.testing.assert_allclose(back[name], getattr(state, name), atol=1e-9)


def test_the_surrogates_gradient_matches_finite_differences():
    (posterior, tuning), state = prepared(), exact_draws(QUICK)[0]
    order = posterior.likelihood.order(state.flags, MARGINALISED, last=Rank.IMPUTED)
    surrogate = Surrogate(posterior, tuning.modes.linearisation(0)._replace(mean=state.mean), state.cells, order)
    expected = central_differences(lambda at: surrogate(at, with_gradient=False).log_density, state.covariance)
    np.testing.assert_allclose(surrogate(state.covariance).gradient, expected, rtol=1e-5, atol=1e-6)


def test_the_scores_map_back_with_the_stated_jacobian():
    (posterior, tuning), state = prepared(), exact_draws(QUICK)[0]
    conditional = ParameterMoves(posterior, tuning, state).conditional(0, state.covariance)
    scores = conditional.standardise(state.mean)
    np.testing.assert_allclose(conditional.place(scores), state.mean, atol=1e-12)
    jacobian = [central_differences(lambda at, row=row: conditional.place(at)[row], scores) for row in range(4)]
    assert conditional.log_volume(state.mean) == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)


def test_the_surrogate_has_no_error_at_its_own_linearisation():
    """Both densities must count the same constants, or joint HMC would run always or never."""
    (posterior, tuning), drawn = prepared(), exact_draws(QUICK)[0]
    about, order = tuning.modes.linearisation(0), posterior.likelihood.order(drawn.flags, MARGINALISED)
    state = posterior.state(about.mean, drawn.covariance, drawn.cells, drawn.flags, order, about.curve)
    assert ParameterMoves(posterior, tuning, state).surrogate_error(state) == pytest.approx(0, abs=1e-6)


def test_with_every_default_the_derivatives_match_finite_differences():
    """The charge then has a bias, and the discrepancy a power."""
    posterior, rng = posterior_of(small_study(DATA, format=2)), np.random.default_rng(0)
    mean = np.append(posterior.prior_centre[:2], 0.05 * rng.standard_normal(posterior.mean_size - 2))
    covariance, cells = posterior.coordinates.of(posterior.prior_centre[2:]), posterior.terms.cells.at_limits
    about, order = Linearisation.at(posterior, mean, covariance), posterior.likelihood.order()
    weights = rng.standard_normal(len(order.cells))

    def weighted_curve(at):
        return (
            posterior.solve(at, posterior.priors.evaluate(posterior.position(at, covariance))).take(order.cells)
            @ weights
        )

    found = weights @ posterior.spread_jacobian(about.jacobian, order.cells)
    np.testing.assert_allclose(found, central_differences(weighted_curve, mean, 1e-3), rtol=1e-3, atol=1e-4)
    surrogate = Surrogate(posterior, about, cells, order)
    expected = central_differences(lambda at: surrogate(at, with_gradient=False).log_density, covariance)
    np.testing.assert_allclose(surrogate(covariance).gradient, expected, rtol=1e-5, atol=1e-5)
    measured = posterior.terms.cells.measured
    doubtful = DoubtfulCells(posterior.likelihood, measured, np.zeros_like(measured), MARGINALISED)
    density = TransportedDensity(posterior, about, covariance + 0.2, cells, doubtful)
    position = density.position(mean + 0.01, covariance)
    np.testing.assert_allclose(density(position).payload.mean, mean + 0.01, atol=1e-12)
    expected = central_differences(lambda at: density(at).log_density, position, 1e-3)
    np.testing.assert_allclose(density(position).gradient, expected, rtol=1e-3, atol=1e-2)
    for pattern, log_density in enumerate(density(position).payload.log_densities):
        order = posterior.likelihood.order(flags := doubtful.flags(pattern), MARGINALISED)
        state = posterior.state(mean + 0.01, covariance, cells, flags, order)
        assert doubtful.pattern(flags) == pattern and log_density == pytest.approx(state.log_density, rel=1e-4)


@pytest.mark.parametrize("joint_share", [0.02, 1.0])
def test_two_modes_get_their_true_shares(joint_share, monkeypatch):
    """A relative part too small to matter sends the study to this sampler."""
    monkeypatch.setattr(warm_up, "JOINT_SHARES", ((0, 1), (joint_share, joint_share)))
    study = two_mode_study()
    fit = ck.fit(study, priors={"noise.relative": 1e-9}, seed=1, draws=400, cores=1, progress=False)
    drawn = fit.trace["posterior"].dataset
    assert fit.provenance["route"] == "hierarchical" and "several-modes" in [each.code for each in fit.findings]
    assert (
        standard_errors_off((drawn["k1"] > drawn["k2"]).values.astype(float), share_with_faster_first_step(study))
        < THRESHOLD
    )


@pytest.mark.parametrize("sampler", ["gibbs", "gibbs-literal"])
def test_what_the_papers_sweep_does_not_know_is_refused_by_name(sampler):
    with pytest.raises(ck.InputError, match=r"variation between runs.*gross errors"):
        ck.fit(small_study(format=2), sampler=sampler)
    with ck.build_model(small_study(format=2)), pytest.raises(ck.InputError, match="variation between runs"):
        ck.GibbsStep()
