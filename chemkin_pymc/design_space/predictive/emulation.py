"""Building the prediction emulator, and deciding on fresh solves whether it may be used."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.design_space.predictive.components import Normals
from chemkin_pymc.design_space.predictive.curves import Curves, EmulatedCurves, ExactCurves
from chemkin_pymc.design_space.predictive.mixture import Predictive
from chemkin_pymc.design_space.space.breaks import Breaks
from chemkin_pymc.design_space.space.space import Array, Space
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.emulator import (
    Core,
    KroneckerGP,
    ParameterScale,
    accuracy,
    calibration,
    latin_hypercube,
    spread_subset,
)
from chemkin_pymc.model.sites import Sites, at_own_times, cross
from chemkin_pymc.results.draws import Draws

MAX_PROBABILITY_ERROR = 0.01
MAX_RELATIVE_RMSE = 0.1
TEST_DRAWS, TEST_SETTINGS, TEST_TIMES = 96, 40, 40
FEWER_RESIDENCE_TIMES, TEST_RESIDENCE_TIMES = 3, 3
"""In stirred tanks each time is a solve. So the design has a third as many, and a test setting has only a few."""
CALIBRATED_COVERAGE = 0.965
"""A little over 95%: it is estimated from few draws, and intervals that are too narrow do the more harm."""
COMPRESSION_ERROR = 2e-5
"""As a share of the noise's standard deviation."""
DESIGNS = ((1.0, 50, 50), (1.5, 100, 50), (2.0, 200, 80))
"""A multiple of the least number of parameter values, then the numbers of settings and of times."""
HOPELESS_RELATIVE_RMSE = 1.0
"""An emulator this far out has met a kink or a jump, and a larger design would not save it."""


@dataclass(frozen=True)
class EmulatorReport:
    """Whether the emulator was used, and how it did against solves that it had not seen."""

    used: bool
    summary: str
    sizes: tuple[int, ...] = ()
    """Design points in parameters, settings and time."""
    rmse: dict[str, float] = field(default_factory=dict)
    """On the modelled scale."""
    relative_rmse: dict[str, float] = field(default_factory=dict)
    """As a share of the predictive standard deviation."""
    coverage: dict[str, float] = field(default_factory=dict)
    """Of its 95% intervals."""
    probability_error: float | None = None
    """The largest difference from exact solves in any probability, joint or of one limit."""

    def __str__(self) -> str:
        return self.summary


class _FailedSolveError(Exception):
    """An emulator would smooth over the failure, and so count it as a pass."""


