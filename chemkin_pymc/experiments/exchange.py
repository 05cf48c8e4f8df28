"""The search for a design: whole runs from a list of candidates, and then approximate coordinate exchange."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space.search.ace import coordinate_design, emulated_maxima
from chemkin_pymc.design_space.search.box import corner_positions
from chemkin_pymc.design_space.space.space import sampled_points
from chemkin_pymc.emulator import latin_hypercube
from chemkin_pymc.experiments.design import Criterion, Region, Run
from chemkin_pymc.experiments.doubt import Doubt

CORNERS, INNER_SETTINGS, REPLICATES = 8, 4, 3
ENDS = (1.0, 0.3, 0.1, 0.03)
"""Of the longest run: where evenly spaced samples stop."""
GEOMETRIC_SPAN = 100.0
NEAR_SETTINGS = 0.25
"""In the unit cube: how far from a run's settings a doubtful point still draws its samples."""
PASSES = ((1.0, 14), (0.25, 7), (1.0, 14), (0.2, 7), (0.03, 5))
"""The share of each coordinate's range that a pass looks at, and at how many points."""
NARROW = 0.05
"""Over so small a share of a range, a parabola places the peak better than a Gaussian process does."""
NEIGHBOURS = np.linspace(-0.04, 0.04, 5)
LEAST_GAIN = 1e-6


def candidates(criterion: Criterion, region: Region, rng: np.random.Generator) -> list[Run]:
    """Corners, inner settings and replicates, each with several patterns of times."""
    space, count = region.space, region.samples
    width, study = len(space.free) - space.time_is_free, criterion.laboratories[0].ensemble.fit.study
    unit = np.zeros((1, len(space.free)))
    if width:
        chosen = [rng.permutation(corner_positions(width, rng))[:CORNERS], latin_hypercube(INNER_SETTINGS, width, rng)]
        unit = np.pad(np.vstack(chosen), ((0, 0), (0, space.time_is_free)))
    points = space.to_points(unit)
    if isinstance(criterion, Doubt):
        points = np.vstack([points, rng.choice(criterion.points, REPLICATES)])
    settings = region.rounded(points)[:, :-1]
    if len(study.scheme.settings) == settings.shape[1] and study.has_data:
        tried = np.unique(sampled_points(study)[:, :-1], axis=0)
        settings = np.vstack([settings, np.clip(rng.permutation(tried)[:REPLICATES], space.low[:-1], space.high[:-1])])
    settings = np.unique(settings, axis=0)

    even = np.arange(1, count + 1) / count
    patterns = [*np.outer(ENDS, even), GEOMETRIC_SPAN ** (even - 1)]
    times = np.tile([region.spaced(region.longest * each) for each in patterns], (len(settings), 1, 1))
    if isinstance(criterion, Doubt):
        times = np.hstack([times, [[_doubtful_times(criterion, region, own)] for own in settings]])
    runs = region.observe(criterion, settings, times.reshape(len(settings), -1))
    return [run.take(index) for run in runs for index in np.arange(times[0].size).reshape(-1, count)]


def _doubtful_times(doubt: Doubt, region: Region, settings: Floats) -> Floats:
    """Those of the doubtful points near these settings."""
    space = region.space
    spans = np.where(space.high > space.low, space.high - space.low, np.inf)[:-1]
    distances = np.sum(((doubt.points[:, :-1] - settings) / spans) ** 2, axis=1)
    weights = np.exp((distances.min() - distances) / (2 * NEAR_SETTINGS**2))
    levels = (np.arange(region.samples) + 0.5) / region.samples
    return region.spaced(np.quantile(doubt.points[:, -1], levels, weights=weights, method="inverted_cdf"))


def greedy(criterion: Criterion, runs: Sequence[Run], count: int, kept: float = 1.0) -> list[Run]:
    """Each run is the best addition to those before it. Only the best share `kept` of the `runs` is tried again."""
    design: list[Run] = []
    while len(design) < count:
        runs = sorted(runs, key=lambda run: -criterion([*design, run]))[: math.ceil(kept * len(runs))]
        design.append(runs[0])
    return design


def improved(
    criterion: Criterion,
    region: Region,
    design: Sequence[Run],
    runs: Sequence[Run],
    rng: np.random.Generator,
    status: Callable[[str], None],
) -> list[Run]:
    """The criterion's draws are fixed, so a change is accepted just when it is better."""
    design, space = list(design), region.space
    for number, (width, count) in enumerate(PASSES, 1):
        for index in range(len(design)):
            status(f"Choosing runs: pass {number} of {len(PASSES)}, run {index + 1} of {len(design)}")
            search = _RunSearch(criterion, region, design[:index] + design[index + 1 :], design[index])
            if width == 1 and len(design) > 1:
                search.consider(runs)
            for axis in space.free[: len(space.free) - space.time_is_free]:
                search.move(axis, 0, width, coordinate_design(count, rng))
            for sample in range(region.samples if space.time_is_free else 0):
                search.move(len(space.names) - 1, sample, width, coordinate_design(count, rng))
            design[index] = search.run
    return [run.take(np.argsort(run.times, kind="stable")) for run in design]


class _RunSearch:
    """The best `run` so far to add to the `others`."""

    def __init__(self, criterion: Criterion, region: Region, others: list[Run], run: Run) -> None:
        self._criterion, self._region, self._others = criterion, region, others
        self.run, self._value = run, criterion([*others, run])

    def consider(self, runs: Sequence[Run]) -> Floats:
        values = np.array([self._criterion([*self._others, run]) for run in runs])
        if values.max() > self._value + LEAST_GAIN:
            self.run, self._value = runs[int(values.argmax())], values.max()
        return values

    def move(self, axis: int, sample: int, width: float, positions: Floats) -> None:
        """Emulates the criterion along one setting, or one sample's time, and tries the emulator's maximum."""
        space, start = self._region.space, self.run
        centre = space.to_unit(np.append(start.settings, start.times[sample])[None])[0, list(space.free).index(axis)]
        low = np.clip(centre - width / 2, 0, 1 - width)
        values = self.consider(self._varied(start, axis, sample, low + width * positions))
        if np.ptp(values) > LEAST_GAIN:
            peak = _vertex(positions, values) if width < NARROW else emulated_maxima(positions, values[:, None])
            self.consider(self._varied(start, axis, sample, low + width * peak))

    def _varied(self, run: Run, axis: int, sample: int, unit: Floats) -> list[Run]:
        region, space = self._region, self._region.space
        values = region.rounded(space.to_points(np.repeat(unit[:, None], len(space.free), axis=1)))[:, axis]
        if axis < len(run.settings):
            settings = np.tile(run.settings, (len(unit), 1))
            settings[:, axis] = values
            return region.observe(self._criterion, settings, np.tile(run.times, (len(unit), 1)))
        times = np.append(run.times, region.nearest_free(values, np.delete(run.times, sample)))
        every, index = region.observe(self._criterion, run.settings[None], times[None])[0], np.arange(len(run.times))
        return [every.take(np.where(index == sample, new, index)) for new in range(len(index), len(times))]


def _vertex(positions: Floats, values: Floats) -> Floats:
    """And its near neighbours, since the values were taken at rounded positions."""
    bend, slope, _ = np.polyfit(positions, values, 2)
    return np.clip((-slope / (2 * bend) if bend < 0 else positions[values.argmax()]) + NEIGHBOURS, 0.0, 1.0)
