"""Predictions for a table of settings and times."""

from typing import Any

import numpy as np
import pandas as pd

from chemkin_pymc.design_space.notes import cautions, outside_runs
from chemkin_pymc.design_space.predictive.components import Normals
from chemkin_pymc.design_space.predictive.mixture import Fitted, Predictive
from chemkin_pymc.design_space.predictive.predictor import MIN_DRAWS, MOST_EXACT_SETTINGS, Predictor
from chemkin_pymc.design_space.space.space import Array, Space, point_names
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.sites import Sites

QUANTILES = {"q025": 0.025, "median": 0.5, "q975": 0.975}
MAX_DRAWS = 4096
SOLVE_BUDGET = 50_000
NORMAL_BUDGET = 2_000_000
"""Draws times rows."""
HELD_NUMBERS = 8_000_000


def predict(
    fit: Fitted, points: Any, *, noise: bool = True, factor_sd: bool = True, predictor: Predictor | None = None
) -> pd.DataFrame:
    """For a new batch at each point: its probability of meeting specification, and each response's quantiles.

    Args:
        fit: A result of `fit` or `load_fit`.
        points: Settings and times, as a file, a DataFrame, a mapping or a list of mappings.
        noise: False judges a batch's true composition, and not its measured one.
        factor_sd: False takes the factors to be held exactly.
        predictor: A `Predictor` of this fit, to share its emulator between calls.

    Returns:
        A row for each point: its own columns, the probabilities, and each response's median and 95% interval.
        `attrs["notes"]` says what bears on them.

    Example:
        >>> ck.predict(fit, {"temperature": 45, "time": [30, 60]})
    """
    predictor, study = Predictor.of(fit, predictor), fit.study
    given = study.read_points(points, predictor.laboratory)
    rows = np.column_stack([given.settings, given.time])
    if not len(rows):
        raise InputError("There are no points to predict at. Give at least one row of settings and time.")
    specification = Specification.of_every_outcome(study)
    notes = [*given.notes, *predictor.notes()]

    space = Space.of(study, dict(zip(point_names(study), zip(rows.min(0), rows.max(0), strict=True), strict=True)))
    distinct = np.unique(given.settings, axis=0)
    task = predictor.exact_task(specification, noise)
    if len(distinct) > MOST_EXACT_SETTINGS:
        task = predictor.task(space, specification, noise, len(distinct))
        notes.append(task.emulator.summary)
    count = min(MAX_DRAWS, NORMAL_BUDGET // len(rows))
    if task.is_costly(space):
        count = min(count, SOLVE_BUDGET // len(distinct))
    nodes = 16 if len(rows) <= 100 else 2
    results = predicted(task.estimating(predictor.draws, max(count, MIN_DRAWS), nodes, factor_sd), rows)
    outside = outside_runs(study, rows)
    results.insert(results.shape[1] - 1, "extrapolation", outside.any(axis=1))

    notes += cautions(study, rows, results["failed_solves"].to_numpy(), factor_sd, outside)
    if results["failed_solves"].any():
        notes.append("Quantiles are over the draws whose solve succeeded.")
    if replaced := [name for name in given.table if name in results]:
        notes.append(f"The input's columns {', '.join(replaced)} were replaced by the results of the same name.")
    table = pd.concat([given.table.drop(columns=replaced).reset_index(drop=True), results], axis=1)
    table.attrs["notes"] = tuple(notes)
    return table


def predicted(predictive: Predictive, points: Array) -> pd.DataFrame:
    """The probabilities, the quantiles and `failed_solves`, for a specification that lists every outcome."""
    study, names, pieces = predictive.curves.batch.terms.study, predictive.specification.names, []
    # Rows with the same settings stay together, since one solve serves them all.
    order = np.argsort(Sites.of(points).setting_index, kind="stable")
    step = max(1, HELD_NUMBERS // (len(predictive.draws) * len(names) ** 2))
    for start in range(0, len(points), step):
        index = order[start : start + step]
        parts = list(predictive.normals(points[index]))
        found, quantiles = predictive.summarize(parts), Normals.join(parts).quantiles(list(QUANTILES.values()))
        columns = {"probability": found.joint, "probability_se": found.se} if study.specification else {}
        columns |= {f"probability_{name}": found.each[names.index(name)] for name in study.specification}
        for response in study.outcomes:
            for label, values in zip(QUANTILES, quantiles, strict=True):
                columns[f"{response.name}_{label}"] = response.from_model_scale(values[:, names.index(response.name)])
        pieces.append(pd.DataFrame(columns | {"failed_solves": found.failed}, index=index))
    return pd.concat(pieces).sort_index()
