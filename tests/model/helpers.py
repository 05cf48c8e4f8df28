"""A small study with every kind of cell, and its density worked out densely from the paper's definitions."""

import numpy as np
import pandas as pd
from scipy import stats

import chemkin_pymc as ck

# Runs 2 and 3 repeat a treatment, run 1 repeats a time, and the rows are not in order.
DATA = pd.DataFrame(
    [
        ("1", 1.0, 0.0, 1.02, None),
        ("2", 2.0, 12.0, 0.55, 0.42),
        ("1", 1.0, 4.0, 0.66, "<0.05"),
        ("1", 1.0, 4.0, 0.70, "<0.04"),
        ("1", 1.0, 20.0, "<0.15", 0.38),
        ("2", 2.0, 0.0, ">1.9", None),
        ("2", 2.0, 1.0, None, "<0.05"),
        ("3", 2.0, 12.0, 0.63, 0.39),
        ("3", 2.0, 30.0, 0.08, 1.25),
    ],
    columns=["run", "A0", "time", "A", "C"],
)


def small_study(data=DATA, **sections):
    keys = {
        "reactor": {"initial": {"A": "A0"}},
        "reactions": [{"equation": "A -> B", "k": "k1"}, {"equation": "B -> C", "k": "k2"}],
        "parameters": {"k1": {"between": [0.03, 0.3]}, "k2": {"between": [0.01, 0.2]}},
        "responses": {"A": {"scale": "linear"}, "C": {"scale": "log"}},
        "factors": {"A0": [0.5, 2.5], "time": [0, 40]},
    }
    return ck.Study(data=data, **(keys | sections))


def closed_form(charge, time, k1, k2):
    """A, and log C."""
    a = charge * np.exp(-k1 * time)
    b = charge * k1 / (k2 - k1) * (np.exp(-k1 * time) - np.exp(-k2 * time))
    return np.stack([a, np.log(np.maximum(charge - a - b, 1e-300))], axis=-1)


def _time_kernel(time, rate, scale):
    kernel = np.empty((len(time), len(time)))
    for i, first in enumerate(time):
        for j, second in enumerate(time):
            if scale == "linear":
                kernel[i, j] = np.exp(-rate * (first - second) ** 2)
            elif first == 0 or second == 0:
                kernel[i, j] = first == second
            else:
                kernel[i, j] = np.exp(-rate * np.log(first / second) ** 2)
    return kernel


def dense_parts(study, at):
    """The covariances of the discrepancy and of the noise over all cells, in row-major order."""
    seen = study.observations
    time, charge = seen.time, seen.settings[:, 0]
    rows = np.eye(len(time))
    if study.noise.times == "correlated":
        smooth = _time_kernel(time, at.rho, study.noise.time_scale) * np.equal.outer(seen.run, seen.run)
        rows = (1 - at.white_share) * smooth + at.white_share * rows
    points = np.exp(-at.psi_factors * (np.subtract.outer(charge, charge) / 2) ** 2)
    points *= _time_kernel(time, at.psi_time, study.discrepancy.time_scale)
    points += 1e-6 * (np.equal.outer(charge, charge) & np.equal.outer(time, time))
    return np.kron(points, at.discrepancy) * study.discrepancy.enabled, np.kron(rows, at.noise)


def dense_log_density(residuals, covariance, kept):
    kept = kept.ravel()
    return stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)]).logpdf(residuals.ravel()[kept])


INVERSE_WISHART = {"dist": "InverseWishart", "nu": 5, "scale": [[0.02, 0.005], [0.005, 0.05]]}
NO_DISCREPANCY = {"enabled": False}
VARIANTS = {
    "defaults": {},
    "paper": {
        "noise": {"covariance": INVERSE_WISHART, "rho": {"dist": "Exponential", "lam": 1}, "white_share": 0.1},
        "discrepancy": {"covariance": INVERSE_WISHART, "psi_time": {"dist": "Exponential", "lam": 1}},
    },
    "linear_time": {"noise": {"time_scale": "linear", "responses": "shared"}, "discrepancy": {"time_scale": "linear"}},
    "by_run": {
        "noise": {"responses": "independent", "sd": {"A": 0.05, "C": {"between": [0.02, 0.3]}}},
        "discrepancy": NO_DISCREPANCY,
    },
    "by_row": {
        "noise": {"times": "independent", "sd": {"dist": "HalfNormal", "sigma": 0.2}},
        "discrepancy": NO_DISCREPANCY,
    },
}
