"""Closed data: responses that were scaled to a constant sum, as area % are.

Their errors sum to 0, so their covariance is singular (Box, Hunter, MacGregor and Erjavec 1973). To first order,
scaling maps raw errors e to P e, with P = I - f 1' and f the responses' shares of the sum.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.model.rounding import last_digits, natural_values
from chemkin_pymc.study import Response, Study
from chemkin_pymc.study.responses import ModelScale

CLOSED_SHARE = 0.8
"""Of the rows, so that a slip in a few does not hide the closure of the others."""
LEAST_REPEATS = 4
"""Rows that must repeat their run's sum, for that to be no accident."""
LEAST_CHANGE = 20.0
"""In rounding errors of the sum: responses that hardly change have a constant sum whether closed or not."""
MOST_SEARCHED = 8
"""With more responses, only all of them, or all but one, are tried."""


@dataclass(frozen=True, eq=False)
class Closure:
    members: Mask
    """(response,)"""
    redundant: Mask
    """(row, response): the cell of each closed row that the others imply."""
    projections: Floats
    """(row, response, response): P on the modelled scale, and the identity where a row is not closed."""


def projection(responses: list[Response], members: Mask, natural: Floats) -> Floats:
    """P (..., K, K) on the modelled scale, for values (..., K) in the data's own units."""
    slopes, parts = ModelScale(responses).slope(natural), np.abs(natural) * members
    shares = parts / np.maximum(parts.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
    weights = np.divide(members, slopes, out=np.zeros_like(slopes), where=slopes > 0)
    return np.eye(len(members)) - (shares * slopes)[..., :, None] * weights[..., None, :]


def find_closure(study: Study, measured: Mask) -> Closure | None:
    """The largest set of responses whose sum is constant within each run, to rounding."""
    count, observations = len(study.responses), study.observations
    if count < 2:
        return None
    natural = natural_values(study)
    steps = np.column_stack([last_digits(column) for column in natural.T]) * measured
    values, is_known = np.where(measured, natural, 0.0), measured | np.isfinite(observations.upper)
    limits = ModelScale(study.responses).undo(np.where(np.isfinite(observations.upper), observations.upper, np.nan))
    # A value below its limit may have been counted in the sum, or not.
    slack = steps / 2 + np.nan_to_num(limits)
    for size in range(count, 1 if count <= MOST_SEARCHED else count - 2, -1):
        for chosen in combinations(range(count), size):
            members = np.isin(np.arange(count), chosen)
            rows = np.flatnonzero(is_known[:, members].all(axis=1) & measured[:, members].any(axis=1))
            closed = _closed_rows(values[rows][:, members], slack[rows][:, members], observations.run[rows])
            if closed is not None:
                return _closure(study, members, rows[closed], values + np.nan_to_num(limits) / 2, measured)
    return None


def _closed_rows(values: Floats, slack: Floats, run: np.ndarray) -> Mask | None:
    runs = len(np.unique(run))
    if len(run) - runs < LEAST_REPEATS:
        return None
    sums = pd.Series(values.sum(axis=1))
    tolerance = slack.sum(axis=1) + 1e-9 * sums.abs().max()
    # The median sum has a rounding error of its own.
    closed = (sums - sums.groupby(run).transform("median")).abs().to_numpy() <= 2 * tolerance
    changing = np.ptp(values, axis=0) > LEAST_CHANGE * np.median(tolerance)
    return closed if closed.sum() - runs >= CLOSED_SHARE * (len(run) - runs) and changing.sum() >= 2 else None


def _closure(study: Study, members: Mask, rows: np.ndarray, natural: Floats, measured: Mask) -> Closure:
    redundant = np.zeros_like(measured)
    redundant[rows, np.where(measured & members, np.abs(natural), -1.0)[rows].argmax(axis=1)] = True
    projections = np.tile(np.eye(len(members)), (len(natural), 1, 1))
    projections[rows] = projection(list(study.responses), members, natural[rows])
    return Closure(members, redundant, projections)
