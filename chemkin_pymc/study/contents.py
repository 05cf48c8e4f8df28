"""From a study's keys and its table to all that a `Study` holds."""

from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.assembly import assemble
from chemkin_pymc.study.chemistry.conditions import check_conditions
from chemkin_pymc.study.chemistry.scheme import LOGGED_RUN, Scheme
from chemkin_pymc.study.goals import Factor, read_specification
from chemkin_pymc.study.keys.schema import StudyKeys, validate_keys
from chemkin_pymc.study.keys.wording import columns_line, listed, located, nearest, suggestion
from chemkin_pymc.study.objective import read_objective
from chemkin_pymc.study.observations import read_observations
from chemkin_pymc.study.responses import read_response
from chemkin_pymc.study.statistics.sections import read_statistics
from chemkin_pymc.study.tables.choices import text_settings
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.wanted import START


def read_contents(keys: dict[str, Any], table: Table) -> dict[str, Any]:
    """The attributes of the `Study`, by name."""
    valid = validate_keys(keys)
    built = assemble(valid, table)
    priors, fixed, names, scheme = built.priors, built.fixed, built.names, built.scheme
    findings = [*table.findings, *_check_columns(valid, table, scheme)]
    responses = tuple(read_response(name, item, table.columns[name]) for name, item in valid.responses.items())
    observations = read_observations(built.table, scheme, responses, findings)
    outcomes = (*responses, *(read_response(name, item, []) for name, item in valid.computed.items()))
    first_run = dict(zip(scheme.settings, observations.settings[0].tolist(), strict=True)) | {LOGGED_RUN: 0.0}
    held = {name: Factor(first_run[name], first_run[name]) for name in built.laboratory_settings}
    if built.plant is not None:
        with located("plant"):
            check_conditions(built.plant, observations.settings[:1], lambda _: "at the first run's settings")
    statistics = read_statistics(
        valid,
        list(valid.responses),
        list(priors),
        fixed,
        observations.run,
        observations.run_names,
        not table.is_blank,
    )
    with located("objective"):
        objective = valid.objective and read_objective(valid.objective, names, scheme.settings, valid.outcomes)
    specification = read_specification(valid, outcomes, findings)
    return dict(
        format=valid.format,
        title=valid.title,
        scheme=scheme,
        laboratory=built.laboratory,
        plant=built.plant,
        laboratory_settings=built.laboratory_settings,
        plant_settings=built.plant_settings,
        priors=priors,
        fixed=fixed,
        responses=responses,
        outcomes=outcomes,
        observations=observations,
        statistics=statistics,
        **statistics._asdict(),
        factors={**built.factors, **{name: each for name, each in held.items() if name not in built.factors}},
        specification=specification,
        objective=objective,
        units=built.units,
        scenarios=tuple(valid.scenarios),
        _read_findings=tuple(findings),
        _keys=keys,
        _valid=valid,
        _table=table,
        _names=names,
    )


def _check_columns(valid: StudyKeys, table: Table, scheme: Scheme) -> list[Finding]:
    """Refuses a table that lacks a response, and notes the columns that are not used."""
    columns = [name for name in table.columns if name != "time" and name not in valid.responses]
    used = {
        *(valid.data.run or ["run"]),
        *valid.data.select,
        *valid.data.at_time_zero.values(),
        *text_settings(valid.every_definition),
        START,
        *([valid.data.start] if isinstance(valid.data.start, str) else []),
        *scheme.settings,
        *(item.detection_limit_column for item in valid.responses.values()),
        *(item.sd_column for item in valid.responses.values()),
        *(table.sd_column(name, item.sd_column) for name, item in valid.responses.items() if item.sd_column),
    }
    unused = [name for name in columns if name not in used]
    for name in (name for name in valid.responses if name not in table.columns):
        several = ' If each of its columns is a run, set repeated_columns = "runs".' * (
            len(valid.responses) == 1 < len(unused)
        )
        likely = [other for other in unused if "/" not in other.replace("/L", "")]
        raise InputError(
            f"responses.{name}: {table.source} has no such column. Add it, or give its header under [data], "
            f"as in {columns_line(name, nearest(name, likely))}.{suggestion(name, unused)}{several}"
        )
    return [note("unused-columns", f"Columns that the study does not use: {listed(unused, 20)}.")] if unused else []
