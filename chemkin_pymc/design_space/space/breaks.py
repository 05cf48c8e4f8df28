"""The times about a feed's start and end, and the end of the delay.

A response can spike there, and be over between two times of any grid. So every grid that vouches for a range of times
takes these too.
"""

import numpy as np

from chemkin_pymc.design_space.space.space import Array, Space
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.study import Study
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import evaluate
from chemkin_pymc.study.chemistry.reachability import known_settings

MULTIPLES = 1 + np.array([-1e-7, 1e-7, 0.001, 0.004, 0.016, 0.06, 0.25])
"""Of a break's time: just before it, just after, and then at widening gaps."""


class Breaks:
    """A break whose time is estimated is taken at the parameters' medians."""

    def __init__(self, study: Study, draws: Draws, laboratory: bool = False) -> None:
        scheme = self._scheme = study.laboratory if laboratory else study.process
        ends = [time for feed in scheme.feeds for time in (feed.start, feed.start + feed.duration)]
        self._times = [time for time in dict.fromkeys([scheme.delay, *ends]) if not time.is_zero]
        medians = np.median(draws.parameters[:, : len(scheme.parameters)], axis=0)
        self._parameters = dict(zip(map(symbols.parameter, scheme.parameters), medians, strict=True))

    def times(self, settings: Array, low: float, high: float) -> Array:
        """A row of times for each row of `settings`, with NaN for those not between `low` and `high`."""
        known = known_settings(self._scheme, settings) | self._parameters
        times = np.empty((len(settings), len(self._times), len(MULTIPLES)))
        for index, time in enumerate(self._times):
            times[:, index] = np.outer(evaluate(time, known, len(settings)), MULTIPLES)
        return np.where((low < times) & (times < high), times, np.nan).reshape(len(settings), -1)

    def lie_within(self, space: Space) -> bool:
        """Whether any does, at the space's lowest or highest settings."""
        settings, first = np.array([space.low, space.high])[:, :-1], max(space.low[-1], space.shortest_time)
        return bool(np.isfinite(self.times(settings, first, space.high[-1])).any())

    def unit_times(self, space: Space, unit: Array) -> Array:
        """The same in the unit cube of `space`, for the settings of each of its points `unit`."""
        times = self.times(space.to_points(unit)[:, :-1], space.low[-1], space.high[-1])
        return space.unit_time(times) if space.time_is_free else times
