"""Parts of the scheme and its priors that do nothing, or cannot be meant."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from sympy import Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import evaluate, number
from chemkin_pymc.study.chemistry.conditions import check_conditions
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.chemistry.reachability import known_settings, possibly_present
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.units import GAS_CONSTANT, JOULES, ZERO_CELSIUS
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.sense.amounts import Quantiles

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study

_USUAL_ENERGIES = (2e3, 1e6)
"""In J/mol. Those of chemistry lie well inside, and a thousandth or a thousand times them outside."""


def scheme_findings(study: "Study", keys: StudyKeys, names: Names, quantiles: Quantiles) -> Iterator[Finding]:
    yield from _idle_species(study)
    yield from _idle_keys(study, keys, names)
    yield from _temperature_unit(study)
    yield from _impossible_factor_ends(study)
    yield from _negative_priors(study, quantiles)
    yield from _energy_unit(study, quantiles)
    yield from _shadowed_reactor_values(study, names)


def _idle_species(study: "Study") -> Iterator[Finding]:
    scheme, settings = study.scheme, np.unique(study.observations.settings, axis=0)
    present = possibly_present(scheme, settings, np.full(len(settings), np.inf))
    if absent := [name for name, rows in present.items() if not rows.any()]:
        yield warning(
            "absent-species",
            f"Nothing charges, feeds or makes {listed(absent)} in any run, so the amount stays 0.",
            remedy="Check the spelling, or add it to initial under [reactor].",
        )
    used = _symbols_in_formulas(study)
    reacting = {name for step in scheme.steps for name in (*step.reactants, *step.products, *step.orders)}
    for name in scheme.species:
        if name not in reacting and not {symbols.amount(name), symbols.concentration(name)} & used:
            yield warning(
                "idle-species",
                f"{name} is charged or fed, but is in no reaction or response.",
                remedy="Check the spelling.",
            )


def _idle_keys(study: "Study", keys: StudyKeys, names: Names) -> Iterator[Finding]:
    for name in dict.fromkeys([*keys.parameters, *keys.definitions, *(keys.plant.definitions if keys.plant else ())]):
        if name not in names.used:
            kind = "parameter" if name in keys.parameters else "definition"
            effect = ", so its posterior will be its prior" if name in study.priors else ""
            yield warning("idle-key", f"Nothing uses the {kind} {name}{effect}.", remedy="Use it or remove it.")
    for name in study.factors:
        if name not in ("time", *names.settings, *study.laboratory_settings):
            yield warning(
                "idle-factor",
                f"The chemistry does not use the factor {name}, so only the discrepancy can depend on it.",
            )
    scheme = study.scheme
    if scheme.temperature and not scheme.heat and all(step.activation_temperature == 0 for step in scheme.steps):
        kelvins = [kelvin for _, kelvin in scheme.temperature]
        causes = {symbols.TIME}.union(*(kelvin.free_symbols for kelvin in kelvins))
        is_factor = not study.has_data and any(symbols.setting(name) in causes for name in study.factors)
        if (is_factor or np.ptp(_kelvins(study, kelvins)) > 0) and not causes & _symbols_in_formulas(study):
            yield warning(
                "idle-temperature",
                "The temperature varies, but no reaction has an activation_energy, so it changes nothing.",
            )


def _symbols_in_formulas(study: "Study") -> set[Expr]:
    formulas = [*study.laboratory.responses.values(), *(step.rate_factor for step in study.scheme.steps)]
    return set().union(*(formula.free_symbols for formula in formulas))


def _kelvins(study: "Study", expressions: list[Expr]) -> np.ndarray:
    """The values in the data's runs; a lone 0 if all depend on parameters."""
    settings = study.observations.settings
    known = known_settings(study.scheme, settings)
    values = np.concatenate([evaluate(expression, known, len(settings)) for expression in expressions])
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def _temperature_unit(study: "Study") -> Iterator[Finding]:
    scheme, offset = study.scheme, study.units.kelvin_offset
    if not scheme.temperature or not (kelvin := _kelvins(study, [value for _, value in scheme.temperature])).any():
        return
    low, high = kelvin.min() - offset, kelvin.max() - offset
    span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    if not offset and low < 170:
        yield warning(
            "temperature-unit",
            f"Temperatures of {span} K are very cold.",
            remedy='If they are in Celsius, set temperature = "C" under [units].',
        )
    elif offset and 250 <= low <= 400:
        yield warning(
            "temperature-unit",
            f"Temperatures of {span} C look like kelvin ({low - ZERO_CELSIUS:g} C and up).",
            remedy='If they are, set temperature = "K" under [units].',
        )
    others = (
        {}
        if scheme.reference_temperature is None
        else {"reference_temperature": _kelvins(study, [scheme.reference_temperature])}
    )
    for name, factor in study.factors.items() if study.has_data else ():
        if any(value - number(offset) == symbols.setting(name) for _, value in scheme.temperature):
            others[f"The factor {name}"] = np.array([factor.low, factor.high]) + offset
    for what, values in others.items():
        if values.any() and (values.min() > kelvin.max() + 150 or values.max() < kelvin.min() - 150):
            yield warning(
                "temperature-unit",
                f"{what} ({values[0] - offset:g}) is far from the data's temperatures ({span}).",
                remedy=f"Both must be in {study.units.temperature}.",
            )


