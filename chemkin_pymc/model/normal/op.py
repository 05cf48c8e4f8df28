"""The cells' normal density, its gradient and its draws, as PyTensor ops that call `CellFactor`.

So PyMC's samplers, the fused samplers and cross-validation all compute one covariance.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.model.normal.covariance import ABSENT, CellCovariance, CellFactor, CellOrder

DRAW_JITTERS = (0.0, 1e-12, 1e-9, 1e-6)
"""Smooth correlations are singular to rounding. A draw, unlike a density, can bear a little on the diagonal."""
_living: WeakValueDictionary[int, "NormalCells"] = WeakValueDictionary()


class NormalCells:
    """The cells `given`, and after them the cells `own`.

    Each method takes the terms' structures, flattened; the residuals; and for each cell 1 if it is to be left out.
    """

    def __init__(self, covariance: CellCovariance, given: Integers, own: Integers) -> None:
        self.covariance, self.given, self.cells = covariance, len(given), np.append(given, own)
        digest = hashlib.sha256(f"{covariance.identity} {self.given}".encode() + self.cells.tobytes()).digest()
        self.key = int.from_bytes(digest[:7])
        """Compiled code finds this object, or its equal, by it."""
        self.__setstate__(self.__dict__)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._ordered: tuple[bytes, CellOrder, Integers] | None = None
        self._factored: tuple[bytes, CellFactor | None, Integers] | None = None
        # Whichever of equal objects is on the register must live as long as any of them.
        self._original = _living.setdefault(self.key, self)

    def _order(self, left_out: Floats) -> tuple[CellOrder, Integers]:
        """And where each cell of the order stands in `cells`."""
        if (ordered := self._ordered) is None or ordered[0] != left_out.tobytes():
            places = np.full(self.covariance.shape, ABSENT)
            places.put(self.cells, np.where(left_out, ABSENT, np.arange(len(self.cells))))
            order = self.covariance.order(places)
            self._ordered = ordered = left_out.tobytes(), order, order.ranks
        return ordered[1:]

    def _factor(self, flat: Floats, left_out: Floats) -> tuple[CellFactor | None, Integers]:
        """Kept for the gradient, which follows the density."""
        if (factored := self._factored) is None or factored[0] != flat.tobytes() + left_out.tobytes():
            order, places = self._order(left_out)
            factor = self.covariance.factorise(flat.copy(), order)
            self._factored = factored = flat.tobytes() + left_out.tobytes(), factor, places
        return factored[1:]

    def log_densities(self, flat: Floats, residuals: Floats, left_out: Floats, _: Floats) -> Floats:
        """Of each cell given those before it. A failed solve or factorisation gives minus infinity."""
        (factor, places), found = self._factor(flat, left_out), np.zeros(len(residuals))
        if factor is None or not np.isfinite(residuals).all():
            return found - np.inf
        found[places] = factor.log_densities(factor.whiten(residuals[places]))
        return found

    def gradient(self, flat: Floats, residuals: Floats, left_out: Floats, weights: Floats) -> Floats:
        """Of weights @ log_densities: in the structures, and then in the residuals."""
        (factor, places), in_residuals = self._factor(flat, left_out), np.zeros(len(residuals))
        if factor is None or not np.isfinite(residuals).all():
            return np.zeros(len(flat) + len(residuals))
        whitened = factor.whiten(residuals[places])
        in_residuals[places] = -factor.whiten(weights[places] * whitened, transposed=True)
        return np.concatenate([factor.gradient(whitened, weights[places]), in_residuals])

    def draw(self, flat: Floats, residuals: Floats, left_out: Floats, normals: Floats) -> Floats:
        """The residuals of the cells `own` given the others, from standard `normals`."""
        (order, places), structures, found = self._order(left_out), flat.copy(), np.zeros(len(residuals))
        for jitter in DRAW_JITTERS:
            if (factor := self.covariance.factorise(structures, order, jitter)) is not None:
                whitened = np.where(places < self.given, factor.whiten(residuals[places]), normals[places])
                found[places] = factor.colour(whitened)
                return found
        return found + np.nan


def _call(key: int, method: str, *inputs: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return getattr(_living[key], method)(*inputs)


class NormalCellsOp(Op):
    """A method of `NormalCells`. Its first input is that object's key, so one compiled op serves every study."""

    __props__ = ("method", "key")
    gufunc_signature = "(),(m),(n),(n),(n)->(r)"

    def __init__(self, method: str, cells: NormalCells) -> None:
        self.method, self.cells, self.key = method, cells, cells.key

    def __str__(self) -> str:
        return f"NormalCells.{self.method}"

    def of(self, *inputs: Any) -> TensorVariable:
        return self(np.int64(self.key), *inputs)

    def make_node(self, key: Any, *inputs: Any) -> Apply:
        variables = [pt.as_tensor(key), *(pt.as_tensor(each).astype("float64") for each in inputs)]
        size = None if self.method == "gradient" else len(self.cells.cells)
        return Apply(self, variables, [pt.tensor(shape=(size,), dtype="float64")])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = _call(int(inputs[0]), self.method, *inputs[1:])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index in (1, 2)] for index in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if self.method != "log_densities":
            raise NotImplementedError("The cells' density has first derivatives only.")
        both, count = NormalCellsOp("gradient", self.cells).of(*inputs[1:4], cotangents[0]), len(self.cells.cells)
        return [disconnected_type(), both[:-count], both[-count:], disconnected_type(), disconnected_type()]


@register_funcify_and_cache_key(NormalCellsOp)
def _compile(op: NormalCellsOp, **_: Any) -> tuple[Callable[..., Any], str]:
    method, vector = op.method, numba.float64[::1]

    @numba_njit
    def normal_cells(key: Any, flat: Any, residuals: Any, left_out: Any, extra: Any) -> Any:
        number = key.item()
        with numba.objmode(found=vector):
            found = _call(number, method, flat, residuals, left_out, extra)
        return found

    return normal_cells, hashlib.sha256(f"{__name__}.{method}".encode()).hexdigest()
