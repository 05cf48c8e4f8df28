"""Time the design-space tools on a saved fit, and measure the emulator against exact solves.

Usage: python benchmarks/design_space.py DIR [X Y [PROBABILITY]]

Prints Markdown tables. Times are this process's CPU seconds on one thread, once everything is compiled.
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from chemkin_pymc.design_space import Predictor, acceptable_ranges, optimize, predict, probability_map
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.sampling import load_fit


def timed(label, function, describe):
    start = time.process_time()
    result = function()
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"| {label} | {seconds:.1f} | {peak:.0f} | {describe(result)} |", flush=True)
    return result


def describe_optimum(optimum):
    settings = ", ".join(f"{name} {value:.5g}" for name, value in optimum.settings.items())
    return f"{optimum.probability:.3f} ± {optimum.probability_se:.3f} at {settings}"


def describe_ranges(found):
    ranges = ", ".join(f"{name} {low:.5g} to {high:.5g}" for name, (low, high) in found.ranges.items())
    return f"worst {found.worst_probability:.3f} in {ranges}" if found.found else "none"


def difference_from_exact(task, space, optimum):
    """On the same 500 draws, at the optimum's and 20 random settings, each at 100 times."""
    unit = np.repeat(np.random.default_rng(1).random((21, len(space.free))), 100, axis=0)
    unit[:100] = space.to_unit(np.array([list(optimum.settings.values())]))
    unit[:, -1] = np.tile(np.linspace(0, 1, 100), 21)
    emulated, exact = (
        source.estimating(task.predictor.draws, 500, nodes=2).probability(space.to_points(unit))
        for source in (task, task.exactly())
    )
    return max(np.abs(emulated.joint - exact.joint).max(), np.abs(emulated.each - exact.each).max())


def main(fit, x="time", y=None, probability=0.8):
    space, specification = Space.of(fit.study, {}), Specification.required(fit.study)
    y = y or space.names[space.free[0]]
    shared = {"predictor": Predictor(fit)}
    predict(fit, space.label(space.high), **shared)

    print("| Step | CPU s | Peak MB so far | Result |\n|---|---|---|---|")
    task = timed(
        "Build and validate the emulator",
        lambda: shared["predictor"].task(space, specification, noise=True),
        lambda task: " x ".join(map(str, task.emulator.sizes)) + (", used" if task.emulator.used else ", not used"),
    )
    optimum = timed("Default optimum", lambda: optimize(fit, **shared), describe_optimum)
    timed("ACE, 100 starts", lambda: optimize(fit, "ace", **shared), describe_optimum)
    timed(
        f"Map of {x} and {y}",
        lambda: probability_map(fit, x, y, **shared),
        lambda found: "{} x {}, {} draws".format(*found["probability"].shape, found.attrs["draws"]),
    )
    timed(f"Ranges at {probability}", lambda: acceptable_ranges(fit, float(probability), **shared), describe_ranges)
    table = pd.DataFrame(space.to_points(np.random.default_rng(2).random((10, len(space.free)))), columns=space.names)
    timed("Predict", lambda: predict(fit, table, **shared), lambda found: f"{len(found)} rows, exact solves")

    report = task.emulator
    print("\n| Response | RMSE | RMSE / predictive s.d. | Coverage |\n|---|---|---|---|")
    for name, rmse in report.rmse.items():
        print(f"| {name} | {rmse:.4f} | {report.relative_rmse[name]:.3f} | {report.coverage[name]:.3f} |")
    print(f"\n{report}")
    print(f"Largest difference in probability at 2,100 other points: {difference_from_exact(task, space, optimum):.4f}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with threadpool_limits(1):
        main(load_fit(sys.argv[1]), *sys.argv[2:])
