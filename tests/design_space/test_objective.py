"""Objectives, and the preferences that make an answer usable, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from chemkin_pymc.design_space import Predictor, acceptable_ranges, optimize, predict
from chemkin_pymc.errors import InputError
from tests.design_space.helpers import RUNS, amount_of_b, chain_study, chance_of_a, hand_fit

BAND = {"A": {"min": 0.2, "max": 0.6}}


@pytest.fixture(scope="module")
def predictor():
    return Predictor(hand_fit(chain_study(BAND)))


@pytest.mark.parametrize("probability", [0.6, 0.95])
def test_the_longest_time_is_where_the_closed_form_falls_to_the_probability(predictor, probability):
    found = optimize(predictor.fit, maximize="time", probability=probability, predictor=predictor)
    longest = brentq(lambda time: chance_of_a(2, time, 0.2, 0.6) - probability, 17, 30)
    assert found.settings["A0"] == 2
    assert longest - 0.25 < found.objective.value == found.settings["time"] < longest + 0.05
    assert probability <= found.probability < probability + 0.03
    assert "A0 is at an end" not in str(found)


def test_an_expression_of_responses_reaches_the_best_of_a_grid(predictor):
    found = optimize(predictor.fit, minimize="A0 * time / B", predictor=predictor)
    charge, time = np.meshgrid(np.linspace(1, 2, 101), np.linspace(0.1, 30, 3000))
    costs = (charge * time / amount_of_b(charge, time))[chance_of_a(charge, time, 0.2, 0.6) >= 0.9]
    assert found.objective.value == pytest.approx(costs.min(), rel=0.01)


def test_the_studys_objective_is_the_default_and_can_be_set_aside():
    fit = hand_fit(chain_study(BAND, objective={"minimize": "time", "probability": 0.8}), count=400)
    found, safest = (optimize(fit, pinned={"A0": 1}, maximize=text) for text in (None, "probability"))
    assert found.settings["time"] == pytest.approx(brentq(lambda t: chance_of_a(1, t, 0.2, 0.6) - 0.8, 1, 9), abs=0.06)
    assert safest.objective is None and safest.probability > 0.999


def test_an_objective_out_of_reach_says_so():
    fit = hand_fit(chain_study({"A": {"min": 0.3, "max": 0.33}}), count=400)
    found = optimize(fit, pinned={"A0": 1}, maximize="time")
    assert found.objective.value is None
    assert "No settings reach a probability of 0.9" in str(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probability": 0.9}, "needs an objective"),
        ({"maximize": "time", "minimize": "A0"}, "either maximize or minimize"),
        ({"maximize": "yield"}, "'yield' is not a factor"),
        ({"maximize": "time", "probability": 90}, "between 0 and 1"),
        ({"maximize": "1 / (A0 - 1)", "pinned": {"A0": 1}}, "no finite value"),
    ],
)
def test_a_bad_objective_is_named(predictor, arguments, message):
    with pytest.raises(InputError, match=message):
        optimize(predictor.fit, predictor=predictor, **arguments)


def test_the_optimum_and_the_ranges_stay_among_the_runs_where_that_costs_nothing():
    fit = hand_fit(chain_study(BAND, {"A0": [1, 200], "time": [0, 100]}), count=400)
    exact = Predictor(fit, exact=True)
    optimum, ranges = optimize(fit, predictor=exact), acceptable_ranges(fit, 0.9, predictor=exact)
    assert optimum.probability > 0.998
    assert optimum.extrapolation == ranges.extrapolation == ()
    assert all(low < ranges.set_point[name] < high for name, (low, high) in ranges.ranges.items())
    assert ranges.set_point_probability == pytest.approx(chance_of_a(*ranges.set_point.values(), 0.2, 0.6), abs=0.005)


def test_both_ends_of_a_range_reach_down_to_the_probability(predictor):
    ends = acceptable_ranges(predictor.fit, 0.9, pinned={"A0": 1.5}, predictor=predictor).ranges["time"]
    np.testing.assert_allclose(chance_of_a(1.5, np.array(ends), 0.2, 0.6), 0.901, atol=0.006)


def test_an_untried_combination_of_tried_values_is_extrapolation():
    """The largest charge was followed for a tenth of the time of the smallest."""
    data = RUNS.assign(A=0.5, B=0.5, time=RUNS["time"] * np.repeat([1, 0.3, 0.1], 3))
    found = predict(hand_fit(chain_study(BAND, data=data), count=100), {"A0": [1, 2, 1.5, 2], "time": [30, 3, 15, 30]})
    assert found["extrapolation"].tolist() == [False, False, False, True]
    assert "no runs surround this combination" in " ".join(found.attrs["notes"])
