"""One run's data given all the other runs', for each posterior draw.

The discrepancy is integrated out, and so are the run's own effects, with the curve linearised about the draw's. Given a
prior, so are the scheme's parameters and the other runs' effects. Little is then left that one run can move, and so the
draws need little reweighting.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chemkin_pymc.analysis.linearised import GivenOthers, Linearised, NormalPrior
from chemkin_pymc.arrays import Floats, Integers, Mask
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.curves import StudyCurves
from chemkin_pymc.model.likelihood import Likelihood
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import matrix_root
from chemkin_pymc.model.terms.custom_noise import CustomNoise
from chemkin_pymc.rectangle import log_rectangle
from chemkin_pymc.results.draws import Draws

NODES = 128
"""For the probability that a run's censored cells all lie beyond their limits."""
SURELY_BEYOND = 5.0
"""A censored cell that every draw puts this many s.d.s beyond its limit has no part in that."""
SOLVED_BATCHES = 4
"""Of a draw's batches, how many have run effects of their own. The others repeat those."""
WORKING_NUMBERS = 1_000_000
FAR_BEYOND = 40.0
"""A gross error is no part of the normal density. It stands in it as a unit normal, this far beyond any limit."""


class LeftOut(NamedTuple):
    log_density: Floats
    """(draw, run): of the run's data given the other runs' cells, in the data's own units. A failed solve gives 0."""
    predicted: Floats
    """(draw, batch, row, response): new batches at each run's settings and times, given the other runs."""
    effects: Floats
    """(draw, run, effect): the mean of the run's effects given its data."""
    curvature: Floats
    """(draw, run): how far out the linearised curve is, in predictive s.d.s, once the run no longer holds it."""


def runs_with_data(terms: Terms) -> list[int]:
    return np.unique(terms.study.observations.run[terms.cells.present.any(axis=1)]).tolist()


