"""The statistical model, Y = G (M(parameters) + D) + E, as a PyMC model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.op import solve_responses
from chemkin_pymc.model.block_normal import BlockNormal, whiten
from chemkin_pymc.model.defaults import correlation_priors
from chemkin_pymc.model.layout import JITTER, UNRELATED, Layout, independent_row_groups, time_coordinates
from chemkin_pymc.model.priors import declare, declare_covariance
from chemkin_pymc.study import Study

type Integers = NDArray[np.int64]


@dataclass(frozen=True)
class _Slots:
    """Some cells of the data, laid out on a (group, slot) grid with one line for each independent group of rows."""

    rows: Integers
    responses: Integers
    filled: NDArray[np.bool_]
    of_cell: Integers
    """Each cell's place in the flattened grid, with cells in the row-major order of the data."""

    @classmethod
    def arrange(cls, mask: NDArray[np.bool_], groups: list[Integers]) -> "_Slots":
        width = max(int(mask[group].sum()) for group in groups)
        rows, responses = np.zeros((2, len(groups), width), dtype=np.int64)
        filled = np.zeros((len(groups), width), dtype=bool)
        place = np.zeros(mask.shape, dtype=np.int64)
        for line, group in enumerate(groups):
            within, columns = np.nonzero(mask[group])
            count = len(within)
            rows[line] = group[0]
            rows[line, :count], responses[line, :count], filled[line, :count] = group[within], columns, True
            place[group[within], columns] = line * width + np.arange(count)
        return cls(rows, responses, filled, place[mask])

    def padding(self) -> TensorVariable:
        return ~self.filled[:, :, None] * pt.eye(self.filled.shape[1])


def _pairs(first: NDArray[Any], second: NDArray[Any]) -> tuple[TensorVariable, TensorVariable]:
    """As tensors: a table over all pairs of cells, held as a constant, would add gigabytes to a large model."""
    return pt.as_tensor(first[:, :, None]), pt.as_tensor(second[:, None, :])


def _noise_between(study: Study, first: _Slots, second: _Slots, scalars: Mapping[str, Any]) -> Any:
    """Entries of T = (1 - white share) exp(-rho distance) + white share I."""
    same_row = pt.eq(*_pairs(first.rows, second.rows)).astype(float)
    if study.noise.times == "independent":
        return same_row
    place, side = time_coordinates(study.observations.time, study.noise.time_scale)
    stretch = 2 * study.observations.run + side
    related = pt.eq(*_pairs(stretch[first.rows], stretch[second.rows]))
    distances = pt.where(related, pt.sub(*_pairs(place[first.rows], place[second.rows])) ** 2, UNRELATED)
    return (1 - scalars["white_share"]) * pt.exp(-scalars["rho"] * distances) + scalars["white_share"] * same_row


def _discrepancy_between(layout: Layout, first: Any, second: Any, scalars: Mapping[str, Any]) -> Any:
    """Entries of S, between points given as arrays that broadcast together."""
    in_factors, in_time = (pt.as_tensor(distances)[first, second] for distances in layout.point_distances())
    smooth = pt.exp(-scalars["psi_factors"] * in_factors - scalars["psi_time"] * in_time)
    return smooth + np.float64(JITTER) * pt.eq(first, second)


def _declare_curve(study: Study, layout: Layout, engine: str | None) -> TensorVariable:
    """M, the scheme's responses at each point, on the modelled scale."""
    parameters = [declare(name, prior) for name, prior in study.priors.items()]
    simulator = Simulator(study, engine=engine)
    schedule = simulator.schedule(layout.treatments[layout.point_treatment], layout.point_time)
    values = solve_responses(simulator, schedule, pt.stack(parameters) if parameters else pt.zeros(0))
    logged = np.array([response.log for response in study.responses])
    if logged.any():
        shifted = values + np.array([response.offset for response in study.responses])
        floors = np.array([response.floor if response.log else 1.0 for response in study.responses])
        values = pt.where(logged, pt.log(pt.where(shifted < floors, floors, shifted)), values)
    return pm.Deterministic("curve", values, dims=("point", "response"))


