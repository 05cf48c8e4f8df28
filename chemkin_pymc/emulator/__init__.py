"""A multivariate Gaussian process emulator on a product of designs. Its PyTensor op is in `emulator.op`."""

from chemkin_pymc.emulator.compression import Core
from chemkin_pymc.emulator.designs import latin_hypercube, spread_subset
from chemkin_pymc.emulator.gp import KroneckerGP
from chemkin_pymc.emulator.scaling import ParameterScale
from chemkin_pymc.emulator.validation import accuracy, calibration

__all__ = ["Core", "KroneckerGP", "ParameterScale", "accuracy", "calibration", "latin_hypercube", "spread_subset"]
