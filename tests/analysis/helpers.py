"""A study with one parameter, B = k t, whose every answer can be had by quadrature."""

import numpy as np
import pandas as pd
from scipy import stats

from chemkin_pymc import Study

SD, LIMIT, WINDOW = 0.3, 0.8, (4.4, 5.6)
GRID = np.linspace(0.2, 2.0, 9001)
BASE, SCEPTICAL = (1.0, 0.2), (1.15, 0.02)
OPTIONS = {"seed": 1, "chains": 2, "cores": 1, "progress": False}


def normal(mean, sd):
    return {"dist": "Normal", "mu": mean, "sigma": sd}


def line_data():
    """The last run is much the longest, so that importance sampling cannot leave it out."""
    times = np.array([[0.5, 1, 2], [0.6, 1.5, 2], [0.7, 1, 2.5], [0.4, 1.2, 1.8], [1, 2, 2.2], [6, 10, 14]])
    values = times + SD * np.random.default_rng(0).standard_normal(times.shape)
    return pd.DataFrame({"run": np.repeat(list("abcdef"), 3), "time": times.ravel(), "B": values.ravel()})


def line_study(prior=BASE, **changes):
    sections = {
        "data": line_data(),
        "reactions": [{"equation": "-> B", "k": "k"}],
        "parameters": {"k": normal(*prior)},
        "responses": {"B": {"detection_limit": LIMIT}},
        "noise": {"times": "independent", "sd": SD},
        "discrepancy": {"enabled": False},
        "factors": {"time": [0, 14]},
        "specification": {"B": {"min": WINDOW[0], "max": WINDOW[1]}},
    }
    return Study(**sections | changes)


def log_likelihoods():
    """(k, row)"""
    data = line_data()
    cells = stats.norm(np.outer(GRID, data["time"]), SD)
    return np.where(data["B"] < LIMIT, cells.logcdf(LIMIT), cells.logpdf(data["B"]))


def posterior(prior=BASE, prior_power=1.0, row_powers=1.0):
    log_density = prior_power * stats.norm(*prior).logpdf(GRID) + (row_powers * log_likelihoods()).sum(axis=1)
    density = np.exp(log_density - log_density.max())
    return density / density.sum()


def pass_probability(weights, time):
    batch = stats.norm(GRID * time, SD)
    return weights @ (batch.cdf(WINDOW[1]) - batch.cdf(WINDOW[0]))
