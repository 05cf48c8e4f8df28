"""From a data file or DataFrame to a `Table`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from chemkin_pymc.study.cells import read_text
from chemkin_pymc.study.schema import StudyKeys
from chemkin_pymc.study.table import Table


def read_data(source: Any, keys: StudyKeys, variants: Sequence[StudyKeys] = ()) -> Table:
    if isinstance(source, Mapping):
        source = pd.DataFrame(source, index=None if any(np.ndim(value) for value in source.values()) else [0])
    frame = pd.DataFrame(source) if isinstance(source, pd.DataFrame | list) else pd.read_csv(source, dtype=str)
    frame = frame.rename(columns={keys.data.time: "time"})
    columns = {str(name): [read_text(str(cell), ".") for cell in frame[name]] for name in frame}
    run = keys.data.run or "run"
    return Table("data", columns, list(range(2, len(frame) + 2)), list(map(str, frame[run])) if run in frame else None)


def read_point_table(source: Any, keys: StudyKeys, data: Table, settings: Sequence[str]) -> Table:
    return read_data(source, keys)
