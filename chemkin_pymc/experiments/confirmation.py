"""`confirm`: whether new batches agree with what a fit predicted of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space import Predictor
from chemkin_pymc.design_space.notes import extrapolated
from chemkin_pymc.design_space.predictive.curves import ExactCurves
from chemkin_pymc.design_space.predictive.mixture import Fitted
from chemkin_pymc.display import Block, Displayed, Frame
from chemkin_pymc.errors import InputError
from chemkin_pymc.experiments.ensemble import Ensemble, measured_curves
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.model.rounding import last_digits
from chemkin_pymc.model.terms.base import matrix_root
from chemkin_pymc.model.terms.custom_noise import CustomNoise
from chemkin_pymc.study import Study
from chemkin_pymc.study.keys.wording import counted, listed
from chemkin_pymc.study.observations import Observations
from chemkin_pymc.study.responses import ModelScale

DRAWS, LEAST_DRAWS = 4000, 100
LEVELS = (0.025, 0.5, 0.975)
FALSE_ALARMS = 0.05
"""The most often that batches are said to disagree with a model that is right. Half is for all runs together."""
RIDGE = 0.01
"""Added to the variance of each standardised value, so that no one direction can decide the test."""


@dataclass(frozen=True, eq=False, repr=False)
class Confirmation(Displayed):
    """New batches against a fit's predictions.

    Attributes:
        agrees: Whether neither the batches together nor any one of them is further out than chance allows.
        p_value: The share of simulated sets of batches that lie at least as far from the prediction.
        runs: By run: its number of `values`, the share `held` by their 95% intervals, its own `p_value`, and whether
            it `agrees`.
        cells: A row for each value: its `run`, `response`, `time` and `value`; whether it is `censored`; the predicted
            `q025`, `median` and `q975`; whether it is `held`; and its `score` in predictive s.d.s.
        findings: The verdict, and what bears on it.
    """

    agrees: bool
    p_value: float
    runs: pd.DataFrame
    cells: pd.DataFrame
    findings: tuple[Finding, ...]

    def _blocks(self) -> list[Block]:
        return [Frame(self.runs.round(3)), "\n".join(map(str, self.findings))]


def confirm(fit: Fitted, data: Any, *, laboratory: bool = False) -> Confirmation:
    """Says whether new batches agree with what the fit predicted of them.

    A batch's values miss together, so each batch is set against whole simulated ones, and so are all together.

    Args:
        fit: A result of `fit` or `load_fit`, made without these batches.
        data: The batches, as a file or DataFrame laid out like the study's data. Responses may be missing.
        laboratory: Whether they were made in the laboratory's reactor, in a study that has a `[plant]`.

    Returns:
        The verdict, with each run's part in it and each value's prediction.

    Example:
        >>> result = ck.confirm(fit, "consecutive/data.csv")
        >>> result.agrees, result.runs
    """
    predictor, study = Predictor(fit), fit.study
    new, rng = study.read_batches(data, laboratory), predictor.rng("confirm")
    rows, columns = np.nonzero(new.measured | new.censored)
    if not len(rows):
        raise InputError(
            f"The new batches have no values of {listed(each.name for each in study.responses)}. Add some."
        )
    ensemble = Ensemble(fit, DRAWS, rng)
    curves = ensemble.measured if laboratory else measured_curves(predictor.process)
    # A large study affords few draws, and the ranks among so few batches would be too coarse for the tests.
    simulated = np.vstack([_simulate(ensemble, curves, new, rng) for _ in range(DRAWS // len(ensemble))])
    simulated = simulated[:, rows, columns]
    is_solved = ~np.isnan(simulated).any(axis=1)
    if is_solved.sum() < LEAST_DRAWS:
        raise InputError(
            f"Only {counted(int(is_solved.sum()), 'draw')} could predict these batches, and {LEAST_DRAWS} are needed. "
            "Check their settings and times."
        )
    # A simulated reading is reported as the real one would have been.
    scale, below, above = ModelScale(study.responses), new.upper[rows, columns], new.lower[rows, columns]
    limits = np.array([np.nan if each.detection_limit is None else each.detection_limit for each in study.responses])
    least = np.where(np.isfinite(below), below, np.nan_to_num(scale.apply(limits), nan=-np.inf)[columns])
    values = np.where(np.isfinite(below), below, np.where(np.isfinite(above), above, new.values[rows, columns]))
    simulated = np.clip(simulated[is_solved], least, np.where(np.isfinite(above), above, np.inf))
    cells = _cells(study, new, rows, columns, values, simulated)

    both, names = np.vstack([values, simulated]), cells["run"].unique()
    runs = cells.groupby("run", sort=False).agg(values=("held", "size"), held=("held", "mean"))
    runs["p_value"] = [_p_value(both[:, cells["run"] == name]) for name in names]
    p_value, each_level = _p_value(both), FALSE_ALARMS / (2 * len(names)) if len(names) > 1 else FALSE_ALARMS
    runs["agrees"] = runs["p_value"] > max(each_level, 1 / len(both))
    agrees = bool(runs["agrees"].all() and p_value > FALSE_ALARMS / 2)
    findings = (*_verdict(agrees, p_value, runs, cells), *_cautions(fit, new, is_solved), *new.findings)
    if study.plant is not None and not laboratory:
        findings += (note("plant", "The batches were taken to be the plant's, and not the laboratory's."),)
    return Confirmation(agrees, p_value, runs, cells, findings)


def _simulate(ensemble: Ensemble, curves: ExactCurves, new: Observations, rng: np.random.Generator) -> Floats:
    """(draw, row, response): for each draw, all the runs, each with effects and noise of its own."""
    terms, draws, scale = ensemble.terms, ensemble.draws, ModelScale(ensemble.fit.study.responses)
    found, points = np.empty((len(draws), *new.values.shape)), np.column_stack([new.settings, new.time])
    for rows in (np.flatnonzero(new.run == run) for run in range(len(new.run_names))):
        parameters = draws.parameters
        if terms.variation is not None:
            sds = draws["variation_sd"]
            parameters = terms.variation.apply(parameters, sds * rng.standard_normal(sds.shape))
        _, mean, covariance = ensemble.truth(curves, points[rows], parameters)
        if isinstance(terms.noise, CustomNoise):
            found[:, rows] = terms.noise.draw(draws.values, mean, rng)
            continue
        scores = rng.standard_normal(mean.shape)
        for index, own in enumerate(scores):
            own[:] = matrix_root(ensemble.noise_correlation(new.time[rows], slice(index, index + 1))[0]) @ own
        covariance = np.where(np.isnan(covariance), np.eye(mean.shape[2]), covariance)
        errors = (matrix_root(covariance) @ scores[..., None])[..., 0]
        known = new.known_sd[rows] / np.sqrt(np.diagonal(covariance, axis1=2, axis2=3))
        found[:, rows] = mean + errors * np.where(np.isnan(known), 1.0, known)
    if not ensemble.fit.study.noise.has_floor:
        # With no noise at all, a value that is merely rounded would disagree.
        natural = scale.undo(new.values)
        steps = np.column_stack([last_digits(column) for column in natural.T]) * scale.slope(np.nan_to_num(natural))
        found += steps * rng.uniform(-0.5, 0.5, found.shape)
    return found


def _cells(
    study: Study, new: Observations, rows: np.ndarray, columns: np.ndarray, values: Floats, simulated: Floats
) -> pd.DataFrame:
    low, median, high = np.quantile(simulated, LEVELS, axis=0)
    natural = ModelScale([study.responses[column] for column in columns]).undo(np.array([values, low, median, high]))
    reach = np.where(values < median, median - low, high - median) / ndtri(LEVELS[2])
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.where(values == median, 0.0, (values - median) / reach)
    return pd.DataFrame(
        {
            "run": np.array(new.run_names)[new.run[rows]],
            "response": [study.responses[column].name for column in columns],
            "time": new.time[rows],
            "value": natural[0],
            "censored": new.censored[rows, columns],
            **dict(zip(("q025", "median", "q975"), natural[1:], strict=True)),
            "held": (low <= values) & (values <= high),
            "score": scores,
        }
    )


def _p_value(sets: Floats) -> float:
    """Of the first row's Mahalanobis distance. All rows are treated alike, so its rank is uniform under the model."""
    deviations = sets - sets.mean(axis=0)
    spreads = deviations.std(axis=0)
    axes, sizes, _ = np.linalg.svd(deviations / np.where(spreads > 0, spreads, np.inf), full_matrices=False)
    distances = axes**2 @ (sizes**2 / (sizes**2 + RIDGE * len(sets)))
    return float(np.mean(distances >= distances[0] * (1 - 1e-9)))


