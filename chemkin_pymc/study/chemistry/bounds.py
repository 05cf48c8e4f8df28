"""The most that each response can be, from the charges and the stoichiometry alone."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sympy import Expr

from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import evaluate
from chemkin_pymc.study.chemistry.reachability import known_settings
from chemkin_pymc.study.chemistry.scheme import Scheme

_MOST_SETTINGS = 200


class Ceiling(NamedTuple):
    value: float
    is_certain: bool
    """True for a response that is linear in the amounts. For any other, the value is the most that was found."""


def stoichiometry(scheme: Scheme) -> np.ndarray:
    """(species, steps)"""
    return np.array(
        [
            [step.products.get(name, 0) - step.reactants.get(name, 0) for step in scheme.steps]
            for name in scheme.species
        ],
        dtype=float,
    )


def may_run_backward(scheme: Scheme) -> np.ndarray:
    """(steps,) true for a rate law that is not plainly a product of positive terms."""
    return np.array(
        [not step.orders and not step.instantaneous and _has_a_minus(step.rate_factor) for step in scheme.steps]
    )


def _has_a_minus(rate: Expr) -> bool:
    if rate.is_Number:
        return bool(rate < 0)
    if rate.is_Pow:
        return _has_a_minus(rate.base)
    return (
        any(map(_has_a_minus, rate.args))
        if rate.is_Add or rate.is_Mul
        else not rate.is_Symbol and rate.func.__name__ != "exp"
    )


def ceilings(scheme: Scheme, settings: np.ndarray, parameters: Sequence[Mapping[str, float]]) -> dict[str, Ceiling]:
    """Over these settings and sets of parameters. A response that has no finite bound is left out."""
    settings = np.unique(settings, axis=0)
    if len(settings) > _MOST_SETTINGS:
        settings = settings[
            np.unique(
                [*settings.argmin(axis=0), *settings.argmax(axis=0), *range(0, len(settings), len(settings) // 50)]
            )
        ]
    known = known_settings(scheme, np.tile(settings, (len(parameters), 1)))
    known |= {
        symbols.parameter(name): np.repeat([each[name] for each in parameters], len(settings))
        for name in scheme.parameters
    }
    size = len(settings) * len(parameters)
    added = [scheme.initial, *(feed.amounts for feed in scheme.feeds)]
    charge = np.array(
        [
            sum(evaluate(amounts[name], known, size).max() for amounts in added if name in amounts)
            for name in scheme.species
        ],
        dtype=float,
    )
    volume = evaluate(scheme.volume, known, size)
    if not np.isfinite(charge).all() or (charge < 0).any():
        return {}

    def value(formula: Expr, amounts: np.ndarray) -> np.ndarray:
        state = {
            symbols.amount(name): np.full(size, amount) for name, amount in zip(scheme.species, amounts, strict=True)
        }
        with np.errstate(all="ignore"):
            state |= {
                symbols.concentration(name): amount / volume
                for name, amount in zip(scheme.species, amounts, strict=True)
            }
        return evaluate(formula, known | state, size)

    found = {}
    for name, formula in scheme.responses.items():
        used = [
            k
            for k, species in enumerate(scheme.species)
            if formula.has(symbols.amount(species), symbols.concentration(species))
        ]
        unit = np.eye(len(charge))[used]
        with np.errstate(all="ignore"):
            base = value(formula, 0 * charge)
            slopes = np.reshape([value(formula, each) - base for each in unit], (len(used), size))
            probe = np.linspace(2.0, 3.0, len(used))
            is_linear = bool(
                np.isfinite(slopes).all() and np.allclose(value(formula, probe @ unit), base + probe @ slopes)
            )
        if is_linear:
            weights = slopes.max(axis=1, initial=-np.inf) @ unit
            best = _furthest(scheme, charge, weights)
            top = np.inf if best is None else base.max() + weights @ best
        else:
            corners = [corner for each in unit if (corner := _furthest(scheme, charge, each)) is not None]
            top = np.nanmax([-np.inf, *(value(formula, corner).max() for corner in (charge, *corners))])
        if np.isfinite(top) and top > 0:
            found[name] = Ceiling(float(top), is_linear)
    return found


def _furthest(scheme: Scheme, charge: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """The amounts at which their weighted sum is greatest, if it has a bound."""
    from scipy.optimize import linprog

    changes, scale = stoichiometry(scheme), charge.max() or 1.0
    extents = [(None if backward else 0, None) for backward in may_run_backward(scheme)]
    result = linprog(
        -(weights / (np.abs(weights).max() or 1)) @ changes, A_ub=-changes, b_ub=charge / scale, bounds=extents
    )
    return np.maximum(charge + scale * changes @ result.x, 0) if result.status == 0 else None
