"""What the terms say of a new batch, for each posterior draw."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import Values
from chemkin_pymc.model.terms.closure import projection
from chemkin_pymc.model.terms.noise import NormalNoise
from chemkin_pymc.study.responses import ModelScale

VANISHING_NOISE = 1e-18
"""The share of the noise's variance that stands for none, so that a normal is never quite a point."""


class Moments(NamedTuple):
    """Given each draw, at each point: (B, N, K) and (B, N, K, K), on the modelled scale."""

    mean: Floats
    covariance: Floats


class NewBatch:
    """For the responses `columns`.

    All that it needs of the solver are its *outputs*: the curves of those responses, then of any others that they are
    closed with, and then the discrepancy's amplitudes. So an emulator of the outputs can take the solver's place.
    """

    def __init__(self, terms: Terms, columns: list[int]) -> None:
        self.terms, self.columns, closure = terms, columns, terms.cells.closure
        self._is_closed = closure is not None and bool(closure.members[columns].any())
        others = np.flatnonzero(closure.members).tolist() if closure is not None and self._is_closed else []
        self.solved = list(dict.fromkeys([*columns, *others]))
        self._scale = ModelScale(terms.study.responses)

    def outputs(self, simulator: Simulator, settings: Floats, times: Floats) -> Callable[[Floats], Floats]:
        """From parameters (B, P) to the outputs (B, N, W) at these points. NaN where a solve fails."""
        discrepancy, count = self.terms.discrepancy, len(times)
        if discrepancy is None or not discrepancy.grows:
            schedule = simulator.schedule(settings, times)
            return lambda draws: self._scale.apply(simulator.values_for_draws(draws, schedule))[..., self.solved]
        distinct, index = np.unique(settings, axis=0, return_inverse=True)
        schedule = simulator.schedule(np.vstack([settings, distinct]), np.append(times, np.zeros(len(distinct))))

        def solve(draws: Floats) -> Floats:
            modelled = self._scale.apply(simulator.values_for_draws(draws, schedule))
            curve, start = modelled[:, :count], modelled[:, count + index]
            return np.concatenate(
                [curve[..., self.solved], discrepancy.amplitude(curve, start)[..., self.solved]], axis=-1
            )

        return solve

    def output_scales(self, values: Values) -> Floats:
        """For each output, the error that would be as large as the noise."""
        noise, discrepancy = self.terms.noise.typical_sd(values)[self.solved], self.terms.discrepancy
        if discrepancy is None or not discrepancy.grows:
            return noise
        return np.append(noise, np.maximum(noise / discrepancy.typical_sd(values)[self.solved], 1.0))

    def moments(
        self, values: Values, outputs: Floats, discrepancy: tuple[Floats, Floats] | None, noise: bool
    ) -> Moments:
        """`discrepancy` is its conditional mean (B, N, solved), and the share of its covariance (B, N) that is left.

        With `noise`, the moments are of a measurement, if the noise is normal. Otherwise they are of the true values.
        """
        terms, width = self.terms, len(self.solved)
        curve, shift = outputs[..., :width], np.zeros(())
        if isinstance(terms.noise, NormalNoise):
            scales = terms.noise.new_scales(values, curve, self.solved) if terms.noise.is_relative else None
            covariance = self._scaled(values[terms.noise.covariance_name] * (1.0 if noise else VANISHING_NOISE), scales)
        else:
            covariance = np.zeros((len(curve), 1, width, width))
        if discrepancy is not None and terms.discrepancy is not None:
            amplitude, (shift, share) = outputs[..., width:] if terms.grows else None, discrepancy
            covariance = covariance + share[..., None, None] * self._scaled(
                values[terms.discrepancy.covariance_name], amplitude
            )
            shift = shift if amplitude is None else amplitude * shift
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
