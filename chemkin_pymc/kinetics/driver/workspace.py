"""The one block of memory that a call works in, as Python, the numba driver and the generated code all see it.

It is an array of 8-byte words: the fields named here, then the arrays. An array's field holds its offset in words, so
a copy of the block is a fresh, independent workspace, and calls share nothing that they change.
"""

from enum import IntEnum

import numpy as np

LIBRARY_FUNCTIONS = (
    *("N_VMake_Serial", "N_VDestroy_Serial", "N_VGetArrayPointer_Serial"),
    *("SUNDenseMatrix", "SUNDenseMatrix_Data", "SUNMatDestroy", "SUNLinSol_Dense", "SUNLinSolFree"),
    *("CVodeCreate", "CVodeInit", "CVodeReInit", "CVodeFree", "CVode", "CVodeGetNumSteps", "CVodeSVtolerances"),
    *("CVodeSetUserData", "CVodeSetLinearSolver", "CVodeSetJacFn", "CVodeSetStopTime", "CVodeSetMaxNumSteps"),
    *(
        "CVodeSetMaxHnilWarns",
        "CVodeSetMaxErrTestFails",
        "CVodeSetMaxConvFails",
        "CVodeSetMaxOrd",
        "CVodeSetLSetupFrequency",
        "CVodeSetJacEvalFrequency",
    ),
    *("CVodeSensInit", "CVodeSensReInit", "CVodeSensSVtolerances", "CVodeSetSensErrCon", "CVodeGetSens"),
    *("CVodeGetDky", "CVodeGetSensDky"),
    *("CVodeAdjInit", "CVodeF", "CVodeCreateB", "CVodeInitB", "CVodeReInitB", "CVodeB", "CVodeGetB"),
    *("CVodeSStolerancesB", "CVodeSetUserDataB", "CVodeSetLinearSolverB", "CVodeSetJacFnB", "CVodeGetAdjCVodeBmem"),
    *("CVodeQuadInitB", "CVodeQuadReInitB", "CVodeQuadSVtolerancesB", "CVodeSetQuadErrConB", "CVodeGetQuadB"),
)
OPTIONAL_SYMBOLS = (
    *("SUNContext_Create", "SUNContext_Free", "SUNContext_ClearErrHandlers", "CVodeSetErrFile"),
    *("SUNLinSolNewEmpty", "SUNLinSolFreeEmpty"),
    "null_communicator",  # SUN_COMM_NULL
)
"""Each is 0 in the builds of SUNDIALS that lack it."""

GENERATED_FUNCTIONS = (
    *("setup", "setup_slopes", "change", "change_slopes", "event", "event_slopes", "slow_start", "slow_start_slopes"),
    *("observe", "observe_slopes", "rates", "change_with_sensitivities"),
    "observe_drift",  # the responses' slopes in time at fixed amounts; 0 if there is no peak to find
    *("on_change", "on_jacobian", "on_sensitivities", "on_adjoint", "on_adjoint_jacobian", "on_quadrature"),
    *("lu_type", "lu_setup", "lu_solve"),  # 0 if the factorisation is too large to write out
)

