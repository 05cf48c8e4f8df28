"""A large study's search for a second mode of the discrepancy, on a small study that is treated as large."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from chemkin_pymc.sampling.initialisation import laplace
from chemkin_pymc.sampling.initialisation.first_tuning import first_tuning
from chemkin_pymc.sampling.initialisation.modes import find_modes
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.samplers.collapsed import CollapsedTuning
from tests.model.helpers import small_study
from tests.sampling.helpers import posterior_of


def log_normal(median, sigma):
    return {"dist": "LogNormal", "mu": float(np.log(median)), "sigma": sigma}


def taken_as_large(wave):
    """The prior wants next to no discrepancy; a `wave` in the data can pay for leaving it."""
    time = np.tile(np.linspace(1, 40, 10), 4)
    noise = 0.05 * np.random.default_rng(0).standard_normal(40)
    values = np.exp(-0.1 * time) + wave * np.sin(time / 5) + noise
    study = small_study(
        pd.DataFrame({"run": np.repeat(list("abcd"), 10), "A0": 1.0, "time": time, "A": values}),
        reactions=[{"equation": "A -> B", "k": "k1"}],
        parameters={"k1": {"between": [0.09, 0.11]}},
        responses={"A": {}},
        factors={"time": [0, 40]},
        noise={"times": "independent", "sd": log_normal(0.05, 0.02)},
        discrepancy={"sd": log_normal(0.001, 0.7)},
    )
    posterior = posterior_of(study)
    posterior.is_large = True
    with Workers(1) as workers, np.errstate(all="ignore"):
        return posterior, find_modes(Shared(posterior), workers, np.random.default_rng(0))


def peaks_on_a_grid(posterior, modes):
    """Of the exact density in the discrepancy's s.d., with all else as at the mode with the largest."""
    at = posterior.priors.slices["discrepancy_sd"].start
    grid = np.linspace(-9, 0, 91)
    positions = np.tile(modes.centres[modes.centres[:, at].argmax()], (len(grid), 1))
    positions[:, at] = grid
    levels = np.array([laplace.marginal_log_density(posterior, position) for position in positions])
    return grid[1:-1][(levels[1:-1] > levels[:-2]) & (levels[1:-1] > levels[2:])], np.sort(modes.centres[:, at])


@pytest.mark.parametrize(("wave", "count"), [(0.0, 1), (0.085, 2)])
def test_the_start_finds_the_peaks_of_the_exact_density(wave, count):
    expected, found = peaks_on_a_grid(*taken_as_large(wave))
    assert len(expected) == count
    np.testing.assert_allclose(found, expected, atol=0.15)


def test_a_large_study_with_two_modes_is_not_tempered_unasked():
    posterior, modes = taken_as_large(0.085)
    notes, even = [], replace(modes, shares=np.full(2, 0.5))
    tuning, emulator = first_tuning(posterior, even, "default", None, np.random.default_rng(1), notes.append)
    assert (len(CollapsedTuning.from_arrays(tuning).modes.centres), emulator, notes) == (2, {}, [])
