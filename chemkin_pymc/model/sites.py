"""Points arranged for evaluation. Both Gaussian processes separate into settings and time, so a grid is cheap."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats


@dataclass(frozen=True, eq=False)
class Sites:
    settings: Floats
    """The distinct rows."""
    times: Floats
    """The distinct times."""
    setting_index: NDArray[np.intp]
    time_index: NDArray[np.intp]

    @classmethod
    def of(cls, points: Floats) -> Self:
        # Sorting rows is slow, and on a grid most have the settings of the row before.
        is_new = np.append(True, (points[1:, :-1] != points[:-1, :-1]).any(axis=1))[: len(points)]
        settings, setting_index = np.unique(points[is_new, :-1], axis=0, return_inverse=True)
        times, time_index = np.unique(points[:, -1], return_inverse=True)
        return cls(settings, times, setting_index[np.cumsum(is_new) - 1], time_index)

    def __len__(self) -> int:
        return len(self.time_index)

    @property
    def is_grid(self) -> bool:
        """Whether evaluating every setting at every time wastes little."""
        return len(self.settings) * len(self.times) <= 8 * len(self)

    def from_grid(self, values: Floats) -> Floats:
        """(B, setting, time, ...) to (B, point, ...)"""
        cells = values.reshape(len(values), -1, *values.shape[3:])
        index = self.setting_index * len(self.times) + self.time_index
        return cells if np.array_equal(index, np.arange(cells.shape[1])) else cells.take(index, axis=1)

    @property
    def points(self) -> Floats:
        return np.column_stack([self.settings[self.setting_index], self.times[self.time_index]])

    def moved(self, offsets: Floats) -> tuple[Floats, Floats]:
        """The distinct settings (G, setting, F) and times (G, time) under each of G offsets. Time stops at 0."""
        return self.settings + offsets[:, None, :-1], np.maximum(self.times + offsets[:, -1:], 0.0)

    def rows(self, offsets: Floats) -> tuple[Floats, Floats]:
        """The same for every point, one offset after another: (G N, F) and (G N,)."""
        settings, times = self.moved(offsets)
        times = times[:, self.time_index].ravel()
        return settings[:, self.setting_index].reshape(len(times), settings.shape[2]), times


def cross(settings: Floats, times: Floats) -> Floats:
    """Every row of `settings` at every time, time varying fastest."""
    return np.column_stack([np.repeat(settings, len(times), axis=0), np.tile(times, len(settings))])


def at_own_times(settings: Floats, times: Floats) -> Floats:
    """Each row of `settings` at the times in its own row of `times`, but for those that are NaN."""
    rows, columns = np.nonzero(~np.isnan(times))
    return np.column_stack([settings[rows], times[rows, columns]])
