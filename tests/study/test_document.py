import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from chemkin_pymc.study import Study
from tests.study.helpers import assert_same_observations, make_study, refused

# Format 1, as saved fits hold it. Every later version must open this: do not edit it.
STORED = """{
  "format": 1,
  "study": {
    "data": {"file": "gone.csv"},
    "units": {"time": "min"},
    "reactor": {"initial": {"A": "A0"}},
    "reactions": [{"equation": "A -> B", "k": "k * scale"}],
    "parameters": {
      "scale": {"dist": "Gamma", "python_object": "Gamma(2, 1)"},
      "k": {"dist": "Normal", "mu": 0.1, "sigma": 0.1, "lower": 0}
    },
    "responses": {"B": {"scale": "linear", "detection_limit": 0.02}},
    "scenarios": {"fixed": {"parameters": {"k": 0.1}}}
  },
  "table": {
    "source": "gone.csv",
    "columns": {"A0": [2.0, null, null, 1.0], "time": [0.0, 1.0, 5.0, 9.0], "B": ["<", "<0.05", 0.7, ">0.5"]},
    "row_numbers": [2, 3, 4, 6],
    "runs": ["a", "a", "a", "b"],
    "cell_rows": {},
    "units": {"time": "min"},
    "notes": []
  }
}"""


def test_the_stored_document_opens_and_is_written_back_unchanged():
    study = Study.from_document(json.loads(STORED))
    assert study.scheme.parameters == ("scale", "k")
    assert study.observations.settings[:, 0].tolist() == [2, 2, 2, 1]
    assert study.observations.upper[:, 0].tolist() == [0.02, 0.05, np.inf, np.inf]
    assert (study.observations.values[2, 0], study.observations.lower[3, 0]) == (0.7, 0.5)
    assert study.scenario("fixed").scheme.parameters == ("scale",)
    assert json.dumps(study.to_document()) == json.dumps(json.loads(STORED))


def test_opening_a_document_does_not_import_pymc():
    code = (
        "import json, sys; from chemkin_pymc.study import Study; Study.from_document(json.load(sys.stdin)); "
        "print({'pymc', 'pytensor', 'numba', 'arviz'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", code], input=STORED, capture_output=True, text=True, timeout=120)
    assert result.stdout == "set()\n", result.stderr


@pytest.mark.parametrize(
    "copy",
    [
        lambda study: Study.from_document(json.loads(json.dumps(study.to_document(), allow_nan=False))),
        lambda study: pickle.loads(pickle.dumps(study)),
    ],
)
def test_copies_are_exact(copy):
    data = pd.DataFrame({"run": ["01", "1", "1"], "time": [0, 0.1 + 0.2, 1e-9], "B": [0, 1 / 3, "<1e-7"], "note": "x"})
    study = make_study(
        data, responses={"B": {"scale": "log"}}, parameters={"k2": {"between": [1, 2], "upper": np.inf}, "k1": 1 / 7}
    )
    other = copy(study)
    assert_same_observations(study, other)
    for name in ("scheme", "priors", "responses", "notes", "fingerprint"):
        assert getattr(study, name) == getattr(other, name)


def test_the_fingerprint_follows_the_study_and_the_data():
    changed = pd.DataFrame({"time": [0, 5, 10], "A": [1.0, 0.6, np.nextafter(0.4, 1)]})
    studies = [make_study(), make_study(), make_study(changed), make_study().with_priors({"k1": 1})]
    assert len({study.fingerprint for study in studies}) == 3


def test_a_study_cannot_be_changed_through_its_inputs_or_its_document():
    reactor = {"initial": {"A": 1}}
    study = make_study(reactor=reactor)
    reactor["initial"]["A"] = 2
    study.to_document()["table"]["columns"]["A"][0] = 9.0
    assert study.fingerprint == make_study().fingerprint
    with pytest.raises(AttributeError):
        study.title = "other"


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ('"format": 1', '"format": 3', "newer version"),
        ('"table"', '"tbl"', "damaged"),
        ("[2, 3, 4, 6]", "[2, 3]", "damaged"),
        ("0.7", "[0.7]", "damaged"),
        ("k * scale", "exec(k)", "'exec' is not allowed"),
    ],
)
def test_newer_or_damaged_documents(old, new, phrase):
    with refused(phrase):
        Study.from_document(json.loads(STORED.replace(old, new)))
