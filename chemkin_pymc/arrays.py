"""Array types, and named arrays: the form in which points, tuning and records travel to workers and checkpoints."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]
type Mask = NDArray[np.bool_]
type Arrays = dict[str, Any]


def namespace(*arrays: Any) -> Any:
    """`pytensor.tensor` if any of the arrays is symbolic, and otherwise NumPy, so that one formula serves both."""
    for array in arrays:
        if not isinstance(array, np.ndarray | float) and type(array).__module__.startswith("pytensor"):
            return import_module("pytensor.tensor")
    return np


def nest(prefix: object, arrays: Mapping[str, Any]) -> Arrays:
    return {f"{prefix}/{name}": value for name, value in arrays.items()}


def part(prefix: object, arrays: Mapping[str, Any]) -> Arrays:
    """Undoes `nest`."""
    start = f"{prefix}/"
    return {name.removeprefix(start): value for name, value in arrays.items() if name.startswith(start)}


def stack(items: Sequence[Mapping[str, Any]]) -> Arrays:
    """Stacks each entry along a new first axis."""
    return {name: np.array([item[name] for item in items]) for name in (items[0] if items else ())}


def extend(earlier: Arrays, later: Arrays) -> Arrays:
    """Joins entries of shape (chain, iteration, ...) along the iterations."""
    if not earlier or not later:
        return earlier or later
    return {name: np.concatenate([earlier[name], later[name]], axis=1) for name in later}


def pool(values: NDArray[Any]) -> NDArray[Any]:
    """Merges the chain and iteration axes."""
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
