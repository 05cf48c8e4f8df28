"""Chemical equations, such as `2 A + H+ <=> 2-MeTHF`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import located, shortened

_ARROW = re.compile(r"(<=+>|<-+>|[\u21cc\u21c4\u21c6\u2194\u21d4])|(?<!\S)[-\u2013\u2014]+>|[-\u2013=]>|[\u2192\u27f6]")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_SPACED = re.compile(rf"({_NUMBER}(?:[eE][+-]?[0-9]+)?)(?:\s*/\s*({_NUMBER}))?(?:\s*\*\s*|\s+|(?=`))(\S.*)", re.DOTALL)
_JOINED = re.compile(rf"({_NUMBER})(?:/({_NUMBER}))?([^\W\d].*)")
_NAME = re.compile(r"[\w(\[][\w()\[\]+\-.,'*:\u00b7\u2032\u207a\u207b]*")


@dataclass(frozen=True)
class Equation:
    reactants: dict[str, float]
    products: dict[str, float]
    reversible: bool


def parse_equations(texts: Sequence[str], declared: Collection[str] = ()) -> list[Equation]:
    """Parse a scheme's equations. `declared` holds the names that the study uses elsewhere for species.

    They are read together because `2b` is twice `b` if that is a species, and may be a compound's label if not.
    """
    split = []
    for number, text in enumerate(texts, 1):
        with located(f"reactions[{number}].equation '{shortened(text)}'"):
            split.append(_split(text))
    terms = [term for left, right, _ in split for term in left + right]
    known = {*declared, *(spaced[3] if (spaced := _SPACED.fullmatch(term)) else term for term in terms)}
    equations = []
    for number, (text, (left, right, reversible)) in enumerate(zip(texts, split, strict=True), 1):
        with located(f"reactions[{number}].equation '{shortened(text)}'"):
            equation = Equation(_side(left, declared, known), _side(right, declared, known), reversible)
            if equation.reactants == equation.products:
                raise InputError("both sides are the same, so it changes nothing. Correct or remove it.")
        equations.append(equation)
    return equations


def _split(text: str) -> tuple[list[str], list[str], bool]:
    limits.require_at_most(len(text), limits.EXPRESSION_LENGTH, "characters", "Use shorter names.")
    masked = re.sub(r"`[^`]*`", lambda quoted: "_" * len(quoted[0]), text)
    arrows = list(_ARROW.finditer(masked))
    if len(arrows) != 1:
        raise InputError("an equation needs exactly one arrow, -> or <=>. Write each step as its own reaction.")
    start, end = arrows[0].span()
    return _terms(text[:start], masked[:start]), _terms(text[end:], masked[end:]), arrows[0][1] is not None


def _terms(side: str, masked: str) -> list[str]:
    """Split at each `+` that is neither in brackets nor a charge, which touches its name and has no term after it."""
    if side.strip() in ("", "0", "\u2205"):
        return []
    terms, start, depth = [], 0, 0
    for position, character in enumerate(masked):
        depth += (character in "([") - (character in ")]")
        if character == "+" and depth == 0:
            touches = position > start and not masked[position - 1].isspace()
            if not (touches and masked[position + 1 :].lstrip()[:1] in ("", "+")):
                terms.append(side[start:position].strip())
                start = position + 1
    if depth:
        raise InputError("a bracket is not closed. Close it, or put the name in backticks.")
    return [*terms, side[start:].strip()]


def _side(terms: list[str], declared: Collection[str], known: Collection[str]) -> dict[str, float]:
    side: dict[str, float] = {}
    for term in terms:
        coefficient, name = _coefficient_and_name(term, declared, known)
        side[name] = side.get(name, 0.0) + coefficient
    return side


def _coefficient_and_name(term: str, declared: Collection[str], known: Collection[str]) -> tuple[float, str]:
    if not term:
        raise InputError("a species is missing next to a +. Add it, or remove the +.")
    if term in declared:
        return 1.0, term
    if re.match(r"[0-9]+,[0-9]+(\s|[^\W\d])", term):
        raise InputError(f"write the coefficient in '{term}' with a decimal point.")
    match = _SPACED.fullmatch(term)
    if match is None and (match := _JOINED.fullmatch(term)) and match[3] not in known and match[3][0].islower():
        raise InputError(
            f"'{term}' may be a coefficient and a species, or one name. "
            f"Write '{match[1]} {match[3]}' for the first, or `{term}` in backticks for the second."
        )
    if match is None:
        return 1.0, _name(term, declared)
    numerator, denominator = float(match[1]), float(match[2] or 1)
    if denominator == 0 or not 1e-9 <= numerator / denominator <= 1e9:
        raise InputError(f"the coefficient in '{term}' must be above 0, and between 1e-9 and 1e9.")
    return numerator / denominator, _name(match[3], declared)


def _name(text: str, declared: Collection[str]) -> str:
    if quoted := re.fullmatch(r"`([^`]*[^`\s][^`]*)`", text):
        return quoted[1].strip()
    if text not in declared and not (_NAME.fullmatch(text) and any(map(str.isalpha, text))):
        raise InputError(
            f"'{text}' is not a species name. Join species with +, give coefficients as numbers, "
            "and put a name that has spaces or no letters in backticks."
        )
    return text
