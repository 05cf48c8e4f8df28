"""Things in a valid study that are probably not what its author meant."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from chemkin_pymc.study.names import Names
from chemkin_pymc.study.schema import StudyKeys
from chemkin_pymc.study.scheme import Scheme
from chemkin_pymc.study.table import Table
from chemkin_pymc.study.wording import listed

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study


def unused_columns(keys: StudyKeys, table: Table, scheme: Scheme) -> Iterator[str]:
    used = {"time", keys.data.run or "run", *scheme.settings, *keys.responses}
    used |= {response.detection_limit_column or "" for response in keys.responses.values()}
    if unused := [name for name in table.columns if name not in used]:
        yield f"Columns that the study does not use: {listed(unused, 20)}."


def likely_slips(study: "Study", keys: StudyKeys, names: Names, table: Table) -> Iterator[str]:
    for name in keys.parameters:
        if name not in names.used:
            yield f"Nothing uses the parameter {name}."
