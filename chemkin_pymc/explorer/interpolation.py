"""Interpolation between settings, by a Gaussian process whose design grows until its nodes predict each other."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import DTypeLike
from scipy.stats import qmc

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.emulator.block import DesignBlock, correlation
from chemkin_pymc.emulator.estimation import estimate_block

LOGARITHMIC_FROM = 2.0
"""A positive setting whose ends differ by this factor is interpolated in its logarithm."""
MOST_ESTIMATED = 256
"""A larger design keeps the correlations that were estimated on these first nodes."""
MOST_CORNERS, LEAST_NUGGET = 32, 1e-11


@dataclass(frozen=True, eq=False)
class UnitCube:
    """Coordinates from 0 to 1 for the settings that are free."""

    space: Space

    @property
    def free(self) -> Integers:
        return np.flatnonzero(self.space.high[:-1] > self.space.low[:-1])

    @property
    def logged(self) -> np.ndarray:
        low, high = self.space.low[self.free], self.space.high[self.free]
        return (low > 0) & (high >= LOGARITHMIC_FROM * low)

    def _warped(self, settings: Floats) -> Floats:
        values = settings[..., self.free]
        return np.where(self.logged, np.log(np.where(self.logged, values, 1.0)), values)

    def to_unit(self, settings: Floats) -> Floats:
        low, high = self._warped(self.space.low), self._warped(self.space.high)
        return (self._warped(settings) - low) / (high - low)

    def to_settings(self, unit: Floats) -> Floats:
        low, high = self._warped(self.space.low), self._warped(self.space.high)
        values, settings = low + unit * (high - low), np.tile(self.space.low[:-1], (len(unit), 1))
        settings[:, self.free] = np.where(self.logged, np.exp(np.where(self.logged, values, 0.0)), values)
        return np.clip(settings, self.space.low[:-1], self.space.high[:-1])

    def sequence(self, count: int, rng: np.random.Generator) -> Floats:
        """Any first part is well spread, and denser towards the faces, where interpolation is hardest."""
        width = len(self.free)
        if not width:
            return np.zeros((1, 0))
        even = qmc.Sobol(width, rng=rng).random_base2(count.bit_length())
        corners = list(product((0.0, 1.0), repeat=width)) if 2**width <= MOST_CORNERS else []
        nodes = np.vstack([*corners, np.clip(0.5 - 0.52 * np.cos(np.pi * even), 0, 1)])
        return nodes[np.sort(np.unique(nodes, axis=0, return_index=True)[1])][:count]


@dataclass(frozen=True, eq=False)
class Interpolant:
    """Of arrays (time, field) given at the nodes."""

    nodes: Floats
    rates: Floats
    level: Floats
    coefficients: Floats
    """(node, time, field)"""

    @classmethod
    def through(cls, design: DesignBlock, values: Floats, precision: DTypeLike) -> tuple[Self, Floats]:
        """Also gives each node's error when it is interpolated from the others."""
        level, whitener = values.mean(axis=0), design.whitener
        solved = (whitener.T @ (whitener @ (values - level).reshape(len(values), -1))).reshape(values.shape)
        left_out = solved / np.einsum("ij,ij->j", whitener, whitener)[:, None, None]
        return cls(design.points, design.rates, level, solved.astype(precision)), left_out

    def at(self, unit: Floats) -> Floats:
        """(row, time, field)"""
        return self.level + np.tensordot(correlation(unit, self.nodes, self.rates), self.coefficients, 1)

    def nearby(self, unit: Floats) -> tuple[Floats, float]:
        """Weights for a local average about one point, and how far that is between nodes: 0 at one, and 1 midway."""
        squares = (unit - self.nodes) ** 2 @ self.rates + 1e-12
        first, second = np.sqrt(np.sort(np.append(squares, np.inf))[:2])
        return squares**-3.0 / (squares**-3.0).sum(), float(2 * first / (first + second))


def grown_design(
    nodes: Floats, standardised: Callable[[Floats], tuple[Floats, Floats]], tolerance: float, held: float
) -> DesignBlock:
    """On as many of `nodes` as it needs for the share `held` of its left-out errors to be within the `tolerance`.

    `standardised` is called once with each further stretch of them. For all so far, it gives the values (node, time,
    field) to interpolate, and the scales against which to measure their errors.
    """
    design, done, count = None, 0, min(6 + 5 * nodes.shape[1] ** 2, MOST_ESTIMATED // 2, len(nodes))
    while True:
        values, scales = standardised(nodes[done:count])
        if count == 1:
            return DesignBlock.build(nodes[:1], np.ones(nodes.shape[1]), 1.0)

        def error(design: DesignBlock, values: Floats = values, scales: Floats = scales) -> float:
            left_out = np.abs(Interpolant.through(design, values, float)[1]) / scales
            return float(np.quantile(left_out, held, axis=(0, 1)).max())

        if design is None or count <= MOST_ESTIMATED:
            outputs = (values - values.mean(axis=0)) / np.median(scales, axis=0)
            options = [estimate_block(nodes[:count], outputs.reshape(count, -1, 1), design)]
        else:
            # The estimated nugget also stood for detail that the smaller design could not resolve.
            nuggets = {design.nugget, max(design.nugget / 100, LEAST_NUGGET)}
            options = [DesignBlock.build(nodes[:count], design.rates, nugget) for nugget in sorted(nuggets)]
        errors = [error(each) for each in options]
        design = options[int(np.argmin(errors))]
        if min(errors) <= tolerance or count == len(nodes):
            return design
        step = 2 * count if count >= MOST_ESTIMATED else min(2 * count, MOST_ESTIMATED)
        done, count = count, len(nodes) if len(nodes) < 1.4 * step and step != MOST_ESTIMATED else min(step, len(nodes))
