"""Priors on covariance and correlation matrices, with the transforms under which they are sampled.

Both are sampled as standard deviations and partial correlations. Unlike a Cholesky factor's entries these do not
scale with one another, so a constant mass matrix suits them.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Apply, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param
from scipy.special import multigammaln

from chemkin_pymc.errors import InputError


def _placement(size: int) -> NDArray[np.int64]:
    """The number of each pair of responses, below the diagonal."""
    placement = np.zeros((size, size), dtype=np.int64)
    placement[np.tril_indices(size, -1)] = np.arange(size * (size - 1) // 2)
    return placement


def _correlation_root(angles: TensorVariable, size: int) -> TensorVariable:
    """The Cholesky factor whose row i is (sinh(angles of row i), 1), normalised."""
    if size == 1:
        return pt.ones((1, 1))
    rows = pt.sinh(angles)[..., _placement(size)] * np.tri(size, k=-1) + np.eye(size)
    return rows / pt.sqrt(pt.sum(rows**2, axis=-1, keepdims=True))


def _log_diagonal(root: TensorVariable) -> TensorVariable:
    return pt.sum(pt.log(pt.diagonal(root, axis1=-2, axis2=-1)), axis=-1)


def correlation_matrix(pairs: TensorVariable, size: int) -> TensorVariable:
    """The matrix whose entries below the diagonal are `pairs`, row after row."""
    placement = _placement(size)
    return pairs[..., placement + placement.T] * (1 - np.eye(size)) + np.eye(size)


def _angles(matrix: TensorVariable, size: int) -> TensorVariable:
    root = pt.linalg.cholesky(matrix)
    rows, columns = np.tril_indices(size, -1)
    return pt.arcsinh(root[..., rows, columns] / root[..., rows, rows])


def _log_jacobian_of_angles(angles: TensorVariable, size: int) -> TensorVariable:
    return (size + 1) * _log_diagonal(_correlation_root(angles, size)) + pt.sum(pt.log(pt.cosh(angles)), axis=-1)


class CorrelationTransform(Transform):
    name = "angles"
    ndim_supp = 1

    def __init__(self, size: int) -> None:
        self.size = size

    def forward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return _angles(correlation_matrix(value, self.size), self.size)

    def backward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        root = _correlation_root(value, self.size)
        return (root @ root.mT)[..., *np.tril_indices(self.size, -1)]

    def log_jac_det(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return _log_jacobian_of_angles(value, self.size)


class CovarianceTransform(Transform):
    """Log standard deviations, then the correlation's angles."""

    name = "log_sd_angles"
    ndim_supp = 2

    def __init__(self, size: int) -> None:
        self.size = size

    def forward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        log_sd = pt.log(pt.diagonal(value, axis1=-2, axis2=-1)) / 2
        return pt.concatenate([log_sd, _angles(value, self.size)], axis=-1)

    def backward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        log_sd, angles = value[..., : self.size], value[..., self.size :]
        root = pt.exp(log_sd)[..., None] * _correlation_root(angles, self.size)
        # The tag lets PyTensor cancel the product against the density's Cholesky factorisation.
        root.tag.lower_triangular = True
        return root @ root.mT

    def log_jac_det(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        log_sd, angles = value[..., : self.size], value[..., self.size :]
        of_sd = self.size * np.log(2) + (self.size + 1) * pt.sum(log_sd, axis=-1)
        return of_sd + _log_jacobian_of_angles(angles, self.size)


def covariance_coordinates(covariance: NDArray[np.float64]) -> NDArray[np.float64]:
    """`CovarianceTransform.forward`, in NumPy."""
    root = np.linalg.cholesky(covariance)
    rows, columns = np.tril_indices(len(root), -1)
    return np.concatenate([np.log(np.diag(covariance)) / 2, np.arcsinh(root[rows, columns] / root[rows, rows])])


def _bartlett_root(nu: TensorVariable, size: int, batch: Any, rng: Variable) -> tuple[Variable, TensorVariable]:
    """The Cholesky factor of a Wishart(nu, I) draw."""
    shape = () if rv_size_is_none(batch) else tuple(batch)
    rng, squares = pt.random.chisquare(nu - np.arange(size), size=(*shape, size), rng=rng, return_next_rng=True)
    rng, normals = pt.random.normal(size=(*shape, size, size), rng=rng, return_next_rng=True)
    return rng, normals * np.tri(size, k=-1) + pt.sqrt(squares)[..., None] * np.eye(size)


class _MatrixRV(SymbolicRandomVariable):
    def update(self, node: Apply) -> dict[Variable, Variable]:
        return {node.inputs[0]: node.outputs[0]}


class InverseWishartRV(_MatrixRV):
    name = "inverse_wishart"
    extended_signature = "[rng],[size],(),(k,k)->[rng],(k,k)"
    _print_name = ("InverseWishart", "\\operatorname{InverseWishart}")

    @classmethod
    def rv_op(cls, nu: TensorVariable, scale_root: TensorVariable, *, size: Any = None, rng: Any = None) -> Variable:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        order = scale_root.type.shape[-1]
        message = f"An InverseWishart prior with nu <= {order - 1} is improper: it has no draws. Raise nu to draw."
        proper_nu = CheckAndRaise(ValueError, message)(nu, nu > order - 1)
        next_rng, root = _bartlett_root(proper_nu, order, size, rng)
        half = pt.linalg.solve_triangular(root, scale_root.mT, lower=True)
        inputs = [rng, size, nu, scale_root]
        return cls(inputs=inputs, outputs=[next_rng, half.mT @ half])(*inputs)


class InverseWishart(Continuous):
    """Density proportional to |X|^(-(nu + K + 1) / 2) exp(-tr(scale X^-1) / 2).

    With nu <= K - 1 it is improper: a posterior can be sampled under it, but it has no draws of its own.
    `nu` and `scale` are constants.
    """

    rv_type = InverseWishartRV
    rv_op = InverseWishartRV.rv_op

    @classmethod
    def dist(cls, nu: float, scale: ArrayLike, **kwargs: Any) -> TensorVariable:
        try:
            root = np.linalg.cholesky(np.asarray(scale, dtype=float))
        except np.linalg.LinAlgError:
            raise InputError("An InverseWishart's scale must be a positive definite matrix.") from None
        return super().dist([pt.as_tensor(np.float64(nu)), pt.as_tensor(root)], **kwargs)

    def support_point(rv, size: Any, nu: TensorVariable, scale_root: TensorVariable) -> TensorVariable:
        return pt.broadcast_to(scale_root @ scale_root.mT / (nu + scale_root.shape[-1] + 1), rv.shape)

    def logp(value, nu: TensorVariable, scale_root: TensorVariable) -> TensorVariable:
        degrees, fixed_root = float(nu.data.item()), scale_root.data
        order = fixed_root.shape[-1]
        constant = 0.0
        if degrees > order - 1:
            constant = degrees * np.log(np.diagonal(fixed_root, axis1=-2, axis2=-1)).sum()
            constant -= degrees * order / 2 * np.log(2) + multigammaln(degrees / 2, order)
        root = pt.linalg.cholesky(value)
        trace = pt.sum(pt.linalg.solve_triangular(root, scale_root, lower=True) ** 2, axis=(-2, -1))
        return constant - (degrees + order + 1) * _log_diagonal(root) - trace / 2


class CorrelationRV(_MatrixRV):
    name = "correlation"
    extended_signature = "[rng],[size],(),(k,k)->[rng],(p)"
    _print_name = ("LKJ", "\\operatorname{LKJ}")

    @classmethod
    def rv_op(cls, eta: TensorVariable, identity: TensorVariable, *, size: Any = None, rng: Any = None) -> Variable:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        order = identity.type.shape[-1]
        # The correlation matrix of a Wishart(2 eta + K - 1, I) draw is LKJ(eta).
        next_rng, root = _bartlett_root(2 * eta + order - 1, order, size, rng)
        root = root / pt.sqrt(pt.sum(root**2, axis=-1, keepdims=True))
        inputs = [rng, size, eta, identity]
        return cls(inputs=inputs, outputs=[next_rng, (root @ root.mT)[..., *np.tril_indices(order, -1)]])(*inputs)


class Correlation(Continuous):
    """The LKJ distribution of the correlations of all pairs: density proportional to |R|^(eta - 1)."""

    rv_type = CorrelationRV
    rv_op = CorrelationRV.rv_op

    @classmethod
    def dist(cls, eta: float, order: int, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(np.float64(eta)), pt.as_tensor(np.eye(order))], **kwargs)

    def support_point(rv, size: Any, eta: TensorVariable, identity: TensorVariable) -> TensorVariable:
        return pt.zeros(rv.shape)

    def logp(value, eta: TensorVariable, identity: TensorVariable) -> TensorVariable:
        order = identity.type.shape[-1]
        half_degrees = float(eta.data.item()) + (order - 1) / 2
        constant = order * multigammaln(half_degrees, 1) - multigammaln(half_degrees, order)
        return constant + 2 * (eta - 1) * _log_diagonal(pt.linalg.cholesky(correlation_matrix(value, order)))


@_default_transform.register(InverseWishartRV)
def _covariance_transform(op: InverseWishartRV, rv: TensorVariable) -> Transform:
    return CovarianceTransform(rv.owner.inputs[-1].type.shape[-1])


@_default_transform.register(CorrelationRV)
def _correlation_transform(op: CorrelationRV, rv: TensorVariable) -> Transform:
    return CorrelationTransform(rv.owner.inputs[-1].type.shape[-1])
