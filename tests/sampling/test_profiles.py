"""The regions that a mode's normal approximation misses, against quadrature of a density in closed form.

The data are simulated. Their scatter is the noise's, or else that of a rough discrepancy.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import chemkin_pymc as ck
from chemkin_pymc.model.layout import JITTER
from chemkin_pymc.sampling.hierarchical.initialisation import peaks, search
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.surrogates.student_mixture import StudentMixture
from tests.sampling.helpers import THRESHOLD
from tests.sampling.studies import standard_errors_off

TIMES, SD, DISCREPANCY_SD = np.arange(1.0, 41.0), 0.02, 0.02
RESIDUALS = SD * np.random.default_rng(0).standard_normal(len(TIMES))
PRIORS = {"noise_sd": (np.log(SD), 1.5), "psi_time": (-5.0, 2.0)}
GRID = np.meshgrid(np.linspace(-11, -2, 181), np.linspace(-14, 6, 101), indexing="ij")
LOW = np.log(SD) - 0.8


def study():
    priors = {name: {"dist": "LogNormal", "mu": mu, "sigma": sigma} for name, (mu, sigma) in PRIORS.items()}
    return ck.Study(
        pd.DataFrame({"time": TIMES, "A": np.exp(-0.05 * TIMES) + RESIDUALS}),
        format=1,
        reactor={"initial": {"A": 1.0}},
        reactions=[{"equation": "A -> B", "k": 0.05}],
        responses={"A": {"scale": "linear"}},
        # A relative part too small to matter sends the study to the hierarchical sampler.
        noise={"sd": priors["noise_sd"], "times": "independent", "relative": 1e-9},
        discrepancy={"sd": DISCREPANCY_SD, "psi_time": priors["psi_time"], "psi_factors": 1.0, "time_scale": "linear"},
    )


@cache
def log_densities():
    """On the grid of the logarithms of noise_sd and psi_time."""
    found = sum(stats.norm(*prior).logpdf(values) for prior, values in zip(PRIORS.values(), GRID, strict=True))
    for column, log_psi in enumerate(GRID[1][0]):
        correlation = np.exp(-np.exp(log_psi) * np.subtract.outer(TIMES, TIMES) ** 2) + JITTER * np.eye(len(TIMES))
        values, axes = np.linalg.eigh(DISCREPANCY_SD**2 * correlation)
        sds = np.sqrt(values + np.exp(2 * GRID[0][:, column, None]))
        found[:, column] += stats.norm(0, sds).logpdf(RESIDUALS @ axes).sum(axis=1)
    return found


def share_with_low_noise():
    below = np.clip(0.5 + (LOW - GRID[0]) / (GRID[0][1, 0] - GRID[0][0, 0]), 0, 1)
    return np.sum(softmax(log_densities()) * below)


def first_mixture():
    model = ck.build_model(study())
    posterior = HierarchicalPosterior(model.terms, model)
    assert posterior.priors.names == list(PRIORS)
    with Workers(1) as workers, np.errstate(all="ignore"):
        return search.search(Shared(posterior), workers)[0].covariance_mixture


def test_the_components_cover_the_region_that_the_mode_misses():
    """By the efficiency that importance sampling from them would have."""

    def efficiency(mixture):
        proposed = softmax(mixture.log_density(np.stack(GRID, axis=-1).reshape(-1, 2)))
        return 1 / np.sum(softmax(log_densities()).ravel() ** 2 / proposed)

    mixture = first_mixture()
    assert efficiency(mixture) > 0.5
    assert efficiency(StudentMixture(np.ones(1), mixture.centres[:1], mixture.chols[:1])) < 0.05


def test_a_search_that_stops_on_a_lower_peak_climbs_again_from_its_profiles(monkeypatch):
    def from_elsewhere(shared, kinetic):
        posterior = shared.get()
        start = np.array([np.log(SD), -9.0])
        with monkeypatch.context() as patch:
            patch.setattr(peaks, "climb_along", lambda target, at, _: target(at))
            return peaks.find_peak(posterior, kinetic, start, np.zeros_like(posterior.terms.cells.present))

    monkeypatch.setattr(search, "best_peak", from_elsewhere)
    highest = [each.flat[log_densities().argmax()] for each in GRID]
    assert first_mixture().centres[0] == pytest.approx(highest, abs=0.3)


def test_the_draws_give_the_region_of_low_noise_its_true_mass():
    fit = ck.fit(study(), seed=1, draws=500, cores=1, progress=False)
    is_low = np.log(fit.trace["posterior"].dataset["noise_sd"].values[..., 0]) < LOW
    assert fit.provenance["route"] == "hierarchical" and fit.converged
    assert standard_errors_off(is_low.astype(float), share_with_low_noise()) < THRESHOLD
