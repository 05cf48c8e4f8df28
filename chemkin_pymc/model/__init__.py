"""The statistical model: its terms, their joint distribution, and their declaration in PyMC.

PyMC is slow to import, so the names that need it are loaded on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from chemkin_pymc.model.terms import NoiseTerm, Terms, describe_priors

if TYPE_CHECKING:
    from chemkin_pymc.model.checks import prior_checks
    from chemkin_pymc.model.declaration import build_model

__all__ = ["NoiseTerm", "Terms", "build_model", "describe_priors", "prior_checks"]
_HOMES = {"build_model": "declaration", "prior_checks": "checks"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
