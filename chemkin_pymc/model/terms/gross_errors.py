"""Gross errors: a cell whose value has nothing to do with its sample, as after a slipped digit or swapped vials."""

from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betaln

from chemkin_pymc.arrays import Arrays, Floats, Mask, namespace
from chemkin_pymc.model.defaults import Default
from chemkin_pymc.model.terms.base import Term
from chemkin_pymc.model.terms.cells import Cells

if TYPE_CHECKING:
    from chemkin_pymc.model.priors import Declarer

ALPHA, BETA = 0.5, 100.0
"""Of the beta prior on their share: one cell in 200, but a laboratory with several has likely made more."""


class GrossErrors(Term):
    """Such a cell is Cauchy about the middle of its response's values, and tells nothing of any other cell."""

    latents = MappingProxyType({"outlier": ("row", "response"), "outlier_share": ()})

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def priors(self) -> dict[str, Default]:
        return {"outlier_share": Default("Beta", {"alpha": ALPHA, "beta": BETA})}

    def declare(self, declarer: "Declarer") -> Arrays:
        import pymc as pm

        share = declarer.scalar("outlier_share", self.priors()["outlier_share"])
        flags = pm.Bernoulli("outlier", share * self._cells.present, dims=self.latents["outlier"])
        return {"outlier": flags, "outlier_share": share}

    @cached_property
    def log_likelihood(self) -> Floats:
        """(row, response): each cell's if it is a gross error, with a censored cell's value integrated out."""
        cells, (centre, width) = self._cells, self._cells.spread
        beyond = np.maximum(0.5 + np.arctan(cells.room(centre) / width) / np.pi, 1e-300)
        return np.where(cells.censored, np.log(beyond), cauchy_log_density(cells.at_limits, centre, width))

    def impute(self, table: Floats, flags: Mask, rng: np.random.Generator) -> Floats:
        """With a value beyond its limit for each censored cell that is a gross error."""
        cells, (centre, width) = self._cells, self._cells.spread
        tails = np.exp(self.log_likelihood, where=cells.censored, out=np.ones(table.shape)) * rng.random(table.shape)
        return np.where(flags & cells.censored, centre + cells.side * width / np.tan(np.pi * tails), table)

    def _share_given(self, flags: Mask) -> tuple[float, float]:
        count = int(flags.sum())
        return ALPHA + count, BETA + int(self._cells.present.sum()) - count

    def log_probability(self, flags: Mask) -> float:
        """That these cells are the gross errors, with their share integrated out."""
        return float(betaln(*self._share_given(flags)) - betaln(ALPHA, BETA))

    def log_odds_given_others(self, flags: Mask) -> Floats:
        """The prior's, for each cell's flag given the other flags, with their share integrated out."""
        flagged, sound = self._share_given(flags)
        return np.log(flagged - flags) - np.log(sound - ~flags)

    def draw_share(self, flags: Mask, rng: np.random.Generator) -> float:
        return max(rng.beta(*self._share_given(flags)), 1e-300)


def cauchy_log_density(values: Any, centre: Any, width: Any) -> Any:
    return -namespace(values, width).log(np.pi * width * (1 + ((values - centre) / width) ** 2))
