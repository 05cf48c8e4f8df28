from dataclasses import replace

import numpy as np
import pytest

import chemkin_pymc as ck
from chemkin_pymc.design_space.space.digits import digits_for
from chemkin_pymc.report import wording
from chemkin_pymc.report.evidence import Quantity
from chemkin_pymc.report.results import Results, work_out
from chemkin_pymc.report.trust import assess
from tests.cli.helpers import NOISE, plain_data, plain_keys


@pytest.fixture(scope="module")
def fit(finished_run):
    return ck.load_fit(finished_run.folder)


def cautions(found):
    return {point.heading: point.text for point in assess(found) if point.level != "fine"}


def with_errors(fit, errors):
    trace = fit.trace.copy(deep=True)
    trace["observed_data"]["y"].values += errors
    return Results(replace(fit, trace=trace))


def asking(fit, **changes):
    """The specification and factors do not enter this posterior, so the draws serve for others."""
    return replace(fit, study=ck.Study(plain_data(), **plain_keys() | changes))


def test_a_right_model_raises_no_caution(fit):
    assert cautions(work_out(fit)) == {}


def test_an_outlier_is_named_by_its_row(fit):
    errors = np.zeros(24)
    errors[2 * 4 + 1] = 10 * NOISE
    assert cautions(with_errors(fit, errors)) == {"Some values lie far from the model": "Check B in row 6."}


def test_a_missed_trend_is_caught(fit):
    found = cautions(with_errors(fit, np.tile([0, 5 * NOISE], 12)))
    assert "The residuals of B run in streaks" in found["The scheme misses a trend"]
    assert "The model misses the data too often" in found


def test_overstated_noise_is_caught(fit):
    """The check needs 30 measurements, so each is taken twice."""
    study = ck.Study(plain_data().iloc[np.tile(np.arange(12), 2)], **plain_keys())
    trace = fit.trace.isel(cell=np.tile(np.arange(24), 2), missing_dims="ignore").copy(deep=True)
    found, heading = (
        Results(replace(fit, study=study, trace=trace)),
        "The prediction intervals are wider than the data need",
    )
    assert heading not in cautions(found)
    replicates = trace["posterior_predictive"]["y"].values
    replicates += 2 * (replicates - replicates.mean(axis=(0, 1)))
    assert heading in cautions(found)


def test_an_answer_that_leans_on_the_prior_is_caught(fit):
    """Stopping at 10 minutes passes if k1 is above its median, and this log prior pulls hard on k1."""
    trace, k1 = fit.trace.copy(deep=True), fit.trace["posterior"]["k1"].values
    leaning = asking(replace(fit, trace=trace), specification={"A": {"max": float(np.exp(-10 * np.median(k1)))}})
    pinned = {"temperature": 50, "time": 10}
    assert "The answer leans on the priors" not in cautions(work_out(leaning, pinned=pinned, noise=False))
    trace["log_prior"]["k1"].values[:] = 2 * (k1 - k1.mean()) / k1.std()
    assert "The answer leans on the priors" in cautions(work_out(leaning, pinned=pinned, noise=False))


def test_weights_too_wild_to_judge_the_priors_by_are_not_called_fine(fit):
    trace = fit.trace.copy(deep=True)
    log_prior = trace["log_prior"]["k1"].values
    log_prior[:] = np.random.default_rng(0).exponential(8, log_prior.shape)  # To the power 1.25, a Pareto k of 2.
    found = work_out(replace(fit, trace=trace), pinned={"temperature": 60, "time": 12})
    assert list(cautions(found)) == ["The priors' effect on the answer is unknown"]


def test_extrapolation_is_named(fit):
    assert "temperature" in cautions(work_out(fit, pinned={"temperature": 70}))["The answer extrapolates"]


def test_limits_that_conflict_are_named_and_still_reported(fit, tmp_path):
    hopeless = asking(fit, specification={"A": {"min": 0.6}, "B": {"min": 0.6}})
    page = ck.report(hopeless, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "A &gt;= 0.6 and B &gt;= 0.6 cannot be met together" in page and "There are no acceptable ranges" in page


def test_ranges_fall_back_to_a_level_within_reach_only_by_default(fit):
    tight = asking(fit, specification={"A": {"min": 0.5 - 1.3 * NOISE, "max": 0.5 + 1.3 * NOISE}})
    found = work_out(tight, pinned={"temperature": 50})
    assert found.ranges.found and 0.5 <= found.ranges.probability < found.optimum.probability < 0.9
    assert f"ranges are for {found.ranges.probability}" in found.notes[0]
    assert not work_out(tight, 0.9, {"temperature": 50}).ranges.found


def test_a_setting_without_a_range_costs_the_optimum_but_not_the_report(fit, tmp_path):
    page = ck.report(asking(fit, factors={"time": [0, 60]}), tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No optimum was sought: temperature varies in the data but has no range" in page


@pytest.mark.parametrize(("sigma", "verdict"), [(0.05, "yes"), (0.5, "weakly"), (1.0, "no")])
def test_identification_compares_widths_on_the_log_scale(sigma, verdict):
    rng = np.random.default_rng(0)
    quantity = Quantity("k", rng.lognormal(-8, sigma, (4, 2000)), rng.lognormal(-9, 1, 8000))
    assert quantity.width_left == pytest.approx(sigma, rel=0.06)
    assert quantity.identification == verdict and not quantity.defies_prior
    assert replace(quantity, draws=quantity.draws * 100).defies_prior


def test_rounding_never_claims_more_than_was_found():
    assert wording.inward_span(61.8284, 96.6708) == "61.9 to 96.6"
    assert wording.inward_span(-5.678, 298.15) == "-5.67 to 298"
    assert [wording.percent(value) for value in (0, 0.9312, 0.99999)] == ["<0.1%", "93.1%", ">99.9%"]
    assert wording.number(91.4567, digits_for(91.59, 0.19)) == "91.457"
