"""The multivariate Gaussian process of Conti and O'Hagan, on a Cartesian product of designs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chemkin_pymc.emulator.block import Array, DesignBlock, multiply_axis, whiten
from chemkin_pymc.emulator.compression import Core
from chemkin_pymc.emulator.estimation import estimate_block
from chemkin_pymc.emulator.kernel import mean_terms
from chemkin_pymc.errors import InputError


@dataclass(frozen=True, eq=False)
class KroneckerGP:
    """A Gaussian process emulator of K outputs, trained on the Cartesian product of M designs. Make one with `fit`.

    The inputs fall into M blocks, such as parameters, settings and time. Block i has d_i inputs, a design of N_i points
    and a squared-exponential correlation matrix P_i = L_i L_i'. The outputs are Z ~ MatrixNormal(1 beta', Phi,
    P_1 (x) ... (x) P_M), so no matrix larger than one design's is factorised. U is the sum of the d_i.

    With u_i = L_i^-1 p_i, a new output is Normal(beta + (u_1 (x) ... (x) u_M)' W, (prod(1 + nugget_i) - prod|u_i|^2)
    Phi), where p_i holds its correlations with design i.

    Attributes:
        blocks: Each block's design and correlation parameters.
        level: The constant mean beta, (K,).
        weights: The whitened residuals W = L^-1 (Z - 1 beta'), (N_1, ..., N_M, K).

    Example:
        >>> import numpy as np
        >>> rates, times = np.linspace(0.5, 2, 8), np.linspace(0, 2, 10)
        >>> outputs = np.exp(-np.outer(rates, times))[..., None]
        >>> gp = KroneckerGP.fit([rates[:, None], times[:, None]], outputs)
        >>> gp.mean([1.0, 1.0]).round(3)
        array([0.368])
        >>> mean, multiple = gp.predict([[[0.7], [1.3]], [[0.5], [1.0], [1.5]]])
        >>> variance = multiple[..., None] * np.diag(gp.output_covariance())
        >>> mean.shape, variance.shape
        ((2, 3, 1), (2, 3, 1))
    """

    blocks: tuple[DesignBlock, ...]
    level: Array
    # Not P^-1 (Z - 1 beta'): the blocks' condition numbers multiply, and a sum over that loses every digit.
    weights: Array

    @classmethod
    def fit(
        cls,
        designs: Sequence[ArrayLike],
        outputs: ArrayLike,
        start: "KroneckerGP | None" = None,
        scales: ArrayLike | None = None,
    ) -> Self:
        """Estimates each block's correlation parameters at their posterior mode, and conditions on the outputs.

        Args:
            designs: M arrays (N_i, d_i).
            outputs: The function's values on their product, (N_1, ..., N_M, K).
            start: An earlier fit with the same blocks, whose correlation parameters are tried as a starting point.
            scales: How large an error matters in each output, (K,). The correlation parameters then suit the hardest
                output, not the typical one.

        Returns:
            The emulator. The same arguments always give the same one.

        Raises:
            InputError: If the shapes disagree, a design is empty, a number is not finite or a scale is not positive.
        """
        points = [np.array(design, dtype=float, order="C") for design in designs]
        values = np.asarray(outputs, dtype=float)
        if not points or any(design.ndim != 2 for design in points) or values.shape[:-1] != tuple(map(len, points)):
            shapes = [design.shape for design in points]
            raise InputError(f"Expected designs (N_i, d_i) and outputs (N_1, ..., K); got {shapes} and {values.shape}.")
        if not all(array.size for array in (*points, values)):
            raise InputError("A design or the outputs are empty. Give each block a point and an input, and one output.")
        if not all(np.isfinite(array).all() for array in (*points, values)):
            raise InputError("An emulator's designs and outputs must be finite: leave out the failed solves.")
        if start is not None and start._widths != [design.shape[1] for design in points]:
            raise InputError(f"`start` has blocks of {start._widths} inputs, unlike these designs. Leave it out.")
        pooled = values
        if scales is not None:
            sizes = np.asarray(scales, dtype=float)
            if sizes.shape not in ((), (1,), values.shape[-1:]) or not (sizes > 0).all():
                raise InputError(f"`scales` is {sizes}. Give a positive number for each of {values.shape[-1]} outputs.")
            pooled = (values / sizes)[..., None]
        blocks = []
        for axis, design in enumerate(points):
            lines = np.moveaxis(pooled, axis, 0).reshape(len(design), -1, pooled.shape[-1])
            blocks.append(estimate_block(design, lines, start.blocks[axis] if start else None))
        return cls(tuple(blocks), *whiten([block.whitener for block in blocks], values))

    @property
    def _widths(self) -> list[int]:
        return [len(block.rates) for block in self.blocks]

    @cached_property
    def _kernel_arguments(self) -> tuple[NDArray[Any], ...]:
        return (
            np.array([block.points.shape for block in self.blocks], dtype=np.int64),
            np.concatenate([block.points.ravel() for block in self.blocks]),
            np.concatenate([block.rates for block in self.blocks]),
            np.concatenate([block.whitener.T.ravel() for block in self.blocks]),
            np.array(self.level),
            np.array(self.weights, order="C").reshape(-1, len(self.level)),
        )

    def mean(self, inputs: ArrayLike) -> Array:
        """The emulator's mean at one point.

        Args:
            inputs: Every block's inputs, end to end, (U,).

        Returns:
            The mean (K,).
        """
        return self.derivatives(inputs, 0)[0]

    def derivatives(self, inputs: ArrayLike, order: int = 1) -> tuple[Array, ...]:
        """The emulator's mean and its derivatives at one point.

        Args:
            inputs: Every block's inputs, end to end, (U,).
            order: The highest derivative wanted: 0, 1 or 2.

        Returns:
            The mean (K,), its Jacobian (K, U) and its Hessian (K, U, U), up to `order`.
        """
        point = np.array(inputs, dtype=float)
        if point.shape != (expected := self._kernel_arguments[2].shape):
            raise InputError(f"The emulator got the wrong number of inputs: shape {point.shape}. Give {expected}.")
        if order not in (0, 1, 2):
            raise InputError(f"The emulator has no derivative of order {order}. Ask for 0, 1 or 2.")
        terms, width = mean_terms(point, order, *self._kernel_arguments), len(point)
        if order < 2:
            return (terms[0], terms[1:].T)[: order + 1]
        return terms[0], terms[1 : 1 + width].T, terms[1 + width :].T.reshape(len(self.level), width, width)

    def output_covariance(self) -> Array:
        """The covariance between outputs, Phi = W'W / (N - 1), of shape (K, K)."""
        flat = self.weights.reshape(-1, len(self.level))
        return flat.T @ flat / max(len(flat) - 1, 1)

    def predict(
        self, inputs: Sequence[ArrayLike], paired: bool = False, core: Core | None = None
    ) -> tuple[Array, Array]:
        """The predictive mean and variance on a Cartesian product of new inputs.

        Args:
            inputs: M arrays (n_i, d_i).
            paired: Whether the last two blocks' rows go together one to one, and share one axis of the result.
            core: A compressed form of this emulator, from `Core.of`, which gives the mean more quickly.

        Returns:
            The mean (n_1, ..., n_M, K), and at each point the multiple (n_1, ..., n_M) of `output_covariance()` that is
            the outputs' covariance there.
        """
        tables = [np.asarray(rows, dtype=float) for rows in inputs]
        if [rows.shape[1:] for rows in tables] != [(width,) for width in self._widths]:
            shapes = [rows.shape for rows in tables]
            raise InputError(f"Expected a table for each block, of {self._widths} columns; got shapes {shapes}.")
        if paired and (len(tables) < 2 or len(tables[-2]) != len(tables[-1])):
            raise InputError("`paired` joins the last two blocks row by row. Give them the same number of rows.")
        bases = [block.basis(rows) for block, rows in zip(self.blocks, tables, strict=True)]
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
        """The emulator as named arrays, such as `numpy.savez` stores. `from_arrays` restores it exactly."""
        arrays = {"level": self.level, "weights": self.weights}
        for index, block in enumerate(self.blocks):
            arrays |= {f"{name}_{index}": np.asarray(value) for name, value in vars(block).items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        """Restores an emulator.

        Args:
            arrays: What `to_arrays` gave, or the result of `numpy.load` on a file of it.

        Returns:
            The emulator.
        """
        blocks = tuple(
            DesignBlock(
                arrays[f"points_{i}"], arrays[f"rates_{i}"], float(arrays[f"nugget_{i}"]), arrays[f"whitener_{i}"]
            )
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
