"""A bolus of A that is used up within moments: a spike that falls between the times of any fixed grid."""

import numpy as np
import pytest

from chemkin_pymc.design_space import acceptable_ranges, optimize, predict
from tests.design_space.helpers import NOISE_SD, RUNS, chain_study, hand_fit, normal_sample

NOTHING_ESTIMATED = np.empty((100, 0))


def spiked_study(limits, k, start, bolus=1, **changes):
    reactions, feeds = [{"equation": "A -> B", "k": k}], [{"amounts": {"A": bolus}, "start": start}]
    sections = {"responses": {"A": {}}, "reactions": reactions, "feeds": feeds, "parameters": {}}
    return chain_study({"A": limits}, **sections | changes)


def test_ranges_stop_short_of_a_spike():
    found = acceptable_ranges(hand_fit(spiked_study({"max": 0.3}, 8, 17), NOTHING_ESTIMATED), 0.9)
    assert found.ranges["A0"] == (1, 2)
    low, high = found.ranges["time"]
    assert low == pytest.approx(np.log(2 / (0.3 - 1.2816 * NOISE_SD)) / 8, abs=0.02)
    assert 16.5 < high < 17


def test_ranges_avoid_a_spike_whose_time_is_a_factor():
    data = RUNS.assign(A=0.5, A0=1, feed=np.repeat([20, 22, 24], 3))
    study = spiked_study({"max": 0.3}, 30, "feed", data=data, factors={"feed": [20, 24], "time": [0, 30]})
    found = acceptable_ranges(hand_fit(study, NOTHING_ESTIMATED), 0.9).ranges
    assert found["time"][1] < found["feed"][0]


def test_an_optimum_within_a_spike_is_found():
    optimum = optimize(hand_fit(spiked_study({"min": 2.5}, 300, 23, bolus=3), NOTHING_ESTIMATED))
    assert optimum.probability > 0.99
    assert optimum.settings["time"] == pytest.approx(23, abs=1e-3)


def test_no_emulator_smooths_a_spike_away():
    study = spiked_study({"max": 0.3}, "k1", 20, parameters={"k1": {"between": [1, 10]}})
    fit = hand_fit(study, 3 + 0.09 * normal_sample(400)[:, None], omega=0.02**2 * np.eye(1))
    points = {"A0": np.linspace(1, 2, 102), "time": [0, 20.1, 30] * 34}
    np.testing.assert_allclose(predict(fit, points)["probability"], [0, 0, 1] * 34, atol=1e-6)
