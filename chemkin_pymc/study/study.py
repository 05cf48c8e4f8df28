"""The validated, immutable study."""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, Severity, messages, note
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.chemistry.building import build_scheme, read_equations
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.chemistry.parameter_units import infer_parameter_units
from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.goals import Factor, Limits, read_factors, read_specification
from chemkin_pymc.study.keys.schema import StudyKeys, plain, validate_keys
from chemkin_pymc.study.keys.study_file import read_study_file
from chemkin_pymc.study.keys.units import Units, read_units
from chemkin_pymc.study.keys.wording import listed, located, suggestion
from chemkin_pymc.study.observations import Observations, read_observations
from chemkin_pymc.study.overrides import overridden, prior_changes, scenario_keys
from chemkin_pymc.study.points import Points, read_points
from chemkin_pymc.study.responses import Response, read_response
from chemkin_pymc.study.sense import sense_checks
from chemkin_pymc.study.statistics.discrepancy import Discrepancy
from chemkin_pymc.study.statistics.noise import Noise
from chemkin_pymc.study.statistics.priors import Prior, capture_variables, prior_keys, prior_support, read_prior
from chemkin_pymc.study.statistics.sections import Statistics, read_statistics
from chemkin_pymc.study.statistics.variation import Variation
from chemkin_pymc.study.tables.reading import read_data
from chemkin_pymc.study.tables.table import Table

DOCUMENT_FORMAT = 2


