"""A smaller tensor that gives nearly the same mean, for when an emulator is asked millions of times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from chemkin_pymc.emulator.block import Array, DesignBlock, multiply_axis


@dataclass(frozen=True, eq=False)
class Core:
    """A truncated higher-order SVD, Z - 1 beta' = (U_1 (x) ... (x) U_M) tensor, with `projectors` L_i^-1 U_i."""

    projectors: tuple[Array, ...]
    tensor: Array

    @classmethod
    def of(cls, blocks: Sequence[DesignBlock], residuals: Array, tolerances: Array) -> Self:
        """Each axis drops the directions that together hold a root mean square of less than `tolerances` (K,)."""
        tensor, projectors = residuals / tolerances, []
        for axis, block in enumerate(blocks):
            lines = np.moveaxis(tensor, axis, 0).reshape(len(block.points), -1)
            directions, sizes, _ = np.linalg.svd(np.linalg.qr(lines.T, mode="r").T, full_matrices=False)
            kept = max(1, np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > residuals.size))
            tensor = multiply_axis(directions[:, :kept].T, tensor, axis)
            projectors.append(block.whitener @ directions[:, :kept])
        return cls(tuple(projectors), tensor * tolerances)
