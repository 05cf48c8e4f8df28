"""From a `Model` to the chemistry of a study: its reactor, reactions, definitions and fixed parameters."""

import graphlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import sympy
from sympy import Expr, S, Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note, warning
from chemkin_pymc.interchange.formulas import CHOICE_KEY, ByRun, as_value, names_in, substituted
from chemkin_pymc.interchange.model import Model, Reaction
from chemkin_pymc.study.chemistry.arithmetic import apply, number
from chemkin_pymc.study.chemistry.symbols import TIME
from chemkin_pymc.study.keys.wording import listed, located


class Chemistry:
    """A study's species are amounts. If one constant compartment holds them all, it is the reactor.

    Otherwise the reactor's volume is 1, and a concentration is written as an amount over its compartment.
    """

    def __init__(self, model: Model, given: Collection[str] = (), runs: Sequence[str] = ()) -> None:
        """`given` names the estimated parameters and the columns of the data."""
        self._model, self._given, self._runs = model, given, runs
        self.varying = _varying(model)
        self.used: set[str] = set()
        """The names that what has been written so far needs."""
        self._definitions: dict[str, Any] = {}
        self._starts: dict[str, Expr] = {}
        self._ones = {Symbol(name): S.One for name in model.compartments if model.initial.get(name) == 1}
        self._ones = {symbol: one for symbol, one in self._ones.items() if symbol.name not in self.varying}
        sizes = {name: self._ones.get(size, size) for name, size in model.states.items()}
        volumes = {size for size in sizes.values() if size != 1}
        self._volume = volumes.pop() if len(volumes) == 1 and not self._varies(*volumes) else S.One
        self._spelling = dict(self._ones)
        self._concentrations = {}
        for name, size in sizes.items():
            in_reactor = size == self._volume != 1
            self._spelling[Symbol(name)] = Symbol(f"[{name}]") if in_reactor else Symbol(name) / size
            self._concentrations[name] = Symbol(f"[{name}]") if in_reactor else Symbol(name) / self._volume

    def keys(self, responses: Mapping[str, Expr]) -> dict[str, Any]:
        """The sections of a study. `parameters` holds only the fixed ones, and `responses` only expressions."""
        model = self._model
        if not model.reactions:
            raise InputError("no reaction or rate rule changes anything, so there are no kinetics to import. Add one.")
        reactions = [self._reaction(reaction) for reaction in model.reactions]
        reactor = {} if self._volume == 1 else {"volume": self._value(self._volume)}
        reactor["initial"] = self._initial_amounts()
        expressions = {name: self._value(self._spelled(formula)) for name, formula in responses.items()}
        feeds = []
        for name in self._used_switches():
            start = apply("max", [self._spelled(model.switches[name].time), S.Zero])
            feeds.append({"amounts": {name: 1}, "start": self._value(start)})
        self._note_late_switches(responses)
        fixed = {name: value for name in model.initial if isinstance(value := self._definitions.get(name), float)}
        return {
            "definitions": {name: value for name, value in self._definitions.items() if name not in fixed},
            "reactor": reactor,
            "feeds": feeds,
            "reactions": reactions,
            "parameters": fixed,
            "responses": {
                name: {} if name == text and name in model.states else {"expression": text}
                for name, text in expressions.items()
            },
        }

    def note_unused(self) -> None:
        model = self._model
        kept = {*self.used, *self._given, *model.states, *model.compartments}
        kept |= {reaction.name for reaction in model.reactions}
        if unused := [name for name in (*model.initial, *model.rules) if name not in kept]:
            model.findings.append(
                note("unused-left-out", f"Left out, since no curve depends on them: {listed(unused)}.")
            )

    def _varies(self, formula: Expr) -> bool:
        return not self.varying.isdisjoint(names_in(formula))

    def _spelled(self, formula: Expr) -> Expr:
        """With each identifier as the study writes it."""
        return substituted(formula, self._spelling)

    def _value(self, spelled: Expr) -> Any:
        """As the value of a key. Whatever it names gets a definition."""
        if isinstance(spelled, ByRun):
            return {CHOICE_KEY: "run"} | dict(zip(self._runs, map(self._value, spelled.args), strict=True))
        for name in names_in(spelled):
            self._define(name.strip("[]"))
        return as_value(spelled)

    def _define(self, name: str) -> None:
        model, is_new = self._model, name not in self.used
        self.used.add(name)
        if is_new and not any(name in names for names in (["time"], self._given, model.states, model.switches)):
            formula = model.rules[name] if name in model.rules else self._at_start(self._initial(name))
            self._definitions[name] = self._value(self._spelled(formula))

    def _initial(self, name: str) -> Expr:
        if name not in self._model.initial:
            raise InputError(f"{name} has no value. Give it one, or an initial assignment.")
        return self._model.initial[name]

    def _at_start(self, formula: Expr) -> Expr:
        varying = [symbol for symbol in sorted(formula.free_symbols, key=str) if symbol.name in self.varying]
        return substituted(formula, {symbol: self._start_of(symbol.name) for symbol in varying})

    def _start_of(self, name: str) -> Expr:
        """A number, or the name of a definition that holds it."""
        model = self._model
        if name == "time":
            return S.Zero
        if name in model.switches:
            time, is_late = model.switches[name]
            if not time.is_Number:
                raise InputError(
                    "a study cannot express an initial value that depends on whether the time is past "
                    f"{as_value(time)}. Give the initial value without the piecewise."
                )
            return number(bool(time < 0 if is_late else time <= 0))
        if name not in self._starts:
            start = self._at_start(model.rules[name] if name in model.rules else self._initial(name))
            self._starts[name] = start if start.is_Atom else Symbol(model.identifiers.new(f"{name}_at_start"))
            if not start.is_Atom:
                model.initial[self._starts[name].name] = start
        return self._starts[name]

    def _initial_amounts(self) -> dict[str, Any]:
        reacting = {name for reaction in self._model.reactions for name in (*reaction.reactants, *reaction.products)}
        amounts = {}
        for name, size in self._model.states.items():
            amount = self._spelled(self._at_start(self._initial(name) * size))
            if amount != 0 or name not in reacting:
                amounts[name] = self._value(amount)
        return amounts

    def _reaction(self, reaction: Reaction) -> dict[str, Any]:
        """By mass action where it is, and else with its whole rate law."""
        with located(f"reaction {reaction.name}"):
            rate = self._spelled(reaction.rate) / self._volume
            powers = (self._concentrations[name] ** number(count) for name, count in reaction.reactants.items())
            constant = rate / sympy.Mul(*powers)
            has_species = any(name.strip("[]") in self._model.states for name in names_in(constant))
            may_be_negative = constant.could_extract_minus_sign() or (reaction.reversible and not reaction.reactants)
            left, right = _side(reaction.reactants), _side(reaction.products)
            if has_species or may_be_negative:
                arrow = "<=>" if reaction.reversible else "->"
                return {"equation": f"{left} {arrow} {right}".strip(), "rate": self._value(rate)}
            return {"equation": f"{left} -> {right}".strip(), "k": self._value(constant)}

    def _used_switches(self) -> list[str]:
        used = [name for name in self._model.switches if name in self.used]
        for time in (self._model.switches[name].time for name in used):
            if self._varies(time):
                raise InputError(
                    f"a study cannot express a piecewise that compares the time with {as_value(time)}, which changes "
                    "during a run. Compare it with something constant."
                )
        return used

    def _note_late_switches(self, responses: Mapping[str, Expr]) -> None:
        """A sample at the instant of a feed comes after it. The amounts do not jump, so only a response can tell."""
        model, reached = self._model, set[str]()
        pending = [name for formula in responses.values() for name in names_in(formula)]
        while pending:
            if (name := pending.pop()) not in reached:
                reached.add(name)
                pending += names_in(model.rules.get(name, S.Zero))
        if late := [as_value(time) for name, (time, is_late) in model.switches.items() if is_late and name in reached]:
            text = (
                f"A response switches just after the time {listed(late)}. In the study it has switched at that instant."
            )
            model.findings.append(warning("switch-instant", text, remedy="Check any sample taken exactly then."))


def _varying(model: Model) -> set[str]:
    """The names of all that changes during a run."""
    needs = {name: names_in(formula) for name, formula in (model.initial | model.rules).items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"rules or initial values go round in a circle ({listed(error.args[1])}). Break it.") from None
    varying = {TIME.name, *model.states, *model.switches}
    for name in order:
        if name in model.rules and not varying.isdisjoint(needs[name]):
            varying.add(name)
    return varying


def _side(species: Mapping[str, float]) -> str:
    terms = []
    for name, count in species.items():
        written = name if any(map(str.isalpha, name)) else f"`{name}`"
        terms.append(written if count == 1 else f"{repr(count).removesuffix('.0')} {written}")
    return " + ".join(terms)
