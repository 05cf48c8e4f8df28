"""`init` on simulated first-order data, laid out as laboratories do."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck
from chemkin_pymc.cli.drafting import init as command
from chemkin_pymc.drafting.draft import init
from tests.cli.helpers import ENERGY, K1, K2, closed_form, plain_data

STEPS = ["A -> B", "B -> C"]


def drafted(folder, frame, reactions=STEPS, **options):
    frame.to_csv(folder / "data.csv", index=False)
    draft = init(folder / "data.csv", reactions, folder / "study.toml", **options)
    return draft, tomllib.loads(draft.path.read_text(encoding="utf-8"))


def test_the_draft_is_the_model_that_made_the_data(tmp_path):
    draft, keys = drafted(tmp_path, plain_data())
    truth = {"A0": 1, "k1": K1, "E1": ENERGY, "k2": K2}
    assert all(low < truth[name] < high for name in truth for low, high in [keys["parameters"][name]["between"]])
    curves = ck.simulate(draft.study, truth | {"E2": 0})
    assert np.allclose(
        curves[["A", "B"]].T, closed_form(*plain_data()[["temperature", "time"]].T.to_numpy()), atol=1e-5
    )
    assert keys["factors"] == {"temperature": [40, 60], "time": [0, 60]}
    assert {each.place for each in draft.findings if each.code == "guess"} == {"reactor.initial.A", "units.temperature"}
    assert draft.path.read_text(encoding="utf-8").count("# GUESS") == 2
    assert "Give the limits" in str(draft)


HEADERS = {"run": "Exp no", "temperature": "Temp (°C)", "time": "t_min", "A": "conc A (M)", "B": "[B]"}
LAYOUTS = {
    "other headers": lambda frame: frame.rename(columns=HEADERS),
    "no run column": lambda frame: frame.drop(columns="run"),
    "runs named by text": lambda frame: frame.assign(run=frame["run"].map({1: "x", 2: "y"})).rename(
        columns={"run": "pot"}
    ),
    "one batch at two temperatures": lambda frame: frame.assign(run="lot 7"),
    "long": lambda frame: frame.melt(["run", "temperature", "time"], var_name="species"),
    "columns of bookkeeping": lambda frame: frame.assign(vial=range(12), comment="ok"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_same_study(tmp_path, layout):
    study, frame = drafted(tmp_path, LAYOUTS[layout](plain_data()))[0].study, plain_data()
    assert study.scheme.settings == ("temperature",) and len(study.observations.run_names) == 2
    assert np.array_equal(study.observations.time, frame["time"])
    assert np.array_equal(study.observations.settings[:, 0], frame["temperature"])
    assert [each.name for each in study.responses] == ["A", "B"]


def test_a_sheet_for_each_run_with_settings_in_titles_and_labels(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for (celsius, rows), acidity in zip(plain_data().groupby("temperature"), (4, 6), strict=True):
            title = f"{celsius:g} °C"
            rows[["time", "A", "B"]].rename(columns={"time": "Time / h"}).to_excel(
                book, sheet_name=title, index=False, startrow=2
            )
            book.sheets[title].write_row(0, 0, ["pH", acidity])
    study = init(tmp_path / "book.xlsx", STEPS, tmp_path / "deep" / "study.toml").study
    assert study.units.time == "h"
    assert {name: (each.low, each.high) for name, each in study.factors.items()} == {
        "temperature": (40, 60),
        "pH": (4, 6),
        "time": (0, 60),
    }
    assert "pH_effect" in study.priors


def test_equivalents_a_catalyst_and_a_yield_keep_their_meaning(tmp_path):
    frame = pd.DataFrame(
        {"run": np.repeat([1, 2], 3), "time (h)": [1, 2, 4] * 2, "yield (%)": [20, 35, 60, 30, 50, 75]}
    )
    frame = frame.assign(**{"A0 (M)": 0.5, "B equiv": np.repeat([2, 4], 3), "Pd": np.repeat([0.01, 0.03], 3)})
    draft, _ = drafted(tmp_path, frame, ["A + B + Pd -> Product 2 + Pd"])
    found = ck.simulate(draft.study, {"k1": 20})
    ratio, growth = frame["B equiv"], np.exp(20 * frame["Pd"] * 0.5 * (frame["B equiv"] - 1) * frame["time (h)"])
    assert np.allclose(found["yield"], 100 * ratio * (growth - 1) / (ratio * growth - 1), rtol=1e-4)


def test_a_yield_allows_for_the_stoichiometry(tmp_path):
    frame = pd.DataFrame({"time": [1, 2, 8], "yield (%)": [50, 67, 89]})
    found = ck.simulate(drafted(tmp_path, frame, "2 A -> P")[0].study, {"k1": 0.005})
    assert np.allclose(found["yield"], 100 * frame["time"] / (1 + frame["time"]), rtol=1e-4)


def test_a_temperature_read_with_each_sample_is_followed(tmp_path):
    frame = plain_data()
    draft, keys = drafted(tmp_path, frame.assign(temperature=frame["temperature"] + np.resize([0.3, -0.3], 12)))
    assert keys["data"]["logged"] == ["temperature"] and "E1" in draft.study.priors
    assert keys["factors"]["temperature"] == pytest.approx([40, 60], abs=0.3)


def test_a_mistyped_temperature_is_named_and_not_dropped(tmp_path):
    frame = plain_data().astype({"temperature": object})
    frame.loc[2, "temperature"] = "4O"
    with pytest.raises(ck.InputError, match="row 4: temperature is '4O'"):
        drafted(tmp_path, frame)


def test_flow_data_are_not_taken_for_a_log(tmp_path):
    frame = pd.DataFrame({"run": 1, "time": [2, 8, 15, 15, 15, 8, 2], "T (°C)": [40, 40, 40, 50, 60, 60, 60]})
    draft, keys = drafted(tmp_path, frame.assign(A=[0.9, 0.7, 0.5, 0.3, 0.1, 0.3, 0.7]), "A -> B")
    assert "logged" not in keys["data"] and len(draft.study.observations.run_names) == 3


def test_a_column_worked_out_from_a_balance_is_not_fitted(tmp_path):
    frame = plain_data()
    draft, keys = drafted(tmp_path, frame.assign(A=frame["run"] - frame["B"]), "A -> B")
    assert list(keys["responses"]) == ["B"] and "A changes exactly as B does" in str(draft)


def test_a_failed_attempt_does_not_block_the_next(tmp_path):
    frame = plain_data().rename(columns={"time": "x"})
    with pytest.raises(ck.InputError, match="No column of times"):
        init(frame, STEPS, tmp_path / "study.toml")
    with pytest.raises(ck.InputError, match="holds other data"):
        init(plain_data(), STEPS, tmp_path / "study.toml")
    assert init(frame, STEPS, tmp_path / "study.toml", columns={"time": "x"}).path.exists()


def test_charges_that_differ_come_from_time_zero(tmp_path):
    frame = pd.DataFrame({"run": [1, 1, 2, 2], "time": [0, 5, 0, 5], "A": [1, 0.5, 2, 1], "B": ["ND", 0.5, "ND", 1]})
    draft, keys = drafted(tmp_path, frame, "A -> B")
    assert draft.study.observations.settings[:, 0].tolist() == [1, 1, 2, 2]
    assert keys["responses"]["B"] == {"detection_limit": 0.5}


def test_columns_are_named_when_they_cannot_be_found(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(ck, "init", init, raising=False)
    frame = plain_data().rename(columns={"time": "x", "A": 'peak "1"', "B": "peak 2"})
    with pytest.raises(ck.InputError, match=r'No header names a species.*--column "A=HEADER".*peak 2'):
        drafted(tmp_path, frame)
    with pytest.raises(ck.InputError, match='--column "time=HEADER"'):
        drafted(tmp_path, frame, columns={"B": "peak 2"})
    with pytest.raises(ck.InputError, match="no header 'peak 3'"):
        drafted(tmp_path, frame, columns={"B": "peak 3"})
    command([tmp_path / "data.csv"], STEPS, tmp_path / "study.toml", ["time=x", 'A=peak "1"'])
    assert "2 runs, 12 samples" in (out := capsys.readouterr().out) and "not used: peak 2" in out


def test_nothing_is_replaced_unasked(tmp_path):
    draft = init(plain_data(), STEPS, tmp_path / "study.toml")
    draft.path.write_text("mine")
    with pytest.raises(ck.InputError, match=r"exists.*--force"):
        init(tmp_path / "study.csv", STEPS, draft.path)
    with pytest.raises(ck.InputError, match="is the data file"):
        init(tmp_path / "study.csv", STEPS, tmp_path / "study.csv", force=True)
    assert draft.path.read_text() == "mine"
    assert init(tmp_path / "study.csv", STEPS, draft.path, force=True).study.fingerprint == draft.study.fingerprint
