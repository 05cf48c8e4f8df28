"""Each arrangement of the same samples gives the same observations, however it is saved."""

import pandas as pd
import pytest

from tests.study.helpers import mentions, refused
from tests.study.tables.helpers import (
    HEADER,
    RUNS,
    TIMES,
    as_text,
    as_xlsx,
    assert_reads,
    found,
    series,
    study_of,
    tidy,
)

BARE, _ = ["time", "A", "B"], None
BESIDE = [[*first, _, *second] for first, second in zip(series(1), series(2), strict=True)]
SHARED = [[*first, *second[1:]] for first, second in zip(series(1), series(2), strict=True)]
BY_RESPONSE = [[time, a1, a2, b1, b2] for time, a1, b1, a2, b2 in SHARED]
LONG = [
    [run, T, time, name, value] for run, T, time, *values in tidy() for name, value in zip("AB", values, strict=True)
]
ACROSS = [[run, RUNS[run][0], name, *values] for run in RUNS for name, values in zip("AB", RUNS[run][1:], strict=True)]

LAYOUTS = {
    "blocks with labels": [
        *(["Run 1"], ["T", 40], BARE, *series(1), []),
        *(["Run 2"], ["T", 60], BARE, *series(2)),
    ],
    "blocks with units, other labels and means": [
        *(["Experiment:", "KB-101"], ["Temperature:", 313.15, "K"], ["Stirrer", 400, "rpm"], [], BARE, *series(1), []),
        *(["Experiment:", "KB-102"], ["Temperature:", 60, "\u00b0C"], ["Stirrer", 400, "rpm"], [], BARE, *series(2)),
    ],
    "blocks with settings in one cell": [
        ["# Run 1; T = 40 \u00b0C"],
        BARE,
        *series(1),
        ["# Run 2; T = 60 \u00b0C"],
        BARE,
        *series(2),
    ],
    "blocks with labels over their values": [
        *(["run", "T (\u00b0C)", "analyst"], [1, 40, "Kim"], BARE, *series(1)),
        *(["run", "T (\u00b0C)", "analyst"], [2, 60, "Kim"], BARE, *series(2)),
    ],
    "headings under one header": [BARE, ["Run 1 (40 \u00b0C)"], *series(1), ["Run 2 (60 \u00b0C)"], *series(2)],
    "a table of runs above": [
        ["run", "T"],
        [1, 40],
        [2, 60],
        [],
        ["run", *BARE],
        *([run, *row] for run in RUNS for row in series(run)),
    ],
    "a header on every page": [HEADER, *tidy()[:3], ["Page 2"], HEADER, *tidy()[3:]],
    "blocks whose columns differ in order": [HEADER, *tidy(1), HEADER[::-1], *(row[::-1] for row in tidy(2))],
    "side by side": [["Run 1", _, _, _, "Run 2"], ["T", 40, _, _, "T", 60], [*BARE, _, *BARE], *BESIDE],
    "side by side under temperatures": [["40 \u00b0C", _, _, _, "60 \u00b0C"], [*BARE, _, *BARE], *BESIDE],
    "side by side, whole": [[*HEADER, *HEADER], *([*one, *two] for one, two in zip(tidy(1), tidy(2), strict=True))],
    "shared times, runs above": [[_, "40 \u00b0C", _, "60 \u00b0C"], ["time", "A", "B", "A", "B"], *SHARED],
    "shared times, labelled above": [["T", 40, _, 60], ["time", "A", "B", "A", "B"], *SHARED],
    "shared times, two labelled rows": [["Run", 1, _, 2], ["T", 40, _, 60], ["time", "A", "B", "A", "B"], *SHARED],
    "shared times, responses below": [
        ["time", "Run 1, 40 \u00b0C", _, "Run 2, 60 \u00b0C"],
        [_, "A", "B", "A", "B"],
        *SHARED,
    ],
    "shared times, runs below": [
        ["time", "A", _, "B"],
        [_, "40 \u00b0C", "60 \u00b0C", "40 \u00b0C", "60 \u00b0C"],
        *BY_RESPONSE,
    ],
    "shared times, responses above": [[_, "A", _, "B"], ["time", "T=40", "T=60", "T=40", "T=60"], *BY_RESPONSE],
    "shared times, spaced degrees": [["time", *(f"{a} {b} \u00b0C" for a in "AB" for b in (40, 60))], *BY_RESPONSE],
    "shared times, one header": [["time", "A 40\u00b0C", "A 60\u00b0C", "B 40\u00b0C", "B 60\u00b0C"], *BY_RESPONSE],
    "side by side, numbered": [
        ["T_1", "time_1", "A_1", "B_1", "T_2", "time_2", "A_2", "B_2"],
        *([*one[1:], *two[1:]] for one, two in zip(tidy(1), tidy(2), strict=True)),
    ],
    "a time for each response": [
        ["run", "T", "time", "A", "time", "B"],
        *([*row[:4], row[2], row[4]] for row in tidy()),
    ],
    "times across, with units": [["run", "T", "analyte", *(f"{time} min" for time in TIMES)], *ACROSS],
    "times across, under a label": [[_, _, _, "time (min)"], ["run", "T", "analyte", *TIMES], *ACROSS],
    "transposed": [list(column) for column in zip(HEADER, *tidy(), strict=True)],
    "transposed blocks": [
        *(["Run 1, 40 \u00b0C"], ["time (min)", *TIMES], ["A", *RUNS[1][1]], ["B", *RUNS[1][2]], []),
        *(["Run 2, 60 \u00b0C"], ["time (min)", *TIMES], ["A", *RUNS[2][1]], ["B", *RUNS[2][2]]),
    ],
    "long blocks": [
        *(["Run 1"], ["T", 40], ["time", "peak", "amount"], *(row[2:] for row in LONG[:8])),
        *(["Run 2"], ["T", 60], ["time", "peak", "amount"], *(row[2:] for row in LONG[8:])),
    ],
}
SAVED = {
    "csv": lambda path, rows: as_text(path / "data.csv", rows),
    "european": lambda path, rows: as_text(path / "data.csv", rows, ";", ",", "cp1252", str.upper),
    "titled tabs": lambda path, rows: as_text(path / "data.txt", [["Kinetics, May"], [], *rows], "\t", ".", "utf-16"),
    "shifted xlsx": lambda path, rows: as_xlsx(path / "data.xlsx", [["Kinetics"], [], *([_, *row] for row in rows)]),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout, saved):
    assert_reads(study_of(SAVED[saved](tmp_path, LAYOUTS[layout])))


