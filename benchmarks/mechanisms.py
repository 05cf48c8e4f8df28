"""What each special mechanism of the default sampler gains on a whole fit, by switching it off alone.

    python -m benchmarks.mechanisms surrogates [STUDY ...]    # bundled examples by name, or study files
    python -m benchmarks.mechanisms large
    python -m benchmarks.mechanisms tape [STUDY ...]

A job is one call of `fit` on one core, until it converges, in CPU seconds. A gain is the ratio of two jobs' times.
"""

import signal
import sys
import time
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import chemkin_pymc as ck
from benchmarks import growth
from chemkin_pymc.sampling.moves import covariance
from chemkin_pymc.sampling.moves.large_study import LargeStudyMoves
from chemkin_pymc.sampling.posterior import priors
from chemkin_pymc.sampling.samplers.collapsed import CollapsedSweep
from chemkin_pymc.sampling.surrogates import polynomial_gradient
from chemkin_pymc.sampling.surrogates.quadratic_curve import QuadraticCurve
from chemkin_pymc.sampling.tape.translation import Unsupported

SEEDS = (1, 2)
EXAMPLES = ("api_synthesis", "consecutive", "fed_batch")
PATIENCE = 1.5
"""A large job without its moves is stopped at this many times the default's time."""

SURROGATES = {
    "kinetic surrogate": mock.patch.object(QuadraticCurve, "fit", lambda *_: None),
    "covariance surrogate": mock.patch.object(covariance, "LEAST_SURROGATE_ROWS", np.inf),
    "its cubic terms": mock.patch.object(polynomial_gradient, "fit_cubic", lambda *_: 0.0),
}
NO_LARGE_STUDY_MOVES = mock.patch.object(LargeStudyMoves, "pay_off", lambda _: False)
NO_TAPE = mock.patch.object(priors, "translate", side_effect=Unsupported)


class Job(NamedTuple):
    seconds: float
    least_ess: float
    warm_up: int
    converged: bool


def job(study, seed, *switches, **options):
    with ExitStack() as stack:
        for switch in switches:
            stack.enter_context(switch)
        began = time.process_time()
        fit = ck.fit(study, seed=seed, cores=1, progress=False, **options)
        seconds = time.process_time() - began
    return Job(seconds, fit.summary().ess_bulk.min(), fit.provenance["iterations"]["warm_up"], fit.converged)


def report(title, mechanism, without, default):
    seconds, ess = np.sum([each[:2] for each in without], axis=0) / np.sum([each[:2] for each in default], axis=0)
    note = "" if all(each.converged for each in [*without, *default]) else ", not all converged"
    times = " and ".join(", ".join(f"{each.seconds:.1f}" for each in jobs) for jobs in (default, without))
    print(
        f"{title}, {mechanism}: {seconds:.2f} in time, {seconds / ess:.2f} in ESS a second ({times} s{note})",
        flush=True,
    )


def compare(title, study, mechanisms, seeds):
    default, without = [], {name: [] for name in mechanisms}
    for seed in seeds:
        default.append(job(study, seed))
        # A missing surrogate would lengthen warm-up, and that is not counted as its gain.
        same_warm_up = mock.patch.object(CollapsedSweep, "_warm_up_needed", return_value=default[-1].warm_up)
        for name, switch in mechanisms.items():
            without[name].append(job(study, seed, switch, same_warm_up))
    for name, jobs in without.items():
        report(title, name, jobs, default)


def compiled_studies(names):
    for name in names or EXAMPLES:
        study = ck.load_study(name if Path(name).is_file() else ck.example(name))
        job(study, 0, draws=4)
        yield Path(name).parent.name or name, study


def surrogates(names):
    for title, study in compiled_studies(names):
        compare(title, study, SURROGATES, SEEDS)


def _give_up(*_):
    raise TimeoutError


def large(_):
    """Just past the 400 rows at which the moves start, where they gain least."""
    errors = {"noise": {}, "discrepancy": {}, "responses": {"B": {}}}
    job(growth.consecutive(3, 5, **errors)[0], 0, draws=4)
    signal.signal(signal.SIGPROF, _give_up)
    for study, _ in (growth.large(runs=23), growth.consecutive(41, 10, **errors)):
        title, default = f"{len(study.observations.run)} rows, {len(study.responses)} responses", job(study, 1)
        print(f"{title}: {default}", flush=True)
        signal.setitimer(signal.ITIMER_PROF, PATIENCE * default.seconds)
        try:
            report(title, "large-study moves", [job(study, 1, NO_LARGE_STUDY_MOVES)], [default])
        except TimeoutError:
            print(f"{title}, large-study moves: over {PATIENCE} in time", flush=True)
        signal.setitimer(signal.ITIMER_PROF, 0)


def tape(names):
    """For the first figure to be a cold one, point PYTENSOR_FLAGS=base_compiledir= at an empty folder."""
    for title, study in compiled_studies(names):
        first, again = job(study, 1, NO_TAPE), job(study, 1, NO_TAPE)
        default = [job(study, 1)]
        report(title, "tape against PyTensor's first compile", [first], default)
        report(title, "tape against PyTensor's cached code", [again], default)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ck.ChemkinWarning)
    with threadpool_limits(1):
        {"surrogates": surrogates, "large": large, "tape": tape}[sys.argv[1]](sys.argv[2:])
