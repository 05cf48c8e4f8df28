"""Small simulated studies whose truth is known, for the calibration benchmark.

The simulator shares no code with the package: its curves are matrix exponentials and its covariances are dense.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import expm

import chemkin_pymc as ck

GAS_CONSTANT, REFERENCE, JITTER = 8.314462618e-3, 50.0, 1e-6
RUNS, TIMES = (40.0, 50.0, 50.0, 60.0), (6.0, 15.0, 35.0, 80.0)
NEW_BATCHES = np.array(list(product((42.0, 47.0, 53.0, 58.0), np.geomspace(18, 80, 20))))
DETECTION_LIMIT, MOST_A, LEAST_B = 0.06, 0.15, 0.66
LOG_NORMAL = {
    "k1": (0.03, 0.08),
    "k2": (0.003, 0.012),
    "E1": (40, 90),
    "E2": (40, 90),
    "noise_sd": (0.02, 0.1),
    "rho": (0.3, 5),
    "discrepancy_sd": (0.02, 0.12),
    "psi_factors": (0.2, 5),
    "psi_time": (0.1, 2),
}
"""The range that holds 95% of each prior."""
REVERSE_SHARE = (0.02, 0.1)
"""Where the scheme is wrong, B returns to A at a uniformly drawn share of the forward rate constant."""


@dataclass(frozen=True)
class Arm:
    title: str
    scheme_is_right: bool
    fits_discrepancy: bool

    @property
    def simulates_discrepancy(self):
        return self.scheme_is_right and self.fits_discrepancy


ARMS = {
    "right": Arm("Right scheme, with discrepancy", True, True),
    "right-plain": Arm("Right scheme, without discrepancy", True, False),
    "wrong": Arm("Wrong scheme, with discrepancy", False, True),
    "wrong-plain": Arm("Wrong scheme, without discrepancy", False, False),
}


def draw_truth(rng):
    truth = {}
    for name, (low, high) in LOG_NORMAL.items():
        size = 2 if name.endswith("_sd") else None
        truth[name] = rng.lognormal(np.log(low * high) / 2, np.log(high / low) / (2 * stats.norm.ppf(0.975)), size)
    # For two responses, LKJ(2) is a Beta(2, 2) stretched over (-1, 1).
    truth |= {f"{part}_correlation": 2 * rng.beta(2, 2) - 1 for part in ("noise", "discrepancy")}
    return truth | {"white_share": rng.beta(2, 2)}


def log_curves(truth, points, reverse_share):
    """log A and log B of A <=> B -> C, for rows of (temperature, time)."""
    warming = (1 / (REFERENCE + 273.15) - 1 / (points[:, 0] + 273.15)) / GAS_CONSTANT
    first, second = truth["k1"] * np.exp(truth["E1"] * warming), truth["k2"] * np.exp(truth["E2"] * warming)
    rates = np.array([[-first, reverse_share * first], [first, -reverse_share * first - second]])
    return np.log(expm(np.moveaxis(rates * points[:, 1], 2, 0))[:, :, 0])


def between_responses(truth, part):
    correlation = truth[f"{part}_correlation"]
    return np.outer(truth[f"{part}_sd"], truth[f"{part}_sd"]) * np.array([[1, correlation], [correlation, 1]])


def squared_gaps(values):
    return np.subtract.outer(values, values) ** 2


def discrepancy_covariance(truth, points):
    in_factors, in_time = squared_gaps(points[:, 0] / np.ptp(RUNS)), squared_gaps(np.log(points[:, 1]))
    correlation = np.exp(-truth["psi_factors"] * in_factors - truth["psi_time"] * in_time)
    return np.kron(correlation + JITTER * (in_factors + in_time == 0), between_responses(truth, "discrepancy"))


def noise_covariance(truth):
    smooth = np.exp(-truth["rho"] * squared_gaps(np.log(TIMES)))
    in_run = (1 - truth["white_share"]) * smooth + truth["white_share"] * np.eye(len(TIMES))
    return np.kron(np.kron(np.eye(len(RUNS)), in_run), between_responses(truth, "noise"))


def draw_pairs(covariance, rng):
    return (np.linalg.cholesky(covariance) @ rng.standard_normal(len(covariance))).reshape(-1, 2)


@dataclass(frozen=True)
class Simulated:
    data: pd.DataFrame
    truth: dict
    """With the discrepancy of B at one point, and the log density of the measured cells: both depend on the data."""
    batch_means: np.ndarray
    """Of log A and log B, at each of `NEW_BATCHES`."""

    def pass_probabilities(self):
        flip = np.array([1.0, -1.0])
        covariance = between_responses(self.truth, "noise") * np.outer(flip, flip)
        return stats.multivariate_normal(cov=covariance).cdf((np.log([MOST_A, LEAST_B]) - self.batch_means) * flip)

    def probabilities_between(self, low, high):
        """That a new batch's A and B lie between these, each on its own."""
        batch = stats.norm(self.batch_means, self.truth["noise_sd"])
        return batch.cdf(np.log(high)) - batch.cdf(np.log(low))


