import json
import re

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import chemkin_pymc as ck
from chemkin_pymc.report.results import work_out
from chemkin_pymc.sampling.runner.driver import Driver
from tests.cli import helpers
from tests.cli.helpers import call, closed_form, plain_data, plain_keys, write_plain_study, write_study

TRUTH = ["--set", f"k1={helpers.K1}", "--set", f"k2={helpers.K2}", f"E1={helpers.ENERGY}"]


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_check_puts_results_on_stdout_and_remarks_on_stderr(tmp_path, capsys):
    keys = plain_keys()
    keys["parameters"]["spare"] = {"between": [1, 2]}
    study = write_study(tmp_path, keys, plain_data().assign(operator="X"))
    code, out, err = call(capsys, "check", study)
    assert code == 0
    assert "d(B)/dt" in out and "(default)" in out and "operator" not in out
    assert "Note: Columns that the study does not use: " in err
    assert any(line.startswith("Warning:") and "spare" in line for line in err.splitlines())


def test_simulate_matches_the_closed_form_in_the_order_asked(tmp_path, capsys):
    study, data = write_plain_study(tmp_path), plain_data()
    found = call(capsys, "simulate", study, *TRUTH).table()
    assert list(found) == ["A", "B"]
    np.testing.assert_allclose(found.T, closed_form(data["temperature"], data["time"]), atol=1e-6)

    (tmp_path / "at.csv").write_text("time;temperature;remark\n30;45,5;x\n0;50;y\n")
    outcome = call(capsys, "simulate", study, *TRUTH, "--at", tmp_path / "at.csv")
    np.testing.assert_allclose(outcome.table().T, closed_form(np.array([45.5, 50]), np.array([30, 0])), atol=1e-6)
    assert "remark" in outcome.err


def test_run_finds_settings_that_truly_pass(finished_run):
    code, out, err = finished_run.outcome
    assert code == 0
    assert "Probability of meeting" in out and "Sampling" not in out and "Converged" in err
    written = {path.name for path in finished_run.folder.glob("[!.]*")}
    assert written >= {
        "optimum.json",
        "ranges.json",
        "map_time_temperature.csv",
        "map_time_temperature.png",
        "report.html",
    }
    optimum, ranges = (read(finished_run.folder / name) for name in ("optimum.json", "ranges.json"))
    assert optimum["fit_converged"] and optimum["probability"] > 0.95
    assert ranges["worst_probability"] >= ranges["probability"] == 0.9
    a, b = closed_form(*np.meshgrid(ranges["ranges"]["temperature"], ranges["ranges"]["time"]))
    assert a.max() < 0.2 and b.min() > 0.65


def test_the_answer_comes_first_then_the_cautions_then_the_constants(finished_run, rough_run):
    out = finished_run.outcome.out
    assert out.startswith("Probability of meeting") and "r_hat" not in out and "noise_sd" not in out
    (row,) = (line.split() for line in out.splitlines() if line.startswith("  k1 "))
    median = ck.load_fit(finished_run.folder).summary().loc["k1", "median"]
    assert (float(row[1]), row[-1]) == (pytest.approx(median, rel=1e-3), "1/min")
    assert "reference temperature of 50 °C" in out and "temperature (°C)" in out

    _, out, err = rough_run.outcome
    assert out.index("Probability of meeting") < out.index("Cautions\n") < out.index("Constants")
    assert (out + err).count("The fit has not converged.") == 1


def test_fit_prints_the_diagnostics_only_if_asked(finished_run, tmp_path, capsys):
    arguments = ["fit", finished_run.study, "--out", finished_run.copy_fit(tmp_path / "fit"), "--resume"]
    brief, full = call(capsys, *arguments), call(capsys, *arguments, "--verbose")
    assert brief.code == full.code == 0
    assert brief.out.startswith("Constants") and "r_hat" not in brief.out
    assert full.out.startswith(brief.out) and "r_hat" in full.out and "noise_sd[A]" in full.out


def test_a_notebook_shows_names_as_text_and_leads_with_a_failure_to_converge(rough_run):
    fit = ck.load_fit(rough_run.folder)
    pinned = {helpers.FACTOR: 50, "time": 20}
    for shown in (fit.study, fit, work_out(fit, pinned=pinned), ck.optimize(fit, pinned=pinned)):
        page = shown._repr_html_()
        assert "<table" in page and not re.search("<(script|img|i|b)[ >]", page)
        assert "&lt;i&gt;B$_$" in page
    page = fit._repr_html_()
    assert page.index("Do not rely") < page.index("Constants")


