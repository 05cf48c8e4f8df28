"""Do the defaults hold in laboratories whose faults the model was not told of?

Usage: python -m benchmarks.laboratories RESULTS.jsonl [--studies N] [--formats 2 1] [--laboratories ...] [--cores N]

Adds a line for each simulated study to RESULTS.jsonl, and prints a Markdown table. A stopped run carries on.
"""

import argparse
import json
import sys
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import chemkin_pymc as ck
from benchmarks import laboratory_studies as simulated
from benchmarks.calibration import read_results
from benchmarks.laboratory_studies import CHEMISTRIES, LABORATORIES, NEW_TIMES
from chemkin_pymc.report.sketch import sketch
from chemkin_pymc.sampling.runner.parallel import Workers

CHAINS, DRAWS, PREDICTED_DRAWS, TRUE_BATCHES = 2, 120, 720, 500
KEYS = ("chemistry", "laboratory", "format", "index")


def run_study(chemistry_name, laboratory_name, study_format, index):
    """Both formats get the same data."""
    chemistry, lab, started = CHEMISTRIES[chemistry_name], LABORATORIES[laboratory_name], time.process_time()
    rng = np.random.default_rng(
        (list(CHEMISTRIES).index(chemistry_name), list(LABORATORIES).index(laboratory_name), index)
    )
    study = ck.Study(format=study_format, **simulated.study_keys(chemistry, lab, rng))
    with warnings.catch_warnings(action="ignore", category=ck.ConvergenceWarning):
        fit = ck.fit(study, seed=index, chains=CHAINS, draws=DRAWS, cores=1, progress=False)
    settings = simulated.new_settings(chemistry)
    points = simulated.table_of(settings, NEW_TIMES)[[*study.scheme.settings, "time"]].to_numpy()
    said = sketch(fit, points, PREDICTED_DRAWS)
    low, high = (said[[f"{name}_{end}" for name in chemistry.responses]].to_numpy() for end in ("q025", "q975"))

    true = simulated.true_values(chemistry, lab, settings, NEW_TIMES, TRUE_BATCHES if lab.varies else 1, rng)
    true = true.reshape(len(true), *low.shape)
    sd, limits = simulated.noise_sd(lab, true), [chemistry.specification.get(name, {}) for name in chemistry.responses]

    def between(lower, upper):
        return ndtr((upper - true) / sd) - ndtr((lower - true) / sd)

    measured = rng.normal(true, sd, (4000 // len(true), *true.shape)).reshape(-1, *low.shape)
    passing = between(
        *(np.array([each.get(end, none) for each in limits]) for end, none in (("min", -np.inf), ("max", np.inf)))
    )
    return dict(zip(KEYS, (chemistry_name, laboratory_name, study_format, index), strict=True)) | {
        "held": between(low, high).mean(axis=(0, 1)).tolist(),
        "log_width": np.log((high - low) / np.ptp(np.quantile(measured, [0.025, 0.975], axis=0), axis=0)).mean(),
        "stated": said["probability"].round(4).tolist(),
        "true": passing.prod(axis=-1).mean(axis=0).round(4).tolist(),
        "r_hat": fit.summary()["r_hat"].max(),
        "seconds": time.process_time() - started,
    }


def summarize(results):
    print("| Chemistry | Laboratory | Format | Studies | Held | Width | Error | False |\n" + "| --- " * 8 + "|")
    for (chemistry, lab, study_format), rows in pd.DataFrame(results).groupby(list(KEYS[:3]), sort=False):
        held, stated, true = (np.array(rows[name].tolist()) for name in ("held", "stated", "true"))
        worst, open_points = (
            held[:, held.mean(axis=0).argmin()],
            (np.abs(stated - 0.5) < 0.48) | (np.abs(true - 0.5) < 0.48),
        )
        cells = [
            *(CHEMISTRIES[chemistry].title, LABORATORIES[lab].title, study_format, len(rows)),
            f"{worst.mean():.3f} ± {worst.std(ddof=1) / len(worst) ** 0.5:.3f}",
            f"{np.exp(rows['log_width'].mean()):.2f}",
            f"{np.abs(stated - true)[open_points].mean():.3f}",
            f"{np.sum(true[stated >= 0.9] < 0.8)} of {np.sum(stated >= 0.9)}",
        ]
        print(f"| {' | '.join(map(str, cells))} |")


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", type=Path)
    parser.add_argument("--studies", type=int, default=12, help="for each chemistry and laboratory")
    parser.add_argument("--formats", type=int, nargs="+", default=[2, 1])
    parser.add_argument("--laboratories", nargs="+", choices=LABORATORIES, default=list(LABORATORIES))
    parser.add_argument("--cores", type=int)
    given = parser.parse_args(words)
    done = {tuple(result[key] for key in KEYS) for result in read_results(given.results)}
    with Workers(given.cores) as workers:
        for index in range(given.studies):
            tasks = [
                task for task in product(CHEMISTRIES, given.laboratories, given.formats, [index]) if task not in done
            ]
            lines = [json.dumps(result) + "\n" for result in workers.map(run_study, tasks)]
            with given.results.open("a") as file:
                file.writelines(lines)
            print(f"{index + 1} of {given.studies}", file=sys.stderr, flush=True)
    summarize(read_results(given.results))


if __name__ == "__main__":
    main()
