"""A rough, repeatable fit of the scheme, from which the discrepancy learns how far a reaction has gone."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri
from scipy.stats import qmc

from chemkin_pymc.arrays import Floats
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.defaults import typical_sd
from chemkin_pymc.model.terms.cells import Cells
from chemkin_pymc.model.terms.effects import Effect
from chemkin_pymc.study.responses import ModelScale

SCREENED, STARTS, MOST_SOLVES = 64, 4, 40
FAILED = 1e3
"""The residual that stands for a failed solve."""
DIGITS = 3
"""So that the last bits of a solve, which differ between machines, do not change the model."""


def reference_parameters(cells: Cells, simulator: Simulator) -> Floats:
    """By robust least squares, under normal priors on the unconstrained scale that have the true ones' quartiles."""
    study, observations = cells.study, cells.study.observations
    if not study.priors:
        return np.zeros(0)
    effects = [Effect(name, *prior.bounds()) for name, prior in study.priors.items()]
    quartiles = np.array([prior.quartiles() for prior in study.priors.values()])
    medians, widths = (
        quartiles[:, 1],
        [np.ptp(each.unconstrained(q)) for each, q in zip(effects, quartiles, strict=True)],
    )
    spreads = np.array(widths) / (2 * ndtri(0.75))
    schedule = simulator.schedule(observations.settings, observations.time)
    scale, sds, count = ModelScale(study.responses), typical_sd(study), len(effects)

    def parameters(scores: Floats) -> Floats:
        return np.array([each.apply(*pair) for each, *pair in zip(effects, medians, scores * spreads, strict=True)])

    def residuals(scores: Floats) -> Floats:
        if (natural := simulator.values(parameters(scores), schedule)) is None:
            return np.append(np.full(cells.present.sum(), FAILED), scores)
        curve = scale.apply(natural)
        misses = np.where(cells.censored, np.minimum(cells.room(curve), 0.0), cells.at_limits - curve) / sds
        return np.append(misses[cells.present], scores)

    with np.errstate(all="ignore"):
        starts = np.vstack([np.zeros(count), ndtri(qmc.Sobol(count, rng=0).random(SCREENED).clip(0.01, 0.99))])
        best = np.argsort([np.abs(residuals(start)).sum() for start in starts], kind="stable")[:STARTS]
        options = {"loss": "soft_l1", "diff_step": 1e-4, "ftol": 1e-4, "max_nfev": MOST_SOLVES}
        # Offset, since the step for differences is relative to the point.
        fits = [least_squares(lambda x: residuals(x - 10), start + 10, **options) for start in starts[best]]
        scores = min(fits, key=lambda each: each.cost).x - 10
    return parameters(scores.round(DIGITS))
