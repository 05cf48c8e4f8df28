import numpy as np
import pandas as pd
import pytest

from tests.study.helpers import WIDE, make_study, mentions, refused

LOG = {"scale": "log"}


def with_cells(cells, response, times=None, **changes):
    data = pd.DataFrame({"time": times or [5] * len(cells), "C": pd.Series(cells, dtype=object)})
    return make_study(data, responses={"C": response}, **changes)


def test_rows_keep_their_order_with_replicates_gaps_and_two_scales():
    data = pd.DataFrame(
        {"run": list("babb"), "time": [10, 20, 0, 10], "A": [0.4, 0.1, 1, 0.3], "C": [2, None, None, 3]}
    )
    observations = make_study(data, responses={"A": {}, "C": LOG}).observations
    assert observations.run_names == ("b", "a")
    assert (observations.run.tolist(), observations.time.tolist()) == ([0, 1, 0, 0], [10, 20, 0, 10])
    np.testing.assert_array_equal(observations.values, [[0.4, np.log(2)], [0.1, np.nan], [1, np.nan], [0.3, np.log(3)]])
    assert observations.measured[:, 1].tolist() == [True, False, False, True]
    assert not observations.censored.any()


@pytest.mark.parametrize(
    ("column", "cells", "phrases"),
    [
        ("time", [0, 1, -5], ["run b, row 2", "time is -5"]),
        ("time", [0, 1, None], ["run b, row 2", "time is empty"]),
        ("time", [0, 1, "12:30"], ["run b, row 2", "clock times"]),
        ("A0", [1, 2, 3], ["run b, row 2", "A0 is 3, but 2 in row 1"]),
        ("A0", [1, None, None], ["run b, row 1", "A0 is empty throughout"]),
        ("A0", [1, -2, -2], ["run b, row 1", "reactor.initial.A is -2"]),
        ("A0", [1, 2, "<2"], ["run b, row 2", "not a number"]),
        ("A", [1, 2, "trace"], ["run b, row 2", "A is 'trace'"]),
        ("A", [1, 2, np.inf], ["run b, row 2", "A is 'inf'"]),
        ("A", [1, 2, True], ["run b, row 2", "A is 'True'"]),
    ],
)
def test_errors_name_the_run_and_row(column, cells, phrases):
    data = pd.DataFrame({"run": list("abb"), "time": 1, "A0": 1, "A": 1, column: cells})
    with refused(*phrases):
        make_study(data, reactor={"initial": {"A": "A0"}})


@pytest.mark.parametrize(
    ("cell", "limit"),
    [
        *((cell, 0.05) for cell in ["<0.05", "< 0,05", "<=0.05", "\u22640.05", "<5e-2", "ND (<0.05)", "<LOQ (0.05)"]),
        ("<0.05 (LOD)", 0.05),
        *(
            (cell, 0.01)
            for cell in ["ND", "n.d.", "N/D", "<LOQ", "< lod", "BQL", "BLQ", "bdl", "<LLOQ", "not detected"]
        ),
        *((cell, 0.01) for cell in ["below detection limit", 0.003, 0, -0.002]),
    ],
)
def test_left_censoring(cell, limit):
    study = with_cells([0.5, cell], {**LOG, "detection_limit": 0.01})
    observations = study.observations
    assert observations.censored[:, 0].tolist() == [False, True]
    assert (observations.lower[1, 0], observations.upper[1, 0]) == (-np.inf, np.log(limit))
    assert np.isnan(observations.values[1, 0])
    assert mentions(study.notes, "below the detection limit of 0.01") == (not isinstance(cell, str))


def test_right_censoring_and_limits_that_differ_by_row():
    observations = with_cells([">100", "\u2265 50", "<1", "<2", 0.01], {"detection_limit": 0.01}).observations
    assert observations.lower[:, 0].tolist() == [100, 50, -np.inf, -np.inf, -np.inf]
    assert observations.upper[:, 0].tolist() == [np.inf, np.inf, 1, 2, np.inf]
    assert observations.values[4, 0] == 0.01


def test_a_column_of_limits():
    data = pd.DataFrame({"time": 5, "C": ["ND", "0.1", "0.3", "ND"], "LOQ": [0.5, 0.2, 0.2, None]})
    study = make_study(data, responses={"C": {"detection_limit_column": "LOQ", "detection_limit": 0.01}})
    assert study.observations.upper[:, 0].tolist() == [0.5, 0.2, np.inf, 0.01]


