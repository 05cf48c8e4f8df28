"""Regresses gradients on products of pairs of coordinates, such that they are the gradients of one cubic.

Each of the cubic's coefficients shows in up to three gradients, and most are near zero. Using both facts takes a
third off the error that separate ridge regressions leave.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from chemkin_pymc.arrays import Floats

RIDGE = 40.0
"""A term's penalty is worth this many samples. Most terms are near zero, and samples along a path are correlated."""
ROUNDS = 4
"""Of reweighting, by which the large terms have stood out."""
LEAST_VARIANCE = 0.1
"""Of the terms' mean square, so that a term that came out small can still grow."""
SOLVE_TOLERANCE, MOST_SOLVE_STEPS = 0.01, 30
"""Rough, as each round starts from the one before."""


def fit_cubic(products: Floats, gradients: Floats, size: int) -> Floats:
    """Weights by (product, gradient), for the gradients in the last few of `size` whitened coordinates.

    `products` are in the order of `np.tril_indices`, and both arguments have had their linear parts taken out.
    """
    first, second = np.tril_indices(size)
    triples = np.broadcast_arrays(first[:, None], second[:, None], np.arange(size - gradients.shape[1], size))
    term = np.unique(np.ravel_multi_index(tuple(np.sort(triples, axis=0)), (size,) * 3), return_inverse=True)[1]
    share = np.where(first == second, 0.5, 1.0)
    design = products * share
    gram, moments = design.T @ design, design.T @ gradients
    coefficients = np.zeros(term.max() + 1)
    penalty, noise = np.full(len(coefficients), RIDGE), np.ones(gradients.shape[1])

    def by_term(values: Floats) -> Floats:
        return np.bincount(term.ravel(), (values / noise).ravel())

    def normal_matrix_times(values: Floats) -> Floats:
        return by_term(gram @ values[term]) + penalty * values

    def precondition(values: Floats) -> Floats:
        return values / diagonal

    shape = (len(coefficients),) * 2
    matrix, preconditioner = (LinearOperator(shape, each, dtype=float) for each in (normal_matrix_times, precondition))
    for _ in range(ROUNDS):
        diagonal = by_term(gram.diagonal()[:, None]) + penalty
        coefficients, _ = cg(
            matrix, by_term(moments), coefficients, rtol=SOLVE_TOLERANCE, maxiter=MOST_SOLVE_STEPS, M=preconditioner
        )
        # A term that came out large is shrunk less in the next round, and a gradient that fits ill counts for less.
        misfit = np.sqrt(np.mean((gradients - design @ coefficients[term]) ** 2, axis=0)) + 1e-12
        variances = coefficients**2 + LEAST_VARIANCE * np.mean(coefficients**2) + 1e-24
        noise, penalty = misfit / misfit.mean(), RIDGE * variances.mean() / variances
    return share[:, None] * coefficients[term]
