"""A study's posterior: the model's priors, the curves, the data and the normal density that joins them."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.likelihood import Likelihood
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.cells import Cells
from chemkin_pymc.sampling.banded.error_draws import BandedErrorDraws
from chemkin_pymc.sampling.banded.factorization import BandedFactorization
from chemkin_pymc.sampling.banded.rows import BandedRows
from chemkin_pymc.sampling.kernels.truncated import TruncationLimits
from chemkin_pymc.sampling.posterior.base import BasePosterior
from chemkin_pymc.sampling.posterior.blocks import Cell, RowBlock, split_into_blocks
from chemkin_pymc.sampling.posterior.censoring import free_values
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.curves import Curve, Curves, CurvesFromSolver
from chemkin_pymc.sampling.posterior.error_draws import ErrorDraws
from chemkin_pymc.sampling.posterior.factorization import Factorization
from chemkin_pymc.sampling.posterior.priors import KroneckerPacking, PriorValue
from chemkin_pymc.study import Study
from chemkin_pymc.study.keys.wording import listed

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


class Posterior(BasePosterior[Covariances]):
    """For the terms whose covariance is Sigma (x) G S G' + Omega (x) T."""

    def __init__(self, study: Study, model: pm.Model, engine: str | None = None, seed: int = 0) -> None:
        terms = Terms(study)
        if others := terms.beyond_kronecker():
            raise InputError(f"It does not know {listed(others)}.")
        super().__init__(terms, model, KroneckerPacking(terms), seed)
        self.exact = CurvesFromSolver(study, self.layout, self.priors, engine)
        self.simulator = self.exact.simulator
        self._read_cells(terms.cells)
        self._blocks: dict[tuple[bytes, bool], list[RowBlock]] = {}

    def median_curve(self, position: Floats, prior: PriorValue, order: int) -> tuple[Floats, Floats | None] | None:
        curve = self.exact(position, prior, order)
        return curve and curve.at(self.layout.row_point)[:2]

    def _read_cells(self, cells: Cells) -> None:
        self.censored, self.empty, self._present = cells.censored, ~cells.present, cells.present.astype(float)
        self.censored_sides = cells.side
        self.limits = TruncationLimits(
            *(np.where(cells.censored, limit, none) for limit, none in ((cells.lower, -np.inf), (cells.upper, np.inf)))
        )

    def with_cells(self, cells: Cells) -> "Posterior":
        """For the same rows and other cells. The priors, defaults too, stay as they are."""
        other = copy.copy(self)
        other.terms, other.study = self.terms.with_cells(cells), cells.study
        other._read_cells(cells)
        for name in ("likelihood", "banded", "is_large"):
            vars(other).pop(name, None)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_blocks": {}}

    def blocks(self, marginalised: NDArray[np.bool_] | bool = False, noise_only: bool = False) -> list[RowBlock]:
        """Of the collapsed form, or of the noise alone; `marginalised` marks censored cells, in row-major order."""
        if self.banded and not noise_only:
            return self.banded
        kinds = np.where(self.empty, Cell.EMPTY, Cell.MEASURED)
        kinds[self.censored] = np.where(marginalised, Cell.MARGINALISED, Cell.IMPUTED)
        return self.blocks_of(kinds, self.study.discrepancy.enabled and not noise_only)

    @cached_property
    def errors(self) -> ErrorDraws:
        if self.banded:
            return BandedErrorDraws(self.study, self.layout, self.banded[0])
        return ErrorDraws(self.study, self.layout)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The same density, cell by cell."""
        return Likelihood(self.terms, self.simulator)

    def blocks_of(self, kinds: NDArray[Any], discrepancy: bool) -> list[RowBlock]:
        key = (kinds.tobytes(), discrepancy)
        blocks = self._blocks.pop(key, None) or split_into_blocks(self.study, self.layout, kinds, discrepancy)
        self._blocks[key] = blocks
        while len(self._blocks) > (LARGE_PATTERNS_KEPT if self.is_large else PATTERNS_KEPT):
            del self._blocks[next(iter(self._blocks))]
        return blocks

    @cached_property
    def banded(self) -> list[Any]:
        """The one `BandedRows` that stands for the blocks, where many rows are joined and that pays; or nothing."""
        is_whole, is_empty = (~self.empty & ~self.censored).all(axis=1), self.empty.all(axis=1)
        if not (self.joins_many_rows and (is_whole | is_empty).all() and is_whole.any()):
            return []
        rows = BandedRows(self.study, self.layout, np.flatnonzero(is_whole))
        return [rows] if rows.pays(self.priors.evaluate(self.prior_centre).covariances) else []

    @cached_property
    def is_large(self) -> bool:
        return self.joins_many_rows and not self.banded

    @property
    def joins_many_rows(self) -> bool:
        observations = self.study.observations
        if self.study.discrepancy.enabled:
            return len(observations.run) > LARGE_ROWS
        return self.study.noise.times == "correlated" and int(np.bincount(observations.run).max()) > LARGE_ROWS

    def cells_at_limits(self) -> Floats:
        """The data, with each censored cell at its limit."""
        return self.terms.cells.at_limits * self._present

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


def factorization(blocks: list[RowBlock], covariances: Covariances) -> Factorization:
    """Raises `LinAlgError` where the covariance is singular to rounding."""
    return (BandedFactorization if isinstance(blocks[0], BandedRows) else Factorization)(blocks, covariances)


def factorize(blocks: list[RowBlock], covariances: Covariances) -> Factorization | None:
    try:
        return factorization(blocks, covariances)
    except np.linalg.LinAlgError:
        return None
