"""Imported SBML against closed forms, and what is refused."""

import libsbml
import numpy as np
import pytest

import chemkin_pymc as ck
from tests.cli.helpers import call
from tests.interchange.helpers import TIMES, decay, imported_curves, save, sbml

DECAYED = 3 * np.exp(-0.4 * TIMES)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-6, atol=1e-9)


@pytest.mark.parametrize("level", [(2, 4), (3, 2)])
def test_one_compartment_is_the_reactor_and_parameters_keep_their_names(level, tmp_path):
    document = decay(
        compartments={"cell": 2.5}, reactions=[({"A": 2}, {"B": 1}, "cell * k * A^2")], level=level
    )  # fmt: skip
    close(imported_curves(document, tmp_path, k=0.1)["A"], 3 / (1 + 2 * 0.1 * 3 * TIMES))
    text = (tmp_path / "imported/study.toml").read_text()
    assert 'volume = "cell"' in text
    assert 'equation = "2 A -> B"\nk = "k"' in text


def test_transport_between_compartments_keeps_the_amount(tmp_path):
    document = decay(compartments={"cell": 2, "nucleus": 0.5}, species={"A": ("cell", 3), "B": ("nucleus", 0)})
    curves = imported_curves(document, tmp_path)
    close(curves[["A", "B"]].T, [DECAYED, (3 - DECAYED) * 2 / 0.5])


def test_a_growing_compartment_dilutes_even_a_boundary_species(tmp_path):
    document = decay(species={"A": ("cell", 3), "B": ("cell", 0), "S": ("cell", 2)}, rate_rules={"cell": "0.5"})
    document.getModel().getSpecies("S").setBoundaryCondition(True)
    close(imported_curves(document, tmp_path)[["A", "S"]].T, [DECAYED / (1 + TIMES / 2), 2 / (1 + TIMES / 2)])


def test_a_boundary_species_is_held(tmp_path):
    document = decay()
    document.getModel().getSpecies("A").setBoundaryCondition(True)
    close(imported_curves(document, tmp_path)["B"], 0.4 * 3 * TIMES)


def test_functions_rules_and_initial_assignments(tmp_path):
    document = decay(
        "first_order(doubled / 2, A)",
        parameters={"k": 0.4, "doubled": 0, "share": 0, "start": 0},
        functions={"first_order": "lambda(A, k, A * k)"},
        rules={"doubled": "2 * k", "share": "A / start"},
        assignments={"start": "A", "B": "10 * share"},
    )
    curves = imported_curves(document, tmp_path)
    close(curves[["share", "B"]].T, [DECAYED / 3, 13 - DECAYED])


def test_a_local_parameter_hides_a_global_one(tmp_path):
    document = decay(parameters={"k": 99})
    local = document.getModel().getReaction(0).getKineticLaw().createLocalParameter()
    local.setId("k")
    local.setValue(0.4)
    written = ck.import_model(save(document, tmp_path), tmp_path / "out")
    study = ck.load_study(written)
    assert study.fixed == {"r1_k": 0.4}
    close(ck.simulate(study, {}, at={"time": TIMES})["A"], DECAYED)
    assert "Left out, since no curve depends on them: k." in written.notes


def test_a_piecewise_in_time_follows_its_parameter(tmp_path):
    document = decay("A * piecewise(0, time < on, k, time <= 3, 2 * k)", parameters={"k": 0.4, "on": 1})
    exposure = np.clip(TIMES, 0.7, 3) - 0.7 + 2 * np.maximum(TIMES - 3, 0)
    close(imported_curves(document, tmp_path, on=0.7)["A"], 3 * np.exp(-0.4 * exposure))


def test_each_function_means_what_mathml_says(tmp_path):
    x = 1 + TIMES
    expected = {
        "log(x) + log(2, x) + ln(x)": np.log10(x) + np.log2(x) + np.log(x),
        "sqrt(x) + root(3, x) - x^-2 - (-x)^2": x**0.5 + x ** (1 / 3) - x**-2 - x**2,
        "tan(x / 9) + sinh(x) / cosh(2 * x) + tanh(x)": np.tan(x / 9) + np.sinh(x) / np.cosh(2 * x) + np.tanh(x),
        "abs(2 - x) * min(x, 3, 4) * max(x) * pi * exponentiale": abs(2 - x) * np.minimum(x, 3) * x * np.pi * np.e,
        "piecewise(1, time > 0.7 && !(time > 3) || time > 5, 0)": [0, 0, 1, 1, 0, 1],
    }
    rules = {f"y{number}": formula for number, formula in enumerate(expected)}
    document = decay(parameters={"k": 0.4, "x": 0} | dict.fromkeys(rules, 0), rules={"x": "1 + time"} | rules)
    close(imported_curves(document, tmp_path)[list(rules)].T, list(expected.values()))


