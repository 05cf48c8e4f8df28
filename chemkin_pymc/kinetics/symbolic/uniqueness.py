"""Whether a network can have several steady states in a stirred tank."""

import numpy as np

from chemkin_pymc.kinetics.symbolic import network
from chemkin_pymc.study.chemistry.bounds import stoichiometry
from chemkin_pymc.study.chemistry.scheme import Scheme

_ROUNDS, _TRIALS_A_ROUND, _MOST_SPECIES = 20, 200, 30
_DECADES = (-2, 4)
"""Of a rate's slope in an amount, times the residence time."""


def has_one_steady_state(scheme: Scheme) -> bool:
    """False unless it is isothermal mass action that passes Craciun and Feinberg's test of injectivity.

    With S the stoichiometry, det(I - S D) must be positive for all slopes D of the rates in their reactants. That is
    tried at random slopes, some of them 0, since listing the determinant's terms takes exponential time.
    """
    if scheme.heat or len(scheme.species) > _MOST_SPECIES:
        return False
    drives = np.zeros((len(scheme.steps), len(scheme.species)), dtype=bool)
    for row, step in enumerate(scheme.steps):
        if step.instantaneous or network.species_in([step.rate_factor]):
            return False
        if not all(order.is_Number and order >= 0 for order in step.orders.values()):
            return False
        drives[row] = [name in network.drivers(step) for name in scheme.species]
    rng, changes, shape = np.random.default_rng(0), stoichiometry(scheme), (_TRIALS_A_ROUND, int(drives.sum()))
    for share in np.linspace(0.1, 1, _ROUNDS):
        slopes = np.zeros((_TRIALS_A_ROUND, *drives.shape))
        slopes[:, drives] = 10 ** rng.uniform(*_DECADES, shape) * (rng.random(shape) < share)
        if (np.linalg.slogdet(np.eye(len(changes)) - changes @ slopes).sign <= 0).any():
            return False
    return True
