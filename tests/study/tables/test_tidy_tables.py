"""Each form of one table must give the clean table's result, or a message that names the cause."""

import csv
import io
from contextlib import suppress
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chemkin_pymc.errors import InputError
from tests.study.helpers import assert_same_observations, make_study, mentions, refused

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)
HEADER = "run,temperature,time,A,B"
ROWS = "r1,25.5,0,1,<0.05\nr1,25.5,30,0.61,0.3\nr2,40,30,0.25,\nr2,40,1440,0.02,0.125\n"
CLEAN = f"{HEADER}\n{ROWS}"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = """\
run,temperature,time,Species,Value,unit
r1,25.5,0,A,1,mol
,,30,a,0.61,mol
r2,40,30,A,0.25,mol
,,1440,A,0.02,mol
r1,25.5,0,B,<0.05,mol
r1,25.5,30,B,0.3,mol
r2,40,1440,B,0.125,mol
r2,40,1440,solvent,9,L
"""


def study_of(source, **options):
    return make_study(
        {"file": source, **options},
        format=2,
        units={"time": "min", "temperature": "C"},
        reactor={"initial": {"A": 1}, "temperature": "temperature"},
        responses={"A": {}, "B": {}},
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="module")
def clean(saved):
    return study_of(saved(CLEAN))


def test_the_clean_table(clean):
    observations = clean.observations
    np.testing.assert_array_equal(observations.values, [[1, np.nan], [0.61, 0.3], [0.25, np.nan], [0.02, 0.125]])
    assert observations.settings[:, 0].tolist() == [25.5, 25.5, 40, 40]
    assert observations.time.tolist() == [0, 30, 30, 1440]
    assert (observations.upper[0, 1], observations.row_numbers.tolist(), clean.notes) == (0.05, [2, 3, 4, 5], ())


