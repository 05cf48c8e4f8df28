"""Data like this example's, on the paper's design. Run as `python -m models.api_synthesis.simulate new.csv`.

The first step here takes minutes, whereas the study takes it to be instant, so the fitted scheme is wrong at early
times and the discrepancy has work to do. The shipped data.csv is another draw from this same process.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from ..simulation import Array, arrhenius, main, reported, solve

TRUE = {"k2_forward": 1.3e-5, "k2_reverse": 2e-6, "k3": 6e-7, "E2": 90_000.0, "E3": 60_000.0}
FIRST_STEP = 0.004
SETTINGS = ["A0", "D0", "E0", "temperature", "volume"]
NOISE_SD = np.array([0.05, 0.03, 0.08])
NOISE_CORRELATION = np.array([[1, -0.3, 0], [-0.3, 1, 0.3], [0, 0.3, 1]])
RHO = 20


def curves(a0: float, d0: float, e0: float, kelvin: float, volume: float, times: list[float]) -> Array:
    """The amounts of E, F and H. Rates are per second and times in minutes."""
    forward, reverse, third = (
        arrhenius(TRUE[k], TRUE[energy] / 1000, kelvin - 273.15, 25)
        for k, energy in (("k2_forward", "E2"), ("k2_reverse", "E2"), ("k3", "E3"))
    )

    def rates(_: float, amounts: Array) -> Array:
        a, b, d, e, g, f, _ = amounts / volume
        r1, r2, r3 = FIRST_STEP * a, b * (forward * d * e - reverse * g * f), third * f * b
        return 60 * volume * np.array([-r1, 2 * r1 - r3, -r2, -r2, r2, r2 - r3, r3])

    return solve(rates, [a0, 0, d0, e0, 0, 0, 0], times)[:, [3, 5, 6]]


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    design = pd.read_csv(Path(__file__).with_name("data.csv"), usecols=["run", *SETTINGS, "time"])
    across_responses = np.linalg.cholesky(NOISE_CORRELATION * np.outer(NOISE_SD, NOISE_SD))
    runs = []
    for _, rows in design.groupby("run"):
        log_times = np.log(rows["time"].to_numpy())
        across_times = np.linalg.cholesky(np.exp(-RHO * np.subtract.outer(log_times, log_times) ** 2))
        noise = across_times @ rng.standard_normal((len(rows), 3)) @ across_responses.T
        values = curves(*rows[SETTINGS].iloc[0], list(rows["time"])) * np.exp(noise)
        runs.append(rows.assign(**{name: reported(column, 0.01) for name, column in zip("EFH", values.T, strict=True)}))
    return pd.concat(runs)


if __name__ == "__main__":
    main(simulate)
