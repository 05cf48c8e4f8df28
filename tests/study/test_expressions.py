import math
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chemkin_pymc.errors import InputError
from chemkin_pymc.study import Units
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.names import Names
from tests.study.helpers import WIDE, make_study, mentions, refused, value_of, with_reaction

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
PARAMETERS = {"x": 2.0, "lambda": 0.7, "beta": 1.3}
AMOUNTS = {"I": 3.0, "N": 5.0, "E": 7.0, "H": 0.1, "H+": 0.5, "2-MeTHF": 11.0}


def evaluated(text):
    parameters = {name: symbols.parameter(name) for name in PARAMETERS}
    names = Names(AMOUNTS, parameters, {}, ["feed rate"], "time", Units("min", "min", "K", "kJ/mol"))
    concentrations = {name: amount / 10 for name, amount in AMOUNTS.items()}
    return names.varying(text, "rate"), {"parameter": PARAMETERS, "amount": AMOUNTS, "concentration": concentrations}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("2**x**3", 256),
        ("x^-1", 0.5),
        ("12 / x / 3 - 1 - 1", 0),
        ("1e-3 * .5E+1", 0.005),
        ("3 \u00d7 x \u2212 1", 5),
        ("lambda * beta", 0.91),
        ("I * N + E", 22),
        ("[H+] * [ 2-MeTHF ]", 0.055),
        ("H+ * 2-MeTHF + H", 5.6),
        ("H+x", 2.1),
        ("`H+` - amount(H+)", 0),
        ("max(x, I, 1) + min(x, I) + abs(1 - I)", 7),
        ("log10(50 * x) + ln(exp(x)) + sqrt(8 * x)", 8),
        ("gas_constant * pi", 0.008314462618 * math.pi),
    ],
)
def test_values(text, expected):
    expression, known = evaluated(text)
    assert value_of(expression, **known) == pytest.approx(expected, rel=1e-12, abs=1e-14)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("__import__('os').getcwd()", "function '__import__' is not allowed"),
        ("x.__class__", "'.__class__' is not allowed"),
        ("gamma(x)", "function 'gamma' is not allowed"),
        ("x if x else 1", "found 'if'"),
        ("x > 1", "'>' is not allowed"),
        ("x % 2", "'%' is not allowed"),
        ("x; 1", "';' is not allowed"),
        ("x[I]", "expected an operator"),
        ("2 x", "expected an operator"),
        ("0,5", "decimals with a point"),
        ("(x", "')'"),
        ("", "found the end"),
        ("exp(x, 1)", "one argument"),
        ("lamda", "Did you mean 'lambda'?"),
        ("[x]", "not a species"),
        ("9**9**9", "no finite value"),
        ("1e999", "no finite value"),
        ("x / (I - I)", "no finite value"),
        ("log(-1)", "no finite value"),
        ("(-8)^0.5", "no finite value"),
        ("(((9 * x)^99)^99)^99", "no finite value"),
        ("(2 * x)^1e9", "exponent"),
    ],
)
def test_anything_else_is_refused_by_name(text, phrase):
    with refused("rate", phrase):
        evaluated(text)


def test_nothing_in_an_expression_runs(tmp_path):
    with refused("'open' is not allowed"):
        with_reaction(k=f"open('{tmp_path / 'ran'}', 'w')")
    assert not list(tmp_path.iterdir())


def _combine(parts):
    """Pairs of text and value. Each operation keeps to its domain, and to values that are not huge."""
    binary = st.tuples(parts, parts, st.integers(0, 5)).map(
        lambda p: [
            (f"{p[0][0]} + {p[1][0]}", p[0][1] + p[1][1]),
            (f"{p[0][0]}-({p[1][0]})", p[0][1] - p[1][1]),
            (f"({p[0][0]})*({p[1][0]})", p[0][1] * p[1][1]),
            (f"({p[0][0]}) / (1 + ({p[1][0]})^2)", p[0][1] / (1 + p[1][1] ** 2)),
            (f"max({p[0][0]}, {p[1][0]})", max(p[0][1], p[1][1])),
            (f"min({p[0][0]},{p[1][0]})", min(p[0][1], p[1][1])),
        ][p[2]]
    )
    unary = st.tuples(parts, st.integers(0, 3)).map(
        lambda p: [
            (f"-({p[0][0]})", -p[0][1]),
            (f"exp(tanh({p[0][0]}))", math.exp(math.tanh(p[0][1]))),
            (f"log(1 + abs({p[0][0]}))", math.log(1 + abs(p[0][1]))),
            (f"(2 + sin({p[0][0]}))**-x", (2 + math.sin(p[0][1])) ** -2),
        ][p[1]]
    )
    return binary | unary


