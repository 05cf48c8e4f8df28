"""What was understood of a study, in words."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import sympy
from sympy import Expr
from sympy.printing.str import StrPrinter

from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.chemistry.scheme import Step
from chemkin_pymc.study.keys.wording import counted, listed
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
        "Rates": _rates(study),
        "Equations": _balances(study),
        "Reactor": _reactor(study),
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


class _Printer(StrPrinter):
    """Prints in the syntax of the study file."""

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        kind, _, name = symbol.name.partition(":")
        return f"[{name}]" if kind == "concentration" else _quoted(name or kind)

    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.6g}"

    def _print_Piecewise(self, pieces: sympy.Piecewise) -> str:
        *early, (last, _) = pieces.args
        cases = [f"{self._print(value)} while {self._print(condition)}" for value, condition in early]
        return f"({', '.join(cases)}, then {self._print(last)})"


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _text(expression: Expr) -> str:
    return re.sub(r"\b(Max|Min|Abs)\(", lambda call: call[0].lower(), _Printer().doprint(expression)).replace("**", "^")


def _operand(expression: Expr) -> str:
    return (
        _text(expression)
        if expression.is_Symbol or (expression.is_Number and expression >= 0)
        else f"({_text(expression)})"
    )


def _aligned(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))


def _rate(step: Step, study: Study) -> str:
    if step.instantaneous:
        return "instantaneous: runs until a reactant is gone"
    constant = _unscaled(step.rate_factor, study.units.rate_scale)
    factors = [f"({_text(constant)})" if constant.is_Add else _text(constant)]
    if step.activation_temperature != 0:
        energy = _unscaled(step.activation_temperature, 1 / study.units.gas_constant)
        factors.append(f"exp(-{_operand(energy)}/R * (1/T - 1/T_ref))")
    for name, order in step.orders.items():
        if order != 0:
            factors.append(f"[{name}]" if order == 1 else f"[{name}]^{_operand(order)}")
    return " * ".join(factors)


def _unscaled(expression: Expr, scale: float) -> Expr:
    """The expression in the study's own units, without the rounding error of going there and back."""
    terms = [term.as_coeff_Mul() for term in sympy.Add.make_args(expression)]
    return sympy.Add(*(number(float(f"{float(coefficient) / scale:.12g}")) * rest for coefficient, rest in terms))


def _rates(study: Study) -> Iterator[str]:
    steps = study.scheme.steps
    yield from _aligned((step.label, f"r{index} = {_rate(step, study)}") for index, step in enumerate(steps, 1))
    per = study.units.rate_time or "unit of time"
    yield f"Rates are in concentration per {per}; [X] is the amount of X over the volume V."
    if any(step.activation_temperature != 0 for step in steps):
        yield f"T is in kelvin, and R = {study.units.gas_constant:.7g} {study.units.energy}/K."


def _balances(study: Study) -> Iterator[str]:
    scheme = study.scheme
    for name in scheme.species:
        changes = [step.products.get(name, 0) - step.reactants.get(name, 0) for step in scheme.steps]
        terms = [
            f"{'-' if change < 0 else '+'} {'' if abs(change) == 1 else f'{abs(change):g} '}r{index}"
            for index, change in enumerate(changes, 1)
            if change
        ]
        total = re.sub(r"^\+ |(?<=^-) ", "", " ".join(terms))
        parts = [total if scheme.volume == 1 and not scheme.feeds else f"V * ({total})"] if terms else []
        parts += [f"feed {index}" for index, feed in enumerate(scheme.feeds, 1) if name in feed.amounts]
        yield f"d({name})/dt = {' + '.join(parts) or '0'}"


def _amounts(amounts: Mapping[str, Expr]) -> list[str]:
    return [f"{name} = {_text(amount)}" for name, amount in amounts.items()]


def _reactor(study: Study) -> Iterator[str]:
    scheme, units = study.scheme, study.units

    def temperature(kelvin: Expr) -> str:
        return f"{_operand(kelvin - number(units.kelvin_offset))} {units.temperature}"

    def time(value: Expr) -> str:
        return f"{_operand(value)} {units.time}".strip()

    yield f"At time 0: {', '.join([f'V = {_text(scheme.volume)}', *_amounts(scheme.initial)])}; any other species is 0"
    if len(scheme.temperature) == 1:
        yield f"T = {temperature(scheme.temperature[0][1])}"
    elif scheme.temperature:
        knots = listed((f"{temperature(kelvin)} at {time(when)}" for when, kelvin in scheme.temperature), 20)
        yield f"T = {knots}; linear between, and flat outside"
    if scheme.reference_temperature is not None:
        yield f"T_ref = {temperature(scheme.reference_temperature)}"
    if scheme.delay != 0:
        yield f"Nothing reacts before {time(scheme.delay)}"
    for index, feed in enumerate(scheme.feeds, 1):
        pace = "all at once" if feed.duration == 0 else f"evenly over {time(feed.duration)}"
        added = ", ".join([*_amounts(feed.amounts), f"volume {_text(feed.volume)}"])
        yield f"Feed {index}: {added}; at {time(feed.start)}, {pace}"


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


def _parameters(study: Study) -> Iterator[str]:
    texts = {name: _prior_text(prior) for name, prior in study.priors.items()}
    texts |= {name: f"fixed at {value:g}" for name, value in study.fixed.items()}
    if texts:
        rows = [(name, study.parameter_units[name] or "-", text) for name, text in texts.items()]
        yield from _aligned([("name", "unit", "prior"), *rows])


def _data(study: Study) -> Iterator[str]:
    observations = study.observations
    if not study.has_data:
        yield "None: the fit is the priors"
        return
    yield f"{counted(len(observations.run), 'row')} in {counted(len(observations.run_names), 'run')}"
    rows = [("run", "rows", f"time ({study.units.time})" if study.units.time else "time", *study.scheme.settings)]
    for run, name in enumerate(observations.run_names[:_RUNS_SHOWN]):
        times, settings = observations.time[observations.run == run], observations.settings[observations.run == run]
        rows.append(
            (name, str(len(times)), f"{times.min():g} to {times.max():g}", *(f"{value:g}" for value in settings[0]))
        )
    yield from _aligned(rows)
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
        formula = study.scheme.responses[response.name]
        rows.append(
            (
                response.name,
                f"amount of {_text(formula)}"
                if str(formula).startswith("amount:") and formula.is_Symbol
                else _text(formula),
                "linear" if not response.log else f"log(y + {response.offset:g})" if response.offset else "log",
                *(str(cells.sum()) for cells in (measured, censored, ~measured & ~censored & study.has_data)),
                f"{values.min():.4g} to {values.max():.4g}" if values.size else "-",
                units.get(response.name, ""),
            )
        )
    yield from _aligned(rows)


def _goals(study: Study) -> Iterator[str]:
    for name, factor in study.factors.items():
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
