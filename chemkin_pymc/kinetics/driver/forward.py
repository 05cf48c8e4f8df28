"""The native entry point for values and forward sensitivities, over every draw and every run."""

import math

from chemkin_pymc.kinetics.driver import preparation, run
from chemkin_pymc.kinetics.driver.methods import cvodes
from chemkin_pymc.kinetics.driver.native import (
    Pointer,
    Workspace,
    doubles_at,
    fill,
    integers_at,
    routine,
    shifted,
    workspace_at,
)
from chemkin_pymc.kinetics.driver.workspace import VALUES, Status
from chemkin_pymc.kinetics.schedule import ROWS, SETTINGS, SOLVES, STARTS


@routine
def unpack(schedule: int, index: int) -> tuple[Pointer, Pointer, Pointer, int]:
    """One solve's settings, sorted times, rows, and number of samples."""
    words = integers_at(schedule)
    first, rows_at = words[STARTS + index], STARTS + words[SOLVES] + 1
    times = shifted(doubles_at(schedule), rows_at + words[ROWS])
    settings = shifted(times, words[ROWS] + index * words[SETTINGS])
    return settings, shifted(times, first), shifted(words, rows_at + first), words[STARTS + index + 1] - first


@routine
def run_of(work: Workspace, schedule: int, index: int) -> int:
    """The run that a solve belongs to. For the index after the last, the number of runs."""
    words = integers_at(schedule)
    runs_at = STARTS + words[SOLVES] + 1 + 2 * words[ROWS] + words[SOLVES] * words[SETTINGS]
    return words[runs_at + index] if work.steady else index


@routine
def parameter_count(work: Workspace, schedule: int) -> int:
    """The length of one draw."""
    runs = run_of(work, schedule, integers_at(schedule)[SOLVES])
    return runs * work.run_stride if work.run_stride else work.parameters


def forward(
    workspace: int, schedule: int, parameters: int, draws: int, values: int, jacobian: int, mode: int, keep_going: int
) -> int:
    """Returns the number of draws that failed.

    With `keep_going`, a run is NaN from its failure on, and so is any one sample at which a response is undefined.
    """
    work, sizes = workspace_at(workspace), integers_at(schedule)
    work.mode, work.keep_going = mode, keep_going
    broken = cvodes.open_library(work)
    failures = 0
    for draw in range(draws):
        points = shifted(doubles_at(parameters), draw * parameter_count(work, schedule))
        out = shifted(doubles_at(values), draw * sizes[ROWS] * work.responses)
        work.status = Status.SOLVED.value
        for index in range(sizes[SOLVES]):
            settings, times, rows, count = unpack(schedule, index)
            if count == 0:
                continue
            point = shifted(points, run_of(work, schedule, index) * work.run_stride)
            work.samples_solved = 0
            status = Status.INTEGRATOR if broken else preparation.prepare(work, point, settings, times[count - 1])
            if status == Status.SOLVED:
                if mode != VALUES:
                    preparation.prepare_derivatives(work, point, settings)
                status = run.solve(work, times, rows, count, out, doubles_at(jacobian), out, False)
            if status != Status.SOLVED:
                work.status, work.failed_solve = status.value, index
                if not keep_going:
                    break
                for sample in range(work.samples_solved, count):
                    fill(shifted(out, rows[sample] * work.responses), work.responses, math.nan)
        failures += work.status != Status.SOLVED.value
    cvodes.close_library(work)
    return failures
