"""Paths in two dimensions on gradients that are only roughly a target's, as surrogate gradients are."""

from functools import partial

import numpy as np

from chemkin_pymc.sampling.native.paths import polynomial_path, quartic_path

CENTRE = np.array([-0.2, 1.1])
CHOL = np.array([[1.0, 0.0], [-0.7, 0.6]])
WHITENING = np.linalg.inv(CHOL)
# The products' weights are no potential's: surrogate HMC has to be exact whatever its gradient.
WEIGHTS = np.vstack([[0.1, -0.1], -WHITENING, [[-0.1, 0.05], [0.1, 0.0], [-0.05, -0.1]]])
# Rows of residuals, each a quadratic in the shift from the centre.
RESIDUALS = np.hstack([[[0.1], [-0.1]], WHITENING, [[0.1, 0.0, 0.05], [-0.05, 0.1, 0.1]]])
GRAM = RESIDUALS.T @ RESIDUALS
PRIOR_SLOPES = np.tile(-0.1 * np.linspace(-4, 4, 9), (2, 1))

PATHS = {
    "polynomial": partial(polynomial_path, np.zeros(0), CENTRE, WHITENING, WEIGHTS, 2, CHOL, 0.3, 5),
    "quartic": partial(quartic_path, CENTRE, GRAM, np.ones(2), PRIOR_SLOPES, 0.1 * np.eye(2), 0.3, 5),
}
