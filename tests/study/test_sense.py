"""The sense checks find what is planted, and stay silent on noisy but sound data."""

import numpy as np
import pandas as pd
import pytest

from tests.study.helpers import WIDE, make_study

TIMES = np.array([0, 2, 5, 10, 15, 20, 30, 45, 60.0])


def consecutive(seed=0, sd=0.01, relative=0.0, rates=(0.05, 0.1), charge=1, times=TIMES):
    rng, frames = np.random.default_rng(seed), []
    for run, k in enumerate(rates, 1):
        a, b = np.exp(-k * times), k / (0.02 - k) * (np.exp(-k * times) - np.exp(-0.02 * times))
        curves = np.column_stack([a, b, 1 - a - b])
        noisy = charge * (curves + np.hypot(sd, relative * curves) * rng.normal(size=curves.shape))
        frames.append(pd.DataFrame(noisy, columns=list("ABC")).assign(run=run, time=times))
    return pd.concat(frames, ignore_index=True)


def warned(data, **changes):
    study = make_study(data, **{"responses": {name: {} for name in "ABC"}, **changes})
    return [(finding.code, finding.place) for finding in study.findings if finding.severity == "warning"]


@pytest.mark.parametrize(("sd", "relative"), [(0.001, 0), (0.05, 0), (0.002, 0.12)])
@pytest.mark.parametrize("seed", range(5))
def test_noise_raises_no_alarm(seed, sd, relative):
    assert warned(consecutive(seed, sd, relative, rates=(0.03, 0.1, 0.5))) == []


@pytest.mark.parametrize(
    ("column", "factor", "code"), [("A", 10, "beyond-charge"), ("A", 0.1, "decimal-point"), ("B", 0.1, "decimal-point")]
)
def test_a_misplaced_decimal_point(column, factor, code):
    data = consecutive()
    data.loc[4, column] *= factor
    assert warned(data) == [(code, "row 4")]


def test_data_and_charge_in_different_units():
    assert {code for code, _ in warned(consecutive(charge=100))} == {"beyond-charge"}
    assert warned(consecutive(), reactor={"initial": {"A": 100}}) == [("far-below-charge", "")]
    unknown = {"k1": WIDE, "k2": WIDE, "A0": {"between": [0.5, 200]}}
    assert warned(consecutive(charge=100), reactor={"initial": {"A": "A0"}}, parameters=unknown) == []


def test_stoichiometry_and_feeds_raise_the_ceiling():
    data = pd.DataFrame({"time": [1, 2], "B": [3.9, 5.9]})
    sections = {"reactions": [{"equation": "A -> 3 B", "k": "k1 * k2"}], "responses": {"B": {}}}
    assert warned(data, **sections) == [("beyond-charge", "row 1")]
    assert warned(data, **sections, feeds=[{"amounts": {"A": 1}, "duration": 1}]) == []


@pytest.mark.parametrize(
    ("charge", "limits", "code"),
    [
        (1, {"max": 10}, "limit-always-met"),
        (1, {"min": 72}, "limit-never-met"),
        (100, {"min": 0.72}, "limit-always-met"),
        (100, {"min": 95, "max": 105}, None),
        (100, {"max": 0.5}, None),
    ],
)
def test_limits(charge, limits, code):
    found = warned(consecutive(charge=charge), reactor={"initial": {"A": charge}}, specification={"B": limits})
    assert found == ([(code, "specification.B")] if code else [])


@pytest.mark.parametrize(("high", "is_far"), [(0.9, True), (60, False), (600, False), (3600, True)])
def test_samples_far_from_the_range_of_time(high, is_far):
    assert warned(consecutive(), factors={"time": [0, high]}) == [("times-outside-range", "")] * is_far


def test_a_text_column_that_names_another_solvent_for_each_run():
    data = consecutive().assign(analyst=lambda frame: frame["run"].map({1: "Kim", 2: "Sam"}))
    assert warned(data) == []
    assert warned(data.assign(solvent=data["run"].map({1: "THF", 2: "water"}))) == [("unused-setting", "")]