def _declare_observations(
    study: Study, mean: TensorVariable, groups: list[Integers], between: Callable[[_Slots, _Slots], TensorVariable]
) -> None:
    """The measured cells, and the censored ones given those. Empty cells are integrated out by leaving them out."""
    observations = study.observations
    measured = _Slots.arrange(observations.measured, groups)
    measured_mean, values = mean[np.nonzero(observations.measured)], observations.values[observations.measured]
    covariance = between(measured, measured) + measured.padding()
    y = BlockNormal("y", measured_mean, covariance, measured.of_cell, observed=values, dims="measured_cell")
    if not observations.censored.any():
        return
    censored = _Slots.arrange(observations.censored, groups)
    root = pt.linalg.cholesky(covariance)
    loadings = pt.linalg.solve_triangular(root, between(measured, censored), lower=True)
    shift = pt.sum(loadings * whiten(y - measured_mean, root, measured.of_cell)[:, :, None], axis=1)
    lower, upper = observations.lower[observations.censored], observations.upper[observations.censored]
    BlockNormal(
        "censored",
        mean[np.nonzero(observations.censored)] + shift.ravel()[censored.of_cell],
        between(censored, censored) + censored.padding() - loadings.mT @ loadings,
        censored.of_cell,
        limit=np.where(np.isfinite(upper), upper, lower),
        side=np.where(np.isfinite(upper), -1.0, 1.0),
        dims="censored_cell",
    )


def build_model(
    study: Study,
    priors: Mapping[str, Any] | None = None,
    *,
    form: Literal["collapsed", "explicit"] = "collapsed",
    engine: str | None = None,
) -> pm.Model:
    """The study as a plain PyMC model.

    In the explicit form the discrepancy D is a variable. In the collapsed form it is integrated out, which leaves
    cov(vec Y) = Sigma (x) G S G' + Omega (x) T. `priors` replaces priors by name, as `Study.with_priors` does.
    """
    if form not in ("collapsed", "explicit"):
        raise InputError(f"form is {form!r}; it must be 'collapsed' or 'explicit'.")
    if priors:
        study = study.with_priors(priors)
    layout = Layout(study)
    names = [response.name for response in study.responses]
    coords = {
        "response": names,
        "response_other": names,
        "response_pair": [f"{names[j]}:{names[i]}" for i in range(len(names)) for j in range(i)],
        "point": np.arange(len(layout.point_time)),
        "measured_cell": np.arange(study.observations.measured.sum()),
        "censored_cell": np.arange(study.observations.censored.sum()),
    }
    collapsed = study.discrepancy.enabled and form == "collapsed"
    with pm.Model(coords=coords) as model:
        mean = _declare_curve(study, layout, engine)
        scalars = {name: declare(name, choice) for name, choice in correlation_priors(study).items()}
        noise = declare_covariance(study, "noise")
        discrepancy = declare_covariance(study, "discrepancy") if study.discrepancy.enabled else None
        if study.discrepancy.enabled and not collapsed:
            points = np.arange(len(layout.point_time))
            correlation = _discrepancy_between(layout, points[:, None], points[None, :], scalars)
            mean = mean + pm.MatrixNormal(
                "discrepancy",
                mu=np.zeros((len(points), len(names))),
                rowcov=correlation,
                colcov=discrepancy,
                dims=("point", "response"),
            )

        def between(first: _Slots, second: _Slots) -> TensorVariable:
            responses = _pairs(first.responses, second.responses)
            covariance = noise[responses] * _noise_between(study, first, second, scalars)
            if collapsed and discrepancy is not None:
                points = _pairs(layout.row_point[first.rows], layout.row_point[second.rows])
                covariance += discrepancy[responses] * _discrepancy_between(layout, *points, scalars)
            return covariance * pt.and_(*_pairs(first.filled, second.filled))

        _declare_observations(study, mean[layout.row_point], independent_row_groups(study, collapsed), between)
    # The step methods find the data through the model that they are given.
    model.study = study
    model.swapped_priors = dict(priors or {})
    model.engine = engine
    return model