class Emulation:
    """An emulator of the specification's responses over a box of points and the posterior's parameters."""

    def __init__(
        self,
        exact: ExactCurves,
        draws: Draws,
        breaks: Breaks,
        specification: Specification,
        box: Space,
        rng: np.random.Generator,
    ) -> None:
        self._exact, self._draws, self._breaks, self._box, self._rng = exact, draws, breaks, box, rng
        self._specification, self._responses = specification, slice(len(specification.columns))
        self._scale = ParameterScale.of(draws.parameters)

    def choose(self, noise: bool) -> tuple[Curves, EmulatorReport]:
        """The emulator on the smallest design that validates, or else exact solves."""
        least = max(20, 4 * self._draws.parameters.shape[1])
        spread = spread_subset(self._scale(self._draws.parameters), int(DESIGNS[-1][0] * least))
        others = np.setdiff1d(np.arange(len(self._draws)), spread) if len(self._draws) > len(spread) else spread
        (draws, points), (test_draws, test_points) = self._test_set(others), self._test_set(others)
        exact = Predictive(
            test_draws, self._exact, self._specification, noise=noise, perturbations=0, nodes=1, rng=self._rng
        )
        try:
            values, expected = self._solve(draws.parameters, points), Normals.join(exact.normals(test_points))
            if np.isnan(expected.mean).any():
                raise _FailedSolveError
            for multiple, settings, times in DESIGNS:
                curves = self._build(self._draws.parameters[spread[: int(multiple * least)]], settings, times)
                mean, share = curves.at(Sites.of(points))(draws.parameters)
                misses = (mean - values)[..., self._responses]
                factors = calibration(misses, share[..., None] * np.diag(curves.covariance), CALIBRATED_COVERAGE)
                curves = replace(curves, covariance=curves.covariance * np.outer(factors, factors))
                report = self._validate(curves, exact, test_points, expected)
                if report.used or max(report.relative_rmse.values()) > HOPELESS_RELATIVE_RMSE:
                    break
        except _FailedSolveError:
            return self._exact, EmulatorReport(
                False, "Exact solves were used: some solves fail within these ranges, which an emulator would hide."
            )
        return curves if report.used else self._exact, report

    def _build(self, parameters: Array, setting_count: int, time_count: int) -> EmulatedCurves:
        # Chebyshev spacing: an interpolator is weakest near the faces, so more of the points go there.
        shares = latin_hypercube(setting_count, len(self._box.names) - 1, self._rng)
        time_count //= FEWER_RESIDENCE_TIMES if self._exact.solves_each_time else 1
        settings, times = self._settings((1 - np.cos(np.pi * shares)) / 2), self._times(np.linspace(0, 1, time_count))
        values = self._solve(parameters, cross(settings, times)).reshape(len(parameters), len(settings), len(times), -1)
        noise_sds = self._exact.batch.typical_sd(self._draws.values)
        designs = [self._scale(parameters), self._box.offsets(settings), np.log(times)[:, None]]
        gp = KroneckerGP.fit(designs, values, scales=noise_sds)
        core = Core.of(gp.blocks, values - gp.level, COMPRESSION_ERROR * noise_sds)
        return EmulatedCurves(
            gp, core, self._scale, self._box, gp.output_covariance()[self._responses, self._responses], self._exact
        )

    def _validate(self, curves: EmulatedCurves, exact: Predictive, points: Array, expected: Normals) -> EmulatorReport:
        emulated, draws = exact.using(curves), exact.draws
        found = Normals.join(emulated.normals(points))
        share = curves.at(Sites.of(points))(draws.parameters)[1]
        measured = accuracy(found.mean - expected.mean, share[..., None] * np.diag(curves.covariance))
        variance = np.einsum("bnkk->k", expected.covariance) / share.size + expected.mean.var(axis=0).mean(axis=0)
        relative = measured.rmse / np.sqrt(variance)
        first, second = emulated.summarize([emulated.smoothed(found)]), exact.summarize([exact.smoothed(expected)])
        error = float(max(np.abs(first.joint - second.joint).max(), np.abs(first.each - second.each).max()))

        used = bool(error <= MAX_PROBABILITY_ERROR and relative.max() <= MAX_RELATIVE_RMSE)
        figures = (
            f"on fresh solves its probabilities were within {error:.2g} ({MAX_PROBABILITY_ERROR:g} is allowed), "
            f"its RMSE was {relative.max():.2g} of the predictive s.d. ({MAX_RELATIVE_RMSE:g} is allowed), "
            f"and its 95% intervals covered {100 * measured.coverage.mean():.0f}%."
        )
        verdict = "The emulator was used" if used else "Exact solves were used, as the emulator is not good enough"
        rmse, relative_rmse, coverage = (
            dict(zip(self._specification.names, map(float, values), strict=True))
            for values in (measured.rmse, relative, measured.coverage)
        )
        sizes = curves.gp.weights.shape[:-1]
        return EmulatorReport(used, f"{verdict}: {figures}", sizes, rmse, relative_rmse, coverage, error)

    def _test_set(self, candidates: NDArray[np.int64]) -> tuple[Draws, Array]:
        draws = self._draws.take(np.sort(self._rng.permutation(candidates)[:TEST_DRAWS]))
        shares = self._rng.random((TEST_SETTINGS, len(self._box.names) - 1))
        # Optima and worst cases favour corners, where an emulator is at its weakest.
        shares[::5] = shares[::5].round()
        times = self._times((np.arange(TEST_TIMES) + self._rng.random(TEST_TIMES)) / TEST_TIMES)
        settings = self._settings(shares)
        if self._exact.solves_each_time:
            dealt = np.resize(self._rng.permutation(times), (len(settings), TEST_RESIDENCE_TIMES))
            return draws, at_own_times(settings, dealt)
        sudden = self._breaks.times(settings, *self._times(np.array([0, 1]))[[0, -1]])
        return draws, np.vstack([cross(settings, times), at_own_times(settings, sudden)])

    def _settings(self, shares: Array) -> Array:
        return np.unique(self._box.low[:-1] + shares * (self._box.high - self._box.low)[:-1], axis=0)

    def _times(self, shares: Array) -> Array:
        first = max(self._box.low[-1], self._box.shortest_time)
        return np.unique(first * (self._box.high[-1] / first) ** shares)

    def _solve(self, parameters: Array, points: Array) -> Array:
        values = self._exact.at(Sites.of(points))(parameters)[0]
        if np.isnan(values).any():
            raise _FailedSolveError
        return values
