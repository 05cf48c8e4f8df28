"""Where the doubt about a new batch comes from, and so what would lessen it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space.optimum import optimize
from chemkin_pymc.design_space.outcome import Optimum
from chemkin_pymc.design_space.predictive.components import Normals
from chemkin_pymc.design_space.predictive.mixture import Fitted
from chemkin_pymc.design_space.predictive.predictor import CHECK_DRAWS, Predictor
from chemkin_pymc.design_space.space.space import complete_point
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.model.sites import Sites

SOURCES = ("parameters", "batches", "scheme", "measurement")
TRIMMED = 0.005
"""Of the draws at each end. A variance between batches has a tail so long that a few draws would decide the shares."""


def variance_split(
    fit: Fitted, at: Optimum | Mapping[str, float] | None = None, *, predictor: Predictor | None = None
) -> pd.DataFrame:
    """Splits the variance of a new batch's measured responses by its source.

    More data lessen the share of the `parameters`, tighter control that of the `batches` (with factors that are held
    imperfectly), better chemistry that of the `scheme`, and replicates that of the `measurement`.

    Args:
        fit: What to predict from.
        at: An optimum, or a value for each setting and `time`. By default, the fit's optimum.
        predictor: One to reuse.

    Returns:
        A row for each response: the four shares, which sum to 1, and the whole `sd` on the modelled scale.

    Example:
        >>> ck.variance_split(fit, {"temperature": 50, "time": 30})
    """
    predictor, study = Predictor.of(fit, predictor), fit.study
    at = optimize(fit, predictor=predictor) if at is None else at
    point = np.array([list(complete_point(study, at.settings if isinstance(at, Optimum) else at).values())])
    every = Specification.of(study, [response.name for response in study.outcomes])
    task, batches = predictor.exact_task(every, noise=False), predictor.draws.thin(CHECK_DRAWS)
    medians = replace(batches, parameters=fit.terms.median_run(fit.draws().parameters[batches.index]))
    own = task.estimating(batches, len(batches))
    batches, medians = own.draws, medians.take(np.searchsorted(medians.index, own.draws.index))
    batch, median = (
        Normals.join(each.normals(point)) for each in (own, task.estimating(medians, len(medians), factor_sd=False))
    )
    curve = task.curves.at(Sites.of(point))(medians.parameters)[0][:, 0, : len(every.names)]
    unexplained = np.nanmean(np.diagonal(batch.covariance[:, 0], axis1=1, axis2=2), axis=0)
    # The curve and the discrepancy make up for each other, so their joint variance is shared out in proportion.
    alone = np.array([_variance(curve), _variance(median.mean[:, 0] - curve) + unexplained])
    parameters, scheme = alone * (_variance(median.mean[:, 0]) + unexplained) / np.maximum(alone.sum(axis=0), 1e-300)
    measurement = task.curves.batch.measurement_variance(batches.values, median.mean)
    parts = np.array([parameters, _variance(batch.mean[:, 0] - median.mean[:, 0]), scheme, measurement]).T
    table = pd.DataFrame(parts / parts.sum(axis=1, keepdims=True), index=list(every.names), columns=SOURCES)
    return table.assign(sd=np.sqrt(parts.sum(axis=1)))


def _variance(values: Floats) -> Floats:
    return np.nanvar(np.clip(values, *np.nanquantile(values, [TRIMMED, 1 - TRIMMED], axis=0)), axis=0)
