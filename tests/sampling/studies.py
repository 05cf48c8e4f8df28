"""Small simulated studies whose posteriors quadrature can give."""

import numpy as np
import pandas as pd
from scipy import stats

import chemkin_pymc as ck

PLAIN = {"discrepancy": {"enabled": False}}
RATE = {"between": [0.01, 1.0]}


def between(low, high):
    """The normal density of the logarithm."""
    return stats.norm(np.log(low * high) / 2, np.log(high / low) / 2 / stats.norm.ppf(0.975))


def decay_study(**sections):
    """A -> B on a log scale, with a skewed posterior. One value is censored near its limit and one far below it."""
    data = pd.DataFrame({"time": [2, 5, 9, 14, 21, 60], "A": [0.93, 0.52, 0.46, 0.2, "<0.12", "<0.12"]})
    keys = {
        "reactor": {"initial": {"A": 1}},
        "reactions": [{"equation": "A -> B", "k": "k"}],
        "parameters": {"k": RATE},
        "responses": {"A": {"scale": "log"}},
        "noise": {"times": "independent", "sd": {"between": [0.02, 1.0]}},
    }
    return ck.Study(data=data, **(keys | PLAIN | sections))


def decay_quadrature():
    """The posterior means of log k and log sd, and of their squares."""
    log_k, log_sd = np.meshgrid(np.linspace(-5, 0, 1500), np.linspace(-5, 2, 500), indexing="ij")
    k, sd = np.exp(log_k), np.exp(log_sd)
    density = between(0.01, 1).logpdf(log_k) + between(0.02, 1).logpdf(log_sd)
    density += sum(stats.norm.logpdf(np.log(y), -k * t, sd) for t, y in ((2, 0.93), (5, 0.52), (9, 0.46), (14, 0.2)))
    density += sum(stats.norm.logcdf(np.log(0.12), -k * t, sd) for t in (21, 60))
    weights = np.exp(density - density.max())
    return [np.average(each, weights=weights) for each in decay_statistics(k, sd)]


def decay_statistics(k, sd):
    return np.log(k), np.log(sd), (np.log(k) + 2.2) ** 2, (np.log(sd) + 2) ** 2


def standard_errors_off(draws, expected):
    """How many Monte Carlo standard errors the mean of (chain, draw) values is from what is expected."""
    from arviz_stats.base import array_stats

    return abs(draws.mean() - expected) / array_stats.mcse(draws, method="mean")


def decay_errors(posterior):
    found = decay_statistics(posterior["k"].values, posterior["noise_sd"].values[:, :, 0])
    return max(standard_errors_off(*pair) for pair in zip(found, decay_quadrature(), strict=True))


TIMES = np.array([2.0, 5, 8, 12, 16, 22, 30, 40, 55, 75, 100])
NOISE = 0.008


def intermediate(k1, k2, time):
    return k1 / (k2 - k1) * (np.exp(-k1 * time) - np.exp(-k2 * time))


def two_mode_study():
    """Only B is observed and A's charge is unknown, so swapping k1 and k2 fits as well."""
    observed = intermediate(0.15, 0.03, TIMES) + NOISE * np.random.default_rng(0).standard_normal(len(TIMES))
    return ck.Study(
        data=pd.DataFrame({"time": TIMES, "B": observed}),
        reactor={"initial": {"A": "charge"}},
        reactions=[{"equation": "A -> B", "k": "k1"}, {"equation": "B -> C", "k": "k2"}],
        parameters={"k1": RATE, "k2": RATE, "charge": {"between": [0.2, 12]}},
        responses={"B": {}},
        noise={"times": "independent", "sd": NOISE},
        **PLAIN,
    )


def share_with_faster_first_step(study):
    observed, masses = study.observations.values[:, 0], []
    for centre in ([0.15, 0.03, 1.0], [0.03, 0.15, 5.0]):
        grid = np.meshgrid(*(np.log(value) + np.linspace(-0.25, 0.25, 90) for value in centre), sparse=True)
        k1, k2, charge = (np.exp(axis) for axis in grid)
        density = between(0.01, 1).logpdf(grid[0]) + between(0.01, 1).logpdf(grid[1]) + between(0.2, 12).logpdf(grid[2])
        squares = sum((y - charge * intermediate(k1, k2, t)) ** 2 for t, y in zip(TIMES, observed, strict=True))
        masses.append(np.exp(density - squares / 2 / NOISE**2).sum())
    return masses[0] / sum(masses)
