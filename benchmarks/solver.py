"""Times the ODE solver against sunode's own wrapper (where installed) and scipy, on models/api_synthesis.

    python benchmarks/solver.py [--rtol 1e-8] [--seconds 1] [--gradients]

Each figure is the CPU time for all of the study's distinct runs, the least over several interleaved rounds. The peers
solve the nine-species ODE with analytic Jacobians and compiled right-hand sides, and differentiate only its three rate
constants. Beside each time stands its error against a solve at rtol 1e-12.

`--gradients` instead times forward sensitivities against the adjoint on random networks, beside the op's own choice.
"""

import argparse
import importlib.util
import itertools
import time
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from scipy.integrate import odeint, solve_ivp

from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.op import Jacobian, solve_responses
from chemkin_pymc.study import Study, load_study

POINT = np.array([1.3e-5, 2e-6, 6e-7, 9e4, 6e4])
SPECIES, MEASURED = "ABCDEFGHI", [4, 5, 7]
NET = np.array([[-1, 2, 1, 0, 0, 0, 0, 0, 0], [0, 0, 0, -1, -1, 1, 1, 0, 0], [0, -1, 0, 0, 0, -1, 0, 1, 1.0]]).T.copy()
FIRST_STEP = 6e5
ROUNDS = 5


class Run:
    """One run as a peer sees it: a charge, sorted times, and rate constants in moles and minutes."""

    def __init__(self, names, schedule, index):
        self.rows = np.flatnonzero(schedule.run_of_row == index)
        self.settings = dict(zip(names, schedule.settings[self.rows[0]], strict=True))
        self.times, self.sample = np.unique(schedule.times[self.rows], return_inverse=True)
        self.charge = np.array([self.settings.get(f"{name}0", 0.0) for name in SPECIES])
        self.shift = (1 / self.settings["temperature"] - 1 / 298.15) / 8.314462618
        self.per_minute = 60 / self.settings["volume"] ** np.array([2, 2, 1])
        self.constants = self.per_minute * POINT[:3] * np.exp(-POINT[[3, 3, 4]] * self.shift)
        by_energy = -self.shift * np.array([[1, 0], [1, 0], [0, 1]])
        self.chain = self.constants[:, None] * np.hstack([np.diag(1 / POINT[:3]), by_energy])

    def weights(self, cotangent):
        weights = np.zeros((len(self.times), len(SPECIES)))
        np.add.at(weights, np.ix_(self.sample, MEASURED), cotangent[self.rows])
        return weights


def in_rows(runs, results):
    order = np.argsort(np.concatenate([run.rows for run in runs]))
    return np.concatenate([result[run.sample][:, MEASURED] for run, result in zip(runs, results, strict=True)])[order]


def ours(simulator, schedule, cotangent):
    point = pt.vector(shape=POINT.shape)
    responses = solve_responses(simulator, schedule, point, gradient="adjoint")
    outputs = [responses, Jacobian(responses.owner.op.solve)(point)[1], pt.grad((responses * cotangent).sum(), point)]
    functions = [pytensor.function([point], output, trust_input=True) for output in outputs]
    return [lambda function=function: function(POINT) for function in functions]


def sunode_solvers(rtol, atol):
    import sunode

    def change(t, y, p):
        rates = [p.first * y.A, y.B * (p.k[0] * y.D * y.E - p.k[1] * y.G * y.F), p.k[2] * y.F * y.B]
        return dict(zip(SPECIES, NET.astype(int) @ rates, strict=True))

    problem = sunode.SympyProblem({"k": (3,), "first": ()}, dict.fromkeys(SPECIES, ()), change, [("k",)])
    options, lib = {"reltol": rtol, "abstol": atol}, sunode._cvodes.lib
    plain = sunode.solver.Solver(problem, **options)
    forward = sunode.solver.Solver(problem, sens_mode="staggered", scaling_factors=np.full(3, 1e-6), **options)
    adjoint = sunode.solver.AdjointSolver(problem, **options)
    # As sunode's README advises: its backward tolerances are otherwise 1e-10, and its step limit 500.
    lib.CVodeSStolerancesB(adjoint._ode, adjoint._odeB, rtol, rtol)
    lib.CVodeQuadSStolerancesB(adjoint._ode, adjoint._odeB, rtol, rtol)
    lib.CVodeSetMaxNumStepsB(adjoint._ode, adjoint._odeB, 5000)
    for solver in (plain, forward, adjoint):
        lib.CVodeSetMaxNumSteps(solver._ode, 5000)
    return plain, forward, adjoint


