"""Tables as JSON."""

import json
from typing import Any

import pandas as pd


def by_row(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """`result[row][column]`, in plain values, with None for what is not finite."""
    return json.loads(json.dumps(table.to_dict("index")), parse_constant=lambda _: None)
