"""Takes each run through its breaks and samples in Python, and hands the segments between them to sunode."""

import functools
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.driver.adjoint import SAME_TIME
from chemkin_pymc.kinetics.driver.backend import address
from chemkin_pymc.kinetics.driver.entries import entry
from chemkin_pymc.kinetics.driver.steps import Step
from chemkin_pymc.kinetics.driver.workspace import INDEX, ORIGIN, VALUES, Status, read
from chemkin_pymc.kinetics.plan import Plan
from chemkin_pymc.kinetics.schedule import SOLVES, OneSolve, Schedule
from chemkin_pymc.kinetics.sunode_solver.integrators import Integrators


@functools.cache
def backend_for(plan: Plan) -> "SunodeBackend":
    if plan.manifest.corners:
        raise InputError(
            f"The engine 'sunode-solver' cannot solve '{plan.manifest.corners[0]}', whose rate changes abruptly: it "
            "has an order that is zero, fractional or estimated, uses min, max or abs, must be cut off when a "
            "reactant runs out, or is instantaneous with a continuous supply. That needs a new Jacobian at each step, "
            "which sunode's solvers do not offer. Choose the engine 'sunode' or 'sundials'."
        )
    if plan.manifest.peaks:
        raise InputError(
            "The engine 'sunode-solver' cannot find a peak, which needs each of the integrator's steps. Choose the "
            "engine 'sunode' or 'sundials'."
        )
    return SunodeBackend(plan)


@dataclass(frozen=True)
class _Segment:
    """From one break to the next, or to the last sample. A sample at the instant of a break comes after it."""

    position: int
    origin: float
    rows: np.ndarray
    """The samples in it, in order of time."""
    times: np.ndarray
    """Their times and then, if the run goes on, that of the next break."""
    stops: np.ndarray
    """The distinct positive times since the origin."""
    stop_of_time: np.ndarray
    """For each time its stop, counted from 1. The origin is 0."""

    @property
    def goes_on(self) -> bool:
        return len(self.times) > len(self.rows)


