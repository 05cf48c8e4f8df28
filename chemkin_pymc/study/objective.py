"""`[objective]`: what makes one passing setting better than another."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import apply, evaluate, number
from chemkin_pymc.study.chemistry.expressions import Node, parse_expression
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.keys.schema import ObjectiveKeys
from chemkin_pymc.study.keys.wording import shortened, suggestion

DEFAULT_PROBABILITY = 0.9


@dataclass(frozen=True)
class Objective:
    """An expression to maximise or minimise, among the settings that pass with at least `probability`."""

    text: str
    maximize: bool
    probability: float
    expression: sympy.Expr
    """In plain symbols, one for each of `names`."""

    @property
    def names(self) -> list[str]:
        """The settings and responses that it uses, and `time` if it does."""
        return sorted(symbol.name for symbol in self.expression.free_symbols)

    def evaluate(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """From arrays by name, which broadcast together."""
        arrays = np.broadcast_arrays(*(values[name] for name in self.names))
        known = {sympy.Symbol(name): array.ravel() for name, array in zip(self.names, arrays, strict=True)}
        return evaluate(self.expression, known, arrays[0].size).reshape(arrays[0].shape)

    def __str__(self) -> str:
        return f"{'maximise' if self.maximize else 'minimise'} {self.text}"


def read_objective(
    keys: ObjectiveKeys, names: Names, settings: Collection[str], responses: Collection[str]
) -> Objective:
    text = keys.minimize if keys.maximize is None else keys.maximize
    if text is None or (keys.maximize is not None and keys.minimize is not None):
        raise InputError('give either maximize or minimize, as in maximize = "time".')
    probability = DEFAULT_PROBABILITY if keys.probability is None else keys.probability
    if not 0 < probability < 1:
        raise InputError(f"probability must lie between 0 and 1, got {probability:g}. Write 90% as 0.9.")
    plain = {symbols.setting(name): sympy.Symbol(name) for name in settings} | {symbols.TIME: sympy.Symbol("time")}
    constants = [name for name, value in names.parameters.items() if value.is_Number]
    known = [*responses, *settings, "time", names.time_column, *names.definitions, *constants, "pi"]

    def resolve(node: Node) -> sympy.Expr:
        if node.kind == "number":
            return number(float(node.text))
        if node.parts:
            return apply(node.kind, [resolve(part) for part in node.parts])
        if node.kind != "name" or node.text not in known:
            raise InputError(
                f"'{shortened(node.text)}' is not a factor, setting, response or definition. To use a species, add it "
                f"under [responses].{suggestion(node.text, known)}"
            )
        if node.text in responses or node.text in settings:
            return sympy.Symbol(node.text)
        value = names.varying(f"`{node.text}`", node.text)
        if not value.free_symbols <= plain.keys():
            raise InputError(
                f"the definition {node.text} depends on more than settings and time. Write it out in terms of "
                "settings and responses."
            )
        return value.xreplace(plain)

    try:
        expression = resolve(parse_expression(text, known))
    except InputError as error:
        raise InputError(f'in "{shortened(text)}", {error}') from None
    if not expression.free_symbols:
        raise InputError(f'"{shortened(text)}" is a constant. Use a factor or a response in it.')
    return Objective(text.strip(), keys.maximize is not None, probability, expression)
