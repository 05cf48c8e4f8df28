"""How the hierarchical sampler's tuning is learnt."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from chemkin_pymc.arrays import Floats, Mask, pool
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.sampling.hierarchical.neural_potential import NeuralPotential
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.hierarchical.surrogate import Linearisation
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning, LinearisedModes
from chemkin_pymc.sampling.moves.adaptation import WarmUpHistory
from chemkin_pymc.sampling.posterior.censoring import choose_marginalised

COVARIANCE_ACCEPTANCE, WALK_ACCEPTANCE = 0.8, 0.35
"""What the step sizes aim at. HMC's is above its optimum for a normal, since a variance's posterior ends at a wall."""
LARGEST_STEP = 1.2
LEAST_SHARE = 0.03
"""Of the moves that do without the network or the linearisation. Only they are sure to lead out of any tail."""
JOINT_SHARES = (0.6, 0.7), (1.0, LEAST_SHARE / 2)
"""The exact test's acceptance, and the share of iterations with joint HMC at each."""
JOINT_LEADS = 0.5
"""From this share it runs in every iteration, and warm-up is doubled to learn its mass matrix."""
MOST_DOUBTFUL, LEAST_DOUBT = 6, 0.015
"""Cells whose flags it sums out, and the least share of the draws that must flag such a cell, or not flag it."""
SURROGATE_SHARES = (0.1, 0.3), (LEAST_SHARE, 1.0)
"""The exact test's acceptance, and the share of iterations with moves on the surrogate at each."""
MEAN_SHARES = (0.3, 0.6), (0.15, 1.0)
"""The share of the scores' variance that randomize-then-optimize renews, and how often it runs beside joint HMC."""
TRIAL_SHARE = 0.2
"""Of warm-up's iterations, the least for a move whose worth is in doubt."""
REFRESH_SHARES = (0.65, 0.9), (0.0, 0.9)
JUDGED_FROM = 0.2
"""When warm-up starts to judge the linearisation."""
EXTENDED_AT, LONGEST_WARM_UP, WELL_TUNED = 0.875, 320, 0.5
"""Near its end warm-up is doubled, up to this length, unless the network's proposals are accepted this often."""
LEAST_MODE_DRAWS = 20
EARLIER_DRAWS = 15
"""The Laplace approximation counts as so many draws in a mass matrix."""
LONGEST_SAMPLE = 10.0
"""In medians. One gradient from up a wall would otherwise decide a mass matrix, or overflow it."""
MOST_BEND = 2.0
"""Of a Box-Cox power times its parameter's s.d."""
TRAINED_AT = (0.125, 0.375, 0.625, 1.0)
"""Shares of warm-up. The network's own proposals then show it where it is wrong."""
POOR_NETWORK, FAIR_NETWORK, GOOD_NETWORK = 0.03, 0.25, 0.65
"""Its acceptance where it starts to pay, where it replaces the true gradient, and where two proposals are enough."""


class SurrogateGradients(NamedTuple):
    positions: Floats
    gradients: Floats
    held: Floats
    modes: np.ndarray
    is_accepted: Mask


def retune(posterior: HierarchicalPosterior, tuning: HierarchicalTuning, past: WarmUpHistory) -> HierarchicalTuning:
    if past.progress >= JUDGED_FROM:
        tuning = _choose_shares(tuning, past, posterior.terms.cells.measured)
    tuning = replace(
        tuning,
        covariance_step=past.step_size(
            tuning.covariance_step, "surrogate_acceptance", COVARIANCE_ACCEPTANCE, LARGEST_STEP
        ),
        joint_step=past.step_size(tuning.joint_step, "joint_step_acceptance", COVARIANCE_ACCEPTANCE, LARGEST_STEP),
        walk_step=past.step_size(tuning.walk_step, "walk_acceptance", WALK_ACCEPTANCE, 10.0),
        angle=past.angle(tuning.angle, "refresh_acceptance"),
        mean_angle=past.angle(tuning.mean_angle, "mean_acceptance"),
    )
    if past.may_refit_modes:
        tuning = replace(tuning, marginalised=choose_marginalised(past.later("crossings").astype(bool)))
        tuning = replace(tuning, modes=_refit_modes(posterior, tuning, past))
    if tuning.modes.chols.size and any(map(past.just_passed, TRAINED_AT)):
        tuning = _train_network(tuning, past)
    return tuning


