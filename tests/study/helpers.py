"""A -> B -> C, and ways to vary it."""

import re

import numpy as np
import pandas as pd
import pytest

from chemkin_pymc.errors import InputError
from chemkin_pymc.study import Study
from chemkin_pymc.study.chemistry import symbols

WIDE = {"between": [1e-3, 1]}

STUDY_FILE = """\
format = 1
title = "Caf\u00e9 at 25 \u00b0C"

[data]
file = "data.csv"

[units]
time = "min"

[reactor]
initial = { A = 1 }

[[reactions]]
equation = "A -> B"
k = "k1"

[parameters]
k1 = { between = [1e-3, 1] }

[responses]
A = { scale = "log" }
"""


def make_study(data=None, **changes):
    sections = {
        "units": {"time": "min"},
        "reactor": {"initial": {"A": 1}},
        "reactions": [{"equation": "A -> B", "k": "k1"}, {"equation": "B -> C", "k": "k2"}],
        "parameters": {"k1": WIDE, "k2": WIDE},
        "responses": {"A": {}},
    }
    data = pd.DataFrame({"time": [0, 5, 10], "A": [1.0, 0.6, 0.4]}) if data is None else data
    return Study(data=data, **{**sections, **changes})


def with_reaction(data=None, *, parameters=None, **keys):
    """A study of one reaction, whose keys are given."""
    sections = {key: keys.pop(key) for key in ("reactor", "units", "definitions", "feeds") if key in keys}
    return make_study(data, reactions=[{"equation": "A -> B", **keys}], parameters=parameters or {}, **sections)


def write_study(folder, content=STUDY_FILE):
    (folder / "data.csv").write_text("time,A\n0,1\n5,0.6\n")
    path = folder / "study.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refused(*phrases):
    """Expect an input error whose message has all the phrases."""
    return pytest.raises(InputError, match="(?s)" + "".join(f"(?=.*{re.escape(phrase)})" for phrase in phrases))


def value_of(expression, time=0, **by_kind):
    """value_of(e, parameter={"k": 2}, concentration={"A": 3})"""
    known = {getattr(symbols, kind)(name): value for kind, items in by_kind.items() for name, value in items.items()}
    return float(expression.subs({symbols.TIME: time, **known}))


def assert_same_observations(first, second):
    for name in ("run", "run_names", "time", "settings", "values", "lower", "upper", "measured", "censored"):
        np.testing.assert_array_equal(getattr(first.observations, name), getattr(second.observations, name), name)


def mentions(messages, *phrases):
    return any(all(phrase in message for phrase in phrases) for message in messages)
