"""Tables given from Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.tables.grid import TOO_LARGE, Grid, Row, plain_rows, raw_cell


def frame_grid(table: Any, source: str) -> Grid:
    """From a DataFrame, a mapping of columns or of single values, or a list of mappings."""
    if isinstance(table, Mapping | pd.Series):
        table = {key: list(value) if isinstance(value, pd.Series) else value for key, value in table.items()}
        table = table if any(np.ndim(value) for value in table.values()) else [table]
    elif not isinstance(table, pd.DataFrame) and not (
        isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table)
    ):
        raise InputError(f"expected a DataFrame, a path, a mapping or a list of mappings, got {type(table).__name__}.")
    try:
        frame = pd.DataFrame(table)
    except ValueError as error:
        raise InputError(f"this is not a table ({error}). Give each column the same number of values.") from None
    limits.require_at_most(len(frame), limits.ROWS, "rows", TOO_LARGE)
    limits.require_at_most(frame.shape[1], limits.COLUMNS, "columns", TOO_LARGE)
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    labels = frame.index.tolist() if frame.index.dtype.kind in "iu" else range(len(frame))
    rows = zip(labels, frame.itertuples(index=False, name=None), strict=False)
    depth = frame.columns.nlevels
    headers = [
        Row(level - depth, [raw_cell(str(name)) for name in frame.columns.get_level_values(level)])
        for level in range(depth)
    ]
    return Grid(source, [*headers, *plain_rows(rows)])