def sunode_wrapper(runs, cotangent, solvers):
    from sunode.wrappers.as_pytensor import SolveODE, SolveODEAdjoint

    constants = pt.matrix(shape=(len(runs), 3))
    inputs = [
        [
            pt.as_tensor(value)
            for value in (run.charge, constants[index], np.array([FIRST_STEP]), np.float64(0), run.times)
        ]
        for index, run in enumerate(runs)
    ]
    amounts = [SolveODEAdjoint(solvers[2])(*given) for given in inputs]
    total = sum((found * run.weights(cotangent)).sum() for found, run in zip(amounts, runs, strict=True))
    outputs = [amounts, [SolveODE(solvers[1])(*given)[1] for given in inputs], pt.grad(total, constants)]
    # These ops have no numba version, and its object mode would pickle the solvers and lose their settings.
    values, slopes, gradient = (pytensor.function([constants], output, mode="CVM") for output in outputs)
    given, chains = np.array([run.constants for run in runs]), np.array([run.chain for run in runs])
    return [
        lambda: in_rows(runs, values(given)),
        lambda: in_rows(
            runs, [found.swapaxes(1, 2) @ chain for found, chain in zip(slopes(given), chains, strict=True)]
        ),
        lambda: np.einsum("rc,rcp->p", gradient(given), chains),
    ]


def sunode_direct(runs, cotangent, solvers):
    plain, forward, adjoint = solvers
    weights = {run: run.weights(cotangent) for run in runs}

    def values(run):
        plain.set_params_dict({"k": run.constants, "first": FIRST_STEP})
        plain.solve(0.0, run.times, run.charge, out := plain.make_output_buffers(run.times))
        return out

    def slopes(run):
        forward.set_params_dict({"k": run.constants, "first": FIRST_STEP})
        out, found = forward.make_output_buffers(run.times)
        forward.solve(0.0, run.times, run.charge, out, sens0=np.zeros((3, 9)), sens_out=found)
        return found.swapaxes(1, 2) @ run.chain

    def gradient(run):
        adjoint.set_params_dict({"k": run.constants, "first": FIRST_STEP})
        out, found, final = adjoint.make_output_buffers(run.times)
        adjoint.solve_forward(0.0, run.times, run.charge, out)
        adjoint.solve_backward(run.times[-1], 0.0, run.times, weights[run], found, final)
        return found @ run.chain

    return run_by_run(runs, values, slopes, gradient)


def run_by_run(runs, values, slopes, gradient):
    return [
        lambda: in_rows(runs, [values(run) for run in runs]),
        lambda: in_rows(runs, [slopes(run) for run in runs]),
        lambda: sum(gradient(run) for run in runs),
    ]


@numba.njit
def change(t, y, k):
    return NET @ np.array([FIRST_STEP * y[0], y[1] * (k[0] * y[3] * y[4] - k[1] * y[6] * y[5]), k[2] * y[5] * y[1]])


@numba.njit
def jacobian(t, y, k):
    slopes = np.zeros((3, 9))
    slopes[0, 0], slopes[2, 1], slopes[2, 5] = FIRST_STEP, k[2] * y[5], k[2] * y[1]
    slopes[1, 1] = k[0] * y[3] * y[4] - k[1] * y[6] * y[5]
    slopes[1, 3], slopes[1, 4] = k[0] * y[1] * y[4], k[0] * y[1] * y[3]
    slopes[1, 5], slopes[1, 6] = -k[1] * y[1] * y[6], -k[1] * y[1] * y[5]
    return NET @ slopes


