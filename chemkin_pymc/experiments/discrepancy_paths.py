"""The discrepancy as one whole function for each draw, so that its values at any new points are jointly right."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import JITTER, time_coordinates
from chemkin_pymc.model.process.batch import FreshDiscrepancy
from chemkin_pymc.model.sites import Sites
from chemkin_pymc.model.terms.base import Values, matrix_root
from chemkin_pymc.model.terms.conditional_discrepancy import NewDiscrepancy
from chemkin_pymc.model.terms.discrepancy import Discrepancy

FEATURES = 48
UNRELATED_RATE = 100.0
"""Of the correlation's decay between time 0 and later times, which a logarithmic scale leaves unrelated."""
WORKING_NUMBERS = 200_000


class DiscrepancyPaths:
    """Matheron's rule: a prior path of random Fourier features, corrected to pass through the draw's own values.

    Each draw has its own features, so the mean and covariance over draws are exact however few the features are.
    """

    def __init__(self, term: Discrepancy, values: Values, rng: np.random.Generator) -> None:
        """`values` has draws along the first axis."""
        layout, drawn = term.layout, values[term.name]
        count, width = len(drawn), layout.treatments.shape[1]
        self._term, self._kernel = term, {name: values[name] for name in term.kernel_names}
        self._parameters = {name: values[name] for name in term.parameters}
        in_factors, in_time = term.kernel(values).rates
        rates = np.column_stack([*[in_factors] * width, in_time, np.full(count, UNRELATED_RATE)])
        frequencies = np.sqrt(2 * rates)[..., None] * rng.standard_normal((*rates.shape, FEATURES))
        self._frequencies = np.concatenate([frequencies, rng.uniform(0, 2 * np.pi, (count, 1, FEATURES))], axis=1)
        roots = matrix_root(values[term.covariance_name]).mT
        weights = np.sqrt(2 / FEATURES) * rng.standard_normal((2, count, FEATURES, drawn.shape[2])) @ roots
        self._weights, self._fresh_weights = weights
        gaps = drawn - np.sqrt(JITTER) * rng.standard_normal(drawn.shape) @ roots
        places = self._places(layout.treatments[layout.point_treatment], layout.point_time)
        self._corrections = np.empty(drawn.shape)
        for index, gap in enumerate(gaps):
            correlation = term.point_correlation({name: values[name][index] for name in term.kernel_names})
            gap -= self._features(places, slice(index, index + 1))[0] @ self._weights[index]
            self._corrections[index] = cho_solve(cho_factor(correlation, check_finite=False), gap, check_finite=False)

    def at(self, points: Floats, count: int, columns: list[int]) -> NewDiscrepancy:
        """For the first `count` draws. Given its path, nothing of a draw's discrepancy is left uncertain."""
        term, layout, settings = self._term, self._term.layout, points[:, :-1]
        times = points[:, -1] * term.speeds(settings)
        places = self._places(settings, times)
        distances = layout.factor_distances(settings)[:, layout.point_treatment], layout.time_distances(times)
        step, parts = max(1, WORKING_NUMBERS // (len(points) * max(FEATURES, len(layout.point_time)))), []
        for start in range(0, count, step):
            rows = slice(start, min(start + step, count))
            kernel = term.kernel({name: each[rows, None, None] for name, each in self._kernel.items()})
            correlations = kernel.correlation(np.zeros(()), *distances)
            parts.append(self._features(places, rows) @ self._weights[rows] + correlations @ self._corrections[rows])
        drawn = {name: each[:count] for name, each in self._parameters.items()}
        amplitude = term.amplitudes(drawn, term.extent(settings, points[:, -1]))[..., columns]
        return NewDiscrepancy(np.concatenate(parts)[..., columns], np.zeros((count, len(points))), amplitude)

    def fresh(self, points: Floats, count: int, columns: list[int]) -> NewDiscrepancy:
        """The same for another reactor, of whose discrepancy the runs show only the size."""
        places = self._places(points[:, :-1], points[:, -1] * self._term.speeds(points[:, :-1]))
        mean = np.array([self._features(places, slice(i, i + 1))[0] @ self._fresh_weights[i] for i in range(count)])
        amplitude = FreshDiscrepancy(self._term, columns).at(Sites.of(points))(slice(0, 1)).amplitude
        return NewDiscrepancy(mean[..., columns], np.zeros((count, len(points))), amplitude)

    def _places(self, settings: Floats, times: Floats) -> Floats:
        """The coordinates in which the correlation is a squared exponential, and then a 1 for the phase."""
        layout = self._term.layout
        in_time = time_coordinates(times, layout.time_scale)
        return np.column_stack([layout.scale_settings(settings), *in_time, np.ones(len(times))])

    def _features(self, places: Floats, rows: slice) -> Floats:
        # In single precision the cosine is ten times as fast, and its error is far below the jitter.
        return np.cos((places @ self._frequencies[rows]).astype(np.float32))
