"""Solves a study's scheme: values, forward sensitivities and adjoint gradients."""

import ctypes
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.driver import failures
from chemkin_pymc.kinetics.driver.entries import entry
from chemkin_pymc.kinetics.driver.workspace import INDEX, ROUGH_SENSITIVITIES, SENSITIVITIES, VALUES
from chemkin_pymc.kinetics.plan import plan_for
from chemkin_pymc.kinetics.schedule import LONGEST, SETTINGS, Schedule, make_schedule
from chemkin_pymc.kinetics.sundials.engines import find_engine
from chemkin_pymc.study.chemistry.scheme import Scheme

if TYPE_CHECKING:
    from chemkin_pymc.study import Study

_DRAWS_A_CALL = 256
"""Native code cannot be interrupted, so a long job returns to Python this often."""


class Simulator:
    """A compiled scheme on an engine. A result depends on the arguments alone, and threads may share a simulator.

    `reduce=False` integrates every species and every step, however little it matters.
    """

    def __init__(
        self, study: "Study | Scheme", engine: str | None = None, rtol: float = 1e-8, reduce: bool = True
    ) -> None:
        if not 1e-12 <= rtol <= 1e-3:
            raise InputError(f"The solver's tolerance is {rtol}. Give a value between 1e-12 and 1e-3.")
        found = find_engine(engine)
        self.scheme = study if isinstance(study, Scheme) else study.scheme
        self.engine, self.engine_source, self.rtol, self.reduce = found.name, found.source, float(rtol), reduce
        self.plan = plan_for(self.scheme, found, self.rtol, reduce)
        self._solves, self._failures = -self._by_ops("op_solves"), -self._by_ops("op_failures")

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.scheme, self.engine, self.rtol, self.reduce), (self.solves, self.failures)

    def __setstate__(self, counts: tuple[int, int]) -> None:
        self._count(*counts)

    @property
    def solves(self) -> int:
        """Calls so far, a draw counting as one. So do those of compiled ops on this scheme, engine and tolerance."""
        return self._solves + self._by_ops("op_solves")

    @property
    def failures(self) -> int:
        return self._failures + self._by_ops("op_failures")

    def schedule(self, settings: ArrayLike, times: ArrayLike, runs: ArrayLike | None = None) -> Schedule:
        """Points (n, F) and (n,) in any order. Each distinct row of settings is one ODE solve.

        With `runs`, each point's run index (n,), each run is one solve and may have its own parameters, (R, p).
        """
        return make_schedule(settings, times, self.scheme.settings, runs)

    def values(self, parameters: ArrayLike, schedule: Schedule) -> np.ndarray | None:
        """The responses (n, K) on their natural scale, or None if a solve fails."""
        values = np.empty((len(schedule), len(self.scheme.responses)))
        failed, _ = self._forward(self._point(parameters, schedule)[None], schedule, values, values, VALUES)
        self._count(1, failed)
        return None if failed else values

    def sensitivities(
        self, parameters: ArrayLike, schedule: Schedule, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The responses (n, K) and their Jacobian (n, K, p). With `rough`, only the responses' error sets the steps."""
        point = self._point(parameters, schedule)[None]
        values = np.empty((len(schedule), len(self.scheme.responses)))
        jacobian = np.empty((*values.shape, point.shape[-1]))
        failed, _ = self._forward(point, schedule, values, jacobian, ROUGH_SENSITIVITIES if rough else SENSITIVITIES)
        self._count(1, failed)
        return None if failed else (values, jacobian)

    def adjoint(self, parameters: ArrayLike, schedule: Schedule, cotangent: ArrayLike) -> np.ndarray | None:
        """The gradient (p,) of sum(cotangent * responses), or None if a solve fails."""
        point, weights = self._point(parameters, schedule), np.array(cotangent, dtype=float, order="C")
        if weights.shape != (shape := (len(schedule), len(self.scheme.responses))):
            raise InputError(f"Expected a cotangent of shape {shape}, but got {weights.shape}.")
        gradient = np.zeros(point.shape)
        scratch = np.empty(weights.size + schedule.packed[LONGEST] * len(self.plan.manifest.species))
        arrays = (self._workspace(schedule, point.ndim == 2), schedule.packed, point, weights, gradient, scratch)
        failed = entry("adjoint").ctypes(*map(_address, arrays))
        self._count(1, failed)
        return None if failed else gradient

    def values_for_draws(self, parameters: ArrayLike, schedule: Schedule) -> np.ndarray:
        """The responses (B, n, K) for draws (B, p).

        A run's rows are NaN from the time that its solve fails. An undefined response costs only its own row.
        """
        draws = np.array(parameters, dtype=float, order="C")
        schedule.check_parameters(draws.shape, self.scheme.parameters, draws=True)
        values = np.empty((len(draws), len(schedule), len(self.scheme.responses)))
        for first in range(0, len(draws), _DRAWS_A_CALL):
            some, out = draws[first : first + _DRAWS_A_CALL], values[first:]
            self._count(len(some), self._forward(some, schedule, out, out, VALUES, keep_going=True)[0])
        return values

    def explain_failure(
        self, parameters: ArrayLike, schedule: Schedule, run_names: Sequence[str] | None = None
    ) -> str | None:
        """Why `values` fails, naming the run, time, reaction and remedy; None if it does not.

        `run_names` holds the name of each point's run. Without it a run is named by its settings.
        """
        point, values = self._point(parameters, schedule), np.empty((len(schedule), len(self.scheme.responses)))
        failed, work = self._forward(point[None], schedule, values, values, VALUES)
        if not failed:
            return None
        index = work[INDEX["failed_run"]]
        rows = np.flatnonzero(schedule.run_of_row == index)
        if run_names is not None and len(run_names) == len(schedule):
            run = f"run {run_names[rows[schedule.times[rows].argmax()]]}"
        else:
            settings = zip(self.scheme.settings, schedule.settings[rows[0]], strict=True)
            described = ", ".join(f"{name} = {value:g}" for name, value in settings)
            run = f"the run with {described}" if described else "the run"
            run += f" (index {index})" if schedule.runs_given else ""
        return failures.explain(work, self.scheme, self.plan.manifest, point[index] if point.ndim == 2 else point, run)

    def check_schedule(self, schedule: Schedule) -> None:
        if schedule.packed[SETTINGS] != len(self.scheme.settings):
            raise InputError("This schedule has another study's settings. Make one with this simulator's `schedule`.")

    def _forward(
        self, draws: np.ndarray, schedule: Schedule, values: np.ndarray, jacobian: np.ndarray, mode: int,
        keep_going: bool = False,
    ) -> tuple[int, np.ndarray]:  # fmt: skip
        work, count = self._workspace(schedule, draws.ndim == 3), len(draws)
        inputs = _address(work), _address(schedule.packed), _address(draws), count
        return entry("forward").ctypes(*inputs, _address(values), _address(jacobian), mode, keep_going), work

    def _workspace(self, schedule: Schedule, by_run: bool) -> np.ndarray:
        self.check_schedule(schedule)
        work = self.plan.template.copy()
        if by_run:
            work[INDEX["run_stride"]] = len(self.scheme.parameters)
        return work

    def _point(self, parameters: ArrayLike, schedule: Schedule) -> np.ndarray:
        point = np.array(parameters, dtype=float, order="C")
        schedule.check_parameters(point.shape, self.scheme.parameters)
        return point

    def _count(self, solves: int, failed: int) -> None:
        self._solves += solves
        self._failures += failed

    def _by_ops(self, counter: str) -> int:
        return int(self.plan.template[INDEX[counter]])


def _address(array: np.ndarray) -> int:
    """`array.ctypes.data`, but several times quicker for the arrays that allow it."""
    if array.size and array.flags.writeable:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return array.ctypes.data
