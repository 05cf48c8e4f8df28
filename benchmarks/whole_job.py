"""Time `chemkin-pymc run` from start to exit, by stage, and optionally against another checkout.

Usage: python -m benchmarks.whole_job [STUDY ...] [--against CHECKOUT] [--cores N] [--after-fit]

A study is a file, or an example's name. `--against` runs each checkout on its own copy of the examples, and then this
one on the other's. `--after-fit` saves each fit first, so that `run --resume` has only the rest to do. Stages are told
apart by the command's own progress lines, so another checkout's may not be.
Run it twice after a change, since the first run compiles.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parents[1]
EXAMPLES = ("consecutive", "stability", "api_synthesis", "fed_batch")
STAGES = {"Building": "fit", "Compiling": "fit", "Optimising": "answer", "Mapping": "pages"}
"""The line that opens each. Before the first come the imports."""


class Timing(NamedTuple):
    wall: Counter
    cpu: Counter
    """By stage where /proc shows it, and otherwise all in the last."""


def cpu_so_far(process: int) -> float:
    """Of a running process and of the children that it has waited for."""
    try:
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return 0.0
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


def timed(checkout: Path, *arguments: object) -> Timing:
    command = [sys.executable, "-m", "chemkin_pymc", *map(str, arguments), "--seed", "1"]
    found, stage, began, before = Timing(Counter(), Counter()), "imports", time.monotonic(), os.times()
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=checkout, env=os.environ | {"PYTHONPATH": str(checkout)}, **streams) as job:
        for line in job.stderr:
            if opened := next((name for start, name in STAGES.items() if line.startswith(start)), None):
                found.wall[stage] += time.monotonic() - began - found.wall.total()
                found.cpu[stage] += cpu_so_far(job.pid) - found.cpu.total()
                stage = opened
    if job.returncode:
        sys.exit(f"{' '.join(command)} ended with status {job.returncode}: {line}")
    found.wall[stage] += time.monotonic() - began - found.wall.total()
    found.cpu[stage] += sum(os.times()[2:4]) - sum(before[2:4]) - found.cpu.total()
    return found


def whole_job(checkout: Path, study: Path, options: argparse.Namespace) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        shared = [study.resolve(), "--out", folder, *(["--cores", options.cores] if options.cores else [])]
        if options.after_fit:
            timed(checkout, "fit", *shared)
        return timed(checkout, "run", *shared, *["--resume"] * options.after_fit)


def show(label: str, timing: Timing, other: Timing | None = None) -> None:
    stages = [f"{timing.wall[name]:.1f} ({timing.cpu[name]:.1f})" for name in ("imports", "fit", "answer", "pages")]
    ratio = f"{other.wall.total() / timing.wall.total():.1f}" if other else ""
    print(f"| {label} | {' | '.join(stages)} | {timing.wall.total():.1f} ({timing.cpu.total():.1f}) | {ratio} |")


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("studies", nargs="*", default=EXAMPLES)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--after-fit", action="store_true")
    options = parser.parse_args()
    print("Seconds of wall time, and in brackets of CPU time.\n")
    print("| Study | Imports | Fit | Answer | Pages | All | Times as fast |\n|---|---|---|---|---|---|---|")
    for name in options.studies:
        own, others = (
            Path(name) if Path(name).is_file() else checkout / "models" / name / "study.toml"
            for checkout in (HERE, options.against or HERE)
        )
        other = options.against and whole_job(options.against.resolve(), others, options)
        if other:
            show(f"`{name}`, the other checkout", other)
        if others.read_bytes() != own.read_bytes():
            show(f"`{name}`, the other's study file", whole_job(HERE, others, options), other)
        show(f"`{name}`", whole_job(HERE, own, options), other)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
