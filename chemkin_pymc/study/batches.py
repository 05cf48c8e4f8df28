"""Further runs, to be set against a fit of the study."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import warning
from chemkin_pymc.study.assembly import greatest_responses
from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.values import Choice
from chemkin_pymc.study.keys.wording import listed, suggestion
from chemkin_pymc.study.observations import Observations, read_observations
from chemkin_pymc.study.tables.choices import with_indicators
from chemkin_pymc.study.tables.reading import read_data

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study


def read_batches(
    study: "Study", data: Any, valid: StudyKeys, reactor: Scheme, idle: Mapping[str, float]
) -> Observations:
    """`idle` holds the settings that the `reactor` does not use, with values that will do."""
    table = read_data(data, [], [], [valid], partial(greatest_responses, valid))
    texts = {
        name: levels for name, levels in study.text_settings.items() if Choice.indicator(name, levels[0]) not in idle
    }
    table = with_indicators(table, texts)
    table.columns.update({name: [value] * len(table) for name, value in idle.items()})
    for name in (name for name in study.scheme.settings if name not in table.columns):
        raise InputError(f"{table.source} has no column '{name}'. Add it.{suggestion(name, table.columns)}")
    for response in study.responses:
        table.columns.setdefault(response.name, [None] * len(table))
    if table.logs:
        text = f"These batches are taken to have followed the study's plan, not their logs of {listed(table.logs)}."
        table.findings.append(warning("unused-log", text, remedy="To follow the logs, add them to the data and fit."))
    measured = replace(reactor, responses={name: reactor.responses[name] for name in study.scheme.responses})
    return read_observations(table, measured, study.responses, table.findings)
