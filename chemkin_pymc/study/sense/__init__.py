"""Sense checks: things in a valid study that are probably not what its author meant."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from chemkin_pymc.findings import Finding
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.sense.columns import column_findings
from chemkin_pymc.study.sense.scheme import scheme_findings
from chemkin_pymc.study.tables.table import Table

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study


def sense_checks(study: "Study", keys: StudyKeys, names: Names, table: Table) -> Iterator[Finding]:
    yield from scheme_findings(study, keys, names)
    yield from column_findings(study, keys, table)
