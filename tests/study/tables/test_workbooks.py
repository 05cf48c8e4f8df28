"""What the look of a cell says, in each kind of workbook, and rows that are no measurement."""

from datetime import timedelta

import odfdo
import pytest
import xlsxwriter
import xlwt
from openpyxl.comments import Comment
from openpyxl.styles import Font

from tests.study.helpers import refused
from tests.study.tables.helpers import HEADER, as_text, as_xlsx, assert_reads, found, study_of, tidy

_ = None
MARKED = [HEADER, *tidy()[:3], [1, 40, 1, *tidy()[3][3:]], *tidy(2), [2, 60, 90, 0.9, 0.1]]
"""Row 5 shows its time as "1 h", row 7 is hidden, and row 10 is struck out."""


def marked_xlsx(path):
    def change(sheet):
        sheet["C5"].number_format = '0" h"'
        sheet.row_dimensions[7].hidden = True
        for cell in sheet[10]:
            cell.font = Font(strike=True)

    return as_xlsx(path, MARKED, change)


def marked_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate(MARKED):
        for column, value in enumerate(cells):
            number_format = '0" h"' if (row, column) == (4, 2) else "General"
            sheet.write(row, column, value, xlwt.easyxf("font: struck_out on" * (row == 9), number_format))
    sheet.row(6).hidden = True
    book.save(path)
    return path


def marked_ods(path):
    document, table = odfdo.Document("spreadsheet"), odfdo.Table("Data")
    struck = odfdo.Style("table-cell", name="struck")
    struck.set_properties({"style:text-line-through-style": "solid"}, area="text")
    document.insert_style(struck, automatic=True)
    for number, cells in enumerate(MARKED, 1):
        row = odfdo.Row()
        for column, value in enumerate(cells):
            shown = "1 h" if (number, column) == (5, 2) else None
            value = timedelta(minutes=value) if (number, column) == (3, 2) else value
            row.append_cell(odfdo.Cell(value, text=shown, style="struck" if number == 10 else None))
        if number == 7:
            row.set_attribute("table:visibility", "collapse")
        table.append_row(row)
    table.append_row(odfdo.Row(width=1, repeated=1_000_000))
    document.body.clear()
    document.body.append(table)
    document.save(path)
    return path


@pytest.mark.parametrize("save", [marked_xlsx, marked_xls, marked_ods])
def test_formats_hidden_and_struck_out_rows(tmp_path, save):
    study = study_of(save(tmp_path / f"data.{save.__name__.removeprefix('marked_')}"))
    assert_reads(study, quietly=False)
    assert (found(study, "struck-out").place, found(study, "hidden-rows").place) == ("row 10", "row 7")


def test_a_struck_out_first_row_keeps_its_run_and_settings_and_one_value_is_emptied(tmp_path):
    def change(sheet):
        for cell in (*sheet[2], sheet["E4"]):
            cell.font = Font(strike=True)

    rows = [HEADER, tidy()[0], *([_, _, *row[2:]] for row in tidy(1)[1:])]
    observations = study_of(as_xlsx(tmp_path / "data.xlsx", rows, change)).observations
    assert observations.settings[:, 0].tolist() == [40] * 3
    assert observations.measured[:, 1].tolist() == [True, False, True]


@pytest.mark.parametrize("saved_value", [None, 0.6])
def test_formulas_from_a_program_that_does_not_calculate(tmp_path, saved_value):
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([HEADER, *tidy()]):
            sheet.write_row(row, 0, cells)
        sheet.write_formula("D4", "=0.3*2", value=saved_value or 0)
    if saved_value:
        assert study_of(tmp_path / "data.xlsx").observations.values[2, 0] == 0.6
    else:
        with refused("row 4", "A is a formula with no saved value"):
            study_of(tmp_path / "data.xlsx")


@pytest.mark.parametrize(
    "extra",
    [
        [[1, 40, 60, 0.3, 0.58, "Average"], [1, 40, 60, 0.01, 0.01, "Std Dev"], [1, 40, 60, 3, 2, "%RSD"]],
        [["Mean (n=4)", _, 25, 0.67, 0.29], ["SD", _, 26, 0.3, 0.26]],
        [[_, _, "mean", 0.67, 0.29]],
        [["Run 1 mean", _, _, 0.67, 0.29]],
        [[_, _, "column changed after this sample"]],
        [["column changed after this sample"]],
    ],
)
def test_rows_between_the_runs_that_are_no_samples(tmp_path, extra):
    assert_reads(study_of(as_text(tmp_path / "data.csv", [[*HEADER, "what"], *tidy(1), *extra, *tidy(2)])))


def test_initials_and_harmless_remarks_raise_nothing(tmp_path):
    rows = [[*row, who, "no leak, clear"] for row, who in zip(tidy(), ["SD", "SE"] * 4, strict=True)]
    assert_reads(study_of(as_text(tmp_path / "data.csv", [[*HEADER, "who", "remark"], *rows])))


def test_means_with_no_single_values_are_kept(tmp_path):
    rows = [each for row in tidy() for each in ([*row, "mean"], [*row[:3], 0.01, 0.01, "SD"])]
    study = study_of(as_text(tmp_path / "data.csv", [[*HEADER, "statistic"], *rows]))
    assert_reads(study, quietly=False)
    assert found(study, "means-as-samples").severity == "warning"


@pytest.mark.parametrize(
    ("header", "text"),
    [("remark", "vial broke, do not use"), ("Use?", "no"), ("outlier", "x"), ("Sample type", "Standard")],
)
def test_a_marked_row_is_used_with_a_warning(tmp_path, header, text):
    path = as_text(tmp_path / "data.csv", [[*HEADER, header], *tidy()[:-1], [*tidy()[-1], text]])
    assert_reads(study_of(path), quietly=False)
    assert "exclude = [9]" in found(study_of(path), "remark-on-row").remedy
    assert_reads(study_of(path, exclude=[9]), tidy()[:-1])


def test_a_comment_on_a_cell(tmp_path):
    path = as_xlsx(
        tmp_path / "data.xlsx",
        [HEADER, *tidy()],
        lambda sheet: setattr(sheet["D3"], "comment", Comment("bad injection", "Kim")),
    )
    assert found(study_of(path), "remark-on-row").place == "row 3"


def test_words_and_codes_that_the_study_explains(tmp_path):
    rows = [HEADER, [*tidy()[0][:3], -999, "no peak"], *tidy()[1:]]
    sections = {"responses": {"A": {}, "B": {"detection_limit": 0.005}}}
    study = study_of(as_text(tmp_path / "data.csv", rows), sections=sections, missing=[-999], not_detected="No peak")
    assert (study.observations.measured[0].tolist(), study.observations.upper[0, 1]) == ([False, False], 0.005)