def test_the_single_commands_repeat_what_run_wrote(finished_run, tmp_path, capsys):
    folder = finished_run.copy_fit(tmp_path / "fit")
    for command, file in (("optimize", "optimum.json"), ("ranges", "ranges.json"), ("report", "report.html")):
        assert call(capsys, command, folder).code == 0
        assert (folder / file).read_bytes() == (finished_run.folder / file).read_bytes(), file


def test_resuming_a_finished_run_keeps_its_draws_and_takes_new_questions(finished_run, tmp_path, capsys):
    folder = finished_run.copy_fit(tmp_path / "fit")
    options = ["--resume", "--pin", "temperature=58", "--probability", 0.7, "--no-noise"]
    code, _, err = call(capsys, "run", finished_run.study, "--out", folder, *options)
    assert code == 0 and "Sampling" not in err
    assert (folder / "posterior.nc").read_bytes() == (finished_run.folder / "posterior.nc").read_bytes()
    ranges = read(folder / "ranges.json")
    assert (list(ranges["ranges"]), ranges["probability"], ranges["noise"]) == (["time"], 0.7, False)
    assert not list(folder.glob("map_*"))
    assert "--probability 0.7 --pin temperature=58.0 --no-noise" in (folder / "report.html").read_text(encoding="utf-8")


def test_predict_keeps_the_input_columns_and_defuses_formulas(finished_run, tmp_path, capsys):
    pd.DataFrame({"label": ["=cmd()", "b"], "temperature": [60, 70], "time": [12, 1]}).to_csv(
        tmp_path / "at.csv", index=False
    )
    outcome = call(capsys, "predict", finished_run.folder, "--at", tmp_path / "at.csv")
    table = outcome.table()
    assert list(table)[:7] == [
        "label",
        "temperature",
        "time",
        "probability",
        "probability_se",
        "probability_A",
        "probability_B",
    ]
    assert list(table["label"]) == ["'=cmd()", "b"] and "fit_converged" not in table
    np.testing.assert_allclose(table["probability"], [1, 0], atol=0.01)
    assert "Extrapolation" in outcome.err


def test_map_takes_its_options(finished_run, tmp_path, capsys):
    folder = finished_run.copy_fit(tmp_path / "fit")
    code, out, _ = call(
        capsys, "map", folder, "temperature", "time", "--resolution", 5, "--y-range", 1, 16, "--log-time"
    )
    assert code == 0 and out.splitlines() == [str(folder / f"map_temperature_time.{kind}") for kind in ("csv", "png")]
    np.testing.assert_allclose(pd.read_csv(folder / "map_temperature_time.csv")["time"].unique(), [1, 2, 4, 8, 16])
    assert (folder / "map_temperature_time.png").read_bytes().startswith(b"\x89PNG")


def test_an_unconverged_run_exits_3_and_every_output_says_so(rough_run, tmp_path, capsys):
    code, out, err = rough_run.outcome
    assert code == 3
    assert err.count("converged") == 1 and "R-hat" in err and "without --draws" in err
    assert out.startswith("The fit did not converge")
    assert not any(read(rough_run.folder / name)["fit_converged"] for name in ("optimum.json", "ranges.json"))
    (table,) = rough_run.folder.glob("map_time_*.csv")
    assert not pd.read_csv(table)["fit_converged"].any()

    (tmp_path / "at.csv").write_text(f"{helpers.FACTOR},time\n50,20\n")
    outcome = call(capsys, "predict", rough_run.folder, "--at", tmp_path / "at.csv")
    assert outcome.code == 0 and "did not converge" in outcome.err and not outcome.table()["fit_converged"].any()


def test_ctrl_c_exits_130_and_the_advice_works(tmp_path, capsys, monkeypatch):
    arguments = ["fit", write_plain_study(tmp_path), "--out", tmp_path / "fit", "--draws", 10, "--chains", 1]
    arguments += ["--scenario", "tight"]
    advance = Driver.advance

    def interrupted(driver, progress):
        yield next(iter(advance(driver, progress)))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Driver, "advance", interrupted)
        code, out, err = call(capsys, *arguments)
    assert (code, out) == (130, "") and "--resume" in err
    assert call(capsys, *arguments, "--resume").code == 3
    assert ck.load_fit(tmp_path / "fit").study.fingerprint == ck.load_study(arguments[1], "tight").fingerprint


