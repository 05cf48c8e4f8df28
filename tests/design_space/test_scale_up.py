"""Predictions in another reactor than that of the runs, and of responses that are only computed."""

import numpy as np
import pytest
from scipy.special import ndtr

import chemkin_pymc as ck
from chemkin_pymc.model.process import Process, process_findings
from tests.design_space.helpers import K1, K1_SD, K2, NOISE_SD, RUNS, chain_study, chance_of_a, hand_fit, normal_sample

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
TANK = {"reactor": {"kind": "cstr"}}


def chance_in_a_tank(charge, time, most, sd=NOISE_SD):
    """Of log A, which is log(A0 / (1 + k1 time)), by quadrature over k1."""
    return ndtr(np.log(most * (1 + (K1 + K1_SD * NODES) * time) / charge) / sd) @ WEIGHTS / WEIGHTS.sum()


def test_a_batch_fit_predicts_a_tank_and_still_the_flask():
    fit = hand_fit(chain_study({"A": {"max": 0.35}}, plant=TANK))
    point = {"A0": 1, "time": [11, 19]}
    plant, flask = (ck.predict(fit, point, predictor=ck.Predictor(fit, laboratory=each)) for each in (False, True))
    np.testing.assert_allclose(plant["probability"], [chance_in_a_tank(1, time, 0.35) for time in (11, 19)], atol=1e-3)
    np.testing.assert_allclose(flask["probability"], chance_of_a(1, np.array([11, 19]), 0, 0.35), atol=1e-3)
    assert "for the plant, a stirred tank in flow" in " ".join(plant.attrs["notes"])
    assert "plant" not in " ".join(flask.attrs["notes"])


def test_in_the_plant_the_discrepancy_keeps_its_size_and_loses_its_shape():
    study, count = chain_study({"A": {"max": 0.35}}, plant=TANK, discrepancy={}), 1200
    covariance, shape = np.tile(0.1**2 * np.eye(2), (count, 1, 1)), np.full((count, len(RUNS), 2), 0.2)
    found = ck.predict(hand_fit(study, discrepancy_covariance=covariance, discrepancy=shape), {"A0": 1, "time": 30})
    assert found["probability"][0] == pytest.approx(chance_in_a_tank(1, 30, 0.35, np.hypot(NOISE_SD, 0.1)), abs=1e-3)


def test_a_computed_peak_has_no_noise_and_joins_a_measured_limit():
    """B's peak rises with k1, and log A falls with it."""
    ratio = (K1 + K1_SD) / K2
    responses = {"top": {"expression": "B", "peak": True}, "A": {"scale": "log"}, "B": {}}
    limits = {"top": {"max": ratio ** (1 / (1 - ratio))}, "A": {"max": 0.05}}
    study = chain_study(limits, responses=responses, discrepancy={"sd": 1e-6})
    fit = hand_fit(study, discrepancy_covariance=np.tile(1e-12 * np.eye(2), (1200, 1, 1)))
    found = ck.predict(fit, {"A0": 1, "time": 30}).iloc[0]
    scores = np.linspace(-8, 1, 9001)
    passes = ndtr((np.log(0.05) + (K1 + K1_SD * scores) * 30) / NOISE_SD) * np.exp(-(scores**2) / 2)
    assert found["probability_top"] == pytest.approx(ndtr(1), abs=1e-3)
    assert found["probability"] == pytest.approx(np.trapezoid(passes, scores) / np.sqrt(2 * np.pi), abs=2e-3)
    assert found["top_median"] == pytest.approx(0.5, abs=1e-4)
    shares = ck.variance_split(fit, {"A0": 1, "time": 30})
    assert shares.loc["top", "parameters"] == 1 and shares.loc["A", "measurement"] > 0.1


def test_a_plants_design_space_is_bounded_by_its_peak_temperature():
    """Uncooled, the batch warms by 50 A0 / capacity in all. The capacity is uncertain, and the start is the plant's."""
    study = chain_study(
        {"top": {"max": 360}},
        {"A0": [1, 2], "start": [290, 310], "time": [500, 500]},
        units={"energy": "kJ/mol"},
        reactions=[{"equation": "A -> B", "k": "k1", "enthalpy": -50}],
        parameters={"k1": {"between": [0.01, 1]}, "capacity": {"dist": "Normal", "mu": 1.5, "sigma": 0.1}},
        responses={"A": {}, "top": {"expression": "kelvin", "peak": True}},
        definitions={"kelvin": 300},
        plant={
            "reactor": {"temperature": "start"},
            "heat": {"capacity": "capacity"},
            "definitions": {"kelvin": "reactor.temperature"},
        },
    )
    fit = hand_fit(study, np.column_stack([np.full(1200, K1), 1.5 + 0.1 * normal_sample(1200)]))
    grid = ck.probability_map(fit, "A0", "start", resolution=5, draws=1200)
    expected = ndtr((1.5 - 50 * grid["A0"] / (360 - grid["start"])) / 0.1)
    assert float(abs(grid["probability"] - expected).max()) < 0.01 and float(expected.min()) < 0.01
    ranges = ck.acceptable_ranges(fit, 0.9).ranges
    assert ndtr((1.5 - 50 * ranges["A0"][1] / (360 - ranges["start"][1])) / 0.1) == pytest.approx(0.9, abs=0.02)
    text = str(process_findings(fit.terms)[0])
    assert "No run bears on capacity" in text and "No run tried start" in text


def test_a_species_that_the_plant_feeds_varies_as_its_charge_did():
    plant = {"reactor": {"initial": {}}, "feeds": [{"amounts": {"A": "3 * A0"}}]}
    fit = hand_fit(chain_study(format=2, plant=plant))
    simulator = Process(fit.terms, fit.simulator).simulator
    values = {"k1": K1, "all rates": 1.2, "initial A": 1.1}
    point = [values.get(name, 1.0) for name in simulator.scheme.parameters]
    found = simulator.values(point, simulator.schedule([[2.0]], [5.0]))
    assert found[0, 0] == pytest.approx(3 * 2 * 1.1 * np.exp(-1.2 * K1 * 5), rel=1e-6)
