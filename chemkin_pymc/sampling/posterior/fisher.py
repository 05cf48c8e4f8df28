"""The metrics of Appendix C, corrected: expected information plus the prior's curvature, and their derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import independent_row_groups
from chemkin_pymc.sampling.native.correlations import discrepancy_derivatives, noise_derivatives
from chemkin_pymc.sampling.posterior.blocks import distances_of, distances_of_points
from chemkin_pymc.sampling.posterior.cholesky import cholesky, solve_lower
from chemkin_pymc.sampling.posterior.covariances import SCALARS_OF
from chemkin_pymc.sampling.posterior.curves import Curve
from chemkin_pymc.sampling.posterior.posterior import Posterior

STENCIL_STEP = 1e-3
"""Second differences of the prior lose about half their digits to rounding at shorter steps."""
LEAST_CURVATURE = 0.1
"""Of the prior's precision. Where the data say nothing and the prior is flat, the metric must not vanish."""


class Geometry(NamedTuple):
    log_density: float
    gradient: Floats
    metric: Floats
    metric_derivative: Floats


def mean_geometry(residuals: Floats, curve: Curve, gram: Callable[[Floats], Floats]) -> Geometry:
    """For normal residuals whose precision P is applied by gram(X) = X' P X; the likelihood lacks its constant.

    The information is J' P J, and its derivative in parameter k is H_k' P J + J' P H_k.
    """
    if curve.jacobian is None or curve.hessian is None:
        raise ValueError("The curve needs two derivatives.")
    count = curve.jacobian.shape[2]
    columns = [residuals[:, :, None], curve.jacobian, curve.hessian.reshape(*residuals.shape, -1)]
    products, first = gram(np.concatenate(columns, axis=2)), slice(1, count + 1)
    half = products[count + 1 :, first].reshape(count, count, count)
    return Geometry(-products[0, 0] / 2, products[0, first], products[first, first], half + half.mT)


def correlation_geometry(matrix: Floats, first: Floats, second: Floats, whitened: Floats) -> Geometry:
    """For K independent columns, each N(0, R), given R's first and second derivatives along the leading axes.

    With A_i = R^-1 R_i, the information is K tr(A_i A_j) / 2.
    """
    responses = whitened.shape[1]
    chol = cholesky(matrix.copy())
    inverse_chol = solve_lower(chol, np.eye(len(chol)))
    standard = inverse_chol @ whitened
    once, twice = inverse_chol @ first @ inverse_chol.T, inverse_chol @ second @ inverse_chol.T
    gradient = np.sum((once @ standard) * standard, axis=(1, 2)) - responses * np.trace(once, axis1=1, axis2=2)
    half = np.tensordot(twice - once[:, None] @ once[None, :], once, axes=([2, 3], [1, 2]))
    return Geometry(
        -responses * np.log(chol.diagonal()).sum() - np.sum(standard**2) / 2,
        gradient / 2,
        responses / 2 * np.tensordot(once, once, axes=([1, 2], [1, 2])),
        responses / 2 * (half + half.mT),
    )


class CorrelationParameters:
    """The estimated parameters of T (for the "noise") or of S (for the "discrepancy"), given E or D."""

    def __init__(self, posterior: Posterior, part: str) -> None:
        self.posterior, self.part = posterior, part
        self.names = [name for name in SCALARS_OF[part] if name in posterior.priors.slices]
        self.coordinates = np.array([posterior.priors.slices[name].start for name in self.names], dtype=np.int64)
        self._estimated = [SCALARS_OF[part].index(name) for name in self.names]
        study, layout = posterior.study, posterior.layout
        self._derivatives = noise_derivatives if part == "noise" else discrepancy_derivatives
        if part == "noise":
            runs = independent_row_groups(study, False) if self.names else []
            self._independent = [(rows, distances_of(study, layout, rows, discrepancy=False)) for rows in runs]
        else:
            self._independent = [(np.arange(len(layout.point_time)), distances_of_points(study, layout))]

    def geometry(self, position: Floats, residuals: Floats, power: float = 1.0) -> Geometry:
        """In the unconstrained coordinates, prior included. Raises `LinAlgError` where a matrix is singular."""
        priors, step = self.posterior.priors, STENCIL_STEP
        # Three nearby values of the compiled prior give the derivatives of any prior and of any transform.
        shift = np.zeros_like(position)
        shift[self.coordinates] = step
        stencil = [priors.evaluate(position + side * shift) for side in (-1, 0, 1)]
        prior = stencil[1]
        natural = np.array([[getattr(each.covariances, name) for name in self.names] for each in stencil])
        slope, bend = (natural[2] - natural[0]) / (2 * step), np.diff(natural, 2, axis=0)[0] / step**2
        gradients = np.array([each.gradient[self.coordinates] for each in stencil])
        curvature, change = (gradients[0] - gradients[2]) / (2 * step), -np.diff(gradients, 2, axis=0)[0] / step**2
        least = LEAST_CURVATURE / self.posterior.prior_scale[self.coordinates] ** 2
        curvature, change = np.maximum(curvature, least), np.where(curvature > least, change, 0.0)

        whitened = solve_lower(cholesky(getattr(prior.covariances, self.part).copy()), residuals.T).T
        diagonal, parts = np.arange(len(self.names)), []
        for rows, distances in self._independent:
            matrix, first, second = self._derivatives(distances, prior.covariances)
            first, second = first[self._estimated], second[np.ix_(self._estimated, self._estimated)]
            second *= np.outer(slope, slope)[:, :, None, None]
            second[diagonal, diagonal] += bend[:, None, None] * first
            parts.append(correlation_geometry(matrix, slope[:, None, None] * first, second, whitened[rows]))
        log_likelihood, gradient, metric, derivative = (
            power * np.sum(each, axis=0) for each in zip(*parts, strict=True)
        )
        derivative[diagonal, diagonal, diagonal] += change
        return Geometry(
            log_likelihood + prior.log_density, gradient + gradients[1], metric + np.diag(curvature), derivative
        )
