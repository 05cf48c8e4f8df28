"""The paper's literal sweep (section 3.1), with hierarchical centring: D* = M + D is the variable, not D."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.kernels.rmlmh import BEST_ACCEPTANCE, rmlmh
from chemkin_pymc.sampling.moves.adaptation import WarmUpHistory
from chemkin_pymc.sampling.moves.covariance_update import CovarianceUpdate
from chemkin_pymc.sampling.posterior import censoring
from chemkin_pymc.sampling.posterior.blocks import Cell, RowBlock
from chemkin_pymc.sampling.posterior.cholesky import solve_lower
from chemkin_pymc.sampling.posterior.covariances import SCALARS, Covariances
from chemkin_pymc.sampling.posterior.factorization import Factorization
from chemkin_pymc.sampling.posterior.fisher import CorrelationParameters, mean_geometry
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior, State, factorize
from chemkin_pymc.sampling.samplers.protocol import Rung

FIRST_STEP, LONGEST_STEP = 0.7, 2.0
"""In the metric's standard deviations. Past 2 the Euler step is unstable for a normal density."""


@dataclass(frozen=True)
class GibbsTuning(ArrayRecord):
    """The step size of each block. Its statistic is "<block>_acceptance"."""

    kinetic: float = FIRST_STEP
    noise_covariance: float = FIRST_STEP
    noise_times: float = FIRST_STEP
    discrepancy_covariance: float = FIRST_STEP
    discrepancy_points: float = FIRST_STEP


@dataclass(frozen=True)
class CentredState(State):
    """Its `factor` is of the noise alone, and empty cells hold values too, as the conjugate updates need."""

    centred: Floats | None
    """D*, or None with no discrepancy."""


@dataclass(frozen=True)
class Update:
    """One block of the sweep. One that changes a parameter must be reversible, as `InterwovenSweep` relies on it."""

    move: Callable[..., tuple[CentredState, float]]
    statistic: str | None = None
    """The name under which its acceptance is recorded."""

    def __call__(self, state: CentredState, rng: np.random.Generator) -> tuple[CentredState, Arrays]:
        state, acceptance = self.move(state, rng=rng)
        return state, {self.statistic: acceptance} if self.statistic else {}


