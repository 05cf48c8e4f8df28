"""Where a large study's discrepancy may have other modes, by climbs on the low-rank surrogate."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, optimize

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.initialisation import laplace
from chemkin_pymc.sampling.posterior.covariances import SCALARS_OF
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.surrogates.low_rank import LowRankDiscrepancy

PRIOR_STARTS = 8
MOST_SCANNED = 12
"""Climbs start from so many prior draws, and from scans of the widest coordinates. They cost no factorisation."""
SCAN = np.linspace(-8, 8, 49)
"""In prior standard deviations. Modes often differ in one scale, as when a response may have no discrepancy."""
MOST_FOUND = 2
"""Each is then climbed and weighed on the true density, which takes most of a minute."""
DEEPEST = 12.0
"""In nats below the known mode."""


def discrepancy_starts(posterior: Posterior, known: laplace.Mode) -> list[Floats]:
    """The highest other peaks, with the kinetic parameters and the noise as at the `known` mode."""
    if (state := laplace.state_at(posterior, known.position)) is None:
        return []
    priors, moving = posterior.priors, posterior.priors.coordinates_of("discrepancy_", *SCALARS_OF["discrepancy"])
    if not moving.any():
        return []
    marginalised = (state.cells != posterior.cells_at_limits())[posterior.censored]
    surrogate = LowRankDiscrepancy.about(posterior, marginalised, known.position, known.chol)
    estimate = surrogate.estimate(posterior.residuals(state))

    def placed(values: Floats) -> Floats:
        position = known.position.copy()
        position[moving] = values
        return position

    def log_density(values: Floats) -> float:
        prior = priors.evaluate(placed(values))
        return prior.log_density + surrogate.log_density(estimate, prior.covariances)

    def objective(values: Floats) -> tuple[float, Floats]:
        level, slope = log_density(values), surrogate.posterior_gradient(estimate, placed(values))[moving]
        return (-level, -slope) if np.isfinite([level, *slope]).all() else (1e12, np.zeros_like(values))

    own, centre, scale = known.position[moving], posterior.prior_centre[moving], posterior.prior_scale[moving]
    starts = list(posterior.prior_positions[:PRIOR_STARTS, moving])
    for coordinate in np.argsort(-scale, kind="stable")[:MOST_SCANNED]:
        starts += _starts_along(log_density, own, coordinate, centre[coordinate] + SCAN * scale[coordinate])
    first, *climbs = (optimize.minimize(objective, start, jac=True, method="L-BFGS-B") for start in [own, *starts])
    spread, kept = np.linalg.norm(known.chol, axis=1)[moving], [first.x]
    for climb in sorted(climbs, key=lambda each: each.fun):
        if climb.fun < first.fun + DEEPEST and all(
            np.abs((climb.x - other) / spread).max() > laplace.SAME_MODE for other in kept
        ):
            kept.append(climb.x)
    return [placed(values) for values in kept[1 : 1 + MOST_FOUND]]


def _starts_along(
    log_density: Callable[[Floats], float], origin: Floats, coordinate: int, grid: Floats
) -> list[Floats]:
    """The top of each stretch that curves down. A mode off the line may show on it only as a shoulder."""
    line = np.tile(origin, (len(grid), 1))
    line[:, coordinate] = grid
    scanned = np.array([log_density(point) for point in line])
    stretches, count = ndimage.label(np.diff(scanned, 2) < 0)
    return [line[1 + top] for (top,) in ndimage.maximum_position(scanned[1:-1], stretches, range(1, count + 1))]
