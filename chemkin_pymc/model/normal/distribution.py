"""The measured cells, and the censored ones given those, as PyMC distributions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import applys_between
from pytensor.tensor import TensorVariable

from chemkin_pymc.model.normal.covariance import CellCovariance
from chemkin_pymc.model.normal.op import NormalCells, NormalCellsOp
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import NormalTerm, Values
from chemkin_pymc.model.terms.gross_errors import cauchy_log_density


class CellsRV(SymbolicRandomVariable):
    """Normal cells, each replaced by a Cauchy value where it is flagged as a gross error.

    Where `side` is -1 or 1 a cell is known to lie below or above `limit`. The density is then zero on the other side,
    and is not renormalised: its integral is the likelihood of the censored observations. Forward draws ignore the
    limits, as a new experiment would.
    """

    name = "cells"
    extended_signature = "[rng],(n),(m),(g),(a),(n),(n),(n),(n)->[rng],(n)"
    _print_name = ("Cells", "\\operatorname{Cells}")

    def update(self, node: Apply) -> dict[Variable, Variable]:
        return {node.inputs[0]: node.outputs[0]}

    @classmethod
    def of(cls, cells: NormalCells, *parameters: Any) -> TensorVariable:
        rng, given = normalize_rng_param(None), [pt.as_tensor(each) for each in parameters]
        inputs = [rng.type(), *(each.type() for each in given)]
        mean, flat, earlier, flags, centre, width, _, _ = inputs[1:]
        next_rng, normals = pt.random.normal(size=(2, len(cells.cells)), rng=inputs[0], return_next_rng=True)
        errors = NormalCellsOp("draw", cells).of(flat, pt.concatenate([earlier, 0 * mean]), flags, normals[0])
        own = slice(cells.given, None)
        drawn = pt.where(flags[own], centre + width * normals[0, own] / normals[1, own], mean + errors[own])
        drawn = pt.specify_shape(drawn, (len(cells.cells) - cells.given,))
        return cls(inputs=inputs, outputs=[next_rng, drawn])(rng, *given)

    @property
    def cells(self) -> NormalCells:
        ops = (node.op for node in applys_between(self.inner_inputs, self.inner_outputs))
        return next(op.cells for op in ops if isinstance(op, NormalCellsOp))


@_logprob.register(CellsRV)
def _log_density(op: CellsRV, values: Any, rng: Any, *parameters: Any, **_: Any) -> TensorVariable:
    """For the measured cells, one term each: its density given those before it."""
    (value,), cells = values, op.cells
    mean, flat, earlier, flags, centre, width, limit, side = parameters
    residuals, own = pt.concatenate([earlier, value - mean]), slice(cells.given, None)
    terms = NormalCellsOp("log_densities", cells).of(flat, residuals, flags, np.zeros(len(cells.cells)))[own]
    if not isinstance(flags, pt.TensorConstant):
        terms += flags[own] * cauchy_log_density(value, centre, width)
    if isinstance(side, pt.TensorConstant) and not side.data.any():
        return terms
    return pt.where(pt.all(side * (value - limit) >= 0), terms.sum(), -np.inf)


@_support_point.register(CellsRV)
def _inside_limits(op: CellsRV, rv: Any, rng: Any, *parameters: Any) -> TensorVariable:
    mean, *_, width, limit, side = parameters
    return pt.where(side * (mean - limit) > width / 25, mean, limit + side * width / 25)


class BeyondLimit(Transform):
    """The logarithm of the distance beyond the limit."""

    name = "beyond"
    ndim_supp = 1

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        limit, side = inputs[-2:]
        return pt.log(side * (value - limit))

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        limit, side = inputs[-2:]
        return limit + side * pt.exp(value)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.sum(value, axis=-1)


def declare_cells(terms: Terms, parts: list[NormalTerm], values: Values, curve: Any, mean: Any) -> None:
    """`y` and `censored` in the current model, about `mean`, with the covariance of `parts`.

    Empty cells are integrated out by leaving them out.
    """
    model, cells, covariance = pm.modelcontext(None), terms.cells, CellCovariance(terms, parts)
    flat, means = pt.as_tensor(covariance.structures(values, curve)), mean.ravel()
    measured, censored = np.flatnonzero(cells.measured), np.flatnonzero(cells.censored)

    def distribution(given: Any, own: Any, earlier: Any) -> TensorVariable:
        every = np.append(given, own)
        flags = values["outlier"].ravel()[every] if terms.gross_errors else np.zeros(len(every))
        centre, width = (each[own % len(each)] for each in cells.spread)
        limits = (cells.at_limits * cells.censored).take(own), (cells.side * cells.censored).take(own)
        return CellsRV.of(NormalCells(covariance, given, own), means[own], flat, earlier, flags, centre, width, *limits)

    y = distribution(measured[:0], measured, np.zeros(0))
    y = model.register_rv(y, "y", observed=cells.at_limits.take(measured), dims=("cell",))
    if len(censored):
        latent = distribution(measured, censored, y - means[measured])
        model.register_rv(latent, "censored", dims=("censored_cell",), default_transform=BeyondLimit())
