"""A new batch of the process. Measured responses are as the terms say, and computed ones are the curves themselves."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.layout import JITTER
from chemkin_pymc.model.new_batch import VANISHING_NOISE, Moments, NewBatch
from chemkin_pymc.model.process.scheme import batch_scheme
from chemkin_pymc.model.sites import Sites
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import Values
from chemkin_pymc.model.terms.conditional_discrepancy import ConditionalDiscrepancy, NewDiscrepancy, Whiteners
from chemkin_pymc.model.terms.discrepancy import Discrepancy
from chemkin_pymc.model.terms.noise import NormalNoise
from chemkin_pymc.study.responses import ModelScale

START_UP_TOLERANCE = 1e-6
"""Tanks with a heat balance are integrated to their steady state, which forgets the errors made on the way."""
RESOLUTION = 1e-3
"""Of a computed response's limit. It stands for the noise's s.d. wherever that only sets a scale."""


class Process:
    """The reactor in which to predict: the plant if the study has one, unless `laboratory`."""

    def __init__(self, terms: Terms, fitted: Simulator, laboratory: bool = False) -> None:
        """`fitted` is the simulator of `terms.scheme`."""
        self.terms, self._fitted, self.in_plant = terms, fitted, terms.study.plant is not None and not laboratory
        self._whiteners = Whiteners(terms.discrepancy) if terms.discrepancy and not self.in_plant else None

    @cached_property
    def simulator(self) -> Simulator:
        """It takes the same parameters, and gives the study's `outcomes`."""
        scheme, fitted = batch_scheme(self.terms, self.in_plant), self._fitted
        rtol = max(fitted.rtol, START_UP_TOLERANCE) if scheme.tanks and scheme.heat else fitted.rtol
        is_fitted = (scheme, rtol) == (fitted.scheme, fitted.rtol)
        return fitted if is_fitted else Simulator(scheme, fitted.engine, rtol, explicit=True)

    def batch(self, columns: list[int]) -> "ProcessBatch":
        return ProcessBatch(self.terms, columns, self._whiteners)


class ProcessBatch(NewBatch):
    """`columns` and `solved` count the study's `outcomes`."""

    def __init__(self, terms: Terms, columns: list[int], whiteners: Whiteners | None) -> None:
        """Without `whiteners`, as in a plant, the runs say nothing of a new batch's discrepancy but its size."""
        study = terms.study
        self.terms, self.columns, self._whiteners, self._scale = terms, columns, whiteners, ModelScale(study.outcomes)
        self._measured = NewBatch(terms, [column for column in columns if column < len(study.responses)])
        self.solved = list(dict.fromkeys([*columns, *self._measured.solved]))
        self.is_measured = self._measured.columns == columns
        """Whether all of the columns are."""
        if not self.is_measured and not isinstance(terms.noise, NormalNoise):
            raise InputError(
                f"The response {study.outcomes[max(columns)].name} is only computed, which a noise term of your own "
                "does not allow for. Remove one of the two."
            )
        limits = [study.specification.get(each.name) for each in study.outcomes[len(study.responses) :]]
        sizes = [max(abs(each.min or 0), abs(each.max or 0)) if each else 0 for each in limits]
        self._resolutions = RESOLUTION * np.array([size or 1.0 for size in sizes])

    def typical_sd(self, values: Values) -> Floats:
        """Of the noise in each of the `solved` responses."""
        return np.append(self.terms.noise.typical_sd(values), self._resolutions)[self.solved]

    def measurement_variance(self, values: Values, true: Floats) -> Floats:
        """Of each of the study's outcomes, over draws of their true values (draw, 1, outcome)."""
        measured = self.terms.noise.new_variance(values, true[..., : len(self.terms.study.responses)])
        return np.append(measured, 0 * self._resolutions)

    def discrepancy(self, values: Values, index: Integers) -> "ConditionalDiscrepancy | FreshDiscrepancy | None":
        """For `moments`. `values` has draws along the first axis, and `index` is each one's place among the fit's."""
        term, columns = self.terms.discrepancy, self._measured.solved
        if term is None or not columns:
            return None
        if self._whiteners is None:
            return FreshDiscrepancy(term, columns)
        return ConditionalDiscrepancy(self._whiteners, values, index, columns)

    def moments(self, values: Values, curve: Floats, discrepancy: NewDiscrepancy | None, noise: bool) -> Moments:
        if self.is_measured:
            return self._measured.moments(values, curve, discrepancy, noise)
        width, places = len(self.columns), np.array([self.solved.index(each) for each in self._measured.solved], int)
        floor = VANISHING_NOISE * np.diag(self.typical_sd(values)[:width] ** 2)
        mean, covariance = curve[..., :width].copy(), np.tile(floor, (*curve.shape[:2], 1, 1))
        if len(own := places[: len(self._measured.columns)]):
            found = self._measured.moments(values, curve[..., places], discrepancy, noise)
            mean[..., own], covariance[..., own[:, None], own] = found
        return Moments(mean, covariance)


class FreshDiscrepancy:
    """In another reactor the scheme errs by as much as it came to in the runs, but in a way that they do not show."""

    def __init__(self, term: Discrepancy, columns: list[int]) -> None:
        self._amplitude = term.row_extents.max(axis=0)[columns]

    def at(self, sites: Sites, offsets: Floats | None = None) -> Callable[[slice], NewDiscrepancy]:
        """A function of some of the draws. It is the same wherever the points are moved."""
        amplitude = np.tile(self._amplitude, (len(sites), 1))

        def evaluate(rows: slice) -> NewDiscrepancy:
            count = rows.stop - rows.start
            return NewDiscrepancy(
                np.zeros((count, *amplitude.shape)), np.full((count, len(sites)), 1 + JITTER), amplitude
            )

        return evaluate
