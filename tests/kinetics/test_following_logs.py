"""Runs that follow a logged feed or temperature."""

import numpy as np
import pandas as pd
import pytest

from chemkin_pymc import Study, load_study, simulate
from chemkin_pymc.kinetics import Simulator
from tests.kinetics.helpers import ROOT, check_gradients, radau

R = 8.314462618e-3


def test_a_feed_follows_its_log_through_a_pause_and_a_new_batch_follows_the_plan(engine):
    study = load_study(ROOT / "tests/study/tables/inputs/feed-log/study.toml")

    def product(times, fed):
        def change(time, state, _):
            added = np.interp(time, times, fed)
            return [0.3 * (1 - state[0]) * (2 * added - state[0]) / (1 + added)]

        return radau(change, [0.0], study.observations.time, times)[:, 0]

    logged = product(np.arange(0.0, 61, 10), [0, 0.15, *[(0.29 + 0.29 + 0.2899) / 3] * 3, 0.42, 0.5])
    np.testing.assert_allclose(simulate(study, {"k": 0.3}, engine=engine)["P"], logged, rtol=1e-6)
    planned = simulate(study, {"k": 0.3}, at={"time": study.observations.time}, engine=engine)
    np.testing.assert_allclose(planned["P"], product([0.0, 60.0], [0, 0.5]), rtol=1e-6)
    simulator = Simulator(study, engine)
    check_gradients(
        simulator, simulator.schedule(study.observations.settings, study.observations.time), np.array([0.3])
    )


def noisy_study(readings):
    """Two runs with logs of their own, and one that held its temperature."""
    rng, times, truths = np.random.default_rng(0), np.linspace(0, 120, readings), {}
    truths["a"] = lambda time: 60 - 35 * np.exp(-time / 8) + 4 * np.exp(-(((time - 50) / 5) ** 2))
    truths["b"] = lambda time: np.interp(time, [0, 30, 80, 90], [20, 55, 55, 40])
    logs = [
        pd.DataFrame({"run": run, "time": times, "T": (truth(times) + rng.normal(0, 0.2, readings)).round(1)})
        for run, truth in truths.items()
    ]
    truths["c"] = lambda _: 45.0
    samples = pd.DataFrame({"run": np.repeat(list(truths), 3), "time": [15.0, 60.0, 120.0] * 3, "A": 0.5})
    study = Study(
        {"file": samples.assign(T=[None] * 6 + [45.0] * 3), "log_file": pd.concat(logs), "logged": "T"},
        units={"time": "min", "temperature": "C", "energy": "kJ/mol"},
        reactor={"initial": {"A": 1}, "temperature": "T", "reference_temperature": 50},
        reactions=[{"equation": "A -> B", "k": "k", "activation_energy": "E"}],
        parameters={"k": {"between": [1e-3, 1]}, "E": {"between": [20, 200]}},
        responses={"A": {}},
    )
    return study, truths


@pytest.mark.parametrize("explicit", [False, True])
def test_hundreds_of_noisy_readings_give_the_true_curves_from_a_few_pieces(explicit):
    study, truths = noisy_study(600)
    assert max(map(len, study.scheme.logs[0].runs)) < 25
    simulator = Simulator(study, explicit=explicit)
    schedule, point = simulator.schedule(study.observations.settings, study.observations.time), np.array([0.01, 70.0])
    expected = [
        radau(
            lambda time, a, _, truth=truth: -0.01 * np.exp(-70 / R * (1 / (truth(time) + 273.15) - 1 / 323.15)) * a,
            [1.0],
            [15.0, 60.0, 120.0],
            [30, 50, 80, 90],
        )
        for truth in truths.values()
    ]
    # The mean of 300 readings is off by 0.012 K, which is 0.1% in the rate and at most 0.0004 in A. This is 3 s.d.
    np.testing.assert_allclose(simulator.values(point, schedule), np.concatenate(expected), atol=1.2e-3)
    check_gradients(simulator, schedule, point)


def test_a_logged_jacket_and_a_logged_feed_work_together():
    table = pd.DataFrame({"time": [0, 4, 10, 15, 30.0], "jacket": [300, None, 320, None, 310], "T": 300.0})
    study = Study(
        {"file": table.assign(fed=[0, 0.3, None, 0.4, None]), "logged": ["jacket", "fed"]},
        units={"energy": "kJ/mol"},
        reactor={"initial": {"A": 1}, "temperature": 300},
        feeds=[{"volume": "fed", "duration": 20, "temperature": 280}],
        heat={"capacity": 2, "transfer": "UA", "jacket": "jacket"},
        reactions=[{"equation": "A -> B", "k": 0.1, "enthalpy": -40}],
        parameters={"UA": {"between": [0.1, 1]}},
        responses={
            "T": {"expression": "reactor.temperature"},
            "V": {"expression": "reactor.volume", "measured": False},
        },
    )

    def change(time, state, middle):
        (a, volume, kelvin), flow = state, 0.3 / 4 if middle < 4 else 0.1 / 11 if middle < 15 else 0
        cooling = 0.4 * (kelvin - np.interp(time, [0, 10, 30], [300, 320, 310]))
        return [-0.1 * a, flow, ((4 * a - cooling) / 2 + flow * (280 - kelvin)) / volume]

    expected = radau(change, [1, 1, 300], table["time"])
    np.testing.assert_allclose(simulate(study, {"UA": 0.4}), expected[:, [2, 1]], rtol=1e-7)
