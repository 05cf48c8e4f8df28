import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import multivariate_normal

from chemkin_pymc.design_space import predict
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.layout import JITTER
from chemkin_pymc.model.sites import Sites, cross
from chemkin_pymc.model.terms import conditional_discrepancy as discrepancy
from tests.design_space.helpers import (
    K1,
    K1_SD,
    NOISE_SD,
    RUNS,
    amount_of_b,
    chain_study,
    chance_of_a,
    chance_of_both,
    hand_fit,
    normal_sample,
)

WINDOW = {"A": {"min": 0.3, "max": 0.4}}
POINTS = pd.DataFrame({"time": [17.0, 0, 10, 12, 10, 40], "A0": [2, 1, 1, 1.2, 1, 1.5]})


@pytest.mark.parametrize("noise", [True, False])
def test_probability_and_quantiles_match_the_closed_form(noise):
    found = predict(hand_fit(chain_study(WINDOW)), POINTS, noise=noise)
    noise_sd = NOISE_SD if noise else 1e-12
    assert list(found.columns[:5]) == ["time", "A0", "probability", "probability_se", "probability_A"]
    np.testing.assert_allclose(found["probability"], chance_of_a(POINTS.A0, POINTS.time, 0.3, 0.4, noise_sd), atol=2e-3)
    for label, level in {"q025": 0.025, "median": 0.5, "q975": 0.975}.items():
        spread = ndtri(level) * np.hypot(K1_SD * POINTS.time, noise_sd)
        np.testing.assert_allclose(found[f"A_{label}"], POINTS.A0 * np.exp(spread - K1 * POINTS.time), rtol=2e-3)
    assert list(found["extrapolation"]) == [False] * 5 + [True]
    assert any("time 0 to 30" in note for note in found.attrs["notes"])


def test_a_study_with_no_specification_still_gets_quantiles():
    found = predict(hand_fit(chain_study(), count=200), POINTS)
    assert not any(name.startswith("probability") for name in found)
    np.testing.assert_allclose(found["B_median"], amount_of_b(POINTS.A0, POINTS.time), atol=1e-3)


def test_a_missing_column_is_named():
    with pytest.raises(InputError, match="A0"):
        predict(hand_fit(chain_study(WINDOW), count=100), {"time": 3})


def discrepancy_fit(count):
    rng = np.random.default_rng(3)
    study = chain_study({"B": {"min": 0.6}, "A": {"max": 0.55}}, discrepancy={"enabled": True})
    return hand_fit(
        study,
        parameters=K1 + K1_SD * rng.normal(size=(count, 1)),
        omega=np.array([[4, -3], [-3, 5]]) * 1e-3,
        discrepancy_covariance=np.array([[9, 4], [4, 3]]) * 1e-2 * rng.uniform(0.5, 1.5, (count, 1, 1)),
        psi_factors=rng.uniform(0.5, 3, count),
        psi_time=rng.uniform(0.2, 2, count),
        discrepancy=0.05 * rng.normal(size=(count, len(RUNS), 2)),
    )


def dense_discrepancy(fit, draw, charge, time):
    draws, charges, times = fit.draws(), RUNS.A0.to_numpy(), np.log(RUNS.time.to_numpy())

    def correlation(x, t):
        distances = np.subtract.outer(x, charges) ** 2, np.subtract.outer(t, times) ** 2
        return np.exp(-draws["psi_factors"][draw] * distances[0] - draws["psi_time"][draw] * distances[1])

    new = correlation(charge, np.log(time)) if time else np.zeros(len(RUNS))
    weights = np.linalg.solve(correlation(charges, times) + JITTER * np.eye(len(RUNS)), new)
    return weights @ draws["discrepancy"][draw], 1 + JITTER - weights @ new


@pytest.mark.parametrize(("kept", "moved"), [(0, False), (4, False), (4, True)])
@pytest.mark.parametrize("on_grid", [True, False])
def test_discrepancy_matches_dense_conditioning(on_grid, kept, moved, monkeypatch):
    monkeypatch.setattr(discrepancy, "draws_kept", lambda points: kept)
    fit, rng = discrepancy_fit(4), np.random.default_rng(4)
    points = cross(np.linspace(1, 2.2, 5)[:, None], np.array([0, 1, 4.0, 35])) if on_grid else rng.random((20, 2)) + 1
    points = rng.permutation(points)
    whiteners, draws = discrepancy.Whiteners(fit.terms.discrepancy), fit.draws()
    offsets = np.array([[0.1, 0.3], [-0.2, 0], [0.1, 0.3], [0, 0]]) * moved
    given = discrepancy.ConditionalDiscrepancy(whiteners, draws.values, draws.index, [0, 1])
    evaluate = given.at(Sites.of(points), offsets if moved else None)
    for rows in (slice(0, 2), slice(1, 4), slice(0, 2)):
        for draw, mean, share in zip(range(4)[rows], *evaluate(rows)[:2], strict=True):
            expected = [dense_discrepancy(fit, draw, *point) for point in points + offsets[draw]]
            np.testing.assert_allclose(mean, [item[0] for item in expected], atol=1e-9)
            np.testing.assert_allclose(share, [item[1] for item in expected], atol=1e-9)