@pytest.mark.parametrize(
    ("cell", "response", "phrases"),
    [
        ("ND", {}, ["<0.05", "detection_limit"]),
        (">ULOQ", {"detection_limit": 1}, [">100"]),
        (0, LOG, ["detection_limit", "offset", '"linear"']),
        (-2, {**LOG, "offset": 1}, ["a larger offset"]),
        ("<0", LOG, ["no logarithm"]),
    ],
)
def test_cells_that_need_more(cell, response, phrases):
    with refused("row 0", *phrases):
        with_cells([cell], response)


@pytest.mark.parametrize("cell", [0, "<0.05", "ND"])
def test_a_zero_where_the_model_is_zero_is_left_out_on_a_log_scale(cell):
    study = with_cells([cell, 0.5], LOG, times=[0, 5])
    assert (study.observations.measured | study.observations.censored)[:, 0].tolist() == [False, True]
    assert mentions(study.notes, "C: 1 cell left out", "row 0")


@pytest.mark.parametrize("response", [{}, {**LOG, "offset": 0.1}])
def test_such_cells_stay_on_a_linear_scale_or_with_an_offset(response):
    observations = with_cells([0, "<0.05", 0.2], response, times=[0, 0, 0]).observations
    assert (observations.measured | observations.censored).all()


def test_a_positive_value_where_the_model_is_zero():
    with refused("row 0", "exactly 0", "offset", '"linear"'):
        with_cells([0.1], LOG, times=[0])


def _step(equation="A + B -> C", **keys):
    return {"reactions": [{"equation": equation, **(keys or {"k": "k1"})}]}


BOLUS = {"feeds": [{"amounts": {"B": 1}, "start": 5}]}


@pytest.mark.parametrize(
    ("changes", "zero_at"),
    [
        ({}, [0]),
        ({"reactor": {"initial": {"A": 1}, "delay": 5}}, [0, 2, 5]),
        ({"reactor": {"initial": {"A": 1}, "delay": "k1"}}, [0]),
        ({"reactor": {"initial": {"A": 1, "C": "k1"}}}, []),
        (_step(), [0, 2, 5, 9]),
        (_step() | BOLUS, [0, 2, 5]),
        (_step(instantaneous=True) | BOLUS, [0, 2]),
        (_step("A -> C", instantaneous=True), []),
        (_step() | {"feeds": [{"amounts": {"C": 1}, "start": 5}]}, [0, 2]),
        (_step() | {"feeds": [{"amounts": {"C": 1}, "start": 5, "duration": 1}]}, [0, 2, 5]),
        (_step("A -> C", k=1, orders={"B": "k1"}) | BOLUS, [0, 2, 5]),
        (_step("A -> C", rate="k1 * [B] / (k2 + [B])") | BOLUS, [0, 2, 5]),
        (_step("A -> C", rate="k1 / (k2 + [B])") | BOLUS, [0]),
        (_step("C <=> A", rate="k1 * [C] - k2 * [A]"), [0]),
        (_step("-> C"), [0]),
    ],
)
def test_where_the_model_is_exactly_zero(changes, zero_at):
    times = [0, 2, 5, 9]
    observations = with_cells(["<1"] * 4, LOG, times, **changes).observations
    assert observations.time[~observations.censored[:, 0]].tolist() == zero_at


def test_exact_zeros_follow_each_run_s_settings_and_the_response_s_formula():
    data = pd.DataFrame({"run": [1, 2, 3], "A0": [1, 0, 1], "loading": [1, 1, 0], "time": 5, "C": "<1", "sum": "<1"})
    study = make_study(
        data,
        reactor={"initial": {"A": "A0"}},
        parameters={"k1": WIDE},
        responses={"C": LOG, "sum": {**LOG, "expression": "k1 * (A + [C])"}},
        **_step("A -> C", k="k1 * loading"),
    )
    assert study.observations.censored.tolist() == [[True, True], [False, False], [False, True]]


def test_the_modelled_scale():
    response = with_cells([4.0, 2.0], {**LOG, "offset": 1}).responses[0]
    np.testing.assert_allclose(response.to_model_scale([0, 2, -5]), np.log([1, 3, 4e-12]))
    np.testing.assert_allclose(response.from_model_scale(np.log([1, 3])), [0, 2], atol=1e-15)
    assert with_cells([1.0, 1e-20], LOG).observations.values[1, 0] == np.log(1e-20)
