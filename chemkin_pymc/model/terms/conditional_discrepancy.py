"""The model discrepancy at new points, given its values at the study's points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.emulator.block import inverse_factor
from chemkin_pymc.model.layout import JITTER, decay
from chemkin_pymc.model.sites import Sites
from chemkin_pymc.model.terms.base import Values
from chemkin_pymc.model.terms.discrepancy import Discrepancy

KEPT_NUMBERS, LEAST_KEPT_DRAWS = 20_000_000, 24
WORKING_NUMBERS = 60_000


def draws_kept(points: int) -> int:
    """The most draws whose L^-1 are kept between calls. With more, each call factors every S again."""
    count = KEPT_NUMBERS // points**2
    return count if count >= 2 * LEAST_KEPT_DRAWS else min(LEAST_KEPT_DRAWS, 5 * KEPT_NUMBERS // points**2)


class NewDiscrepancy(NamedTuple):
    """At new points it is `amplitude` (..., N, K) times a normal with `mean` (B, N, K) and `share` (B, N) of Sigma."""

    mean: Floats
    share: Floats
    amplitude: Floats


class Whiteners:
    """[L^-1, L^-1 D] for the draws of one fit, where S = L L'. All its predictions share them."""

    def __init__(self, term: Discrepancy) -> None:
        self.term, self.size = term, len(term.layout.point_time)
        self._kept: dict[int, Floats] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": {}}

    def of(self, index: Integers, values: Values, rows: slice, keep: bool) -> Floats:
        """For some `rows` of the draws `values`, whose places among the fit's draws are `index`."""
        found = {place: self._kept.get(place) for place in index[rows].tolist()}
        missing = {place: row for row, place in enumerate(index[rows].tolist(), rows.start) if found[place] is None}
        if missing:
            own = list(missing.values())
            kernel = {name: values[name][own, None, None] for name in self.term.kernel_names}
            inverses = np.array([inverse_factor(matrix, 0.0) for matrix in self.term.point_correlation(kernel)])
            whitened = np.concatenate([inverses, inverses @ values[self.term.name][own]], axis=2)
            found |= dict(zip(missing, whitened, strict=True))
            if keep and len(self._kept) + len(missing) > 2 * draws_kept(self.size):
                self._kept.clear()
            if keep:
                self._kept.update(zip(missing, whitened, strict=True))
        return np.array([found[place] for place in index[rows].tolist()])


class _Places(NamedTuple):
    """Of the new points, under each of G offsets."""

    settings: Floats
    """(G, setting, F)"""
    times: Floats
    """(G, time) on the discrepancy's clock, or (G, N) if that runs at another speed for each setting."""
    time_index: Integers | slice
    extents: Floats
    """(G, N, K)"""


class ConditionalDiscrepancy:
    """Given a draw, it is Normal(D' S^-1 s, (1 + JITTER - s' S^-1 s) Sigma)."""

    def __init__(self, whiteners: Whiteners, values: Values, index: Integers, columns: list[int]) -> None:
        """`values` has draws along the first axis, and `index` is each one's place among the fit's."""
        self._whiteners, self._values, self._index, self._columns = whiteners, values, index, columns
        self._term, self._layout, self._size = whiteners.term, whiteners.term.layout, whiteners.size
        edges = np.searchsorted(self._layout.point_treatment, np.arange(len(self._layout.treatments) + 1))
        self._members = list(map(slice, edges[:-1], edges[1:]))
        self._keep = len(np.unique(index)) <= draws_kept(self._size)

    def at(self, sites: Sites, offsets: Floats | None = None) -> Callable[[slice], NewDiscrepancy]:
        """A function of some of the draws. `offsets` (draw, coordinate) move each one's points."""
        if offsets is None:
            places = self._places(sites, np.zeros((1, sites.settings.shape[1] + 1)))
            distances = self._distances(places, slice(1))

        def evaluate(rows: slice) -> NewDiscrepancy:
            if offsets is None:
                own, group = places, np.zeros(1, dtype=int)
            else:
                distinct, group = np.unique(offsets[rows], axis=0, return_inverse=True)
                own = self._places(sites, distinct)
            is_separable = own.time_index is sites.time_index and sites.is_grid
            on_grid = is_separable and len(sites) > 2 * len(self._members) * len(sites.times)
            width = len(sites.times) * len(self._members) if on_grid else len(sites)
            step, parts = max(1, WORKING_NUMBERS // (self._size * max(width, self._size))), []
            for start in range(rows.start, rows.stop, step):
                part = slice(start, min(start + step, rows.stop))
                squared = distances if offsets is None else self._distances(own, group[start - rows.start :][:step])
                rates = (self._values[name][part, None, None] for name in self._term.kernel_names)
                by_factors, by_time = map(decay, rates, squared)
                whitened = self._whiteners.of(self._index, self._values, part, self._keep)
                whitener, values = whitened[..., : self._size].mT, whitened[..., self._size :][..., self._columns]
                if on_grid:
                    parts.append(self._on_grid(sites, whitener, values, by_factors, by_time))
                else:
                    basis = by_factors.take(self._layout.point_treatment, axis=2).take(sites.setting_index, axis=1)
                    basis *= by_time[:, own.time_index]
                    basis = basis @ whitener
                    parts.append((basis @ values, np.vecdot(basis, basis)))
            mean, explained = map(np.concatenate, zip(*parts, strict=True))
            drawn = {name: self._values[name][rows] for name in self._term.parameters}
            amplitude = self._term.amplitudes(drawn, own.extents[group])[..., self._columns]
            return NewDiscrepancy(mean, np.maximum(1 + JITTER - explained, 0.0), amplitude)

        return evaluate

    def _places(self, sites: Sites, offsets: Floats) -> _Places:
        settings, times = sites.moved(offsets)
        extents = self._term.extent(*sites.rows(offsets)).reshape(len(offsets), len(sites), -1)
        speeds = self._term.speeds(np.concatenate(settings)).reshape(settings.shape[:2])
        if (speeds == 1).all():
            return _Places(settings, times, sites.time_index, extents)
        return _Places(settings, times[:, sites.time_index] * speeds[:, sites.setting_index], slice(None), extents)

    def _distances(self, places: _Places, groups: Integers | slice) -> tuple[Floats, Floats]:
        """Squared, to the study's treatments (G, setting, treatment) and to its points' times (G, time, point)."""
        settings, times = places.settings[groups], places.times[groups]
        return (
            self._layout.factor_distances(np.concatenate(settings)).reshape(*settings.shape[:2], -1),
            self._layout.time_distances(times.ravel()).reshape(*times.shape, -1),
        )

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
