"""Predictions from a few of a fit's draws: close enough to draw or to rank by, and never reported as a figure."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space import Predictor
from chemkin_pymc.design_space.prediction import predicted
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.results.fit import Fit


def sketch(fit: Fit, points: Floats, draws: int, noise: bool = True) -> pd.DataFrame:
    """As `predict`, by exact solves, for rows of every setting and then time."""
    predictor = Predictor(fit)
    task = predictor.exact_task(Specification.of_every_outcome(fit.study), noise)
    return predicted(task.estimating(predictor.draws, draws, 2), points)


def sketch_runs(fit: Fit, points: Mapping[int, Floats], draws: int) -> pd.DataFrame:
    """The same for some of the study's own runs, one after another, each with its own effects."""
    task = Predictor(fit, laboratory=True).exact_task(Specification.of_every_outcome(fit.study), noise=True)
    if fit.terms.variation is None:  # Then the runs share their draws, and one call serves them all.
        points = {0: np.concatenate(list(points.values()))}
    tables = (
        predicted(task.estimating(own_draws(fit, run, draws), draws, 2, False), own) for run, own in points.items()
    )
    return pd.concat(tables, ignore_index=True)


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
