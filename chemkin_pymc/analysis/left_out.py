"""One run's data given all the other runs', for each posterior draw.

The discrepancy is integrated out, so the cells are jointly normal with precision Q. Given the other runs, a run's
residuals r are normal with precision Q[run, run], and lie Q[run, run]^-1 (Q r)[run] from their mean. The run's own
effects are integrated out too, with the curve linearised about the draw's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from chemkin_pymc.arrays import Arrays, Floats, Integers, Mask
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.curves import StudyCurves
from chemkin_pymc.model.likelihood import Likelihood, Rank
from chemkin_pymc.model.normal.covariance import CellFactor
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.custom_noise import CustomNoise
from chemkin_pymc.rectangle import log_rectangle
from chemkin_pymc.results.draws import Draws

NODES = 128
"""For the probability that a run's censored cells all lie beyond their limits."""
WORKING_NUMBERS = 2_000_000
FAR_BEYOND = 40.0
"""A gross error is no part of the normal density. It stands in it as a unit normal, this far beyond any limit."""


class LeftOut(NamedTuple):
    log_density: Floats
    """(draw, run): of the run's data given the other runs' cells, in the data's own units. A failed solve gives 0."""
    predicted: Floats
    """(draw, row, response): a new batch at each run's settings and times, given the other runs."""
    effects: Floats
    """(draw, run, effect): the mean of the run's effects given its data."""


class _Run(NamedTuple):
    """One draw's normal distribution of a run's cells, given the other runs."""

    deviations: Floats
    covariance: Floats
    effects: Floats


def runs_with_data(terms: Terms) -> list[int]:
    return np.unique(terms.study.observations.run[terms.cells.present.any(axis=1)]).tolist()