class Study:
    """A reaction scheme, its priors and its data.

    The keyword arguments are the sections of a study file. `data` is a DataFrame, a path, or the keys of `[data]`,
    whose `file` may be a DataFrame too. A prior may also be an unregistered PyMC variable, `pm.X.dist(...)`.
    """

    format: int
    """1 or 2. It sets the defaults of the statistical model."""
    title: str
    scheme: Scheme
    priors: Mapping[str, Prior]
    """Of the estimated parameters, in the order of `scheme.parameters`."""
    fixed: Mapping[str, float]
    responses: tuple[Response, ...]
    observations: Observations
    noise: Noise
    discrepancy: Discrepancy
    variation: Variation
    statistics: Statistics
    """The three above, together."""
    factors: Mapping[str, Factor]
    specification: Mapping[str, Limits]
    units: Units
    scenarios: tuple[str, ...]
    _read_findings: tuple[Finding, ...]
    _keys: dict[str, Any]
    _valid: StudyKeys
    _table: Table
    _names: Names

    def __init__(self, data: pd.DataFrame | str | os.PathLike[str] | Mapping[str, Any] | None = None, **sections: Any):
        is_section = isinstance(data, Mapping) and "file" in data
        options = dict(data) if isinstance(data, Mapping) and is_section else {"file": data}
        source = options.pop("file")
        self._load(capture_variables(plain({"data": options, **sections})), source)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Study cannot be changed. Make another, for example with with_priors().")

    def __repr__(self) -> str:
        sizes = f"{len(self.scheme.species)} species, {len(self.priors)} parameters, {len(self._table)} rows"
        return f"<Study {self.title!r}: {sizes}>"

    def _load(self, keys: dict[str, Any], source: Any) -> None:
        valid = validate_keys(keys)
        variants = []
        for name in valid.scenarios:
            with located(f"scenarios.{name}"):
                if name == "base":
                    raise InputError("'base' stands for the study itself. Give this scenario another name.")
                variants.append(validate_keys(scenario_keys(keys, name)))
        self._resolve(keys, read_data(source, valid, variants))
        self._check_priors()
        for name in self.scenarios:
            variant = self.scenario(name)
            with located(f"scenarios.{name}"):
                for parameter in variant._names.parameters.keys() - valid.parameters.keys() - variant._names.used:
                    raise InputError(
                        f"nothing uses the parameter '{parameter}'.{suggestion(parameter, valid.parameters)}"
                    )
                variant._check_priors()

    def _resolve(self, keys: dict[str, Any], table: Table) -> None:
        valid = validate_keys(keys)
        units = read_units(**dict(valid.units))
        given = {}
        for name, value in valid.parameters.items():
            with located(f"parameters.{name}"):
                given[name] = read_prior(value)
        priors = {name: value for name, value in given.items() if isinstance(value, Prior)}
        fixed = {name: value for name, value in given.items() if not isinstance(value, Prior)}

        equations, species = read_equations(valid)
        columns = [name for name in table.columns if name != "time" and name not in valid.responses]
        parameters = {name: number(fixed[name]) if name in fixed else symbols.parameter(name) for name in given}
        names = Names(species, parameters, valid.definitions, columns, valid.data.time, units)
        factors = read_factors(valid, columns)
        scheme = build_scheme(valid, equations, names, [name for name in factors if name != "time"])

        for name in valid.responses:
            if name not in table.columns:
                raise InputError(
                    f"responses.{name}: {table.source} has no such column. Add it, or correct the name."
                    f"{suggestion(name, columns)}"
                )
        findings = list(table.findings)
        used = {
            valid.data.run or "run",
            *scheme.settings,
            *(item.detection_limit_column for item in valid.responses.values()),
            *(item.sd_column for item in valid.responses.values()),
            *(table.sd_column(name, item.sd_column) for name, item in valid.responses.items() if item.sd_column),
        }
        if unused := [name for name in columns if name not in used]:
            findings.append(note("unused-columns", f"Columns that the study does not use: {listed(unused, 20)}."))
        responses = tuple(read_response(name, item, table.columns[name]) for name, item in valid.responses.items())
        observations = read_observations(table, scheme, responses, findings)
        statistics = read_statistics(
            valid, list(valid.responses), list(priors), fixed, observations.run, observations.run_names
        )
        specification = read_specification(valid, responses, findings)
        vars(self).update(
            format=valid.format,
            title=valid.title,
            scheme=scheme,
            priors=priors,
            fixed=fixed,
            responses=responses,
            observations=observations,
            statistics=statistics,
            **statistics._asdict(),
            factors=factors,
            specification=specification,
            units=units,
            scenarios=tuple(valid.scenarios),
            _read_findings=tuple(findings),
            _keys=keys,
            _valid=valid,
            _table=table,
            _names=names,
        )

    def _check_priors(self) -> None:
        """Have PyMC check each prior. A saved study passed this when it was first read."""
        for name, prior in self.priors.items():
            if prior.is_available:
                with located(f"parameters.{name} = {prior}"):
                    prior_support(prior)
        self.statistics.check_priors()

    @classmethod
    def _of(cls, keys: dict[str, Any], table: Table) -> "Study":
        study = cls.__new__(cls)
        study._resolve(keys, table)
        return study

    def __reduce__(self) -> tuple[Any, ...]:
        return Study._of, (self._keys, self._table)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """What was left out or assumed in reading the study, and what looks wrong in it. None of it stops a fit."""
        checks = sense_checks(self, self._valid, self._names, self._table)
        return (*self._read_findings, *self.statistics.findings(self.format), *checks)

    @property
    def notes(self) -> tuple[str, ...]:
        """The words of the findings that leave every number as it was meant."""
        return messages(self.findings, Severity.NOTE)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The words of the findings that may have changed a number, or that point to a mistake."""
        return messages(self.findings, Severity.WARNING, Severity.ERROR)

    @cached_property
    def parameter_units(self) -> Mapping[str, str]:
        """The unit of each parameter, or "" where its use does not tell."""
        return infer_parameter_units(self.scheme, self.units, [*self.priors, *self.fixed])

    def scenario(self, name: str) -> "Study":
        """The study with a scenario's keys in force. "base" is the study itself."""
        if name == "base":
            return self
        if name not in self.scenarios:
            raise InputError(f"The study has no scenario '{name}'.{suggestion(name, ['base', *self.scenarios])}")
        with located(f"scenarios.{name}"):
            return self._of(scenario_keys(self._keys, name), self._table)

    def with_priors(self, priors: Mapping[str, Any]) -> "Study":
        """The study with other priors, by parameter or as "noise.sd", "rho" and so on. A number fixes the value."""
        changes = capture_variables(prior_changes(self._keys, plain(priors)))
        study = self._of(overridden(self._keys, changes), self._table)
        study._check_priors()
        return study

    def read_points(self, points: Any) -> Points:
        """Settings and times to predict at, from a file, a DataFrame, a mapping or a list of mappings."""
        return read_points(points, self._valid, self._table, self.scheme, self.observations)

    def to_document(self) -> dict[str, Any]:
        """The study and its data as plain JSON values. The order of keys is part of the content."""
        keys = json.loads(json.dumps(self._keys, default=prior_keys), parse_constant=lambda _: None)
        table = self._table.to_document()
        # Format 1 where it is enough, so that earlier versions open the document.
        version = DOCUMENT_FORMAT if table.keys() - Table.FIRST_KEYS else 1
        return {"format": version, "study": plain(keys), "table": table}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Study":
        """The inverse of `to_document`. It runs no code from the document, and does not import PyMC."""
        try:
            if document["format"] > DOCUMENT_FORMAT:
                raise InputError("This study was saved by a newer version of chemkin-pymc. Upgrade to open it.")
            return cls._of(plain(document["study"]), Table.from_document(document["table"]))
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"The saved study is damaged ({error!r}). Restore it from a copy, or fit again.") from None

    @cached_property
    def fingerprint(self) -> str:
        """Changes when the study or its data do, but not when a file is moved or saved in another form."""
        document = self.to_document()
        document["study"].pop("data", None)
        content = [document["study"], sorted(self._table.columns.items()), self._table.runs]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def load_study(path: str | os.PathLike[str], scenario: str | None = None) -> Study:
    """Read a study file and the data it names."""
    path = Path(path)
    keys = read_study_file(path)
    study = Study.__new__(Study)
    with located(str(path)):
        keys = plain(keys)
        file = validate_keys(keys).data.file
        study._load(keys, file and path.parent / file.replace("\\", "/"))
        return study if scenario is None else study.scenario(scenario)
