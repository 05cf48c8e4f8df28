"""The log-uniform distribution, which PyMC lacks."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import BoundedContinuous, bounded_cont_transform
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pytensor.tensor.random.op import RandomVariable


class LogUniformRV(RandomVariable):
    name = "log_uniform"
    signature = "(),()->()"
    dtype = "floatX"
    _print_name = ("LogUniform", "\\operatorname{LogUniform}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, lower: Any, upper: Any, size: Any = None) -> Any:
        return np.exp(rng.uniform(np.log(lower), np.log(upper), size))


class LogUniform(BoundedContinuous):
    """The logarithm is uniform between those of `lower` and `upper`."""

    rv_op = LogUniformRV()
    bound_args_indices = (2, 3)

    @classmethod
    def dist(cls, lower: float, upper: float, **kwargs: Any) -> Any:
        return super().dist([np.float64(lower), np.float64(upper)], **kwargs)

    def support_point(rv: Any, size: Any, lower: Any, upper: Any) -> Any:
        median = pt.sqrt(lower) * pt.sqrt(upper)
        return median if rv_size_is_none(size) else pt.full(size, median)

    def logp(value: Any, lower: Any, upper: Any) -> Any:
        inside = -pt.log(value) - pt.log(pt.log(upper) - pt.log(lower))
        density = pt.switch((value >= lower) & (value <= upper), inside, -np.inf)
        return check_parameters(density, lower > 0, lower < upper, msg="0 < lower < upper")


@_default_transform.register(LogUniform)
def _interval(op: Any, rv: Any) -> Any:
    """Far from both ends of a wide range this is the logarithm, so products of parameters stay straight ridges."""
    return bounded_cont_transform(op, rv, LogUniform.bound_args_indices)
