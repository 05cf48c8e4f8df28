import csv
import errno
import io
import json
import os

import numpy as np
import pandas as pd
import pytest

from chemkin_pymc.errors import InputError
from chemkin_pymc.files import safe_csv, write_atomically, write_json, write_text


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "new" / "result.txt"
    write_text(path, "old \u00b5\n")
    with pytest.raises(KeyboardInterrupt), write_atomically(path) as temporary:
        assert temporary.suffix == ".txt"
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_bytes() == "old \u00b5\n".encode()
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"result\.txt: the disk is full"):
        write_text(tmp_path / "result.txt", "text")
    assert not list(tmp_path.iterdir())


def test_a_place_that_cannot_be_written_is_an_input_error(tmp_path):
    write_text(tmp_path / "file", "")
    with pytest.raises(InputError, match="Cannot write"):
        write_text(tmp_path / "file" / "below", "")


def test_json_is_strict_and_keeps_its_order(tmp_path):
    write_json(tmp_path / "a.json", {"z": np.array([0.1, np.nan]), "a": np.int64(2), "m": float("inf")})
    assert list(json.loads((tmp_path / "a.json").read_text()).items()) == [("z", [0.1, None]), ("a", 2), ("m", None)]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1", "a\n=1", '"=1'])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_never_becomes_a_formula(text, dtype):
    written = safe_csv(pd.DataFrame({text: pd.Series([text], dtype=dtype)}))
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(written), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]


def test_numbers_and_ordinary_text_are_untouched():
    table = pd.DataFrame({"2-MeTHF": [-1.5, 0.1], "H+": ["-2e-3", "<0.05"], "note": ["a-b", None]})
    assert safe_csv(table) == "2-MeTHF,H+,note\n-1.5,-2e-3,a-b\n0.1,<0.05,\n"
