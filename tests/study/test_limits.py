import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from chemkin_pymc.study.keys import limits
from tests.study.helpers import make_study, with_reaction

ROOT = Path(__file__).parents[2]
MESSAGES = {
    "study file": "too large: the limit is 1 MB",
    "data file": "too large: the limit is 20 MB",
    "files": "data files: the limit is 1,000",
    "unpacked workbook": "once unpacked: the limit is 100 MB",
    "sheet area": "cells, empty ones included: the limit is 10,000,000",
    "rows of a file": "rows: the limit is 100,000",
    "rows of a frame": "rows: the limit is 100,000",
    "lines": "lines, empty ones included: the limit is 1,100,000",
    "line length": "characters in line 2: the limit is 100,000",
    "columns": "columns: the limit is 1,000",
    "cells": "cells: the limit is 2,000,000",
    "rows with discrepancy": "the limit is 5,000. Thin the data, or set enabled = false",
    "rows of a correlated run": 'the limit is 5,000. Thin the data, or set times = "independent"',
    "species": "species: the limit is 200",
    "reactions": "reactions: the limit is 500",
    "parameters": "parameters: the limit is 200",
    "responses": "responses: the limit is 100",
    "definitions": "definitions: the limit is 500",
    "feeds": "feeds: the limit is 100",
    "scenarios": "scenarios: the limit is 50",
    "profile": "points in the profile: the limit is 1,000",
    "expression length": "characters: the limit is 2,000",
    "expression depth": "levels of nesting: the limit is 40",
    "definition depth": "nested definitions: the limit is 40",
    "expansion": "with definitions written out: the limit is 5,000",
    "exponent": "too large: the limit is 100",
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the cap on memory needs Linux")
    result = subprocess.run(
        [sys.executable, "-m", "tests.study.past_limits", tmp_path_factory.mktemp("limits")],
        cwd=ROOT,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("limit", MESSAGES)
def test_just_past_each_limit(outcomes, limit):
    assert MESSAGES[limit] in outcomes[limit]


def test_a_study_at_the_limits_loads():
    reactions = [{"equation": f"x{index % 199} -> A", "k": f"k{index % 200}"} for index in range(limits.REACTIONS)]
    parameters = {f"k{index}": {"between": [1, 2]} for index in range(limits.PARAMETERS)}
    study = make_study(
        pd.DataFrame({"time": range(limits.DENSE_ROWS), "A": 1}), reactions=reactions, parameters=parameters
    )
    assert len(study.scheme.species) == limits.SPECIES
    depth = limits.EXPRESSION_DEPTH - 1
    assert with_reaction(k="sqrt(" * depth + "[A]" + ")" * depth).scheme.steps[0].rate_factor.is_Pow
