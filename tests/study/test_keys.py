import codecs

import numpy as np
import pytest

from chemkin_pymc.study import Limits, load_study
from tests.study.helpers import STUDY_FILE, WIDE, make_study, mentions, refused, write_study


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"reacter": {}}, "unknown key 'reacter'. Did you mean 'reactor'?"),
        (
            {"reactions": [{"equation": "A -> B", "order": {}}]},
            "reactions[1]: unknown key 'order'. Did you mean 'orders'?",
        ),
        ({"reactions": [{"k": 1}]}, "reactions[1].equation is missing"),
        ({"reactions": {"equation": "A -> B"}}, "[[reactions]]"),
        ({"reactions": []}, "reactions: there are none"),
        ({"format": 3, "future": 1}, "Upgrade chemkin-pymc"),
        ({"reactor": {"volume": True}}, "reactor.volume: expected a number or an expression in quotes, got true"),
        ({"reactor": {"volume": float("nan")}}, "reactor.volume: expected a finite number"),
        ({"reactor": {"volume": 10**400}}, "reactor.volume: expected a finite number"),
        ({"reactor": {"temperature": [25, 40]}}, "pairs of time and temperature"),
        ({"units": {"time": "m"}}, "units.time: 'm'"),
        ({"units": {"rate_time": "s"}}, "without units.time"),
        ({"responses": {"A": {"scale": "logarithmic"}}}, "responses.A.scale: expected 'log' or 'linear'"),
        ({"responses": {"A": {"offset": 1}}}, "offset belongs to the log scale"),
        ({"responses": {"A": {"detection_limit": "0.1"}}}, "without quotes"),
        ({"responses": {"B": {}}}, "responses.B: data has no such column"),
        ({"responses": {"a": {}}}, "no species has this name"),
        ({"discrepancy": {"enabled": "no"}}, "true or false"),
        ({"factors": {"time": [10, 0]}}, "write [0, 10]"),
        ({"factors": {"time": [-1, 5]}}, "time starts at 0"),
        ({"factors": {"pH": [1, 2]}}, "factors.pH: a factor must be a column"),
        ({"specification": {"B": {"max": 1}}}, "not a response"),
        ({"specification": {"A": {}}}, "give min, max or both"),
        ({"specification": {"A": {"min": 2, "max": 1}}}, "must be below max"),
        ({"specification": {"A": {"max": 0}}, "responses": {"A": {"scale": "log"}}}, "never met"),
    ],
)
def test_messages_name_the_key_and_the_remedy(changes, phrase):
    with refused(phrase) as raised:
        make_study(**changes)
    assert "pydantic" not in str(raised.value)


def test_numpy_values_and_tuples_are_accepted():
    study = make_study(
        factors={"time": (np.int64(0), np.float32(2))}, parameters={"k1": {"between": np.array([1, 2])}, "k2": 1}
    )
    assert study.factors["time"].high == 2


def test_a_minimum_that_a_log_response_always_meets_is_dropped_with_a_note():
    study = make_study(responses={"A": {"scale": "log"}}, specification={"A": {"min": 0, "max": 2}})
    assert study.specification["A"] == Limits(None, 2)
    assert mentions(study.notes, "always meets min = 0")
    shifted = make_study(responses={"A": {"scale": "log", "offset": 1}}, specification={"A": {"min": 0}})
    assert shifted.specification["A"] == Limits(0, None)


@pytest.mark.parametrize(
    ("name", "switched_off"),
    [("rho", {"noise": {"times": "independent"}}), ("psi_time", {"discrepancy": {"enabled": False}}), ("chain", None)],
)
def test_names_that_the_posterior_uses(name, switched_off):
    parameters = {"k1": WIDE, "k2": WIDE, name: WIDE}
    with refused(f"parameters.{name}", "Rename"):
        make_study(parameters=parameters)
    allowed = (
        make_study(parameters=parameters, **switched_off)
        if switched_off
        else make_study(parameters={**parameters, name: 1})
    )
    assert name in {**allowed.priors, **allowed.fixed}


SAVED_FORMS = {
    "bom": codecs.BOM_UTF8 + STUDY_FILE.encode(),
    "utf-16": STUDY_FILE.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": STUDY_FILE.encode("utf-16-be"),
    "cp1252": STUDY_FILE.encode("cp1252"),
    "carriage returns": STUDY_FILE.replace("\n", "\r"),
    "smart quotes": STUDY_FILE.replace('= "', "=\u00a0\u201c").replace('"', "\u201d").replace("e-3", "e\u22123"),
    "windows path": STUDY_FILE.replace('"data.csv"', '".\\data.csv"'),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_study_files_as_they_are_saved(tmp_path, form):
    clean = load_study(write_study(tmp_path))
    assert load_study(write_study(tmp_path, SAVED_FORMS[form])).fingerprint == clean.fingerprint


@pytest.mark.parametrize(
    ("old", "new", "phrases"),
    [
        ('"k1"', "k1", ["line 15", "k = k1", "double quotes"]),
        ("{ A = 1 }", "{ A = .5 }", ["digit on each side"]),
        ("{ A = 1 }", "{ H+ = 1 }", ["names in quotes"]),
        ("{ A = 1 }", "{ A = 0,5 }", ["decimals with a point"]),
        ("format = 1", "format = True", ["lower case"]),
        ("[units]", "[reactor]", ["given twice"]),
        ("data.csv", "date.csv", ["There is no file", "date.csv"]),
        ('file = "data.csv"', "", ['add file = "data.csv"']),
        ("format = 1", "a" + ".a" * 10_000 + " = 1", ["too many dotted parts"]),
        ("format = 1", "a = " + "[" * 10_000, ["nested too deeply"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_in_a_study_file(tmp_path, old, new, phrases):
    with refused("study.toml", *phrases):
        load_study(write_study(tmp_path, STUDY_FILE.replace(old, new)))


def test_a_folder_or_a_data_file_is_not_a_study(tmp_path):
    with refused("it is a folder"):
        load_study(write_study(tmp_path).parent)
    with refused("this is a data file"):
        load_study(tmp_path / "data.csv")
