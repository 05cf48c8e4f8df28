"""A study's posterior: the model's priors, the curves, the data and the normal density that joins them."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.model.priors import is_improper
from chemkin_pymc.sampling.kernels.truncated import TruncationLimits
from chemkin_pymc.sampling.posterior.blocks import Cell, RowBlock, split_into_blocks
from chemkin_pymc.sampling.posterior.censoring import free_values
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.curves import Curve, Curves, CurvesFromSolver
from chemkin_pymc.sampling.posterior.error_draws import ErrorDraws
from chemkin_pymc.sampling.posterior.factorization import Factorization
from chemkin_pymc.sampling.posterior.prior_draws import draw_positions
from chemkin_pymc.sampling.posterior.priors import CompiledPriors, PriorValue
from chemkin_pymc.study import Study

PRIOR_DRAWS = 400
"""Enough to know each prior's centre and scale to a few percent."""
LARGE_ROWS = 400
"""Past this many rows in one block, factorising the covariance costs far more than all else."""
PATTERNS_KEPT, LARGE_PATTERNS_KEPT = 16, 4
"""Warm-up passes through many patterns of marginalised cells, and the blocks of each hold several n x n arrays."""


@dataclass(frozen=True)
class State:
    """A position and the table of cells, with what is costly to compute from them."""

    position: Floats
    cells: Floats
    """(row, response): measured values, and the current values of the latent cells."""
    prior: PriorValue
    curve: Curve
    factor: Factorization

    @cached_property
    def known(self) -> dict[Any, Any]:
        """The residuals and the densities that have been worked out so far."""
        return {}

    def but(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, which would take a tenth of an iteration's time."""
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__, known={}, **changes)
        return changed


