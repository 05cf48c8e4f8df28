"""An emulator's predictions against values that it has not seen."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from chemkin_pymc.emulator.block import Array

LEVEL = 0.95
HALF_WIDTH = float(ndtri((1 + LEVEL) / 2))


@dataclass(frozen=True, eq=False)
class Accuracy:
    """For each output, the root mean squared error and the share of values inside the 95% intervals."""

    rmse: Array
    coverage: Array


def accuracy(errors: Array, variances: Array) -> Accuracy:
    """`errors` and their predicted `variances` have the outputs along the last axis."""
    axes = tuple(range(errors.ndim - 1))
    return Accuracy(np.sqrt((errors**2).mean(axes)), (errors**2 <= HALF_WIDTH**2 * variances).mean(axes))


def calibration(errors: Array, variances: Array, coverage: float = LEVEL) -> Array:
    """For each output, the factor on its s.d. at which its 95% intervals hold the share `coverage` of `errors`."""
    ratios = np.divide(np.abs(errors), np.sqrt(variances), out=np.zeros(errors.shape), where=variances > 0)
    return np.quantile(ratios.reshape(-1, errors.shape[-1]), coverage, axis=0) / HALF_WIDTH
