"""Is the posterior right, and does a stated 0.9 pass nine times in ten?

Usage: python -m benchmarks.calibration RESULTS.jsonl [--studies N] [--other-studies N] [--cores N]
                                        [--scheduler ADDRESS] [--figures DIR]

Fits simulated studies, adds a line for each to RESULTS.jsonl, and prints Markdown tables. Studies already in the file
are not fitted again, so a stopped run carries on.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import chemkin_pymc as ck
from benchmarks.calibration_studies import ARMS, NEW_BATCHES, make_study, simulate
from benchmarks.calibration_summary import RANKED_DRAWS, summarize
from chemkin_pymc.analysis.refitting import compile_posterior, refit
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model import Terms
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.runner.parallel import Workers, connect

CHAINS, DRAWS, BATCH = 2, 100, 10


def simulated_study(arm, index):
    """The two wrong arms get the same data, so that they differ in the model alone."""
    stream = list(ARMS).index(arm if ARMS[arm].scheme_is_right else "wrong")
    simulated = simulate(ARMS[arm], np.random.default_rng((stream, index)))
    return simulated, make_study(ARMS[arm], simulated.data)


def ranks(fit, truth):
    """How many of some evenly spaced draws lie below each true value."""
    draws = {name: variable.values for name, variable in fit.trace["posterior"].items()}
    draws["log_likelihood"] = fit.trace["sample_stats"]["measured_log_likelihood"].values
    if fit.study.discrepancy.enabled:
        draws["discrepancy"] = fit.trace["latent"]["discrepancy"].values[:, :, fit.layout.row_point[0], 1]
    kept, found = np.linspace(0, CHAINS * DRAWS - 1, RANKED_DRAWS).round().astype(int), {}
    for name, values in draws.items():
        below = (values.reshape(CHAINS * DRAWS, -1)[kept] < truth[name]).sum(axis=0).tolist()
        found |= dict(zip([name] if len(below) == 1 else [f"{name}[A]", f"{name}[B]"], below, strict=True))
    return found


def run_study(compiled, engine, arm, index):
    started = time.process_time()
    simulated, study = simulated_study(arm, index)
    fit = refit(compiled, study, Options(index, DRAWS, None, CHAINS, "default", None, engine))
    predicted = ck.predict(fit, pd.DataFrame(NEW_BATCHES, columns=["temperature", "time"]))
    ends = (predicted[[f"A_{end}", f"B_{end}"]].to_numpy() for end in ("q025", "q975"))
    return {
        "arm": arm,
        "index": index,
        "ranks": ranks(fit, simulated.truth) if ARMS[arm].scheme_is_right else {},
        "stated": predicted["probability"].tolist(),
        "true": simulated.pass_probabilities().tolist(),
        "coverage": simulated.probabilities_between(*ends).mean(),
        "censored": int(study.observations.censored.sum()),
        "r_hat": fit.summary()["r_hat"].max(),
        "seconds": time.process_time() - started,
    }


def read_results(path):
    """A last line that was cut short is dropped, and its study is fitted again."""
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    if lines and not lines[-1].endswith("\n"):
        path.write_text("".join(lines := lines[:-1]))
    return [json.loads(line) for line in lines]


def run_missing(path, counts, workers):
    done = {(result["arm"], result["index"]) for result in read_results(path)}
    for arm, count in counts.items():
        if not (missing := [index for index in range(count) if (arm, index) not in done]):
            continue
        first = simulated_study(arm, 0)[1]
        engine = Simulator(first).engine
        compiled = compile_posterior(Terms(first), engine, seed=0)
        for start in range(0, len(missing), BATCH):
            batch = missing[start : start + BATCH]
            results = workers.map(run_study, [(compiled, engine, arm, index) for index in batch])
            with path.open("a") as file:
                file.writelines(json.dumps(result) + "\n" for result in results)
            print(f"{ARMS[arm].title}: {batch[-1] + 1} of {count}", file=sys.stderr, flush=True)


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", type=Path)
    parser.add_argument("--studies", type=int, default=200, help="with the right scheme and discrepancy")
    parser.add_argument("--other-studies", type=int, default=50, help="in each other arm")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    parser.add_argument("--figures", type=Path, help="a folder for the two figures")
    given = parser.parse_args(words)
    counts = dict.fromkeys(ARMS, given.other_studies) | {"right": given.studies}
    with Workers(given.cores, connect(given.scheduler) if given.scheduler else None) as workers:
        run_missing(given.results, counts, workers)
    summarize(read_results(given.results), given.figures)


if __name__ == "__main__":
    main()
