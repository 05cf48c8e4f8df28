"""Checks of a model: how much its priors matter, and how well it predicts runs that it has not seen."""

from chemkin_pymc.analysis.comparison import Comparison, compare
from chemkin_pymc.analysis.power import PowerSensitivity, power_sensitivity
from chemkin_pymc.analysis.scenarios import PriorSensitivity, prior_sensitivity
from chemkin_pymc.analysis.validation import Validation, validate

__all__ = [
    "Comparison",
    "PowerSensitivity",
    "PriorSensitivity",
    "Validation",
    "compare",
    "power_sensitivity",
    "prior_sensitivity",
    "validate",
]
