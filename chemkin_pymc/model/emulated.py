"""The emulator's op in the place of the solver's."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import ndtri

from chemkin_pymc.arrays import Floats
from chemkin_pymc.emulator import KroneckerGP, ParameterScale, latin_hypercube
from chemkin_pymc.emulator.op import emulate
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.curves import StudyCurves
from chemkin_pymc.model.defaults import typical_sd
from chemkin_pymc.study.responses import ModelScale

EMULATED = "emulated_responses"
"""The name of the op's output in a model."""
WIDENING = 2.0
"""The design is this much wider than the parameters that it is made about, so that it holds their tails."""
POINTS_A_PARAMETER = (10, 25, 60)
MOST_POINTS, TEST_DRAWS = 600, 200
MOST_ERROR = 0.1
"""The root mean square error in any response, as a share of its noise. The parameters move by about as many s.d."""


def emulated_responses(curves: StudyCurves, parameters: Any, about: Any) -> Any:
    """As `solve_responses` on the curves' schedule, from a Gaussian process that is good where `about` lies."""
    terms, rng = curves.terms, np.random.default_rng(0)
    drawn, noise = _training_target(curves, about, rng)
    scale, model_scale = ParameterScale.of(drawn), ModelScale(terms.study.responses)

    def solve(points: Floats) -> tuple[Floats, Floats]:
        """The coordinates of the points that can be solved, and their responses with every run at that point."""
        runs = curves.run.max() + 1
        spread = np.repeat(points[:, None], runs, axis=1) if terms.variation else points
        values = model_scale.apply(curves.simulator.values_for_draws(spread, curves.schedule)).reshape(len(points), -1)
        solved = np.isfinite(values).all(axis=1)
        return scale(points[solved]), values[solved]

    test_inputs, expected = solve(rng.permutation(drawn)[:TEST_DRAWS])
    error = np.inf
    for multiple in POINTS_A_PARAMETER:
        shares = latin_hypercube(min(multiple * drawn.shape[1], MOST_POINTS), drawn.shape[1], rng)
        inputs, outputs = solve(scale.undo(WIDENING * ndtri(0.02 + 0.96 * shares)))
        if len(inputs) > drawn.shape[1] + 1 and len(test_inputs):
            gp = KroneckerGP.fit([inputs], outputs)
            misses = gp.predict([test_inputs])[0] - expected
            if (error := relative_error(misses, noise)) <= MOST_ERROR:
                break
    else:
        raise InputError(
            f"The emulator is not accurate enough here: its error is {error:.2g} of the noise, and {MOST_ERROR:g} is "
            "allowed. Pass a fit of the study as emulator=, which needs a smaller region, or leave the emulator out."
        )
    shape = len(curves.schedule), len(noise)
    if terms.variation is None:
        return model_scale.undo(emulate(gp, scale(parameters)).reshape(shape))
    by_run = pt.stack([emulate(gp, scale(parameters[run])).reshape(shape) for run in np.unique(curves.run)])
    return model_scale.undo(by_run[curves.run, np.arange(shape[0])])


def relative_error(misses: Floats, noise: Floats) -> float:
    """The largest root mean square of any response's misses, over its noise s.d."""
    return float(np.max(np.sqrt(np.mean(misses.reshape(-1, len(noise)) ** 2, axis=0)) / noise))


def _training_target(curves: StudyCurves, about: Any, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draws of a run's parameters, and each response's noise s.d."""
    terms, names = curves.terms, curves.terms.study.scheme.parameters
    if not names:
        raise InputError("The study estimates no parameter, so there is nothing to emulate. Leave the emulator out.")
    if hasattr(about, "draws") and hasattr(about, "study"):
        if about.terms.scheme.parameters != terms.scheme.parameters:
            raise InputError("The fit given as emulator= has other parameters than this study. Fit this study first.")
        draws = about.draws()
        if terms.variation and draws["variation"].shape[1] != len(terms.study.observations.run_names):
            raise InputError("The fit given as emulator= has other runs than this study. Fit this study first.")
        by_run = terms.run_parameters(draws.parameters, draws.values)
        return by_run.reshape(-1, by_run.shape[-1]), about.terms.noise.typical_sd(draws.values)
    if terms.variation:
        raise InputError("With variation between runs the emulator must cover each run's own parameters. Pass a fit.")
    if about is True:
        variables = [pm.modelcontext(None)[name] for name in names]
        about = np.column_stack(pm.draw(variables, 2 * TEST_DRAWS, random_seed=rng, mode="FAST_COMPILE"))
    try:
        drawn = np.array(about, dtype=float)
    except (TypeError, ValueError):
        drawn = np.zeros(0)
    if drawn.shape[1:] != (len(names),) or len(drawn) <= len(names) or not np.isfinite(drawn).all():
        raise InputError(f"emulator takes a Fit, True, or many rows of values of ({', '.join(names)}).")
    return drawn, typical_sd(terms.study)