@pytest.mark.parametrize("noise", [True, False])
def test_joint_probability_with_discrepancy_and_correlation(noise):
    fit, charge, time, expected = discrepancy_fit(40), 1.3, 8.5, []
    draws = fit.draws()
    for draw, (k1,) in enumerate(draws.parameters):
        shift, share = dense_discrepancy(fit, draw, charge, time)
        mean = shift + np.array([np.log(charge) - k1 * time, amount_of_b(charge, time, k1)])
        normal = multivariate_normal(
            mean, share * draws["discrepancy_covariance"][draw] + noise * draws["noise_covariance"][0]
        )
        expected.append(normal.cdf([np.log(0.55), np.inf], lower_limit=[-np.inf, 0.6]))
    found = predict(fit, {"A0": charge, "time": time}, noise=noise).iloc[0]
    assert found["probability"] == pytest.approx(np.mean(expected), abs=1e-3)
    assert abs(found["probability"] - found["probability_A"] * found["probability_B"]) > 0.01


@pytest.mark.parametrize("rows", [1, pytest.param(120, marks=pytest.mark.slow)], ids=["exact", "emulated"])
def test_factors_held_imperfectly_match_quadrature(rows):
    factors = {"A0": {"range": [1, 2], "sd": 0.1}, "time": {"range": [0, 30], "sd": 1}}
    fit, point = hand_fit(chain_study(WINDOW, factors)), {"A0": 1.5, "time": 14}
    nodes, weights = np.polynomial.hermite_e.hermegauss(41)
    expected = weights @ chance_of_a(1.5 + 0.1 * nodes[:, None], 14 + nodes, 0.3, 0.4) @ weights / weights.sum() ** 2
    table = predict(fit, point | {"A0": np.linspace(1.5, 2, rows)})
    assert any("emulator was used" in note for note in table.attrs["notes"]) == (rows > 1)
    found = table.iloc[0]
    assert found["probability_se"] < 0.01
    assert found["probability"] == pytest.approx(expected, abs=3 * found["probability_se"])
    held = predict(fit, point, factor_sd=False)["probability"][0]
    assert held == pytest.approx(chance_of_a(1.5, 14, 0.3, 0.4), abs=2e-3)


def test_a_large_table_goes_through_the_emulator():
    rng = np.random.default_rng(5)
    points = pd.DataFrame({"A0": rng.uniform(1, 2, 300), "time": np.append(rng.uniform(0, 30, 298), [0, 1e-3])})
    found = predict(hand_fit(chain_study({"A": {"max": 0.4}, "B": {"min": 0.6}})), points)
    assert any("emulator was used" in note for note in found.attrs["notes"])
    np.testing.assert_allclose(found["probability"], chance_of_both(points.A0, points.time, 0.4, 0.6), atol=2e-3)
    np.testing.assert_allclose(found["B_median"], amount_of_b(points.A0, points.time), atol=1e-3)


def test_the_error_allows_for_repeated_draws():
    parameters, point = K1 + 3 * K1_SD * np.random.default_rng(6).normal(size=(100, 1)), {"A0": 1, "time": 10}
    once = predict(hand_fit(chain_study(WINDOW), parameters), point)
    repeated = predict(hand_fit(chain_study(WINDOW), np.repeat(parameters, 20, axis=0)), point)
    assert repeated["probability_se"][0] == pytest.approx(once["probability_se"][0], rel=0.25)


def test_a_failed_solve_is_a_miss():
    """With 2 A -> 3 A, A = 1 / (1 - k1 t), which is infinite by t = 10 for half of the draws."""
    study = chain_study({"A": {"min": 0.1}}, reactions=[{"equation": "2 A -> 3 A", "k": "k1"}], responses={"A": {}})
    fit = hand_fit(study, K1 + K1_SD * normal_sample(100)[:, None])
    together = predict(fit, {"A0": [1, 1, 1], "time": [5, 10, 20]})
    assert list(together["failed_solves"]) == [0, 0.5, 1]
    for time, share in ((5, 0), (10, 0.5), (20, 1)):
        found = predict(fit, {"A0": 1, "time": time})
        assert found["failed_solves"][0] == share
        assert found["probability"][0] == pytest.approx(1 - share)
        assert np.isnan(found["A_median"][0]) == (share == 1)
        assert any("solve failed" in note for note in found.attrs["notes"]) == (share > 0)


def test_a_ratio_that_is_undefined_at_the_start_spoils_no_later_time():
    responses = {"selectivity": {"expression": "B / (B + C)"}}
    study = chain_study({"selectivity": {"min": 0.7}}, data=RUNS.assign(selectivity=0.5), responses=responses)
    fit = hand_fit(study, count=200)
    together, alone = predict(fit, {"A0": [1, 1], "time": [0, 8]}), predict(fit, {"A0": 1, "time": 8})
    assert list(together["failed_solves"]) == [1, 0]
    assert alone["probability"][0] > 0.9
    assert list(together["probability"]) == pytest.approx([0, alone["probability"][0]])
