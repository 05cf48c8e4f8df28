"""What the terms say of a new batch, for each posterior draw."""

from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.schedule import Schedule
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import Values
from chemkin_pymc.model.terms.closure import projection
from chemkin_pymc.model.terms.conditional_discrepancy import NewDiscrepancy
from chemkin_pymc.model.terms.noise import NormalNoise
from chemkin_pymc.study.responses import ModelScale

VANISHING_NOISE = 1e-18
"""The share of the noise's variance that stands for none, so that a normal is never quite a point."""


class Moments(NamedTuple):
    """Given each draw, at each point: (B, N, K) and (B, N, K, K), on the modelled scale."""

    mean: Floats
    covariance: Floats


class NewBatch:
    """For the responses `columns`. It needs the curves `solved`: theirs, then any that they are closed with."""

    def __init__(self, terms: Terms, columns: list[int]) -> None:
        self.terms, self.columns, closure = terms, columns, terms.cells.closure
        self._is_closed = closure is not None and bool(closure.members[columns].any())
        others = np.flatnonzero(closure.members).tolist() if closure is not None and self._is_closed else []
        self.solved = list(dict.fromkeys([*columns, *others]))
        self._scale = ModelScale(terms.study.responses)

    def curves(self, simulator: Simulator, schedule: Schedule, parameters: Floats) -> Floats:
        """(B, N, solved), for parameters as `values_for_draws` takes them. NaN where a solve fails."""
        return self._scale.apply(simulator.values_for_draws(parameters, schedule))[..., self.solved]

    def moments(self, values: Values, curve: Floats, discrepancy: NewDiscrepancy | None, noise: bool) -> Moments:
        """With `noise` they are a measurement's, if the noise is normal. Otherwise they are the true values'."""
        terms, width = self.terms, len(self.solved)
        shift = np.zeros(())
        if isinstance(terms.noise, NormalNoise):
            scales = terms.noise.new_scales(values, curve, self.solved) if terms.noise.is_relative else None
            covariance = self._scaled(values[terms.noise.covariance_name] * (1.0 if noise else VANISHING_NOISE), scales)
        else:
            covariance = np.zeros((len(curve), 1, width, width))
        if discrepancy is not None and terms.discrepancy is not None:
            whole = self._scaled(
                values[terms.discrepancy.covariance_name], discrepancy.amplitude if terms.grows else None
            )
            shift, covariance = (
                discrepancy.amplitude * discrepancy.mean,
                covariance + discrepancy.share[..., None, None] * whole,
            )
        if self._is_closed:
            shift, covariance = self._closed(curve, np.broadcast_to(shift, curve.shape), covariance)
        kept = len(self.columns)
        covariance = np.broadcast_to(covariance[..., :kept, :kept], (*curve.shape[:2], kept, kept))
        return Moments((curve + shift)[..., :kept], covariance)

    def _scaled(self, matrices: Floats, scales: Floats | None) -> Floats:
        chosen = matrices[:, self.solved][:, None, :, self.solved]
        return chosen if scales is None else chosen * (scales[..., :, None] * scales[..., None, :])

    def _closed(self, curve: Floats, shift: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        assert self.terms.cells.closure is not None
        responses = [self.terms.study.responses[column] for column in self.solved]
        matrices = projection(
            responses, self.terms.cells.closure.members[self.solved], ModelScale(responses).undo(curve)
        )
        closed = matrices @ covariance @ matrices.mT + np.sqrt(VANISHING_NOISE) * covariance
        return (matrices @ shift[..., None])[..., 0], closed
