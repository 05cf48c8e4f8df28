import io

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import chemkin_pymc as ck
from chemkin_pymc.experiments.design import Region
from chemkin_pymc.experiments.discrepancy_paths import DiscrepancyPaths
from chemkin_pymc.experiments.outlook import doubt_of, outlook
from chemkin_pymc.files import safe_csv
from chemkin_pymc.model.layout import JITTER
from tests.cli.helpers import call
from tests.design_space.helpers import RUNS, chain_study, hand_fit, normal_sample
from tests.experiments.helpers import LIMIT, LONGEST, RATE, rising_fit


def suggest(*arguments, **keywords):
    return ck.suggest(*arguments, progress=False, **keywords)


def left_by(fit, *runs):
    doubt, region = doubt_of(ck.Predictor(fit), None, True, 0.9), Region.of(fit.study)
    design = [region.observe(doubt, np.empty((1, 0)), np.array([times], dtype=float))[0] for times in runs]
    return doubt, doubt.share_left(design)


def test_two_samples_fall_where_box_and_lucas_put_them():
    study = ck.Study(
        reactor={"initial": {"A": 1}},
        reactions=[{"equation": "A -> B", "k": "k1"}, {"equation": "B -> C", "k": "k2"}],
        parameters={name: {"between": [0.99 * value, value / 0.99]} for name, value in (("k1", 0.7), ("k2", 0.2))},
        responses={"B": {}},
        noise={"sd": 0.02},
        factors={"time": [0, 20]},
    )
    sheet = suggest(ck.fit(study, seed=1, cores=1, progress=False), samples=2)
    assert sheet.attrs["goal"] == "parameters"
    np.testing.assert_allclose(sheet["time"], [1.229, 6.858], rtol=0.005)


def test_the_doubt_and_its_fall_match_a_conjugate_simulation():
    """The tolerance is three Monte Carlo errors of an s.d. from 384 draws."""
    rng, times, sampled = np.random.default_rng(0), np.linspace(0, LONGEST, 2001), np.array([10.0, 20.0])
    true = rng.normal(RATE, 0.0005, (2000, 1))
    passes = true * times + ndtri(0.9) * 0.01 <= LIMIT

    def misjudged(mean, sd):
        return np.mean(passes != (ndtr((LIMIT - mean * times) / np.hypot(sd * times, 0.01)) >= 0.9))

    precision = 0.0005**-2 + sampled @ sampled / 0.01**2
    mean = (RATE / 0.0005**2 + rng.normal(true * sampled, 0.01) @ sampled / 0.01**2) / precision
    doubt, left = left_by(rising_fit(), sampled)
    assert doubt.now == pytest.approx(misjudged(RATE, 0.0005), rel=0.11)
    assert left == pytest.approx(misjudged(mean[:, None], precision**-0.5) / misjudged(RATE, 0.0005), rel=0.11)
    assert doubt.passing == pytest.approx(passes.mean(), rel=0.03)


def test_with_run_effects_a_second_run_beats_more_samples_of_the_first():
    steady, varying = rising_fit(), rising_fit(batch_sd=0.05)
    assert left_by(steady, [40, 40])[1] == pytest.approx(left_by(steady, [40], [40])[1])
    assert left_by(varying, [40], [40])[1] < 0.9 * left_by(varying, [40, 40])[1]


def test_where_only_the_variation_is_unknown_only_more_runs_help():
    fit = rising_fit(rate_sd=1e-7, noise_sd=0.001, batch_sd=0.1 * np.exp(0.3 * normal_sample(1200, seed=1)))
    # Each run adds 2 to the precision of the log s.d.
    assert left_by(fit, *[[40]] * 6)[1] == pytest.approx((1 + 2 * 6 * 0.3**2) ** -0.5, rel=0.11)
    assert left_by(fit, [40] * 6)[1] == pytest.approx((1 + 2 * 0.3**2) ** -0.5, rel=0.11)


def test_a_non_detect_teaches_nothing():
    fit = rising_fit(response={"detection_limit": 0.045}, noise_sd=0.002)
    assert left_by(fit, [1, 2, 3])[1] == pytest.approx(1, abs=1e-6)
    assert left_by(rising_fit(noise_sd=0.002), [1, 2, 3])[1] < 0.8


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"batch_sd": 0.3}, "the process itself varies"), ({"noise_sd": 0.05}, "the measurements vary")],
)
def test_says_when_more_runs_will_not_help(changes, cause):
    fit = rising_fit(specification={"P": {"min": 0.15, "max": 0.25}}, **changes)
    found = outlook(ck.Predictor(fit), {}, True, 0.9)
    assert cause in str(found) and not found.doubt_after
    assert found.attainable == pytest.approx(ck.optimize(fit).probability, abs=0.04)
    sheet = suggest(fit, samples=1)
    assert sheet.attrs["goal"] == "parameters" and cause in sheet.attrs["notes"][0]


def test_the_sheet_keeps_its_constraints_and_can_be_added_to_the_data():
    data = RUNS.assign(A=0.01, B=0.5, vessel=np.repeat(["small", "large", "large"], 3)).rename(columns={"time": "t"})
    study = chain_study(
        {"A": {"max": 0.4}},
        data={"file": data, "time": "t"},
        definitions={"share": {"by": "vessel", "small": 1, "large": 0.9}},
        reactor={"initial": {"A": "A0 * share"}},
    )
    sheet = suggest(hand_fit(study), 2, 3, pinned={"vessel": "large", "A0": 2.5}, gap=4.25, longest=20)
    assert list(sheet) == ["run", "vessel", "A0", "t", "A", "B"]
    assert sheet["run"].tolist() == [4, 4, 4, 5, 5, 5]
    assert set(sheet["vessel"]) == {"large"} and set(sheet["A0"]) == {2.5}
    # Every later sample of log A says more of k1, so they crowd against the end.
    assert sheet["t"].tolist() == [11.5, 15.75, 20] * 2
    filled = pd.read_csv(io.StringIO(safe_csv(sheet))).fillna(0.3)
    assert study.with_data([data, filled]).observations.measured.sum() == 2 * (len(data) + 6)


