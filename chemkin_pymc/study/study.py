"""The validated, immutable study."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from chemkin_pymc.display import as_html
from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, HasFindings
from chemkin_pymc.study.assembly import greatest_responses
from chemkin_pymc.study.batches import read_batches
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.chemistry.parameter_units import infer_parameter_units
from chemkin_pymc.study.chemistry.scheme import LOGGED_RUN, Scheme
from chemkin_pymc.study.contents import read_contents
from chemkin_pymc.study.goals import Factor, Limits
from chemkin_pymc.study.keys.schema import StudyKeys, plain, validate_keys, validate_objective
from chemkin_pymc.study.keys.study_file import read_study_file
from chemkin_pymc.study.keys.units import Units
from chemkin_pymc.study.keys.wording import located, suggestion
from chemkin_pymc.study.objective import Objective, read_objective
from chemkin_pymc.study.observations import Observations
from chemkin_pymc.study.overrides import overridden, prior_changes, scenario_keys
from chemkin_pymc.study.points import Points, read_points
from chemkin_pymc.study.responses import Response
from chemkin_pymc.study.sense import sense_checks
from chemkin_pymc.study.statistics.discrepancy import Discrepancy
from chemkin_pymc.study.statistics.noise import Noise
from chemkin_pymc.study.statistics.priors import Prior, capture_variables, prior_keys, prior_support, without_supports
from chemkin_pymc.study.statistics.sections import Statistics
from chemkin_pymc.study.statistics.variation import Variation
from chemkin_pymc.study.tables.choices import text_settings, with_numeric_levels
from chemkin_pymc.study.tables.reading import read_data
from chemkin_pymc.study.tables.table import Table

DOCUMENT_FORMAT = 2
_KEYS_OF_ONE_FILE = ("file", "sheet", "settings", "exclude", "encoding", "log_file")


class Study(HasFindings):
    """A reaction scheme, its priors and its data, validated and immutable.

    Args:
        data: A DataFrame, a path, a list of these, or a mapping from run to DataFrame. Or the keys of `[data]`, with
            any of these as `file`. With no data, the study's fit is its priors.
        **sections: The other sections of a study file, such as `format`, `units`, `reactor`, `reactions`,
            `parameters` and `responses`. A prior may also be an unregistered PyMC variable, `pm.X.dist(...)`.

    Raises:
        InputError: If the study or its data cannot be read. The message names the cause and the remedy.

    Example:
        >>> study = Study(
        ...     pd.DataFrame({"time": [0, 5, 10], "A": [1.0, 0.6, 0.4]}),
        ...     format=2,
        ...     reactor={"initial": {"A": 1}},
        ...     reactions=[{"equation": "A -> B", "k": "k"}],
        ...     parameters={"k": {"between": [0.01, 1]}},
        ...     responses={"A": {}},
        ... )
    """

    format: int
    """1 or 2. It sets the defaults of the statistical model."""
    title: str
    scheme: Scheme
    """What is fitted: the reactor in which the runs were made, and the responses that are measured."""
    laboratory: Scheme
    """The same, with every one of the `outcomes`."""
    plant: Scheme | None
    """That of `[plant]`. It has the parameters, settings and responses of `laboratory`, in the same order."""
    laboratory_settings: tuple[str, ...]
    """The settings on which no prediction depends. Each is among the `factors`, held unless it was given a range."""
    plant_settings: tuple[str, ...]
    """The settings on which no run depends."""
    priors: Mapping[str, Prior]
    """Of the estimated parameters, in the order of `scheme.parameters`."""
    fixed: Mapping[str, float]
    responses: tuple[Response, ...]
    """Those that are measured."""
    outcomes: tuple[Response, ...]
    """All that can be predicted and limited: the `responses`, and then those that are only computed."""
    observations: Observations
    noise: Noise
    discrepancy: Discrepancy
    variation: Variation
    statistics: Statistics
    """The three above, together."""
    factors: Mapping[str, Factor]
    specification: Mapping[str, Limits]
    objective: Objective | None
    units: Units
    scenarios: tuple[str, ...]
    _read_findings: tuple[Finding, ...]
    _keys: dict[str, Any]
    _valid: StudyKeys
    _table: Table
    _names: Names

    def __init__(
        self,
        data: pd.DataFrame | str | os.PathLike[str] | Sequence[Any] | Mapping[str, Any] | None = None,
        **sections: Any,
    ):
        is_section = isinstance(data, Mapping) and "file" in data
        options = dict(data) if isinstance(data, Mapping) and is_section else {"file": data}
        source, others = options.pop("file"), [options.pop(key, []) for key in ("settings", "log_file")]
        keys = capture_variables(plain({"data": options, **sections}))
        self._load(keys, source, *(each if isinstance(each, list | tuple) else [each] for each in others))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Study cannot be changed. Make another, for example with with_priors().")

    def __repr__(self) -> str:
        sizes = f"{len(self.scheme.species)} species, {len(self.priors)} parameters, {len(self._table)} rows"
        return f"<Study {self.title!r}: {sizes}>"

    def _repr_html_(self) -> str:
        from chemkin_pymc.study.description import overview  # That module imports this one.

        return as_html(overview(self))

    def _load(self, keys: dict[str, Any], source: Any, settings: Sequence[Any] = (), logs: Sequence[Any] = ()) -> None:
        valid = validate_keys(keys)
        if logs and not valid.data.logged:
            raise InputError('data.log_file: say which settings it holds, as in logged = ["temperature"].')
        variants = []
        for name in valid.scenarios:
            with located(f"scenarios.{name}"):
                if name == "base":
                    raise InputError("'base' stands for the study itself. Give this scenario another name.")
                variants.append(validate_keys(scenario_keys(keys, name)))
        table = read_data(source, settings, logs, [valid, *variants], partial(greatest_responses, valid))
        vars(self).update(read_contents(keys, table))
        self._check_priors()
        for name in self.scenarios:
            variant = self.scenario(name)
            with located(f"scenarios.{name}"):
                for parameter in variant._names.parameters.keys() - valid.parameters.keys() - variant._names.used:
                    raise InputError(
                        f"nothing uses the parameter '{parameter}'.{suggestion(parameter, valid.parameters)}"
                    )
                variant._check_priors()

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
        vars(study).update(read_contents(keys, table))
        return study

    def __reduce__(self) -> tuple[Any, ...]:
        return Study._of, (self._keys, self._table)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """What was left out or assumed in reading the study, and what looks wrong in it. None of it stops a fit."""
        checks = sense_checks(self, self._valid, self._names, self._table)
        return (*self._read_findings, *self.statistics.findings(self.format), *checks)

    @property
    def process(self) -> Scheme:
        """The scheme that a new batch follows: the `plant`'s, or else the `laboratory`'s."""
        return self.plant or self.laboratory

    @property
    def has_data(self) -> bool:
        """Without data, `observations` holds a few rows in which nothing is measured."""
        return not self._table.is_blank

    @property
    def time_column(self) -> str:
        """The header of the data's times."""
        return self._valid.data.time

    @property
    def run_columns(self) -> tuple[str, ...]:
        """The headers of the columns that together name a run."""
        return tuple(self._valid.data.run or ["run"])

    @property
    def column_units(self) -> Mapping[str, str]:
        """The unit of each column of the data that states one, after any conversion."""
        return dict(self._table.units)

    @cached_property
    def parameter_units(self) -> Mapping[str, str]:
        """The unit of each parameter, or "" where its use does not tell."""
        return infer_parameter_units([self.laboratory, self.process], self.units, [*self.priors, *self.fixed])

    def scenario(self, name: str) -> "Study":
        """The study with a scenario's keys in force.

        Args:
            name: One of `scenarios`, or "base" for the study itself.

        Example:
            >>> wide = study.scenario("wide")
        """
        if name == "base":
            return self
        if name not in self.scenarios:
            raise InputError(f"The study has no scenario '{name}'.{suggestion(name, ['base', *self.scenarios])}")
        with located(f"scenarios.{name}"):
            return self._of(scenario_keys(self._keys, name), self._table)

    def with_priors(self, priors: Mapping[str, Any]) -> "Study":
        """The study with other priors.

        Args:
            priors: By parameter, or by a key such as "noise.sd" or "rho". A number fixes the value.

        Example:
            >>> other = study.with_priors({"k1": {"between": [0.01, 0.1]}, "noise.sd": 0.02})
        """
        changes = capture_variables(prior_changes(self._keys, plain(priors)))
        study = self._of(overridden(self._keys, changes), self._table)
        study._check_priors()
        return study

    def with_data(self, data: Any) -> "Study":
        """The study with other data in place of its own, if it has any.

        Args:
            data: A DataFrame, a path or a list of these. The keys of `[data]` that describe a layout still apply.

        Example:
            >>> first_run = study.with_data(pd.read_csv("consecutive/data.csv").query("run == 1"))
        """
        study = Study.__new__(Study)
        study._load(self._keys_for_other_data(), data)
        return study

    def read_batches(self, data: Any, laboratory: bool = False) -> Observations:
        """Reads further runs, which need not measure every response, as the study's own data are read.

        Args:
            data: A DataFrame, a path or a list of these.
            laboratory: Whether they were made in the laboratory's reactor, in a study that has a `[plant]`.

        Example:
            >>> study.read_batches("consecutive/data.csv").run_names
        """
        valid = validate_keys(self._keys_for_other_data())
        return read_batches(self, data, valid, self._reactor(laboratory), self._idle_settings(laboratory))

    def _reactor(self, laboratory: bool) -> Scheme:
        return self.laboratory if laboratory else self.process

    def _idle_settings(self, laboratory: bool) -> dict[str, float]:
        """Those that need not be given for one of the reactors, with values that will do."""
        names = self.plant_settings if laboratory else self.laboratory_settings
        found = dict(zip(self.scheme.settings, self.observations.settings[0].tolist(), strict=True))
        return {name: found[name] for name in names} | ({LOGGED_RUN: 0.0} if self.scheme.logs else {})

    def _keys_for_other_data(self) -> dict[str, Any]:
        layout = {key: value for key, value in self._keys.get("data", {}).items() if key not in _KEYS_OF_ONE_FILE}
        return {**self._keys, "data": layout}

    def read_objective(
        self, maximize: str | None = None, minimize: str | None = None, probability: float | None = None
    ) -> Objective | None:
        """The study's objective, with any of its keys replaced. None if there is no expression.

        Args:
            maximize: An expression of factors and responses.
            minimize: The same, in place of `maximize`.
            probability: With which the settings must pass.

        Example:
            >>> print(study.read_objective(maximize="B / time", probability=0.95))
            maximise B / time
        """
        changes = plain({"maximize": maximize, "minimize": minimize, "probability": probability})
        if self.objective is None and maximize is None and minimize is None:
            return None
        with located("objective"):
            keys = validate_objective(overridden(self._keys.get("objective", {}), changes, "objective"))
            return read_objective(keys, deepcopy(self._names), self.scheme.settings, self._valid.outcomes)

    @property
    def text_settings(self) -> Mapping[str, Sequence[str]]:
        """The values of each column of text by which a definition chooses."""
        return text_settings(self._valid.every_definition)

    def numeric_settings(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The same values, with each text setting written as the settings that the model sees.

        `{"package": "blister"}` and `{"package=blister": 1}` both give `{"package=bottle": 0, "package=blister": 1}`.
        """
        return with_numeric_levels(values, self.text_settings, self.scheme.settings)

    def read_points(self, points: Any, laboratory: bool = False) -> Points:
        """Reads settings and times to predict at.

        Args:
            points: A file, a DataFrame, a mapping of columns or a list of mappings.
            laboratory: Whether they are for the laboratory's reactor, in a study that has a `[plant]`.

        Example:
            >>> study.read_points({"temperature": 50, "time (h)": [1, 2]}).time
        """
        reactor, idle = self._reactor(laboratory), self._idle_settings(laboratory)
        return read_points(points, self._valid, self._table, reactor, self.observations, idle, self.plant_settings)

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
        content = [without_supports(document["study"]), sorted(self._table.columns.items()), self._table.runs]
        content += [self._table.logs] if self._table.logs else []
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def load_study(path: str | os.PathLike[str], scenario: str | None = None) -> Study:
    """Reads a study file and the data that it names.

    Args:
        path: The study's TOML file.
        scenario: One of its `[scenarios]`, to put in force.

    Returns:
        The study. Its `findings` say what was assumed in reading it, and what looks wrong.

    Raises:
        InputError: If the study or its data cannot be read. The message names the cause and the remedy.

    Example:
        >>> study = load_study("consecutive/study.toml")
        >>> study.observations.run_names
    """
    path = Path(path)
    keys = read_study_file(path)
    study = Study.__new__(Study)
    with located(str(path)):
        keys = plain(keys)
        options = validate_keys(keys).data
        files, settings, logs = (
            [path.parent / name.replace("\\", "/") for name in names if name]
            for names in (options.file, options.settings, options.log_file)
        )
        study._load(keys, files or None, settings, logs)
        return study if scenario is None else study.scenario(scenario)
