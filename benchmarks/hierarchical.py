"""What each mechanism of the hierarchical sampler gains, by switching it off alone.

Usage: python -m benchmarks.hierarchical [STUDY.toml ...] [--joint | --tails | --shortcuts]

Each study has format 2's defaults and one core. A gain is a CPU time without the mechanism over that with it. For the
moves it is the time of an effective draw in a whole fit; the ESS is the harmonic mean over the parameters of the
smaller of bulk and tail, which is steadier than the smallest. `--shortcuts` gives the time of an iteration. `--joint`
measures joint HMC, and needs a study whose scheme misses much. `--tails` measures the moves for rare regions, by the
time to converge over more seeds, since one stay in such a region decides it.
"""

import sys
import time
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import chemkin_pymc as ck
from benchmarks import formats
from chemkin_pymc.model import likelihood
from chemkin_pymc.sampling.hierarchical import sweep, warm_up
from chemkin_pymc.sampling.hierarchical.moves import covariance, rescue
from chemkin_pymc.sampling.hierarchical.moves.joint import ParameterMoves
from chemkin_pymc.sampling.runner import driver

EXAMPLES, SEEDS, DRAWS = ("stability", "batches"), (1, 2), 400
MOVES = {
    "The network": mock.patch.object(warm_up, "TRAINED_AT", ()),
    "Box-Cox coordinates": mock.patch.object(warm_up, "MOST_BEND", 0.0),
    "One test for two moves": mock.patch.object(warm_up, "REFRESH_SHARES", ((0, 1), (0, 0))),
}
TAIL_SEEDS, MOST_DRAWS = range(1, 7), 2500
TAIL_MOVES = {
    "The default": nullcontext(),
    "Without jumps between components": mock.patch.object(covariance, "JUMP_TRIES", 0),
    "Without joint HMC where the surrogate errs": mock.patch.object(rescue, "chance", lambda least, _: least),
}
JOINT_MOVES = {
    "Joint HMC in every iteration": mock.patch.object(warm_up, "JOINT_SHARES", ((0, 1), (0.02, 0.02))),
    "Summing out doubtful flags": mock.patch.object(warm_up, "MOST_DOUBTFUL", 0),
}
SHORTCUTS = {
    "Keeping the surrogate": mock.patch.object(sweep, "ParameterMoves", lambda *given: ParameterMoves(*given[:3])),
    "Keeping the cells' order": mock.patch.object(
        likelihood.Likelihood,
        "order",
        lambda self, flags=False, marginalised=False, last=3: self._order(flags, marginalised, last),
    ),
}


def cost(study, switch):
    """The CPU seconds and the ESS, summed over the seeds."""
    began, ess = time.process_time(), 0.0
    with switch:
        for seed in SEEDS:
            summary = ck.fit(study, seed=seed, draws=DRAWS, cores=1, progress=False).summary()
            ess = ess + summary[["ess_bulk", "ess_tail"]].min(axis=1)
    return np.array([time.process_time() - began, 1 / np.mean(1 / ess)])


def tails(study):
    """The switches take turns within each seed, so that a slow spell of the machine falls on all."""
    found = {name: [] for name in TAIL_MOVES}
    for seed in TAIL_SEEDS:
        for name, switch in TAIL_MOVES.items():
            with switch:
                found[name].append(formats.seconds(study, seed, max_draws=MOST_DRAWS))
    for name, runs in found.items():
        seconds, converged = np.transpose(runs)
        yield (
            name,
            f"mean {seconds.mean():.1f} s, worst {seconds.max():.1f} s, {converged.sum():.0f} converged",
        )


def moves(study, switches):
    default = cost(study, nullcontext())
    for name, switch in switches.items():
        seconds, ess = cost(study, switch) / default
        yield name, f"{seconds / ess:.2f} ({seconds:.2f} in time)"


def iteration_ratios(study, repeats=15):
    """The last segment of a fit, again and again by turns. The least time is the least disturbed."""
    with mock.patch.object(driver, "run_segment", side_effect=driver.run_segment) as watched:
        ck.fit(study, seed=1, draws=50, cores=1, progress=False)

    def seconds(switch):
        with switch:
            began = time.process_time()
            driver.run_segment(*watched.call_args.args)
            return time.process_time() - began

    default, *without = np.min(
        [list(map(seconds, [nullcontext(), *SHORTCUTS.values()])) for _ in range(repeats)], axis=0
    )
    return zip(SHORTCUTS, np.round(without / default, 2), strict=True)


MEASURES = {
    None: partial(moves, switches=MOVES),
    "--joint": partial(moves, switches=JOINT_MOVES),
    "--tails": tails,
    "--shortcuts": iteration_ratios,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ck.ChemkinWarning)
    measure = MEASURES[next((each for each in sys.argv if each in MEASURES), None)]
    with threadpool_limits(1):
        for path in [each for each in sys.argv[1:] if each not in MEASURES] or map(ck.example, EXAMPLES):
            study = formats.with_defaults(path, 2)
            ck.fit(study, seed=0, draws=10, cores=1, progress=False)  # It loads compiled code.
            for name, figure in measure(study):
                print(f"{Path(path).parent.name}, {name}: {figure}", flush=True)