class GibbsSweep(Rung[CentredState]):
    """Leaves prior x p(D* | parameters) x p(Y | D*)^power invariant, where Y includes its latent cells."""

    warm_up = 200
    most_draws = 10_000

    @classmethod
    def initial_tuning(cls, posterior: Posterior, modes: Modes, power: float = 1.0) -> Arrays:
        priors = posterior.priors
        known = priors.names[: priors.kinetic_count] + list(SCALARS)
        for name in priors.names:
            if name not in known and not name.startswith(("noise_", "discrepancy_")):
                raise InputError(f"The gibbs sampler has no update for the prior on {name!r}. Use the default sampler.")
        if priors.coupled:
            names = ", ".join(priors.coupled)
            raise InputError(f"The gibbs sampler needs independent priors, unlike {names}. Use the default sampler.")
        return GibbsTuning().to_arrays()

    @classmethod
    def lowest_power(cls, posterior: Posterior) -> float:
        # A response's c latent cells integrate to sd^c, which the likelihood's sd^(-power n) has to outweigh.
        latent = (~posterior.study.observations.measured).sum(axis=0)
        spare = cls.rows_to_stay_proper(posterior) if posterior.has_improper_prior else 1
        return min(1.0, (latent.max() + spare) / len(posterior.empty))

    @cached_property
    def _steps(self) -> GibbsTuning:
        return GibbsTuning.from_arrays(self.tuning)

    @cached_property
    def _noise_blocks(self) -> list[RowBlock]:
        kinds = np.select(
            [self.posterior.censored, self.posterior.empty], [Cell.IMPUTED, Cell.MARGINALISED], Cell.MEASURED
        )
        return self.posterior.blocks_of(kinds, discrepancy=False)

    @cached_property
    def _complete_blocks(self) -> list[RowBlock]:
        return self.posterior.blocks_of(np.full(self.posterior.empty.shape, Cell.MEASURED), discrepancy=True)

    @cached_property
    def updates(self) -> list[tuple[CovarianceUpdate, CorrelationParameters]]:
        parts = [term.name for term in self.posterior.terms.normal]
        return [(CovarianceUpdate(self.posterior, part), CorrelationParameters(self.posterior, part)) for part in parts]

    @cached_property
    def sequence(self) -> list[Update]:
        """In the paper's order."""
        sequence = []
        if self.posterior.priors.kinetic_count:
            sequence.append(Update(self.move_kinetic, "kinetic_acceptance"))
        if self.posterior.study.discrepancy.enabled:
            sequence.append(Update(lambda state, rng: (self.move_centred(state, rng), 1.0)))
        for covariance, correlation in self.updates:
            if len(covariance.coordinates):
                move = partial(self.move_covariance, update=covariance)
                sequence.append(Update(move, f"{covariance.part}_covariance_acceptance"))
            if correlation.names:
                move = partial(self.move_correlation, parameters=correlation)
                sequence.append(Update(move, f"{_block_name(correlation)}_acceptance"))
        return [*sequence, Update(lambda state, rng: (self.move_latent(state, rng), 1.0))]

    def enter(self, position: Floats, cells: Floats, rng: np.random.Generator) -> Arrays | None:
        state = self.posterior.state(position, cells, self.posterior.blocks(), self.curves)
        try:
            return None if state is None else self.point(self.augment(state, rng))
        except np.linalg.LinAlgError:
            return None

    def augment(self, state: State, rng: np.random.Generator) -> CentredState:
        """Adds D* and the empty cells to a collapsed state, from their conditional at power 1.

        Raises `LinAlgError` where the noise's covariance is singular.
        """
        posterior, mean, centred = self.posterior, state.curve.values, None
        noise = Factorization(self._noise_blocks, state.prior.covariances)
        if posterior.study.discrepancy.enabled:
            mean = centred = mean + posterior.errors.discrepancy_given(state.factor, posterior.residuals(state), rng)
        cells = noise.redraw_marginalised(state.cells, state.cells - mean[posterior.layout.row_point], rng)
        return CentredState(state.position, cells, state.prior, state.curve, noise, centred)

    def begin(self, point: Arrays) -> CentredState:
        state = self.posterior.state(point["position"], point["cells"], self._noise_blocks, self.curves, point["curve"])
        state = required(state)
        return CentredState(state.position, state.cells, state.prior, state.curve, state.factor, point.get("centred"))

    def point(self, state: CentredState) -> Arrays:
        return super().point(state) | ({} if state.centred is None else {"centred": state.centred})

    def collapsed(self, state: CentredState) -> State:
        return state.but(factor=required(factorize(self.posterior.blocks(), state.prior.covariances)))

    def log_density(self, state: CentredState) -> float:
        total = state.prior.log_density + self.power * state.factor.log_density(self._errors(state))
        if state.centred is not None:
            density = self.posterior.errors.discrepancy_density(state.prior.covariances)
            total += density.log_density(state.centred - state.curve.values)
        return total

    def step(self, state: CentredState, rng: np.random.Generator, warming: bool) -> tuple[CentredState, Arrays]:
        stats: Arrays = {}
        for update in self.sequence:
            state, of_update = update(state, rng)
            stats |= of_update
        return state, stats

    def move_kinetic(self, state: CentredState, rng: np.random.Generator) -> tuple[CentredState, float]:
        """RMLMH with the full drift. With a guide for the derivatives it costs one solve, for the proposal's value."""
        posterior = self.posterior
        rows = posterior.layout.row_point if state.centred is None else slice(None)
        observed = state.cells if state.centred is None else state.centred
        density = None if state.centred is None else posterior.errors.discrepancy_density(state.prior.covariances)

        def gram(columns: Floats) -> Floats:
            if density is None:
                return self.power * state.factor.gram(columns)
            whitened = density.whiten(columns)
            return whitened.T @ whitened

        def evaluate(at: CentredState | None) -> Evaluation[CentredState] | None:
            if at is None:
                return None
            curve = at.curve
            if curve.hessian is None or self.guide is not self.curves:
                if (guided := self.guide(at.position, at.prior, 2)) is None:
                    return None
                curve = guided._replace(values=curve.values)
            arranged = curve.at(rows)
            geometry = mean_geometry(observed - arranged.values, arranged, gram)
            return Evaluation(
                at.position[posterior.kinetic],
                geometry.log_density + at.prior.log_density,
                at.but(curve=curve),
                geometry.gradient + at.prior.gradient[posterior.kinetic],
                geometry.metric + posterior.kinetic_prior_precision,
                geometry.metric_derivative,
            )

        if (current := evaluate(state)) is None:
            return state, 0.0
        order = 2 if self.guide is self.curves else 0
        move = rmlmh(
            current,
            lambda values: evaluate(posterior.with_kinetic(state, values, self.curves, order)),
            self._steps.kinetic,
            rng,
        )
        return move.end.payload, move.acceptance

    def move_centred(self, state: CentredState, rng: np.random.Generator) -> CentredState:
        if (factor := factorize(self._complete_blocks, self._heated(state))) is None:
            return state
        layout = self.posterior.layout
        drawn = self.posterior.errors.discrepancy_given(factor, state.cells - state.curve.values[layout.row_point], rng)
        return state.but(centred=state.curve.values + drawn)

    def move_covariance(
        self, state: CentredState, update: CovarianceUpdate, rng: np.random.Generator
    ) -> tuple[CentredState, float]:
        residuals, power = self._residuals_of(state, update.part)
        if update.part == "noise":
            scatter = state.factor.noise_scatter(residuals)
        else:
            density = self.posterior.errors.discrepancy_density(state.prior.covariances)
            whitened = solve_lower(density.row_chol, residuals)
            scatter = whitened.T @ whitened
        step_size = getattr(self._steps, f"{update.part}_covariance")
        position, acceptance = update(state.position, power * len(residuals), power * scatter, step_size, rng)
        return self._moved(state, position), acceptance

    def move_correlation(
        self, state: CentredState, parameters: CorrelationParameters, rng: np.random.Generator
    ) -> tuple[CentredState, float]:
        residuals, power = self._residuals_of(state, parameters.part)

        def evaluate(values: Floats) -> Evaluation[Floats] | None:
            position = state.position.copy()
            position[parameters.coordinates] = values
            try:
                geometry = parameters.geometry(position, residuals, power)
            except np.linalg.LinAlgError:
                return None
            return Evaluation(values, geometry.log_density, position, *geometry[1:])

        if (current := evaluate(state.position[parameters.coordinates])) is None:
            return state, 0.0
        move = rmlmh(current, evaluate, getattr(self._steps, _block_name(parameters)), rng)
        return self._moved(state, move.end.payload), move.acceptance

    def move_latent(self, state: CentredState, rng: np.random.Generator) -> CentredState:
        factor = state.factor if self.power == 1 else Factorization(self._noise_blocks, self._heated(state))
        cells = censoring.update_latent(factor, state.cells, self._errors(state), self.posterior.limits, rng)
        return state.but(cells=cells)

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        seen, steps = WarmUpHistory(history, recent, progress), self._steps.to_arrays()
        for block, step in steps.items():
            if f"{block}_acceptance" in history:
                steps[block] = seen.step_size(step, f"{block}_acceptance", BEST_ACCEPTANCE, LONGEST_STEP)
        return steps

    def _errors(self, state: CentredState) -> Floats:
        mean = state.curve.values if state.centred is None else state.centred
        return state.cells - mean[self.posterior.layout.row_point]

    def _residuals_of(self, state: CentredState, part: str) -> tuple[Floats, float]:
        """E or D, and the power to which its density is raised."""
        if part == "noise" or state.centred is None:
            return self._errors(state), self.power
        return state.centred - state.curve.values, 1.0

    def _heated(self, state: CentredState) -> Covariances:
        """As a function of its residuals, a normal density to a power is one with its covariance over that power."""
        return state.prior.covariances._replace(noise=state.prior.covariances.noise / self.power)

    def _moved(self, state: CentredState, position: Floats) -> CentredState:
        return self.posterior.with_covariance(state, position[self.posterior.covariance]) or state


def _block_name(parameters: CorrelationParameters) -> str:
    return "noise_times" if parameters.part == "noise" else "discrepancy_points"
