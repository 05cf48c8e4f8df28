"""A quadratic stand-in for the curves about one mode, which guides Hamiltonian moves of the kinetic parameters.

It makes the log likelihood a quartic, and so follows the bent ridges that rate constants form.
"""

import numpy as np

from chemkin_pymc.sampling.arrays import Arrays, Floats
from chemkin_pymc.sampling.sweeps.marginal import Marginal
from chemkin_pymc.sampling.target.blocks import Cell
from chemkin_pymc.sampling.target.posterior import State

MOST_COEFFICIENTS = 3_000_000


def fit_quadratic_curve(marginal: Marginal, positions: Floats) -> Arrays:
    """Regresses the Jacobian on the position, at a few of `positions`. Empty if that cannot be done."""
    posterior, count = marginal.posterior, marginal.posterior.priors.kinetic_count
    chosen = positions[np.unique(np.linspace(0, len(positions) - 1, 4 * count + 20).astype(int))]
    if posterior.empty.size * count**2 / 2 > MOST_COEFFICIENTS:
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
    return {"curve_centre": centre, "curve_terms": np.concatenate([constant[..., None], jacobian, quadratic], axis=2)}


class QuadraticLikelihood:
    """The stand-in's log likelihood under one state's covariances: -f' W f / 2, with f = (1, x, products of x)."""

    def __init__(self, marginal: Marginal, tuning: Arrays, state: State) -> None:
        posterior, self._centre = marginal.posterior, tuning["curve_centre"]
        terms = tuning["curve_terms"][posterior.layout.row_point]
        terms[:, :, 0] -= state.cells
        # What stands in a dropped cell does not matter, and zero loses least to rounding.
        terms[posterior.empty] = 0.0
        self._gram = state.factor.gram(terms, marginal.power, Cell.LOOSE)
        self._lower = np.tri(len(self._centre), dtype=bool)
        self._linear = slice(1, len(self._centre) + 1)
        self.information = self._gram[self._linear, self._linear]

    def gradient(self, values: Floats) -> Floats:
        shift = values - self._centre
        pull = self._gram @ np.concatenate([[1.0], shift, np.outer(shift, shift)[self._lower]])
        by_pair = np.zeros(self._lower.shape)
        by_pair[self._lower] = pull[self._linear.stop :]
        return -pull[self._linear] - by_pair @ shift - shift @ by_pair
