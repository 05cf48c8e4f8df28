"""A cheap stand-in for the covariance parameters' gradient, learnt from the gradients that warm-up computes."""

import numpy as np

from chemkin_pymc.sampling.arrays import Arrays, Floats

MOST_QUADRATIC = 32
"""Only so many coordinates, from the last, enter the quadratic terms."""
RIDGE = 30.0


def _features(whitened: Floats) -> Floats:
    # The quadratic terms level off, so that far out the force is linear and points home.
    bounded = 3 * np.tanh(whitened[..., -MOST_QUADRATIC:] / 3)
    products = (bounded[..., :, None] * bounded[..., None, :]).reshape(*bounded.shape[:-1], -1)
    return np.concatenate([np.ones_like(whitened[..., :1]), whitened, products], axis=-1)


def fit_force(positions: Floats, gradients: Floats, centre: Floats, root: Floats) -> Arrays:
    """Ridge regression on a quadratic in the whitened position. Rows of NaN, and far outliers, are left out."""
    whitening, size = np.linalg.inv(root), len(centre)
    whitened = (positions - centre) @ whitening.T
    usable = np.sum(whitened**2, axis=1) < size + 6 * np.sqrt(2 * size)
    usable &= np.isfinite(gradients).all(axis=1)
    if usable.sum() < 3 * size:
        return {}
    features, width = _features(whitened[usable]), min(size, MOST_QUADRATIC)
    distinct = np.concatenate([np.ones(size + 1, dtype=bool), np.tri(width, dtype=bool).ravel()])
    design = features[:, distinct]
    penalty = np.where(np.arange(design.shape[1]) <= size, 1e-6, RIDGE)
    weights = np.zeros((features.shape[1], gradients.shape[1]))
    weights[distinct] = np.linalg.solve(design.T @ design + np.diag(penalty), design.T @ gradients[usable])
    return {"force_centre": centre, "force_whitening": whitening, "force_weights": weights}


def emulated_gradient(tuning: Arrays, position: Floats) -> Floats:
    return _features(tuning["force_whitening"] @ (position - tuning["force_centre"])) @ tuning["force_weights"]
