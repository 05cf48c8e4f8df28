"""The model discrepancy at new points, given its values at the study's points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.emulator.block import inverse_factor
from chemkin_pymc.model.layout import JITTER, decay
from chemkin_pymc.model.sites import Sites
from chemkin_pymc.model.terms.base import Values
from chemkin_pymc.model.terms.discrepancy import Discrepancy

KEPT_NUMBERS, LEAST_KEPT_DRAWS = 20_000_000, 24
WORKING_NUMBERS = 100_000


def draws_kept(points: int) -> int:
    """The most draws whose L^-1 are kept between calls. With more, each call factors every S again."""
    count = KEPT_NUMBERS // points**2
    return count if count >= 2 * LEAST_KEPT_DRAWS else min(LEAST_KEPT_DRAWS, 5 * KEPT_NUMBERS // points**2)


class NewDiscrepancy(NamedTuple):
    """At new points it is `amplitude` (..., N, K) times a normal with `mean` (B, N, K) and `share` (B, N) of Sigma."""

    mean: Floats
    share: Floats
    amplitude: Floats


class ConditionalDiscrepancy:
    """Given a draw, it is Normal(D' S^-1 s, (1 + JITTER - s' S^-1 s) Sigma), with S = L L'."""

    def __init__(self, term: Discrepancy, values: Values, columns: list[int]) -> None:
        """`values` has draws along the first axis."""
        layout, drawn = term.layout, values[term.name]
        # A draw is repeated for each of several new batches, and its factorisation serves them all.
        keys = np.column_stack([*(values[name] for name in term.kernel_names), drawn.reshape(len(drawn), -1)])
        is_new = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
        self._distinct, draws = np.cumsum(is_new) - 1, drawn if is_new.all() else drawn[is_new]
        self._term, self._layout, self._drawn, self._columns = term, layout, draws, columns
        self._kernel = {name: values[name][is_new, None, None] for name in term.kernel_names}
        self._parameters = {name: values[name] for name in term.parameters}
        self._members = [np.flatnonzero(layout.point_treatment == i) for i in range(len(layout.treatments))]
        self._size = len(layout.point_time)
        self._values = np.empty((len(draws), self._size, len(columns)))
        kept = len(draws) if len(draws) <= draws_kept(self._size) else 0
        self._kept, self._ready = np.empty((kept, self._size, self._size)), np.zeros(kept, dtype=bool)

    def at(self, sites: Sites) -> Callable[[slice], NewDiscrepancy]:
        """A function of some of the draws."""
        settings, times = sites.settings[sites.setting_index], sites.times[sites.time_index]
        extents = self._term.extent(settings, times)
        if ((speeds := self._term.speeds(sites.settings)) != 1).any():
            sites = Sites.of(np.column_stack([settings, times * speeds[sites.setting_index]]))
        in_factors, in_time = self._layout.factor_distances(sites.settings), self._layout.time_distances(sites.times)
        separate = sites.is_grid and len(sites) > 2 * len(self._members) * len(sites.times)
        width = len(sites.times) * len(self._members) if separate else len(sites)
        step = max(1, WORKING_NUMBERS // (self._size * max(width, self._size)))

        def evaluate(rows: slice) -> NewDiscrepancy:
            means, explained, distinct = [], [], self._distinct[rows]
            for start in range(distinct[0], distinct[-1] + 1, step):
                part = slice(start, min(start + step, distinct[-1] + 1))
                whitener, values = self._whitened(part)
                rates = (each[part] for each in self._kernel.values())
                by_factors, by_time = map(decay, rates, (in_factors, in_time))
                method = self._on_grid if separate else self._point_by_point
                mean, share = method(sites, whitener.mT, values, by_factors, by_time)
                means.append(mean)
                explained.append(share)
            left = np.maximum(1 + JITTER - np.concatenate(explained), 0.0)
            amplitude = self._term.amplitudes({name: each[rows] for name, each in self._parameters.items()}, extents)
            own = distinct - distinct[0]
            return NewDiscrepancy(np.concatenate(means)[own], left[own], amplitude[..., self._columns])

        return evaluate

    def _point_by_point(
        self, sites: Sites, whitener: Floats, values: Floats, by_factors: Floats, by_time: Floats
    ) -> tuple[Floats, Floats]:
        correlations = by_factors.take(self._layout.point_treatment, axis=2).take(sites.setting_index, axis=1)
        basis = (correlations * by_time.take(sites.time_index, axis=1)) @ whitener
        return basis @ values, np.einsum("bnm,bnm->bn", basis, basis)

    def _on_grid(
        self, sites: Sites, whitener: Floats, values: Floats, by_factors: Floats, by_time: Floats
    ) -> tuple[Floats, Floats]:
        """At each time, s' S^-1 s is a quadratic form in the correlations with the few treatments."""
        count, times, treatments = len(values), len(sites.times), len(self._members)
        basis = np.stack([by_time[..., members] @ whitener[:, members] for members in self._members], axis=1)
        mean = by_factors @ (basis @ values[:, None]).reshape(count, treatments, -1)
        by_treatment = basis.transpose(0, 2, 1, 3)
        forms = (by_treatment @ by_treatment.mT).transpose(0, 2, 3, 1).reshape(count, treatments, -1)
        explained = by_factors[:, :, None] @ (by_factors @ forms).reshape(count, -1, treatments, times)
        grid = (count, len(sites.settings), times)
        return sites.from_grid(mean.reshape(*grid, -1)), sites.from_grid(explained.reshape(grid))

    def _whitened(self, rows: slice) -> tuple[Floats, Floats]:
        """L^-1 and L^-1 D"""
        fits = rows.stop <= len(self._kept)
        if fits and self._ready[rows].all():
            return self._kept[rows], self._values[rows]
        matrices = self._term.point_correlation({name: each[rows] for name, each in self._kernel.items()})
        whiteners = np.stack([inverse_factor(matrix, 0.0) for matrix in matrices])
        values = self._values[rows] = whiteners @ self._drawn[rows][..., self._columns]
        if fits:
            self._kept[rows], self._ready[rows] = whiteners, True
        return whiteners, values
