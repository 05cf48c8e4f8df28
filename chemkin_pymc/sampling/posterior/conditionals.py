"""The collapsed posterior as the kernels see it: a function of one block of the position, the other held fixed."""

import numpy as np

from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.posterior import Posterior, State


def of_kinetic(posterior: Posterior, state: State | None, power: float, dropping: Cell) -> Evaluation[State] | None:
    """With the gradient and the metric J' P J + prior precision, if the state's curve has its Jacobian."""
    if state is None:
        return None
    kinetic = posterior.kinetic
    if state.curve.jacobian is None:
        return Evaluation(state.position[kinetic], posterior.log_density(state, power, dropping), state)
    columns = [posterior.residuals(state)[:, :, None], state.curve.jacobian[posterior.layout.row_point]]
    gram = state.factor.gram(np.concatenate(columns, axis=2), power, dropping)
    return Evaluation(
        state.position[kinetic],
        posterior.log_density(state, power, dropping),
        state,
        gradient=gram[0, 1:] + state.prior.gradient[kinetic],
        metric=gram[1:, 1:] + posterior.kinetic_prior_precision,
    )


def of_covariance(posterior: Posterior, state: State | None, power: float, dropping: Cell) -> Evaluation[State] | None:
    """The covariance parameters, with the gradient."""
    if state is None:
        return None
    natural = state.factor.gradient(posterior.residuals(state), power, dropping)
    gradient = posterior.priors.gradient_with(state.position, natural)[posterior.covariance]
    return Evaluation(
        state.position[posterior.covariance], posterior.log_density(state, power, dropping), state, gradient
    )
