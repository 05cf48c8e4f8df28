"""Predictions from a few of a fit's draws: close enough to draw or to rank by, and never reported as a figure."""

from dataclasses import replace

import pandas as pd

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space import Predictor
from chemkin_pymc.design_space.prediction import predicted
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.results.fit import Fit


def sketch(
    fit: Fit,
    points: Floats,
    draws: int,
    noise: bool = True,
    factor_sd: bool = True,
    run: int | None = None,
    laboratory: bool = False,
) -> pd.DataFrame:
    """As `predict`, by exact solves, for rows of every setting and then time: of a new batch, or of `run` itself."""
    predictor = Predictor(fit, exact=True, laboratory=laboratory or run is not None)
    task = predictor.exact_task(Specification.of_every_outcome(fit.study), noise)
    pool = predictor.draws if run is None else own_draws(fit, run, draws)
    return predicted(task.estimating(pool, draws, 2, factor_sd), points)


def rough_probabilities(
    predictor: Predictor, points: Floats, draws: int, noise: bool, factor_sd: bool = True
) -> Floats:
    task = predictor.exact_task(Specification.required(predictor.fit.study), noise)
    return task.estimating(predictor.draws, draws, 2, factor_sd).probability(points).joint


def own_draws(fit: Fit, run: int, count: int) -> Draws:
    """With the parameters of that run, for the fit's simulator."""
    draws, variation = fit.draws().thin(count), fit.terms.variation
    return (
        replace(draws, parameters=variation.apply(draws.parameters, draws["variation"][:, run])) if variation else draws
    )
