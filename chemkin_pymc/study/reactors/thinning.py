"""A log of many noisy readings as a few straight pieces. The solver restarts at each corner, so corners cost time."""

import numpy as np

from chemkin_pymc.arrays import Floats

KEPT_WHOLE = 20
"""So few readings cannot tell noise from signal, and cost little."""
_EVIDENCE = 3.0
"""A corner must lessen the sum of squares by this many times the noise's variance times the log of the count."""
_FURTHEST = 5.0
"""In s.d.s of the noise: a reading further than this from its piece gets a corner."""
_TRIMMED = 0.95


def thinned(times: Floats, values: Floats, least_sd: float, most_sd: float) -> tuple[Floats, Floats]:
    """The corners of the least-squares broken line that follows the readings to within their noise.

    `times` increase. The noise's s.d. is estimated between `least_sd`, below which nothing matters, and `most_sd`,
    above which a zigzag is real.
    """
    if len(times) <= KEPT_WHOLE:
        return times, values
    from scipy.interpolate import make_lsq_spline

    sd = float(np.clip(_noise_sd(times, values), least_sd, most_sd))
    finder = _CornerFinder(times, values, sd)
    corners = finder.split([0, len(times) - 1])
    for _ in range(2):
        corners = finder.split(finder.tidy(corners))
    knots = times[corners]
    return knots, make_lsq_spline(times, values, np.pad(knots, 1, mode="edge"), k=1).c


def _noise_sd(times: Floats, values: Floats) -> float:
    """From each reading's distance to the line through its neighbours (Gasser, Sroka and Jennen-Steinmetz 1986)."""
    later = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    misses = values[1:-1] - (1 - later) * values[:-2] - later * values[2:]
    squares = misses**2 / (1 + later**2 + (1 - later) ** 2)
    # The largest belong to true corners. A slow drift read to few digits is a staircase, whose steps are noise too.
    scatter, levels = np.minimum(squares, np.quantile(squares, _TRIMMED)).mean(), np.unique(values)
    return float(np.sqrt(max(scatter, np.diff(levels).min() ** 2 / 12 if len(levels) > KEPT_WHOLE else 0.0)))


class _CornerFinder:
    """Binary segmentation. Corners are positions among the readings."""

    def __init__(self, times: Floats, values: Floats, sd: float) -> None:
        self._times, self._values = times, values / sd
        self._least_gain = _EVIDENCE * np.log(len(times))

    def split(self, corners: list[int]) -> list[int]:
        """With corners added until no piece needs one."""
        found, waiting = corners[:1], corners[:0:-1]
        while waiting:
            corner = self._between(found[-1], waiting[-1])
            if corner is None:
                found.append(waiting.pop())
            else:
                waiting.append(corner)
        return found

    def tidy(self, corners: list[int]) -> list[int]:
        """With each moved to the best place between its neighbours, or dropped if they need none."""
        found = corners[:1]
        for following in corners[2:]:
            if (corner := self._between(found[-1], following)) is not None:
                found.append(corner)
        return [*found, corners[-1]]

    def _between(self, first: int, last: int) -> int | None:
        if last - first < 2:
            return None
        times, values = self._times[first : last + 1], self._values[first : last + 1]
        x = (times - times.mean()) / times.std()
        residuals = values - values.mean() - x * np.mean(x * values)

        def after(terms: Floats) -> Floats:
            return np.cumsum(terms[::-1])[::-1][1:-1]

        # The gain from adding max(x - corner, 0) to the line, for every corner at once.
        corner, count, total, squares = x[1:-1], after(np.ones(len(x))), after(x), after(x * x)
        along_one, along_x = total - corner * count, squares - corner * total
        length = along_x - corner * along_one - (along_one**2 + along_x**2) / len(x)
        gains = (after(residuals * x) - corner * after(residuals)) ** 2 / np.maximum(length, 1e-12 * len(x))
        if gains.max() > self._least_gain:
            return first + 1 + int(gains.argmax())
        worst = int(np.abs(residuals).argmax())
        return first + min(max(worst, 1), len(x) - 2) if abs(residuals[worst]) > _FURTHEST else None
