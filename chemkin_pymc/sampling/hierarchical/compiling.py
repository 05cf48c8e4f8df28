"""Calls the hierarchical sampler's compiled functions on one cell, so that their code is ready before a fit."""

import numpy as np

from chemkin_pymc.model.normal import loops
from chemkin_pymc.model.normal.covariance import CellFactor
from chemkin_pymc.sampling.hierarchical import coordinates, linear_model
from chemkin_pymc.sampling.hierarchical.neural_potential import NeuralPotential


def compile_density() -> None:
    index, one = np.zeros(1, np.int64), np.ones((1, 1))
    table = loops.PairTable(one, index, np.zeros((1, 1), np.uint32))
    factor = CellFactor(table, np.ones((1, 4)), loops.CellOrder(index, index, np.arange(2), index, index, one), 0.0)
    factor.given_others(np.ones(1), np.ones(1, dtype=bool))
    factor.marginal_gradient(factor.whiten(one))


def compile_moves() -> None:
    none, one, two = np.zeros(0, np.int64), np.ones(1), np.ones((1, 2))
    coordinates.to_unconstrained(one, none, none, np.zeros(0))
    coordinates.pull_gradient(one, none, none, one)
    NeuralPotential.near_normal(one, one, 1).propose(one, one, np.eye(1), 0.1, 1, np.eye(1))
    linear_model.normal_effects(one, one, one, one)
    linear_model.expected_residuals(two, *linear_model.regress(np.eye(2), one, one)[1:])
    linear_model.pull_through_regression(np.eye(1), one, one, one)
