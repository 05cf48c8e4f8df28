"""Sense checks: things in a valid study that are probably not what its author meant."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from chemkin_pymc.findings import Finding
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.sense.amounts import amount_findings
from chemkin_pymc.study.sense.columns import column_findings
from chemkin_pymc.study.sense.reactors import reactor_findings
from chemkin_pymc.study.sense.scheme import scheme_findings
from chemkin_pymc.study.sense.times import time_findings
from chemkin_pymc.study.sense.trends import trend_findings
from chemkin_pymc.study.statistics.priors import prior_quantiles
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.wanted import wanted_columns

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study


def sense_checks(study: "Study", keys: StudyKeys, names: Names, table: Table) -> Iterator[Finding]:
    quantiles = {name: prior_quantiles(prior) for name, prior in study.priors.items()}
    explained: set[tuple[int, int]] = set()
    yield from scheme_findings(study, keys, names, quantiles)
    yield from reactor_findings(study, keys, table, quantiles)
    if not study.has_data:
        return
    yield from column_findings(study, keys, table)
    yield from (about_time := list(time_findings(study, table, wanted_columns([keys]))))
    yield from amount_findings(study, table, quantiles, explained)
    # Against the wrong times, every course is broken.
    if not any(finding.code == "retention-time" for finding in about_time):
        yield from trend_findings(study, table, explained)