def _choose_shares(tuning: HierarchicalTuning, past: WarmUpHistory, measured: Mask) -> HierarchicalTuning:
    accepted, refreshed = (
        _pooled_and_worst(past.stats[f"{move}_acceptance"][:, -max(3 * past.recent, past.length // 2) :])
        for move in ("covariance", "refresh")
    )
    is_poorly_tuned = (proposed := past.rate("network_acceptance")) is not None and proposed < WELL_TUNED
    joint_share, renewed = float(np.interp(accepted, *JOINT_SHARES)), refreshed * (1 - np.cos(tuning.angle))
    joint_share = 1.0 if joint_share >= JOINT_LEADS else joint_share
    optimised = _pooled_and_worst(past.stats["mean_acceptance"][:, -6 * past.recent :])
    optimised *= 1 - np.cos(tuning.mean_angle)
    wanted = LONGEST_WARM_UP // 2 if joint_share == 1 else LONGEST_WARM_UP if is_poorly_tuned else 0
    is_extended = past.just_passed(EXTENDED_AT) and not past.is_over and tuning.warm_up < wanted
    return replace(
        tuning,
        joint_share=joint_share,
        doubtful=_doubtful(past.later("flags"), measured & (joint_share == 1)),
        surrogate_share=max(float(np.interp(accepted, *SURROGATE_SHARES)), 0.0 if past.is_over else TRIAL_SHARE),
        mean_share=float(np.interp(optimised, *MEAN_SHARES)) * (joint_share == 1),
        refresh_share=float(np.interp(renewed, *REFRESH_SHARES)) if past.is_over else 0.0,
        warm_up=2 * tuning.warm_up if is_extended else tuning.warm_up,
    )


def _doubtful(flags: Floats, among: Mask) -> Mask:
    doubts = np.minimum(shares := flags.mean(axis=0), 1 - shares) * among
    found = np.zeros_like(among)
    found.put(np.argsort(-doubts, axis=None, kind="stable")[:MOST_DOUBTFUL], True)
    return found & (doubts > LEAST_DOUBT)


def _pooled_and_worst(acceptance: Floats) -> float:
    """A chain in a tail is stuck whatever the others do, so the worst chain's rate counts for half.

    A move that was never tried has not failed.
    """
    rates = [np.nanmean(each) for each in acceptance if np.isfinite(each).any()]
    return float(np.mean(rates) + min(rates)) / 2 if rates else 1.0


def _gradient_samples(past: WarmUpHistory) -> SurrogateGradients:
    samples, held, modes = (
        pool(past.stats[name][:, past.stats[name].shape[1] // 8 :]) for name in ("gradients", "held", "mode")
    )
    iterations, places = np.nonzero(np.isfinite(samples).all(axis=2))
    positions, gradients = np.hsplit((found := samples[iterations, places])[:, 1:], 2)
    return SurrogateGradients(positions, gradients, held[iterations], modes[iterations], found[:, 0] > 0)


def _refit_modes(posterior: HierarchicalPosterior, tuning: HierarchicalTuning, past: WarmUpHistory) -> LinearisedModes:
    modes, labels, samples = tuning.modes, past.later("mode"), _gradient_samples(past)
    for mode in range(len(modes)):
        if (own := labels == mode).sum() < LEAST_MODE_DRAWS:
            continue
        means, curves, covariances = (past.later(name)[own] for name in ("mean", "curve", "covariance"))
        if about := fit_linearisation(
            posterior, tuning.marginalised, means, curves, covariance := covariances.mean(axis=0)
        ):
            entries = dict(zip(("means", "curves", "jacobians", "powers"), about, strict=True))
            modes = modes.with_mode(mode, covariances=covariance, **entries)
        if modes.chols.size and (likely := samples.is_accepted & (samples.modes == mode)).sum() >= LEAST_MODE_DRAWS:
            chol = mass_chol(samples.positions[likely], samples.gradients[likely], modes.laplace_chols[mode])
            modes = modes.with_mode(mode, chols=chol)
        points, chol = pool(past.later("path")[own]), joint_chol(posterior, modes.chols[mode])
        if len(points := points[np.isfinite(points).all(axis=(1, 2))]) >= len(chol):
            chol = mass_chol(points[:, 0], points[:, 1], chol)
        modes = modes.with_mode(mode, joint_chols=chol)
    return modes


def joint_chol(posterior: HierarchicalPosterior, covariance_chol: Floats) -> Floats:
    """Of the transported density's covariance, were the scores standard normal and independent of the rest."""
    return block_diag(covariance_chol, np.eye(posterior.mean_size))


def fit_linearisation(
    posterior: HierarchicalPosterior, marginalised: Mask, means: Floats, curves: Floats, covariance: Floats
) -> Linearisation | None:
    """About the mean of the draws, and with no bias over them.

    To second order a power adds power * gap^2 / 2 to a shift, so the powers follow by least squares. The priors have
    their own best powers, and count as data.
    """
    if (about := Linearisation.at(posterior, means.mean(axis=0), covariance)) is None:
        return None
    order, kinetic = posterior.likelihood.order(False, marginalised, last=Rank.IMPUTED), posterior.kinetic
    values = posterior.priors.evaluate(posterior.position(about.mean, covariance)).covariances
    if (factor := posterior.factor(values, about.curve, order)) is None:
        return None
    gaps, jacobian = means - about.mean, posterior.spread_jacobian(about.jacobian, order.cells)
    errors = factor.whiten(curves.reshape(len(curves), -1)[:, order.cells].T - jacobian @ gaps.T)
    slopes, prior = factor.whiten(jacobian[:, kinetic]), posterior.normal_prior()
    bends = (gaps[:, kinetic] ** 2 - gaps[:, kinetic].var(axis=0)) / 2
    sums = np.sum(bends * (errors.T @ slopes + bends * prior.precisions * prior.powers), axis=0)
    gram = (slopes.T @ slopes + np.diag(prior.precisions)) * (bends.T @ bends)
    powers, most = np.zeros(len(about.mean)), MOST_BEND / np.maximum(gaps[:, kinetic].std(axis=0), 1e-12)
    powers[kinetic] = np.clip(np.linalg.lstsq(gram, sums)[0], -most, most)
    about = about._replace(powers=powers)
    return about._replace(
        curve=curves.mean(axis=0) - about.jacobian[..., kinetic] @ about.shifts(means).mean(axis=0)[kinetic]
    )


def _train_network(tuning: HierarchicalTuning, past: WarmUpHistory) -> HierarchicalTuning:
    modes, samples = tuning.modes, _gradient_samples(past)
    if samples.is_accepted.sum() < LEAST_MODE_DRAWS:
        return tuning
    # A cell that was marginalised at any time has zeros for values.
    held, censored = samples.held.copy(), slice(len(tuning.marginalised))
    held[:, censored] *= held[:, censored].all(axis=0) & ~tuning.marginalised
    sds = np.linalg.norm(modes.chols[0], axis=1)
    network = tuning.network or NeuralPotential.near_normal(modes.covariances[0], sds, held.shape[1])
    network = network.trained(samples.positions, held, samples.gradients)
    if not past.is_over or (rate := past.rate("network_acceptance")) is None:
        return replace(tuning, network=network, network_share=1.0, gradient_share=TRIAL_SHARE)
    share = float(np.interp(rate, (POOR_NETWORK, FAIR_NETWORK), (0, 1)))
    return replace(
        tuning,
        network=network,
        network_share=share,
        network_proposals=2 if rate > GOOD_NETWORK else 3,
        gradient_share=max(1 - share, LEAST_SHARE) * (tuning.joint_share < 1),
    )


def mass_chol(positions: Floats, gradients: Floats, earlier: Floats) -> Floats:
    """Of the geometric mean of the draws' covariance and the inverse of the gradients' (Seyboldt and others, nutpie).

    It is exact for a normal from few draws, and a compromise where a long tail ends at a wall. Both are shrunk towards
    the covariance whose Cholesky factor is `earlier`.
    """

    def root(rows: Floats) -> Floats:
        lengths = np.linalg.norm(rows - np.median(rows, axis=0), axis=1)
        rows = rows[lengths <= LONGEST_SAMPLE * np.median(lengths)]
        return np.linalg.qr(np.vstack([rows - rows.mean(axis=0), EARLIER_DRAWS**0.5 * np.eye(len(earlier))]), "r")

    spread, curvature = root(np.linalg.solve(earlier, positions.T).T), root(gradients @ earlier)
    axes, values, _ = np.linalg.svd(curvature @ spread.T)
    found = np.linalg.solve(curvature, axes * np.sqrt(values))
    return earlier @ np.linalg.cholesky(found @ found.T)