def _verdict(agrees: bool, p_value: float, runs: pd.DataFrame, cells: pd.DataFrame) -> Iterator[Finding]:
    figures = (
        f"(together, p = {p_value:.2g}); {cells['held'].sum()} of {len(cells)} values lie within their 95% intervals."
    )
    if agrees:
        yield note("confirmed", f"The new batches agree with the fit's predictions {figures}")
        return
    remedy = "Check their records. If those are right, add the batches to the data and fit again."
    yield warning("not-confirmed", f"The new batches do not agree with the fit's predictions {figures}", remedy=remedy)
    for name in runs.index[~runs["agrees"]]:
        own = cells[cells["run"] == name]
        cell = own.loc[own["score"].abs().idxmax()]
        yield warning(
            "odd-run",
            f"On its own, p = {runs['p_value'][name]:.2g}. Furthest out is {cell['response']} at time "
            f"{cell['time']:g}: {cell['value']:.4g}, where "
            f"{cell['q025']:.3g} to {cell['q975']:.3g} was predicted.",
            f"Run {name}",
        )


def _cautions(fit: Fitted, new: Observations, is_solved: np.ndarray) -> Iterator[Finding]:
    study = fit.study
    if not fit.converged:
        yield warning("not-converged", "The fit did not converge, so its predictions may be wrong.")
    if not study.noise.has_floor:
        text = "The study states no noise, so the values are taken as exact."
        yield warning("no-noise", text, remedy="State noise.sd.")
    seen = set(_contents(study.observations))
    if repeated := [name for name, run in zip(new.run_names, _contents(new), strict=True) if run in seen]:
        yield warning("already-fitted", f"The fit has seen these runs, so they confirm nothing: {listed(repeated)}.")
    if names := extrapolated(study, np.column_stack([new.settings, new.time])):
        yield note("extrapolation", f"The batches go beyond the study's runs in {listed(names)}.")
    if not is_solved.all():
        text = f"The ODE solve failed for {1 - is_solved.mean():.1%} of the draws, which were left out."
        yield warning("failed-solves", text)


def _contents(observations: Observations) -> list[bytes]:
    table = np.nan_to_num(np.column_stack([observations.settings, observations.time, observations.values]))
    return [np.unique(table[observations.run == run], axis=0).tobytes() for run in range(len(observations.run_names))]
