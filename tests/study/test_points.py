import pandas as pd
import pytest

from tests.study.helpers import make_study, mentions, refused


@pytest.fixture(scope="module")
def study():
    data = pd.DataFrame({"run": [1, 2], "A0 (mol)": [1, 2], "volume": 3, "t": 5, "A": 0.5})
    reactor = {"initial": {"A": "A0"}, "volume": "volume"}
    return make_study({"file": data, "time": "t"}, reactor=reactor)


@pytest.mark.parametrize(
    "points",
    [
        {"t": [9, 0], "A0": 1.5},
        [{"time": 9, "A0": 1.5}, {"time": 0, "A0": 1.5}],
        pd.DataFrame({"T (min)": [9, 0], "a0": [1.5, None], "volume": 3}),
    ],
)
def test_forms_of_points(study, points):
    read = study.read_points(points)
    assert (read.time.tolist(), read.settings.tolist()) == ([9, 0], [[1.5, 3], [1.5, 3]])


def test_a_file_of_points_goes_through_the_data_reader_and_keeps_its_columns(study, tmp_path):
    (tmp_path / "at.csv").write_text("Plan\nlabel;lot;Time;A0\nlow;007;1,5;2\nmean;8;2;0,5\n", encoding="utf-16")
    points = study.read_points(tmp_path / "at.csv")
    assert points.table.to_dict("list") == {
        "label": ["low", "mean"],
        "lot": ["007", "8"],
        "t": [1.5, 2],
        "A0": [2, 0.5],
    }
    assert mentions(points.notes, "no column volume: using 3")


def test_one_column_with_decimal_commas(tmp_path):
    (tmp_path / "at.csv").write_text("time\n0,5\n10\n")
    assert make_study().read_points(tmp_path / "at.csv").time.tolist() == [0.5, 10]


@pytest.mark.parametrize(
    ("points", "phrase"),
    [
        ({"t": 1}, "no column 'A0'"),
        ({"A0": 1}, "no column is headed 'time'"),
        ({"t": -1, "A0": 1}, "time is -1"),
        ({"t": 1, "A0": 1, "volume": 0}, "reactor.volume is 0"),
        ({"t": 1, "A0": 1, "volme": 2}, "it has 'volme'"),
        ({"t": 1, "A0 (mmol)": 1}, "A0 is in mmol, but in mol in the data"),
        ({"t": "9:15", "A0": 1}, "clock times"),
        ({"t": [1, 2, 3], "A0": [1, 2, None]}, "row 2: A0 is empty"),
        ({"t": [1, 2, 3], "A0": [1, 2]}, "same number of values"),
        ([1, 2], "expected a DataFrame"),
    ],
)
def test_bad_points(study, points, phrase):
    with refused(phrase):
        study.read_points(points)