@numba.njit
def by_log_constants(y, k):
    slopes = np.zeros((3, 3))
    slopes[1, 0], slopes[1, 1], slopes[2, 2] = y[1] * y[3] * y[4], -y[1] * y[6] * y[5], y[5] * y[1]
    return NET @ (slopes * k)


@numba.njit
def with_sensitivities(t, state, k):
    slopes = state[9:].reshape(3, 9) @ jacobian(t, state, k).T + by_log_constants(state, k).T
    return np.concatenate((change(t, state, k), slopes.ravel()))


@numba.njit
def block_jacobian(t, state, k):
    return np.kron(np.eye(4), jacobian(t, state, k))


def scipy_lsoda(runs, cotangent, rtol, atol):
    """scipy has no sensitivities or adjoint of its own, so their equations are written out."""
    options = {"rtol": rtol, "tfirst": True, "mxstep": 5000}

    def values(run):
        return odeint(change, run.charge, [0, *run.times], (run.constants,), jacobian, atol=atol, **options)[1:]

    def slopes(run):
        start, times = np.append(run.charge, np.zeros(27)), [0, *run.times]
        found = odeint(with_sensitivities, start, times, (run.constants,), block_jacobian, atol=atol, **options)
        return found[1:, 9:].reshape(-1, 3, 9).swapaxes(1, 2) / run.constants @ run.chain

    def gradient(run):
        k, span = run.constants, (0, run.times[-1])
        settings = {"jac": jacobian, "args": (k,), "rtol": rtol, "atol": atol}
        path = solve_ivp(change, span, run.charge, "LSODA", dense_output=True, **settings).sol

        def matrix(t, _):
            y, slopes = path(t), np.zeros((12, 12))
            slopes[:9, :9], slopes[9:, :9] = -jacobian(t, y, k).T, -by_log_constants(y, k).T
            return slopes

        # LSODA stalls on the backward problem.
        backward = {"method": "BDF", "jac": matrix, "rtol": rtol, "atol": rtol}
        state = np.zeros(12)
        for start, end, jump in reversed(list(zip(run.times, [0, *run.times], run.weights(cotangent), strict=False))):
            state[:9] += jump
            state = solve_ivp(lambda t, z: matrix(t, z) @ z, (start, end), state, **backward).y[:, -1]
        return state[9:] / k @ run.chain

    return run_by_run(runs, values, slopes, gradient)


def milliseconds(function, seconds):
    calls, start = 0, time.process_time()
    while (spent := time.process_time() - start) < seconds or not calls:
        function()
        calls += 1
    return 1e3 * spent / calls


def random_network(species, constants, rng):
    """A chain with random further steps. Every third step is of second order."""
    pairs = [(index, index + 1) for index in range(species - 1)]
    while len(pairs) < constants:
        if (pair := tuple(rng.choice(species, 2, replace=False))) not in pairs:
            pairs.append(pair)
    counts = ["2 " * (index % 3 == 2) for index in range(constants)]
    equations = [f"{count}X{used} -> {count}X{made}" for count, (used, made) in zip(counts, pairs, strict=True)]
    measured = ["X1", f"X{species - 1}"]
    return Study(
        data=pd.DataFrame(dict.fromkeys(["time", *measured], (1.0, 2.0))),
        reactor={"initial": {"X0": 1}},
        reactions=[{"equation": equation, "k": f"k{index}"} for index, equation in enumerate(equations)],
        parameters={f"k{index}": {"between": [0.1, 1000]} for index in range(constants)},
        responses={name: {} for name in measured},
    )


def gradient_times(simulator, schedule, point, cotangent, seconds):
    calls = [
        lambda: simulator.sensitivities(point, schedule),
        lambda: (simulator.values(point, schedule), simulator.adjoint(point, schedule, cotangent)),
    ]
    return np.min([[milliseconds(call, seconds / ROUNDS) for call in calls] for _ in range(ROUNDS)], axis=0)


