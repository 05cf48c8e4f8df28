"""Finds the modes and weighs them, which gives the first tuning."""

import numpy as np
from scipy.special import softmax

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.hierarchical.initialisation.peaks import Peak, best_peak, better, find_peak
from chemkin_pymc.sampling.hierarchical.initialisation.profiles import profile_components
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning, LinearisedModes
from chemkin_pymc.sampling.hierarchical.warm_up import joint_chol
from chemkin_pymc.sampling.initialisation.laplace import SAME_MODE, Mode
from chemkin_pymc.sampling.initialisation.modes import HOPELESS, NEGLIGIBLE, distinct_curve_fits
from chemkin_pymc.sampling.kernels.evaluation import required
from chemkin_pymc.sampling.posterior.cholesky import solve_lower
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.surrogates.student_mixture import StudentMixture

MOST_PROFILES, HIGHER = 3, 0.5
"""The profiles are walked again if they lead to a point that is this many nats higher."""
SAFE_SCORE = 3.0
"""A censored cell this many s.d. beyond its limit starts out marginalised."""


def search(shared: Shared[HierarchicalPosterior], workers: Workers) -> tuple[HierarchicalTuning, Floats, Mask]:
    """The first tuning, whose modes are those that are not negligible, heaviest first; their shares; their flags."""
    posterior = shared.get()
    found = workers.map(best_peak, [(shared, start) for start in distinct_curve_fits(shared, workers)])
    if not any(found):
        raise InputError(
            "No starting point has a finite posterior density. Check the priors' ranges with `check`. If a run has "
            "replicate or very close times, leave [noise] white_share out so that it is estimated, or raise it."
        )
    peaks, components = _profiled(shared, workers, list(filter(None, found)))
    modes, shares, flags = _weighed(posterior, peaks, components[0].chol)
    log_masses, centres, chols = zip(*((each.log_mass, each.position, each.chol) for each in components), strict=True)
    mixture = StudentMixture(softmax(log_masses), np.array(centres), np.array(chols))
    doubtful = np.zeros_like(posterior.terms.cells.present)
    return HierarchicalTuning(modes, _far_beyond_limits(posterior, modes), doubtful, mixture), shares, flags


def _profiled(
    shared: Shared[HierarchicalPosterior], workers: Workers, peaks: list[Peak]
) -> tuple[list[Peak], list[Mode]]:
    """The peaks, highest first, and the components on its profiles. If one is higher still, all climb again from it."""
    for remaining in reversed(range(MOST_PROFILES)):
        peaks = sorted(peaks, key=lambda each: -each.log_mass)
        components = profile_components(shared, workers, peaks[0])
        highest = max(components, key=lambda each: each.log_density)
        if highest.log_density < components[0].log_density + HIGHER or not remaining:
            break
        again = [find_peak(shared.get(), each.about.mean, highest.position, each.flags) for each in peaks]
        peaks = [required(better(*pair)) for pair in zip(peaks, again, strict=True)]
    return peaks, components


def _weighed(
    posterior: HierarchicalPosterior, found: list[Peak], top_chol: Floats
) -> tuple[LinearisedModes, Floats, Mask]:
    """`found` has the highest first, and `top_chol` is that of its covariance parameters."""
    top, *others = found
    peaks = [(top, top.kinetic_chol(posterior), top_chol)]
    for peak in others:
        gaps = [solve_lower(chol, (peak.about.mean - other.about.mean)[posterior.kinetic]) for other, chol, _ in peaks]
        if peak.log_mass < top.log_mass - HOPELESS or min(gap @ gap for gap in gaps) < SAME_MODE**2:
            continue
        peaks.append((peak, peak.kinetic_chol(posterior), peak.covariance_mode(posterior).chol))
    shares = softmax([peak.log_mass + np.log(chol.diagonal()).sum() for peak, _, chol in peaks])
    order = [index for index in np.argsort(-shares, kind="stable") if shares[index] >= NEGLIGIBLE]
    kept, kinetic_chols, chols = zip(*(peaks[index] for index in order), strict=True)
    modes = LinearisedModes(
        np.array([peak.about.mean for peak in kept]),
        np.array([peak.about.curve for peak in kept]),
        np.array([peak.about.jacobian for peak in kept]),
        np.array([peak.about.powers for peak in kept]),
        np.array([peak.at.position for peak in kept]),
        np.array(chols),
        np.array(chols),
        np.array(kinetic_chols),
        np.array([joint_chol(posterior, chol) for chol in chols]),
    )
    return modes, shares[order] / shares[order].sum(), np.array([peak.flags for peak in kept])


def _far_beyond_limits(posterior: HierarchicalPosterior, modes: LinearisedModes) -> Mask:
    cells, about = posterior.terms.cells, modes.linearisation(0)
    values = posterior.priors.evaluate(posterior.position(about.mean, modes.covariances[0])).covariances
    structures = [term.structure(values, about.curve) for term in posterior.terms.normal]
    sd = np.sqrt(sum(each.scales**2 * each.between.diagonal() for each in structures))
    return (cells.room(about.curve) > SAFE_SCORE * sd)[cells.censored]
