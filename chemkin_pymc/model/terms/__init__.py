"""The model as a list of terms. Each owns its variables, priors, declaration, covariance, draws and description.

    measurement = transform(curve(parameters and the run's effects)) + discrepancy + noise, or else a gross error

Nothing here imports PyMC until a term is declared, so a saved fit predicts without it.
"""

from chemkin_pymc.model.terms.collection import Terms, describe_priors
from chemkin_pymc.model.terms.custom_noise import NoiseTerm

__all__ = ["NoiseTerm", "Terms", "describe_priors"]
