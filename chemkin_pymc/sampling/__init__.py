"""Kernels, the sweeps and PyMC steps built from them, `fit`, and a fit's storage."""

from typing import TYPE_CHECKING, Any

from chemkin_pymc.results.fit import Fit, load_fit

if TYPE_CHECKING:
    from chemkin_pymc.sampling.fitting import fit

__all__ = ["Fit", "fit", "load_fit"]


def __getattr__(name: str) -> Any:
    # PyMC is slow to import, and opening a saved fit does not need it.
    if name != "fit":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from chemkin_pymc.sampling.fitting import fit

    return fit