leaves = st.sampled_from(
    [*PARAMETERS.items(), ("I", 3.0), ("[H+]", 0.05), ("`2-MeTHF`", 11.0), ("2.5e-1", 0.25), ("3", 3)]
)


@settings(seeded, max_examples=100)
@given(st.recursive(leaves, _combine, max_leaves=6))
def test_random_expressions_agree_with_floating_point(case):
    expression, known = evaluated(case[0])
    assert value_of(expression, **known) == pytest.approx(case[1], rel=1e-9, abs=1e-9)


@seeded
@given(st.lists(st.sampled_from([*"x+-*/^(),[]`.'0 9", "H+", "exp(", "sqrt(", "max(", "1e308", "I"]), max_size=9))
def test_any_text_is_read_or_refused(pieces):
    with suppress(InputError):
        expression, _ = evaluated("".join(pieces))
        assert {str(symbol).partition(":")[2] for symbol in expression.free_symbols} <= {*PARAMETERS, *AMOUNTS}


def test_definitions_expand_in_any_order_and_circles_are_shown():
    study = with_reaction(k="a", definitions={"a": "2 * b", "b": "k * [B]"}, parameters={"k": 3})
    assert value_of(study.scheme.steps[0].rate_factor, concentration={"B": 5}) == 30
    with refused("a -> b -> a"):
        with_reaction(k="a", definitions={"a": "2 * b", "b": "a"})
    with refused("definitions.b", "'typo'"):
        with_reaction(k="a", definitions={"a": "2 * b", "b": "typo"})


def test_a_parameter_may_share_a_species_name_where_only_one_can_be_meant():
    reactor = {"initial": {"A": 1, "E": 1}, "temperature": 300, "reference_temperature": 300}
    keys = {"equation": "E + A -> B", "reactor": reactor, "units": {"energy": "J/mol"}, "parameters": {"E": WIDE}}
    step = with_reaction(k=1, activation_energy="E", **keys).scheme.steps[0]
    assert step.activation_temperature.free_symbols == {symbols.parameter("E")}
    with refused("'E' is a species, and also a parameter"):
        with_reaction(rate="E * A", **keys)


def test_a_column_with_a_species_name_is_a_setting_only_where_a_species_cannot_be():
    data = pd.DataFrame({"time": [1], "A": [1], "cat": [0.1]})
    scheme = with_reaction(data, rate="cat * [A]", reactor={"initial": {"A": 1, "cat": "cat"}}).scheme
    assert scheme.initial["cat"] == symbols.setting("cat")
    assert symbols.amount("cat") in scheme.steps[0].rate_factor.free_symbols


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"reactor": {"initial": {"A": "A"}}}, "such as A0"),
        ({"reactor": {"volume": "1 + time"}}, "'time' changes during a run"),
        ({"definitions": {"k1": 1}}, "both a parameter and a definition"),
        ({"data": pd.DataFrame({"time": [1], "A": [1], "k1": [2]})}, "parameters.k1: the data have a column"),
        ({"reactions": [{"equation": "A + B -> A-B", "rate": "A-B"}]}, "may be one name or arithmetic"),
    ],
)
def test_ambiguous_or_misplaced_names(changes, phrase):
    with refused(phrase):
        make_study(**changes)


def test_current_time_volume_and_temperature():
    study = with_reaction(
        rate="time + 100 * volume + 1e4 * temperature",
        units={"temperature": "C"},
        reactor={"initial": {"A": 1}, "volume": 2, "temperature": [[10, 20], [20, 40]]},
        feeds=[{"volume": 4, "start": 10, "duration": 20}, {"volume": 1, "start": 15}],
    )
    rate = study.scheme.steps[0].rate_factor
    for time, volume, temperature in [(0, 2, 20), (12, 2.4, 24), (15, 4, 30), (99, 7, 40)]:
        assert value_of(rate, time) == pytest.approx(time + 100 * volume + 1e4 * temperature)


def test_a_column_hides_the_current_volume_with_a_warning():
    data = pd.DataFrame({"time": [1], "A": [1], "volume": [2]})
    keys = {"reactor": {"initial": {"A": 1}, "volume": "volume"}, "feeds": [{"volume": 1}]}
    assert mentions(with_reaction(data, rate="A / volume", **keys).warnings, "write reactor.volume")
    study = with_reaction(data, rate="reactor.volume", **keys)
    assert value_of(study.scheme.steps[0].rate_factor, 1, setting={"volume": 2}) == 3
    assert not study.warnings
