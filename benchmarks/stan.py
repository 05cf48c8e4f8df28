"""Smallest bulk ESS per CPU second of CmdStan's NUTS and of the default sampler, on the same posteriors.

    CMDSTAN=FOLDER python -m benchmarks.stan CASE... --models FOLDER [--seed N] [--only stan|ours]

CMDSTAN names a CmdStan installation, such as conda-forge's; `make` takes its compiler from CXX. A case is a folder with
`study.toml` and `expected.json`, which holds reference quantiles: {"posterior": {"k1": {"q05": ..., "median": ...,
"q95": ...}, "noise_sd[A]": ...}}. The exit status is 1 if either sampler disagrees with a reference.

Both run four chains on one core. Both are charged for warm-up, and neither for compiling. Ours is also charged for its
search for modes and its diagnostics, and stops at convergence. Stan starts at the reference's medians, adapts a dense
metric, and solves a linear scheme by Runge-Kutta or by the matrix exponential, whichever is quicker. If it diverges it
has a second try with shorter steps. It is given no stiff solver, so a stiff scheme would be unfair to it.
"""

import argparse
import hashlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import chemkin_pymc as ck
from benchmarks.stan_program import NotExpressibleError, StanProgram
from chemkin_pymc.results.convergence import LEAST_ESS, diagnose, scalar_series
from chemkin_pymc.sampling import fitting
from chemkin_pymc.sampling.samplers import batched

CHAINS, WARM_UP, DRAWS = 4, 500, 1000
"""Half of Stan's default warm-up, as it starts inside the posterior."""
BUILD = ("O=3", "STANCFLAGS=--O1", "CPPFLAGS_OPTIM=-DSTAN_NO_RANGE_CHECKS", "PRECOMPILED_HEADERS=true")
PILOT = "num_warmup=0 num_samples=50 adapt engaged=0 algorithm=hmc engine=nuts max_depth=3 stepsize=1e-6"
"""The same 350 gradients, whichever the solver."""
SAMPLING = f"num_chains={CHAINS} num_warmup={WARM_UP} num_samples={DRAWS} algorithm=hmc metric=dense_e"
ACCEPTANCES, FEW_DIVERGENT = (0.8, 0.95), 0.001
"""Stan's default target, and a higher one, for when trajectories diverge."""
QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
STANDARD_ERRORS = 4
"""How far the share of draws below a reference quantile may be out, at the least ESS of a converged fit."""


class Result(NamedTuple):
    ess: float
    seconds: float
    faults: list[str]
    remark: str

    @property
    def rate(self):
        return self.ess / self.seconds

    def __str__(self):
        verdict = f"disagrees ({'; '.join(self.faults)})" if self.faults else "agrees"
        return f"ESS {self.ess:.0f} in {self.seconds:.2f} s, {self.remark}; {verdict}"


def judge(draws, reference, seconds, remark):
    """`draws` are (chain, draw) by label. Both samplers are judged on the reference's quantities alone."""
    found, faults = diagnose(list(reference), np.array([draws[label] for label in reference])), []
    for label, quantiles in reference.items():
        for name, share in QUANTILES.items():
            below = np.mean(draws[label] < quantiles[name])
            if abs(below - share) > STANDARD_ERRORS * np.sqrt(share * (1 - share) / LEAST_ESS):
                faults.append(f"{label}: {below:.3f} of the draws below the {name}")
    return Result(found.bulk_ess.min(), seconds, faults, f"R-hat {found.largest_r_hat:.3f}, {remark}")


def run(*command):
    """The CPU seconds that it took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout[-3000:]}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compiled(program, cmdstan, models):
    """The executable is named for all that it was made from, so a stale one is never taken."""
    made_from = repr((program.text, BUILD, str(cmdstan), os.environ.get("CXX")))
    executable = models.resolve() / f"model_{hashlib.sha256(made_from.encode()).hexdigest()[:12]}"
    if not executable.exists():
        models.mkdir(parents=True, exist_ok=True)
        executable.with_suffix(".stan").write_text(program.text)
        run("make", "-C", cmdstan, executable, *BUILD)
    return executable


def run_stan(executable, options, data, start, seed):
    """A table for each chain, and the CPU seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        data_file, start_file, output = (Path(scratch, name) for name in ("data.json", "start.json", "draws.csv"))
        data_file.write_text(json.dumps(data))
        start_file.write_text(json.dumps(start))
        files = f"init={start_file}", "data", f"file={data_file}", "output", f"file={output}", "refresh=0"
        seconds = run(executable, "sample", *options.split(), "random", f"seed={seed}", *files)
        return [pd.read_csv(path, comment="#") for path in sorted(Path(scratch).glob("draws*.csv"))], seconds


