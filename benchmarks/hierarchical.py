"""What each mechanism of the hierarchical sampler gains, by switching it off alone.

Usage: python -m benchmarks.hierarchical [STUDY.toml ...]

Each study is fitted under format 2's defaults, on one core, with a fixed number of draws. A gain is the CPU time of
an effective draw without the mechanism over that with it. The ESS is the harmonic mean over the parameters of the
smaller of bulk and tail, which the worst weigh on most and which is steadier than the smallest.
"""

import sys
import time
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import chemkin_pymc as ck
from benchmarks.formats import with_defaults
from chemkin_pymc.model import likelihood
from chemkin_pymc.model.normal.covariance import CellFactor
from chemkin_pymc.sampling.hierarchical import sweep, warm_up
from chemkin_pymc.sampling.hierarchical.moves import ParameterMoves

EXAMPLES, SEEDS, DRAWS = ("consecutive", "batches"), (1, 2), 400
NOTHING_KEPT = property(lambda _: None, lambda *_: None)
SWITCHES = {
    "The network": mock.patch.object(warm_up, "TRAINED_AT", ()),
    "Box-Cox coordinates": mock.patch.object(warm_up, "MOST_BEND", 0.0),
    "Probes of the tails": mock.patch.object(ParameterMoves, "probe_tail", lambda *_: None),
    "One test for two moves": mock.patch.object(warm_up, "JOINT_SHARES", ((0, 1), (0, 0))),
    "Keeping the surrogate": mock.patch.object(sweep, "ParameterMoves", lambda *given: ParameterMoves(*given[:3])),
    "Keeping the cells' order": mock.patch.object(
        likelihood.Likelihood,
        "order",
        lambda self, flags=False, marginalised=False, last=3: self._order(flags, marginalised, last),
    ),
    "Keeping the cells' conditionals": mock.patch.object(CellFactor, "_last_given", NOTHING_KEPT, create=True),
    "Noise from a compiled factor": mock.patch.object(
        likelihood.Likelihood, "_draw_present_noise", likelihood.Likelihood._draw_noise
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", ck.ChemkinWarning)
    with threadpool_limits(1):
        for path in sys.argv[1:] or map(ck.example, EXAMPLES):
            ck.fit(study := with_defaults(path, 2), seed=0, draws=4, cores=1, progress=False)
            default = cost(study, nullcontext())
            for name, switch in SWITCHES.items():
                seconds, ess = cost(study, switch) / default
                print(f"{Path(path).parent.name}, {name}: {seconds / ess:.2f} ({seconds:.2f} in time)", flush=True)
