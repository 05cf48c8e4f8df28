import pickle

import numpy as np
import pandas as pd
import pytest

from chemkin_pymc.errors import InputError
from chemkin_pymc.study import Study, describe

KEYS = {
    "format": 2,
    "reactor": {"initial": {"A": "charge"}},
    "reactions": [{"equation": "A -> B", "k": "k"}],
    "parameters": {"k": {"between": [0.01, 1]}, "price": 3},
    "responses": {"A": {}, "B": {}},
    "factors": {"charge": [1, 2], "time": [0, 30]},
}
DATA = pd.DataFrame({"run": [1, 1, 2], "charge": [1, 1, 2], "time": [1, 2, 3], "A": [0.9, 0.8, 1.4], "B": 0.1})


def test_a_study_with_no_data_has_only_the_terms_that_it_states():
    study = Study(**KEYS)
    assert not study.has_data
    assert not study.observations.measured.any()
    assert not (study.discrepancy.enabled or study.variation.enabled or study.noise.outliers)
    assert not study.noise.has_floor
    assert "no-data" in [finding.code for finding in study.findings]
    assert "None: the fit is the priors" in describe(study)
    stated = Study(**KEYS, discrepancy={"sd": 0.1}, variation={"enabled": True})
    assert stated.discrepancy.enabled
    assert stated.variation.enabled


def test_it_is_saved_and_takes_data_later():
    study = Study(**KEYS)
    for copy in (Study.from_document(study.to_document()), pickle.loads(pickle.dumps(study))):
        assert not copy.has_data
        assert copy.fingerprint == study.fingerprint
    assert study.with_data(DATA).fingerprint == Study(DATA, **KEYS).fingerprint


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"factors": {"charge": [1, 2]}}, "There are no data"),
        ({"factors": {"time": [0, 1]}}, "'charge' is not a parameter, definition, species or factor"),
        ({"discrepancy": {"enabled": True}}, "nothing gives it a size"),
        ({"objective": {"probability": 0.9}}, "either maximize or minimize"),
        ({"objective": {"maximize": "B", "minimize": "A"}}, "either maximize or minimize"),
        ({"objective": {"maximize": "B", "probability": 90}}, "Write 90% as 0.9"),
        ({"objective": {"maximize": "B / tme"}}, "'tme' is not a factor.*time"),
        ({"objective": {"maximize": "k"}}, "'k' is not a factor"),
        ({"objective": {"maximize": "2 * price"}}, "is a constant"),
        ({"objective": {"maximize": "rate"}, "definitions": {"rate": "k * A"}}, "more than settings and time"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        Study(**KEYS | changes)


def test_points_must_give_every_factor_when_there_are_no_data():
    with pytest.raises(InputError, match="'charge', which is a factor"):
        Study(**KEYS).read_points({"time": [1]})


def test_an_objective_is_evaluated_and_replaced():
    study = Study(
        DATA,
        **KEYS,
        definitions={"cost": "price * charge + time"},
        objective={"maximize": "B / cost", "probability": 0.8},
        scenarios={"quick": {"objective": {"minimize": "time"}}},
    )
    values = {"B": np.array([[1.0], [2.0]]), "charge": np.array([1.0, 2.0]), "time": np.array(4.0)}
    np.testing.assert_allclose(study.objective.evaluate(values), [[1 / 7, 1 / 10], [2 / 7, 2 / 10]])
    for other in (study.scenario("quick").objective, study.read_objective(minimize="time")):
        assert (str(other), other.probability) == ("minimise time", 0.8)
    assert study.read_objective(probability=0.5).text == "B / cost"
    assert Study(DATA, **KEYS).read_objective(probability=0.5) is None


def test_further_batches_need_not_measure_every_response():
    batches = Study(DATA, **KEYS).read_batches(DATA.drop(columns="B").assign(run="new", charge=1.5))
    assert batches.run_names == ("new",)
    assert batches.measured.tolist() == [[True, False]] * 3
