import io
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import tomli_w

from chemkin_pymc.cli import main

COMMAND = [sys.executable, "-m", "chemkin_pymc"]
TITLE = '</title><script>document.title="ran"</script><b id="markup">$\\bad{$ & co</b>'
RUNS = ['<img src=x onerror="document.title=1">', "=1+1 $\\frac$ 批次"]
PRODUCT, FACTOR = "<i>B$_$", "../T $^$"
K1, K2, ENERGY, NOISE = 0.1, 0.02, 60.0, 0.01


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def table(self):
        return pd.read_csv(io.StringIO(self.out))


class SavedRun(NamedTuple):
    study: Path
    folder: Path
    outcome: Outcome

    def copy_fit(self, target):
        """Without what was worked out from it."""
        return shutil.copytree(
            self.folder, target, ignore=shutil.ignore_patterns("map_*", "*.html", "optimum*", "ranges*")
        )


def call(capsys, *arguments):
    return Outcome(main([str(word) for word in arguments]), *capsys.readouterr())


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()


def closed_form(celsius, time):
    k1 = K1 * np.exp(-ENERGY * 1000 / 8.314462618 * (1 / (celsius + 273.15) - 1 / 323.15))
    return np.exp(-k1 * time), k1 / (K2 - k1) * (np.exp(-k1 * time) - np.exp(-K2 * time))


def plain_data():
    celsius, time = np.repeat([40.0, 60.0], 6), np.tile([2.0, 5, 10, 20, 40, 60], 2)
    a, b = np.random.default_rng(0).normal(closed_form(celsius, time), NOISE).round(4)
    return pd.DataFrame({"run": np.repeat([1, 2], 6), "temperature": celsius, "time": time, "A": a, "B": b})


def plain_keys():
    return {
        "title": "Two steps",
        "units": {"time": "min", "temperature": "C", "energy": "kJ/mol"},
        "reactor": {"initial": {"A": 1}, "temperature": "temperature", "reference_temperature": 50},
        "reactions": [{"equation": "A -> B", "k": "k1", "activation_energy": "E1"}, {"equation": "B -> C", "k": "k2"}],
        "parameters": {"k1": {"between": [0.01, 1]}, "k2": {"between": [1e-3, 1]}, "E1": {"between": [20, 200]}},
        "responses": {"A": {}, "B": {}},
        "noise": {"responses": "shared", "times": "independent"},
        "discrepancy": {"enabled": False},
        "factors": {"temperature": [40, 60], "time": [0, 60]},
        "specification": {"A": {"max": 0.2}, "B": {"min": 0.65}},
        "scenarios": {"tight": {"parameters": {"k2": {"between": [0.029, 0.031]}}}},
    }


def write_study(folder, keys, data):
    folder.mkdir(parents=True, exist_ok=True)
    data.to_csv(folder / "data.csv", index=False)
    text = tomli_w.dumps({"format": 1, "data": {"file": "data.csv"}} | keys)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def write_plain_study(folder):
    return write_study(folder, plain_keys(), plain_data())


def write_awkward_study(folder):
    data, keys = plain_data(), plain_keys()
    data["run"] = np.repeat(RUNS, 6)
    data["A"] = [f"<{0.03}" if value < 0.03 else value for value in data["A"]]
    keys["reactor"]["temperature"] = f"`{FACTOR}`"
    keys |= {
        "title": TITLE,
        "responses": {"A": {"scale": "log"}, PRODUCT: {"expression": "B"}},
        "noise": {"times": "independent", "covariance": {"dist": "InverseWishart", "nu": 0.5, "scale": 1e-3}},
        "discrepancy": {},
        "factors": {FACTOR: [40, 65], "time": [0, 60]},
        "specification": {"A": {"max": 0.2}, PRODUCT: {"min": 0.65}},
    }
    return write_study(folder, keys, data.rename(columns={"B": PRODUCT, "temperature": FACTOR}))
