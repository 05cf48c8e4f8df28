"""A quadratic stand-in for the curves about one mode, which guides Hamiltonian moves of the kinetic parameters.

It makes the log likelihood a quartic, and so follows the bent ridges that rate constants form.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.sampling.kernels.hamiltonian import Path
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.native.paths import quartic_path
from chemkin_pymc.sampling.posterior.posterior import Posterior, State

MOST_COEFFICIENTS = 3_000_000
KNOTS = 25


def fit_quadratic_curve(marginal: Marginal, positions: Floats) -> Arrays:
    """Regresses the Jacobian on the position, at a few of `positions`. Empty if that cannot be done."""
    posterior, count = marginal.posterior, marginal.posterior.priors.kinetic_count
    chosen = positions[np.unique(np.linspace(0, len(positions) - 1, 4 * count + 20).astype(int))]
    if posterior.empty.size * count**2 / 2 > MOST_COEFFICIENTS or len(chosen) < 2 * count + 2:
        return {}
    solved = [
        (position[posterior.kinetic], curve.values, curve.jacobian)
        for position in chosen
        if (curve := marginal.curves(position, posterior.priors.evaluate(position), 1)) is not None
    ]
    if len(solved) < 2 * count + 2:
        return {}
    inputs, values, jacobians = (np.array(each) for each in zip(*solved, strict=True))
    centre = inputs.mean(axis=0)
    shifts, jacobian = inputs - centre, jacobians.mean(axis=0)
    hessian = np.moveaxis(np.tensordot(np.linalg.pinv(shifts), jacobians - jacobian, axes=1), 0, -1)
    # The regression is surest along directions in which the posterior is wide. Of the two estimates of each cross
    # term, weigh each by the spread of its regressor.
    spreads, axes = np.linalg.eigh(shifts.T @ shifts)
    weighted = axes.T @ hessian @ axes * spreads
    hessian = axes @ ((weighted + weighted.mT) / np.maximum(np.add.outer(spreads, spreads), 1e-300)) @ axes.T
    rows, columns = np.tril_indices(count)
    quadratic = hessian[..., rows, columns] * np.where(rows == columns, 0.5, 1.0)
    constant = values.mean(axis=0) - quadratic @ (shifts[:, rows] * shifts[:, columns]).mean(axis=0)
    terms = np.concatenate([constant[..., None], jacobian, quadratic], axis=2)[posterior.layout.row_point]
    spacing = np.maximum(shifts.std(axis=0), 1e-8) / 2
    return {
        "curve_centre": centre,
        "curve_terms": terms * ~posterior.empty[:, :, None],
        "curve_spacing": spacing,
        "curve_prior_slopes": _prior_slopes(posterior, np.append(centre, chosen.mean(axis=0)[count:]), spacing),
    }


def _prior_slopes(posterior: Posterior, centre: Floats, spacing: Floats) -> Floats:
    """The log prior's slope in each kinetic parameter, at knots either side of the centre."""
    slopes = np.empty((len(spacing), KNOTS))
    for index, knot in np.ndindex(slopes.shape):
        position = centre.copy()
        position[index] += (knot - (KNOTS - 1) / 2) * spacing[index]
        slopes[index, knot] = posterior.priors.evaluate(position).gradient[index]
    return np.where(np.isfinite(slopes), slopes, 0.0)


def quadratic_curve_paths(marginal: Marginal, tuning: Arrays, state: State) -> Callable[[float, int], Path]:
    """Under one state's covariances and cells, the path for a step size and a number of steps."""
    posterior, terms = marginal.posterior, tuning["curve_terms"].copy()
    terms[:, :, 0] -= state.cells
    gram = state.factor.gram(terms, marginal.power, marginal.dropping)
    prior = tuning["curve_spacing"], tuning["curve_prior_slopes"], posterior.kinetic_prior_precision
    return lambda step_size, steps: partial(quartic_path, tuning["curve_centre"], gram, *prior, step_size, steps)
