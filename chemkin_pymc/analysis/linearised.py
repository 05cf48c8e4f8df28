"""The model with its curves linearised about each draw, so that what moves them can be integrated out.

The cells' residuals are then normal, with the errors' covariance C plus U U', where U holds a column for each quantity
that is integrated out. By Woodbury's identity their precision is Q = C^-1 - G (I + U' G)^-1 G', with G = C^-1 U.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.model.likelihood import Likelihood
from chemkin_pymc.model.terms.effects import Effect
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.results.fit import Fit

LEAST_PIVOT = 1e-12
"""Below this a precision is singular to rounding, as under format 1 for data that add up to a constant."""
GROSS_ERROR_SDS = 1e3
"""A gross error is a cell with a further error this many times its own, so that it tells nothing of the others."""


@dataclass(frozen=True, eq=False)
class NormalPrior:
    """Of the scheme's parameters, on their unconstrained scales. It has the real prior's median and central 68%."""

    scales: list[Effect]
    centres: Floats
    sds: Floats

    @classmethod
    def of(cls, fit: Fit) -> Self | None:
        """From the fit's prior draws, if it has them."""
        names, drawn = fit.study.scheme.parameters, fit.trace["prior"].dataset if "prior" in fit.trace.children else {}
        if not all(name in drawn for name in names):
            return None
        scales = [Effect(name, *fit.study.priors[name].bounds()) for name in names]
        with np.errstate(divide="ignore"):
            levels = [each.unconstrained(np.quantile(drawn[each.name].values, ndtr([-1, 0, 1]))) for each in scales]
        low, centres, high = np.reshape(levels, (-1, 3)).T
        return cls(scales, centres, (high - low) / 2)


class GivenOthers(NamedTuple):
    """For each draw, the normal distribution of one run's cells given the other runs'."""

    deviations: Floats
    """(draw, cell): of the data from its mean."""
    covariance: Floats


