"""The multivariate Gaussian process of Conti and O'Hagan, on a Cartesian product of designs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chemkin_pymc.emulator.block import Array, Block, multiply_axis, whiten
from chemkin_pymc.emulator.compression import Core
from chemkin_pymc.emulator.estimation import estimate_block
from chemkin_pymc.emulator.kernel import mean_terms


@dataclass(frozen=True, eq=False)
class KroneckerGP:
    """Z ~ MatrixNormal(1 beta', Phi, P_1 (x) ... (x) P_M).

    With u_i = L_i^-1 p_i, a new output is Normal(beta + (u_1 (x) ... (x) u_M)' W, (prod(1 + nugget_i) - prod|u_i|^2)
    Phi). Keeping W = L^-1 (Z - 1 beta') rather than P^-1 (Z - 1 beta') matters: the blocks' condition numbers multiply,
    and a sum over the latter loses every digit.
    """

    blocks: tuple[Block, ...]
    level: Array
    """beta, (K,)"""
    weights: Array
    """W, (N_1, ..., N_M, K)"""

    @classmethod
    def fit(
        cls,
        designs: Sequence[ArrayLike],
        outputs: ArrayLike,
        start: "KroneckerGP | None" = None,
        scales: Array | None = None,
    ) -> Self:
        """Fit to `outputs` (N_1, ..., N_M, K) on the product of `designs`, each (N_i, d_i).

        `start` offers an earlier fit's correlation parameters as a starting point. `scales` (K,) says how large an
        error matters in each output; the correlation parameters then suit the hardest output, not the typical one.
        """
        points = [np.array(design, dtype=float, order="C") for design in designs]
        values = np.asarray(outputs, dtype=float)
        if any(design.ndim != 2 for design in points) or values.shape[:-1] != tuple(map(len, points)):
            shapes = [design.shape for design in points]
            raise ValueError(f"Expected designs (N_i, d_i) and outputs (N_1, ..., K); got {shapes} and {values.shape}.")
        if not all(np.isfinite(array).all() for array in (*points, values)):
            raise ValueError("An emulator's designs and outputs must be finite: leave out the failed solves.")
        pooled = values if scales is None else (values / scales)[..., None]
        blocks = []
        for axis, design in enumerate(points):
            lines = np.moveaxis(pooled, axis, 0).reshape(len(design), -1, pooled.shape[-1])
            blocks.append(estimate_block(design, lines, start.blocks[axis] if start else None))
        return cls(tuple(blocks), *whiten([block.whitener for block in blocks], values))

    @cached_property
    def kernel_arguments(self) -> tuple[NDArray[Any], ...]:
        return (
            np.array([block.points.shape for block in self.blocks], dtype=np.int64),
            np.concatenate([block.points.ravel() for block in self.blocks]),
            np.concatenate([block.rates for block in self.blocks]),
            np.concatenate([block.whitener.T.ravel() for block in self.blocks]),
            np.array(self.level),
            np.array(self.weights, order="C").reshape(-1, len(self.level)),
        )

    def mean(self, inputs: ArrayLike) -> Array:
        """The mean (K,) at one point: every block's inputs, end to end."""
        return self.derivatives(inputs, 0)[0]

    def derivatives(self, inputs: ArrayLike, order: int = 1) -> tuple[Array, ...]:
        """The mean (K,), its Jacobian (K, U) and its Hessian (K, U, U), up to `order`."""
        point = np.array(inputs, dtype=float)
        terms, width = mean_terms(point, order, *self.kernel_arguments), len(point)
        if order < 2:
            return (terms[0], terms[1:].T)[: order + 1]
        return terms[0], terms[1 : 1 + width].T, terms[1 + width :].T.reshape(len(self.level), width, width)

    def output_covariance(self) -> Array:
        """Phi = W'W / (N - 1), which is K x K."""
        flat = self.weights.reshape(-1, len(self.level))
        return flat.T @ flat / max(len(flat) - 1, 1)

    def predict(self, inputs: Sequence[Array], paired: bool = False, core: Core | None = None) -> tuple[Array, Array]:
        """The mean (n_1, ..., n_M, K) on the product of `inputs`, and the multiple of Phi that is its covariance.

        If `paired`, the last two blocks' rows go together, and share one axis of the result. A `core` speeds it up.
        """
        bases = [block.basis(rows) for block, rows in zip(self.blocks, inputs, strict=True)]
        explained = [(basis**2).sum(axis=1) for basis in bases]
        crossed = range(len(bases) - 2 * paired)
        mean = self.weights
        if core is not None:
            mean, bases = core.tensor, [basis @ onto for basis, onto in zip(bases, core.projectors, strict=True)]
        if paired:
            explained[-2:] = [explained[-2] * explained[-1]]
        # The steps that shrink the tensor most go first, and those that grow it wait for the pairs.
        order = sorted(crossed, key=lambda axis: bases[axis].shape[0] / bases[axis].shape[1])
        late = [axis for axis in order if paired and bases[axis].shape[0] > bases[axis].shape[1]]
        for axis in order[: len(order) - len(late)]:
            mean = multiply_axis(bases[axis], mean, axis)
        if paired:
            mean = _contract_pairs(mean, bases[-2], bases[-1])
        for axis in late:
            mean = multiply_axis(bases[axis], mean, axis)
        total = np.prod([1 + block.nugget for block in self.blocks])
        return mean + self.level, np.maximum(total - reduce(np.multiply.outer, explained), 0.0)

    def to_arrays(self) -> dict[str, Array]:
        arrays = {"level": self.level, "weights": self.weights}
        for index, block in enumerate(self.blocks):
            arrays |= {f"{name}_{index}": np.asarray(value) for name, value in vars(block).items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        blocks = tuple(
            Block(arrays[f"points_{i}"], arrays[f"rates_{i}"], float(arrays[f"nugget_{i}"]), arrays[f"whitener_{i}"])
            for i in range(arrays["weights"].ndim - 1)
        )
        return cls(blocks, arrays["level"], arrays["weights"])


def _contract_pairs(tensor: Array, first: Array, second: Array, rows_at_once: int = 128) -> Array:
    """result[..., n, k] = sum_ab first[n, a] second[n, b] tensor[..., a, b, k]"""
    moved = np.moveaxis(tensor, (-3, -2), (0, 1))
    flat = moved.reshape(len(moved), -1)
    parts = []
    for start in range(0, len(first), rows_at_once):
        rows = slice(start, start + rows_at_once)
        partial = (first[rows] @ flat).reshape(len(first[rows]), second.shape[1], -1)
        parts.append(second[rows, None, :] @ partial)
    return np.moveaxis(np.concatenate(parts).reshape(len(first), *moved.shape[2:]), 0, -2)
