"""From a PEtab problem to a study's keys and its table."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from sympy import Expr, Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note
from chemkin_pymc.interchange.chemistry import Chemistry
from chemkin_pymc.interchange.formulas import ByRun, substituted
from chemkin_pymc.interchange.imported import Imported
from chemkin_pymc.interchange.names import identifier
from chemkin_pymc.interchange.petab.layout import Cell, lay_out, layout_findings
from chemkin_pymc.interchange.petab.measurements import Measurement, Observable, override, read_measurements
from chemkin_pymc.interchange.petab.noise import Spread, naming_findings, noise_keys, read_spread
from chemkin_pymc.interchange.petab.parameters import Estimated, read_parameter
from chemkin_pymc.interchange.petab.tables import FORMULA_COLUMNS, read_tables
from chemkin_pymc.interchange.sbml.reading import read_sbml
from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.keys.wording import listed, located, suggestion

NEGLIGIBLE_FLOOR = 1e-9
"""Of the smallest measurement. A study's noise needs a floor, and this one's square is lost to rounding."""

_ABOUT_STATISTICS = (
    "This is the problem's own noise, with none of the terms that a study can add. To turn them on, set format = 2 "
    '(variation between runs, relative noise and gross errors), and remove times = "independent" (noise correlated '
    "in time) and enabled = false (a discrepancy between the model and the data)."
)


def read_problem(path: Path) -> Imported:
    problem = _Problem(path)
    with located(str(path)):
        return problem.imported()


class _Problem:
    def __init__(self, path: Path) -> None:
        self._tables = tables = read_tables(path)
        in_conditions = {name for row in tables.conditions.values() for name in row.cells}
        self._model = read_sbml(tables.sbml, [*tables.parameters, *tables.observables, *in_conditions, "run"])
        self._estimated: dict[str, Estimated] = {}
        self._columns: dict[str, dict[str, float]] = {}
        """The settings, by run."""
        self._read_parameters()
        formulas = (row[column] for row in tables.observables.values() for column in FORMULA_COLUMNS)
        in_formulas = set(re.findall(r"\w+", " ".join(formulas)))
        self._conditions = {name: self._read_condition(name, in_formulas) for name in tables.conditions}
        measurements = read_measurements(tables, self._model)
        self._layout = lay_out(measurements, self._spreads(measurements), self._model.identifiers)

    def _read_parameters(self) -> None:
        model = self._model
        for name, row in self._tables.parameters.items():
            with located(row.place):
                if name in model.states or name in model.rules or name == "time":
                    raise InputError(f"{name} is a species, or is set by a rule, and so is no parameter. Remove it.")
                model.declared.add(name)
                model.initial.pop(name, None)
                if isinstance(parameter := read_parameter(row), Estimated):
                    self._estimated[name] = parameter
                else:
                    model.initial[name] = number(parameter)
        if starts := [name for name in self._estimated if self._tables.parameters[name]["initializationPriorType"]]:
            text = f"The initialization priors of {listed(starts)} are left out. A fit finds its own starting points."
            model.findings.append(note("initialization-priors", text))

    def _read_condition(self, condition: str, in_formulas: Collection[str]) -> dict[str, Expr]:
        row, model, values = self._tables.conditions[condition], self._model, {}
        with located(row.place):
            for name in (name for name in row.cells if name not in ("conditionId", "conditionName")):
                if name in self._tables.parameters or name in model.rules:
                    raise InputError(f"{name} is also set by the parameter table or by a rule. Keep one of the two.")
                if name not in model.declared and identifier(name) not in in_formulas:
                    raise InputError(f"{name} is not in the model or an observable.{suggestion(name, model.declared)}")
                model.declared.add(name)
                values[name] = override(row[name], name, self._tables)
        return values

    def _spreads(self, measurements: Sequence[Measurement]) -> list[Spread]:
        model = self._model
        numbers = {Symbol(name): value for name, value in model.initial.items() if value.is_Number}
        fixed = {symbol: value for symbol, value in numbers.items() if symbol.name not in model.states}

        @cache
        def known(condition: str) -> dict[Expr, Expr]:
            given = self._conditions[condition].items()
            return fixed | {Symbol(name): fixed.get(value, value) for name, value in given if name not in model.states}

        @cache
        def spread(observable: Observable, condition: str, filled: tuple[tuple[str, Expr], ...]) -> Spread:
            noise, curve = observable.noise(dict(filled)), observable.formula(dict(filled))
            with located(self._tables.observables[observable.name].place):
                noise, curve = substituted(noise, known(condition)), substituted(curve, known(condition))
                return read_spread(noise, curve, observable.log_unit, self._estimated)

        return [spread(each.observable, each.condition, each.overrides + each.noise_overrides) for each in measurements]

    def imported(self) -> Imported:
        model, layout = self._model, self._layout
        self._apply_conditions()
        formulas = {name: self._formula(name, cells) for name, cells in layout.responses.items()}
        chemistry = Chemistry(model, [*self._estimated, *self._columns], list(layout.runs))
        keys = chemistry.keys(formulas)
        table, spreads = self._table(keys["responses"])
        in_noise = {name: response for response, spread in spreads.items() for name in spread.parameters}
        for name in sorted(chemistry.used & in_noise.keys()):
            raise InputError(
                f"a study cannot express {name}, which sets both a curve and the size of the noise. "
                "Give the noise a parameter of its own."
            )
        kinetic = {name: parameter for name, parameter in self._estimated.items() if name not in in_noise}
        keys["parameters"] = {name: parameter.prior() for name, parameter in kinetic.items()} | keys["parameters"]
        keys["noise"] = {"times": "independent"} | noise_keys(spreads, lambda name, by: self._estimated[name].prior(by))
        keys["discrepancy"] = {"enabled": False}
        nominal = None if self._estimated else "base"
        if self._estimated and all(parameter.nominal is not None for parameter in self._estimated.values()):
            nominal = "nominal"
            keys["scenarios"] = {nominal: self._nominal(kinetic, spreads if in_noise else {})}
        chemistry.note_unused()
        model.findings += [*naming_findings(spreads), *layout_findings(layout, self._tables)]
        return Imported(model, 1, keys, {"noise": _ABOUT_STATISTICS}, table, nominal)

    def _by_run(self, name: str, values: Mapping[str, Expr], place: dict[str, Expr]) -> Expr:
        """Makes `name` a column of the data if its values are numbers, and else gives it a formula in `place`."""
        place.pop(name, None)
        # A run that does not measure an observable has no use for its placeholders, so any value serves.
        complete = {run: values.get(run, next(iter(values.values()))) for run in self._layout.runs}
        if all(value.is_Number for value in complete.values()):
            self._columns[name] = {run: float(value) for run, value in complete.items()}
        else:
            place[name] = ByRun(*complete.values()) if len(set(complete.values())) > 1 else next(iter(values.values()))
        return Symbol(name)

    def _apply_conditions(self) -> None:
        model, runs = self._model, self._layout.runs
        for name in dict.fromkeys(name for condition in runs.values() for name in self._conditions[condition]):
            values = {run: self._conditions[each].get(name, model.initial.get(name)) for run, each in runs.items()}
            for run in (run for run, value in values.items() if value is None):
                raise InputError(f"{name} has no value in the model, or in the condition {runs[run]}. Give it one.")
            if name not in model.states:
                self._by_run(name, values, model.initial)
            elif len(distinct := set(values.values())) == 1:
                model.initial[name] = distinct.pop()
            else:
                model.initial[name] = self._by_run(model.identifiers.new(f"initial_{name}"), values, model.initial)

    def _formula(self, response: str, cells: Sequence[Cell]) -> Expr:
        model, by_run = self._model, {cell.run: cell.measurement for cell in cells}
        formulas = {}
        for observable in dict.fromkeys(each.observable for each in by_run.values()):
            given = {run: dict(each.overrides) for run, each in by_run.items() if each.observable is observable}
            filled = {}
            for name in observable.placeholders("observable"):
                values = {run: overrides[name] for run, overrides in given.items()}
                if len(set(values.values())) == 1:
                    filled[name] = next(iter(values.values()))
                else:
                    filled[name] = self._by_run(model.identifiers.new(name), values, model.initial)
            formulas[observable] = observable.formula(filled)
        if len(formulas) == 1:
            return next(iter(formulas.values()))
        chosen = {run: formulas[each.observable] for run, each in by_run.items()}
        return self._by_run(model.identifiers.new(f"{response}_formula"), chosen, model.rules)

    def _table(self, responses: dict[str, dict[str, Any]]) -> tuple[pd.DataFrame, dict[str, Spread]]:
        """The data and each response's spread. It adds their scales and columns of s.d.s to the `responses`."""
        table = pd.DataFrame(self._layout.rows, columns=["run", "time"])
        columns = {name: table["run"].map(values) for name, values in self._columns.items()}
        spreads = {}
        for name, cells in self._layout.responses.items():
            is_log, spread = bool(cells[0].measurement.observable.log_unit), cells[0].spread
            columns[name] = pd.Series({cell.row: cell.measurement.value for cell in cells})
            responses[name] |= {"scale": "log"} if is_log else {}
            if spread.is_known and len({cell.spread for cell in cells}) > 1:
                sds = pd.Series({cell.row: float(cell.spread.sd) for cell in cells})
                responses[name]["sd_column"] = column = self._model.identifiers.new(f"{name}_sd")
                columns[column] = sds * columns[name] if is_log else sds  # A study takes it in the response's unit.
                spread = Spread(number(sds.median()))
            elif spread.sd == 0:
                floor = NEGLIGIBLE_FLOOR * min(filter(None, columns[name].abs()), default=1.0)
                spread = spread._replace(sd=number(floor))
                text = f"The noise of {name} is purely relative. A study's needs a floor, and has {floor:.3g}."
                self._model.findings.append(note("noise-floor", text))
            spreads[name] = spread
        return pd.concat([table, pd.DataFrame(columns)], axis=1), spreads

    def _nominal(self, kinetic: Mapping[str, Estimated], spreads: Mapping[str, Spread]) -> dict[str, Any]:
        def size(name: str, factor: float) -> float:
            return factor * (self._estimated[name].nominal or 0.0)

        noise = {key: value for key, value in noise_keys(spreads, size).items() if key != "responses" and value}
        return {"parameters": {name: parameter.nominal for name, parameter in kinetic.items()}, "noise": noise}
