"""A normal vector with block-diagonal covariance, whose elements may be known to lie beyond limits."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param


def whiten(residuals: TensorVariable, root: TensorVariable, slots: Any) -> TensorVariable:
    """root^-1 residuals, of shape (block, slot), with zeros in the slots that hold nothing."""
    blocks, width = root.shape[0], root.shape[1]
    padded = pt.zeros((blocks * width,))[slots].set(residuals).reshape((blocks, width))
    return pt.linalg.solve_triangular(root, padded, lower=True, b_ndim=1)


class BlockNormalRV(SymbolicRandomVariable):
    name = "block_normal"
    extended_signature = "[rng],[size],(n),(b,w,w),(n),(n),(n)->[rng],(n)"
    _print_name = ("BlockNormal", "\\operatorname{BlockNormal}")

    def update(self, node: Apply) -> dict[Variable, Variable]:
        return {node.inputs[0]: node.outputs[0]}

    @classmethod
    def rv_op(cls, *parameters: TensorVariable, size: Any = None, rng: Any = None) -> Variable:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        mean, covariance, slots, limit, side = (parameter.type() for parameter in parameters)
        # Smooth correlations are singular to rounding, which defeats a Cholesky factor but not this root.
        variances, axes = pt.linalg.eigh(covariance)
        next_rng, normals = pt.random.normal(size=variances.shape, rng=rng, return_next_rng=True)
        noise = pt.sum(axes * (pt.sqrt(pt.maximum(variances, 0)) * normals)[:, None, :], axis=-1)
        inputs = [rng, size, mean, covariance, slots, limit, side]
        return cls(inputs=inputs, outputs=[next_rng, mean + noise.ravel()[slots]])(rng, size, *parameters)


class BlockNormal(Continuous):
    """Element i sits in slot `slots[i]` of the flattened (block, slot) grid; empty slots have unit variance.

    Where `side` is -1 or 1 the element is known to lie below or above `limit`. The density is then zero on the
    other side, and is not renormalised: its integral, the probability of lying beyond the limits, is the
    likelihood of the censored observations. Forward draws ignore the limits, as a new experiment would.
    """

    rv_type = BlockNormalRV
    rv_op = BlockNormalRV.rv_op

    @classmethod
    def dist(cls, mean: Any, covariance: Any, slots: Any, limit: Any = None, side: Any = None, **kwargs: Any) -> Any:
        if limit is None:
            limit = side = np.zeros(len(slots))
        return super().dist([pt.as_tensor(value) for value in (mean, covariance, slots, limit, side)], **kwargs)

    def support_point(rv, size: Any, mean: Any, covariance: Any, slots: Any, limit: Any, side: Any) -> TensorVariable:
        sd = pt.sqrt(pt.diagonal(covariance, axis1=-2, axis2=-1)).ravel()[slots]
        inside = pt.where(side * (mean - limit) > sd, mean, limit + side * sd)
        return pt.where(pt.isnan(inside), limit + side, inside)

    def logp(value, mean: Any, covariance: Any, slots: Any, limit: Any, side: Any) -> TensorVariable:
        root = pt.linalg.cholesky(covariance)
        log_density = (
            -pt.sum(whiten(value - mean, root, slots) ** 2) / 2
            - pt.sum(pt.log(pt.diagonal(root, axis1=-2, axis2=-1)))
            - slots.shape[0] * np.log(2 * np.pi) / 2
        )
        # A failed solve or factorisation arrives as NaN, and must be a rejection.
        return pt.where(pt.all(side * (value - limit) >= 0) & ~pt.isnan(log_density), log_density, -np.inf)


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


@_default_transform.register(BlockNormalRV)
def _beyond_limit(op: BlockNormalRV, rv: TensorVariable) -> Transform:
    return BeyondLimit()
