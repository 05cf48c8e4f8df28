import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from chemkin_pymc.design_space import Predictor, optimize
from chemkin_pymc.design_space.predictive import emulation
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.errors import InputError
from tests.design_space.helpers import (
    K1,
    NOISE_SD,
    RUNS,
    amount_of_b,
    chain_study,
    chance_of_a,
    chance_of_both,
    hand_fit,
    normal_sample,
)

pytestmark = pytest.mark.usefixtures("no_solve_is_cheap")
TRADE_OFF = {"A": {"max": 0.25}, "B": {"min": 0.85}}
WINDOW = {"A": {"min": 0.3, "max": 0.36}}


@pytest.fixture(scope="module")
def predictor():
    return Predictor(hand_fit(chain_study(TRADE_OFF)))


def best_trade_off():
    bounds = [(1, 2), (0, 30)]
    return -minimize(lambda x: -chance_of_both(*x, 0.25, 0.85), [1.8, 22], bounds=bounds, method="Nelder-Mead").fun


@pytest.mark.parametrize("method", ["gradient", "ace"])
def test_finds_the_optimum_of_quadrature(predictor, method):
    optimum = optimize(predictor.fit, method, predictor=predictor)
    there = chance_of_both(optimum.settings["A0"], optimum.settings["time"], 0.25, 0.85)
    assert there == pytest.approx(best_trade_off(), abs=2e-3)
    assert optimum.probability == pytest.approx(there, abs=3 * optimum.probability_se)
    assert optimum.emulator.used
    assert optimum.meets_specification
    assert json.loads(json.dumps(optimum.to_dict(), allow_nan=False))["settings"] == optimum.settings
    assert "A <= 0.25" in str(optimum)


def test_the_same_seed_gives_the_same_result(predictor):
    assert optimize(predictor.fit) == optimize(predictor.fit, predictor=predictor)


@pytest.mark.parametrize("asked", [True, False])
def test_exact_solves_find_it_too(predictor, asked, monkeypatch):
    monkeypatch.undo()
    optimum = optimize(predictor.fit, predictor=Predictor(predictor.fit, exact=asked))
    assert not optimum.emulator.used and ("as asked" if asked else "quicker") in optimum.emulator.summary
    assert chance_of_both(*optimum.settings.values(), 0.25, 0.85) == pytest.approx(best_trade_off(), abs=2e-3)


def test_a_pinned_factor_stays_and_is_flagged_outside_the_runs(predictor):
    optimum = optimize(predictor.fit, pinned={"A0": 2.5}, predictor=predictor)
    best = minimize_scalar(lambda time: -chance_of_both(2.5, time, 0.25, 0.85), bounds=(20, 30))
    assert optimum.settings["A0"] == 2.5
    assert chance_of_both(2.5, optimum.settings["time"], 0.25, 0.85) == pytest.approx(-best.fun, abs=1e-3)
    assert optimum.pinned == optimum.extrapolation == ("A0",)

    fixed = optimize(predictor.fit, pinned={"A0": 1.9, "time": 21}, predictor=predictor)
    assert fixed.probability == pytest.approx(chance_of_both(1.9, 21, 0.25, 0.85), abs=3 * fixed.probability_se)


def test_the_probability_comes_from_draws_that_the_search_did_not_see():
    """The first third of each chain says one thing and the rest another."""
    k1 = np.tile(np.repeat([0.1, 0.2], [20, 40]), 4)[:, None]
    optimum = optimize(hand_fit(chain_study(WINDOW), k1), pinned={"A0": 1})
    assert optimum.settings["time"] == pytest.approx(-np.log(0.3 * 0.36) / 2 / 0.1, rel=0.01)
    assert optimum.probability < 1e-6


def test_finds_a_window_a_millionth_of_the_range_wide():
    study = chain_study({"A": {"min": 0.3, "max": 0.303}}, {"A0": [1, 2], "time": [0, 1e5]})
    fit = hand_fit(study, K1 + 1e-5 * normal_sample(200)[:, None], omega=1e-6 * np.eye(2))
    optimum = optimize(fit, pinned={"A0": 1})
    assert optimum.probability > 0.999
    assert optimum.settings["time"] == pytest.approx(-np.log(0.3015) / K1, abs=0.01)


@pytest.mark.parametrize("noise", [True, False])
def test_stands_in_the_middle_of_a_plateau(noise):
    optimum = optimize(hand_fit(chain_study({"A": {"min": 0.1, "max": 0.8}})), pinned={"A0": 1}, noise=noise)
    assert optimum.probability > 0.9999
    assert optimum.flat == ("time",)
    assert 10 < optimum.settings["time"] < 14  # The plateau runs from about 3 to about 21.


def test_without_noise_or_discrepancy_the_search_still_has_a_slope():
    optimum = optimize(hand_fit(chain_study({"A": {"min": 0.3, "max": 0.33}})), noise=False)
    assert optimum.settings["A0"] == pytest.approx(1, abs=0.02)
    assert chance_of_a(*optimum.settings.values(), 0.3, 0.33, 0) == pytest.approx(
        chance_of_a(1, np.linspace(11, 12, 200), 0.3, 0.33, 0).max(), abs=0.015
    )


