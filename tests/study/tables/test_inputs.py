"""Whole files as chemists keep them. Where a folder has `clean.csv`, that is what was meant."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import chemkin_pymc as ck
from chemkin_pymc.errors import InputError
from chemkin_pymc.study import Study, load_study
from tests.study.helpers import refused
from tests.study.tables.helpers import advised, found

INPUTS = Path(__file__).parent / "inputs"


def edited(name, file=None, data=None, **sections):
    keys = tomllib.loads((INPUTS / name / "study.toml").read_text(encoding="utf-8"))
    options = {} if file else keys["data"]
    keys["data"] = {**options, "file": INPUTS / name / (file or options["file"]), **(data or {})}
    return Study(**keys | sections)


def assert_clean(study, name):
    clean = edited(name, "clean.csv").observations
    assert study.observations.run_names == clean.run_names
    for part in ("run", "time", "settings", "values", "lower", "upper"):
        # Some of the files hold numbers such as 0.6890000000000001.
        np.testing.assert_allclose(getattr(study.observations, part), getattr(clean, part), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(
    "name",
    [
        "time-unit-in-cell-format",
        "percent-format-study-100",
        "mean-sd-rows",
        "duplicate-injection-columns",
        "conditions-elsewhere",
        "elapsed-h-mm-refused",
        "ods-called-damaged",
        "percent-literal-format",
    ],
)
def test_read_as_meant_with_no_key_and_no_warning(name):
    study = load_study(INPUTS / name / "study.toml")
    assert_clean(study, name)
    assert study.warnings == ()


def test_hours_stated_in_a_row_above():
    study, clean = (edited("hours-unit-row-above", file) for file in (None, "clean.csv"))
    np.testing.assert_allclose(study.observations.time, clean.observations.time, atol=60 * 0.5e-5)
    assert "from h to min" in found(study, "unit-converted").text


@pytest.mark.parametrize(
    ("name", "code", "phrase"),
    [
        ("clock-times-as-durations", "clock-times-as-durations", 'start = "09:15"'),
        ("clock-times-as-durations", "times-outside-range", "from 557 to 675"),
        ("retention-time-as-time", "retention-time", "A is always at about 3.21"),
        ("struck-out-row", "struck-out", "row 6: "),
        ("chromeleon-na", "empty-or-not-detected", "rows 19, 35"),
        ("long-table-typo", "near-miss-name", "Did you mean 'IMP1'?"),
        ("text-setting", "unused-setting", 'run = ["batch", "package"]'),
        ("sd-column", "unused-sd-column", 'sd_column = "A_sd"'),
        ("sheet-per-experiment", "sheets-not-read", "Exp2, Exp3"),
        ("percent-sign-in-text", "percent-sign", "<0.05% is read as 0.05 (row 10)"),
        ("swapped-vials", "against-scheme", "rows 15, 16: "),
        ("decimal-slip", "beyond-charge", "row 5: A is 4.51"),
        ("swapped-columns", "against-scheme", "run 2 "),
        ("spec-always-met", "limit-always-met", "specification.A"),
        ("energy-unit-J", "energy-unit", "looks like kJ/mol"),
        ("energy-prior-in-J", "energy-unit", "looks like J/mol"),
    ],
)
def test_warned_of_also_once_saved(name, code, phrase):
    study = load_study(INPUTS / name / "study.toml")
    finding = found(study, code)
    assert finding.severity == "warning" and phrase in str(finding)
    assert Study.from_document(json.loads(json.dumps(study.to_document()))).findings == study.findings


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("clock-times-as-durations", "start"),
        ("retention-time-as-time", "sample_name"),
        ("empower-sample-names", "sample_name"),
        ("ratio-header-taken-as-species", "columns"),
        ("struck-out-row", "exclude"),
        ("chromeleon-na", "not_detected"),
        ("sheet-per-experiment", "sheet"),
    ],
)
def test_the_line_that_is_advised_gives_what_was_meant(name, key):
    try:
        message = "\n".join(edited(name).warnings)
    except InputError as error:
        message = str(error)
    study = edited(name, data=advised(message, key))
    assert_clean(study, name)
    assert study.warnings == ()


def test_a_struck_out_row_is_left_out():
    assert_clean(edited("struck-out-row"), "struck-out-row")


def test_a_limit_with_a_percent_sign():
    assert edited("percent-sign-in-text").observations.upper[8, 0] == 0.05


def test_a_typo_in_a_long_table():
    mended = edited(
        "long-table-typo", data=advised(found(edited("long-table-typo"), "near-miss-name").remedy, "columns")
    )
    assert mended.observations.measured.all() and mended.warnings == ()
    with refused("Did you mean 'IMPI'?"):
        load_study(INPUTS / "long-table-typo" / "one_run.toml")


def test_sheets_are_runs():
    observations = edited("sheet-per-run").observations
    assert observations.run_names == ("run 1", "run 2", "run 3")
    assert (observations.values[5, 0], observations.place(5)) == (60, "sheet run 2, row 3")


def test_each_set_of_settings_is_a_run_in_flow():
    study = edited("flow-rows")
    assert study.observations.run.tolist() == [0, 0, 0, 1, 2, 3, 3, 3]
    assert study.observations.settings[:, 0].tolist() == [40, 40, 40, 46.2, 53.1, 60, 60, 60]


def test_an_sd_column():
    with refused('sd_column = "A_sd"'):
        load_study(INPUTS / "sd-column" / "named.toml")
    study = edited("sd-column", responses={"A": {"sd_column": "A_sd"}})
    assert set(study.observations.known_sd[:, 0]) == {0.2, 8} and study.warnings == ()


@pytest.mark.parametrize("data", [{}, {"run": ["batch", "package"]}])
def test_a_text_setting_chooses_a_parameter(data):
    wide = {"between": [0.01, 2]}
    study = edited(
        "text-setting",
        data=data,
        definitions=advised(found(edited("text-setting"), "unused-setting").remedy, "k"),
        parameters={"a0": 100, "k_bottle": wide, "k_blister": wide},
    )
    assert (study.observations.run_names[::3], study.warnings) == (("1 / bottle", "1 / blister"), ())
    assert study.parameter_units["k_bottle"] == "conc/month"
    points = {"month": 10, "package": ["Blister", "bottle"]}
    curves = ck.simulate(Study.from_document(study.to_document()), {"k_bottle": 0.1, "k_blister": 0.4}, points)
    np.testing.assert_allclose(curves["assay"], [96, 99], rtol=1e-6)
    assert study.numeric_settings({"package": "blister"}) == {"package=bottle": 0, "package=blister": 1}
    with refused("no column 'package'", "bottle, blister"):
        study.read_points({"month": 10})
    with refused("package is 'jar'"):
        study.read_points({"month": 10, "package": "jar"})
