from contextlib import suppress

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.equations import Equation, parse_equations
from tests.study.helpers import refused

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@pytest.mark.parametrize(
    ("text", "reactants", "products", "reversible"),
    [
        ("E + S <=> ES", {"E": 1, "S": 1}, {"ES": 1}, True),
        ("A+B->2C", {"A": 1, "B": 1}, {"C": 2}, False),
        ("A + A --> 0.5 B + 1/2 O2", {"A": 2}, {"B": 0.5, "O2": 0.5}, False),
        ("H+ + OH- \u21cc H2O", {"H+": 1, "OH-": 1}, {"H2O": 1}, True),
        ("Ca++ + 2 Cl- \u2192 CaCl2", {"Ca++": 1, "Cl-": 2}, {"CaCl2": 1}, False),
        ("H++OH-->H2O", {"H+": 1, "OH-": 1}, {"H2O": 1}, False),
        ("2 2-MeTHF -> 1,3-diene + H+", {"2-MeTHF": 2}, {"1,3-diene": 1, "H+": 1}, False),
        ("(+)-limonene -> [Pd(L)2]", {"(+)-limonene": 1}, {"[Pd(L)2]": 1}, False),
        ("`1a` + 2 `ethyl acetate` -> `3`", {"1a": 1, "ethyl acetate": 2}, {"3": 1}, False),
        ("b -> 2b", {"b": 1}, {"b": 2}, False),
        ("2E2 -> 2*N", {"E2": 2}, {"N": 2}, False),
        ("A ->", {"A": 1}, {}, False),
        ("0 -> A", {}, {"A": 1}, False),
    ],
)
def test_equations(text, reactants, products, reversible):
    assert parse_equations([text]) == [Equation(reactants, products, reversible)]


def test_a_name_declared_elsewhere_is_not_split():
    assert parse_equations(["2A -> lactic acid"], {"2A", "lactic acid"})[0] == Equation(
        {"2A": 1}, {"lactic acid": 1}, False
    )


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("A = B", "exactly one arrow"),
        ("A -> B -> C", "exactly one arrow"),
        ("A <- B", "exactly one arrow"),
        ("A + -> B", "missing next to a +"),
        ("A B -> C", "'A B' is not a species name"),
        ("A -> 1a", "backticks"),
        ("A -> 3", "backticks"),
        ("A -> 0 B", "above 0"),
        ("A -> 1/0 B", "above 0"),
        ("A -> -1 B", "not a species name"),
        ("A -> 0,5 B", "decimal point"),
        ("A -> 1e999 B", "between"),
        ("A( + B -> C", "not closed"),
        ("A -> A", "changes nothing"),
    ],
)
def test_bad_equations(text, phrase):
    with refused("reactions[1].equation", phrase):
        parse_equations([text])


names = st.sampled_from(["A", "B2", "E", "I", "lambda", "H+", "OH-", "Fe3+", "Ca++", "2-MeTHF", "(+)-x", "\u03b1_1"])
sides = st.dictionaries(names, st.sampled_from([1, 2, 3, 0.5, 1.25, 12]), max_size=4)


@seeded
@given(sides, sides, st.sampled_from(["->", "<=>"]), st.sampled_from(["+", " + ", "  +\t"]))
def test_a_written_equation_reads_back(reactants, products, arrow, plus):
    assume(reactants != products)
    left, right = (
        plus.join(name if count == 1 else f"{count} {name}" for name, count in side.items())
        for side in (reactants, products)
    )
    assert parse_equations([f"{left} {arrow} {right}"]) == [Equation(reactants, products, arrow == "<=>")]


@seeded
@given(st.lists(st.text("AB20 +-.,/*()`e\u0663", max_size=8), min_size=2, max_size=2))
def test_any_text_is_read_or_refused(sides):
    with suppress(InputError):
        (equation,) = parse_equations(["->".join(sides)])
        assert all(name and count > 0 for name, count in [*equation.reactants.items(), *equation.products.items()])
