"""The settings that may be chosen. A point is a row of every setting, in the scheme's order, and then time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.errors import InputError
from chemkin_pymc.study import Study
from chemkin_pymc.study.chemistry.conditions import check_conditions
from chemkin_pymc.study.keys.wording import suggestion

type Array = NDArray[np.float64]

MAX_DEVIATIONS = 4.0
"""A factor held imperfectly is out by at most this many standard deviations."""


def point_names(study: Study) -> tuple[str, ...]:
    return (*study.scheme.settings, "time")


def sampled_points(study: Study) -> Array:
    return np.column_stack([study.observations.settings, study.observations.time])


def factor_sds(study: Study) -> Array:
    return np.array([study.factors[name].sd if name in study.factors else 0.0 for name in point_names(study)])


def check_name(study: Study, name: str) -> None:
    names = point_names(study)
    setting, _, text = str(name).partition("=")
    if name not in names and setting in names:
        raise InputError(f"{setting} must be set to a finite number, got '{text}'. Write one such as 0.5 or 1e-3.")
    if name not in names:
        raise InputError(f"'{name}' is not a factor. Choose from: {', '.join(names)}.{suggestion(str(name), names)}")


def check_value(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be set to a finite number, got {value!r}.")
    if name == "time" and value < 0:
        raise InputError(f"time starts at 0, got {float(value):g}. Use 0 or more.")
    return float(value)


@dataclass(frozen=True, eq=False)
class Space:
    """A box of points. A coordinate whose ends are equal is held there; the others are free."""

    names: tuple[str, ...]
    low: Array
    high: Array
    first_sample: float
    """The earliest time after 0 at which anything was measured."""

    @classmethod
    def of(cls, study: Study, chosen: Mapping[str, tuple[float, float]]) -> Self:
        """Each setting's `chosen` range, or else its factor's, or else the value that it has in every run."""
        names, sampled, ends = point_names(study), sampled_points(study), []
        for name, values in zip(names, sampled.T, strict=True):
            if name in chosen:
                ends.append(chosen[name])
            elif name in study.factors:
                ends.append((study.factors[name].low, study.factors[name].high))
            elif np.ptp(values) == 0:
                ends.append((values[0], values[0]))
            elif (column := name.partition("=")[0]) in study.text_settings:
                raise InputError(f"{column} varies in the data. Pin it to one of its values, as in --pin {name}.")
            else:
                raise InputError(
                    f"{name} varies in the data but has no range. Add it under [factors], or pin it to a value."
                )
        times = sampled[:, -1]
        low, high = np.array(ends, dtype=float).T
        return cls(names, low, high, float(times[times > 0].min(initial=np.inf)))

    @classmethod
    def pinning(
        cls, study: Study, pinned: Mapping[str, float] | None, ranges: Mapping[str, tuple[float, float]] | None = None
    ) -> Self:
        """The study's space, with a user's values and ranges checked and put in."""
        chosen = dict(ranges or {})
        for name, value in study.numeric_settings(pinned or {}).items():
            check_name(study, name)
            chosen[name] = (check_value(name, value),) * 2
        space = cls.of(study, chosen)
        if chosen:
            check_conditions(study.process, space.to_points(np.full((1, len(space.free)), 0.5))[:, :-1], _pinned_place)
        return space

    @property
    def free(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.high > self.low)

    @property
    def time_is_free(self) -> bool:
        return bool(self.high[-1] > self.low[-1])

    @property
    def settings_are_free(self) -> bool:
        return bool((self.high[:-1] > self.low[:-1]).any())

    @property
    def shortest_time(self) -> float:
        """Where a logarithmic time axis stops, since it cannot reach 0."""
        return min(self.first_sample, 1e-3 * self.high[-1])

    def offsets(self, settings: Any) -> Any:
        """Of settings (..., setting) from the low corner. With none it is one 0: an emulator needs an input."""
        return settings - self.low[:-1] if len(self.names) > 1 else settings @ np.zeros((0, 1))

    def widened(self, sds: Array) -> Self:
        """With room for the factors to vary."""
        low = self.low - MAX_DEVIATIONS * sds
        low[-1] = max(low[-1], 0.0)
        return replace(self, low=low, high=self.high + MAX_DEVIATIONS * sds)

    def to_points(self, unit: Array) -> Array:
        """From the unit cube of the free coordinates, on which time is spread as log(time + shortest_time)."""
        shares = np.zeros((len(unit), len(self.names)))
        shares[:, self.free] = unit
        if self.time_is_free:
            shares[:, -1] = np.expm1(self._time_stretch * shares[:, -1]) / np.expm1(self._time_stretch)
        return np.where(shares == 1, self.high, self.low + shares * (self.high - self.low))

    def from_shares(self, shares: Array) -> Array:
        """To the unit cube, from the free coordinates as shares of their ranges."""
        unit = np.array(shares)
        if self.time_is_free:
            unit[:, -1] = np.log1p(shares[:, -1] * np.expm1(self._time_stretch)) / self._time_stretch
        return np.clip(unit, 0.0, 1.0)

    def to_unit(self, points: Array) -> Array:
        shares = (points - self.low)[:, self.free] / (self.high - self.low)[self.free]
        return self.from_shares(np.clip(shares, 0.0, 1.0))

    def unit_time(self, times: Array) -> Array:
        """The last coordinate of `to_unit`, where time is free, with no clipping."""
        return np.log((times + self.shortest_time) / (self.low[-1] + self.shortest_time)) / self._time_stretch

    def label(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, map(float, point), strict=True))

    @property
    def _time_stretch(self) -> float:
        return float(np.log((self.high[-1] + self.shortest_time) / (self.low[-1] + self.shortest_time)))


def complete_point(study: Study, given: Mapping[str, float]) -> dict[str, float]:
    """Every setting and time, from those `given` and those that never vary."""
    space = Space.pinning(study, given)
    if missing := [space.names[axis] for axis in space.free]:
        raise InputError(f"at gives no value for {', '.join(missing)}. Give every factor, or pass an optimum.")
    return space.label(space.low)


def _pinned_place(row: int) -> str:
    return "At the chosen settings"