AGAIN = [[*row[:3], round(row[3] + 0.01, 2), round(row[4] + 0.02, 2)] for row in tidy()]
PAIRS = [[*row[:4], again[3], row[4], again[4]] for row, again in zip(tidy(), AGAIN, strict=True)]
REPLICATES = {
    "rows that give their time once": [
        [*HEADER, "inj"],
        *(each for row, again in zip(tidy(), AGAIN, strict=True) for each in ([*row, 1], [_, _, _, *again[3:], 2])),
    ],
    "two rows": [["run", "T", "time", "A", _, "B"], [_, _, _, "inj 1", "inj 2", "inj 1", "inj 2"], *PAIRS],
    "units between two rows": [
        ["run", "T", "time", "A", _, "B"],
        [_, "C", "min", "M", "M", "M", "M"],
        [_, _, _, "inj 1", "inj 2", "inj 1", "inj 2"],
        *PAIRS,
    ],
    "two rows, numbered": [["run", "T", "time", "A", _, "B"], [_, _, _, 1, 2, 1, 2], *PAIRS],
    "responses above": [[_, _, _, "A", _, "B"], ["run", "T", "time", "Rep 1", "Rep 2", "Rep 1", "Rep 2"], *PAIRS],
    "replicates above": [
        *([_, _, _, "Injection 1", _, "Injection 2"], [*HEADER, "A", "B"]),
        *([*row, *again[3:]] for row, again in zip(tidy(), AGAIN, strict=True)),
    ],
    "suffixes": [["run", "T", "time", "A_1", "A_2", "B_1", "B_2"], *PAIRS],
    "brackets": [["run", "T", "time", "A (inj 1)", "A (inj 2)", "B (inj 1)", "B (inj 2)"], *PAIRS],
    "a second one named": [["run", "T", "time", "A", "A rep 2", "B", "B rep 2"], *PAIRS],
    "equal headers": [["run", "T", "time", "A", "A", "B", "B"], *PAIRS],
    "with means": [
        ["run", "T", "time", "A rep1 (M)", "A rep2 (M)", "B rep1 (M)", "B rep2 (M)", "A mean", "B mean"],
        *([*row, 0.5, 0.5] for row in PAIRS),
    ],
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", REPLICATES)
def test_replicates_in_columns(tmp_path, layout, saved):
    assert_reads(study_of(SAVED[saved](tmp_path, REPLICATES[layout])), tidy() + AGAIN)


def test_repeated_columns_that_could_be_either(tmp_path):
    path = as_text(tmp_path / "data.csv", [["T", 40], ["time", "A", "A", "B", "B"], *BY_RESPONSE])
    with refused("2 columns could be A", 'repeated_columns = "replicates"', '"runs"'):
        study_of(path)
    assert_reads(
        study_of(path, repeated_columns="runs"), [[run, 40, *row] for run in RUNS for row in series(run)], quietly=False
    )
    assert study_of(path, repeated_columns="replicates").observations.time.tolist() == sorted(TIMES * 2)


def test_columns_of_one_response_that_are_different_things(tmp_path):
    path = as_text(
        tmp_path / "data.csv",
        [[*HEADER[:3], "A", _], [_, _, _, "Area", "Amount"], *([*row[:3], 9e4 * row[3], row[3]] for row in tidy())],
    )
    with refused("'A Area', 'A Amount'", 'columns = { A = "A Amount" }'):
        study_of(path, "A")
    assert_reads(study_of(path, "A", columns={"A": "A Amount"}))


def test_columns_headed_by_their_run_alone(tmp_path):
    rows = [["time", "40 \u00b0C", "60 \u00b0C"], *(row[:3] for row in BY_RESPONSE)]
    assert_reads(study_of(as_text(tmp_path / "data.csv", rows), "A"))


def bare(run):
    return [BARE, *series(run)]


RESULTS = [["run", *BARE], *([run, *row] for run in RUNS for row in series(run))]
WORKBOOKS = {
    "a sheet a run, settings above": {
        "first": [["T", "40 C"], *bare(1)],
        "second": [["Temp (K)", 333.15], *bare(2)],
        "Notes": [["Ask Kim"]],
    },
    "a sheet a run, settings beside": {
        f"Exp {run}": [BARE, [*series(run)[0], _, "T:", RUNS[run][0]], *series(run)[1:]] for run in RUNS
    },
    "a sheet a run, settings in the title": {"40C": bare(1), "Exp2_T60": bare(2), "Empty": [BARE]},
    "a sheet a run, and a list of runs": {
        "Plan": [["Title"], ["Experiment", "T", "Who"], [_, "\u00b0C"], [2, 60, "Kim"], [1, 40, "Kim"], [3, 80]],
        "Exp 1": bare(1),
        "Exp 2": bare(2),
    },
    "conditions across": {"Results": RESULTS, "Conditions": [["run", 1, 2], ["T (\u00b0C)", 40, 60]]},
    "conditions by way of a third sheet": {
        "Ovens": [["oven", "T"], ["left", 40], ["right", 60]],
        "Runs": [["run", "oven"], [1, "left"], [2, "right"]],
        "Results": RESULTS,
    },
    "a sheet a response": {
        name: [[*HEADER[:3], name], *([*row[:3], row[column]] for row in tidy())]
        for name, column in (("A", 3), ("B", 4))
    },
    "a sheet a response, runs in columns": {
        "A": [["time", "40 \u00b0C", "60 \u00b0C"], *(row[:3] for row in BY_RESPONSE)],
        "B": [["time", "40 \u00b0C", "60 \u00b0C"], *([row[0], *row[3:]] for row in BY_RESPONSE)],
    },
    "a run that goes on": {"Monday": [HEADER, *tidy()[:2]], "Tuesday": [HEADER, *tidy()[2:]]},
    "a list of samples": {
        "Samples": [["vial", "run", "T", "time"], *([f"v{n}", *row[:3]] for n, row in enumerate(tidy()))],
        "HPLC": [["vial", "A", "B"], *([f"v{n}", *row[3:]] for n, row in enumerate(tidy()))],
    },
}


@pytest.mark.parametrize("layout", WORKBOOKS)
def test_workbooks(tmp_path, layout):
    assert_reads(study_of(as_xlsx(tmp_path / "data.xlsx", WORKBOOKS[layout])))


@pytest.mark.parametrize(
    ("sheets", "phrases"),
    [
        ({"Raw": [HEADER, *tidy()], "Corrected": [HEADER, *AGAIN]}, ["Raw, Corrected", "sheet ="]),
        ({"Run 1": bare(1), "Run 2": bare(2), "Average": bare(1)}, ['sheet = ["Run 1", "Run 2"]']),
        ({"Kim": [HEADER, *tidy()], "Sam": [HEADER, *AGAIN]}, ["both hold run 1", 'run = ["sheet", "run"]']),
        ({"Results": RESULTS, "Plan": [["T", "who"], [40, "Kim"], [60, "Sam"]]}, ["several values of T (40, 60)"]),
        ({"Results": RESULTS, "Plan": [["run", "T"], [1, 40], [1, 45], [2, 60]]}, ["more than one T: 40, 45"]),
        ({"Results": RESULTS, "Plan": [["run", "T"], [1, 40]]}, ["run 2", "T is empty"]),
        ({"Results": RESULTS, "Plan": [["T", 40]], "Actual": [["T", 42]]}, ['settings = "Actual"']),
        (
            {f"x{run}": [["T", 40], ["time", unit, "B"], *series(run)] for run, unit in ((1, "A (M)"), (2, "A (mM)"))},
            ["A is in mM here, but in M"],
        ),
    ],
)
def test_workbooks_that_leave_a_doubt(tmp_path, sheets, phrases):
    with refused(*phrases):
        study_of(as_xlsx(tmp_path / "data.xlsx", sheets))


def test_a_sheet_with_another_header_is_not_dropped_in_silence(tmp_path):
    path = as_xlsx(tmp_path / "data.xlsx", {"40C": bare(1), "60C": [["time", "A", "Product"], *series(2)]})
    assert "60C" in found(study_of(path), "sheets-not-read").text
    assert "Product" in found(study_of(path, sheet="*C"), "column-missing").remedy
    assert_reads(study_of(path, columns={"B": ["B", "Product"]}))


def test_several_files_and_a_file_of_settings(tmp_path):
    as_text(tmp_path / "run2.csv", bare(1))
    as_text(tmp_path / "run10.csv", bare(2), ";", ",")
    plan = as_text(tmp_path / "plan.csv", [["file", "T"], ["run10.csv", 60], ["run2.csv", 40]])
    study = study_of(tmp_path / "*.csv", settings=plan)
    assert_reads(study)
    assert (study.observations.run_names, study.observations.place(5)) == (("run2", "run10"), "run10.csv, row 3")
    with refused("there is a row 3 in each of run2.csv, run10.csv"):
        study_of(tmp_path / "run*.csv", settings=plan, exclude=[3])
    assert_reads(study_of(tmp_path / "run*.csv", settings=plan, exclude=["run10.csv, row 3"]), tidy()[:5] + tidy()[6:])
    with refused("No file matches"):
        study_of(tmp_path / "exp*.csv")


def test_several_dataframes():
    frames = {f"run {run}": pd.DataFrame(series(run), columns=BARE) for run in RUNS}
    assert_reads(study_of(frames, settings=pd.DataFrame({"run": [1, 2], "T": [40, 60]})))
    wide = pd.concat(
        {f"{RUNS[run][0]} C": frame.set_index("time") for run, frame in zip(RUNS, frames.values(), strict=True)}, axis=1
    )
    assert_reads(study_of(wide))


def test_sample_names(tmp_path):
    rows = [
        [f"R{run}-{T}C-{time / 60:.10f}h".replace(".", "p"), name, 3.2, value] for run, T, time, name, value in LONG
    ]
    rows = [["Sequence: May"], ["Sample Name", "Compound", "Time (min)", "Amount"], ["Blank", "A", 3.2, 0], *rows]
    path = as_text(tmp_path / "data.csv", [*rows, ["R2-60C-late", "A", 3.2, 0.01]])
    study = study_of(path, sample_name="R{run}-{T}C-{time}")
    assert study.observations.time.round(6).tolist() == [*TIMES, *TIMES]
    assert study.observations.settings[:, 0].tolist() == [40] * 4 + [60] * 4
    assert mentions(study.notes, "Blank") and mentions(study.warnings, "R2-60C-late")
    with refused("nothing in the data fits", "Blank"):
        study_of(path, sample_name="Exp{run}/{time}")


def test_a_file_for_each_sample(tmp_path):
    for run, T, time, a, b in tidy():
        as_text(tmp_path / f"Exp{run}_T{T}_{time}min.csv", [["Peak", "RT", "Amount"], ["A", 3.2, a], ["B", 5.4, b]])
    with refused('sample_name = "Exp{run}_T{T}_{time}"'):
        study_of(tmp_path / "*.csv")
    assert_reads(study_of(tmp_path / "*.csv", sample_name="Exp{run}_T{T}_{time}"))


def test_selected_rows_and_a_charge_from_time_zero():
    frame = pd.DataFrame(tidy() + AGAIN, columns=HEADER).assign(solvent=["THF"] * 8 + ["MeOH"] * 8)
    sections = {"reactor": {"initial": {"A": "A0"}, "temperature": 40, "reference_temperature": 50}}
    study = study_of(frame, sections=sections, select={"solvent": "thf"}, at_time_zero={"A0": "A"})
    assert study.observations.settings[:, 0].tolist() == [1] * 4 + [0.99] * 4
    with refused("no row has solvent = 'DMF'", "THF, MeOH"):
        study_of(frame, select={"solvent": "DMF"})


def test_a_temperature_logged_in_one_batch_is_not_flow():
    frame = pd.DataFrame(series(1), columns=BARE).assign(T=[40, 40.2, 40.1, 39.9])
    with refused("T is 40.2", 'run = ["T"]'):
        study_of(frame)
    assert len(study_of(frame, run=["T"]).observations.run_names) == 4


def test_untitled_tables_and_a_setting_over_the_first_alone(tmp_path):
    study = study_of(as_text(tmp_path / "data.csv", [["T", 40], *bare(1), [], *bare(2)]))
    assert [finding.code for finding in study.findings if finding.severity == "warning"] == [
        "untitled-tables",
        "setting-inherited",
    ]
    assert study.observations.run.tolist() == [0] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("above", "columns"),
    [
        ([], {"A (mM)": 100, "a": 5, "B area": 9e4, "A0": 1, "B_2": [7, 3] * 4}),
        ([], {"hold": 2, "unit": "h", "clock time": "9:15", "start": "9:00"}),
        ([["Stirring time (h)", 2], ["Run time", "12 min"], ["Temperature", 25], ["Run", 7]], {}),
        ([["Settings", _, _, "Results"]], {}),
    ],
)
def test_what_surrounds_a_tidy_table_does_not_change_it(tmp_path, above, columns):
    frame = pd.DataFrame(tidy(), columns=HEADER).assign(run=["MW"] * 4 + ["SD"] * 4, **columns)
    assert_reads(study_of(as_text(tmp_path / "data.csv", [*above, list(frame), *frame.to_numpy().tolist()])))


def test_titles_that_only_number_their_runs_give_no_temperature(tmp_path):
    with refused("'T' is not a parameter"):
        study_of(as_xlsx(tmp_path / "data.xlsx", {"T1": bare(1), "Run 2C": bare(2)}))


def test_series_under_one_another_with_no_run_column(tmp_path):
    study = study_of(as_text(tmp_path / "data.csv", [*bare(1), *series(2), ["T", 40]]))
    assert found(study, "times-start-again").place == "row 6"


def test_means_that_are_not_labelled():
    rows = [
        each
        for row, again in zip(tidy(), AGAIN, strict=True)
        for each in (row, again, [*row[:3], row[3] + 0.005, row[4] + 0.01])
    ]
    assert found(study_of(pd.DataFrame(rows, columns=HEADER)), "mean-rows").place.startswith("rows 2, 5, 8")
