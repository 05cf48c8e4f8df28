"""Simulated laboratories with physical faults. They integrate by Runge-Kutta, and share no code with the package."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.constants import R, zero_Celsius

REFERENCE, END, STEPS = 50.0, 120.0, 480
SAMPLE_TIMES, NEW_TIMES = np.array([5.0, 10, 20, 40, 80, 120]), np.array([8.0, 15, 25, 35, 50, 70, 90, 110])
NOISE, FLOOR, RELATIVE = 0.008, 0.002, 0.025
RATE_SD, OWN_RATE_SD, TEMPERATURE_SD, CHARGE_SD = 0.12, 0.04, 0.7, 0.015
UNKNOWN_ENERGY = 90.0
"""Of the steps that the scheme lacks, in kJ/mol. It is unlike the first step's, so their share changes with heat."""
SLIPS, SLIP_SIZE = 2, 1 / 3


@dataclass(frozen=True)
class Laboratory:
    title: str
    varies: bool = False
    slips: bool = False
    relative: bool = False
    decay: float = 0.0
    """The rate at which a reagent is lost, unknown to the scheme, as a share of the first step's constant at 50 C."""
    reverse: float = 0.0
    """The same for the first step's reverse."""


LABORATORIES = {
    "ideal": Laboratory("Ideal"),
    "batches": Laboratory("Batches vary", varies=True),
    "slips": Laboratory("Two slips", slips=True),
    "relative": Laboratory("Relative noise", relative=True),
    "decay": Laboratory("A reagent decays", decay=0.06),
    "reverse": Laboratory("A step is reversible", reverse=0.05),
    "all": Laboratory("All at once", True, True, True, decay=0.03, reverse=0.025),
}


def competing(amounts, k1, k2, decay, reverse):
    a, b, p, _ = amounts
    first, second = k1 * a * b - reverse * p, k2 * p * b
    return np.array([-first, -first - second - decay * b, first - second, second])


def consecutive(amounts, k1, k2, decay, reverse):
    a, b, _ = amounts
    first, second = k1 * a - reverse * b, k2 * b
    return np.array([-first - decay * a, first - second, second])


@dataclass(frozen=True)
class Chemistry:
    title: str
    rates: Callable
    equations: tuple[str, str]
    species: tuple[str, ...]
    responses: tuple[str, ...]
    initial: dict
    constants: tuple[float, float]
    energies: tuple[float, float]
    charges: tuple[float, float]
    specification: dict


CHEMISTRIES = {
    "competing": Chemistry(
        "A + B → P, P + B → Q",
        competing,
        ("A + B -> P", "P + B -> Q"),
        ("A", "B", "P", "Q"),
        ("A", "P", "Q"),
        {"A": 1, "B": "charge"},
        (0.08, 0.008),
        (55.0, 75.0),
        (1.1, 1.6),
        {"A": {"max": 0.15}, "Q": {"max": 0.2}},
    ),
    "consecutive": Chemistry(
        "A → B → C",
        consecutive,
        ("A -> B", "B -> C"),
        ("A", "B", "C"),
        ("A", "B"),
        {"A": "charge"},
        (0.06, 0.006),
        (60.0, 85.0),
        (0.9, 1.2),
        {"A": {"max": 0.15}, "B": {"min": 0.65}},
    ),
}


def true_values(chemistry, lab, settings, times, batches, rng):
    """(batch, setting, time, response), for rows of (temperature, charge)."""

    def effect(sd):
        return lab.varies * sd * rng.standard_normal((batches, len(settings)))

    kelvin, shared = settings[:, 0] + zero_Celsius + effect(TEMPERATURE_SD), effect(RATE_SD)
    warmth = (1 / (REFERENCE + zero_Celsius) - 1 / kelvin) * 1000 / R
    constants = [
        k * np.exp(energy * warmth + shared + effect(OWN_RATE_SD))
        for k, energy in zip(chemistry.constants, chemistry.energies, strict=True)
    ]
    unknown = chemistry.constants[0] * np.exp(UNKNOWN_ENERGY * warmth + shared)
    constants += [lab.decay * unknown, lab.reverse * unknown]
    charged = {"charge": settings[:, 1] * np.exp(effect(CHARGE_SD))}
    given = [chemistry.initial.get(name, 0) for name in chemistry.species]
    amounts, step, path = np.array([charged.get(each, each) + 0 * kelvin for each in given]), END / STEPS, []
    for index in range(1, STEPS + 1):
        slopes = [chemistry.rates(amounts, *constants)]
        for share in (0.5, 0.5, 1.0):
            slopes.append(chemistry.rates(amounts + share * step * slopes[-1], *constants))
        amounts = amounts + step * np.tensordot([1, 2, 2, 1], slopes, 1) / 6
        if np.isclose(index * step, times).any():
            path.append(amounts[[chemistry.species.index(name) for name in chemistry.responses]])
    return np.transpose(path, (2, 3, 0, 1))


def noise_sd(lab, values):
    return np.hypot(FLOOR, RELATIVE * values) if lab.relative else np.full(values.shape, NOISE)


def run_settings(chemistry):
    """The four corners, and the centre twice."""
    (low, high), middle = chemistry.charges, np.mean(chemistry.charges)
    return np.array([(40, low), (40, high), (50, middle), (50, middle), (60, low), (60, high)])


def new_settings(chemistry):
    return np.array([(heat, charge) for heat in (42, 47, 53, 58) for charge in np.linspace(*chemistry.charges, 5)[1:4]])


def table_of(settings, times):
    rows = [(run + 1, *each, time) for run, each in enumerate(settings) for time in times]
    return pd.DataFrame(rows, columns=["run", "temperature", "charge", "time"])


def study_keys(chemistry, lab, rng):
    """A study of simulated data that leaves every statistical choice to its default."""
    true = true_values(chemistry, lab, run_settings(chemistry), SAMPLE_TIMES, 1, rng).reshape(
        -1, len(chemistry.responses)
    )
    values = rng.normal(true, noise_sd(lab, true))
    if lab.slips:
        values.flat[rng.choice(values.size, SLIPS, replace=False)] *= 1 + SLIP_SIZE * rng.choice([-1, 1], SLIPS)
    data = table_of(run_settings(chemistry), SAMPLE_TIMES)
    data[list(chemistry.responses)] = values.round(4)
    steps = enumerate(chemistry.equations, 1)
    return {
        "data": data,
        "units": {"time": "min", "temperature": "C", "energy": "kJ/mol"},
        "reactor": {"initial": chemistry.initial, "temperature": "temperature", "reference_temperature": REFERENCE},
        "reactions": [{"equation": text, "k": f"k{step}", "activation_energy": f"E{step}"} for step, text in steps],
        "parameters": {
            name: {"between": [1e-3, 1] if name[0] == "k" else [20, 200]} for name in ("k1", "k2", "E1", "E2")
        },
        "responses": {name: {} for name in chemistry.responses},
        "factors": {"temperature": [40, 60], "charge": list(chemistry.charges), "time": [0, END]},
        "specification": chemistry.specification,
    }
