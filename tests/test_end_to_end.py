"""Chemistry that has gone wrong in other tools somewhere between simulating, fitting, predicting and optimising."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import chemkin_pymc as ck
from tests.kinetics.helpers import ENGINES

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
QUICK = {"seed": 1, "cores": 1, "draws": 100, "progress": False}
SD = 0.002
PRECISE = {"noise": {"times": "independent", "sd": SD}, "discrepancy": {"enabled": False}}
TIMES = np.array([2.0, 6, 10, 14, 20, 30, 45])


def fed_product(k, start, duration, ramp_end, time):
    """A + B -> P, by SciPy: 1 mol of B in 0.5 L joins 1 mol of A in 1 L, while the vessel warms from 300 to 320 K."""

    def fed(at):
        return np.clip((at - start) / duration, 0, 1) if duration else float(at >= start)

    def change(at, made):
        warming = np.exp(-50_000 / 8.314462618 * (1 / np.interp(at, [0, ramp_end], [300, 320]) - 1 / 300))
        return k * warming * (1 - made) * (fed(at) - made) / (1 + 0.5 * fed(at))

    return 0.0 if time <= start else solve_ivp(change, (start, time), [0.0], rtol=1e-9, atol=1e-12).y[0, -1]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("duration", [15, 0], ids=["feed", "bolus"])
def test_simulating_fitting_and_predicting_a_fed_batch_give_one_curve(duration, engine):
    data = pd.DataFrame([(run, *at, time) for run, at in enumerate([(10.0, 20.0), (4.0, 40.0)]) for time in TIMES])
    data.columns = ["run", "start", "ramp_end", "time"]
    truth = np.array([fed_product(0.05, row.start, duration, row.ramp_end, row.time) for row in data.itertuples()])
    study = ck.Study(
        data=data.assign(P=truth + SD * np.random.default_rng(0).standard_normal(len(truth))),
        units={"energy": "kJ/mol"},
        reactor={"initial": {"A": 1}, "temperature": [[0, 300], ["ramp_end", 320]], "reference_temperature": 300},
        feeds=[{"amounts": {"B": 1}, "volume": 0.5, "start": "start", "duration": duration}],
        reactions=[{"equation": "A + B -> P", "k": "k", "activation_energy": 50}],
        parameters={"k": {"between": [0.005, 0.5]}},
        responses={"P": {}},
        factors={"start": [4, 10], "ramp_end": [20, 40], "time": [15, 30]},
        specification={"P": {"min": fed_product(0.05, 4, duration, 20, 30) - SD}},
        **PRECISE,
    )
    np.testing.assert_allclose(ck.simulate(study, {"k": 0.05}, engine=engine)["P"], truth, atol=1e-6)
    fit = ck.fit(study, engine=engine, **QUICK)
    np.testing.assert_allclose(fit.trace["posterior_predictive"]["y"].mean(("chain", "draw")), truth, atol=2 * SD)
    np.testing.assert_allclose(ck.predict(fit, data)["P_median"], truth, atol=2 * SD)
    # Only the earliest feed, the fastest ramp and the longest time make enough.
    assert ck.optimize(fit).settings == pytest.approx({"start": 4, "ramp_end": 20, "time": 30}, abs=0.1)


def consecutive(**sections):
    a = np.exp(-0.1 * TIMES)
    noise = SD * np.random.default_rng(0).standard_normal((2, len(TIMES)))
    keys = {
        "reactor": {"initial": {"A": 1}},
        "reactions": [{"equation": "A -> B", "k": "k1"}, {"equation": "B -> C", "k": "k2"}],
        "parameters": {"k1": {"between": [0.01, 1]}, "k2": 0.05},
        "responses": {"A": {}, "B": {}},
        "factors": {"time": [0, 45]},
        "specification": {"B": {"min": 0.497}},
    }
    data = pd.DataFrame({"time": TIMES, "A": a + noise[0], "B": 2 * (np.exp(-0.05 * TIMES) - a) + noise[1]})
    return ck.Study(data=data, **(keys | PRECISE | sections))


def test_with_a_rate_constant_fixed_the_fit_report_sensitivity_and_optimum_all_run(tmp_path):
    found = ck.prior_sensitivity(consecutive(), {"narrow": {"k1": {"between": [0.05, 0.2]}}}, **QUICK)
    fit = found.fits["base"]
    assert "k2" not in fit.trace["posterior"]
    for optimum in found.optima.values():
        assert optimum.settings["time"] == pytest.approx(np.log(2) / 0.05, abs=0.2)
    ck.report(fit, tmp_path / "report.html")
    assert "k2" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_with_every_rate_constant_fixed_the_noise_is_still_estimated():
    study = consecutive(parameters={"k1": 0.1, "k2": 0.05}, noise={"times": "independent", "responses": "shared"})
    fit = ck.fit(study, **QUICK)
    low, high = np.quantile(fit.trace["posterior"]["noise_sd"], [0.002, 0.998])
    assert low < SD < high
    assert ck.predict(fit, {"time": 45})["probability"].item() < 1e-6


def test_rate_laws_orders_equilibria_instant_steps_delay_and_unknown_charges_are_all_recovered():
    truth = {"k": 0.2, "n": 1.5, "K": 3.0, "v": 0.02, "lag": 1.0, "charge": 0.9}
    sections = {
        "definitions": {"half": "0.5 * charge"},
        "reactor": {"initial": {"Z": "half"}, "delay": "lag"},
        "reactions": [
            {"equation": "Z -> 2 A", "instantaneous": True},
            {"equation": "A -> B", "k": "k", "orders": {"A": "n"}},
            {"equation": "B <=> C", "k": 0.3, "equilibrium_constant": "K"},
            {"equation": "C -> D", "rate": "v * [C] / (0.2 + [C])"},
        ],
        "parameters": {name: {"between": [value / 2, value * 1.7]} for name, value in truth.items()},
        "responses": {"A": {}, "B": {}, "rest": {"expression": "C + D"}, "D": {}},
        "factors": {"time": [0, 45]},
        "specification": {"D": {"min": 0.2, "max": 0.21}},
    } | PRECISE
    design = pd.DataFrame({"time": TIMES} | dict.fromkeys(sections["responses"], 1.0))
    clean = ck.simulate(ck.Study(data=design, **sections), truth)
    noisy = clean + SD * np.random.default_rng(0).standard_normal(clean.shape)
    study = ck.Study(data=noisy.assign(time=TIMES), **sections)
    fit = ck.fit(study, **QUICK)
    for name, row in fit.summary().loc[list(truth)].iterrows():
        assert abs(row["mean"] - truth[name]) < 4 * row["sd"] < 0.3 * truth[name]
    best = ck.simulate(study, truth, at={"time": ck.optimize(fit).settings["time"]})
    assert best["D"].item() == pytest.approx(0.205, abs=2 * SD)
