"""How many digits of a setting or a probability mean something."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from chemkin_pymc.design_space.space.space import Array, Space

MOST_EXTRA_DIGITS = 7


def digits_for(value: float, width: float) -> int:
    """Enough significant digits to place `value` within a hundredth of `width`."""
    if not (width > 0 and math.isfinite(width) and math.isfinite(value) and value):
        return 6
    return max(3, min(10, 3 + math.floor(math.log10(abs(value))) - math.floor(math.log10(width))))


def rounded_within(value: float, low: float, high: float) -> float:
    """To a hundredth of the range or better, without leaving it."""
    return min(max(float(f"{value:.{digits_for(value, high - low)}g}"), low), high)


def rounded_inwards(low: float, high: float) -> tuple[float, float]:
    """Towards each other, so that a printed range claims nothing that was not checked."""
    digits = digits_for(max(abs(low), abs(high)), high - low)
    first, last = (
        float(Context(digits, rounding).create_decimal(f"{end:.12g}"))
        for end, rounding in ((low, ROUND_CEILING), (high, ROUND_FLOOR))
    )
    return (first, last) if first < last else (low, high)


def as_shown(ranges: Mapping[str, tuple[float, float]], point: Mapping[str, float]) -> dict[str, float]:
    """A point's settings, rounded so as to lie within the ranges as those are printed."""
    return {name: rounded_within(point[name], *rounded_inwards(*ends)) for name, ends in ranges.items()}


def round_neighbours(space: Space, point: Array, axis: int) -> Array:
    """(precision, 2, coordinate): the point with one coordinate rounded down and up, the coarsest first.

    A setting starts at about a hundredth of its range, and a time at three digits. A bound stays as it is.
    """
    value, low, high = point[axis], space.low[axis], space.high[axis]
    points = np.tile(point, (MOST_EXTRA_DIGITS + 1, 2, 1))
    if low < value < high:
        size = min(value, high - low) if axis == len(point) - 1 else high - low
        for extra, pair in enumerate(points):
            places = 2 - math.floor(math.log10(size)) + extra
            below = math.floor(value * 10.0**places)
            pair[:, axis] = [min(max(float(f"{count}e{-places}"), low), high) for count in (below, below + 1)]
    return points


def decimals_for(se: float) -> int:
    """Of a probability with this Monte Carlo error."""
    return 2 if se >= 0.005 else 3


def with_error(probability: float, se: float) -> str:
    decimals = decimals_for(se)
    return f"{probability:.{decimals}f} +/- {max(se, 10.0**-decimals):.{decimals}f}"
