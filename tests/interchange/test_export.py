"""Exported SBML against our own solver: in libRoadRunner, and after importing it back."""

from pathlib import Path

import libsbml
import numpy as np
import pandas as pd
import pytest
import roadrunner

import chemkin_pymc as ck
from chemkin_pymc.study.keys import reactor, schema
from tests.cli.helpers import call, plain_data, plain_keys, python


def exported_values(path, names):
    model = (document := libsbml.readSBMLFromFile(str(path))).getModel()
    document.checkConsistency()
    assert [document.getNumErrors(level) for level in (libsbml.LIBSBML_SEV_ERROR, libsbml.LIBSBML_SEV_FATAL)] == [0, 0]
    return {each.getName(): each.getValue() for each in model.getListOfParameters() if each.getName() in names}


def identifiers(path, responses):
    """A response is its rule, or else the species of its name."""
    model = (_document := libsbml.readSBMLFromFile(str(path))).getModel()
    ruled = [each for each in model.getListOfParameters() if not each.getConstant()]
    found = {each.getName(): each.getId() for each in (*ruled[::-1], *model.getListOfSpecies())}
    own = {each.getName(): each.getId() for each in ruled[::-1]}
    return [own.get(name) or found[name] for name in responses]


def in_roadrunner(path, responses, times, **changes):
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-13
    runner.integrator.maximum_num_steps = 200_000
    for name, value in changes.items():
        runner[f"init({name})"] = value
    return np.array(runner.simulate(times=[0, *times], selections=identifiers(path, responses)))[1:]


def imported_back(path, responses, times):
    study = ck.load_study(ck.import_model(path, path.parent / "back"))
    return ck.simulate(study, {}, at={"time": times})[identifiers(path, responses)].to_numpy()


def own_curves(study, values, settings, times, plant=False):
    settings = {name: value for name, value in settings.items() if name != "logged run"}
    curves = ck.simulate(study, values, at=pd.DataFrame({"time": times}).assign(**settings), plant=plant)
    return curves.drop(columns=list(study.laboratory.peaks))


def same_curves(found, expected):
    """Our solver's error is some tens of its tolerance, 1e-8."""
    scales = np.abs(expected.to_numpy()).max(axis=0)
    np.testing.assert_allclose(found / scales, expected / scales, rtol=0, atol=2e-6)


def compare(study, folder, times, back=True, **options):
    path = ck.export_model(study, folder / "model.xml", **options).path
    values, settings = (exported_values(path, names) for names in (study.priors, study.scheme.settings))
    expected = own_curves(study, values, settings, times, options.get("plant", False))
    same_curves(in_roadrunner(path, expected.columns, times), expected)
    if back:
        same_curves(imported_back(path, expected.columns, times), expected)
    return path


@pytest.mark.parametrize("name", ck.example())
def test_each_example_gives_the_same_curves(name, tmp_path):
    study = ck.load_study(ck.example(name))
    times = study.factors["time"].high * np.linspace(0.01, 1, 25) ** 2
    compare(study, tmp_path, times, run=study.observations.run_names[-1])
    if study.plant:
        (tmp_path / "plant").mkdir()
        compare(study, tmp_path / "plant", times, plant=True)


def study_of(**changes):
    keys = {
        "reactor": {"initial": {"A": 1}, "volume": 2},
        "reactions": [{"equation": "A + B -> P", "k": "k"}],
        "parameters": {"k": 0.8},
        "responses": {"A": {}, "P": {}},
        "factors": {"time": [0, 10]},
    }
    return ck.Study(**keys | changes)


