"""`run` on the least and the most that a study may hold."""

import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
BRIEF = {"seed": 1, "draws": 20, "chains": 1, "progress": False}
DECAY = {
    "reactions": [{"equation": "A -> B", "k": "k"}],
    "noise": {"responses": "shared", "times": "independent"},
    "discrepancy": {"enabled": False},
}


def test_one_run_of_one_response_with_a_fixed_rate_and_time_as_the_only_factor(tmp_path):
    study = ck.Study(
        {"file": pd.DataFrame({"t": [0, 5, 10, 20], "A": [1.01, 0.6, 0.38, 0.13]}), "time": "t"},
        reactor={"initial": {"A": 1}},
        parameters={"k": 0.1},
        responses={"A": {}},
        factors={"time": [0, 20]},
        specification={"A": {"min": 0.3, "max": 0.5}},
        **DECAY,
    )
    found = ck.run(study, tmp_path, **BRIEF)
    low, high = found.ranges.ranges["time"]
    assert 10 * np.log(2) < low < found.optimum.settings["time"] < high < 10 * np.log(1 / 0.3)
    assert found.maps == ()
    assert "There is only one run" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_sixty_runs_of_ten_responses_with_no_specification(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"run": np.repeat(np.arange(60), 2), "time": np.tile([0, 10], 60)})
    data["charge"] = 1 + data["run"] / 60
    for multiple in range(1, 11):
        data[f"y{multiple}"] = rng.normal(multiple * data["charge"] * np.exp(-0.1 * data["time"]), 0.05)
    responses = {f"y{multiple}": {"expression": f"{multiple} * A"} for multiple in range(1, 11)}
    study = ck.Study(
        data,
        reactor={"initial": {"A": "charge"}},
        parameters={"k": {"between": [0.01, 1]}},
        responses=responses,
        **DECAY,
    )
    found = ck.run(study, tmp_path, **BRIEF)
    assert found.optimum is None and not (tmp_path / "optimum.json").exists()
    assert "no optimum was sought" in (tmp_path / "report.html").read_text(encoding="utf-8")
    panels = ck.plots.fitted_curves(found.fit).axes
    assert [sum(len(line.get_xdata()) for line in axes.lines if line.get_marker() == "o") for axes in panels] == [
        120
    ] * 10
    with pytest.raises(ck.InputError, match="no specification"):
        ck.report(found.fit, tmp_path / "other.html", probability=0.9)