def sample_stan(program, executable, reference, seed):
    """Of several runs, Stan is charged for its best alone."""
    start = program.starting_values({label: quantiles["median"] for label, quantiles in reference.items()})

    def pilot_seconds(by_matrix_exponential):
        return run_stan(executable, PILOT, program.data(by_matrix_exponential), start, seed)[1]

    by_matrix_exponential = program.is_linear and pilot_seconds(True) < pilot_seconds(False)
    data, solver = program.data(by_matrix_exponential), "matrix exponential" if by_matrix_exponential else "Runge-Kutta"
    results = []
    for acceptance in ACCEPTANCES:
        chains, seconds = run_stan(executable, f"{SAMPLING} adapt delta={acceptance}", data, start, seed)
        draws = {label: np.array([chain[column] for chain in chains]) for column, label in program.columns.items()}
        gradients, divergent = pd.concat(chains)[["n_leapfrog__", "divergent__"]].mean()
        remark = f"{solver}, delta {acceptance}, {gradients:.0f} gradients a draw, {divergent:.2%} divergent"
        results.append(judge(draws, reference, seconds, remark))
        if divergent <= FEW_DIVERGENT and not results[-1].faults:
            break
    return max(results, key=lambda result: (not result.faults, result.rate))


def sample_ours(study, reference, seed):
    """`fit` also builds the model and makes prior draws. Stan does neither, so that time is shown but not charged."""
    sample, seconds = fitting._sample, []

    def timed(*arguments):
        began = time.process_time()
        done = sample(*arguments)
        seconds.append(time.process_time() - began)
        return done

    options = {"seed": seed, "chains": CHAINS, "cores": 1, "progress": False}
    with warnings.catch_warnings(action="ignore", category=ck.ConvergenceWarning):
        with mock.patch.object(batched, "POOR_EFFICIENCY", 1.0):  # So that every move is compiled, or loaded.
            ck.fit(study, draws=10, **options)
        began = time.process_time()
        with mock.patch.object(fitting, "_sample", timed):
            fit = ck.fit(study, **options)
    remark = f"{time.process_time() - began:.2f} s for all of fit"
    draws = dict(zip(*scalar_series(fit.trace["posterior"].dataset), strict=True))
    result = judge(draws, reference, sum(seconds), remark)
    return result if fit.converged else result._replace(faults=["not converged", *result.faults])


def print_table(results):
    def shown(result):
        caution = " (disagrees)" if result.faults else f" (ESS only {result.ess:.0f})" if result.ess < LEAST_ESS else ""
        return f"{result.rate:.3g}{caution}"

    print("\n| Case | Stan, ESS/s | Default, ESS/s | Ratio |\n|---|---|---|---|")
    ratios = {case: found["ours"].rate / found["stan"].rate for case, found in results.items()}
    for case in sorted(ratios, key=ratios.get):
        print(f"| {case} | {shown(results[case]['stan'])} | {shown(results[case]['ours'])} | {ratios[case]:.3g} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", type=Path, metavar="CASE")
    parser.add_argument("--models", required=True, type=Path, metavar="FOLDER", help="keeps the compiled Stan models")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=("stan", "ours"), help="run one sampler, and print no ratios")
    arguments, cmdstan, results = parser.parse_args(), Path(os.environ.get("CMDSTAN", "")), {}
    if arguments.only != "ours" and not (cmdstan / "src" / "cmdstan").is_dir():
        parser.error("set CMDSTAN to the folder of a CmdStan installation")
    for case in arguments.cases:
        if missing := [name for name in ("study.toml", "expected.json") if not (case / name).is_file()]:
            parser.error(f"{case} is not a case: it has no {missing[0]}")

    for case in arguments.cases:
        study, found = ck.load_study(case / "study.toml"), {}
        reference = json.loads((case / "expected.json").read_text())["posterior"]
        try:
            program = StanProgram(study)
        except NotExpressibleError as error:
            print(f"{case.name}: left out, as the Stan program cannot express {error}", flush=True)
            continue
        if arguments.only != "ours":
            executable = compiled(program, cmdstan, arguments.models)
            found["stan"] = sample_stan(program, executable, reference, arguments.seed)
        if arguments.only != "stan":
            found["ours"] = sample_ours(study, reference, arguments.seed)
        for name, result in found.items():
            print(f"{case.name}, {name}: {result.rate:.3g} ESS/s: {result}", flush=True)
        results[case.name] = found
    if not arguments.only:
        print_table(results)
    return int(any(result.faults for found in results.values() for result in found.values()))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
