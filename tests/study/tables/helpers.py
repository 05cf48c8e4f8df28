"""One small study, and ways to save its data."""

import csv
import io
import re
import tomllib

import numpy as np
import openpyxl

from tests.study.helpers import make_study

TIMES = (0, 10, 30, 60)
RUNS = {
    1: (40, (1, 0.82, 0.55, 0.3), (0, 0.17, 0.41, 0.58)),
    2: (60, (0.99, 0.5, 0.13, 0.02), (0.01, 0.46, 0.66, 0.52)),
}
"""By run: the temperature, A and B."""
HEADER = ["run", "T", "time", "A", "B"]


def series(run):
    """Rows of time, A and B."""
    return [list(row) for row in zip(TIMES, *RUNS[run][1:], strict=True)]


def tidy(*runs):
    return [[run, RUNS[run][0], *row] for run in runs or RUNS for row in series(run)]


def study_of(source, responses="AB", sections=None, **options):
    keys = {
        "format": 2,
        "units": {"time": "min", "temperature": "C", "energy": "kJ/mol"},
        "reactor": {"initial": {"A": 1}, "temperature": "T", "reference_temperature": 50},
        "reactions": [{"equation": "A -> B", "k": "k1", "activation_energy": 60}, {"equation": "B -> C", "k": "k2"}],
        "responses": {name: {} for name in responses},
    }
    return make_study({"file": source, **options}, **keys | (sections or {}))


def assert_reads(study, rows=None, quietly=True):
    """The study has these tidy rows, in any order, whatever it calls the runs."""
    seen, rows = study.observations, np.array(tidy() if rows is None else rows, dtype=float)
    read = np.column_stack([seen.run + 1, seen.settings, seen.time, seen.values])
    np.testing.assert_array_equal(sorted(read.tolist()), sorted(rows[:, : read.shape[1]].tolist()))
    assert not quietly or study.warnings == (), study.warnings


def as_text(path, rows, delimiter=",", decimal=".", encoding="utf-8", case=str):
    def written(cell):
        return "" if cell is None else case(cell) if isinstance(cell, str) else str(cell).replace(".", decimal)

    text, width = io.StringIO(), max(map(len, rows))
    csv.writer(text, delimiter=delimiter).writerows([*map(written, row), *[""] * (width - len(row))] for row in rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


def as_xlsx(path, sheets, change=lambda sheet: None):
    """`sheets` is one sheet's rows, or a mapping from title to rows. `change` gets the first sheet."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in (sheets if isinstance(sheets, dict) else {"Data": sheets}).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(book.worksheets[0])
    book.save(path)
    return path


def found(study, code):
    (finding, *_) = [finding for finding in study.findings if finding.code == code]
    return finding


def advised(message, key):
    """The first line for the study that a message gives for this key."""
    return tomllib.loads(re.search(rf'\b{key} = (\{{.*?\}}|\[.*?\]|"[^"]*")', message)[0])
