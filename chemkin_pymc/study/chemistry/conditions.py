"""Checks that the settings of each run, or of each point asked for, describe a reactor that can exist."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from sympy import Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.arithmetic import evaluate
from chemkin_pymc.study.chemistry.reachability import known_settings
from chemkin_pymc.study.chemistry.scheme import Scheme


def check_conditions(scheme: Scheme, settings: np.ndarray, place: Callable[[int], str]) -> None:
    """Refuse impossible values among those that do not depend on an estimated parameter. `place` names a row."""
    known = known_settings(scheme, settings)

    def require(what: str, expression: Expr, remedy: str, zero_is_allowed: bool = True) -> None:
        if not expression.free_symbols <= set(known):
            return
        values = evaluate(expression, known, len(settings))
        wrong = ~np.isfinite(values) | (values < 0 if zero_is_allowed else values <= 0)
        if wrong.any():
            row = int(wrong.argmax())
            where = f"{place(row)}: " if expression.free_symbols else ""
            raise InputError(f"{where}{what} is {values[row]:g}. {remedy}")

    not_negative = "It must be 0 or more."
    require("reactor.volume", scheme.volume, "It must be above 0.", zero_is_allowed=False)
    for name, amount in scheme.initial.items():
        require(f"reactor.initial.{name}", amount, not_negative)
    too_cold = 'It must be above absolute zero. For Celsius, set temperature = "C" under [units].'
    for _, kelvin in scheme.temperature:
        require("reactor.temperature, in kelvin,", kelvin, too_cold, zero_is_allowed=False)
    if (reference := scheme.reference_temperature) is not None:
        require("reactor.reference_temperature, in kelvin,", reference, too_cold, zero_is_allowed=False)
    for point, ((earlier, _), (later, _)) in enumerate(pairwise(scheme.temperature), 1):
        what = f"reactor.temperature: the time from point {point} to point {point + 1}"
        require(what, later - earlier, "List the points in order of time.")
    for index, feed in enumerate(scheme.feeds, 1):
        for key in ("volume", "start", "duration"):
            require(f"feeds[{index}].{key}", getattr(feed, key), not_negative)
        for name, amount in feed.amounts.items():
            require(f"feeds[{index}].amounts.{name}", amount, not_negative)
    for step in scheme.steps:
        if step.orders:
            require(f"the rate constant of {step.label}", step.rate_factor, not_negative)
