"""Batches whose rates and charges vary. Run as `python -m models.batches.simulate data.csv`.

In the bundled data the hotter batches happen to be slower, by as much as 8.6 kJ/mol less in both activation energies.
"""

import numpy as np
import pandas as pd

from ..simulation import Array, arrhenius, main, reported, solve, stacked

TRUE = {"k1": 0.06, "k2": 0.0009, "E1": 55.0, "E2": 85.0}
RATE_SD, CHARGE_SD, FLOOR, RELATIVE = 0.1, 0.01, 0.05, 0.02
SETTINGS = [(50, 110), (50, 140), (70, 110), (70, 140), *[(60, 125)] * 4, (55, 135), (65, 115)]
TIMES = [10, 30, 60, 120, 240]
SLIP = (6, 2)
"""The batch and the sample in which A was written down ten times too large."""


def curves(temperature: float, B0: float, times: list[float], activity: float = 1.0) -> Array:
    k1, k2 = (activity * arrhenius(TRUE[f"k{step}"], TRUE[f"E{step}"], temperature, 60) / 100 for step in (1, 2))

    def rates(_: float, amounts: Array) -> list[float]:
        a, b, p, _ = amounts
        first, second = k1 * a * b, k2 * p * b
        return [-first, -first - second, first - second, second]

    return solve(rates, [100, B0, 0, 0], times)[:, [0, 3]]


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    runs = []
    for number, (temperature, charge) in enumerate(SETTINGS, 1):
        true = curves(temperature, charge * rng.lognormal(0, CHARGE_SD), TIMES, rng.lognormal(0, RATE_SD))
        a, x = rng.normal(true, np.hypot(FLOOR, RELATIVE * true)).round(2).T
        if number == SLIP[0]:
            a[SLIP[1]] *= 10
        runs.append({"temperature": temperature, "B0": charge, "time": TIMES, "A": reported(a), "X": reported(x, 0.2)})
    return stacked(runs).rename(columns={"run": "batch"})


if __name__ == "__main__":
    main(simulate)
