"""Simulated data with the faults of real laboratories, under every default of format 2."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
INPUTS = Path(__file__).parent / "study" / "tables" / "inputs"
SHORT = {"seed": 1, "cores": 1, "chains": 2, "draws": 150, "progress": False}
"""Enough for a median or a probability. The tests of convergence sample to the end."""
WHOLE = {"seed": 1, "cores": 1, "progress": False}


def study_of(name, file="study.toml", **changes):
    keys = tomllib.loads((INPUTS / name / file).read_text(encoding="utf-8"))
    keys["data"]["file"] = INPUTS / name / keys["data"]["file"]
    return ck.Study(**keys | {"format": 2} | changes)


def warned(fit):
    return {finding.code: str(finding) for finding in fit.findings if finding.severity != "note"}


@pytest.fixture(scope="module")
def varying():
    return ck.fit(study_of("batch-to-batch-rate"), **SHORT)


def test_a_new_batch_draws_its_own_rate(varying):
    """The truth is 0.90 and 0.66. Ten batches fix such a probability to about 0.1."""
    np.testing.assert_allclose(ck.predict(varying, {"time": [22.3, 27.7]})["probability"], [0.90, 0.66], atol=0.1)
    split = ck.variance_split(varying, {"time": 24})
    assert split.loc["imp", "batches"] > 0.6 and split.iloc[0, :4].sum() == pytest.approx(1)
    assert ck.validate(varying).held > 0.85


def test_the_report_shows_the_variation_and_its_share(varying, tmp_path):
    page = ck.report(varying, tmp_path / "report.html").read_text("utf-8")
    assert "variation_sd" in page and "variance comes from" in page


def test_format_1_keeps_its_model_and_its_confidence():
    fit = ck.fit(
        study_of("batch-to-batch-rate", format=1, noise={"times": "independent"}, discrepancy={"enabled": False}),
        **SHORT,
    )
    assert ck.predict(fit, {"time": [22.3]})["probability"][0] > 0.99
    assert ck.variance_split(fit, {"time": 24}).loc["imp", "batches"] == 0


def test_fitted_curves_are_each_runs_own(varying):
    data = pd.read_csv(INPUTS / "batch-to-batch-rate" / "data.csv")
    last = data.groupby("run", sort=False)["imp"].last()
    ends = [axes.lines[-2].get_ydata()[-1] for axes in ck.plots.fitted_curves(varying).axes]
    assert np.abs(ends - last).max() < last.std() / 2


@pytest.mark.parametrize(
    ("name", "code", "places"),
    [
        ("swapped-vials", "gross-errors", "discounted: row 15 (A, B), row 16 (A, B)."),
        ("decimal-slip", "gross-errors", "discounted: row 5 (A)."),
    ],
)
def test_slips_are_named_and_discounted(name, code, places):
    fit = ck.fit(study_of(name), **SHORT)
    assert list(warned(fit)) == [code] and places in warned(fit)[code]
    clean = ck.fit(study_of(name, "clean.toml"), **SHORT) if name == "swapped-vials" else None
    optimum = ck.optimize(fit, pinned={fit.study.scheme.settings[0]: 45})
    assert optimum.probability > 0.9
    if clean is not None:
        assert not warned(clean)
        assert ck.predict(clean, optimum.settings)["probability"][0] == pytest.approx(optimum.probability, abs=0.03)


def test_a_run_with_swapped_columns_is_named():
    assert any("run 2" in warning.lower() for warning in ck.check(study_of("swapped-columns")).warnings)


def test_noise_with_a_floor_and_a_relative_part():
    found = ck.predict(ck.fit(study_of("two-component-noise"), **SHORT), {"time": 120}).iloc[0]
    assert found["probability"] > 0.97
    # The true interval is -0.7 to 1.2. Relative noise may cost up to 1.45 times its width.
    assert found["A_q025"] < -0.7 < 1.2 < found["A_q975"] < found["A_q025"] + 1.45 * 1.9


def test_known_sds_weigh_the_cells():
    summary = ck.fit(study_of("sd-column", responses={"A": {"sd_column": "A_sd"}}), **SHORT).summary()
    assert summary.loc["k", "median"] == pytest.approx(0.0501, abs=0.0002) and summary.loc["k", "sd"] < 0.0003


@pytest.mark.parametrize("options", [SHORT, pytest.param(WHOLE, marks=pytest.mark.slow)], ids=["short", "whole"])
def test_closed_data_keep_their_noise_and_predict_every_response(options):
    fit = ck.fit(study_of("area-percent-sums-to-100"), **options)
    assert fit.converged or options is SHORT
    assert "closed-data" in [finding.code for finding in fit.findings]
    data = pd.read_csv(INPUTS / "area-percent-sums-to-100" / "data.csv")
    said = ck.predict(fit, data[["temperature", "time"]])
    for name in "ABC":
        assert data[f"{name} (area%)"].between(said[f"{name}_q025"], said[f"{name}_q975"]).mean() > 0.85


@pytest.mark.parametrize("options", [SHORT, pytest.param(WHOLE, marks=pytest.mark.slow)], ids=["short", "whole"])
def test_a_typed_start_in_every_run_does_not_collapse_the_noise(options):
    """Like the stability data of Tamura and others (2020): twelve conditions, three pulls, and runs that scatter."""
    rng, rows = np.random.default_rng(0), []
    for celsius, days in ((35, (3, 7, 10)), (40, (1, 2, 3)), (50, (0.1, 0.25, 0.4))):
        for humidity in (12, 30, 45, 75):
            rate = 1.5 * np.exp(230_000 / 8.314 * (1 / 313.15 - 1 / (celsius + 273.15)) + 0.02 * (humidity - 45))
            values = (0.56 + rate * rng.lognormal(0, 0.2) * np.array(days)) * rng.lognormal(0, 0.1, 3)
            rows += [(celsius, humidity, *each) for each in zip([0, *days], [0.56, *values.round(2)], strict=True)]
    data = pd.DataFrame(rows, columns=["T", "RH", "time", "TRS"]).assign(run=np.repeat(np.arange(12), 4))
    study = ck.Study(
        data,
        format=2,
        units={"time": "day", "temperature": "C", "energy": "kJ/mol"},
        reactor={"initial": {"TRS": 0.56}, "temperature": "T", "reference_temperature": 40},
        reactions=[{"equation": "-> TRS", "k": "k * exp(B * (RH - 45))", "activation_energy": "Ea"}],
        responses={"TRS": {"scale": "log"}},
        parameters={
            "k": {"between": [0.05, 50]},
            "Ea": {"between": [50, 300]},
            "B": {"dist": "Normal", "mu": 0.03, "sigma": 0.03},
        },
    )
    fit = ck.fit(study, **options)
    summary = fit.summary()
    assert fit.converged or options is SHORT
    assert summary.loc["noise_sd[TRS]", "q05"] > 0.05
    assert abs(summary.loc["Ea", "median"] - 230) < 3 * summary.loc["Ea", "sd"] < 45


def test_a_posterior_piled_on_a_bound_is_said():
    plain = {"format": 1, "noise": {"times": "independent"}, "discrepancy": {"enabled": False}}
    study = study_of("prior-bound-excludes-truth", **plain)
    assert (
        "parameters.E2: Its posterior is piled against the prior's upper bound, 60"
        in warned(ck.fit(study, **SHORT))["prior-bound"]
    )
    assert not warned(ck.fit(study, priors={"E2": {"dist": "Uniform", "lower": 20, "upper": 110}}, **SHORT))


def test_a_reagent_that_is_weak_in_every_run_is_said():
    rng, time = np.random.default_rng(0), np.tile([2.0, 5, 10, 20, 40], 4)
    data = pd.DataFrame(
        {"run": np.repeat(range(4), 5), "time": time, "B": rng.normal(0.85 * -np.expm1(-time / 8), 0.005)}
    )
    study = ck.Study(
        data,
        format=2,
        reactor={"initial": {"A": 1}},
        reactions=[{"equation": "A -> B", "k": "k"}],
        responses={"B": {}},
        parameters={"k": {"between": [0.01, 1]}},
        discrepancy={"enabled": False},
    )
    fit = ck.fit(study, **SHORT)
    assert "initial A were 85% of" in next(str(each) for each in fit.findings if each.code == "shifted-charge")
    # The loss repeats, so it is no variation between batches.
    new = ck.predict(fit, {"time": 40}).iloc[0]
    assert 0.8 < new["B_q025"] < 0.85 * -np.expm1(-5) < new["B_q975"] < 0.89
