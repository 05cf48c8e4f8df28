"""Units, clock times and percentages, wherever they are stated."""

from datetime import datetime, time, timedelta

import pandas as pd
import pytest

from tests.study.helpers import mentions, refused
from tests.study.tables.helpers import HEADER, as_text, as_xlsx, assert_reads, found, study_of, tidy

_ = None


def with_times(times, header="time", **columns):
    return pd.DataFrame(tidy(), columns=HEADER).assign(time=times, **columns).rename(columns={"time": header})


SECONDS = [[*row[:2], 60 * row[2], *row[3:]] for row in tidy()]
KELVIN = [[row[0], row[1] + 273.15, *row[2:]] for row in tidy()]
STATED = {
    "header": [["run", "T", "time (s)", "A", "B"], *SECONDS],
    "row below": [HEADER, [_, "\u00b0C", "[sec]", "M", "M"], *SECONDS],
    "row above": [[_, _, "s"], HEADER, *SECONDS],
    "remark above": [["All times in seconds"], HEADER, *SECONDS],
    "label above": [["Time unit:", "s"], HEADER, *SECONDS],
    "footnote": [HEADER, *SECONDS, ["* time in seconds"]],
    "second row of units": [HEADER, [_, "C", "min"], *tidy(1), [_, "C", "s"], *SECONDS[4:]],
    "second header": [["run", "T", "time (min)", "A", "B"], *tidy(1), ["run", "T", "time (s)", "A", "B"], *SECONDS[4:]],
    "column of units": [
        [*HEADER, "time unit"],
        *([*row, "min"] for row in tidy(1)),
        *([*row, "s"] for row in SECONDS[4:]),
    ],
    "kelvin": [["run", "T / K", *HEADER[2:]], *KELVIN],
    "fahrenheit in cells": [HEADER, *([row[0], f"{row[1] * 9 // 5 + 32} \u00b0F", *row[2:]] for row in tidy())],
    "amounts in cells": [HEADER, *([*row[:3], f"{row[3]} mol/L", row[4]] for row in tidy())],
}


@pytest.mark.parametrize("where", STATED)
def test_a_unit_is_converted_wherever_it_is_stated(tmp_path, where):
    assert_reads(study_of(as_text(tmp_path / "data.csv", STATED[where])))


@pytest.mark.parametrize(
    ("times", "header", "options"),
    [
        (["initial", "10min", "0,5 h", "1 hr", "t=0", "600 s", "0h30", "0 h 60 min"], "time", {}),
        (["0:00", "0:10", "0:30", "1:00"] * 2, "time (hh:mm)", {}),
        (["0:00", "10:00", "30:00", "60:00"] * 2, "time", {"time_format": "mm:ss"}),
        (["00:00:00", "00:10:00", "00:30:00", "01:00:00"] * 2, "time", {}),
        ([0, 600, 1800, 3600] * 2, "Seconds", {"time": "seconds"}),
        (["9:15", "9:25", "9:45", "10:15"] * 2, "time", {"start": time(9, 15)}),
        (
            ["11:45 AM", "11:55 AM", "12:15 PM", "12:45 PM", "23:45", "23:55", "00:15", "00:45"],
            "time",
            {"start": "first"},
        ),
        (
            ["9:15", "9:25", "9:45", "10:15", "23:55", "0:05", "0:25", "0:55"],
            "time",
            {"start": {"1": "9:15", "2": "23:55"}},
        ),
        (
            [datetime(2025, 3, 31, 23, 45) + timedelta(minutes=row[2]) for row in tidy()],
            "time",
            {"start": "2025-03-31 23:45"},
        ),
        (["31/03/25 23:45", "31/03/25 23:55", "01/04/25 00:15", "01/04/25 00:45"] * 2, "time", {"start": "23:45"}),
        (
            ["31-Mar-2025 11:45 PM", "31-Mar-2025 11:55 PM", "1-Apr-2025 12:15 AM", "1-Apr-2025 12:45 AM"] * 2,
            "time",
            {"start": "first"},
        ),
    ],
)
def test_ways_of_writing_times(times, header, options):
    assert_reads(study_of(with_times(times, header), **options))


CLOCK = ["23:45", "23:55", "0:15", "0:45"] * 2


