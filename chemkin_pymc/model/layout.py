"""Where the rows of a study lie: their distinct treatments and times, and the distances between them."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats, namespace
from chemkin_pymc.study import Study
from chemkin_pymc.study.chemistry.scheme import LOGGED_RUN

JITTER = 1e-6
"""Added to the diagonal of the discrepancy's correlation, which is numerically singular without it."""

UNRELATED = 1e100
"""The squared distance in log time from time 0. Finite, so that distance times correlation is 0 and not NaN."""

NEGLIGIBLE_EXPONENT = 80.0
"""A correlation below exp(-this) counts as 0: it would be lost to rounding, and denormal numbers are slow."""


def time_coordinates(times: Floats, scale: str) -> tuple[Floats, NDArray[np.bool_]]:
    """Each time's place on the scale, and whether it has one: in log time, 0 is unrelated to all later times."""
    if scale == "linear":
        return times, np.ones(len(times), dtype=bool)
    return np.log(np.where(times > 0, times, 1.0)), times > 0


def squared_time_distances(first: Floats, second: Floats, scale: str) -> Floats:
    """Squared differences of times or of their logarithms, of shape (len(first), len(second))."""
    places, sides = zip(time_coordinates(first, scale), time_coordinates(second, scale), strict=True)
    return np.where(np.not_equal.outer(*sides), UNRELATED, np.subtract.outer(*places) ** 2)


def decay(rate: Any, distances: Any) -> Any:
    """exp(-rate distances)"""
    exponents, xp = rate * distances, namespace(rate, distances)
    return xp.exp(-xp.minimum(exponents, NEGLIGIBLE_EXPONENT)) * (exponents < NEGLIGIBLE_EXPONENT)


def expand(matrix: Floats, index: NDArray[np.int64]) -> Floats:
    """matrix[index][:, index]"""
    return matrix.take(index, axis=1).take(index, axis=0)


class Layout:
    """A treatment is a distinct vector of settings, and a point is a distinct treatment and time."""

    def __init__(self, study: Study) -> None:
        observations = study.observations
        self.treatments, row_treatment = np.unique(observations.settings, axis=0, return_inverse=True)
        points, self.row_point = np.unique(
            np.column_stack([row_treatment, observations.time]), axis=0, return_inverse=True
        )
        self.point_treatment = points[:, 0].astype(np.int64)
        self.point_time = points[:, 1]
        self.time_scale = study.discrepancy.time_scale
        self._origin = self.treatments.min(axis=0)
        self._width = np.ptp(self.treatments, axis=0)
        for column, name in enumerate(study.scheme.settings):
            factor = study.factors.get(name)
            if name == LOGGED_RUN or name in study.plant_settings:  # Neither tells how alike two runs are.
                self._width[column] = np.inf
            elif factor is not None and factor.high > factor.low:
                self._width[column] = factor.high - factor.low
            elif self._width[column] == 0:
                self._width[column] = abs(self._origin[column]) or 1.0
        self._times, self._time_index = np.unique(self.point_time, return_inverse=True)

    @cached_property
    def _treatment_gaps(self) -> Floats:
        return self.factor_distances(self.treatments)

    @cached_property
    def _time_gaps(self) -> Floats:
        return squared_time_distances(self._times, self._times, self.time_scale)

    def rescaled(self, speeds: Floats) -> "Layout":
        """The same points, with each treatment's times multiplied by its speed."""
        other = object.__new__(Layout)
        other.__dict__.update({name: value for name, value in vars(self).items() if not name.endswith("_gaps")})
        other.point_time = self.point_time * speeds[self.point_treatment]
        other._times, other._time_index = np.unique(other.point_time, return_inverse=True)
        return other

    def scale_settings(self, settings: Floats) -> Floats:
        """Settings in units of their factor's range, or else of the range that the runs cover."""
        return (settings - self._origin) / self._width

    def factor_distances(self, settings: Floats) -> Floats:
        """Squared scaled distances, of shape (settings, treatment)."""
        differences = self.scale_settings(settings)[:, None] - self.scale_settings(self.treatments)
        return np.sum(differences**2, axis=-1)

    def time_distances(self, times: Floats) -> Floats:
        """Squared distances on the discrepancy's time scale, of shape (time, point)."""
        return squared_time_distances(times, self.point_time, self.time_scale)

    def point_distances(self, points: NDArray[np.int64] | slice = slice(None)) -> tuple[Floats, Floats]:
        """Squared distances between points, in the factors and in time."""
        in_factors = expand(self._treatment_gaps, self.point_treatment[points])
        return in_factors, expand(self._time_gaps, self._time_index[points])


def independent_row_groups(study: Study, with_discrepancy: bool) -> list[NDArray[np.int64]]:
    """The groups of rows that are independent of one another: everything, each run, or each row."""
    run = study.observations.run
    rows = np.arange(len(run))
    if with_discrepancy:
        return [rows]
    if study.noise.times == "correlated":
        return [rows[run == label] for label in np.unique(run)]
    return list(rows[:, None])


def noise_distances(study: Study, rows: NDArray[np.int64]) -> Floats:
    """Squared distances in time between rows; UNRELATED between different runs."""
    run, time = study.observations.run[rows], study.observations.time[rows]
    return np.where(np.equal.outer(run, run), squared_time_distances(time, time, study.noise.time_scale), UNRELATED)
