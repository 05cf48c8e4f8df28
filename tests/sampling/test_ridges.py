"""Posteriors on which the data fix only a sum or a ratio of constants."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import chemkin_pymc as ck
from chemkin_pymc.results.combinations import fixed_combinations
from tests.sampling.helpers import THRESHOLD
from tests.sampling.studies import PLAIN, RATE, between, standard_errors_off

TIMES, SD = np.array([2.0, 4, 7, 10, 15, 25]), 0.01
SEEN = np.random.default_rng(0).normal(np.exp(-0.15 * TIMES), SD).round(4)


@pytest.fixture(scope="module")
def parallel():
    """Only A is measured, so the data fix k1 + k2: a ridge with a right angle in it."""
    study = ck.Study(
        pd.DataFrame({"time": TIMES, "A": SEEN}),
        reactor={"initial": {"A": 1}},
        reactions=[{"equation": "A -> B", "k": "k1"}, {"equation": "A -> C", "k": "k2"}],
        parameters={"k1": RATE, "k2": {"between": [0.003, 1.0]}},
        responses={"A": {}},
        noise={"times": "independent", "sd": {"dist": "LogNormal", "mu": np.log(SD), "sigma": 1e-3}},
        **PLAIN,
    )
    return ck.fit(study, seed=1, cores=1, progress=False)


def test_the_default_follows_a_bent_ridge(parallel):
    total, share = np.meshgrid(np.linspace(0.13, 0.17, 400), np.linspace(-9, 9, 900))
    k1, k2 = total / (1 + np.exp(-share)), total / (1 + np.exp(share))
    # From (log k1, log k2) to (log total, logit share) keeps volume.
    density = between(0.01, 1).logpdf(np.log(k1)) + between(0.003, 1).logpdf(np.log(k2)) - np.log(total)
    density += stats.norm.logpdf(SEEN, np.exp(-total[..., None] * TIMES), SD).sum(axis=-1)
    drawn = parallel.trace["posterior"].dataset
    assert parallel.converged
    for statistic in (np.add, lambda a, b: np.log(a / b), lambda a, b: np.log(a / b) ** 2):
        expected = np.average(statistic(k1, k2), weights=np.exp(density - density.max()))
        assert standard_errors_off(statistic(drawn["k1"].values, drawn["k2"].values), expected) < THRESHOLD


def test_the_fit_names_the_sum_that_the_data_fix(parallel):
    said = next(str(each) for each in parallel.findings if each.code == "fixed-combinations")
    low, high = map(float, re.search(r": k1 \+ k2 = \S+ \((\S+) to (\S+)\)", said).groups())
    assert 0.14 < low < 0.15 < high < 0.16


def test_sums_ratios_and_products_are_told_from_parameters_that_are_merely_loose():
    rng = np.random.default_rng(1)
    shares, (a, b, c), exact = (
        rng.dirichlet([3] * 3, 2000),
        rng.lognormal(size=(3, 2000)),
        rng.normal(1, 0.01, (3, 2000)),
    )
    parts = shares * exact[0, :, None] * [1.0, 0.5, 1.0]
    draws = np.column_stack([a, 4 * a * exact[1], *parts.T, b, 2 / b * exact[2], c, rng.normal(size=2000)])
    found = fixed_combinations(["kf", "kr", "k1", "k2", "k3", "K", "k4", "loose", "signed"], draws)
    assert {each.formula: round(float(np.median(each.draws)), 2) for each in found} == {
        "kf / kr": 0.25,
        "K k4": 2.0,
        "k1 + 2 k2 + k3": 1.0,
    }
