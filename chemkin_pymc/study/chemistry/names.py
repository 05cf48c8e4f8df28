"""What each name in an expression means: a parameter, definition, species, data column or built-in."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from sympy import Add, Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import apply, number
from chemkin_pymc.study.chemistry.expressions import Node, parse_expression
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.units import Units
from chemkin_pymc.study.keys.values import Choice
from chemkin_pymc.study.keys.wording import located, shortened, suggestion, toml, toml_key

_VARYING_PLACES = "Only rate constants, rate laws and responses may"
_SOURCES_OF_HEAT = {
    "reactor.heat_flow": "once a reaction has an enthalpy",
    "reactor.heat_removal": "in a reactor with [heat]",
}


@dataclass(frozen=True)
class _Resolved:
    expression: Expr
    terms: int = 1
    depth: int = 0


@dataclass
class Names:
    """Turns a study's values into expressions, and records which names they used."""

    species: Collection[str]
    parameters: Mapping[str, Expr]
    """A symbol for each estimated parameter, a number for each fixed one."""
    definitions: Mapping[str, float | str | Choice]
    columns: Collection[str]
    """The data columns that can be settings."""
    time_column: str
    units: Units
    reactor: dict[str, Expr] = field(default_factory=dict)
    """The current volume, temperature and heat flows, once the reactor has been read."""
    used: set[str] = field(default_factory=set)
    """Parameters and definitions."""
    settings: list[str] = field(default_factory=list)
    """The columns used, in order of first use."""
    shadowed: set[str] = field(default_factory=set)
    """Columns named volume or temperature that were used where the reactor's current value may have been meant."""
    _expanding: list[str] = field(default_factory=list)
    _expanded: dict[tuple[str, bool], _Resolved] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in self.definitions:
            if name in self.parameters:
                raise InputError(f"'{name}' is both a parameter and a definition. Rename one of them.")
        for section, names in (("parameters", self.parameters), ("definitions", self.definitions)):
            for name in names:
                if name in self.columns or name in ("time", self.time_column):
                    raise InputError(f"{section}.{name}: the data have a column of this name. Rename one of them.")

    def constant(self, value: float | str, where: str) -> Expr:
        """A value that holds for a whole run."""
        with located(where):
            return self._value(value, False).expression

    def varying(self, value: float | str, where: str) -> Expr:
        """A value that may depend on time and on species."""
        with located(where):
            return self._value(value, True).expression

    def require_species(self, name: str) -> str:
        if name not in self.species:
            raise InputError(f"'{shortened(name)}' is not a species of the scheme.{suggestion(name, self.species)}")
        return name

    def _value(self, value: float | str | Choice, varying: bool) -> _Resolved:
        if isinstance(value, Choice):
            parts = {
                Choice.indicator(value.by, level): self._value(item, varying) for level, item in value.values.items()
            }
            chosen = Add(*(self._name(name, False) * part.expression for name, part in parts.items()))
            return _Resolved(
                chosen, sum(2 + part.terms for part in parts.values()), 2 + max(part.depth for part in parts.values())
            )
        if not isinstance(value, str):
            return _Resolved(number(value))
        known = {*self.species, *self.parameters, *self.definitions, *self.columns}
        try:
            return self._resolve(parse_expression(value, known), varying)
        except InputError as error:
            if str(error).startswith("in "):
                raise
            source = f"definitions.{self._expanding[-1]} = " if self._expanding else ""
            raise InputError(f'in {source}"{shortened(value)}", {error}') from None

    def _resolve(self, node: Node, varying: bool) -> _Resolved:
        if node.kind == "number":
            return _Resolved(number(float(node.text)))
        if node.kind in ("amount", "concentration"):
            return _Resolved(self._species(node.kind, node.text, varying))
        if node.kind == "name":
            if (
                varying
                and node.text in self.species
                and (node.text in self.parameters or node.text in self.definitions)
            ):
                raise InputError(
                    f"'{node.text}' is a species, and also a parameter or definition. Rename the latter, "
                    f"or write amount({node.text}) or [{node.text}] for the species."
                )
            if node.text in self.definitions:
                return self._definition(node.text, varying)
            return _Resolved(self._name(node.text, varying))
        parts = [self._resolve(part, varying) for part in node.parts]
        # abs holds its argument twice.
        terms = 1 + sum(part.terms for part in parts) * (2 if node.kind == "abs" else 1)
        depth = 1 + max(part.depth for part in parts)
        limits.require_at_most(terms, limits.EXPRESSION_TERMS, "terms, with definitions written out", "Simplify it.")
        limits.require_at_most(depth, limits.EXPRESSION_DEPTH, "levels of nesting", "Simplify it.")
        return _Resolved(apply(node.kind, [part.expression for part in parts]), terms, depth)

    def _definition(self, name: str, varying: bool) -> _Resolved:
        self.used.add(name)
        if name in self._expanding:
            cycle = " -> ".join([*self._expanding[self._expanding.index(name) :], name])
            raise InputError(f"the definitions go round in a circle ({cycle}). Break it.")
        if (name, varying) not in self._expanded:
            self._expanding.append(name)
            try:
                limits.require_at_most(
                    len(self._expanding), limits.EXPRESSION_DEPTH, "nested definitions", "Merge some."
                )
                self._expanded[name, varying] = self._value(self.definitions[name], varying)
            except RecursionError:
                raise InputError("the definitions are nested too deeply. Simplify them.") from None
            finally:
                self._expanding.pop()
        return self._expanded[name, varying]

    def _species(self, kind: str, name: str, varying: bool) -> Expr:
        self.require_species(name)
        if not varying:
            raise InputError(
                f"'{name}' is a species, which changes during a run. {_VARYING_PLACES} use one. "
                f"For its starting amount, use a data column or a parameter with another name, such as {name}0."
            )
        return symbols.amount(name) if kind == "amount" else symbols.concentration(name)

    def _name(self, name: str, varying: bool) -> Expr:
        if name in self.parameters:
            self.used.add(name)
            return self.parameters[name]
        if name in self.species and (varying or name not in self.columns):
            return self._species("amount", name, varying)
        if name in self.columns:
            if name not in self.settings:
                self.settings.append(name)
            if varying and name in self.reactor:
                self.shadowed.add(name)
            return symbols.setting(name)
        if name in ("time", self.time_column):
            if not varying:
                raise InputError(f"'{name}' changes during a run. {_VARYING_PLACES} use it.")
            return symbols.TIME
        if varying and name.removeprefix("reactor.") in self.reactor:
            return self.reactor[name.removeprefix("reactor.")]
        if varying and name in _SOURCES_OF_HEAT:
            raise InputError(f"'{name}' is not available here. Only responses may use it, {_SOURCES_OF_HEAT[name]}.")
        if name.startswith("reactor."):
            raise InputError(f"'{name}' is not available here. {_VARYING_PLACES} use it, once [reactor] sets it.")
        if name in ("pi", "gas_constant"):
            return number(math.pi if name == "pi" else self.units.gas_constant)
        known = [*self.parameters, *self.definitions, *self.columns, *(self.species if varying else ())]
        stem, key = name.removesuffix("0").rstrip("_"), toml_key(shortened(name))
        if name.endswith("0") and stem in (*self.columns, *self.species):
            line = f"take it from a column's first value under [data], as in at_time_zero = {{ {key} = {toml(stem)} }}"
        else:
            line = f'give its header, on any sheet, under [data], as in columns = {{ {key} = "..." }}'
        raise InputError(
            f"'{shortened(name)}' is not a parameter, definition, species or data column. "
            f"Add it under [parameters] or to the data, or {line}.{suggestion(name, known)}"
        )
