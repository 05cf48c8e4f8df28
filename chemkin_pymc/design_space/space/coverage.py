"""Which points the runs cover: the span of each setting, and within those spans the runs' convex hull."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from chemkin_pymc.design_space.space.space import Array, Space, point_names, sampled_points
from chemkin_pymc.study import Study

UNTRIED = 0.1
"""The distance from the hull, in units of the spans, from which a combination counts as untried."""
NAMED_SHARE = 0.25
"""Of that distance, the share for which a coordinate is named as a part of the combination."""
_WEIGHT_OF_THE_SUM = 1e3


def covered(study: Study) -> tuple[Array, Array]:
    """The range of each setting over the runs, and of time from the charge to the last sample."""
    sampled = sampled_points(study)
    return np.append(sampled[:, :-1].min(axis=0), 0.0), sampled.max(axis=0)


class Coverage:
    """A run covers its own settings from time 0 to its last sample. With no data, nothing is singled out."""

    def __init__(self, study: Study) -> None:
        self._has_data, (self.low, self.high) = study.has_data, covered(study)
        apart = (*study.laboratory_settings, *study.plant_settings)
        self.counts = np.array([self._has_data and name not in apart for name in point_names(study)])
        """A setting of one reactor alone is left to the finding on scale-up."""
        self._spans = np.where(self.counts, np.where(self.high > self.low, self.high - self.low, 1.0), np.inf)
        sampled = sampled_points(study)
        settings, treatment = np.unique(sampled[:, :-1], axis=0, return_inverse=True)
        last = np.zeros(len(settings))
        np.maximum.at(last, treatment, sampled[:, -1])
        self.corners = np.column_stack([np.vstack([settings, settings]), np.append(0 * last, last)])
        self._corners = ((self.corners - self.low) / self._spans).T

    def beyond_spans(self, points: Array) -> NDArray[np.bool_]:
        """For each coordinate of each point."""
        rounding = 1e-9 * np.maximum(np.abs(self.low), np.abs(self.high))
        return ((points < self.low - rounding) | (points > self.high + rounding)) & self.counts

    def within_spans(self, space: Space) -> Space:
        """A range that lies wholly beyond the runs' stays as it is."""
        low, high = np.maximum(space.low, self.low), np.minimum(space.high, self.high)
        overlaps = (low <= high) & self.counts
        return replace(space, low=np.where(overlaps, low, space.low), high=np.where(overlaps, high, space.high))

    def misses(self, low: Array, high: Array) -> bool:
        """Whether the box with these corners lies wholly beyond the span of some setting, time apart."""
        return bool(self.beyond_spans(np.clip((self.low + self.high) / 2, low, high)[None])[0, :-1].any())

    def gaps(self, points: Array) -> Array:
        """From the nearest point of the hull to each point, in units of the spans."""
        scaled = (points - self.low) / self._spans
        # The nearest point is a weighted mean of the corners. The last row makes the weights sum to 1.
        matrix = np.vstack([self._corners, np.full(self._corners.shape[1], _WEIGHT_OF_THE_SUM)])
        weights = [nnls(matrix, np.append(each, _WEIGHT_OF_THE_SUM), maxiter=30 * matrix.size)[0] for each in scaled]
        return scaled - np.reshape(weights, (len(points), matrix.shape[1])) @ self._corners.T

    def untried(self, points: Array) -> NDArray[np.bool_]:
        """For points within every span: the coordinates that make up a combination which no runs surround."""
        found = np.zeros(points.shape, dtype=bool)
        if self._has_data and self._corners.shape[1] > 2:
            within = ~self.beyond_spans(points).any(axis=1)
            gaps = np.abs(self.gaps(points[within]))
            distances = np.linalg.norm(gaps, axis=1, keepdims=True)
            found[within] = (distances > UNTRIED) & (gaps > NAMED_SHARE * np.minimum(distances, UNTRIED))
        return found

    def outside(self, points: Array) -> NDArray[np.bool_]:
        return self.beyond_spans(points) | self.untried(points)