def compare_gradients(rtol, seconds):
    rng, losses = np.random.default_rng(0), []
    print("| Species | Constants | Decades | Times | Forward, ms | Adjoint, ms | Chosen |\n" + "|---" * 7 + "|")
    for species, constants in [(3, 2), (6, 5), (6, 20), (12, 11), (12, 40), (25, 24), (25, 80)]:
        simulator = Simulator(random_network(species, constants, rng), rtol=rtol)
        for decades, count in itertools.product((1, 4), (1, 4, 12, 40)):
            point = 0.3 * 10 ** rng.uniform(0, decades, constants)
            schedule = simulator.schedule(np.empty((count, 0)), np.linspace(0, species, count + 1)[1:])
            times = gradient_times(simulator, schedule, point, rng.normal(size=(count, 2)), seconds)
            forward = solve_responses(simulator, schedule, point).owner.op.forward
            losses.append(times[0 if forward else 1] / times.min())
            cells = [species, constants, decades, count, *times.round(2), "forward" if forward else "adjoint"]
            print(f"| {' | '.join(map(str, cells))} |")
    print(f"\nThe quicker is chosen in {losses.count(1)} of {len(losses)} cases; the worst loss is {max(losses):.2f}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rtol", type=float, default=1e-8)
    parser.add_argument("--seconds", type=float, default=1.0, help="CPU time for each figure")
    parser.add_argument("--gradients", action="store_true")
    arguments = parser.parse_args()
    if arguments.gradients:
        compare_gradients(arguments.rtol, arguments.seconds)
        return
    warnings.filterwarnings("ignore", message=".*L_op.*")  # sunode's ops predate `pullback`

    study = load_study(Path(__file__).parents[1] / "models" / "api_synthesis" / "study.toml")
    reference = Simulator(study, rtol=1e-12, reduce=False)
    schedule = reference.schedule(study.observations.settings, study.observations.time)
    values, slopes = reference.sensitivities(POINT, schedule)
    cotangent = np.random.default_rng(0).normal(size=values.shape) / values
    gradient = np.einsum("nk,nkp->p", cotangent, slopes)
    errors = [
        lambda found: np.abs(found / values - 1).max(),
        lambda found: np.abs((found - slopes) * POINT / values[..., None]).max(),
        lambda found: np.abs((found - gradient) * POINT).max() / np.abs(gradient * POINT).max(),
    ]

    runs = [Run(study.scheme.settings, schedule, index) for index in np.unique(schedule.run_of_row)]
    rtol, has_sunode = arguments.rtol, importlib.util.find_spec("sunode") is not None
    atol = rtol * 1e-7 * min(run.charge[0] for run in runs)  # what our own rule gives
    rows = {}
    for engine in ["sundials", *["sunode", "sunode-solver"] * has_sunode]:
        rows[f"our op, engine {engine}"] = ours(Simulator(study, engine, rtol), schedule, cotangent)
    rows["our op, all nine species"] = ours(Simulator(study, None, rtol, reduce=False), schedule, cotangent)
    if has_sunode:
        solvers = sunode_solvers(rtol, atol)
        rows["sunode's PyTensor wrapper"] = sunode_wrapper(runs, cotangent, solvers)
        rows["sunode's solvers, called directly"] = sunode_direct(runs, cotangent, solvers)
    rows["scipy (LSODA; BDF backward)"] = scipy_lsoda(runs, cotangent, rtol, atol)

    found = {name: [error(call()) for error, call in zip(errors, calls, strict=True)] for name, calls in rows.items()}
    rounds = [
        [[milliseconds(call, arguments.seconds / ROUNDS) for call in calls] for calls in rows.values()]
        for _ in range(ROUNDS)
    ]
    print(f"| {len(runs)} solves at rtol {rtol:g}: ms (error) | values | sensitivities | adjoint gradient |")
    print("|---|---|---|---|")
    for name, times in zip(rows, np.min(rounds, axis=0), strict=True):
        cells = [f"{time_taken:.3g} ({error:.0e})" for time_taken, error in zip(times, found[name], strict=True)]
        print(f"| {name} | {' | '.join(cells)} |")
    if not has_sunode:
        print("\nsunode is not installed, so its rows are left out.")


if __name__ == "__main__":
    main()