def test_names_that_a_study_or_sympy_uses_stay_the_models_own(tmp_path):
    document = sbml(
        species={"E": ("cell", 3), "_1": ("cell", 0)},
        parameters={"volume": 0.1, "temperature": 2, "gas_constant": 2},
        reactions=[({"E": 1}, {"_1": 1e-5}, "volume * temperature * gas_constant * E")],
    )
    close(imported_curves(document, tmp_path)[["E", "_1"]].T, [DECAYED, 1e-5 * (3 - DECAYED)])


def test_a_rate_that_outlasts_its_reactant_is_warned_of(tmp_path):
    (warning,) = ck.import_model(save(decay("k"), tmp_path), tmp_path / "out").warnings
    assert "A -> B may not vanish" in warning


def test_a_variable_that_goes_below_zero_fails_the_solve(tmp_path):
    document = decay(parameters={"k": 0.4, "level": 1}, rate_rules={"level": "-1"})
    assert "level" in ck.import_model(save(document, tmp_path), tmp_path / "imported").warnings[0]
    with pytest.raises(ck.InputError, match="level is negative"):
        imported_curves(document, tmp_path)


def with_event(model):
    event = model.createEvent()
    event.setId("dose")
    event.setUseValuesFromTriggerTime(True)


def with_variable_stoichiometry(model):
    model.getReaction(0).getProduct(0).setId("count")
    assignment = model.createInitialAssignment()
    assignment.setSymbol("count")
    assignment.setMath(libsbml.parseL3Formula("2 * k"))


def with_submodel(model):
    document = model.getSBMLDocument()
    document.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
    document.setPackageRequired("comp", True)
    submodel = model.getPlugin("comp").createSubmodel()
    submodel.setId("part")
    submodel.setModelRef("other")


def changed(change, **keys):
    document = decay(**keys)
    change(document.getModel())
    return document


def text_with(old, new):
    text = libsbml.writeSBMLToString(decay())
    assert old in text
    return text.replace(old, new)


REFUSED = {
    "events (dose": lambda: changed(with_event),
    "algebraic rules": lambda: changed(lambda model: model.createAlgebraicRule()),
    "fast reactions (r1": lambda: changed(lambda model: model.getReaction(0).setFast(True), level=(2, 4)),
    "conversion factors": lambda: changed(lambda model: model.setConversionFactor("k")),
    "variable stoichiometry": lambda: changed(with_variable_stoichiometry),
    "package comp": lambda: changed(with_submodel),
    "cannot express delay": lambda: decay("k * delay(A, 1)"),
    "cannot express rateOf": lambda: decay("k * rateOf(B)"),
    "cannot express floor": lambda: decay("floor(A)"),
    "piecewise on A > 1": lambda: decay("piecewise(k, A > 1, 0)"),
    "compares the time with B": lambda: decay("piecewise(k * A, time > B, 0)", compartments={"cell": 2}),
    "calls itself": lambda: decay("f(A)", functions={"f": "lambda(x, f(x))"}),
    "round in a circle": lambda: decay(parameters={"k": 1, "j": 1}, rules={"k": "j", "j": "k"}),
    "k has no value": lambda: changed(lambda model: model.getParameter("k").unsetValue()),
    "'q' is not a species": lambda: decay("q * A"),
    "the exponent 1e+09 is too large": lambda: decay("A^1e9"),
    "no kinetics to import": lambda: decay(reactions=[]),
    "reactor.initial.A is -3": lambda: decay(species={"A": ("cell", -3), "B": ("cell", 0)}),
    "DOCTYPE": lambda: text_with("<sbml", '<!DOCTYPE sbml [<!ENTITY rate "0.4">]><sbml').replace(
        'e="0.4"', 'e="&rate;"'
    ),
    "print(1)": lambda: text_with("<ci> k </ci>", "<ci> print(1) </ci>"),
    "this is not XML": lambda: "time,A\n0,1\n",
    "its root is <COPASI>": lambda: "<COPASI/>",
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_a_study_cannot_express_is_refused_by_name(words, tmp_path, capsys):
    outcome = call(capsys, "import", save(REFUSED[words](), tmp_path), "--out", tmp_path / "out")
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_title_cannot_add_keys(tmp_path):
    title = 'x"\n[noise]\nsd = 5 # \\'
    document = changed(lambda model: model.setName("TITLE"))
    text = libsbml.writeSBMLToString(document).replace("TITLE", title.replace('"', "&quot;").replace("\n", "&#10;"))
    study = ck.load_study(ck.import_model(save(text, tmp_path), tmp_path / "out"))
    assert study.title == title.replace("\n", " ")
    assert "noise" not in study.to_document()["study"]


def test_an_edited_study_is_not_replaced(tmp_path, capsys):
    command = ["import", save(decay(), tmp_path), "--out", tmp_path / "out"]
    assert call(capsys, *command).out == call(capsys, *command).out == f"{tmp_path / 'out/study.toml'}\n"
    (tmp_path / "out/study.toml").write_text("mine")
    assert call(capsys, *command).code == 2
    assert (tmp_path / "out/study.toml").read_text() == "mine"
