"""What was understood of a study, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from chemkin_pymc.display import Block, Folded, Points, Table, aligned
from chemkin_pymc.study.chemistry.printing import operand, unscaled, written
from chemkin_pymc.study.chemistry.scheme import Scheme, Step
from chemkin_pymc.study.keys.units import Units
from chemkin_pymc.study.keys.wording import counted
from chemkin_pymc.study.reactors.description import balances, operation
from chemkin_pymc.study.statistics.priors import NORMAL_975, Prior
from chemkin_pymc.study.study import Study

_RUNS_SHOWN = 20


def describe(study: Study) -> str:
    """The equations, the parameters with their units and priors, and how the data were read.

    Args:
        study: The study to describe. Its notes and warnings are not part of the text.

    Example:
        >>> print(describe(load_study("consecutive/study.toml")))
    """
    sections = {
        "Rates": _rates(study.scheme, study.units),
        "Equations": balances(study.scheme, study.units),
        "Reactor": operation(study.scheme, study.units),
        "Plant, in which new batches are predicted": _plant(study),
        "Parameters": _parameters(study),
        "Data": _data(study),
        "Responses": _responses(study),
        "Noise and discrepancy": study.statistics.describe(),
        "Factors and specification": _goals(study),
        "Scenarios": [", ".join(study.scenarios)] if study.scenarios else [],
    }
    blocks = [study.title] if study.title else []
    for heading, lines in sections.items():
        if indented := [f"  {line}".rstrip() for line in lines]:
            blocks.append("\n".join([heading, *indented]))
    return "\n\n".join(blocks) + "\n"


def overview(study: Study) -> list[Block]:
    """For a notebook: the chemistry and the goals, with the rest of the description folded away."""
    steps = [(step.label, _rate(step, study.units)) for step in study.scheme.steps]
    data = f"Data: {next(_data(study))}. Responses: {', '.join(each.name for each in study.outcomes)}."
    return [
        Table([("Reaction", "Rate"), *steps], study.title or "Study"),
        Table([("Parameter", "Unit", "Prior"), *_parameter_rows(study)]),
        data,
        Points("Factors and specification", list(_goals(study))),
        Points("Warnings", study.warnings, is_marked=True),
        Points("Notes", study.notes),
        Folded("The whole study, as it was understood", describe(study)),
    ]


def _rate(step: Step, units: Units) -> str:
    if step.instantaneous:
        return "instantaneous: runs until a reactant is gone"
    constant = unscaled(step.rate_factor, units.rate_scale)
    factors = [f"({written(constant)})" if constant.is_Add else written(constant)]
    if step.activation_temperature != 0:
        energy = unscaled(step.activation_temperature, 1 / units.gas_constant)
        factors.append(f"exp(-{operand(energy)}/R * (1/T - 1/T_ref))")
    for name, order in step.orders.items():
        if order != 0:
            factors.append(f"[{name}]" if order == 1 else f"[{name}]^{operand(order)}")
    return " * ".join(factors)


def _rates(scheme: Scheme, units: Units) -> Iterator[str]:
    steps = scheme.steps
    yield from aligned((step.label, f"r{index} = {_rate(step, units)}") for index, step in enumerate(steps, 1))
    per = units.rate_time or "unit of time"
    yield f"Rates are in concentration per {per}; [X] is the amount of X over the volume V."
    if any(step.activation_temperature != 0 for step in steps):
        yield f"T is in kelvin, and R = {units.gas_constant:.7g} {units.energy}/K."


def _plant(study: Study) -> Iterator[str]:
    if (plant := study.plant) is None:
        return
    yield from operation(plant, study.units)
    own = set(_rates(study.scheme, study.units))
    yield from (line for line in _rates(plant, study.units) if line not in own)
    yield from balances(plant, study.units)
    for name, formula in plant.responses.items():
        if formula != study.laboratory.responses[name]:
            yield f"{name} is {_formula(plant, name)}"


def _formula(scheme: Scheme, name: str) -> str:
    formula = scheme.responses[name]
    is_amount = formula.is_Symbol and str(formula).startswith("amount:")
    return "peak of " * (name in scheme.peaks) + "amount of " * is_amount + written(formula)


def _prior_text(prior: Prior) -> str:
    if (
        prior.name != "LogNormal"
        or prior.arguments.keys() != {"mu", "sigma"}
        or (prior.lower, prior.upper) != (None, None)
    ):
        return str(prior)
    with np.errstate(over="ignore"):
        low, high = np.exp(prior.arguments["mu"] + NORMAL_975 * prior.arguments["sigma"] * np.array([-1, 1]))
    return f"{prior}, 95% between {low:.3g} and {high:.3g}"


def _parameter_rows(study: Study) -> list[tuple[str, str, str]]:
    texts = {name: _prior_text(prior) for name, prior in study.priors.items()}
    texts |= {name: f"fixed at {value:g}" for name, value in study.fixed.items()}
    return [(name, study.parameter_units[name] or "-", text) for name, text in texts.items()]


def _parameters(study: Study) -> Iterator[str]:
    if rows := _parameter_rows(study):
        yield from aligned([("name", "unit", "prior"), *rows])


def _data(study: Study) -> Iterator[str]:
    observations = study.observations
    if not study.has_data:
        yield "None: the fit is the priors"
        return
    yield f"{counted(len(observations.run), 'row')} in {counted(len(observations.run_names), 'run')}"
    shown = {name: column for column, name in enumerate(study.scheme.settings) if name not in study.plant_settings}
    rows = [("run", "rows", f"time ({study.units.time})" if study.units.time else "time", *shown)]
    for run, name in enumerate(observations.run_names[:_RUNS_SHOWN]):
        times, settings = observations.time[observations.run == run], observations.settings[observations.run == run]
        values = [f"{settings[0, column]:g}" for column in shown.values()]
        rows.append((name, str(len(times)), f"{times.min():g} to {times.max():g}", *values))
    yield from aligned(rows)
    if len(observations.run_names) > _RUNS_SHOWN:
        yield f"and {len(observations.run_names) - _RUNS_SHOWN} more"


def _responses(study: Study) -> Iterator[str]:
    observations, units = study.observations, study.column_units
    rows: list[Sequence[str]] = [
        (
            "name",
            "is",
            "scale",
            "measured",
            "censored",
            "empty or left out",
            "measured range",
            "unit" * any(response.name in units for response in study.responses),
        )
    ]
    for column, response in enumerate(study.responses):
        measured, censored = observations.measured[:, column], observations.censored[:, column]
        values = response.from_model_scale(observations.values[measured, column])
        rows.append(
            (
                response.name,
                _formula(study.scheme, response.name),
                "linear" if not response.log else f"log(y + {response.offset:g})" if response.offset else "log",
                *(str(cells.sum()) for cells in (measured, censored, ~measured & ~censored & study.has_data)),
                f"{values.min():.4g} to {values.max():.4g}" if values.size else "-",
                units.get(response.name, ""),
            )
        )
    yield from aligned(rows)
    for response in study.outcomes[len(study.responses) :]:
        yield f"{response.name} is {_formula(study.laboratory, response.name)}: computed, with no noise or discrepancy"


def _goals(study: Study) -> Iterator[str]:
    for name, factor in study.factors.items():
        if name in study.laboratory_settings and factor.low == factor.high:
            continue
        yield f"{name} from {factor.low:g} to {factor.high:g}" + (
            f", held with s.d. {factor.sd:g}" if factor.sd else ""
        )
    for name, limits in study.specification.items():
        bounds = [
            f"at {word} {bound:g}" for word, bound in (("least", limits.min), ("most", limits.max)) if bound is not None
        ]
        yield f"{name} must be {' and '.join(bounds) or 'anything'}"
    if (objective := study.objective) is not None:
        yield f"Objective: {objective}, among settings that pass with probability {objective.probability:g}"