INTEGERS = (
    *("words", "species", "parameters", "responses", "breaks", "requirements", "step_budget", "adams_order"),
    "active",  # how many constants depend on parameters; they come first
    "directions",  # how many sensitivities are integrated
    "along_constants",  # whether those are with respect to constants, not parameters
    "smooth",  # whether the rates are free of corners, rounded or not
    *("explicit", "is_explicit"),  # whether to try the Runge-Kutta method first, and whether this segment uses it
    "has_polynomial",  # whether its interpolant is ready
    "steady",  # whether each solve is a start-up, which must end at a steady state
    "has_one_steady_state",  # whether Newton's method may take the start-up's place
    "peaks",  # how many responses are peaks that the driver must find
    "settings",
    *("logs", "log_table", "log_rows"),  # how many; the addresses of the packed logs, and of this run's rows
    "run_breaks",  # how many breaks this run has: the scheme's, and its logs'
    "run_stride",  # the words from one run's parameters to the next run's: 0 if all runs share them
    *("mode", "keep_going", "status", "flag", "failed_solve", "failed_requirement"),
    *("steps", "steps_before", "breaks_passed", "samples_solved"),
    *(
        "context",
        "memory",
        "method",
        "matrix",
        "linear_solver",
        "vector",
        "tolerance_vector",
        "sensitivity_tolerance_vector",
    ),
    *("backward_matrix", "backward_solver", "adjoint_vector", "quadrature_vector", "quadrature_tolerance_vector"),
    *("backward_index", "backward_memory"),
    *("op_solves", "op_failures"),  # used in a plan's template only
)
DOUBLES = (
    *("rtol", "scale", "ceiling", "failed_at", "adjoint_tolerance"),
    *("reached", "segment_length", "last_step", "next_step"),  # the Runge-Kutta method's clock
    "weight",  # how much the samples that the adjoint has passed matter, in the units of the weighted sum
)
DOUBLE_ARRAYS = (
    *("constants", "margins", "charges", "fast_rate"),  # consecutive: `setup` fills all four
    *("phase", "amounts", "result", "slopes", "tolerances", "sensitivity_tolerances", "break_times", "before", "after"),
    *("constant_slopes", "seeds", "chain", "sensitivities", "pushed", "time_cell", "stages"),
    *("peak_values", "peak_gradients"),
    *("adjoint", "constant_adjoint", "quadrature", "quadrature_tolerances"),
)
INTEGER_ARRAYS = (
    *("break_slots", "direction_sources", "species_kinds", "break_order", "peak_responses"),
    *("sensitivity_vectors", "sensitivity_tolerance_vectors", "cell"),
    "solver_layout",  # as in `Build`, or 0s if SUNDIALS's dense solver is to be used
)

FIELDS = (*LIBRARY_FUNCTIONS, *OPTIONAL_SYMBOLS, *GENERATED_FUNCTIONS, *INTEGERS, *DOUBLES)
INDEX = {name: index for index, name in enumerate((*FIELDS, *DOUBLE_ARRAYS, *INTEGER_ARRAYS))}

ORIGIN, SKIPPED, RTOL, WIDTHS = range(4)
"""The phase: when the segment began, whether the fast first step is left out, the tolerance, each species' rounding
width, then for each break whether it has passed, for each break whether it is the one happening now, the largest
charge, and each log's current piece."""

SMOOTH, ROUNDED_CHARGED, ROUNDED_MADE, HEAT_CONTENT = range(4)
"""The kinds of species: whether a rate's corner in it is rounded off, and if so whether any step makes it; or heat."""

LEAST_AMOUNT, VOLUME, LEAST_KELVIN, HEALTH_WORDS = range(4)
"""What `observe` gives after the responses."""

VALUES, ROUGH_SENSITIVITIES, SENSITIVITIES = range(3)

STAGES, STAGE_VECTORS = 16, 26
"""Of the Runge-Kutta method, and with its three states and its interpolant's seven coefficients."""


class Status(IntEnum):
    SOLVED = 0
    BAD_PARAMETER = 1
    BAD_REQUIREMENT = 2
    INTEGRATOR = 3
    NEGATIVE_AMOUNT = 4
    BAD_VOLUME = 5
    BAD_RESPONSE = 6
    BAD_DERIVATIVE = 7
    BAD_TEMPERATURE = 8
    NOT_STEADY = 9


def read(workspace: np.ndarray, name: str) -> np.ndarray:
    """A view of a workspace that begins at the named field or array."""
    start = INDEX[name] if name in FIELDS else workspace[INDEX[name]]
    return workspace[start:].view(np.float64 if name in DOUBLES or name in DOUBLE_ARRAYS else np.int64)
