"""A design is a list of runs. These are the runs that may be chosen, and what judges them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Protocol, Self

import numpy as np

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.design_space.space.digits import rounded_within
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.errors import InputError
from chemkin_pymc.experiments.laboratory import Laboratory, Samples
from chemkin_pymc.study import Study

FIRST_SAMPLES, MOST_USUAL_SAMPLES = 6, 12
MOST_RUNS, MOST_SAMPLES, MOST_CELLS = 24, 50, 1200
USUAL_GAP_SHARE = 0.1
"""The most of a run that the default gaps between its samples may take up."""


@dataclass(frozen=True, eq=False)
class Run:
    settings: Floats
    samples: tuple[Samples, ...]
    """One for each of the criterion's laboratories."""

    @property
    def times(self) -> Floats:
        return self.samples[0].times

    def take(self, index: Integers) -> "Run":
        return Run(self.settings, tuple(each.take(index) for each in self.samples))


class Criterion(Protocol):
    laboratories: list[Laboratory]

    def __call__(self, design: Sequence[Run]) -> float:
        """Higher is better."""

    def share_left(self, design: Sequence[Run]) -> float:
        """Of the uncertainty that the criterion is about."""


@dataclass(frozen=True, eq=False)
class Region:
    """Runs at the settings of `space`, each with `samples` at its times, which lie `gap` or more apart."""

    space: Space
    samples: int
    gap: float

    @classmethod
    def of(
        cls,
        study: Study,
        pinned: Mapping[str, float] | None = None,
        samples: int | None = None,
        gap: float | None = None,
        longest: float | None = None,
    ) -> Self:
        """What is not given follows the study's own runs."""
        pinned, observations = pinned or {}, study.observations
        if "time" in pinned and (longest is not None or samples not in (None, 1)):
            raise InputError("With time pinned, a run has one sample. To have several, give longest in its place.")
        if longest is None:
            longest = study.factors["time"].high if "time" in study.factors else observations.time.max()
        longest = _checked_time("longest", longest, may_be_zero="time" in pinned)
        first_run = dict(zip(study.scheme.settings, observations.settings[0], strict=True))
        idle = {name: (first_run[name], first_run[name]) for name in study.plant_settings}
        space = Space.pinning(study, pinned, idle | {"time": (0.0, longest)})
        usual = [np.unique(observations.time[observations.run == run]) for run in np.unique(observations.run)]
        if samples is None:
            typical = min(int(np.median([len(times) for times in usual])), MOST_USUAL_SAMPLES)
            samples = 1 if "time" in pinned else typical if study.has_data else FIRST_SAMPLES
        check_count("samples", samples, MOST_SAMPLES)
        if gap is None:
            seen = min(np.diff(times).min(initial=np.inf) for times in usual) if study.has_data else 0.0
            gap = float(f"{min(seen, USUAL_GAP_SHARE * longest / samples):.1g}")
        gap = _checked_time("gap", gap, may_be_zero=True)
        if gap * (samples - 1) > longest * (1 + 1e-12):
            raise InputError(
                f"{samples} samples with gaps of {gap:g} do not fit into a run of {longest:g}. "
                "Ask for fewer samples, a smaller gap or a longer run."
            )
        return cls(space, samples, gap)

    @property
    def longest(self) -> float:
        return float(self.space.high[-1])

    def rounded(self, points: Floats) -> Floats:
        ends = list(zip(self.space.low, self.space.high, strict=True))
        return np.array([[rounded_within(x, *end) for x, end in zip(point, ends, strict=True)] for point in points])

    def spaced(self, times: Floats) -> Floats:
        """In order and rounded, and then pushed apart."""
        rounded = np.sort([rounded_within(time, self.space.low[-1], self.longest) for time in times])
        taken = self.gap * np.arange(len(times))
        return _tidy(np.clip(np.maximum.accumulate(rounded - taken), 0.0, max(self.longest - taken[-1], 0.0)) + taken)

    def nearest_free(self, times: Floats, others: Floats) -> Floats:
        """For each of `times`, the nearest that keeps its distance from the run's `others`."""
        edges = _tidy(np.concatenate([others - self.gap, others + self.gap]))
        options = np.column_stack([times, np.tile(edges, (len(times), 1))])
        is_clear = (np.abs(options[..., None] - others) >= self.gap * (1 - 1e-9)).all(axis=-1)
        is_free = is_clear & (options >= 0) & (options <= self.longest)
        return options[
            np.arange(len(times)), np.where(is_free, np.abs(options - times[:, None]), np.inf).argmin(axis=1)
        ]

    def observe(self, criterion: Criterion, settings: Floats, times: Floats) -> list[Run]:
        """A run for each row of `settings`, sampled at the same row of `times`."""
        found = []
        for laboratory in criterion.laboratories:
            columns = [self.space.names.index(name) for name in laboratory.ensemble.fit.study.scheme.settings]
            found.append(laboratory.sample(settings[:, columns], times))
        return [Run(own, tuple(samples)) for own, *samples in zip(settings, *found, strict=True)]


def _tidy(times: Floats) -> Floats:
    """Without the last digits that a sum of decimals leaves."""
    return np.array([float(f"{time:.12g}") for time in times])


def check_count(name: str, value: object, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 1 <= value <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, got {value!r}.")


def _checked_time(name: str, value: object, may_be_zero: bool) -> float:
    time = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < time < math.inf or (may_be_zero and time == 0)):
        wanted = "of 0 or more" if may_be_zero else "above 0"
        raise InputError(f"{name} must be a time {wanted}, in the study's unit, got {value!r}.")
    return time
