"""The terms at work on one draw, in NumPy: what a fit records of each cell, and draws of what was integrated out."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np
from scipy.special import log_ndtr

from chemkin_pymc.arrays import Arrays, Floats, Mask
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.curves import StudyCurves
from chemkin_pymc.model.normal.covariance import ABSENT, CellCovariance, CellFactor, CellOrder
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import Values
from chemkin_pymc.model.terms.cells import Cells
from chemkin_pymc.model.terms.noise import NormalNoise

ORDERS_KEPT = 16
"""A chain's flags seldom change, so it asks for the same few orders again and again."""

type Spreading = Callable[[Floats], Floats]
"""Multiplies (row, response) by the discrepancy's correlation between the points and the rows."""


class Rank(IntEnum):
    """A cell's place in a factorisation. The density of the earlier ranks integrates out the later ones."""

    MEASURED = 0
    IMPUTED = 1
    """Censored, and held at its latent value."""
    MARGINALISED = 2
    """Censored, but so far beyond its limit that moves integrate it out."""
    GROSS_ERROR = 3


def cell_log_likelihood(cells: Cells, mean: Floats, sd: Floats) -> Floats:
    """Of normal cells (..., row, response). For a censored cell it is the probability beyond its limit."""
    found = -(((cells.at_limits - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))
    found[..., cells.censored] = log_ndtr((cells.room(mean) / sd)[..., cells.censored])
    return found


class Likelihood:
    """For normal noise. `values` holds the terms' parameters and latents for one draw."""

    def __init__(self, terms: Terms, simulator: Simulator) -> None:
        if not isinstance(terms.noise, NormalNoise):
            raise TypeError("The cells are jointly normal only under normal noise.")
        self.terms, self.noise, self.curves = terms, terms.noise, StudyCurves(terms, simulator)
        self.covariance = CellCovariance(terms, terms.normal)
        self._orders: dict[object, CellOrder] = {}

    def order(self, flags: Mask | bool = False, marginalised: Mask | bool = False, last: int = max(Rank)) -> CellOrder:
        """`flags` marks gross errors, and `marginalised` some censored cells. Ranks after `last` are left out."""
        key = np.asarray(flags).tobytes(), np.asarray(marginalised).tobytes(), last
        if key not in self._orders:
            if len(self._orders) >= ORDERS_KEPT:
                self._orders.clear()
            self._orders[key] = self._order(flags, marginalised, last)
        return self._orders[key]

    def _order(self, flags: Mask | bool, marginalised: Mask | bool, last: int) -> CellOrder:
        cells = self.terms.cells
        ranks = np.where(cells.measured, Rank.MEASURED, ABSENT)
        ranks[cells.censored] = np.where(marginalised, Rank.MARGINALISED, Rank.IMPUTED)
        ranks[cells.present & flags] = Rank.GROSS_ERROR
        return self.covariance.order(np.where(ranks > last, ABSENT, ranks))

    def factor(self, values: Values, curve: Floats, order: CellOrder | None = None) -> CellFactor | None:
        order = self.order(values.get("outlier", False)) if order is None else order
        return self.covariance.factorise(self.covariance.structures(values, curve), order)

    def as_table(self, factor: CellFactor, by_cell: Floats, elsewhere: float = 0.0) -> Floats:
        """From (cell, ...) in the factor's order to (..., row, response)."""
        table = np.full((*by_cell.shape[1:], self.terms.cells.present.size), elsewhere)
        table[..., factor.order.cells] = by_cell.T
        return table.reshape(*by_cell.shape[1:], *self.covariance.shape)

    def given_others(self, factor: CellFactor, table: Floats, curve: Floats) -> tuple[Floats, Floats]:
        """Each cell's mean and s.d. given all the others that are no gross errors."""
        order = factor.order
        mean, sd = factor.given_others((table - curve).take(order.cells), order.ranks < Rank.GROSS_ERROR)
        return curve + self.as_table(factor, mean), self.as_table(factor, sd, 1.0)

    def _draw_noise(self, values: Values, curve: Floats, rng: np.random.Generator, count: int) -> Floats:
        """(count, row, response)"""
        return self.terms.closed(self.noise.draw(values, curve, rng, count))

    def _draw_free_discrepancy(self, values: Values, rng: np.random.Generator) -> tuple[Floats, Spreading]:
        """D from its prior."""
        term = self.terms.discrepancy
        assert term is not None
        correlation = term.point_correlation(values)
        return term.draw(values, rng, correlation), lambda weights: correlation[:, term.layout.row_point] @ weights

    def draw_errors(self, values: Values, curve: Floats, rng: np.random.Generator) -> Floats:
        """What the noise and the discrepancy add to each cell, from their priors."""
        errors = self._draw_noise(values, curve, rng, 1)[0]
        if self.terms.discrepancy is None:
            return errors
        return errors + self.terms.discrepancy_at_rows(values, self._draw_free_discrepancy(values, rng)[0])

    def draw_discrepancy(
        self, values: Values, curve: Floats, table: Floats, factor: CellFactor, rng: np.random.Generator
    ) -> Floats:
        """D given the cells in `table`."""
        return self._matheron(values, table - curve - self._draw_noise(values, curve, rng, 1)[0], factor, rng)[0]

    def _matheron(
        self, values: Values, residuals: Floats, factor: CellFactor, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """D given the cells, and what it adds to them. A draw of the noise has been taken from `residuals`.

        By Matheron's rule it is D0 + cov(D, cells) Q (r - r0), where D0 and r0 are a joint draw from the prior. That
        needs no inverse of S.
        """
        terms, term, order = self.terms, self.terms.discrepancy, factor.order
        assert term is not None
        scales, (free, spread) = term.scales(values), self._draw_free_discrepancy(values, rng)
        whitened = factor.whiten((residuals - terms.discrepancy_at_rows(values, free, scales)).take(order.cells))
        weighted = factor.whiten(np.where(order.ranks < Rank.GROSS_ERROR, whitened, 0.0), transposed=True)
        weights = terms.closed(self.as_table(factor, weighted), transposed=True) * scales
        drawn = free + spread(weights) @ values[term.covariance_name]
        return drawn, terms.discrepancy_at_rows(values, drawn, scales)

    def record(
        self, values: Values, curve: Floats, table: Floats, factor: CellFactor, rng: np.random.Generator
    ) -> Arrays:
        """Each cell's log likelihood given the others (Buerkner, Gabry and Vehtari 2021), a replicate, and D."""
        terms, residuals, found = self.terms, table - curve, {}
        by_cell = cell_log_likelihood(terms.cells, *self.given_others(factor, table, curve))
        densities = factor.log_densities(factor.whiten(residuals.take(factor.order.cells)))
        measured = densities[factor.order.ranks == Rank.MEASURED].sum()
        if terms.gross_errors is not None:
            share, as_errors = values["outlier_share"], terms.gross_errors.log_likelihood
            by_cell = np.logaddexp(np.log1p(-share) + by_cell, np.log(share) + as_errors)
            measured += as_errors[values["outlier"] & terms.cells.measured].sum()
        noise, fresh = self._draw_noise(values, curve, rng, 2)
        replicate = curve + fresh
        if terms.discrepancy is not None:
            found["discrepancy"], at_rows = self._matheron(values, residuals - noise, factor, rng)
            replicate += at_rows
        return found | {
            "stats/measured_log_likelihood": measured,
            "log_likelihood": by_cell[terms.cells.present].astype(np.float32),
            "replicate": replicate[terms.cells.present].astype(np.float32),
        }
