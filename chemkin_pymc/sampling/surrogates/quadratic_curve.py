"""A quadratic surrogate of the curves about one mode, which steers Hamiltonian moves of the kinetic parameters.

It makes the log likelihood a quartic, and so follows the bent ridges that rate constants form.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.hamiltonian import Path
from chemkin_pymc.sampling.native.paths import quartic_path
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.curves import Curves
from chemkin_pymc.sampling.posterior.posterior import Posterior, State

MOST_COEFFICIENTS = 3_000_000
"""The surrogate travels to the workers with every segment, and this is 24 MB."""
BASE_SOLVES, SOLVES_A_PARAMETER = 20, 4
"""Each solve gives a whole Jacobian, so a few for each parameter determine the Hessian well."""
KNOTS = 25
"""Half a standard deviation apart, so that the prior's slope is known to six either side."""


@dataclass(frozen=True)
class QuadraticCurve(ArrayRecord):
    centre: Floats
    terms: Floats
    """(row, response, term): the coefficients of 1, of x and of the products of x, where x = position - centre."""
    spacing: Floats
    prior_slopes: Floats
    """The log prior's slope in each kinetic parameter, at knots `spacing` apart about the centre."""

    @classmethod
    def fit(cls, posterior: Posterior, curves: Curves, positions: Floats) -> Self | None:
        """Regresses the Jacobian on the position, at a few of `positions`. None if that cannot be done."""
        count = posterior.priors.kinetic_count
        wanted, least = BASE_SOLVES + SOLVES_A_PARAMETER * count, 2 * (count + 1)
        chosen = positions[np.unique(np.linspace(0, len(positions) - 1, wanted).astype(int))]
        if posterior.empty.size * count**2 / 2 > MOST_COEFFICIENTS or len(chosen) < least:
            return None
        solved = [
            (position[posterior.kinetic], curve.values, curve.jacobian)
            for position in chosen
            if (curve := curves(position, posterior.priors.evaluate(position), 1)) is not None
        ]
        if len(solved) < least:
            return None
        inputs, values, jacobians = (np.array(each) for each in zip(*solved, strict=True))
        centre = inputs.mean(axis=0)
        terms = _regress(inputs - centre, values, jacobians)[posterior.layout.row_point]
        spacing = np.maximum((inputs - centre).std(axis=0), 1e-8) / 2
        slopes = _prior_slopes(posterior, np.append(centre, chosen.mean(axis=0)[count:]), spacing)
        return cls(centre, terms * ~posterior.empty[:, :, None], spacing, slopes)

    def paths(self, posterior: Posterior, state: State, power: float, dropping: Cell) -> Callable[[float, int], Path]:
        """Under one state's covariances and cells, the path for a step size and a number of steps."""
        terms = self.terms.copy()
        terms[:, :, 0] -= state.cells
        gram = state.factor.gram(terms, power, dropping)
        prior = self.spacing, self.prior_slopes, posterior.kinetic_prior_precision
        return lambda step_size, steps: partial(quartic_path, self.centre, gram, *prior, step_size, steps)


def _regress(shifts: Floats, values: Floats, jacobians: Floats) -> Floats:
    jacobian = jacobians.mean(axis=0)
    hessian = np.moveaxis(np.tensordot(np.linalg.pinv(shifts), jacobians - jacobian, axes=1), 0, -1)
    # The regression is surest along directions in which the posterior is wide. Of the two estimates of each cross
    # term, weigh each by the spread of its regressor.
    spreads, axes = np.linalg.eigh(shifts.T @ shifts)
    weighted = axes.T @ hessian @ axes * spreads
    hessian = axes @ ((weighted + weighted.mT) / np.maximum(np.add.outer(spreads, spreads), 1e-300)) @ axes.T
    rows, columns = np.tril_indices(shifts.shape[1])
    quadratic = hessian[..., rows, columns] * np.where(rows == columns, 0.5, 1.0)
    constant = values.mean(axis=0) - quadratic @ (shifts[:, rows] * shifts[:, columns]).mean(axis=0)
    return np.concatenate([constant[..., None], jacobian, quadratic], axis=2)


def _prior_slopes(posterior: Posterior, centre: Floats, spacing: Floats) -> Floats:
    slopes = np.empty((len(spacing), KNOTS))
    for index, knot in np.ndindex(slopes.shape):
        position = centre.copy()
        position[index] += (knot - (KNOTS - 1) / 2) * spacing[index]
        slopes[index, knot] = posterior.priors.evaluate(position).gradient[index]
    return np.where(np.isfinite(slopes), slopes, 0.0)
