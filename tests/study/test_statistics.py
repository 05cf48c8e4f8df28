"""The statistical keys of both formats, known s.d.s, and rows left out."""

import json

import numpy as np
import pandas as pd
import pytest

from chemkin_pymc.study import Prior, Study
from tests.study.helpers import WIDE, make_study, refused

RUNS = pd.DataFrame(
    {"run": list("aabb"), "A0": [1, None, 2, None], "time": [1, 2, 1, 2], "A": [0.8, 0.5, 1.6, 1.0], "s": 0.1}
)


def saved_and_opened(study):
    return Study.from_document(json.loads(json.dumps(study.to_document())))


def terms(study):
    return study.format, study.variation.enabled, study.noise.relative, study.noise.outliers, study.discrepancy.scale


def test_the_format_sets_the_defaults():
    old, new = make_study(RUNS), make_study(RUNS, format=2)
    assert terms(old) == (1, False, {"A": 0.0}, False, "constant")
    assert terms(new) == terms(saved_and_opened(new)) == (2, True, {"A": None}, True, "extent")
    assert [[finding.code for finding in study.findings].count("format-1") for study in (old, new)] == [1, 0]
    assert not make_study(format=2).variation.enabled


def test_format_1_takes_the_new_keys():
    study = make_study(
        variation={"sd": {"k2": 0.2, "k1": WIDE}},
        noise={"relative": {"A": True}, "outliers": True},
        discrepancy={"scale": "Extent"},
    )
    assert terms(study) == (1, True, {"A": None}, True, "extent")
    assert list(study.variation.sd) == ["k1", "k2"] and isinstance(study.variation.sd["k1"], Prior)
    swapped = study.with_priors({"noise_relative": 0.05, "variation.sd": {"k2": 0.3}})
    assert (swapped.noise.relative, swapped.variation.sd) == ({"A": 0.05}, {"k2": 0.3})


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"variation": {"enabled": True}}, "one run cannot show"),
        ({"variation": {"sd": {"k11": 1}}}, "Did you mean 'k1'?"),
        ({"variation": {"sd": {"k1": 1}}, "parameters": {"k1": 1, "k2": WIDE}}, "k1 is fixed"),
        ({"variation": {"sd": 0.1}}, "such as { k1 = 0.1 }"),
        ({"variation": {"sd": {"k1": 0}}}, "variation.sd: k1: must be above 0"),
        ({"noise": {"relative": 5}}, "Write 5% as 0.05"),
        ({"noise": {"relative": {"B": 0.1}}}, "'B' is not a response"),
        ({"discrepancy": {"scale": "log"}}, "'constant' or 'extent'"),
        ({"format": 0}, "expected 1 or 2"),
    ],
)
def test_bad_statistical_keys(changes, phrase):
    with refused(phrase):
        make_study(**changes)


def test_known_sds_are_on_the_modelled_scale():
    responses = {"A": {"sd_column": "s", "scale": "log"}, "B": {}, "C": {"sd_column": "s"}}
    study = saved_and_opened(make_study(RUNS.assign(B=1, C=1), responses=responses))
    np.testing.assert_allclose(study.observations.known_sd.T, [0.1 / RUNS["A"], [np.nan] * 4, [0.1] * 4])
    for bad in (None, 0):
        with refused("run b, row 2", "the s.d. of A"):
            make_study(RUNS.assign(s=[1, 1, bad, 1]), responses={"A": {"sd_column": "s"}})


def test_known_sds_in_a_long_table():
    data = pd.DataFrame({"time": 1, "species": ["A", "B"], "value": [0.7, 0.3], "sd": [0.01, 0.02]})
    study = make_study(data, format=2, responses={name: {"sd_column": "sd"} for name in "AB"})
    assert study.observations.known_sd.tolist() == [[0.01, 0.02]]
    assert (study.observations.place(0, "B"), study.warnings) == ("row 1", ())


def excluding(entries):
    return make_study({"file": RUNS, "exclude": entries}, reactor={"initial": {"A": "A0"}})


@pytest.mark.parametrize("entries", [[0, "b"], ["row 0", "run b"], {"rows": [0], "runs": ["b"]}])
def test_excluded_rows_and_runs_are_on_the_record(entries):
    study = saved_and_opened(excluding(entries))
    assert (study.observations.place(0), study.observations.settings.tolist()) == ("row 1", [[1]])
    assert [finding.place for finding in study.findings if finding.code == "excluded"] == ["row 0", "run b"]


@pytest.mark.parametrize(
    ("entries", "phrase"),
    [([9], "row 9 matches no row"), (["c"], "no run 'c'"), (["rows 0-3"], "every row"), ([1.5], "row numbers")],
)
def test_an_exclusion_that_cannot_be_meant(entries, phrase):
    with refused("data.exclude", phrase):
        excluding(entries)