def _impossible_factor_ends(study: "Study") -> Iterator[Finding]:
    for column, name in enumerate(study.scheme.settings):
        if factor := study.factors.get(name):
            settings = study.observations.settings[[0, 0]]
            settings[:, column] = factor.low, factor.high
            try:
                check_conditions(study.process, settings, ("at its low end", "at its high end").__getitem__)
            except InputError as error:
                yield warning(
                    "impossible-factor-range",
                    f"The range of the factor {name} holds settings that cannot be run, {error}",
                )


def _energy_unit(study: "Study", quantiles: Quantiles) -> Iterator[Finding]:
    unit, odd = study.units.energy, {}
    for step in study.scheme.steps:
        known = [
            {symbols.parameter(name): np.array([points[end]]) for name, points in quantiles.items()} for end in range(3)
        ]
        low, median, high = (float(evaluate(step.activation_temperature, each, 1)[0]) * GAS_CONSTANT for each in known)
        if (
            0 < max(abs(low), abs(high)) < _USUAL_ENERGIES[0]
            or (0 < low <= median < _USUAL_ENERGIES[0] / 10)
            or abs(median) > _USUAL_ENERGIES[1]
        ):
            odd[step.label] = median or high
    if odd:
        label, energy = next(iter(odd.items()))
        is_small = abs(energy) < _USUAL_ENERGIES[0]
        other = f"k{unit}" if is_small else unit.removeprefix("k")
        others = f" So is that of {listed(list(odd)[1:])}." if len(odd) > 1 else ""
        rounded = float(f"{energy / JOULES[unit]:.3g}")
        text = (
            f"The activation energy of {label}, about {rounded:,g} {unit}, "
            f"is far too {'small' if is_small else 'large'} for chemistry.{others}"
        )
        if other in JOULES and other != unit:
            remedy = f'It looks like {other}. Set energy = "{other}" under [units], or restate the energies in {unit}.'
        else:
            remedy = "Check it against energy under [units]."
        yield warning("energy-unit", text, remedy=remedy)


def _negative_priors(study: "Study", quantiles: Quantiles) -> Iterator[Finding]:
    for name, prior in study.priors.items():
        symbol = symbols.parameter(name)
        steps = [step for step in study.scheme.steps if _changes_sign_with(step.rate_factor, symbol)]
        if steps and quantiles[name][0] < 0:
            yield warning(
                "negative-rate-prior",
                f"The prior of {name}, {prior}, allows a negative rate constant in {steps[0].label}.",
                remedy="Add lower = 0, or use between.",
            )


def _changes_sign_with(rate: Expr, symbol: Expr) -> bool:
    if rate.is_Pow:
        return bool(rate.exp.is_odd) and _changes_sign_with(rate.base, symbol)
    if rate.is_Mul or (rate.is_Add and all(not term.is_Number for term in rate.args)):
        return any(_changes_sign_with(part, symbol) for part in rate.args)
    return rate == symbol


def _shadowed_reactor_values(study: "Study", names: Names) -> Iterator[Finding]:
    for name in sorted(names.shadowed & names.reactor.keys()):
        if names.reactor[name].has(symbols.TIME, symbols.VOLUME, symbols.TEMPERATURE):
            yield warning(
                "shadowed-name",
                f"In expressions, {name} is the data column, which is fixed for a run, but the reactor's {name} "
                f"changes with time.",
                remedy=f"For its current value, write reactor.{name}.",
            )
