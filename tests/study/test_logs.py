"""Reading logged settings, and thinning them."""

import re

import numpy as np
import pandas as pd
import pytest

from chemkin_pymc import InputError, Study, load_study
from chemkin_pymc.study.reactors.thinning import thinned

STUDY = """
units = {{ time = "min", temperature = "C", energy = "kJ/mol" }}
reactor = {{ initial = {{ A = 1 }}, temperature = "T", reference_temperature = 40 }}
reactions = [{{ equation = "A -> B", k = "k", activation_energy = 60 }}]
parameters.k = {{ between = [0.01, 1] }}
responses.A = {{}}
[data]
file = "data.csv"
logged = "T"
{keys}
"""
SAMPLES = "run,time,A\n1,5,0.8\n1,10,0.6\n2,5,0.7\n2,10,0.4\n"
LOGS = {"1": ((0.0, 20.0), (4.0, 40.0), (10.0, 40.0)), "2": ((0.0, 30.0), (10.0, 50.0))}


def load(folder, keys="", **files):
    for name, text in {"data": SAMPLES, **files}.items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "study.toml").write_text(STUDY.format(keys=keys))
    return load_study(folder / "study.toml")


@pytest.mark.parametrize(
    ("keys", "files"),
    [
        ("", {"data": "run,time,T,A\n1,0,20,\n1,4,40,\n1,5,,0.8\n1,10,40,0.6\n2,0,30,\n2,5,,0.7\n2,10,50,0.4\n"}),
        ('log_file = "log.csv"', {"log": "run,time,T\n1,-1,19\n1,0,20\n1,10,40\n1,4,40\n2,0,29\n2,0,31\n2,10,50\n"}),
        (
            'log_file = "log_*.csv"\ncolumns.T = "Tr"',
            {"log_01": "Time (s);Tr (K)\n0;293,15\n240;313,15\n600;313,15\n", "log_02": "time,Tr\n0,30\n10,50\n"},
        ),
        (
            'log_file = "log.csv"\nstart = { 1 = "09:00", 2 = "13:00" }',
            {"log": "run,time,T\n1,09:00,20\n1,09:04,40\n1,09:10,40\n2,13:00,30\n2,13:10,50\n"},
        ),
    ],
)
def test_a_log_may_be_a_column_a_file_or_a_file_for_each_run(tmp_path, keys, files):
    study = load(tmp_path, keys, **files)
    assert study.scheme.logs[0].runs == tuple(LOGS.values())
    assert study.observations.time.tolist() == [5, 10, 5, 10]
    assert study.observations.settings.tolist() == [[36, 1], [36, 1], [40, 2], [40, 2]]
    saved = Study.from_document(study.to_document())
    assert (saved.scheme, saved.fingerprint) == (study.scheme, study.fingerprint)


def test_another_log_with_the_same_mean_is_another_study(tmp_path):
    first, second = (
        load(tmp_path, 'log_file = "log.csv"', log=f"run,time,T\n1,0,{low}\n1,10,{high}\n2,0,30\n2,10,50\n")
        for low, high in ((20, 40), (40, 20))
    )
    assert first.fingerprint != second.fingerprint


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("time,T\n0,20\n10,40\n", "does not say which of the runs 1, 2 it is of"),
        ("run,time,T\nx,0,20\nx,10,40\n", "its runs, x, are none of the data's"),
        (
            "run,time,T\nold 1,0,20\nold 1,9,40\nnew 1,0,25\nnew 1,9,45\n",
            "old 1 and new 1 both hold a log of T for run 1",
        ),
        ("run,time,pH\n1,0,2\n1,10,4\n", "log.csv has no column T"),
        ("run,time,T\n1,0,20\n1,10,40\n", "run 2, row 4: T is empty throughout this run"),
        ("run,time,T\n1,0,20\n1,5,hot\n1,10,40\n", "row 3: T is 'hot'"),
        ("run,time,T\n1,0,20\n1,5,-999\n1,10,40\n2,0,30\n2,10,30\n", "below absolute zero"),
    ],
)
def test_a_bad_log_file_is_refused(tmp_path, log, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(tmp_path, 'log_file = "log.csv"', log=log)


def test_a_log_that_is_short_or_of_no_run_gets_a_warning(tmp_path):
    log = "run,time,T\n1,0,20\n1,1,40\n2,0,30\n2,10,50\n3,0,30\n3,10,50\n"
    found = load(tmp_path, 'log_file = "log.csv"', log=log).findings
    assert [each.code for each in found if each.severity == "warning"] == ["unused-log", "short-log"]


def study_of(column, logged=(), **sections):
    data = {"file": pd.DataFrame({"run": 1, "time": [0.0, 5, 10], "x": column, "A": 0.5})}
    keys = {"reactions": [{"equation": "A -> B", "k": 1}], "responses": {"A": {}}, "reactor": {"initial": {"A": 1}}}
    return Study(data | ({"logged": logged} if logged else {}), **keys | sections)


FED = {"feeds": [{"volume": "x", "duration": 5}]}


@pytest.mark.parametrize(
    ("column", "logged", "sections", "message"),
    [
        ([1, 1, 2], (), FED, 'set logged = ["x"]'),
        ([0, 1, 2], (), {"reactor": {"initial": {"A": "x"}}}, 'set logged = ["x"]'),
        ([3, 2, 1], "x", FED, "a feed's log is the total fed so far"),
        ([0, 2, 1], "x", FED, "starts at 0 and does not fall"),
        ([0, 1, 2], "x", {}, "nothing in the study uses x"),
        ([0, 1, 2], "A", {}, "A is a response"),
        ([1, 2, 3], "x", {"reactor": {"initial": {"A": "x"}}}, "reactor.initial.A holds for a whole run"),
        ([1, 2, 3], "x", {"reactor": {"temperature": [[0, 300], [5, "x"]]}}, "a point of reactor.temperature holds"),
        ([1, 2, 3], "x", {"reactor": {"kind": "pfr", "temperature": "x"}}, "flow is at steady state"),
        ([0, 1, 2], (), FED | {"reactions": [{"equation": "A -> B", "k": "x"}]}, "cannot stand in the rate of A -> B"),
    ],
)
def test_what_cannot_be_a_log_is_refused(column, logged, sections, message):
    with pytest.raises(InputError, match=re.escape(message)):
        study_of(column, logged, **sections)


SHAPES = {
    "flat": lambda time: 0 * time + 50,
    "ramps": lambda time: np.interp(time, [0, 20, 50, 55, 100], [20, 60, 60, 30, 35]),
    "approach": lambda time: 60 - 40 * np.exp(-time / 10),
    "pulse": lambda time: 50 + 3 * (np.abs(time - 40) < 0.5),
    "waves": lambda time: 50 + 2 * np.sin(time / 2),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("sd", [0.0, 0.3])
def test_thinning_keeps_the_signal_and_drops_the_noise(shape, sd):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 100, 1000))
    true = SHAPES[shape](times)
    corners = thinned(times, true + rng.normal(0, sd, len(times)), 0.05, 0.5)
    misses = np.interp(times, *corners) - true
    assert len(corners[0]) < (100 if shape == "waves" else 20)
    # Closer to the truth than the readings are, or else than the least noise that matters.
    assert np.sqrt(np.mean(misses**2)) < max(sd / 2, 0.05)
    assert abs(misses.mean()) < 3 * sd / np.sqrt(len(times)) + 1e-9