WITH_UNITS = f"Run,Temperature (\u00b0C),Time [min],A (mol),B / mol\n{ROWS}"
FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace("0.25,", "0.25,NA").replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": "\n".join(",".join(f'"{cell}"' for cell in line.split(";")) for line in EUROPEAN.split()),
    "thousands points": EUROPEAN.replace("1440", "1.440,0"),
    "thousands spaces": EUROPEAN.replace("1440", "1\u00a0440"),
    "bom": WITH_UNITS.encode("utf-8-sig"),
    "utf-16": WITH_UNITS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": WITH_UNITS.encode("utf-16-le"),
    "cp1252": WITH_UNITS.encode("cp1252"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "title rows": "Time course, 3 May\ntime,09:30\ntemperature,see below\n\n" + CLEAN,
    "empty rows and columns": "\n,,,\n" + "".join(f",{line.replace(',', ',,')},,\n\n" for line in CLEAN.split()),
    "stray spaces and case": f" RUN , Temperature\u00a0,TIME, a ,b\n{ROWS.replace(',', ' , ')}",
    "units as suffixes": f"run,temperature_C,time_min,A,B\n{ROWS}",
    "full-width brackets": f"run,temperature,time\uff08min\uff09,A,B\n{ROWS}",
    "units row": f"{HEADER}\n,\u00b0C,(min),mol,mol\n{ROWS}",
    "line break in a header": f'run,temperature,"time\n(min)",A,B\n{ROWS}',
    "settings on the first row": CLEAN.replace("r1,25.5,30", ",,30").replace("r2,40,1440", "r2,,1440"),
    "heading rows": CLEAN.replace("r1,25.5,0", "r1,25.5,,,\n,,0").replace("r2,40,30", "r2,,,,\n,40,30"),
    "repeated header": CLEAN.replace("r2,40,30", f"{HEADER}\nr2,40,30"),
    "comments and footer": CLEAN.replace("r2,40,30", "# warmer\n#r1,25.5,60,9,9\nr2,40,30") + "Exported on Monday\n",
    "totals": CLEAN + "Total,131,1500,1.88,0.425\n",
    "placeholders": CLEAN.replace("0.25,", "0.25,n/a"),
    "typography": CLEAN.replace("0.61", "6.1\u00d710^\u22121").replace("1440", "\uff11\uff14\uff14\uff10"),
    "long": LONG,
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(saved, clean, form):
    assert_same_observations(study_of(saved(FORMS[form])), clean)


@pytest.mark.parametrize(
    ("form", "phrase"),
    [
        ("title rows", "rows 1, 2, 3"),
        ("totals", "row 6"),
        ("placeholders", "'n/a' count as empty"),
        ("cp1252", "read as cp1252"),
        ("long", "rows of solvent are not used"),
    ],
)
def test_what_is_left_out_or_assumed_is_noted(saved, form, phrase):
    assert mentions(study_of(saved(FORMS[form])).notes, phrase)


@pytest.mark.parametrize(
    ("content", "phrases"),
    [
        (f"{HEADER.replace('time', 'time (h)')}\n,C,s,,\n{ROWS}", ["in 'h' and in 's'"]),
        (CLEAN.replace("time", "Zeit"), ["no column is headed 'time'", "Zeit"]),
        (CLEAN.replace(",B", ",A"), ["2 columns could be A"]),
        (CLEAN.replace("0.61", "0,61"), ["row 3 has 6 cells"]),
        (CLEAN.replace("0.61", '"0.61'), ["row 3 has a quote"]),
        (CLEAN.replace("0.61", "#DIV/0!"), ["row 3", "'#DIV/0!'"]),
        (CLEAN.replace("0.61", '"1,234"'), ["row 3", "may be 1234 or 1.234"]),
        (f'{HEADER}\nr1,25,"1,440",1,1\n', ["row 2", "may be 1440 or 1.44", "decimal"]),
        ("run;temperature;time;A;B\nr1;25;1.440;1;1\n", ["may be 1.44 or 1440"]),
        (CLEAN.replace("r1,25.5,0", ",25.5,0"), ["row 2", "the run is empty"]),
        (LONG.replace("0.3,mol", "300,mmol"), ["row 7", "B is in mmol"]),
        (LONG.replace("r1,25.5,30", "r1,26,0").replace("r1,25.5,0,B", "r1,27,0,B"), ["row 6", "temperature is 27"]),
        (LONG.replace("0.125", "oops"), ["row 8", "B is 'oops'"]),
        (HEADER, ["no rows under the header"]),
        ("", ["is empty"]),
        (b"\xd0\xcf\x11\xe0\x00", ["damaged xls"]),
        (b"PK\x03\x04 cut short", ["damaged"]),
        (bytes(range(256)), ["not a text file"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_what_is_wrong_or_ambiguous_is_named(saved, content, phrases):
    with refused("data.csv", *phrases):
        study_of(saved(content))


def test_a_row_of_another_width_is_a_warning(saved):
    assert mentions(study_of(saved(CLEAN.replace("0.25,", "0,25,"))).warnings, "row 4", "decimal comma")
    assert mentions(study_of(saved(CLEAN.replace("0.25,", "0.25"))).warnings, "row 4", "last cells are missing")


def test_an_ambiguous_number_follows_the_rest_of_the_file_or_the_stated_mark(saved):
    grouped = study_of(saved(CLEAN.replace("1440", '"1,440"')))
    assert grouped.observations.time[-1] == 1440
    assert mentions(grouped.warnings, "'1,440' (row 5) is read as 1440")
    assert study_of(saved(EUROPEAN.replace("1440", "1,440"))).observations.time[-1] == 1.44
    for mark, time in ((".", 1440), (",", 1.44)):
        assert study_of(saved(f'{HEADER}\nr1,25,"1,440",1,1\n'), decimal=mark).observations.time[0] == time


def test_letter_case_tells_columns_apart_when_it_must():
    data = pd.DataFrame({"T": [300], "t": [5], "Co": [1], "CO": [2]})
    reactions, reactor = [{"equation": "Co -> CO", "k": 1}], {"initial": {"Co": 1}, "temperature": "T"}
    study = make_study(
        {"file": data, "time": "t"}, reactions=reactions, reactor=reactor, responses={"CO": {}, "Co": {}}
    )
    assert (study.observations.values.tolist(), study.observations.time.tolist()) == ([[2, 1]], [5])


@pytest.mark.parametrize(
    ("name", "encoding"), [("\u0432\u0440\u0435\u043c\u044f", "cp1251"), ("\u6642\u9593", "cp932")]
)
def test_the_study_s_names_settle_the_code_page(saved, clean, name, encoding):
    assert_same_observations(study_of(saved(CLEAN.replace("time", name).encode(encoding)), time=name), clean)


def test_replicates_in_a_long_table_become_rows(saved):
    rows = "".join(f"25,5,{name},{value},9\n" for name, value in [("A", 1), ("A", 2), ("B", 3), ("A", 4), ("B", 5)])
    path = saved("temperature,time,what,signal,area\n" + rows)
    with refused("long table", "response =", "value ="):
        study_of(path)
    values = study_of(path, response="what", value="signal").observations.values
    np.testing.assert_array_equal(values, [[1, 3], [2, 5], [4, np.nan]])


def test_dataframes_with_an_index_durations_and_nullable_types(clean):
    frame = pd.read_csv(io.StringIO(CLEAN)).convert_dtypes()
    frame["time"] = pd.to_timedelta(frame["time"], unit="min")
    assert_same_observations(study_of(frame.set_index(["run", "time"])), clean)


def workbook(path, change=lambda book, sheet: None):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["Kinetics, May"])
    sheet.merge_cells("A1:E1")
    for row in csv.reader(io.StringIO(CLEAN)):
        sheet.append([float(cell) if cell[:1].isdigit() else cell or None for cell in row])
    change(book, sheet)
    book.save(path / "data.xlsx")
    return path / "data.xlsx"


def test_a_workbook_with_merged_cells_durations_and_a_sheet_of_notes(tmp_path, clean):
    def change(book, sheet):
        for cells in ("A3:A4", "B3:B4", "A5:A6", "C4:C5", "E4:E5"):
            sheet.merge_cells(cells)
        sheet["C6"] = timedelta(days=1)
        book.create_sheet("Notes", 0).append(["Ask the lab"])

    study = study_of(workbook(tmp_path, change))
    assert_same_observations(study, clean)
    assert study.observations.row_numbers.tolist() == [3, 4, 5, 6]
    assert mentions(study.notes, "not Notes")


def test_two_sheets_of_data_need_a_choice(tmp_path, clean):
    path = workbook(tmp_path, lambda book, sheet: book.copy_worksheet(sheet))
    with refused("several sheets", "sheet ="):
        study_of(path)
    with refused("Did you mean 'Sheet Copy'?"):
        study_of(path, sheet="Sheet Cpy")
    assert_same_observations(study_of(path, sheet="sheet copy"), clean)


def test_a_formula_with_no_saved_value_is_not_an_empty_cell(tmp_path):
    with refused("row 4", "A is a formula with no saved value"):
        study_of(workbook(tmp_path, lambda book, sheet: sheet.cell(4, 4, "=D3/2")))


def test_a_missing_response_does_not_make_a_wide_table_long(saved):
    with refused("responses.B", "no such column"):
        study_of(saved("temperature,time,A,analyst,pH\n25,1,0.5,B,7\n"))


def test_percentages_are_noted(tmp_path):
    path = workbook(tmp_path, lambda book, sheet: setattr(sheet["D4"], "number_format", "0%"))
    assert mentions(study_of(path).notes, "50% as 0.5")
    assert mentions(study_of(path).warnings, "rows 3, 5, 6", "not shown in percent")


numbers = st.integers(0, 10**7).map(lambda digits: digits / 10**4) | st.sampled_from([1e-7, 2.5e21, 1.234])
cells = st.none() | numbers | st.tuples(st.sampled_from("<>"), numbers)


@seeded
@given(
    st.lists(st.tuples(numbers, cells, cells), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.permutations(range(4)),
    st.sampled_from([str, str.upper, " {} ".format]),
)
def test_a_written_table_reads_back(saved, rows, delimiter, mark, encoding, order, style):
    def written(cell):
        return ("" if cell is None else "".join(map(str, cell)) if isinstance(cell, tuple) else str(cell)).replace(
            ".", mark
        )

    table = [
        [*map(style, ["temperature (\u00b0C)", "time", "A", "B"])],
        *([*map(written, (25.5, *row))] for row in rows),
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([row[column] for column in order] for row in table)
    observations = study_of(saved(text.getvalue().encode(encoding))).observations
    assert observations.time.tolist() == [row[0] for row in rows]
    for row, column in np.ndindex(len(rows), 2):
        cell = rows[row][1 + column]
        side, value = cell if isinstance(cell, tuple) else ("=", np.nan if cell is None else cell)
        array = {"=": observations.values, "<": observations.upper, ">": observations.lower}[side]
        np.testing.assert_equal(array[row, column], value)


@settings(seeded, max_examples=200)
@given(
    st.sampled_from([CLEAN, EUROPEAN, LONG]),
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 30), st.text(',;"\n\t <.#-(0A\u00e9', max_size=3)), max_size=3
    ),
)
def test_a_damaged_table_is_read_or_refused(saved, text, edits):
    for start, length, replacement in edits:
        text = text[:start] + replacement + text[start + length :]
    with suppress(InputError):
        observations = study_of(saved(text)).observations
        assert np.isfinite(observations.settings).all() and (observations.time >= 0).all()
