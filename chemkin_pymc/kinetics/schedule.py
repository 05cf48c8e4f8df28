"""The points to solve for, grouped into runs and packed for the native driver."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.scheme import Scheme

SOLVES, ROWS, SETTINGS, LONGEST, STARTS = range(5)
"""The packed words: four counts, where each solve starts, then rows and times in that order, and each one's settings.

A solve is a run, but in stirred tanks it is one residence time of a run, which is then a further setting. For these the
last words are each solve's run, and the number of runs.
"""
START_UP = 2000
"""The residence times for which stirred tanks are integrated. Once they are steady, the steps grow tenfold."""


class OneSolve(NamedTuple):
    """As the integrator sees it. The rows are in order of time."""

    run: int
    settings: np.ndarray
    rows: np.ndarray
    times: np.ndarray


@dataclass(frozen=True, eq=False)
class Schedule:
    """Points grouped into runs, each of which is one ODE solve. `Simulator.schedule` makes one.

    Attributes:
        settings: Each point's settings (n, F), in the order given.
        times: Each point's time (n,).
        run_of_row: Each point's run (n,), from 0 to `run_count - 1`.
        packed: The same, as the native driver reads it.
        runs_given: Whether the caller numbered the runs. Only then may each run have its own parameters.
        is_steady: Whether it is for stirred tanks, where each time of a run is a solve of its own.
    """

    settings: np.ndarray
    times: np.ndarray
    run_of_row: np.ndarray
    packed: np.ndarray
    runs_given: bool = False
    is_steady: bool = False

    def __len__(self) -> int:
        return len(self.times)

    @property
    def run_count(self) -> int:
        """The number of runs, R."""
        return int(self.packed[-1 if self.is_steady else SOLVES])

    def rows_of(self, run: int) -> np.ndarray:
        """The indices of one run's points, in order of time."""
        rows = np.flatnonzero(self.run_of_row == run)
        return rows[np.argsort(self.times[rows], kind="stable")]

    def solve(self, index: int) -> OneSolve:
        """One of the `packed[SOLVES]` solves."""
        count, points, width = self.packed[:LONGEST]
        starts, rows, times, settings, runs = np.split(
            self.packed[STARTS:], np.cumsum([count + 1, points, points, count * width])
        )
        own, own_settings = slice(starts[index], starts[index + 1]), settings[index * width :][:width]
        run = int(runs[index]) if self.is_steady else index
        return OneSolve(run, own_settings.view(float), rows[own], times[own].view(float))

    def check(self, scheme: Scheme, shape: tuple[int | None, ...], draws: bool = False) -> None:
        """Refuses another study's scheme, and parameters whose shape is not (p,) or, for numbered runs, (R, p).

        With `draws` the shape has one more axis in front. A length of None fits anything.
        """
        if self.settings.shape[1] != len(scheme.settings) or self.is_steady != bool(scheme.tanks):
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


def make_schedule(settings: ArrayLike, times: ArrayLike, scheme: Scheme, runs: ArrayLike | None = None) -> Schedule:
    names = scheme.settings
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
    run_settings = _by_group(settings, run_of_row)
    for row, column in np.argwhere(run_settings[run_of_row] != settings)[:1]:
        raise InputError(
            f"Run {run_of_row[row]} has both {names[column]} = {settings[row, column]} and "
            f"{run_settings[run_of_row[row], column]}. Give points with different settings different run indices."
        )
    if not scheme.tanks:
        return Schedule(settings, times, run_of_row, _packed(settings, times, run_of_row), runs is not None)
    solve_of_row = _runs_by_settings(np.column_stack([times, run_of_row]))
    solves = _packed(np.column_stack([settings, times]), np.full(len(times), float(START_UP)), solve_of_row)
    packed = np.concatenate([solves, _by_group(run_of_row, solve_of_row), [len(run_settings)]])
    return Schedule(settings, times, run_of_row, packed, runs is not None, is_steady=True)


def _by_group(values: np.ndarray, group_of_row: np.ndarray) -> np.ndarray:
    """A value from each group's rows."""
    found = np.zeros((group_of_row.max(initial=-1) + 1, *values.shape[1:]), values.dtype)
    found[group_of_row] = values
    return found


def _packed(settings: np.ndarray, times: np.ndarray, solve_of_row: np.ndarray) -> np.ndarray:
    lengths, order = np.bincount(solve_of_row), np.lexsort((times, solve_of_row))
    counts = [len(lengths), len(times), settings.shape[1], lengths.max(initial=0)]
    numbers = np.concatenate([times[order], _by_group(settings, solve_of_row).ravel()])
    return np.concatenate([counts, [0], np.cumsum(lengths), order, numbers.view(np.int64)])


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
