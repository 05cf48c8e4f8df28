"""What format 2's terms cost: each study fitted to convergence under each format's defaults.

Usage: python -m benchmarks.formats [STUDY.toml ...]

A fit's length varies with the seed, so the times are medians over seeds, with their range.
"""

import sys
import time
import tomllib
import warnings
from pathlib import Path
from statistics import median

import chemkin_pymc as ck

EXAMPLES = ("consecutive", "stability", "fed_batch", "batches", "api_synthesis")
SEEDS = (1, 2, 3)
STATISTICS = ("format", "noise", "discrepancy", "variation", "scenarios")


def with_defaults(path, study_format):
    keys = tomllib.loads(Path(path).read_text(encoding="utf-8"))
    keys["data"]["file"] = Path(path).parent / keys["data"]["file"]
    return ck.Study(format=study_format, **{name: each for name, each in keys.items() if name not in STATISTICS})


def seconds(study, seed, **options):
    started = time.process_time()
    fit = ck.fit(study, seed=seed, cores=1, progress=False, **options)
    return time.process_time() - started, fit.converged


if __name__ == "__main__":
    warnings.simplefilter("ignore", ck.ConvergenceWarning)  # The table says what converged.
    paths = sys.argv[1:] or [ck.example(name) for name in EXAMPLES]
    for study_format in (1, 2):  # So that no timed fit compiles the samplers.
        ck.fit(with_defaults(ck.example("stability"), study_format), seed=1, draws=10, cores=1, progress=False)
    print("| Study | Cells | Format 1, CPU s | Format 2, CPU s | Ratio | Converged |\n" + "|---" * 6 + "|")
    for path in paths:
        studies = [with_defaults(path, study_format) for study_format in (1, 2)]
        found = [seconds(study, seed) for seed in SEEDS for study in studies]
        first, second = ([taken for taken, _ in found[start::2]] for start in (0, 1))
        spreads = [f"{median(each):.0f} ({min(each):.0f} to {max(each):.0f})" for each in (first, second)]
        cells = [Path(path).parent.name, studies[0].observations.measured.sum(), *spreads]
        cells += [f"{median(second) / median(first):.1f}", all(converged for _, converged in found)]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
