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
    profiles = {"reactor.temperature": scheme.temperature, "heat.jacket": scheme.heat.jacket if scheme.heat else ()}
    for key, knots in profiles.items():
        for _, kelvin in knots:
            require(f"{key}, in kelvin,", kelvin, too_cold, zero_is_allowed=False)
        for point, ((earlier, _), (later, _)) in enumerate(pairwise(knots), 1):
            what = f"{key}: the time from point {point} to point {point + 1}"
            require(what, later - earlier, "List the points in order of time.")
    if scheme.heat:
        require("heat.capacity", scheme.heat.capacity, "It must be above 0.", zero_is_allowed=False)
        require("heat.transfer", scheme.heat.transfer, not_negative)
    if (reference := scheme.reference_temperature) is not None:
        require("reactor.reference_temperature, in kelvin,", reference, too_cold, zero_is_allowed=False)
    for index, feed in enumerate(scheme.feeds, 1):
        for key in ("volume", "start", "duration"):
            require(f"feeds[{index}].{key}", getattr(feed, key), not_negative)
        for name, amount in feed.amounts.items():
            require(f"feeds[{index}].amounts.{name}", amount, not_negative)
        if feed.temperature is not None:
            require(f"feeds[{index}].temperature, in kelvin,", feed.temperature, too_cold, zero_is_allowed=False)
    for step in scheme.steps:
        if step.transfer:
            require(f"kla of {step.label}", step.transfer.kla, not_negative)
            require(f"the saturation of {step.label}", step.transfer.saturation, not_negative)
        if step.orders:
            require(f"the rate constant of {step.label}", step.rate_factor, not_negative)