class SunodeBackend:
    """sunode's solvers are bound to one workspace, so threads take turns."""

    def __init__(self, plan: Plan) -> None:
        self._work, self._lock = plan.template.copy(), threading.Lock()
        self._integrators, self._step = Integrators(self._work), entry("step").ctypes
        self._species, self._active = len(plan.manifest.species), plan.manifest.active
        self._amounts, self._adjoint = (read(self._work, name)[: self._species] for name in ("amounts", "adjoint"))
        self._time = read(self._work, "time_cell")

    def forward(
        self, work: np.ndarray, schedule: Schedule, draws: np.ndarray, values: np.ndarray, jacobian: np.ndarray,
        mode: int, keep_going: bool,
    ) -> int:  # fmt: skip
        work[INDEX["mode"]], failures = mode, 0
        values = values if values.ndim == 3 else values[None]
        with self._lock:
            for point, out in zip(draws, values, strict=False):
                out.fill(np.nan)
                failed = False
                for index, solve in _solves(schedule):
                    status = self._prepare(work, solve, point) or self._solve(solve, out, jacobian, keep_going, {})
                    if status:
                        failed = True
                        if not keep_going:
                            work[:] = self._work
                            work[INDEX["status"]], work[INDEX["failed_solve"]] = status, index
                            break
                failures += failed
        return failures

    def adjoint(
        self, work: np.ndarray, schedule: Schedule, point: np.ndarray, cotangent: np.ndarray, gradient: np.ndarray
    ) -> int:
        work[INDEX["mode"]], values = VALUES, np.empty(cotangent.shape)
        with self._lock:
            for _, solve in _solves(schedule):
                history: dict[int, np.ndarray] = {}
                if self._prepare(work, solve, point) or self._solve(solve, values, values, False, history):
                    return 1
                for segment in reversed(list(self._segments(solve)) if self._active else []):
                    if not self._go_back(segment, cotangent, history):
                        return 1
                self._do(Step.ADD_GRADIENT, 0.0, address(gradient[solve.run] if gradient.ndim == 2 else gradient))
        return int(not np.isfinite(gradient).all())

    def _do(self, step: Step, time: float, first: int = 0, second: int = 0) -> int:
        self._time[0] = time
        return self._step(address(self._work), step, first, second)

    def _prepare(self, fresh: np.ndarray, solve: OneSolve, point: np.ndarray) -> int:
        self._work[:] = fresh
        parameters, settings = point[solve.run] if point.ndim == 2 else point, solve.settings.copy()
        return self._do(Step.PREPARE, solve.times[-1], address(parameters), address(settings))

    def _segments(self, solve: OneSolve) -> Iterator[_Segment]:
        rows, times = solve.rows, solve.times
        edges = [*read(self._work, "break_times")[: self._work[INDEX["run_breaks"]]], np.inf]
        for position in range(np.searchsorted(edges, times[-1], side="right")):
            origin, end = edges[position : position + 2]
            inside = (origin <= times) & (times < end)
            targets = np.append(times[inside], end) if end <= times[-1] else times[inside]
            elapsed = targets - origin
            new = np.diff(elapsed, prepend=0.0) > SAME_TIME * elapsed
            yield _Segment(position, origin, rows[inside], targets, elapsed[new], np.cumsum(new))

    def _solve(
        self, solve: OneSolve, values: np.ndarray, jacobian: np.ndarray, keep_going: bool,
        history: dict[int, np.ndarray],
    ) -> int:  # fmt: skip
        """Solves a prepared run, keeps each row's amounts in `history`, and returns a `Status`."""
        outcome: int = Status.SOLVED
        mode = self._work[INDEX["mode"]]
        for segment in self._segments(solve):
            self._do(Step.PASS_BREAK, segment.origin, segment.position)
            amounts, sensitivities = self._integrators.forward(segment.stops, mode)
            at_failure = self._amounts.copy(), segment.origin + read(self._work, "failed_at")[0]
            for index, (time, stop) in enumerate(zip(segment.times, segment.stop_of_time, strict=True)):
                if stop >= len(amounts):
                    self._amounts[:], read(self._work, "failed_at")[0] = at_failure
                    return Status.INTEGRATOR
                self._amounts[:] = amounts[stop]
                read(self._work, "sensitivities")[: sensitivities[stop].size] = sensitivities[stop].ravel()
                if index == len(segment.rows):
                    break
                row = segment.rows[index]
                history[row], slopes = amounts[stop], 0 if mode == VALUES else address(jacobian[row])
                if status := self._do(Step.OBSERVE, time, address(values[row]), slopes):
                    values[row], outcome = np.nan, status
                    if not (keep_going and status == Status.BAD_RESPONSE):
                        return status
            ends = (segment.origin, segment.times[-1]) if segment.goes_on and len(segment.stops) else ()
            if any(self._do(Step.CHECK_VOLUME, time) for time in ends):
                return Status.BAD_VOLUME
        return outcome

    def _go_back(self, segment: _Segment, cotangent: np.ndarray, history: dict[int, np.ndarray]) -> bool:
        """Takes the adjoints from the end of a segment to before the break that began it, and says if that worked."""
        work = self._work
        read(work, "phase")[ORIGIN] = segment.origin
        jumps = np.zeros((1 + len(segment.stops), self._species))
        jumps[-1] = self._adjoint
        for row, time, stop in zip(segment.rows, segment.times, segment.stop_of_time, strict=False):
            self._amounts[:], self._adjoint[:] = history[row], 0.0
            self._do(Step.PULL_BACK_SAMPLE, time, address(cotangent[row]))
            jumps[stop] += self._adjoint
        self._adjoint[:] = jumps[0]
        if jumps[1:].any():
            self._amounts[:] = read(work, "after")[segment.position * self._species :][: self._species]
            self._do(Step.SET_BACKWARD_TOLERANCES, 0.0)
            gradients = self._integrators.backward(segment.stops, jumps[1:])
            if gradients is None:
                return False
            self._adjoint += gradients[0]
            read(work, "constant_adjoint")[: self._active] += gradients[1]
        self._do(Step.UNDO_BREAK, segment.origin, segment.position)
        return True


def _solves(schedule: Schedule) -> Iterator[tuple[int, OneSolve]]:
    solves = map(schedule.solve, range(schedule.packed[SOLVES]))
    return ((index, solve) for index, solve in enumerate(solves) if len(solve.rows))