def leave_out(
    terms: Terms, simulator: Simulator, draws: Draws, runs: Sequence[int], rng: np.random.Generator, flag_shares: Floats
) -> LeftOut:
    """A run's censored cells count by their probability; the other runs' take the draw's values.

    `flag_shares` (row, response) is how often the draws flag each cell as a gross error.
    """
    observations, cells = terms.study.observations, terms.cells
    fresh = draws.values | (terms.variation.draw(draws.values, rng) if terms.variation else {})
    # The biases are among the draws' parameters, so only the runs' own effects are fresh.
    batches = StudyCurves(terms, simulator).solve_draws(draws.parameters, fresh)
    of_run = np.equal.outer(runs, observations.run)[:, :, None] & cells.present
    if isinstance(noise := terms.noise, CustomNoise):
        found = _given_latents(terms, noise, simulator, draws, of_run, batches, rng)
    else:
        step = max(1, WORKING_NUMBERS // int(np.sum(of_run.sum(axis=(1, 2)) * (NODES + of_run.sum(axis=(1, 2))))))
        parts = [slice(start, start + step) for start in range(0, len(draws), step)]
        likelihood = Likelihood(terms, simulator)
        pieces = [_integrated(likelihood, draws.take(part), runs, of_run, batches[part], rng) for part in parts]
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


def _given_latents(
    terms: Terms,
    noise: CustomNoise,
    simulator: Simulator,
    draws: Draws,
    of_run: Mask,
    batches: Floats,
    rng: np.random.Generator,
) -> LeftOut:
    """Under a user's noise nothing can be integrated out, so the discrepancy and the effects are the draw's."""
    true = terms.true_values(draws.values, StudyCurves(terms, simulator).solve_draws(draws.parameters, draws.values))
    by_cell = np.where(terms.cells.present, noise.log_likelihood(draws.values, true), 0.0)
    predicted = noise.draw(draws.values, terms.true_values(draws.values, batches), rng)
    return LeftOut(np.einsum("bik,rik->br", by_cell, of_run), predicted, np.zeros((len(draws), len(of_run), 0)))


def _integrated(
    likelihood: Likelihood, draws: Draws, runs: Sequence[int], of_run: Mask, batches: Floats, rng: np.random.Generator
) -> LeftOut:
    terms, cells = likelihood.terms, likelihood.terms.cells
    owned, width = [np.flatnonzero(mask) for mask in of_run], len(terms.variation.names) if terms.variation else 0
    found = [
        _Run(
            np.full((len(draws), len(own)), np.nan),
            np.tile(np.eye(len(own)), (len(draws), 1, 1)),
            np.zeros((len(draws), width)),
        )
        for own in owned
    ]
    predicted, tables = np.full(batches.shape, np.nan), np.empty(batches.shape)
    for index in range(len(draws)):
        values = draws.one(index)
        table = tables[index] = cells.table(values.get("censored", 0.0))
        curve, jacobian = _solve(likelihood.curves, draws.parameters[index], values)
        if curve is None or (factor := likelihood.factor(values, curve)) is None:
            continue
        precision = _Precision(factor, cells.present.size)
        weighted = precision.times(likelihood.precision_times(factor, table - curve))
        inverses = [precision.inverse_within(own) for own in owned]
        for run, own, covariance, into in zip(runs, owned, inverses, found, strict=True):
            slopes = jacobian[own] * precision.is_kept[own, None]
            one = _with_effects(covariance @ weighted[own], covariance, slopes, values, run)
            into.deviations[index], into.covariance[index], into.effects[index] = one
        batch = batches[index]
        predicted[index] = batch + likelihood.draw_noise(values, batch, rng)[0]
        if terms.discrepancy is not None:
            free, errors = likelihood.draw_errors(values, curve, rng)
            weighted = precision.times(likelihood.precision_times(factor, table - curve - errors))
            weights = np.array(
                [
                    weighted - precision.columns(own) @ (inverse @ weighted[own])
                    for own, inverse in zip(owned, inverses, strict=True)
                ]
            )
            by_run = free + likelihood.discrepancy_shift(values, weights.reshape(of_run.shape))
            predicted[index] += np.sum(terms.discrepancy_at_rows(values, by_run) * of_run, axis=0)
    if terms.gross_errors is not None:
        tables = np.where(draws["outlier"], cells.at_limits + FAR_BEYOND * cells.side, tables)
    densities = []
    for own, each in zip(owned, found, strict=True):
        limits = cells.lower.take(own), cells.upper.take(own)
        density = _log_density_of_run(each, tables.reshape(len(draws), -1)[:, own], *limits, rng)
        if terms.gross_errors is not None:
            unit_normals = draws["outlier"].reshape(len(draws), -1)[:, own] & cells.measured.take(own)
            density += unit_normals.sum(axis=1) * np.log(2 * np.pi) / 2
        densities.append(density)
    return LeftOut(np.column_stack(densities), predicted, np.stack([each.effects for each in found], axis=1))


def _solve(curves: StudyCurves, parameters: Floats, values: Arrays) -> tuple[Floats | None, Floats]:
    """And each cell's Jacobian in its run's effects."""
    none = np.zeros((curves.terms.cells.present.size, 0))
    if curves.terms.variation is None:
        return curves.solve(parameters, values), none
    found = curves.linearise(parameters, values)
    return (None, none) if found is None else (found[0], found[2].reshape(len(none), -1))


class _Precision:
    """Q, indexed by flat cell. Gross errors and empty cells have no part in it."""

    def __init__(self, factor: CellFactor, size: int) -> None:
        order = factor.order
        self._cells, self._size = order.cells, size
        self._blocks: list[tuple[Integers, Floats]] = []
        self._block_of, self._place_of = np.full((2, size), -1)
        for (own, _), inverse in zip(factor.blocks(), factor.inverses, strict=True):
            kept = order.cells[own][order.ranks[own] < Rank.GROSS_ERROR]
            self._block_of[kept], self._place_of[kept] = len(self._blocks), np.arange(len(kept))
            self._blocks.append((kept, inverse[: len(kept), : len(kept)]))
        self.is_kept = self._block_of >= 0

    def times(self, by_cell: Floats) -> Floats:
        """From the factor's order to flat cells."""
        return np.bincount(self._cells, by_cell, self._size)

    def _pieces(self, own: Integers) -> list[tuple[Mask, Integers, Floats, Floats]]:
        """For each block that holds some of `own`: which those are, its cells, its L^-1 and their columns of that."""
        blocks = [(self._block_of[own] == index, *self._blocks[index]) for index in set(self._block_of[own]) - {-1}]
        return [(within, kept, inverse, inverse[:, self._place_of[own[within]]]) for within, kept, inverse in blocks]

    def inverse_within(self, own: Integers) -> Floats:
        """Q[own, own]^-1, with a unit variance for each gross error."""
        precision = np.eye(len(own))
        for within, _, _, columns in self._pieces(own):
            precision[np.ix_(within, within)] = columns.T @ columns
        return lapack.dposv(precision, np.eye(len(own)))[1]

    def columns(self, own: Integers) -> Floats:
        """Q[:, own]"""
        found = np.zeros((self._size, len(own)))
        for within, kept, inverse, columns in self._pieces(own):
            found[np.ix_(kept, np.flatnonzero(within))] = inverse.T @ columns
        return found


def _with_effects(deviations: Floats, covariance: Floats, jacobian: Floats, values: Arrays, run: int) -> _Run:
    if not jacobian.shape[1]:
        return _Run(deviations, covariance, np.zeros(0))
    loadings, deviations = jacobian * values["variation_sd"] ** 2, deviations + jacobian @ values["variation"][run]
    covariance = covariance + loadings @ jacobian.T
    return _Run(deviations, covariance, loadings.T @ np.linalg.solve(covariance, deviations))


def _log_density_of_run(run: _Run, cells: Floats, lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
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
    # Stratified in each coordinate, since noise in a density biases the weights that are its reciprocal.
    strata = rng.permuted(np.tile(np.arange(NODES)[:, None], (len(cells), 1, int(censored.sum()) - 1)), axis=1)
    uniforms = np.clip((strata + rng.random(strata.shape)) / NODES, 1e-12, 1 - 1e-12)
    return (
        log_density
        + log_rectangle(mean[:, None], covariance[:, None], lower[censored], upper[censored], uniforms)[:, 0]
    )