def test_runs_in_a_flask_are_chosen_for_a_tank_whose_batches_are_then_confirmed():
    plant = {"reactor": {"kind": "cstr", "initial": {"A": "inlet"}}}
    study = chain_study({"A": {"max": 0.5}}, {"A0": [1, 2], "inlet": [1, 1.5], "time": [0, 30]}, plant=plant)
    fit = hand_fit(study, count=400)
    sheet = suggest(fit, samples=1)
    assert list(sheet) == ["run", "A0", "time", "A", "B"] and sheet.attrs["goal"] == "design-space"
    tank = pd.DataFrame({"inlet": 1.2, "A0": 1.2, "time": [20], "A": 1.2 / (1 + 0.1 * 20)})
    assert ck.confirm(fit, tank).agrees and not ck.confirm(fit, tank, laboratory=True).agrees


def test_schemes_are_told_apart_where_they_differ_most():
    """First and second order agree at the charge of 1 and at short times."""

    def fit_of(equation, k):
        study = chain_study(data=RUNS.assign(A=0.5), reactions=[{"equation": equation, "k": "k1"}], responses={"A": {}})
        return hand_fit(study, k + 1e-5 * normal_sample(400)[:, None], omega=0.1**2 * np.eye(1))

    sheet = suggest([fit_of("A -> B", 0.1), fit_of("2 A -> B", 0.05)], samples=1)
    charge, time = np.meshgrid(np.linspace(1, 2, 51), np.linspace(0, 30, 601))
    gaps = np.abs(charge * np.exp(-0.1 * time) - charge / (1 + 0.1 * charge * time))
    assert sheet.loc[0, ["A0", "time"]].tolist() == pytest.approx(
        [each.flat[gaps.argmax()] for each in (charge, time)], rel=0.03
    )
    assert sheet.attrs["share_left"] == pytest.approx(np.exp(-(gaps.max() ** 2) / (8 * 0.1**2)) / 2, rel=0.01)


def test_paths_of_the_discrepancy_have_the_conditional_mean_and_covariance():
    count, rng = 4000, np.random.default_rng(1)
    term = hand_fit(chain_study(discrepancy={"enabled": True}), count=100).terms.discrepancy
    layout, sigma = term.layout, np.array([[1.0, 0.5], [0.5, 2.0]])
    one = {"psi_factors": 3.0, "psi_time": 0.7, "discrepancy_covariance": sigma}
    one["discrepancy"] = term.draw(one, rng)
    new = np.array([[1.2, 3.0], [1.3, 4.0], [2.0, 30.0], [1.5, 0.0]])
    paths = DiscrepancyPaths(term, {name: np.stack([each] * count) for name, each in one.items()}, rng)
    found = paths.at(new, count, [0, 1]).mean

    every = np.vstack([np.column_stack([layout.treatments[layout.point_treatment], layout.point_time]), new])
    places = np.column_stack([np.sqrt(3.0) * every[:, 0], np.sqrt(0.7) * np.log(np.maximum(every[:, 1], 1e-30))])
    joint = np.exp(-np.sum((places[:, None] - places) ** 2, axis=-1)) + JITTER * np.eye(len(places))
    weights = np.linalg.solve(joint[:9, :9], joint[:9, 9:]).T
    covariance = np.kron(joint[9:, 9:] - weights @ joint[:9, 9:], sigma)
    sds = np.sqrt(np.diag(covariance))
    assert (np.abs(found.mean(axis=0) - weights @ one["discrepancy"]).ravel() < 4 * sds / np.sqrt(count)).all()
    gaps = np.abs(np.cov(found.reshape(count, -1).T) - covariance)
    assert (gaps < 4 * np.sqrt(2 / count) * np.outer(sds, sds) + 2 * JITTER).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"runs": 0}, "runs must be a whole number"),
        ({"samples": 2.5}, "samples must be a whole number"),
        ({"goal": "yield"}, "no goal 'yield'"),
        ({"goal": "schemes"}, "give a fit of each"),
        ({"gap": -1}, "gap must be a time of 0 or more"),
        ({"longest": float("nan")}, "longest must be a time above 0"),
        ({"samples": 5, "gap": 11}, "do not fit into a run of 40"),
        ({"pinned": {"time": 3}, "samples": 2}, "a run has one sample"),
        ({"pinned": {"pressure": 3}}, "'pressure' is not a factor"),
        ({"probability": 90}, "between 0 and 1"),
        ({"probability": 0.9, "goal": "parameters"}, "no part in the goal"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ck.InputError, match=message):
        suggest(rising_fit(count=100), **arguments)


def test_the_commands_and_the_report(finished_run, capsys):
    done = call(capsys, "suggest", finished_run.folder, "--samples", 2)
    sheet = pd.read_csv(io.StringIO(done.out))
    assert len(sheet) == 2 and sheet.iloc[:, -1].isna().all()
    assert "with 4 more runs" in done.err and "Choosing runs" in done.err
    assert "What more runs would bring" in (finished_run.folder / "report.html").read_text(encoding="utf-8")
    assert (
        "confirm nothing" in call(capsys, "confirm", finished_run.folder, finished_run.study.with_name("data.csv")).out
    )
