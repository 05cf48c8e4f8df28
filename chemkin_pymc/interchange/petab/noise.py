"""PEtab's noise formulas as a study's noise, whose s.d. is sqrt(sd^2 + (relative * curve)^2)."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import sympy
from sympy import Expr, S

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.interchange.formulas import as_value, names_in
from chemkin_pymc.interchange.petab.parameters import LOG_UNITS, Estimated
from chemkin_pymc.study.keys.wording import shortened


class Spread(NamedTuple):
    """Each part is a number, or a positive number times an estimated parameter. On a log scale, that of ln y."""

    sd: Expr
    relative: Expr = S.Zero

    @property
    def is_known(self) -> bool:
        return bool(self.sd.is_Number) and self.relative == 0

    @property
    def parameters(self) -> list[str]:
        return [*names_in(self.sd), *names_in(self.relative)]


def read_spread(noise: Expr, curve: Expr, log_unit: float | None, estimated: Mapping[str, Estimated]) -> Spread:
    """`noise` and `curve` have numbers in place of all that is fixed."""

    def is_size(part: Expr) -> bool:
        factor, rest = part.as_coeff_Mul()
        return bool(factor > 0) and (rest == 1 or (rest.is_Symbol and rest.name in estimated))

    def root(square: Expr) -> Expr:
        return sympy.powdenest(sympy.sqrt(square), force=True)

    if is_size(noise):
        return Spread(noise * log_unit if log_unit not in (None, 1) else noise)
    if log_unit is None and curve != 0:
        if is_size(share := sympy.factor_terms(noise) / sympy.factor_terms(curve)):
            return Spread(S.Zero, share)
        squares = sympy.Add.make_args(noise**2)
        for floor, rest in (squares, squares[::-1]) if len(squares) == 2 else ():
            found = Spread(root(floor), root(sympy.factor_terms(rest) / sympy.factor_terms(curve) ** 2))
            if all(map(is_size, found)):
                return found
    raise InputError(
        f"a study cannot express the noise {shortened(as_value(noise))}. Its s.d. may be a positive number, or one "
        "estimated parameter; or, on a linear scale, b * y or sqrt(a^2 + (b * y)^2), where y is the observable."
    )


def is_shared(spreads: Sequence[Spread]) -> bool:
    """Whether one estimated s.d. serves all measurements."""
    return len(set(spreads)) == 1 and bool(spreads[0].parameters) and spreads[0].relative == 0


def noise_keys(spreads: Mapping[str, Spread], size: Callable[[str, float], Any]) -> dict[str, Any]:
    """`sd` and `relative`, from each response's spread. `size` gives the value for a parameter times a factor."""

    def value(part: Expr) -> Any:
        factor, rest = part.as_coeff_Mul()
        return float(factor) if rest == 1 else size(rest.name, float(factor))

    if len(spreads) > 1 and is_shared(list(spreads.values())):
        return {"responses": "shared", "sd": value(next(iter(spreads.values())).sd)}
    for name, uses in Counter(name for spread in spreads.values() for name in spread.parameters).items():
        if uses > 1:
            raise InputError(
                f"a study cannot express the noise parameter {name}, which enters several different noise formulas. "
                "Give each formula parameters of its own."
            )
    keys: dict[str, Any] = {"responses": "independent", "sd": {name: value(each.sd) for name, each in spreads.items()}}
    if relative := {name: value(spread.relative) for name, spread in spreads.items() if spread.relative != 0}:
        keys["relative"] = relative
    return keys


def naming_findings(spreads: Mapping[str, Spread]) -> Iterator[Finding]:
    homes: dict[str, str] = {}
    for response, spread in spreads.items():
        for key, part in zip(("noise_sd", "noise_relative"), spread, strict=True):
            factor, parameter = part.as_coeff_Mul()
            if parameter != 1:
                times = {1.0: "", LOG_UNITS["log10"]: "ln(10) * "}.get(float(factor), f"{float(factor):g} * ")
                homes.setdefault(parameter.name, f"{key}[{response}] is {times}{parameter}")
    if homes:
        yield note("noise-names", f"The noise's parameters have a study's names: {'; '.join(homes.values())}.")
