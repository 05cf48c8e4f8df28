"""PEtab's observables, and each measurement with its overrides filled in."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from sympy import Expr, Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.interchange.formulas import from_tree
from chemkin_pymc.interchange.model import Model
from chemkin_pymc.interchange.petab.parameters import LOG_UNITS
from chemkin_pymc.interchange.petab.tables import FORMULA_COLUMNS, Row, Tables, read_number
from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.chemistry.expressions import parse_expression
from chemkin_pymc.study.chemistry.symbols import TIME
from chemkin_pymc.study.keys.wording import counted, located, shortened, suggestion


class Observable:
    def __init__(self, row: Row, model: Model) -> None:
        self.name, self._place, self._model = row["observableId"], row.place, model
        with located(row.place):
            self.log_unit = LOG_UNITS[row.choice("observableTransformation", list(LOG_UNITS))]
            if row.choice("noiseDistribution", ("normal", "laplace")) != "normal":
                raise InputError(
                    "a study cannot express laplace noise. Use normal noise, and set noise.outliers later."
                )
            self._trees = {}
            for column in FORMULA_COLUMNS:
                with located(column):
                    self._trees[column] = parse_expression(row[column])

    def placeholders(self, kind: str) -> list[str]:
        """Those that a measurement fills in, of the kind "observable" or "noise", in order."""
        names = {name for tree in self._trees.values() for name in tree.names()}
        found = [match for name in names if (match := re.fullmatch(rf"{kind}Parameter(\d+)_{self.name}", name))]
        return [f"{kind}Parameter{position}_{self.name}" for position in range(1, len(found) + 1)]

    def formula(self, filled: Mapping[str, Expr]) -> Expr:
        return self._read("observableFormula", filled)

    def noise(self, filled: Mapping[str, Expr]) -> Expr:
        own = {} if self.name in self._model.declared else {self.name: self.formula(filled)}
        return self._read("noiseFormula", {**own, **filled})

    def _read(self, column: str, filled: Mapping[str, Expr]) -> Expr:
        def meaning(name: str) -> Expr:
            if name in filled or name in self._model.declared:
                return filled.get(name, Symbol(name))
            if name not in ("time", "pi"):
                raise InputError(
                    f"{shortened(name)!r} is not in the model or the parameter table, nor is it a placeholder."
                    f"{suggestion(name, [*filled, *sorted(self._model.declared)])}"
                )
            return TIME if name == "time" else number(math.pi)

        with located(f"{self._place}: {column}"):
            return from_tree(self._trees[column], meaning)


@dataclass(frozen=True)
class Measurement:
    observable: Observable
    condition: str
    time: float
    value: float
    overrides: tuple[tuple[str, Expr], ...]
    """The values of the observable's placeholders."""
    noise_overrides: tuple[tuple[str, Expr], ...]


def read_measurements(tables: Tables, model: Model) -> list[Measurement]:
    measured = {row["observableId"] for row in tables.measurements}
    observables = {name: Observable(row, model) for name, row in tables.observables.items() if name in measured}
    measurements = []
    for row in tables.measurements:
        with located(row.place):
            measurements.append(_measurement(row, observables, tables))
    return measurements


def _measurement(row: Row, observables: Mapping[str, Observable], tables: Tables) -> Measurement:
    if row["preequilibrationConditionId"]:
        raise InputError(
            "a study cannot express pre-equilibration (preequilibrationConditionId). Give the steady state as the "
            "initial values instead."
        )
    for column, known in (("observableId", tables.observables), ("simulationConditionId", tables.conditions)):
        if row[column] not in known:
            raise InputError(f"{column} {shortened(row[column])!r} is not defined.{suggestion(row[column], known)}")
    time, value, observable = row.number("time"), row.number("measurement"), observables[row["observableId"]]
    if time == math.inf:
        raise InputError("a study cannot express a measurement at steady state (time inf). Give a long, finite time.")
    if time < 0 or not math.isfinite(value):
        raise InputError("its time is negative, or its measurement is infinite. Correct it.")
    if observable.log_unit and value <= 0:
        raise InputError(f"{observable.name} is on a log scale, and {value:g} has no logarithm. Correct or remove it.")

    def overrides(kind: str) -> tuple[tuple[str, Expr], ...]:
        names, column = observable.placeholders(kind), f"{kind}Parameters"
        texts = row[column].split(";") if row[column] else []
        if len(texts) != len(names):
            raise InputError(
                f"{column} has {counted(len(texts), 'value')}, but {observable.name} has "
                f"{counted(len(names), 'placeholder')} for them. Give one for each, separated by semicolons."
            )
        return tuple((name, override(text.strip(), column, tables)) for name, text in zip(names, texts, strict=True))

    return Measurement(
        observable, row["simulationConditionId"], time, value, overrides("observable"), overrides("noise")
    )


def override(text: str, column: str, tables: Tables) -> Expr:
    """A cell that holds a number, or a parameter of the parameter table."""
    if text in tables.parameters:
        return Symbol(text)
    if text.isidentifier():
        raise InputError(
            f"{column}: {shortened(text)} is not in the parameter table.{suggestion(text, tables.parameters)}"
        )
    return number(read_number(text, column))
