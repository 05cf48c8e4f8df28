import pandas as pd
import pytest

from chemkin_pymc.study.chemistry import symbols
from tests.study.helpers import WIDE, make_study, refused, value_of, with_reaction

HEATED = {"initial": {"A": 1}, "temperature": 40, "reference_temperature": 25}


@pytest.mark.parametrize(("energy", "joules"), [("J/mol", 1), ("kJ", 1e3), ("cal per mol", 4.184), ("kcal/mol", 4184)])
def test_units_are_resolved(energy, joules):
    units = {"time": "hours", "rate_time": "s", "temperature": "\u00b0C", "energy": energy}
    scheme = with_reaction(k=2, activation_energy=50, reactor=HEATED, units=units).scheme
    assert scheme.steps[0].rate_factor == 7200
    assert float(scheme.steps[0].activation_temperature) == pytest.approx(50 * joules / 8.314462618, rel=1e-14)
    assert float(scheme.temperature[0][1]) == pytest.approx(313.15)
    assert float(scheme.reference_temperature) == pytest.approx(298.15)


def test_two_rates_equal_a_rate_and_an_equilibrium_constant():
    keys = {"equation": "A + B <=> 2 C", "k": 6, "units": {"time": "min", "rate_time": "s"}}
    by_rates = with_reaction(k_reverse=1.5, **keys).scheme.steps
    by_constant = with_reaction(equilibrium_constant=4, **keys).scheme.steps
    assert [float(step.rate_factor) for step in (*by_rates, *by_constant)] == [360, 90, 360, 90]
    assert (by_constant[1].label, by_constant[1].orders) == ("2 C -> A + B", {"C": 2})


@pytest.mark.parametrize(("reverse", "ratio"), [(None, 1), (30, 3)])
def test_the_activation_energy_serves_both_directions_unless_told(reverse, ratio):
    keys = {"activation_energy": 10, "activation_energy_reverse": reverse, "units": {"energy": "kJ/mol"}}
    steps = with_reaction(equation="A <=> B", k=1, k_reverse=1, reactor=HEATED, **keys).scheme.steps
    assert float(steps[1].activation_temperature / steps[0].activation_temperature) == pytest.approx(ratio)


def test_orders_default_to_coefficients_and_may_be_estimated_or_catalytic():
    reactor = {"initial": {"A": 1, "acid": 1}}
    keys = {"orders": {"B": "n", "acid": 0.5}, "parameters": {"n": WIDE}, "reactor": reactor}
    orders = with_reaction(equation="2 A + B -> C", k=1, **keys).scheme.steps[0].orders
    assert orders == {"A": 2, "B": symbols.parameter("n"), "acid": 0.5}


def test_fixed_parameters_are_substituted():
    study = make_study(parameters={"k1": WIDE, "k2": 0.05})
    assert study.scheme.parameters == tuple(study.priors) == ("k1",)
    assert float(study.scheme.steps[1].rate_factor) == 0.05


def test_settings_hold_factors_and_the_columns_that_the_chemistry_uses():
    data = pd.DataFrame({"t": [1, 2], "A": 1, "stirring": 300, "A0": 2, "addition": 15, "pH": 7})
    study = make_study(
        {"file": data, "time": "t"},
        reactor={"initial": {"A": "A0"}, "delay": "k1"},
        feeds=[{"amounts": {"B": "A0 / 2"}, "duration": "addition"}],
        factors={"t": [0, 10], "stirring": {"range": [100, 400], "sd": 5}},
    )
    assert study.scheme.settings == ("stirring", "A0", "addition")
    assert study.observations.settings.tolist() == [[300, 2, 15]] * 2
    assert value_of(study.scheme.feeds[0].amounts["B"], setting={"A0": 2}) == 1
    assert study.scheme.delay == symbols.parameter("k1")
    assert (study.factors["time"].high, study.factors["stirring"].sd) == (10, 5)
    assert study.notes[:-1] == ("Columns that the study does not use: pH.",)


def test_awkward_names_give_the_same_scheme_as_neutral_ones():
    def rates(a, b, c, first, second):
        study = make_study(
            pd.DataFrame({"time": [1], a: [1]}),
            reactor={"initial": {a: 1, b: 1}},
            reactions=[{"equation": f"2 {a} + {b} <=> {c}", "k": first, "k_reverse": f"{second} * [{a}] * {b}"}],
            parameters={first: WIDE, second: WIDE},
            responses={a: {}},
        )
        known = {"parameter": {first: 2, second: 3}, "concentration": {a: 5}, "amount": {b: 7}}
        return [(value_of(step.rate_factor, **known), list(step.orders.values())) for step in study.scheme.steps]

    neutral = rates("A", "B", "C", "k1", "k2")
    assert neutral == [(2, [2, 1]), (105, [1])]
    for species in (("I", "N", "O"), ("E", "S", "ES"), ("2-MeTHF", "H+", "OH-"), ("H+", "2-MeTHF", "pi")):
        assert rates(*species, "lambda", "beta") == neutral


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({}, "it has no rate"),
        ({"k": -1}, "k is -1"),
        ({"k": 1, "rate": "1"}, "rate is the whole rate law"),
        ({"k": 1, "k_reverse": 1}, "needs a reversible equation"),
        ({"k": 1, "equation": "A <=> B"}, "either k_reverse or equilibrium_constant"),
        ({"k": 1, "equation": "A <=> B", "equilibrium_constant": 0}, "equilibrium_constant is 0"),
        ({"k": 1, "equation": "A <=> B", "k_reverse": 1, "orders": {"B": 2}}, "orders_reverse"),
        ({"k": 1, "orders": {"a": 2}}, "Did you mean 'A'?"),
        ({"k": 1, "instantaneous": True}, "Remove k"),
        ({"instantaneous": True, "equation": "A -> A + B"}, "must use up a reactant"),
        ({"k": 1, "activation_energy": 1}, "needs a temperature"),
        ({"k": 1, "activation_energy": 1, "reactor": {"temperature": 300}}, "reference_temperature"),
        ({"k": 1, "activation_energy": 1, "reactor": HEATED}, "unit of energy is not stated"),
        ({"k": 1, "reactor": {"volume": 0}}, "reactor.volume is 0"),
        ({"k": 1, "reactor": {"initial": {"A": -1}}}, "reactor.initial.A is -1"),
        ({"k": 1, "reactor": {"temperature": -20}}, 'set temperature = "C"'),
        ({"k": 1, "reactor": {"temperature": [[10, 300], [5, 310]]}}, "in order of time"),
        ({"k": 1, "feeds": [{"start": 1}]}, "adds nothing"),
        ({"k": 1, "feeds": [{"volume": 1, "duration": -1}]}, "feeds[1].duration is -1"),
    ],
)
def test_bad_chemistry(keys, phrase):
    with refused(phrase):
        with_reaction(**keys)
