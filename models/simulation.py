"""What the examples' simulating scripts share. They solve with SciPy, so their data owe nothing to this package."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.constants import R, zero_Celsius
from scipy.integrate import solve_ivp

type Array = NDArray[np.float64]


def arrhenius(k: float, kilojoules: float, celsius: float, reference: float) -> float:
    """k exp(-E / R (1 / T - 1 / T_ref))"""
    return k * np.exp(-1000 * kilojoules / R * (1 / (celsius + zero_Celsius) - 1 / (reference + zero_Celsius)))


def solve(rates: Callable[[float, Array], ArrayLike], initial: Sequence[float], times: Sequence[float]) -> Array:
    """Amounts, of shape (time, species)."""
    return solve_ivp(rates, (0, max(times)), initial, "LSODA", t_eval=times, rtol=1e-10, atol=1e-13).y.T


def reported(values: Array, limit: float = -np.inf, digits: int = 4) -> list[float | str]:
    """As a laboratory writes them: rounded, and "<limit" below the detection limit."""
    return [f"<{limit:g}" if value < limit else float(f"{value:.{digits}g}") for value in values]


def stacked(runs: Sequence[Mapping[str, object]]) -> pd.DataFrame:
    """Each run's columns, one run below another."""
    return pd.concat([pd.DataFrame({"run": number, **run}) for number, run in enumerate(runs, 1)], ignore_index=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path, index=False, lineterminator="\n")


def main(
    simulate: Callable[[np.random.Generator], pd.DataFrame], write: Callable[[pd.DataFrame, Path], None] = write_csv
) -> None:
    parser = argparse.ArgumentParser(description="Simulate this example's data.")
    parser.add_argument("file", type=Path, help="the file to write")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    write(simulate(np.random.default_rng(arguments.seed)), arguments.file)
