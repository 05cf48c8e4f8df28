"""The correlations of many rows, in an order that makes them a band and a few columns.

Sorted by treatment and then by time, T and the jitter's G G' are band matrices, since the noise's correlation falls
below rounding within a few samples. The rest of S is smooth, and equals U U' for a U of few columns.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.model.layout import UNRELATED, Layout, decay, time_coordinates
from chemkin_pymc.sampling.banded import bands
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.study import Study

ROUNDING_EXPONENT = 37.0
"""A correlation below exp(-this) is lost to rounding beside the diagonal's 1."""
TOLERANCE = 1e-11
"""No entry of S is out by more: 1e-5 of the jitter that the model adds to it."""
MOST_WIDTH, MOST_RANK = 1 / 8, 1 / 4
"""Of the rows, under typical parameters. Beyond either, a dense factorisation is about as quick."""
LEAST_WHITE_SHARE = 1e-4
"""Below this T is so nearly singular that the tolerance could show."""


class NoiseBands(NamedTuple):
    smooth: Floats
    """T without its white share, and without its diagonal."""
    gaps: Floats
    same_point: Floats
    """G G'"""

    def correlation(self, at: Covariances) -> Floats:
        band = (1 - at.white_share) * self.smooth
        band[:, 0] = 1.0
        return band


class BandedRows:
    """It stands where a list of `RowBlock` would, for `rows` that hold only measured cells."""

    marginalised = 0

    def __init__(self, study: Study, layout: Layout, rows: Integers) -> None:
        observations, self._layout, self.has_discrepancy = study.observations, layout, study.discrepancy.enabled
        group = layout.point_treatment[layout.row_point] if self.has_discrepancy else observations.run
        self.rows = rows[np.lexsort((observations.time[rows], group[rows]))]
        self.size, self.points, self._group = len(rows), layout.row_point[self.rows], group[self.rows]
        self.rows_in_all = len(observations.run)
        self._run, self._is_correlated = observations.run[self.rows], study.noise.times == "correlated"
        self._noise_time = _far_from_the_rest(observations.time[self.rows], study.noise.time_scale)
        self._point_time = _far_from_the_rest(layout.point_time, layout.time_scale)
        self._settings = layout.scale_settings(layout.treatments)
        self._last_basis: tuple[tuple[float, float], Floats] | None = None

    def pays(self, typical: Covariances) -> bool:
        if self._width(typical) > MOST_WIDTH * self.size:
            return False
        is_white_enough = not self._is_correlated or typical.white_share >= LEAST_WHITE_SHARE
        return is_white_enough and self.basis(typical).shape[1] <= MOST_RANK * self.size

    @cached_property
    def _least_gaps(self) -> Floats:
        """The least squared distance in time within a group, at each lag from 0. It never falls."""
        time, group, found = self._noise_time, self._group, [0.0]
        for lag in range(1, int(np.bincount(group).max())):
            found.append(np.min((time[lag:] - time[:-lag])[group[lag:] == group[:-lag]] ** 2))
        return np.array(found)

    def _width(self, at: Covariances) -> int:
        reach = ROUNDING_EXPONENT / max(at.rho, 1e-50) if self._is_correlated else 0.0
        return int(np.searchsorted(self._least_gaps, reach, side="right"))

    def noise_bands(self, at: Covariances) -> NoiseBands:
        width = self._width(at)
        gaps = (bands.ahead(self._noise_time, width, 0.0) - self._noise_time[:, None]) ** 2
        smooth = decay(at.rho, gaps) * (bands.ahead(self._run, width, -1) == self._run[:, None]) * self._is_correlated
        smooth[:, 0] = 0.0
        return NoiseBands(smooth, gaps, 1.0 * (bands.ahead(self.points, width, -1) == self.points[:, None]))

    def basis(self, at: Covariances) -> Floats:
        """U at the study's points, by pivoted Cholesky."""
        if not self.has_discrepancy:
            return np.zeros((len(self._point_time), 0))
        if self._last_basis is None or self._last_basis[0] != (at.psi_factors, at.psi_time):
            self._last_basis = (at.psi_factors, at.psi_time), self._pivoted_cholesky(at)
        return self._last_basis[1]

    def _pivoted_cholesky(self, at: Covariances) -> Floats:
        layout, time = self._layout, self._point_time
        in_factors = decay(at.psi_factors, layout.factor_distances(layout.treatments))
        left, columns, rank = np.ones(len(time)), np.empty((32, len(time))), 0
        while left[pivot := np.argmax(left)] > TOLERANCE:
            if rank == len(columns):
                columns = np.vstack([columns, np.empty_like(columns)])
            column = in_factors[layout.point_treatment[pivot]][layout.point_treatment]
            column *= decay(at.psi_time, (time - time[pivot]) ** 2)
            columns[rank] = (column - columns[:rank, pivot] @ columns[:rank]) / np.sqrt(left[pivot])
            left -= columns[rank] ** 2
            left[pivot], rank = 0.0, rank + 1
        return columns[:rank].T

    @cached_property
    def coordinates(self) -> tuple[Floats, Floats]:
        """By (axis, row), those whose squared differences add up to the gaps in the factors, and in time."""
        time, has_place = time_coordinates(self._layout.point_time[self.points], self._layout.time_scale)
        settings = self._settings[self._layout.point_treatment[self.points]]
        return (settings - settings.mean(axis=0)).T[np.ptp(settings, axis=0) > 0], (has_place * (time - time.mean()))[
            None
        ]


def _far_from_the_rest(times: Floats, scale: str) -> Floats:
    """The times' coordinates, with a time that has none put as far away as `squared_time_distances` has it."""
    places, has_place = time_coordinates(times, scale)
    return np.where(has_place, places, -np.sqrt(UNRELATED))