def leave_out(
    terms: Terms,
    simulator: Simulator,
    draws: Draws,
    runs: Sequence[int],
    rng: np.random.Generator,
    flag_shares: Floats,
    prior: NormalPrior | None = None,
    batches: int = 1,
) -> LeftOut:
    """A run's censored cells count by their probability; the other runs' take the draw's values.

    `flag_shares` (row, response) is how often the draws flag each cell as a gross error. `batches` are predicted
    from each draw.
    """
    observations, cells = terms.study.observations, terms.cells
    of_run = np.equal.outer(runs, observations.run)[:, :, None] & cells.present
    if isinstance(noise := terms.noise, CustomNoise):
        found = _given_latents(terms, noise, StudyCurves(terms, simulator), draws, of_run, rng)
    else:
        likelihood, owned = Likelihood(terms, simulator), [np.flatnonzero(mask) for mask in of_run]
        numbers = sum((own.stop - own.start) ** 2 for own in likelihood.order().blocks)
        step = max(1, WORKING_NUMBERS // (numbers + sum(len(own) ** 2 for own in owned)))
        parts = (draws.take(slice(start, start + step)) for start in range(0, len(draws), step))
        pieces = [_integrated(likelihood, part, runs, owned, prior, batches, rng) for part in parts]
        found = LeftOut(*map(np.concatenate, zip(*pieces, strict=True)))
    # d log(y + offset) / dy, which makes a log scale comparable with a linear one.
    by_cell = -np.where(cells.measured & [each.log for each in terms.study.responses], cells.at_limits, 0.0)
    if terms.gross_errors is not None:
        # Over flags drawn with those shares, this averages to the sum over all flags.
        share, flags = draws["outlier_share"][:, None, None], draws["outlier"]
        with np.errstate(divide="ignore"):
            flagged = np.log(share) + terms.gross_errors.log_likelihood - np.log(flag_shares)
            by_cell = by_cell + np.where(flags, flagged, np.log1p(-share) - np.log1p(-flag_shares))
    log_density = found.log_density + np.stack([by_cell[..., own].sum(axis=-1) for own in of_run], axis=-1)
    return found._replace(log_density=np.where(np.isnan(log_density), -np.inf, log_density))


def _new_batches(curves: StudyCurves, draws: Draws, rng: np.random.Generator) -> Floats:
    """The biases are among the draws' parameters, so only the runs' own effects are fresh."""
    variation = curves.terms.variation
    return curves.solve_draws(draws.parameters, draws.values | (variation.draw(draws.values, rng) if variation else {}))


def _given_latents(
    terms: Terms, noise: CustomNoise, curves: StudyCurves, draws: Draws, of_run: Mask, rng: np.random.Generator
) -> LeftOut:
    """Under a user's noise nothing can be integrated out, so the discrepancy and the effects are the draw's."""
    true = terms.true_values(draws.values, curves.solve_draws(draws.parameters, draws.values))
    by_cell = np.where(terms.cells.present, noise.log_likelihood(draws.values, true), 0.0)
    predicted = noise.draw(draws.values, terms.true_values(draws.values, _new_batches(curves, draws, rng)), rng)
    densities = np.einsum("bik,rik->br", by_cell, of_run)
    return LeftOut(densities, predicted[:, None], np.zeros((*densities.shape, 0)), np.zeros(densities.shape))


def _integrated(
    likelihood: Likelihood,
    draws: Draws,
    runs: Sequence[int],
    owned: Sequence[Integers],
    prior: NormalPrior | None,
    batches: int,
    rng: np.random.Generator,
) -> LeftOut:
    terms, model, count = likelihood.terms, Linearised(likelihood, draws, owned, prior), len(draws)
    predicted, sds = np.full((count, batches, model.curve.shape[1]), np.nan), np.ones(model.curve.shape)
    fresh = np.zeros(predicted.shape)
    if terms.variation is not None:  # A new batch's own effects are solved for, and not linearised.
        solved = [_new_batches(likelihood.curves, draws, rng) for _ in range(min(batches, SOLVED_BATCHES))]
        fresh += np.stack(solved, axis=1).reshape(count, len(solved), -1)[:, np.arange(batches) % len(solved)]
        fresh -= model.curve[:, None]
    densities, effects = [], np.zeros((count, len(runs), model.in_effects.shape[2]))
    for position, (run, own) in enumerate(zip(runs, owned, strict=True)):
        given, (shift, spread) = model.given_others(position, run), model.own_effects(position, run)
        if terms.variation is not None:
            scores = np.linalg.solve(given.covariance, given.deviations[..., None])
            effects[:, position] = draws["variation_sd"] ** 2 * (model.in_effects[:, own].mT @ scores)[..., 0]
        covariance = given.covariance - model.error_sds[:, own, None] ** 2 * np.eye(len(own))
        errors = rng.standard_normal((count, batches, len(own))) @ matrix_root(covariance - spread).mT
        predicted[..., own] = (model.table[:, own] - given.deviations + shift)[:, None] + errors + fresh[..., own]
        sds[:, own] = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        densities.append(_log_density(terms, given, model.table[:, own], model.is_error[:, own], own, rng))
    predicted[~model.is_solved] = np.nan
    curvature = np.zeros((count, len(runs)))
    if prior is not None:
        misses = _misses(likelihood.curves, model, draws, runs, owned, predicted[:, 0]) / sds
        curvature = np.column_stack([np.sqrt(np.mean(misses[:, own] ** 2, axis=1)) for own in owned])
    log_density = np.where(model.is_solved[:, None], np.column_stack(densities), np.nan)
    return LeftOut(log_density, predicted.reshape(count, batches, *terms.cells.present.shape), effects, curvature)


def _misses(
    curves: StudyCurves, model: Linearised, draws: Draws, runs: Sequence[int], owned: Sequence[Integers], batch: Floats
) -> Floats:
    """(draw, cell): the exact curve less the linearised one, at the parameters to which `batch` would lead."""
    terms, observations = curves.terms, curves.terms.study.observations
    linear = np.zeros(batch.shape)
    by_run = np.ones((len(draws), observations.run.max() + 1, len(terms.run_scheme.parameters)))
    for position, (run, own) in enumerate(zip(runs, owned, strict=True)):
        parameters, linear[:, own] = model.refitted(position, batch[:, own])
        with np.errstate(all="ignore"):
            by_run[:, run] = terms.run_parameters(parameters, draws.values)[:, run] if terms.variation else parameters
    schedule = curves.simulator.schedule(observations.settings, observations.time, observations.run)
    exact = curves.scale.apply(curves.simulator.values_for_draws(by_run, schedule)).reshape(batch.shape)
    return np.where(terms.cells.measured.ravel(), np.nan_to_num(exact - linear, nan=np.inf), 0.0)


def _log_density(
    terms: Terms, run: GivenOthers, values: Floats, is_error: Mask, own: Integers, rng: np.random.Generator
) -> Floats:
    """Of the cells `own`, but for the gross errors among them."""
    cells, is_either = terms.cells, is_error[:, None] | is_error[..., None]
    run = GivenOthers(np.where(is_error, 0.0, run.deviations), np.where(is_either, np.eye(len(own)), run.covariance))
    values = np.where(is_error, (cells.at_limits + FAR_BEYOND * cells.side).take(own), values)
    unit_normals = (is_error & cells.measured.take(own)).sum(axis=1) * np.log(2 * np.pi) / 2
    return _log_density_of_run(run, values, cells.lower.take(own), cells.upper.take(own), rng) + unit_normals


def _log_density_of_run(
    run: GivenOthers, cells: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """For each draw: log p(measured cells) + log P(censored cells beyond their limits | those)."""
    censored = np.isfinite(lower) | np.isfinite(upper)
    measured, deviations = run.covariance[:, ~censored], run.deviations[:, ~censored, None]
    sign, log_determinant = np.linalg.slogdet(2 * np.pi * measured[:, :, ~censored])
    solved = np.linalg.solve(measured[:, :, ~censored], np.concatenate([deviations, measured[:, :, censored]], axis=2))
    log_density = np.where(sign > 0, -(log_determinant + (deviations * solved[..., :1]).sum(axis=(1, 2))) / 2, np.nan)
    if not censored.any():
        return log_density
    explained = measured[:, :, censored].mT @ solved
    mean = (cells - run.deviations)[:, censored] + explained[..., 0]
    covariance = run.covariance[:, censored][:, :, censored] - explained[..., 1:]
    lower, upper, sds = lower[censored], upper[censored], np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
    if not (doubted := (np.minimum(mean - lower, upper - mean) < SURELY_BEYOND * sds).any(axis=0)).any():
        return log_density
    # Stratified in each coordinate, since noise in a density biases the weights that are its reciprocal.
    strata = rng.permuted(np.tile(np.arange(NODES)[:, None], (len(cells), 1, int(doubted.sum()) - 1)), axis=1)
    uniforms = np.clip((strata + rng.random(strata.shape)) / NODES, 1e-12, 1 - 1e-12)
    mean, covariance = mean[:, None, doubted], covariance[:, None, doubted][..., doubted]
    return log_density + log_rectangle(mean, covariance, lower[doubted], upper[doubted], uniforms)[:, 0]
