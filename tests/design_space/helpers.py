"""Studies with closed-form solutions, and fits made of draws set by hand."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.study import Study

K1, K1_SD, K2, NOISE_SD = 0.1, 0.003, 0.05, 0.05
RUNS = pd.DataFrame({"run": np.repeat([1, 2, 3], 3), "A0": np.repeat([1, 1.5, 2], 3), "time": [1.0, 10, 30] * 3})


@dataclass
class HandFit:
    study: Study
    given: Draws
    seed: int = 1
    converged: bool = True
    terms: Terms = field(init=False)
    simulator: Simulator = field(init=False)

    def __post_init__(self):
        self.terms = Terms(self.study)
        self.simulator = Simulator(self.terms.scheme, explicit=True)

    def draws(self):
        return self.given


def chain_study(specification=None, factors=None, **changes):
    """A -> B -> C, with log A and B measured. The measured values play no part."""
    sections = {
        "data": RUNS.assign(A=0.5, B=0.5),
        "reactor": {"initial": {"A": "A0"}},
        "reactions": [{"equation": "A -> B", "k": "k1"}, {"equation": "B -> C", "k": K2}],
        "parameters": {"k1": {"between": [0.01, 1]}},
        "responses": {"A": {"scale": "log"}, "B": {"scale": "linear"}},
        "discrepancy": {"enabled": False},
        "factors": {"A0": [1, 2], "time": [0, 30]} if factors is None else factors,
        "specification": specification or {},
    }
    return Study(**sections | changes)


def normal_sample(count, seed=0):
    """Each run of 100 values is a shuffled set of normal quantiles, so any stretch of a chain is representative."""
    rng, blocks = np.random.default_rng(seed), count // 100
    shares = (np.arange(100) + (rng.permutation(blocks)[:, None] + 0.5) / blocks) / 100
    return ndtri(rng.permuted(shares, axis=1).ravel())


def hand_fit(study, parameters=None, omega=None, count=1200, **changes):
    width, points = len(study.responses), len(Layout(study).point_time)
    if parameters is None:
        parameters = K1 + K1_SD * normal_sample(count)[:, None]
    count = len(parameters)
    omega = NOISE_SD**2 * np.eye(width) if omega is None else omega
    arrays = {
        "noise_covariance": np.tile(omega, (count, 1, 1)),
        "rho": np.ones(count),
        "white_share": np.ones(count),
        "discrepancy_covariance": np.zeros((count, width, width)),
        "psi_factors": np.ones(count),
        "psi_time": np.ones(count),
        "discrepancy": np.zeros((count, points, width)),
        "censored": np.zeros((count, 0)),
    }
    return HandFit(study, Draws(np.arange(count) * 4 // count, np.arange(count), parameters, arrays | changes))


def amount_of_b(charge, time, k1=K1):
    return charge * k1 / (k1 - K2) * (np.exp(-K2 * time) - np.exp(-k1 * time))


def chance_of_a(charge, time, low, high, noise_sd=NOISE_SD):
    """log A is normal, since k1 is."""
    mean, sd = np.log(charge) - K1 * time, np.hypot(K1_SD * time, noise_sd)
    return ndtr((np.log(high) - mean) / sd) - (ndtr((np.log(low) - mean) / sd) if low else 0)


def chance_of_both(charge, time, most_a, least_b):
    """By Gauss-Hermite quadrature over k1."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    charge, time, k1 = np.asarray(charge)[..., None], np.asarray(time)[..., None], K1 + K1_SD * nodes
    passes = ndtr((np.log(most_a / charge) + k1 * time) / NOISE_SD)
    return (passes * ndtr((amount_of_b(charge, time, k1) - least_b) / NOISE_SD)) @ weights / weights.sum()
