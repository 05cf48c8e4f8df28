"""The points to solve for, grouped into runs and packed for the native driver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.scheme import Scheme

RUNS, ROWS, SETTINGS, LONGEST, STARTS = range(5)
"""The packed words: four counts, where each run starts, then rows and times in run order, and each run's settings."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Points grouped into runs, each of which is one ODE solve. `Simulator.schedule` makes one.

    Attributes:
        settings: Each point's settings (n, F), in the order given.
        times: Each point's time (n,).
        run_of_row: Each point's run (n,), from 0 to `run_count - 1`.
        packed: The same, as the native driver reads it.
        runs_given: Whether the caller numbered the runs. Only then may each run have its own parameters.
    """

    settings: np.ndarray
    times: np.ndarray
    run_of_row: np.ndarray
    packed: np.ndarray
    runs_given: bool = False

    def __len__(self) -> int:
        return len(self.times)

    @property
    def run_count(self) -> int:
        """The number of runs, R."""
        return int(self.packed[RUNS])

    def rows_of(self, run: int) -> np.ndarray:
        """The indices of one run's points, in order of time."""
        starts, rows = self.packed[STARTS:], self.packed[STARTS + self.run_count + 1 :]
        return rows[starts[run] : starts[run + 1]]

    def check(self, scheme: Scheme, shape: tuple[int | None, ...], draws: bool = False) -> None:
        """Refuses another study's scheme, and parameters whose shape is not (p,) or, for numbered runs, (R, p).

        With `draws` the shape has one more axis in front. A length of None fits anything.
        """
        if self.packed[SETTINGS] != len(scheme.settings):
            raise InputError("This schedule has another study's settings. Make one with this simulator's `schedule`.")
        names, given = scheme.parameters, shape[1:] if draws else shape
        expected = (self.run_count, len(names)) if self.runs_given and len(given) == 2 else (len(names),)
        if given == expected or (len(given) == len(expected) and all(map(_fits, given, expected))):
            return
        by_run = f"a row for each of the schedule's {self.run_count} runs"
        raise InputError(
            f"Expected {'a row for each draw of' if draws else 'a value for each of'} the parameters "
            f"({', '.join(names)}), but got an array of shape {shape}. Parameters by run need "
            f"{by_run if self.runs_given else 'a schedule made with `runs`'}."
        )


def _fits(given: int | None, expected: int) -> bool:
    return given in (None, expected)


def make_schedule(
    settings: ArrayLike, times: ArrayLike, names: tuple[str, ...], runs: ArrayLike | None = None
) -> Schedule:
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

    run_of_row = _runs_by_settings(settings) if runs is None else _checked_runs(runs, len(times))
    lengths = np.bincount(run_of_row)
    run_settings = np.zeros((len(lengths), len(names)))
    run_settings[run_of_row] = settings
    for row, column in np.argwhere(run_settings[run_of_row] != settings)[:1]:
        raise InputError(
            f"Run {run_of_row[row]} has both {names[column]} = {settings[row, column]} and "
            f"{run_settings[run_of_row[row], column]}. Give points with different settings different run indices."
        )
    order = np.lexsort((times, run_of_row))
    counts = [len(lengths), len(times), len(names), lengths.max(initial=0)]
    numbers = np.concatenate([times[order], run_settings.ravel()])
    packed = np.concatenate([counts, [0], np.cumsum(lengths), order, numbers.view(np.int64)])
    return Schedule(settings, times, run_of_row, packed, runs is not None)


def _runs_by_settings(settings: np.ndarray) -> np.ndarray:
    """One run for each distinct row."""
    run_of_row = np.zeros(len(settings), np.int64)
    if settings.size:
        order = np.lexsort(settings.T)
        run_of_row[order[1:]] = np.cumsum(np.diff(settings[order], axis=0).any(axis=1))
    return run_of_row


def _checked_runs(runs: ArrayLike, points: int) -> np.ndarray:
    indices = np.asarray(runs)
    if indices.shape != (points,):
        raise InputError(f"Expected a run index for each of the {points} points, but got shape {indices.shape}.")
    if points and (indices.dtype.kind not in "iu" or indices.min() < 0):
        raise InputError(
            "`runs` holds something other than whole numbers from 0 up. Number the runs 0, 1, 2 and so on."
        )
    return indices.astype(np.int64)
