"""What the design functions share: a fit's draws, split for searching and checking, and its emulators."""

import zlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chemkin_pymc.design_space.predictive.curves import Curves, ExactCurves
from chemkin_pymc.design_space.predictive.discrepancy import draws_kept
from chemkin_pymc.design_space.predictive.emulation import Emulation, EmulatorReport
from chemkin_pymc.design_space.predictive.mixture import Fitted, Predictive
from chemkin_pymc.design_space.space.breaks import Breaks
from chemkin_pymc.design_space.space.space import Space, factor_sds
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.errors import InputError
from chemkin_pymc.results.draws import Draws

SEARCH_STRAYS = 64
MIN_DRAWS, CHECK_DRAWS = 250, 2048
FACTORING_BUDGET = 2e11
"""Draws times the cube of the number of discrepancy points: about 10 s."""


class Predictor:
    """Keeps a fit's emulators and optima, so that several calls build each once.

    With `exact`, no emulator is used.
    """

    def __init__(self, fit: Fitted, *, exact: bool = False) -> None:
        if not isinstance(fit, Fitted):
            raise InputError(f"Predictions need a Fit, not a {type(fit).__name__}. Make one with fit or load_fit.")
        self.fit, self.exact, self.draws = fit, exact, fit.draws()
        self.breaks = Breaks(fit.study, self.draws)
        self.optima: dict[tuple[Any, ...], Any] = {}
        self._emulators: dict[tuple[Any, ...], tuple[Curves, EmulatorReport]] = {}
        # Consecutive stretches of each chain, since neighbouring draws are nearly copies of each other.
        chains = [np.flatnonzero(self.draws.chain == chain) for chain in np.unique(self.draws.chain)]
        self.search_draws = self.draws.take(np.concatenate([rows[: max(len(rows) // 3, 1)] for rows in chains]))
        self.fresh_draws = self.draws.take(np.concatenate([rows[len(rows) // 3 :] for rows in chains]))

    @staticmethod
    def of(fit: Fitted, given: "Predictor | None") -> "Predictor":
        if given is not None and given.fit is not fit:
            raise InputError("This predictor belongs to another fit. Make one with Predictor(fit), or leave it out.")
        return given or Predictor(fit)

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.fit.seed, zlib.crc32(purpose.encode())])

    def exact_task(self, specification: Specification, noise: bool, reason: str = "") -> "Task":
        curves = ExactCurves(self.fit.study, self.fit.simulator, specification.columns)
        return Task(self, specification, noise, curves, EmulatorReport(False, f"Exact solves were used{reason}."))

    def task(self, space: Space, specification: Specification, noise: bool) -> "Task":
        """With an emulator for the whole of [factors] if that is good enough, or else for `space`, or else none."""
        study = self.fit.study
        if self.exact:
            return self.exact_task(specification, noise, ", as asked")
        if not (study.scheme.parameters and space.settings_are_free and space.high[-1] > 0):
            return self.exact_task(specification, noise, ": so few are needed that an emulator would save nothing")
        low, high = space.low.copy(), space.high.copy()
        for name, factor in study.factors.items():
            position = space.names.index(name)
            low[position], high[position] = min(low[position], factor.low), max(high[position], factor.high)
        for region in (replace(space, low=low, high=high), space):
            box = region.widened(factor_sds(study))
            key = (*box.low, *box.high, *specification.names, noise)
            if key not in self._emulators:
                emulation = Emulation(self.fit, self.draws, specification, box, self.rng("emulator"))
                self._emulators[key] = emulation.choose(noise)
            curves, report = self._emulators[key]
            if report.used:
                break
        return Task(self, specification, noise, curves, report)

    def withdraw(self, task: "Task", summary: str) -> "Task":
        """Replace an emulator that has been caught out by exact solves, here and in every later task."""
        exact = replace(task.exactly(), emulator=replace(task.emulator, used=False, summary=summary))
        for key, (curves, _) in self._emulators.items():
            if curves is task.curves:
                self._emulators[key] = exact.curves, exact.emulator
        return exact

    def notes(self) -> list[str]:
        return [] if self.fit.converged else ["The fit did not converge, so these probabilities may be wrong."]


@dataclass(frozen=True, eq=False)
class Task:
    """A specification, with the curves that it is judged on. It makes predictive distributions of a given size."""

    predictor: Predictor
    specification: Specification
    noise: bool
    curves: Curves
    emulator: EmulatorReport
    _searches: dict[int, Predictive] = field(default_factory=dict, init=False)

    def solves_each_setting(self, space: Space) -> bool:
        """Whether each new setting costs a solve for every draw, which calls for thrift."""
        return not self.emulator.used and space.settings_are_free and bool(self.predictor.fit.study.scheme.parameters)

    def searching(self, count: int, rng: np.random.Generator | None = None) -> Predictive:
        """On the draws set aside for searching: evenly spaced ones, or with `rng` a random sample."""
        pool = self.predictor.search_draws
        count = min(count, draws_kept(self._discrepancy_points))
        strays = min(SEARCH_STRAYS, 1 << (min(count, len(pool)).bit_length() - 1))
        if rng is not None:
            return self._predictive(pool.take(np.sort(rng.permutation(len(pool))[:count])), strays, 1, rng)
        if count not in self._searches:
            self._searches[count] = self._predictive(pool.thin(count), strays, 2, self.predictor.rng("search"))
        return self._searches[count]

    def estimating(self, pool: Draws, count: int, nodes: int = 16, factor_sd: bool = True) -> Predictive:
        """On up to `count` of `pool`. If factors stray, each of `count` amounts gets a draw, repeated if need be."""
        count = min(count, max(MIN_DRAWS, int(FACTORING_BUDGET / self._discrepancy_points**3)))
        if factor_sd and factor_sds(self.predictor.fit.study).any():
            draws = pool.take(np.arange(count) * len(pool) // count)
            return self._predictive(draws, count, nodes, self.predictor.rng("estimate"))
        return self._predictive(pool.thin(count), 0, nodes, self.predictor.rng("estimate"))

    def checking(self) -> Predictive:
        """What every reported probability rests on: exact solves, on draws that no search has seen."""
        return self.exactly().estimating(self.predictor.fresh_draws, CHECK_DRAWS)

    def exactly(self) -> "Task":
        return self.predictor.exact_task(self.specification, self.noise)

    @property
    def _discrepancy_points(self) -> int:
        fit = self.predictor.fit
        return len(fit.layout.point_time) if fit.study.discrepancy.enabled else 1

    def _predictive(self, draws: Draws, strays: int, nodes: int, rng: np.random.Generator) -> Predictive:
        fit, limits = self.predictor.fit, self.specification
        return Predictive(fit, draws, self.curves, limits, noise=self.noise, strays=strays, nodes=nodes, rng=rng)
