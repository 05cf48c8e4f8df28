"""Predictions from a few of a fit's draws: close enough to draw or to rank by, and never reported as a figure."""

from dataclasses import dataclass

import pandas as pd

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space import Predictor, predict
from chemkin_pymc.design_space.space.space import point_names
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.sampling import Fit
from chemkin_pymc.study import Study


@dataclass(frozen=True, eq=False)
class _Thinned:
    study: Study
    layout: Layout
    simulator: Simulator
    seed: int
    converged: bool
    kept: Draws

    def draws(self) -> Draws:
        return self.kept


def sketch(fit: Fit, points: Floats, draws: int, noise: bool = True, factor_sd: bool = True) -> pd.DataFrame:
    """`predict` by exact solves, for rows of every setting and then time."""
    thinned = _Thinned(fit.study, fit.layout, fit.simulator, fit.seed, fit.converged, fit.draws().thin(draws))
    table = pd.DataFrame(points, columns=list(point_names(fit.study)))
    return predict(thinned, table, noise=noise, factor_sd=factor_sd, predictor=Predictor(thinned, exact=True))
