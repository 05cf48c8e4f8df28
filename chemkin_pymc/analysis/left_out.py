"""The density of one run's data given all the other runs', for each posterior draw.

The discrepancy is integrated out, so the cells are jointly normal with precision Q. Given the other runs, a run's
residuals r are normal with precision Q[run, run], and lie Q[run, run]^-1 (Q r)[run] from their mean.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.layout import Layout, decay, noise_distances
from chemkin_pymc.rectangle import log_rectangle
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.study import Study

WORKING_NUMBERS = 2_000_000
NODES = 128
"""For the probability that a run's censored cells all lie beyond their limits."""

type Mask = NDArray[np.bool_]


def runs_with_data(study: Study) -> list[int]:
    observations = study.observations
    return np.unique(observations.run[(observations.measured | observations.censored).any(axis=1)]).tolist()


def without_run(study: Study, run: int) -> Study:
    """With that run's cells empty. Its rows stay, and with them the scale of every distance."""
    document = study.to_document()
    for response in study.responses:
        cells = document["table"]["columns"][response.name]
        for row in np.flatnonzero(study.observations.run == run):
            cells[row] = None
    return Study.from_document(document)


def log_densities(
    study: Study, simulator: Simulator, draws: Draws, imputed: Mask, runs: Sequence[int], rng: np.random.Generator
) -> Floats:
    """log p(the run's data | the other runs' cells, draw), of shape (draw, run), in the data's own units.

    The run's censored cells count by their probability. The other runs' take the draw's values, which `draws` holds
    for the cells that are `imputed`. A draw whose solve fails has density 0.
    """
    observations, layout = study.observations, Layout(study)
    curves = simulator.values_for_draws(draws.parameters, simulator.schedule(observations.settings, observations.time))
    curves = np.stack([each.to_model_scale(curves[..., column]) for column, each in enumerate(study.responses)], -1)
    values = np.tile(np.where(observations.measured, observations.values, 0.0), (len(draws), 1, 1))
    values[:, imputed] = draws.censored
    present, logged = observations.measured | observations.censored, [each.log for each in study.responses]

    found = np.empty((len(draws), len(runs)))
    for group in [list(runs)] if study.discrepancy.enabled else [[run] for run in runs]:
        rows, columns = np.nonzero(present & (study.discrepancy.enabled | np.isin(observations.run, group))[:, None])
        step = max(1, WORKING_NUMBERS // max(len(rows) ** 2, NODES * len(rows)))
        for start in range(0, len(draws), step):
            batch = slice(start, start + step)
            precision = np.linalg.inv(_covariances(study, layout, draws.take(batch), rows, columns))
            cells = values[batch, rows, columns]
            weighted = (precision @ (cells - curves[batch, rows, columns])[..., None])[..., 0]
            for run in group:
                own = np.flatnonzero(observations.run[rows] == run)
                limits = (each[rows[own], columns[own]] for each in (observations.lower, observations.upper))
                parts = precision[:, own][:, :, own], weighted[:, own], cells[:, own]
                found[batch, runs.index(run)] = _log_density_of_run(*parts, *limits, rng=rng)
    # d log(y + offset) / dy, which makes a log scale comparable with a linear one.
    jacobians = -np.where(observations.measured & logged, observations.values, 0.0).sum(axis=1)
    return np.where(np.isnan(found), -np.inf, found) + np.bincount(observations.run, jacobians)[list(runs)]


def _covariances(
    study: Study, layout: Layout, draws: Draws, rows: NDArray[np.intp], columns: NDArray[np.intp]
) -> Floats:
    """Sigma (x) G S G' + Omega (x) T between some cells, for each draw."""
    distinct, place = np.unique(rows, return_inverse=True)
    distances, responses, points = noise_distances(study, distinct), np.ix_(columns, columns), layout.row_point[rows]
    covariances = np.empty((len(draws), len(rows), len(rows)))
    for index, covariance in enumerate(covariances):
        in_time = (1 - draws.white_share[index]) * decay(draws.rho[index], distances)
        np.fill_diagonal(in_time, 1.0)
        covariance[:] = draws.noise_covariance[index][responses] * in_time[np.ix_(place, place)]
        if study.discrepancy.enabled:
            correlation = layout.discrepancy_correlation(draws.psi_factors[index], draws.psi_time[index])
            covariance += draws.discrepancy_covariance[index][responses] * correlation[np.ix_(points, points)]
    return covariances


def _log_density_of_run(
    precision: Floats, weighted: Floats, cells: Floats, lower: Floats, upper: Floats, *, rng: np.random.Generator
) -> Floats:
    """From Q[run, run] and (Q r)[run]: log p(measured cells) + log P(censored cells beyond their limits | those)."""
    censored = np.isfinite(lower) | np.isfinite(upper)
    measured, covariance = ~censored, np.linalg.inv(precision)
    deviations = (covariance @ weighted[..., None])[:, measured]
    of_measured = covariance[:, measured][:, :, measured]
    sign, log_determinant = np.linalg.slogdet(2 * np.pi * of_measured)
    squares = (deviations * np.linalg.solve(of_measured, deviations)).sum(axis=(1, 2))
    log_density = np.where(sign > 0, -(log_determinant + squares) / 2, np.nan)
    if not censored.any():
        return log_density
    of_censored = np.linalg.inv(precision[:, censored][:, :, censored])
    mean = cells[:, censored] - (of_censored @ weighted[:, censored, None])[..., 0]
    # Stratified in each coordinate, since noise in a density biases the weights that are its reciprocal.
    strata = rng.permuted(np.tile(np.arange(NODES)[:, None], (len(cells), 1, int(censored.sum()) - 1)), axis=1)
    uniforms = np.clip((strata + rng.random(strata.shape)) / NODES, 1e-12, 1 - 1e-12)
    beyond = log_rectangle(mean[:, None], of_censored[:, None], lower[censored], upper[censored], uniforms)
    return log_density + beyond[:, 0]
