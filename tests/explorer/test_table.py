"""The table against closed forms, and its check against a table that is wrong."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy.special import ndtr
from scipy.stats import gamma

import chemkin_pymc as ck
from chemkin_pymc.explorer import contents
from chemkin_pymc.explorer.accuracy import TOLERANCE
from chemkin_pymc.model.terms import Terms
from tests.design_space.helpers import NOISE_SD, RUNS, chain_study, chance_of_both, hand_fit

NO_LIMIT = np.inf


def chance(found, point, lower, upper):
    """On the modelled scale. Also whether the page would vouch for it."""
    limits = np.array([lower, upper], dtype=float)
    limits = np.where(np.isinf(limits), limits, found.table.scale.apply(limits))
    probability, bound = found.table.at(np.array(point, dtype=float)).probability(*limits)
    return probability, np.hypot(found.accuracy.widening * bound, found.accuracy.general_error) <= TOLERANCE


def test_joint_limits_match_quadrature():
    found = contents.contents_of(hand_fit(chain_study()), {}, None, True)
    for charge, time, most_a, least_b in [(1, 12, 0.31, 0.47), (1.37, 3.3, 1.0, 0.33), (2, 30, 0.11, 0.65)]:
        expected = chance_of_both(charge, time, most_a, least_b)
        assert 0.2 < expected < 0.8
        shown = chance(found, [charge, time], [-NO_LIMIT, least_b], [np.log(most_a), NO_LIMIT])
        assert shown == (pytest.approx(expected, abs=TOLERANCE), True)


def test_a_bolus_whose_time_is_a_setting_stays_sharp():
    study = chain_study(
        data=RUNS.assign(A=0.5, A0=1, feed=np.repeat([10, 15, 20], 3)),
        factors={"feed": [10, 20], "time": [0, 30]},
        responses={"A": {}},
        reactions=[{"equation": "A -> B", "k": 2}],
        feeds=[{"amounts": {"A": 1}, "start": "feed"}],
        parameters={},
    )
    found = contents.contents_of(hand_fit(study, np.empty((100, 0))), {}, None, True)
    for time, amount in [(13.29, 0), (13.3, 1), (13.6, np.exp(-0.6))]:
        point = [{"A0": 1, "feed": 13.3}[name] for name in study.scheme.settings] + [time]
        assert chance(found, point, [-NO_LIMIT], [amount + NOISE_SD]) == (pytest.approx(ndtr(1), abs=TOLERANCE), True)


def test_a_response_that_is_undefined_at_time_zero_is_not_vouched_for():
    study = chain_study(responses={"A": {"expression": "B / (B + C)"}, "B": {}})
    found = contents.contents_of(hand_fit(study), {"A0": 1.5}, None, True)
    limits = [0.5, -NO_LIMIT], [NO_LIMIT, NO_LIMIT]
    assert chance(found, [1.5, 0], *limits) == (0, False)
    assert chance(found, [1.5, 5], *limits) == (1, True)


def test_the_check_catches_a_table_that_is_wrong(monkeypatch):
    tabulate = contents.tabulate

    def shifted(*arguments):
        table, exact = tabulate(*arguments)
        return replace(table, trend=replace(table.trend, level=table.trend.level + 0.2 * NOISE_SD)), exact

    monkeypatch.setattr(contents, "tabulate", shifted)
    accuracy = contents.contents_of(hand_fit(chain_study()), {"A0": 1}, None, True).accuracy
    assert accuracy.largest_difference > 0.05 and accuracy.doubted_share == 1


@pytest.mark.slow
def test_a_noise_term_of_the_users_own():
    class Skewed(ck.NoiseTerm):
        def priors(self):
            return {"shape": pm.LogNormal.dist(1, 0.1)}

        def distribution(self, true, shape):
            return pm.Gamma.dist(alpha=shape, beta=shape / true)

    fit = hand_fit(chain_study(responses={"A": {}}), np.full((100, 1), 0.1), shape=np.full((100, 1), 3.0))
    fit.terms = Terms(fit.study, [Skewed()])
    found = contents.contents_of(fit, {"A0": 1}, None, True)
    for limit in (0.1, 0.35, 0.8):
        expected = gamma.cdf(limit, 3, scale=np.exp(-1) / 3)
        assert chance(found, [1, 10], [-NO_LIMIT], [limit]) == (pytest.approx(expected, abs=TOLERANCE), True)
