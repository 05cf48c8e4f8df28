"""Format 2's likelihood for many cells, with no matrix over all pairs of them."""

import math

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.likelihood import Likelihood, Spreading
from chemkin_pymc.model.normal.covariance import CellCovariance, CellFactor, CellOrder
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import Values
from chemkin_pymc.sampling.banded.cell_factor import BandedCellFactor
from chemkin_pymc.sampling.banded.error_draws import BandedErrorDraws
from chemkin_pymc.sampling.banded.rows import BandedRows
from chemkin_pymc.sampling.posterior.covariances import SCALARS, Covariances

MANY_CELLS = 400
"""In one block. With fewer, the dense factorisation's compiled loops are quicker."""
MOST_CENSORED = 1 / 8
"""Of the cells. These are factorised densely."""


class BandedCovariance(CellCovariance):
    def __init__(self, terms: Terms, rows: BandedRows) -> None:
        super().__init__(terms, terms.normal, [np.arange(rows.size)])
        self._rows = rows

    def factorise(self, structures: Floats, order: CellOrder, jitter: float = 0.0) -> CellFactor | None:
        try:
            if np.isfinite(structures).all():
                factor = BandedCellFactor(self._rows, structures.reshape(len(self.parts), -1), order)
                return factor if math.isfinite(factor.log_normaliser) else None
        except np.linalg.LinAlgError:
            pass
        return None


class BandedLikelihood(Likelihood):
    def __init__(self, terms: Terms, simulator: Simulator) -> None:
        super().__init__(terms, simulator)
        layout = terms.layout if terms.discrepancy is None else terms.discrepancy.layout
        self.rows = BandedRows(terms.study, layout, np.arange(len(layout.row_point)))
        self.covariance, self._errors = (
            BandedCovariance(terms, self.rows),
            BandedErrorDraws(terms.study, layout, self.rows),
        )

    def _draw_noise(self, values: Values, curve: Floats, rng: np.random.Generator, count: int) -> Floats:
        drawn = [self._errors.noise(_covariances(values), rng) for _ in range(count)]
        return self.terms.closed(self.noise.scales(values, curve) * drawn)

    def _draw_free_discrepancy(self, values: Values, rng: np.random.Generator) -> tuple[Floats, Spreading]:
        return self._errors.with_spreading(_covariances(values), rng)


def quickest_likelihood(terms: Terms, simulator: Simulator, typical: Values) -> Likelihood:
    """The banded one if that pays under these parameters, and otherwise the dense one."""
    dense = Likelihood(terms, simulator)
    if dense.covariance.largest_block <= MANY_CELLS or terms.cells.censored.mean() > MOST_CENSORED:
        return dense
    banded = BandedLikelihood(terms, simulator)
    return banded if banded.rows.pays(_covariances(typical)) else dense


def _covariances(values: Values) -> Covariances:
    noise, scalars = values["noise_covariance"], {name: float(values[name]) for name in SCALARS if name in values}
    return Covariances(noise, values.get("discrepancy_covariance", 0 * noise), **{"white_share": 1.0} | scalars)