def test_a_start_in_a_column_or_above_the_table_needs_no_key(tmp_path):
    assert_reads(study_of(with_times(CLOCK, **{"Start time": "23:45"})))
    assert_reads(study_of(with_times(CLOCK, charged="23:45"), start="charged"))
    rows = [[*row[:2], time.fromisoformat(clock.zfill(5)), *row[3:]] for row, clock in zip(tidy(), CLOCK, strict=True)]
    assert_reads(study_of(as_xlsx(tmp_path / "data.xlsx", [["Started:", time(23, 45)], HEADER, *rows])))


def test_runs_of_several_days():
    clocks = ["9:00", "17:00", "9:30", "8:00"] * 2
    study = study_of(with_times(clocks), start="9:00")
    assert study.observations.time[:4].tolist() == [0, 480, 1470, 2820]
    assert found(study, "past-midnight").severity == "warning"
    dated = study_of(with_times(clocks, date=["1.3.2025", _, "3.3.2025", "4.3.2025"] * 2), start="9:00")
    assert (dated.observations.time[:4].tolist(), dated.warnings) == ([0, 480, 2910, 4260], ())


def test_the_first_sample_marks_the_start_even_if_it_is_excluded():
    assert_reads(study_of(with_times(CLOCK), start="first", exclude=[0]), tidy()[1:])


@pytest.mark.parametrize(
    ("times", "options", "phrases"),
    [
        (CLOCK, {}, ["row 0", "'23:45'", 'start = "09:15"']),
        (["0:00", "0:10", "0:30", "1:00"] * 2, {}, ['time_format = "h:mm"']),
        (["1/3/2025", "2/3/2025", "3/3/2025", "4/3/2025"] * 2, {"start": "first"}, ['date_order = "dmy"']),
        (CLOCK, {"start": "23:50"}, ["row 0", "time is -5"]),
        (CLOCK, {"start": {"1": "23:45"}}, ["no start is given for run 2"]),
        (CLOCK, {"start": "begun"}, ["neither a time"]),
        (["5 min", "1 fortnight"] * 4, {}, ["row 1", "'1 fortnight'"]),
        (["5 min", "10 mL"] * 4, {}, ["row 1", "'mL'"]),
    ],
)
def test_times_that_need_more(times, options, phrases):
    with refused(*phrases):
        study_of(with_times(times), **options)


def test_a_unit_that_is_not_understood_or_not_stated_is_a_warning():
    assert mentions(study_of(with_times([0, 1, 2, 3] * 2, "time (shifts)")).warnings, "'shifts'")
    assert mentions(study_of(with_times([0, 10, 30, "1 h"] * 2)).warnings, "rows 1, 2, 5, 6", "taken to be in min")
    assert mentions(study_of(with_times([0, 1, 2, 3] * 2).rename(columns={"A": "A (x 10^3)"})).warnings, "'x 10^3'")


def test_points_are_converted_too():
    points = study_of(with_times([0, 1, 2, 3] * 2)).read_points({"time (h)": [2], "T": ["300 K"]})
    assert (points.time.tolist(), points.settings.tolist()) == ([120], [[26.85]])


def in_percent_format(sheet):
    for (cell,) in sheet["D2:D9"]:
        cell.number_format = "0.0%"


@pytest.mark.parametrize(
    ("charge", "expression", "scale"), [(1, "A", 1), (100, "A", 100), (0.2, "100 * A / (A + B + C)", 100)]
)
def test_percentages_take_the_study_s_scale(tmp_path, charge, expression, scale):
    sections = {
        "reactor": {"initial": {"A": charge}, "temperature": "T", "reference_temperature": 50},
        "responses": {"A": {"expression": expression}},
    }
    rows = [*tidy()[:-1], [2, 60, 60, "<5%"]]
    text = [[*row[:3], f"{100 * row[3]:.0f} %"] for row in rows[:-1]] + rows[-1:]
    for path in (
        as_xlsx(tmp_path / "a.xlsx", [HEADER, *rows], in_percent_format),
        as_text(tmp_path / "a.csv", [HEADER, *text]),
    ):
        study = study_of(path, sections=sections)
        assert study.observations.values[:-1, 0].tolist() == [round(scale * row[3], 9) for row in rows[:-1]]
        assert (study.observations.upper[-1, 0], study.warnings) == (0.05 * scale, ())


def test_a_percent_format_on_an_unknown_scale_is_a_warning(tmp_path):
    sections = {"reactor": {"initial": {"A": 7}, "temperature": "T", "reference_temperature": 50}}
    study = study_of(as_xlsx(tmp_path / "data.xlsx", [HEADER, *tidy()], in_percent_format), sections=sections)
    assert mentions(study.warnings, "50% as 0.5")
