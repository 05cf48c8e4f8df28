"""The points to solve for, grouped into runs and packed for the native driver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chemkin_pymc.errors import InputError

RUNS, ROWS, SETTINGS, LONGEST, STARTS = range(5)
"""The packed words: four counts, where each run starts, then rows and times in run order, and each run's settings."""


@dataclass(frozen=True, eq=False)
class Schedule:
    settings: np.ndarray
    """(n, F), in the order given."""
    times: np.ndarray
    run_of_row: np.ndarray
    """Which solve each row belongs to: there is one for each distinct row of settings."""
    packed: np.ndarray

    def __len__(self) -> int:
        return len(self.times)


def make_schedule(settings: ArrayLike, times: ArrayLike, names: tuple[str, ...]) -> Schedule:
    times, settings = np.array(times, dtype=float), np.array(settings, dtype=float)
    if times.ndim != 1 or settings.shape != (len(times), len(names)):
        raise InputError(
            f"Expected n times and an n x {len(names)} table of settings ({', '.join(names) or 'none'}), but got "
            f"shapes {times.shape} and {settings.shape}."
        )
    for row in np.flatnonzero(~(np.isfinite(times) & (times >= 0)))[:1]:
        raise InputError(f"Point {row + 1} has time {times[row]}. Times count from the charge, so give 0 or more.")
    for row, column in np.argwhere(~np.isfinite(settings))[:1]:
        raise InputError(f"Point {row + 1} has {names[column]} = {settings[row, column]}. Give a finite number.")

    order = np.lexsort((times, *settings.T))
    opens_run = np.ones(len(times), bool)
    opens_run[1:] = (np.diff(settings[order], axis=0) != 0).any(axis=1)
    starts = np.append(np.flatnonzero(opens_run), len(times))
    run_of_row = np.empty(len(times), np.int64)
    run_of_row[order] = np.cumsum(opens_run) - 1
    counts = [len(starts) - 1, len(times), len(names), np.diff(starts).max(initial=0)]
    numbers = np.concatenate([times[order], settings[order[opens_run]].ravel()])
    return Schedule(settings, times, run_of_row, np.concatenate([counts, starts, order, numbers.view(np.int64)]))