def simulate(arm, rng):
    truth, rows = draw_truth(rng), np.array(list(product(RUNS, TIMES)))
    reverse_share = 0.0 if arm.scheme_is_right else rng.uniform(*REVERSE_SHARE)
    points, place = np.unique(np.vstack([rows, NEW_BATCHES]), axis=0, return_inverse=True)
    curves = log_curves(truth, points, reverse_share)[place]
    means, covariance = curves, noise_covariance(truth)
    noise = draw_pairs(covariance, rng)
    if arm.simulates_discrepancy:
        discrepancy = draw_pairs(discrepancy_covariance(truth, points), rng)[place]
        truth["discrepancy"] = discrepancy[0, 1]
        means, covariance = curves + discrepancy, covariance + discrepancy_covariance(truth, rows)
    values = means[: len(rows)] + noise
    measured = (values >= np.log(DETECTION_LIMIT)).ravel()
    residuals = (values - curves[: len(rows)]).ravel()[measured]
    truth["log_likelihood"] = stats.multivariate_normal(cov=covariance[np.ix_(measured, measured)]).logpdf(residuals)
    data = pd.DataFrame(np.column_stack([rows, np.exp(values)]), columns=["temperature", "time", "A", "B"])
    return Simulated(data.assign(run=np.repeat(np.arange(len(RUNS)), len(TIMES))), truth, means[len(rows) :])


def make_study(arm, data):
    """A -> B -> C, under the priors that the truth is drawn from."""
    prior = {name: {"between": list(ends)} for name, ends in LOG_NORMAL.items()}
    discrepancy = {"sd": prior["discrepancy_sd"], "psi_factors": prior["psi_factors"], "psi_time": prior["psi_time"]}
    return ck.Study(
        data=data,
        units={"time": "min", "temperature": "C", "energy": "kJ/mol"},
        reactor={"initial": {"A": 1}, "temperature": "temperature", "reference_temperature": REFERENCE},
        reactions=[
            {"equation": "A -> B", "k": "k1", "activation_energy": "E1"},
            {"equation": "B -> C", "k": "k2", "activation_energy": "E2"},
        ],
        parameters={name: prior[name] for name in ("k1", "k2", "E1", "E2")},
        responses={name: {"scale": "log", "detection_limit": DETECTION_LIMIT} for name in "AB"},
        noise={"sd": prior["noise_sd"], "rho": prior["rho"], "white_share": {"dist": "Beta", "alpha": 2, "beta": 2}},
        discrepancy=discrepancy if arm.fits_discrepancy else {"enabled": False},
        factors={"temperature": [min(RUNS), max(RUNS)], "time": [0, max(TIMES)]},
        specification={"A": {"max": MOST_A}, "B": {"min": LEAST_B}},
    )
