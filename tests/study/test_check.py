"""What `check` shows: the description, and the warnings."""

import pandas as pd
import pytest

from chemkin_pymc.study import describe
from tests.study.helpers import WIDE, make_study, mentions


def test_the_description_has_equations_units_priors_and_counts():
    study = make_study(
        pd.DataFrame({"run": list("aab"), "T": [25, 25, 40], "time": [1, 2, 3], "C": ["<0.1", "0.5", None]}),
        units={"time": "min", "rate_time": "s", "temperature": "C", "energy": "kJ/mol"},
        reactor={"initial": {"A": "A0"}, "temperature": [[0, 20], [30, "T"]], "reference_temperature": 25},
        reactions=[
            {"equation": "2 A + H+ <=> C", "k": "k1", "equilibrium_constant": "K", "activation_energy": "E"},
            {"equation": "C ->", "rate": "k2 * [C] / (1 + volume)"},
        ],
        feeds=[{"amounts": {"H+": 2}, "volume": 1, "duration": 15}],
        parameters={"k1": WIDE, "k2": 0.5, "K": WIDE, "E": {"between": [30, 90]}, "A0": WIDE},
        responses={"C": {"scale": "log", "expression": "[C]"}},
    )
    lines = [" ".join(line.split()) for line in describe(study).splitlines()]
    for expected in [
        "2 A + H+ -> C r1 = k1 * exp(-E/R * (1/T - 1/T_ref)) * [A]^2 * [H+]",
        "C -> 2 A + H+ r2 = k1/K * exp(-E/R * (1/T - 1/T_ref)) * [C]",
        "d(H+)/dt = V * (-r1 + r2) + feed 1",
        "d(C)/dt = V * (r1 - r2 - r3)",
        "T = 20 C at 0 min, T C at 30 min; linear between, and flat outside",
        "3 rows in 2 runs",
        "a 2 1 to 2 25",
        "C [C] log 1 1 1 0.5 to 0.5",
    ]:
        assert expected in lines
    assert mentions(lines, "E kJ/mol LogNormal", "95% between 30 and 90")
    assert mentions(lines, "k2", "fixed at 0.5")
    assert study.parameter_units == {"k1": "1/(conc^2 s)", "K": "conc^-2", "E": "kJ/mol", "A0": "amount", "k2": ""}
    assert not study.warnings


def heated(values, unit, reference, **changes):
    return {
        "data": pd.DataFrame({"run": [1, 2], "T": values, "time": 1, "A": 1}),
        "units": {"temperature": unit, "energy": "kJ/mol"},
        "reactor": {"initial": {"A": 1}, "temperature": "T", "reference_temperature": reference},
        "reactions": [{"equation": "A -> B", "k": "k1 * k2", "activation_energy": 50}],
        **changes,
    }


def table(**columns):
    return {"data": pd.DataFrame({"time": [1, 2, 1, 2], "A": [0.4, 0.3, 0.2, 0.1], **columns})}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        heated([25, 40], "C", 25),
        heated([298, 313], "K", 298),
        heated([189, 204], "C", 189),
        heated([673, 798], "K", 723),
    ],
)
def test_a_sound_study_has_no_warnings(changes):
    assert make_study(**changes).warnings == ()


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        (heated([25, 40], "K", 25), '25 to 40 K are very cold. If they are in Celsius, set temperature = "C"'),
        (heated([298, 313], "C", 298), "298 to 313 C look like kelvin"),
        (heated([25, 40], "C", 298), "reference_temperature (298) is far from"),
        (heated([298, 313], "K", 298, factors={"T": [25, 40]}), "The factor T (25) is far from"),
        (
            heated([25, 40], "C", 25, reactions=[{"equation": "A -> B", "k": "k1 * k2"}]),
            "no reaction has an activation",
        ),
        ({"reactions": [{"equation": "A -> B", "k": "k1"}, {"equation": "b -> C", "k": "k2"}]}, "or makes b, C"),
        ({"reactor": {"initial": {"A": 1, "c": 1}}}, "c is charged or fed, but is in no reaction"),
        ({"parameters": {"k1": WIDE, "k2": 1, "k3": WIDE}}, "Nothing uses the parameter k3"),
        ({"definitions": {"x": "k1"}}, "Nothing uses the definition x"),
        ({"noise": {"times": "independent", "rho": 1}}, "noise.rho has no effect"),
        (table(Batch=list("aabb")), 'set run = "Batch"'),
        (table(run=list("aaAA")), "'a' and 'A' are taken as two runs"),
        (table(run=list("aabb"), pH=[4, 4, 7, 7]), "pH looks like a setting"),
        (table(pH=4) | {"factors": {"pH": [4, 7]}}, "does not use the factor pH"),
        (table(A=[1, 1, -999, 1]), "A holds -999"),
        (table(A=[0.3, 0.2, 0.1, 0.6], time=[1, 2, 4, 7]), "Row 3 is the sum"),
        (
            table(V=1) | {"reactor": {"initial": {"A": 1}, "volume": "V"}, "factors": {"V": [0, 2]}},
            "low end: reactor.volume is 0",
        ),
        (table(A="<1"), "only censored values"),
        (
            {"data": {"time": [1], "A (mol/L)": [1]}, "reactor": {"initial": {"A": 1}, "volume": 2}},
            'expression = "[A]"',
        ),
        (
            {"data": {"time": [1], "A (mmol)": [1], "A0 (mol)": [1]}, "reactor": {"initial": {"A": "A0"}}},
            "different units",
        ),
    ],
)
def test_likely_mistakes(changes, phrase):
    (warning,) = make_study(**changes).warnings
    assert phrase in warning
