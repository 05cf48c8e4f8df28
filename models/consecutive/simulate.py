"""A -> B -> C. Run as `python -m models.consecutive.simulate data.csv`."""

import numpy as np
import pandas as pd

from ..simulation import Array, arrhenius, main, solve, stacked

TRUE = {"k1": 0.08, "k2": 0.008, "E1": 60.0, "E2": 90.0}
TIMES = [2, 5, 10, 20, 30, 45, 60, 90, 120]
NOISE_SD = 0.01


def curves(temperature: float, times: list[float]) -> Array:
    k1, k2 = (arrhenius(TRUE[f"k{step}"], TRUE[f"E{step}"], temperature, 50) for step in (1, 2))
    return solve(lambda _, amounts: [-k1 * amounts[0], k1 * amounts[0] - k2 * amounts[1]], [1, 0], times)


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    runs = []
    for temperature in (40, 50, 60):
        a, b = rng.normal(curves(temperature, TIMES), NOISE_SD).round(3).T + 0.0
        runs.append({"temperature": temperature, "time": TIMES, "A": a, "B": b})
    return stacked(runs)


if __name__ == "__main__":
    main(simulate)
