"""First-order degradation, faster when damp. Run as `python -m models.stability.simulate data.csv`."""

import numpy as np
import pandas as pd

from ..simulation import Array, arrhenius, main, reported, stacked

TRUE = {"k": 0.004, "Ea": 105.0, "moisture": 0.025, "drug0": 99.6, "degradant0": 0.04}
CHAMBERS = {
    (15, 30): [0, 6, 12],
    (25, 60): [0, 3, 6, 9, 12],
    (40, 75): [1, 2, 3, 6],
    (50, 30): [0.5, 1, 2, 3],
    (60, 75): [0.25, 0.5, 1],
    (70, 40): [0.25, 0.5, 1],
}
REPLICATES = 2


def curves(temperature: float, humidity: float, times: list[float]) -> Array:
    k = arrhenius(TRUE["k"], TRUE["Ea"], temperature, 50) * np.exp(TRUE["moisture"] * (humidity - 50))
    drug = TRUE["drug0"] * np.exp(-k * np.array(times))
    return np.column_stack([drug, TRUE["degradant0"] + TRUE["drug0"] - drug])


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    runs = []
    for (temperature, humidity), pulls in CHAMBERS.items():
        times = sorted(pulls * REPLICATES)
        drug, degradant = curves(temperature, humidity, times).T
        measured = {
            "assay": rng.normal(drug, 0.5).round(1),
            "degradant": reported(rng.lognormal(np.log(degradant), 0.06), limit=0.05, digits=3),
        }
        runs.append({"temperature": temperature, "humidity": humidity, "time": times} | measured)
    return stacked(runs)


if __name__ == "__main__":
    main(simulate)