def test_a_factor_held_imperfectly_moves_the_optimum():
    """A fixed error in the charge matters less the larger the charge."""
    factors = {"A0": {"range": [1, 2], "sd": 0.15}, "time": [0, 30]}
    optimum = optimize(hand_fit(chain_study(WINDOW, factors)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)

    def averaged(charge, time):
        return chance_of_a(charge + 0.15 * nodes, np.asarray(time)[..., None], 0.3, 0.36) @ weights / weights.sum()

    assert optimum.settings["A0"] > 1.9
    assert averaged(*optimum.settings.values()) == pytest.approx(averaged(2, np.linspace(15, 20, 200)).max(), abs=0.005)
    assert optimum.probability == pytest.approx(averaged(*optimum.settings.values()), abs=3 * optimum.probability_se)


def test_names_only_the_limits_that_conflict():
    study = chain_study(
        {"A": {"min": 0.8}, "B": {"max": 5}, "C": {"min": 0.9}},
        data=RUNS.assign(A=0.5, B=0.5, C=0.5),
        responses={"A": {"scale": "log"}, "B": {}, "C": {}},
    )
    optimum = optimize(hand_fit(study, count=400))
    assert not optimum.meets_specification
    assert optimum.conflict == ("A", "C")
    assert "No settings meet" in str(optimum)
    assert "A >= 0.8; C >= 0.9" in str(optimum)


def test_works_with_no_estimated_parameter():
    fit = hand_fit(chain_study({"B": {"min": 0.95}}, parameters={"k1": K1}), np.empty((100, 0)))
    optimum = optimize(fit)
    assert optimum.settings == pytest.approx({"A0": 2, "time": np.log(2) / 0.05}, rel=0.01)
    assert amount_of_b(2, np.log(2) / 0.05) - 0.95 == pytest.approx(NOISE_SD)
    assert optimum.probability == pytest.approx(0.8413, abs=1e-3)


def test_a_feed_time_is_optimised_on_exact_solves():
    """A bolus of A makes a jump that no smooth emulator follows. B is greatest if it comes at once."""
    study = chain_study(
        {"B": {"min": 0.95}, "A": {"max": 2}},
        {"feed": [1, 20], "time": [0, 30]},
        data=RUNS.assign(A=0.5, B=0.5, A0=1, feed=np.repeat([1, 5, 20], 3)),
        feeds=[{"amounts": {"A": 1}, "start": "feed", "duration": 0}],
    )
    optimum = optimize(hand_fit(study, count=400))
    assert not optimum.emulator.used
    assert "makes a corner" in str(optimum)
    assert optimum.settings["A0"] == 1
    assert optimum.settings["feed"] == pytest.approx(1, abs=0.3)
    assert optimum.settings["time"] == pytest.approx(np.log(2) / 0.05 + 0.5, abs=0.5)


def test_an_emulator_that_is_wrong_at_the_optimum_is_withdrawn(predictor, monkeypatch):
    choose = emulation.Emulation.choose

    def biased(self, noise):
        curves, report = choose(self, noise)
        return replace(curves, gp=replace(curves.gp, level=curves.gp.level + np.array([0, 0.2]))), report

    monkeypatch.setattr(emulation.Emulation, "choose", biased)
    optimum = optimize(predictor.fit)
    assert not optimum.emulator.used
    assert chance_of_both(*optimum.settings.values(), 0.25, 0.85) == pytest.approx(best_trade_off(), abs=2e-3)


def test_the_emulator_is_validated_and_sits_behind_its_op(predictor):
    import pytensor.tensor as pt

    study = predictor.fit.study
    task = predictor.task(Space.of(study, {}), Specification.required(study), noise=True)
    assert max(task.emulator.rmse.values()) < 0.01 * NOISE_SD
    assert task.emulator.probability_error < 0.01

    k1, time = pt.vector(shape=(1,)), pt.scalar()
    mean = task.curves.symbolic(k1, np.array([1.4]), time)
    outputs = pt.concatenate([mean, pt.grad(mean[0], k1), [pt.grad(mean[0], time)]])
    found = outputs.eval({k1: [0.102], time: 7.0}, mode="FAST_COMPILE")
    np.testing.assert_allclose(found, [np.log(1.4) - 0.714, amount_of_b(1.4, 7, 0.102), -7, -0.102], rtol=5e-3)


def test_an_unconverged_fit_is_noted(predictor):
    optimum = optimize(replace(predictor.fit, converged=False), pinned={"A0": 1.9, "time": 21})
    assert "did not converge" in str(optimum)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, {"pinned": {"A1": 1}}, "'A1' is not a factor"),
        ({}, {"pinned": {"A0": float("nan")}}, "A0 must be set to a finite number"),
        ({}, {"pinned": {"A0": -1}}, "initial.A is -1"),
        ({}, {"pinned": {"time": -1}}, "time starts at 0"),
        ({}, {"method": "newton"}, "no method 'newton'"),
        ({"specification": None}, {}, "no specification"),
        ({"factors": {"time": [0, 30]}}, {}, "A0 varies in the data but has no range"),
    ],
)
def test_bad_input_is_named(changes, arguments, message):
    with pytest.raises(InputError, match=message):
        optimize(hand_fit(chain_study(**{"specification": WINDOW} | changes), count=100), **arguments)


def test_no_limit_is_claimed_to_be_surer_than_the_runs_can_show(predictor):
    found = replace(optimize(predictor.fit, predictor=predictor), limit_probabilities={"A": 0.9999, "B": 0.5})
    assert "above" not in found.headline()
    first, second = replace(found, most_claimed=0.99).headline().splitlines()[1:]
    assert first.endswith("above 0.99") and "above" not in second
