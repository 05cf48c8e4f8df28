"""Walks out along the covariance parameters' profiles, to find where the same scatter has another cause.

The discrepancy can take the noise's place, or a floor that of the relative part. Such a region often holds a percent of
the mass, behind a neck that HMC seldom enters and is slow to leave.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.sampling.hierarchical.initialisation.peaks import Peak, climb_along
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.initialisation.laplace import Mode, covariance_curvature
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Target
from chemkin_pymc.sampling.kernels.hamiltonian import chol_moving_only
from chemkin_pymc.sampling.runner.parallel import Shared, Workers

NARROW = 0.5
"""Of its prior's s.d. A wider parameter has no room for a second region."""
DISTANCES = 3.5 * 1.5 ** np.arange(7)
"""From the mode, in s.d.s of its normal approximation."""
WIDTH = 0.22
"""A component's s.d. along the walk, as a share of its distance, so that neighbours overlap."""
DEPTH, LEAST_LOG_MASS = 11.0, -9.0
"""In nats from the mode: where a walk ends, and the least mass of a component."""
SURPRISE = 2.5
"""A point gets a component if its density is so many nats above what the known components say."""
ROUGH = {"psi_": 2.5, "discrepancy_sd": 0.5}
"""The prior's standard scores at which a discrepancy is rough and large enough to pass for noise."""


class Walk(NamedTuple):
    start: Floats
    axis: int
    side: int


def profile_components(shared: Shared[HierarchicalPosterior], workers: Workers, peak: Peak) -> list[Mode]:
    """Normal approximations in the covariance parameters: the peak's own, and then those of what it misses."""
    known = [peak.covariance_mode(shared.get())]
    for walks in _rounds(shared.get(), known[0]):
        found = workers.map(_components_on, [(shared, peak, known, walk) for walk in walks])
        known = known + [component for of_walk in found for component in of_walk]
    return known


def _rounds(posterior: HierarchicalPosterior, top: Mode) -> Iterator[list[Walk]]:
    """A variance can only give way, and a memory change either way. Then noise gives way to a rough discrepancy."""

    def named(*prefixes: str) -> Mask:
        return posterior.priors.coordinates_of(*prefixes)[posterior.covariance]

    def along(among: Mask, start: Floats, side: int) -> list[Walk]:
        return [Walk(start, int(axis), side) for axis in np.flatnonzero(is_narrow & among)]

    middle, scale = posterior.prior_centre[posterior.covariance], posterior.prior_scale[posterior.covariance]
    is_narrow = np.linalg.norm(top.chol, axis=1) < NARROW * scale
    is_narrow &= ~named("noise_correlation", "discrepancy_correlation")
    yield along(is_narrow, top.position, -1) + along(named("rho", "psi_"), top.position, 1)
    if named("psi_").any():
        rough = np.select(list(map(named, ROUGH)), [middle + score * scale for score in ROUGH.values()], top.position)
        yield along(named("noise_"), rough, -1)


def _components_on(shared: Shared[HierarchicalPosterior], peak: Peak, known: list[Mode], walk: Walk) -> list[Mode]:
    posterior = shared.get()
    surrogate, scale = peak.surrogate(posterior), posterior.prior_scale[posterior.covariance]
    with np.errstate(all="ignore"):
        found = [
            Mode.normal(at.position, at.log_density, _local_chol(surrogate, at.position, scale, walk.axis, width))
            for at, width in _follow(surrogate, known[0], walk)
            if at.log_density > SURPRISE + max(each.as_normal(at.position) for each in known)
        ]
    return [each for each in found if each.log_mass > known[0].log_mass + LEAST_LOG_MASS]


def _follow(target: Target[Any], top: Mode, walk: Walk) -> Iterator[tuple[Evaluation[Any], float]]:
    """The highest point at each distance where the mass may matter, and the width that it stands for."""
    is_free, sd = np.arange(len(top.chol)) != walk.axis, np.linalg.norm(top.chol[walk.axis])
    axes, start = chol_moving_only(top.chol, is_free)[:, is_free], walk.start.copy()
    for distance in DISTANCES:
        start[walk.axis] = top.position[walk.axis] + walk.side * distance * sd
        if (at := climb_along(target, start, axes)) is None or at.log_density < top.log_density - DEPTH:
            return
        if at.log_density + np.log(WIDTH * distance) > top.log_density + LEAST_LOG_MASS:
            yield at, WIDTH * distance * sd
        start = at.position.copy()


def _local_chol(target: Target[Any], centre: Floats, prior_scale: Floats, axis: int, sd: float) -> Floats:
    """Of a normal with the density's curvature across the walk, and this `sd` along it."""
    precision = covariance_curvature(target, centre, prior_scale)
    try:
        precision[axis, axis] += sd**-2 - 1 / np.linalg.inv(precision)[axis, axis]
        return np.linalg.cholesky(np.linalg.inv(precision))
    except np.linalg.LinAlgError:  # So steep a wall leaves the point no mass.
        return np.zeros_like(precision)