class Posterior:
    def __init__(self, study: Study, model: pm.Model, engine: str | None = None, seed: int = 0) -> None:
        self.model, self.layout = model, Layout(study)
        self.priors = CompiledPriors(study, model)
        self.exact = CurvesFromSolver(study, self.layout, self.priors, engine)
        self.kinetic = slice(0, self.priors.kinetic_count)
        self.covariance = slice(self.priors.kinetic_count, self.priors.size)
        self.prior_positions = draw_positions(model, self.priors, PRIOR_DRAWS, seed)
        low, self.prior_centre, high = np.quantile(self.prior_positions, [0.16, 0.5, 0.84], axis=0)
        self.prior_scale = (high - low) / 2
        self.kinetic_prior_precision = np.diag(self.prior_scale[self.kinetic] ** -2)
        self.has_improper_prior = any(is_improper(model[name]) for name in self.priors.names)

        self._read_cells(study)
        self._blocks: dict[tuple[bytes, bool], list[RowBlock]] = {}

    def _read_cells(self, study: Study) -> None:
        self.study, observations = study, study.observations
        self.censored = observations.censored
        self.empty = ~observations.measured & ~observations.censored
        self._present = 1.0 - self.empty
        self.censored_sides = np.where(np.isfinite(observations.upper), -1.0, 1.0)
        self.limits = TruncationLimits(observations.lower, observations.upper)

    def with_cells(self, study: Study) -> "Posterior":
        """For a study with the same rows and other cells. The priors, defaults too, stay as they are."""
        other = copy.copy(self)
        other._read_cells(study)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_blocks": {}}

    def blocks(self, marginalised: NDArray[np.bool_] | bool = False, noise_only: bool = False) -> list[RowBlock]:
        """Of the collapsed form, or of the noise alone; `marginalised` marks censored cells, in row-major order."""
        kinds = np.where(self.empty, Cell.EMPTY, Cell.MEASURED)
        kinds[self.censored] = np.where(marginalised, Cell.MARGINALISED, Cell.IMPUTED)
        return self.blocks_of(kinds, self.study.discrepancy.enabled and not noise_only)

    @cached_property
    def errors(self) -> ErrorDraws:
        return ErrorDraws(self.study, self.layout)

    def blocks_of(self, kinds: NDArray[Any], discrepancy: bool) -> list[RowBlock]:
        key = (kinds.tobytes(), discrepancy)
        blocks = self._blocks.pop(key, None) or split_into_blocks(self.study, self.layout, kinds, discrepancy)
        self._blocks[key] = blocks
        while len(self._blocks) > (LARGE_PATTERNS_KEPT if self.is_large else PATTERNS_KEPT):
            del self._blocks[next(iter(self._blocks))]
        return blocks

    @cached_property
    def is_large(self) -> bool:
        observations = self.study.observations
        if self.study.discrepancy.enabled:
            return len(observations.run) > LARGE_ROWS
        return self.study.noise.times == "correlated" and int(np.bincount(observations.run).max()) > LARGE_ROWS

    def cells_at_limits(self) -> Floats:
        """The data, with each censored cell at its limit."""
        observations = self.study.observations
        limit = np.where(np.isfinite(observations.upper), observations.upper, observations.lower)
        return np.where(observations.measured, observations.values, np.where(self.censored, limit, 0.0))

    def to_point(self, position: Floats, cells: Floats) -> Arrays:
        """As PyMC's point of the collapsed model, where a censored value is its log distance beyond the limit."""
        point = self.priors.to_point(position)
        if self.censored.any():
            distances = np.abs(cells - self.cells_at_limits())[self.censored]
            point[self._censored_name] = np.log(np.maximum(distances, 1e-300))
        return point

    def from_point(self, point: Arrays) -> tuple[Floats, Floats]:
        cells = self.cells_at_limits()
        if self.censored.any():
            cells[self.censored] += self.censored_sides[self.censored] * np.exp(point[self._censored_name])
        return self.priors.from_point(point), cells

    @property
    def _censored_name(self) -> str:
        return self.model.rvs_to_values[self.model["censored"]].name

    def residuals(self, state: State) -> Floats:
        if (residuals := state.known.get("residuals")) is None:
            residuals = state.cells - state.curve.values.take(self.layout.row_point, axis=0)
            state.known["residuals"] = residuals = residuals * self._present
        return residuals

    def state(
        self, position: Floats, cells: Floats, blocks: list[RowBlock], curves: Curves, values: Floats | None = None
    ) -> State | None:
        """None where the density is zero. `values` is the curve at this position, if that is already known."""
        prior = self.priors.evaluate(position)
        if not np.isfinite(prior.log_density) or (factor := factorize(blocks, prior.covariances)) is None:
            return None
        curve = curves(position, prior) if values is None else Curve(values)
        return None if curve is None else State(position, cells, prior, curve, factor)

    def with_kinetic[Kind: State](self, state: Kind, values: Floats, curves: Curves, order: int) -> Kind | None:
        position = np.concatenate([values, state.position[self.covariance]])
        prior = self.priors.evaluate(position)
        if not np.isfinite(prior.log_density) or (curve := curves(position, prior, order)) is None:
            return None
        return state.but(position=position, prior=prior, curve=curve)

    def with_covariance[Kind: State](self, state: Kind, values: Floats) -> Kind | None:
        position = np.concatenate([state.position[self.kinetic], values])
        prior = self.priors.evaluate(position)
        if not np.isfinite(prior.log_density) or (factor := factorize(state.factor.blocks, prior.covariances)) is None:
            return None
        return state.but(position=position, prior=prior, factor=factor)

    def free_crossings(self, state: State, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Which censored cells cross their limits in one draw that ignores them."""
        drawn = free_values(state.factor, state.cells, self.residuals(state), rng.standard_normal(state.cells.shape))
        return self.limits.crossed_by(drawn)[self.censored]

    def log_density(self, state: State, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> float:
        """Of the position and of the latent cells that are kept, which are taken to be within their limits."""
        return state.prior.log_density + self.log_likelihood(state, power, dropping)

    def log_likelihood(self, state: State, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> float:
        densities = state.known.setdefault(power, {})
        if dropping not in densities:
            densities |= state.factor.log_densities(self.residuals(state), power)
        return densities[dropping]


def factorize(blocks: list[RowBlock], covariances: Covariances) -> Factorization | None:
    try:
        return Factorization(blocks, covariances)
    except np.linalg.LinAlgError:
        return None
