"""Try each stated limit just past its value, under caps on memory and time. Prints the outcomes as JSON."""

import json
import resource
import signal
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

from chemkin_pymc.errors import InputError
from chemkin_pymc.study import load_study
from chemkin_pymc.study.keys import limits
from tests.study.helpers import STUDY_FILE, make_study, with_reaction, write_study

MEMORY_BYTES = 1_500_000_000
CPU_SECONDS_EACH = 20
UNCORRELATED = {"noise": {"times": "independent"}, "discrepancy": {"enabled": False}}


def from_text(text):
    path = Path(sys.argv[1]) / "data.csv"
    path.write_text(text)
    return make_study(path, **UNCORRELATED)


def from_packed_zeros():
    path = Path(sys.argv[1]) / "data.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(limits.WORKBOOK_EXPANDED_BYTES + 1))
    return make_study(path)


def from_far_formatted_cells():
    book, path = openpyxl.Workbook(), Path(sys.argv[1]) / "data.xlsx"
    book.active.append(["time", "A"])
    for row in range(2, limits.SHEET_AREA // 16_384 + 3):
        book.active.cell(row, 16_384).number_format = "0.0"
    book.save(path)
    return make_study(path)


def named(count, value):
    return {f"x{index}": value for index in range(count)}


def rows(count):
    return pd.DataFrame({"time": np.arange(count), "A": 1.0})


def chained(count, formula):
    return {"x0": "[A]"} | {f"x{index + 1}": formula.format(f"x{index}") for index in range(count)}


def wide_rows():
    width = limits.COLUMNS
    return from_text("time,A" + ",x" * (width - 2) + ("\n1" + ",1" * (width - 1)) * (limits.CELLS // width))


ATTEMPTS = {
    "study file": lambda: load_study(
        write_study(Path(sys.argv[1]), STUDY_FILE.encode().ljust(limits.STUDY_FILE_BYTES + 1))
    ),
    "data file": lambda: from_text("time,A\n".ljust(limits.DATA_FILE_BYTES + 1)),
    "files": lambda: make_study(["data.csv"] * (limits.FILES + 1)),
    "unpacked workbook": from_packed_zeros,
    "sheet area": from_far_formatted_cells,
    "rows of a file": lambda: from_text("time,A\n" + "1,1\n" * (limits.ROWS + 1)),
    "rows of a frame": lambda: make_study(rows(limits.ROWS + 1), **UNCORRELATED),
    "lines": lambda: from_text("time,A\n1,1\n" + "\n" * (limits.LINES - 1)),
    "line length": lambda: from_text("time,A\n1,1" + " " * limits.LINE_LENGTH),
    "columns": lambda: from_text("time,A" + ",x" * (limits.COLUMNS - 1)),
    "cells": wide_rows,
    "rows with discrepancy": lambda: make_study(rows(limits.DENSE_ROWS + 1), noise=UNCORRELATED["noise"]),
    "rows of a correlated run": lambda: make_study(rows(limits.DENSE_ROWS + 1), discrepancy={"enabled": False}),
    "species": lambda: with_reaction(k=1, reactor={"initial": named(limits.SPECIES - 1, 1)}),
    "reactions": lambda: make_study(reactions=[{"equation": "A -> B", "k": 1}] * (limits.REACTIONS + 1)),
    "parameters": lambda: make_study(parameters=named(limits.PARAMETERS + 1, 1)),
    "responses": lambda: make_study(responses=named(limits.RESPONSES + 1, {})),
    "definitions": lambda: make_study(definitions=named(limits.DEFINITIONS + 1, 1)),
    "feeds": lambda: make_study(feeds=[{"volume": 1}] * (limits.FEEDS + 1)),
    "scenarios": lambda: make_study(scenarios=named(limits.SCENARIOS + 1, {})),
    "profile": lambda: make_study(reactor={"temperature": [[0, 300]] * (limits.TEMPERATURE_KNOTS + 1)}),
    "expression length": lambda: with_reaction(k="1".ljust(limits.EXPRESSION_LENGTH + 1)),
    "expression depth": lambda: with_reaction(k="(" * limits.EXPRESSION_DEPTH + "1" + ")" * limits.EXPRESSION_DEPTH),
    "definition depth": lambda: with_reaction(
        k=f"x{limits.EXPRESSION_DEPTH}", definitions=chained(limits.EXPRESSION_DEPTH, "{}")
    ),
    "expansion": lambda: with_reaction(k="x11", definitions=chained(11, "{0} + sin({0})")),
    "exponent": lambda: with_reaction(k=f"[A]^{limits.EXPONENT + 1}"),
}

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    outcomes = {}
    for name, attempt in ATTEMPTS.items():
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_EACH)  # Its signal ends the process.
        try:
            outcomes[name] = repr(attempt())
        except InputError as error:
            outcomes[name] = str(error)
    print(json.dumps(outcomes))
