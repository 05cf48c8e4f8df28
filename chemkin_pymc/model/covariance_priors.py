"""Priors on s.d.s and on covariance and correlation matrices, with the transforms under which they are sampled."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pymc import LogNormal
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import Interval, _default_transform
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
    rows = pt.sinh(angles)[..., _placement(size)] * np.tri(size, k=-1) + np.eye(size)
    return rows / pt.sqrt(pt.sum(rows**2, axis=-1, keepdims=True))


def _log_diagonal(root: TensorVariable) -> TensorVariable:
    return pt.sum(pt.log(pt.diagonal(root, axis1=-2, axis2=-1)), axis=-1)


def correlation_matrix(pairs: TensorVariable, size: int) -> TensorVariable:
    """The matrix whose entries below the diagonal are `pairs`, row after row."""
    placement = _placement(size)
    return pairs[..., placement + placement.T] * (1 - np.eye(size)) + np.eye(size)


class CorrelationTransform(Transform):
    name = "angles"
    ndim_supp = 1

    def __init__(self, size: int) -> None:
        self.size = size

    def forward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        root = pt.linalg.cholesky(correlation_matrix(value, self.size))
        rows, columns = np.tril_indices(self.size, -1)
        return pt.arcsinh(root[..., rows, columns] / root[..., rows, rows])

    def backward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        root = _correlation_root(value, self.size)
        return (root @ root.mT)[..., *np.tril_indices(self.size, -1)]

    def log_jac_det(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        root = _correlation_root(value, self.size)
        return (self.size + 1) * _log_diagonal(root) + pt.sum(pt.log(pt.cosh(value)), axis=-1)


class CovarianceTransform(Transform):
    """The inverse Cholesky factor W: the logarithms of its diagonal, then the entries below that.

    An inverse-Wishart prior makes these independent and nearly normal (Bartlett's decomposition). `units` are
    typical standard deviations, which bring the coordinates to a size of about 1.
    """

    name = "bartlett"
    ndim_supp = 2

    def __init__(self, units: NDArray[np.float64]) -> None:
        self.units, self.size = units, len(units)

    def forward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        scaled = pt.linalg.solve_triangular(pt.linalg.cholesky(value), np.diag(self.units), lower=True)
        diagonal = pt.log(pt.diagonal(scaled, axis1=-2, axis2=-1))
        return pt.concatenate([diagonal, scaled[..., *np.tril_indices(self.size, -1)]], axis=-1)

    def coordinates(self, covariance: NDArray[np.float64]) -> NDArray[np.float64]:
        """`forward`, in NumPy."""
        scaled = np.linalg.inv(np.linalg.cholesky(covariance)) * self.units
        return np.concatenate([np.log(scaled.diagonal()), scaled[np.tril_indices(self.size, -1)]])

    def backward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        scaled = pt.exp(value[..., : self.size, None]) * np.eye(self.size)
        if self.size > 1:
            scaled += value[..., self.size + _placement(self.size)] * np.tri(self.size, k=-1)
        root = pt.linalg.solve_triangular(scaled / self.units, np.eye(self.size), lower=True)
        # The tag lets PyTensor cancel the product against the density's Cholesky factorisation.
        root.tag.lower_triangular = True
        return root @ root.mT

    def log_jac_det(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        exponents = np.arange(self.size) - 2 * self.size
        constant = self.size * np.log(2) + (self.size + 1) * np.log(self.units).sum()
        return constant + pt.sum(exponents * value[..., : self.size], axis=-1)


def _bartlett_root(nu: TensorVariable, size: int, batch: Any, rng: Variable) -> tuple[Variable, TensorVariable]:
    """The Cholesky factor of a Wishart(nu, I) draw."""
    shape = () if rv_size_is_none(batch) else tuple(batch)
    rng, squares = pt.random.chisquare(nu - np.arange(size), size=(*shape, size), rng=rng, return_next_rng=True)
    rng, normals = pt.random.normal(size=(*shape, size, size), rng=rng, return_next_rng=True)
    return rng, normals * np.tri(size, k=-1) + pt.sqrt(squares)[..., None] * np.eye(size)


class _SymbolicRV(SymbolicRandomVariable):
    def update(self, node: Apply) -> dict[Variable, Variable]:
        return {node.inputs[0]: node.outputs[0]}


class InverseWishartRV(_SymbolicRV):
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


class CorrelationRV(_SymbolicRV):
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


class ShiftedLogNormalRV(_SymbolicRV):
    name = "shifted_log_normal"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("ShiftedLogNormal", "\\operatorname{ShiftedLogNormal}")

    @classmethod
    def rv_op(cls, mu: Any, sigma: Any, lower: Any, *, size: Any = None, rng: Any = None) -> Variable:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        next_rng, excess = pt.random.lognormal(mu, sigma, size=size, rng=rng, return_next_rng=True)
        inputs = [rng, size, mu, sigma, lower]
        return cls(inputs=inputs, outputs=[next_rng, lower + excess])(*inputs)


class ShiftedLogNormal(Continuous):
    """`lower` plus a log-normal."""

    rv_type = ShiftedLogNormalRV
    rv_op = ShiftedLogNormalRV.rv_op

    @classmethod
    def dist(cls, mu: ArrayLike, sigma: ArrayLike, lower: ArrayLike, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(np.asarray(each, dtype=float)) for each in (mu, sigma, lower)], **kwargs)

    def support_point(rv, size: Any, mu: Any, sigma: Any, lower: Any) -> TensorVariable:
        return pt.broadcast_to(lower + pt.exp(mu), rv.shape)

    def logp(value, mu: Any, sigma: Any, lower: Any) -> TensorVariable:
        return LogNormal.logp(value - lower, mu, sigma)


def _above_lower(*inputs: Any) -> tuple[Any, None]:
    return inputs[-1], None


@_default_transform.register(ShiftedLogNormalRV)
def _shifted_transform(op: ShiftedLogNormalRV, rv: TensorVariable) -> Transform:
    return Interval(bounds_fn=_above_lower)


@_default_transform.register(InverseWishartRV)
def _covariance_transform(op: InverseWishartRV, rv: TensorVariable) -> Transform:
    scale_root = rv.owner.inputs[-1].data
    return CovarianceTransform(np.linalg.norm(scale_root.reshape(scale_root.shape[-2:]), axis=1))


@_default_transform.register(CorrelationRV)
def _correlation_transform(op: CorrelationRV, rv: TensorVariable) -> Transform:
    return CorrelationTransform(rv.owner.inputs[-1].type.shape[-1])