TIMES = np.linspace(0.13, 10, 30)
HEATED = {
    "units": {"time": "h", "rate_time": "min", "temperature": "C", "energy": "kJ/mol"},
    "reactor": {"initial": {"A": 1}, "volume": 2, "temperature": 30, "reference_temperature": 40},
    "heat": {"capacity": 2, "transfer": "0.02 * reactor.volume", "jacket": [[0, 30], [4, 50]]},
    "feeds": [{"amounts": {"B": 1}, "volume": 1, "start": 1, "duration": 3, "temperature": 5}],
    "reactions": [
        {"equation": "A + B <=> P", "k": "k / 9", "k_reverse": 0.003, "activation_energy": 50, "enthalpy": -120},
        {"equation": "-> B", "kla": 0.002, "saturation": 0.1},
    ],
    "responses": {
        "P": {},
        "T": {"expression": "reactor.temperature", "measured": False},
        "net": {"expression": "reactor.heat_flow - reactor.heat_removal"},
    },
}
SCHEMES = {
    "overlapping feeds, a delay and a profile": {
        "units": {"time": "h", "rate_time": "min", "temperature": "C", "energy": "kcal/mol"},
        "reactor": {
            "initial": {"A": 1},
            "delay": 0.6,
            "temperature": [[1, 20], [3, 60], [3, 40], [6, 50]],
            "reference_temperature": 40,
        },
        "feeds": [
            {"amounts": {"B": 0.2}, "volume": 0.5},
            {"amounts": {"B": 1, "A": 0.1}, "volume": 1, "start": 1, "duration": 4},
            {"volume": 3, "start": 2, "duration": 0.01},
        ],
        "reactions": [{"equation": "A + B <=> P", "k": "k / 30", "equilibrium_constant": 9, "activation_energy": 12}],
        "responses": {"A": {"expression": "[A]"}, "heat": {"expression": "P * reactor.temperature / reactor.volume"}},
    },
    "orders of 0 and a half run out": {
        "reactor": {"initial": {"A": 1, "B": 2}, "volume": 2},
        "reactions": [
            {"equation": "A -> P", "k": 0.1, "orders": {"A": "order"}},
            {"equation": "B -> P", "k": "k", "orders": {"B": 0.5}},
        ],
        "parameters": {"k": 0.8, "order": 0},
    },
    "a step of order 0 takes what is supplied": {
        "reactions": [{"equation": "A -> B", "k": "k"}, {"equation": "B -> P", "k": 0.1, "orders": {"B": 0}}],
    },
    "a jacket, a cold feed and a gas": HEATED,
    "an adiabatic tube": {
        "units": HEATED["units"],
        "reactor": HEATED["reactor"] | {"kind": "pfr", "initial": {"A": 1, "B": 1}},
        "reactions": HEATED["reactions"][:1],
        "heat": {"capacity": 2},
        "responses": {"P": {}, "T": {"expression": "reactor.temperature"}},
    },
    "a whole rate law with a catalyst and awkward names": {
        "reactor": {"initial": {"A": 1, "H+": 0.3, "2-MeTHF": 1}},
        "reactions": [{"equation": "A <=> P", "rate": "pi * [H+] * ([A] - [P] / 3) / (1 + abs(`2-MeTHF` - time))"}],
        "parameters": {"pi": 2},
        "title": "<b> & \x01",
    },
}


@pytest.mark.parametrize("name", SCHEMES)
def test_a_scheme_gives_the_same_curves(name, tmp_path):
    compare(study_of(**SCHEMES[name]), tmp_path, TIMES)


def test_a_bolus_is_an_event(tmp_path):
    feeds = [{"amounts": {"B": 0.3}, "start": 2, "volume": 1}, {"amounts": {"B": 0.4}, "start": 2, "duration": "d"}]
    study = study_of(feeds=feeds, parameters={"k": 0.8, "d": 0})
    path = compare(study, tmp_path, TIMES, back=False)
    same_curves(in_roadrunner(path, ["A", "P"], TIMES, d=3), own_curves(study, {"d": 3}, {}, TIMES))
    with pytest.raises(ck.InputError, match="events"):
        ck.import_model(path, tmp_path / "back")


def test_a_bolus_brings_its_heat(tmp_path):
    feeds = [{"amounts": {"B": 1}, "volume": 1, "start": 2, "temperature": 5}, {"volume": 0.5, "start": 2}]
    compare(study_of(**HEATED | {"feeds": feeds}), tmp_path, TIMES, back=False)


def test_a_peak_gives_way_to_its_current_value(tmp_path):
    responses = {"P": {}, "most": {"expression": "B", "peak": True}}
    written = ck.export_model(study_of(**HEATED | {"responses": responses}), tmp_path / "model.xml")
    assert "most is left out. It is the greatest value of most_now" in written.warnings[0]
    assert 'id="most"' not in written.path.read_text()


def test_a_logged_run_is_refused_but_its_plan_is_not(tmp_path):
    study = ck.load_study(Path(__file__).parents[1] / "study/tables/inputs/feed-log/study.toml")
    with pytest.raises(ck.InputError, match="follows a log of fed"):
        ck.export_model(study, tmp_path / "model.xml")
    compare(study, tmp_path, 9 * TIMES, values={"logged run": 0})


def test_fixed_parameters_and_settings_can_be_changed_in_the_other_tool(tmp_path):
    study = ck.Study(plain_data(), **plain_keys()).with_priors({"k2": 0.5})
    path = ck.export_model(study, tmp_path / "model.xml", values={"k1": 0.3, "E1": 50}, run="2").path
    assert exported_values(path, ["k1", "k2", "temperature"]) == {"k1": 0.3, "k2": 0.5, "temperature": 60}
    expected = own_curves(study, {"k1": 0.3, "E1": 50, "k2": 0.1}, {"temperature": 45}, TIMES)
    same_curves(in_roadrunner(path, ["A", "B"], TIMES, k2=0.1, temperature=45), expected)


def test_a_study_is_at_its_priors_medians_and_says_so(tmp_path):
    written = ck.export_model(ck.example("consecutive"), tmp_path / "model.xml")
    assert exported_values(written.path, ["k2", "E1"]) == pytest.approx({"k2": 0.01, "E1": 4000**0.5})
    assert "priors' medians" in written.warnings[0]


