"""What the design functions share: a fit's draws, split for searching and checking, and its emulators."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chemkin_pymc.design_space.predictive.curves import Curves, EmulatedCurves, ExactCurves
from chemkin_pymc.design_space.predictive.emulation import Emulation, EmulatorReport
from chemkin_pymc.design_space.predictive.mixture import Fitted, Predictive
from chemkin_pymc.design_space.space.breaks import Breaks
from chemkin_pymc.design_space.space.space import Space, factor_sds, point_names
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.simulator import microseconds_a_solve
from chemkin_pymc.model.process import Process, process_findings
from chemkin_pymc.model.sites import cross
from chemkin_pymc.model.terms.conditional_discrepancy import draws_kept
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.study.responses import ModelScale

SEARCH_PERTURBATIONS = 64
MIN_DRAWS, CHECK_DRAWS = 250, 2048
NEW_BATCHES = 4096
"""With variation between runs, the draws are repeated to make about this many, each with effects of its own."""
FACTORING_BUDGET = 2e11
"""Draws times the cube of the number of discrepancy points: about 10 s."""
MOST_CHEAP_WORK = 30
"""A run's microseconds times the free settings. Up to this, a search costs less than making an emulator."""
MOST_EXACT_SETTINGS = 100


class Predictor:
    """Keeps a fit's emulators and optima, so that several calls build each once.

    Args:
        fit: What to predict from.
        exact: Uses no emulator, even where solves are slow.
        laboratory: Predicts in the reactor of the runs, even if the study has a `[plant]`.

    Example:
        >>> predictor = ck.Predictor(fit)
        >>> optimum = ck.optimize(fit, predictor=predictor)
        >>> ranges = ck.acceptable_ranges(fit, 0.9, predictor=predictor)
    """

    def __init__(self, fit: Fitted, *, exact: bool = False, laboratory: bool = False) -> None:
        if not all(hasattr(type(fit), name) or hasattr(fit, name) for name in ("terms", "draws", "simulator")):
            raise InputError(f"Predictions need a Fit, not a {type(fit).__name__}. Make one with fit or load_fit.")
        self.fit, self.exact, drawn = fit, exact, fit.draws()
        self.laboratory, self.process = laboratory, Process(fit.terms, fit.simulator, laboratory)
        self.posterior_draws, self.breaks = len(drawn), Breaks(fit.study, drawn, laboratory)
        self.draws = self._batches(drawn)
        self.optima: dict[tuple[Any, ...], Any] = {}
        self.screens: dict[tuple[Any, ...], Any] = {}
        self._emulators: dict[tuple[Any, ...], tuple[Curves, EmulatorReport]] = {}
        # Consecutive stretches of each chain, since neighbouring draws are nearly copies of each other.
        chains = [np.flatnonzero(self.draws.chain == chain) for chain in np.unique(self.draws.chain)]
        self.search_draws = self.draws.take(np.concatenate([rows[: max(len(rows) // 3, 1)] for rows in chains]))
        self.fresh_draws = self.draws.take(np.concatenate([rows[len(rows) // 3 :] for rows in chains]))

    def _batches(self, draws: Draws) -> Draws:
        """The draws with the parameters of a new batch. Those of the study's own runs and cells are dropped."""
        terms = self.fit.terms
        needed = {
            name: each for name, each in draws.values.items() if name in (*terms.statistical_parameters, "discrepancy")
        }
        draws = replace(draws, values=needed)
        if terms.variation is None:
            return draws
        draws = draws.take(np.repeat(np.arange(len(draws)), max(1, round(NEW_BATCHES / len(draws)))))
        effects = terms.variation.new_effects(draws["variation_sd"], self.rng("batches"))
        return replace(draws, parameters=terms.variation.apply(draws.parameters, effects))

    def responses(self, parameters: Mapping[str, Any], at: Mapping[str, Any]) -> dict[str, Any]:
        """The emulated curves as PyTensor expressions, for a graph or a PyMC model of your own.

        They are the median run's, without discrepancy or noise, and have two derivatives. They hold for parameters
        within the posterior and settings within `[factors]`, from the first sample's time or a thousandth of the last.

        Args:
            parameters: Each of the study's estimated parameters by name: a number or a scalar PyTensor variable.
            at: Each setting, and `time`, in the same way.

        Returns:
            A scalar expression for each response, in the data's own units.

        Example:
            >>> time = pt.dscalar("time")
            >>> amount = ck.Predictor(fit).responses(fit.summary()["median"], {"temperature": 50, "time": time})["B"]
            >>> pytensor.grad(amount, time).eval({time: 30.0})
        """
        import pytensor.tensor as pt

        study, terms = self.fit.study, self.fit.terms
        for given, wanted, what in (
            (parameters, study.scheme.parameters, "parameters"),
            (at, point_names(study), "at"),
        ):
            if missing := [name for name in wanted if name not in given]:
                raise InputError(f"{what} gives no value for {', '.join(missing)}. Give each of {', '.join(wanted)}.")
        every = Specification.of(study, [response.name for response in study.outcomes])
        if self.exact or not terms.scheme.parameters:
            raise InputError(
                "There is no emulator, since none was wanted or nothing is estimated. Use solve_responses."
            )
        curves, report = self._emulate(Space.of(study, {}), every, noise=True)
        if not isinstance(curves, EmulatedCurves):
            raise InputError(
                f"There is no emulator to give. {report.summary} Narrow [factors], or use solve_responses."
            )
        vector = [parameters[name] if name in study.priors else 1.0 for name in terms.scheme.parameters]
        point = pt.stack([pt.as_tensor(at[name]).astype("float64") for name in point_names(study)])
        settings = point[:-1] if len(point_names(study)) > 1 else np.zeros(0)
        outputs = curves.symbolic(pt.stack(vector).astype("float64"), settings, point[-1])
        natural = ModelScale(study.outcomes).undo(outputs[: len(study.outcomes)])
        return {response.name: natural[column] for column, response in enumerate(study.outcomes)}

    @staticmethod
    def of(fit: Fitted, given: "Predictor | None") -> "Predictor":
        if given is not None and given.fit is not fit:
            raise InputError("This predictor belongs to another fit. Make one with Predictor(fit), or leave it out.")
        return given or Predictor(fit)

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.fit.seed, zlib.crc32(purpose.encode())])

    def exact_task(self, specification: Specification, noise: bool, reason: str = "") -> "Task":
        curves = ExactCurves(self.process.batch(specification.columns), self.process.simulator)
        return Task(self, specification, noise, curves, EmulatorReport(False, f"Exact solves were used{reason}."))

    def task(self, space: Space, specification: Specification, noise: bool, settings: int = 0) -> "Task":
        """With an emulator for the whole of [factors] if that is good enough, or else for `space`, or else none.

        `settings` is how many distinct ones a table or a map has.
        """
        study = self.fit.study
        if self.exact:
            return self.exact_task(specification, noise, ", as asked")
        if not (self.fit.terms.scheme.parameters and space.settings_are_free and space.high[-1] > 0):
            return self.exact_task(specification, noise, ": so few are needed that an emulator would save nothing")
        if settings <= MOST_EXACT_SETTINGS and self._solves_are_cheap(space):
            return replace(self.exact_task(specification, noise, ", since they are quicker here"), is_cheap=True)
        if self.breaks.lie_within(space):
            return self.exact_task(
                specification, noise, ": a feed or a delay makes a corner that an emulator would miss"
            )
        low, high = space.low.copy(), space.high.copy()
        for name, factor in study.factors.items():
            position = space.names.index(name)
            low[position], high[position] = min(low[position], factor.low), max(high[position], factor.high)
        for region in (replace(space, low=low, high=high), space):
            curves, report = self._emulate(region, specification, noise)
            if report.used:
                break
        return Task(self, specification, noise, curves, report)

    def _solves_are_cheap(self, space: Space) -> bool:
        """Judged by the solver's steps, and not by the clock, so that every machine gives the same answer."""
        simulator, middle = self.process.simulator, (space.low + space.high) / 2
        points = cross(middle[None, :-1], np.geomspace(space.shortest_time, space.high[-1], 8))
        schedule, parameters = (
            simulator.schedule(points[:, :-1], points[:, -1]),
            np.median(self.draws.parameters, axis=0),
        )
        cost = microseconds_a_solve(simulator, parameters, schedule)
        return cost * (len(space.free) - space.time_is_free) <= MOST_CHEAP_WORK

    def _emulate(self, region: Space, specification: Specification, noise: bool) -> tuple[Curves, EmulatorReport]:
        box = region.widened(factor_sds(self.fit.study))
        key = (*box.low, *box.high, *specification.names, noise)
        if key not in self._emulators:
            exact = ExactCurves(self.process.batch(specification.columns), self.process.simulator)
            emulation = Emulation(exact, self.draws, self.breaks, specification, box, self.rng("emulator"))
            self._emulators[key] = emulation.choose(noise)
        return self._emulators[key]

    def withdraw(self, task: "Task", summary: str) -> "Task":
        """Replace an emulator that has been caught out by exact solves, here and in every later task."""
        exact = replace(task.exactly(), emulator=replace(task.emulator, used=False, summary=summary))
        for key, (curves, _) in self._emulators.items():
            if curves is task.curves:
                self._emulators[key] = exact.curves, exact.emulator
        return exact

    def notes(self) -> list[str]:
        variation = self.fit.terms.variation
        notes = [] if self.fit.converged else ["The fit did not converge, so these probabilities may be wrong."]
        notes += map(str, process_findings(self.fit.terms, self.laboratory))
        if not self.fit.study.has_data:
            noise = "" if self.fit.study.noise.has_floor else " No noise.sd is stated, so it is taken to be 0."
            return [*notes, f"There are no data: this rests on the scheme and its priors alone.{noise}"]
        return notes + [str(finding) for finding in (variation.prediction_findings() if variation else ())]


@dataclass(frozen=True, eq=False)
class Task:
    """A specification, with the curves that it is judged on. It makes predictive distributions of a given size."""

    predictor: Predictor
    specification: Specification
    noise: bool
    curves: Curves
    emulator: EmulatorReport
    is_cheap: bool = False
    _searches: dict[int, Predictive] = field(default_factory=dict, init=False)

    def is_costly(self, space: Space) -> bool:
        """Whether each new setting costs a slow solve for every draw, which calls for thrift."""
        solves = not self.emulator.used and space.settings_are_free and bool(self.predictor.fit.terms.scheme.parameters)
        return solves and not self.is_cheap

    def searching(self, count: int, rng: np.random.Generator | None = None) -> Predictive:
        """On the draws set aside for searching: evenly spaced ones, or with `rng` a random sample."""
        pool = self.predictor.search_draws
        count = min(count, draws_kept(self._discrepancy_points))
        perturbations = min(SEARCH_PERTURBATIONS, 1 << (min(count, len(pool)).bit_length() - 1))
        if rng is not None:
            return self._predictive(pool.take(np.sort(rng.permutation(len(pool))[:count])), perturbations, 1, rng)
        if count not in self._searches:
            self._searches[count] = self._predictive(pool.thin(count), perturbations, 2, self.predictor.rng("search"))
        return self._searches[count]

    def estimating(self, pool: Draws, count: int, nodes: int = 16, factor_sd: bool = True) -> Predictive:
        """On up to `count` of `pool`. If factors vary, each of `count` amounts gets a draw, repeated if need be."""
        count = self.affordable(count)
        if factor_sd and factor_sds(self.predictor.fit.study).any():
            draws = pool.take(np.arange(count) * len(pool) // count)
            return self._predictive(draws, count, nodes, self.predictor.rng("estimate"))
        return self._predictive(pool.thin(count), 0, nodes, self.predictor.rng("estimate"))

    def affordable(self, count: int) -> int:
        """A discrepancy with very many points allows fewer draws."""
        return min(count, max(MIN_DRAWS, int(FACTORING_BUDGET / self._discrepancy_points**3)))

    def checking(self) -> Predictive:
        """What every reported probability rests on: exact solves, on draws that no search has seen."""
        return self.exactly().estimating(self.predictor.fresh_draws, CHECK_DRAWS)

    def exactly(self) -> "Task":
        return self.predictor.exact_task(self.specification, self.noise)

    @property
    def _discrepancy_points(self) -> int:
        fit = self.predictor.fit
        return len(fit.terms.layout.point_time) if fit.terms.discrepancy and not self.predictor.process.in_plant else 1

    def _predictive(self, draws: Draws, perturbations: int, nodes: int, rng: np.random.Generator) -> Predictive:
        return Predictive(
            draws, self.curves, self.specification, noise=self.noise, perturbations=perturbations, nodes=nodes, rng=rng
        )