class Linearised:
    """For some draws. Cells are flat indices into the (row, response) table, and `owned` lists each run's.

    Gross errors are always integrated out. With a `prior`, so are the scheme's parameters and every run's effects.
    """

    def __init__(
        self, likelihood: Likelihood, draws: Draws, owned: Sequence[Integers], prior: NormalPrior | None
    ) -> None:
        terms, count, size = likelihood.terms, len(draws), likelihood.terms.cells.present.size
        self._terms, self._draws, self._owned, self._prior = terms, draws, owned, prior
        self._order = likelihood.order()
        self.is_solved, self.curve, self._sds = np.zeros(count, bool), np.zeros((count, size)), np.ones((count, size))
        self._in_shared = np.zeros((count, size, draws.parameters.shape[1]))
        self.in_effects = np.zeros((count, size, len(terms.variation.names) if terms.variation else 0))
        """Each cell's slopes in its own run's effects."""
        self._whiteners = [np.tile(np.eye(own.stop - own.start), (count, 1, 1)) for own in self._order.blocks]
        for index in range(count):
            self._solve(likelihood, index)

        self.is_error = np.reshape(draws.values.get("outlier", np.zeros((count, size))), (count, size)).astype(bool)
        censored = draws.values.get("censored", np.zeros(count))
        table = np.nan_to_num([terms.cells.table(each) for each in censored]).reshape(count, size)
        self.table = np.where(self.is_error, self.curve, table)
        self.error_sds = GROSS_ERROR_SDS * self._sds * self.is_error
        self._condition(*self._loadings())

    def _solve(self, likelihood: Likelihood, index: int) -> None:
        curves, parameters, values = likelihood.curves, self._draws.parameters[index], self._draws.one(index)
        if self._prior is None and self._terms.variation is None:
            curve = curves.solve(parameters, values)
        elif found := curves.linearise(parameters, values):
            curve = found[0]
            self._in_shared[index], self.in_effects[index] = (np.concatenate(each) for each in found[1:])
        else:
            return
        if curve is not None and (factor := likelihood.factor(values, curve, self._order)) is not None:
            self.is_solved[index], self.curve[index] = True, curve.ravel()
            for whitener, inverse, (own, root) in zip(self._whiteners, factor.inverses, factor.blocks(), strict=True):
                whitener[index] = inverse
                if self._terms.gross_errors is not None:
                    self._sds[index, self._order.cells[own]] = np.sqrt(np.vecdot(root, root))

    def _loadings(self) -> tuple[Floats, Floats]:
        """U, and the residuals from the curve at the priors' centres."""
        residuals, (count, size) = self.table - self.curve, self.table.shape
        errors = np.argsort(~self.is_error, axis=1, kind="stable")[:, None, : self.is_error.sum(axis=1).max()]
        columns = [self.error_sds[..., None] * (np.arange(size)[:, None] == errors)]
        if self._prior is not None:
            slopes, offsets, self._shared_sds = self._unconstrained(self._prior)
            columns.insert(0, slopes * self._shared_sds[:, None])
            residuals = residuals + np.vecdot(slopes, offsets[:, None])
        if self._prior is not None and (variation := self._terms.variation) is not None:
            run = np.repeat(self._terms.study.observations.run, len(self._terms.study.responses))
            scaled = self.in_effects * self._draws["variation_sd"][:, None]
            columns.append((np.eye(variation.shape[0])[run, :, None] * scaled[:, :, None]).reshape(count, size, -1))
            residuals = residuals + np.vecdot(self.in_effects, self._draws["variation"][:, run])
        loadings = np.concatenate(columns, axis=2)
        self.is_solved &= np.isfinite(loadings).all(axis=(1, 2)) & np.isfinite(residuals).all(axis=1)
        self._columns = np.where(self.is_solved[:, None, None], loadings, 0.0)
        return self._columns, np.where(self.is_solved[:, None], residuals, 0.0)

    def _unconstrained(self, prior: NormalPrior) -> tuple[Floats, Floats, Floats]:
        """For the parameters and then the charges' biases: the cells' slopes, the draws less the centres, and s.d.s."""
        slopes, parameters = self._in_shared.copy(), self._draws.parameters
        offsets, sds = np.empty(parameters.shape), np.empty(parameters.shape)
        for column, scale in enumerate(prior.scales):
            slopes[..., column] *= np.reshape(scale.slope(parameters[:, column]), (-1, 1))
            offsets[:, column] = scale.unconstrained(parameters[:, column]) - prior.centres[column]
            sds[:, column] = prior.sds[column]
        if (variation := self._terms.variation) is not None and variation.biases:
            offsets[:, len(prior.scales) :] = self._draws["charge_bias"]
            sds[:, len(prior.scales) :] = variation.sds(self._draws.values)["charge_bias"]
        return slopes, offsets, sds

    def _condition(self, loadings: Floats, residuals: Floats) -> None:
        both = np.concatenate([loadings, residuals[..., None]], axis=2)
        weighted = np.zeros(both.shape)
        self._precisions = [np.zeros((len(both), len(own), len(own))) for own in self._owned]
        """C^-1, within each run."""
        which, place = np.full((2, both.shape[1]), -1)
        for position, own in enumerate(self._owned):
            which[own], place[own] = position, np.arange(len(own))
        for block, whitener in zip(self._order.blocks, self._whiteners, strict=True):
            cells = self._order.cells[block]
            weighted[:, cells] = whitener.mT @ (whitener @ both[:, cells])
            for position in set(which[cells].tolist()) - {-1}:
                within = which[cells] == position
                columns, places = whitener.compress(within, axis=2), place[cells[within]]
                self._precisions[position][:, places[:, None], places] = columns.mT @ columns
        self._weighted = weighted[..., :-1]
        self._gains = np.linalg.solve(np.eye(loadings.shape[2]) + loadings.mT @ self._weighted, self._weighted.mT)
        """(draw, column, cell): how the posterior mean of each column's standard score moves with each cell."""
        self._scores = weighted[..., -1] - (self._weighted @ (self._gains @ residuals[..., None]))[..., 0]

    def given_others(self, position: int, run: int) -> GivenOthers:
        """Its covariance is Q[run, run]^-1, and the data lie that times (Q r)[run] from its mean."""
        own = self._owned[position]
        precisions = self._precisions[position] - self._weighted[:, own] @ self._gains[..., own]
        covariance = np.tile(np.eye(len(own)), (len(precisions), 1, 1))
        for index, precision in enumerate(precisions):
            root, inverse, status = lapack.dposv(precision, covariance[index])
            if status or (root.diagonal() ** 2 < LEAST_PIVOT * precision.diagonal()).any():
                self.is_solved[index] = False
            else:
                covariance[index] = (inverse + inverse.T) / 2
        deviations = np.vecdot(covariance, self._scores[:, None, own])
        if self._prior is None:  # The run's own effects have still to be integrated out.
            shift, spread = self.own_effects(position, run)
            return GivenOthers(deviations + shift, covariance + spread)
        return GivenOthers(deviations, covariance)

    def own_effects(self, position: int, run: int) -> tuple[Floats, Floats]:
        """What the draw's effects add to the run's cells, and the covariance that fresh ones would."""
        slopes = self.in_effects[:, self._owned[position]]
        if self._terms.variation is None:
            return np.zeros(()), np.zeros(())
        scaled = slopes * self._draws["variation_sd"][:, None]
        return np.vecdot(slopes, self._draws["variation"][:, None, run]), scaled @ scaled.mT

    def refitted(self, position: int, values: Floats) -> tuple[Floats, Floats]:
        """Were the run's cells these `values`: the shared parameters, and the linearised curve at those cells."""
        assert self._prior is not None
        own, parameters = self._owned[position], self._draws.parameters.copy()
        width = parameters.shape[1]
        scores = np.vecdot(self._gains[:, :width, own], (values - self.table[:, own])[:, None])
        scales = [*self._prior.scales, *[Effect("bias")] * (width - len(self._prior.scales))]
        with np.errstate(all="ignore"):
            for column, scale in enumerate(scales):
                parameters[:, column] = scale.apply(parameters[:, column], (scores * self._shared_sds)[:, column])
        return parameters, self.curve[:, own] + np.vecdot(self._columns[:, own, :width], scores[:, None])