def test_a_fit_is_at_its_medians(finished_run, tmp_path, capsys):
    outcome = call(capsys, "export", finished_run.folder, "--out", tmp_path / "model.xml", "--set", "temperature=55")
    medians = ck.load_fit(finished_run.folder).summary()["median"][["k1", "k2", "E1"]].to_dict()
    assert (outcome.code, outcome.out) == (0, f"{tmp_path / 'model.xml'}\n")
    found = exported_values(tmp_path / "model.xml", [*medians, "temperature"])
    assert found == pytest.approx(medians | {"temperature": 55}, rel=1e-13)


def test_an_unconverged_fit_is_warned_of(rough_run, tmp_path):
    assert "did not converge" in ck.export_model(rough_run.folder, tmp_path / "model.xml").warnings[0]


@pytest.mark.slow
def test_a_fit_with_variation_gives_its_median_run(tmp_path):
    changes = {"format": 2, "noise": {"outliers": False}, "reactor": plain_keys()["reactor"] | {"initial": {"A": 1.1}}}
    study = ck.Study(plain_data(), **plain_keys() | changes)
    with pytest.warns(ck.ConvergenceWarning):
        fit = ck.fit(study, seed=1, draws=20, chains=2, cores=1)
    schedule = fit.simulator.schedule(np.full((len(TIMES), 1), 40.0), TIMES)
    expected = fit.simulator.values(fit.terms.median_run(np.median(fit.draws().parameters, axis=0)), schedule)
    path = ck.export_model(fit, tmp_path / "model.xml").path
    same_curves(in_roadrunner(path, ["A", "B"], TIMES), pd.DataFrame(expected))


def test_a_text_setting_follows_the_run(tmp_path):
    data = pd.DataFrame({"run": [1, 2], "pack": ["jar", "foil"], "time": 1, "A": 0.5, "P": 0.5})
    study = study_of(
        data=data,
        definitions={"rate": {"by": "pack", "jar": "k", "foil": "k / 4"}},
        reactions=[{"equation": "A -> P", "k": "rate"}],
    )
    for options in ({"run": "2"}, {"values": {"pack": "foil"}}):
        path = ck.export_model(study, tmp_path / "model.xml", **options).path
        same_curves(in_roadrunner(path, ["A"], TIMES), pd.DataFrame(np.exp(-0.2 * TIMES)))


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"reactions": [{"equation": "A -> P", "instantaneous": True}]}, {}, "A -> P: an instantaneous step"),
        ({}, {"values": {"kk": 1}}, "Did you mean 'k'"),
        ({}, {"values": {"k": np.nan}}, "finite number"),
        ({"reactor": {"kind": "cstr", "initial": {"A": 1, "B": 1}}}, {}, '"cstr" cannot be written'),
        ({}, {"plant": True}, "has no .plant."),
        ({}, {"run": "7"}, "no run '7'"),
        ({"reactor": {"initial": {"A": 1}, "volume": "k"}}, {"values": {"k": 0}}, "reactor.volume is 0"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(changes, options, words, tmp_path):
    with pytest.raises(ck.InputError, match=words):
        ck.export_model(study_of(**changes), tmp_path / "model.xml", **options)
    assert not list(tmp_path.iterdir())


CONSIDERED = {
    schema.StudyKeys: "format title data units definitions reactor reactions feeds heat plant parameters responses "
    "factors specification objective scenarios noise discrepancy variation",
    schema.UnitKeys: "time rate_time temperature energy",
    schema.ReactionKeys: "equation k k_reverse equilibrium_constant activation_energy activation_energy_reverse orders "
    "orders_reverse rate instantaneous kla saturation enthalpy",
    schema.ResponseKeys: "expression scale offset detection_limit detection_limit_column sd_column peak measured",
    reactor.ReactorKeys: "kind tanks initial volume temperature reference_temperature delay",
    reactor.FeedKeys: "amounts volume start duration temperature",
    reactor.HeatKeys: "enabled capacity transfer jacket",
    reactor.PlantKeys: "reactor feeds heat definitions",
}


def test_export_has_considered_every_key_that_could_change_a_curve():
    """Have `export` write a new key, or refuse it by name, and then list it here."""
    for section, keys in CONSIDERED.items():
        assert set(section.model_fields) == set(keys.split())


def test_only_sbml_is_replaced(tmp_path, capsys):
    study = ck.example("consecutive", tmp_path)
    before = study.read_text()
    assert call(capsys, "export", study, "--out", study).code == 2
    assert study.read_text() == before


def test_without_the_extra_the_message_names_it():
    code = "import sys; sys.modules['libsbml'] = None; from chemkin_pymc.cli import main; sys.stderr = sys.stdout; "
    said = python(code + "print(main(['import', 'model.xml', '--out', 'unused']))")
    assert said.endswith("pip install 'chemkin-pymc[sbml]'\n2")