def test_scheduler_sends_the_chains_to_that_cluster(tmp_path, capsys):
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        options = ["--draws", 10, "--chains", 1, "--scheduler", cluster.scheduler_address]
        assert call(capsys, "fit", write_plain_study(tmp_path), "--out", tmp_path / "fit", *options).code == 3
        assert cluster.workers[0].state.executed_count > 0


def test_sensitivity_writes_its_table_and_exits_3_if_a_fit_is_too_short(tmp_path, capsys):
    options = ["--seed", 1, "--draws", 30, "--chains", 1, "--cores", 1, "--pin", "temperature=60"]
    code, out, err = call(capsys, "sensitivity", write_plain_study(tmp_path), "--out", tmp_path / "out", *options)
    assert code == 3 and "tight" in out and "The fit of tight has NOT converged" in err
    found = read(tmp_path / "out/sensitivity.json")
    assert found["optima"]["base"]["settings"]["temperature"] == 60
    assert {judge: list(row) for judge, row in found["probability"].items()} == {
        name: ["base", "tight"] for name in ("base", "tight")
    }
    assert (tmp_path / "out/sensitivity.png").is_file()


def test_compare_prefers_the_scheme_that_made_the_data(tmp_path, capsys):
    keys = plain_keys() | {"scenarios": {}}
    keys["parameters"] = {"k1": {"between": [0.01, 1]}, "k2": helpers.K2, "E1": helpers.ENERGY}
    right = write_study(tmp_path / "right", keys, plain_data())
    keys["parameters"]["k2"] = 0
    wrong = write_study(tmp_path / "wrong", keys, plain_data())
    code, out, _ = call(capsys, "compare", wrong, right, "--seed", 1, "--draws", 30, "--chains", 1, "--cores", 1)
    assert code == 3 and f"{right} predicts left-out runs best" in out


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("frobnicate", "frobnicate"),
        ("fit STUDY", "--out"),
        ("fit STUDY --out new --draws many", "--draws"),
        ("fit STUDY --out new --draws 0", "draws"),
        ("fit STUDY --out new --cores 0", "cores"),
        ("fit STUDY --out new --sampler best", "best"),
        ("fit STUDY --out new --engine euler", "euler"),
        ("fit STUDY --out new --scenario tihgt", "tight"),
        ("fit STUDY --out fit", "--force"),
        ("fit STUDY --out fit/fit.json", "is a file"),
        ("fit STUDY --out fit/fit.json/new --cores 1", "Cannot write"),
        ("fit missing.toml --out new", "missing.toml"),
        ("run STUDY --out new --probability 90", "between 0 and 1"),
        ("run STUDY --out new --pin pressure=2", "pressure"),
        ("sensitivity STUDY --out new --pin pressure=2", "pressure"),
        ("compare STUDY STUDY", "twice"),
        ("compare STUDY", "two"),
        ("check fit", "fit"),
        ("simulate STUDY --set k1", "NAME=VALUE"),
        ("simulate STUDY --set k1=1 k1=2", "twice"),
        ("simulate STUDY --set k1=0,5", "0,5"),
        ("simulate STUDY --set k1=nan", "finite"),
        ("simulate STUDY --set k1=1", "k2"),
        ("example nothing new", "consecutive"),
        ("predict new --at at.csv", "holds no fit"),
        ("predict fit --at missing.csv", "missing.csv"),
        ("optimize fit --method luck", "luck"),
        ("map fit time pressure", "pressure"),
        ("map fit time temperature --x-range 5 5", "empty"),
        ("ranges fit --probability 1", "between 0 and 1"),
        ("report fit --probability 0", "between 0 and 1"),
    ],
)
def test_bad_input_exits_2_names_the_cause_and_writes_nothing(
    arguments, named, finished_run, tmp_path, capsys, monkeypatch
):
    finished_run.copy_fit(tmp_path / "fit")
    monkeypatch.chdir(tmp_path)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    code, out, err = call(capsys, *(finished_run.study if word == "STUDY" else word for word in arguments.split()))
    assert (code, out) == (2, "")
    assert named in err and "Traceback" not in err
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before
