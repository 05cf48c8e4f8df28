"""Solves a study's scheme: values, forward sensitivities and adjoint gradients."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.driver import failures
from chemkin_pymc.kinetics.driver.backend import Backend, NativeBackend
from chemkin_pymc.kinetics.driver.workspace import INDEX, ROUGH_SENSITIVITIES, SENSITIVITIES, VALUES
from chemkin_pymc.kinetics.plan import plan_for
from chemkin_pymc.kinetics.schedule import Schedule, make_schedule
from chemkin_pymc.kinetics.sundials.engines import SUNODE_SOLVER, find_engine
from chemkin_pymc.study.chemistry.scheme import Scheme

if TYPE_CHECKING:
    from chemkin_pymc.study import Study

_DRAWS_A_CALL = 256
"""Native code cannot be interrupted, so a long job returns to Python this often."""


class Simulator:
    """A study's reaction scheme, compiled for an ODE solver.

    A result depends on the arguments alone. A simulator can be pickled, and threads may share one. Shapes are in terms
    of n points, F settings, K responses, p parameters, R runs and B draws.

    Args:
        study: The study, or its `scheme`.
        engine: `"sundials"`, `"sunode"` or `"sunode-solver"`. `None` and `"auto"` take sunode if it can be used, and
            otherwise sundials.
        rtol: The relative tolerance of each step, from 1e-12 to 1e-3. Absolute tolerances follow the run's charge.
        reduce: Whether to leave out species that no response depends on, and a first step too fast to matter.
        explicit: Whether to try an explicit Runge-Kutta method before CVODES, which then takes only the runs that are
            stiff or whose rates have corners, and all adjoints. It is several times as fast on small schemes.
            Stirred tanks that have one steady state are likewise tried by Newton's method.

    Attributes:
        scheme: The scheme. Its `parameters`, `settings` and `responses` give the order of those axes.
        engine: The name of the engine in use.
        engine_source: Its library and version, in words.
        rtol: As given.
        reduce: As given.
        explicit: As given.

    Raises:
        InputError: If `rtol` is out of range, or the engine is unknown, not installed or unable to solve this scheme.

    Example:
        >>> import chemkin_pymc as ck
        >>> simulator = Simulator(ck.load_study(ck.example("consecutive")))
        >>> simulator.scheme.parameters, simulator.scheme.settings, tuple(simulator.scheme.responses)
        (('k1', 'k2', 'E1', 'E2'), ('temperature',), ('A', 'B'))
        >>> schedule = simulator.schedule([[50.0], [50.0]], [0.0, 10.0])
        >>> simulator.values([0.1, 0.01, 60.0, 90.0], schedule).round(3)
        array([[1.   , 0.   ],
               [0.368, 0.597]])

        Two runs at one temperature, each with its own parameters:

        >>> schedule = simulator.schedule([[50.0], [50.0]], [10.0, 10.0], runs=[0, 1])
        >>> values, jacobian = simulator.sensitivities([[0.1, 0.01, 60, 90], [0.2, 0.01, 60, 90]], schedule)
        >>> values[:, 0].round(3), jacobian.shape
        (array([0.368, 0.135]), (2, 2, 4))
    """

    def __init__(
        self,
        study: "Study | Scheme",
        engine: str | None = None,
        rtol: float = 1e-8,
        reduce: bool = True,
        explicit: bool = False,
    ) -> None:
        if not 1e-12 <= rtol <= 1e-3:
            raise InputError(f"The solver's tolerance is {rtol}. Give a value between 1e-12 and 1e-3.")
        found = find_engine(engine)
        self.scheme = study if isinstance(study, Scheme) else study.scheme
        self.engine, self.engine_source, self.rtol, self.reduce = found.name, found.source, float(rtol), reduce
        self.plan, self.explicit = plan_for(self.scheme, found, self.rtol, reduce), explicit
        self._backend: Backend = NativeBackend()
        if self.engine == SUNODE_SOLVER:
            from chemkin_pymc.kinetics.sunode_solver.backend import backend_for

            self._backend = backend_for(self.plan)
        self._solves, self._failures = -self._by_ops("op_solves"), -self._by_ops("op_failures")

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            Simulator,
            (self.scheme, self.engine, self.rtol, self.reduce, self.explicit),
            (self.solves, self.failures),
        )

    def __setstate__(self, counts: tuple[int, int]) -> None:
        self._count(*counts)

    @property
    def solves(self) -> int:
        """Calls so far, a draw counting as one. So do those of compiled ops on this scheme, engine and tolerance."""
        return self._solves + self._by_ops("op_solves")

    @property
    def failures(self) -> int:
        """How many of `solves` failed."""
        return self._failures + self._by_ops("op_failures")

    def schedule(self, settings: ArrayLike, times: ArrayLike, runs: ArrayLike | None = None) -> Schedule:
        """Groups points into runs, each of which is one ODE solve from time 0. Make it once and use it often.

        In flow a time is a residence time, and in stirred tanks each needs a solve of its own.

        Args:
            settings: Each point's settings (n, F), in the order of `scheme.settings` and in the study's units.
            times: Each point's time (n,), 0 or more. Points may come in any order, with repeats.
            runs: Each point's run (n,), numbered from 0 to R - 1. Each run may then have its own parameters. Without
                it, all points with equal settings are one run.

        Returns:
            The schedule, for the other methods and for `solve_responses`. Their rows are in the order given here.

        Raises:
            InputError: If the shapes disagree, a number is not finite, a time is negative or a run's settings vary.
        """
        return make_schedule(settings, times, self.scheme, runs)

    def values(self, parameters: ArrayLike, schedule: Schedule) -> np.ndarray | None:
        """Solves for the responses.

        Args:
            parameters: (p,), or (R, p) if the schedule was made with `runs`.
            schedule: The points.

        Returns:
            The responses (n, K) on their natural scale, or None if a solve fails.
        """
        point = self._point(parameters, schedule)
        values = np.empty((len(schedule), len(self.scheme.responses)))
        failed = self._backend.forward(self._workspace(point), schedule, point[None], values, values, VALUES, False)
        self._count(1, failed)
        return None if failed else values

    def sensitivities(
        self, parameters: ArrayLike, schedule: Schedule, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Solves for the responses and their forward sensitivities.

        Args:
            parameters: (p,), or (R, p) if the schedule was made with `runs`.
            schedule: The points.
            rough: Whether to leave the sensitivities out of the error control, which is quicker and less accurate.

        Returns:
            The responses (n, K) and their Jacobian (n, K, p), or None if a solve fails. With parameters by run, each
            point's derivatives are in the parameters of its own run.
        """
        point, mode = self._point(parameters, schedule), ROUGH_SENSITIVITIES if rough else SENSITIVITIES
        values = np.empty((len(schedule), len(self.scheme.responses)))
        jacobian = np.empty((*values.shape, point.shape[-1]))
        failed = self._backend.forward(self._workspace(point), schedule, point[None], values, jacobian, mode, False)
        self._count(1, failed)
        return None if failed else (values, jacobian)

    def adjoint(self, parameters: ArrayLike, schedule: Schedule, cotangent: ArrayLike) -> np.ndarray | None:
        """Solves for the gradient of `sum(cotangent * responses)`, by the adjoint method.

        Args:
            parameters: (p,), or (R, p) if the schedule was made with `runs`.
            schedule: The points.
            cotangent: The weight of each response at each point, (n, K).

        Returns:
            The gradient, in the shape of `parameters`, or None if a solve fails.
        """
        point, weights = self._point(parameters, schedule), np.array(cotangent, dtype=float, order="C")
        if weights.shape != (shape := (len(schedule), len(self.scheme.responses))):
            raise InputError(f"Expected a cotangent of shape {shape}, but got {weights.shape}.")
        gradient = np.zeros(point.shape)
        if self.plan.manifest.peaks:  # The adjoint would need a stop at each peak, whose time is not known beforehand.
            if (solved := self.sensitivities(point, schedule)) is None:
                return None
            by_row = np.einsum("nk,nkp->np", weights, solved[1])
            np.add.at(np.atleast_2d(gradient), schedule.run_of_row * (point.ndim == 2), by_row)
            return gradient
        failed = self._backend.adjoint(self._workspace(point), schedule, point, weights, gradient)
        self._count(1, failed)
        return None if failed else gradient

    def values_for_draws(self, parameters: ArrayLike, schedule: Schedule) -> np.ndarray:
        """Solves for the responses under many sets of parameters, and carries on past failures.

        Args:
            parameters: (B, p), or (B, R, p) if the schedule was made with `runs`.
            schedule: The points.

        Returns:
            The responses (B, n, K). A run's rows are NaN from the time that its solve fails. An undefined response
            costs only its own row.
        """
        draws = np.array(parameters, dtype=float, order="C")
        schedule.check(self.scheme, draws.shape, draws=True)
        values = np.empty((len(draws), len(schedule), len(self.scheme.responses)))
        for first in range(0, len(draws), _DRAWS_A_CALL):
            some, out = draws[first : first + _DRAWS_A_CALL], values[first:]
            failed = self._backend.forward(self._workspace(some[0]), schedule, some, out, out, VALUES, True)
            self._count(len(some), failed)
        return values

    def explain_failure(
        self, parameters: ArrayLike, schedule: Schedule, run_names: Sequence[str] | None = None
    ) -> str | None:
        """Says why `values` fails.

        Args:
            parameters: (p,), or (R, p) if the schedule was made with `runs`.
            schedule: The points.
            run_names: The name of each point's run, (n,). Without it a run is named by its settings.

        Returns:
            A message that names the run, the time, the reaction and a remedy, or None if the solve succeeds.
        """
        point, values = self._point(parameters, schedule), np.empty((len(schedule), len(self.scheme.responses)))
        work = self._workspace(point)
        if not self._backend.forward(work, schedule, point[None], values, values, VALUES, False):
            return None
        index, _, rows, _ = schedule.solve(work[INDEX["failed_solve"]])
        last = rows[-1]
        if run_names is not None and len(run_names) == len(schedule):
            run = f"run {run_names[last]}"
        else:
            settings = zip(self.scheme.settings, schedule.settings[last], strict=True)
            described = ", ".join(f"{name} = {value:g}" for name, value in settings)
            run = f"the run with {described}" if described else "the run"
            run += f" (index {index})" if schedule.runs_given else ""
        run += f", at residence time {schedule.times[last]:g}" if schedule.is_steady else ""
        return failures.explain(work, self.scheme, self.plan.manifest, point[index] if point.ndim == 2 else point, run)

    def _workspace(self, point: np.ndarray) -> np.ndarray:
        work = self.plan.template.copy()
        work[INDEX["explicit"]] = self.explicit
        if point.ndim == 2:
            work[INDEX["run_stride"]] = point.shape[1]
        return work

    def _point(self, parameters: ArrayLike, schedule: Schedule) -> np.ndarray:
        point = np.array(parameters, dtype=float, order="C")
        schedule.check(self.scheme, point.shape)
        return point

    def _count(self, solves: int, failed: int) -> None:
        self._solves += solves
        self._failures += failed

    def _by_ops(self, counter: str) -> int:
        return int(self.plan.template[INDEX[counter]])


def microseconds_a_solve(simulator: Simulator, parameters: np.ndarray, schedule: Schedule) -> float:
    """About what the values take in `values_for_draws`, from the steps of one solve. Infinite if Python drives it."""
    if simulator.engine == SUNODE_SOLVER:
        return np.inf
    point, values = np.array([parameters]), np.empty((len(schedule), len(simulator.scheme.responses)))
    work = simulator._workspace(point[0])
    simulator._backend.forward(work, schedule, point, values, values, VALUES, False)
    species = work[INDEX["species"]]
    a_step = 0.25 * (species + 1) if work[INDEX["is_explicit"]] else 0.2 + 0.07 * species
    return float(work[INDEX["steps"]] * a_step + 0.05 * values.size)
