"""From an SBML file to a `Model`."""

import math
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import libsbml
from sympy import Expr, S, Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note, warning
from chemkin_pymc.interchange.model import Model, Reaction
from chemkin_pymc.interchange.names import Identifiers, identifier
from chemkin_pymc.interchange.sbml.document import open_document
from chemkin_pymc.interchange.sbml.mathml import MathReader
from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.chemistry.symbols import TIME
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.units import SECONDS
from chemkin_pymc.study.keys.wording import listed, located


def read_sbml(path: Path, taken: Collection[str] = ()) -> Model:
    """Names that have to be made up avoid those `taken`."""
    with located(str(path)):
        document = open_document(path)
        return _Reader(document.getModel(), taken).read()


class _Reader:
    def __init__(self, source: Any, taken: Collection[str]) -> None:
        self._source = source
        limits.require_at_most(source.getNumReactions(), limits.REACTIONS, "reactions", "Simplify the model.")
        lists = (source.getListOfCompartments(), source.getListOfSpecies(), source.getListOfParameters())
        names = [identifier(part.getId()) for parts in (*lists, source.getListOfReactions()) for part in parts]
        targets = [rule.getVariable() for rule in source.getListOfRules()]
        assigned = [assignment.getSymbol() for assignment in source.getListOfInitialAssignments()]
        for what, found in (("is declared", names), ("has a rule", targets), ("has an initial assignment", assigned)):
            for name in (name for name, times in Counter(found).items() if times > 1):
                raise InputError(f"{name} {what} twice. Keep one.")
        for name in sorted({*targets, *assigned} - set(names)):
            raise InputError(
                f"a rule or initial assignment sets {name!r}, which is not a species, compartment or parameter. "
                "A study cannot express variable stoichiometry: give it as a number."
            )
        self._model = Model(Identifiers([*names, *taken]), source.getName() or source.getId(), _time_unit(source))
        self._model.declared = set(names) - {"time"}
        self._has_rule = set(targets)
        self._local_counts = Counter(
            each.getId() for reaction in source.getListOfReactions() for each in _local(reaction)
        )
        functions = {function.getId(): function for function in source.getListOfFunctionDefinitions()}
        self._math = MathReader(self._model, functions, {"time": self._own_time()} if "time" in names else {})

    def _own_time(self) -> Expr:
        """Some tools declare a parameter that is the time."""
        rule = self._source.getAssignmentRule("time")
        if rule is None or not rule.isSetMath() or rule.getMath().getType() != libsbml.AST_NAME_TIME:
            raise InputError("something is called time, and is not the time. Rename it.")
        return TIME

    def read(self) -> Model:
        source, model = self._source, self._model
        for compartment in source.getListOfCompartments():
            model.compartments.append(compartment.getId())
            if compartment.isSetSize():
                self._set_initial(compartment.getId(), compartment.getSize())
        for parameter in source.getListOfParameters():
            if parameter.isSetValue() and parameter.getId() != "time":
                self._set_initial(parameter.getId(), parameter.getValue())
        for species in source.getListOfSpecies():
            with located(f"species {species.getId()}"):
                self._read_species(species)
        for assignment in source.getListOfInitialAssignments():
            with located(f"the initial assignment to {assignment.getSymbol()}"):
                model.initial[assignment.getSymbol()] = self._math.read(assignment.getMath())
        for reaction in source.getListOfReactions():
            with located(f"reaction {reaction.getId()}"):
                self._read_reaction(reaction)
        for rule in (rule for rule in source.getListOfRules() if rule.getVariable() != "time"):
            with located(f"the rule for {rule.getVariable()}"):
                self._read_rule(rule)
        if integrated := [rule.getVariable() for rule in source.getListOfRules() if rule.isRate()]:
            text = (
                f"What a rate rule sets becomes a species, and a solve fails if that is below 0: {listed(integrated)}."
            )
            model.findings.append(warning("rate-rules", text, remedy="If one can, shift it by a constant."))
        if source.getNumConstraints():
            text = "The model's constraints are left out. They change no curve, but nothing will check them."
            model.findings.append(warning("constraints-left-out", text))
        return model

    def _set_initial(self, name: str, value: float, factor: Expr = S.One) -> None:
        """NaN and infinity count as no value, which matters only if something needs it."""
        if math.isfinite(value):
            self._model.initial[name] = number(value) * factor

    def _read_species(self, species: Any) -> None:
        name, compartment = species.getId(), self._source.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError("its compartment is not declared. Declare it.")
        volume = Symbol(compartment.getId())
        is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        size = S.One if is_amount else volume
        if species.isSetInitialAmount():
            self._set_initial(name, species.getInitialAmount(), 1 / size)
        elif species.isSetInitialConcentration():
            self._set_initial(name, species.getInitialConcentration(), volume / size)
        # A species that no reaction changes keeps its amount, and so is diluted if its compartment grows.
        is_diluted = not is_amount and compartment.getId() in self._has_rule
        if name not in self._has_rule and (is_diluted or not _is_held(species)):
            self._model.states[name] = size

    def _read_rule(self, rule: Any) -> None:
        name, formula, model = rule.getVariable(), self._math.read(rule.getMath()), self._model
        if rule.isRate():
            model.states[name] = S.One
            model.reactions.append(Reaction(f"the rate rule for {name}", {}, {name: 1.0}, formula, reversible=True))
        else:
            model.rules[name] = formula
            model.initial.pop(name, None)

    def _read_reaction(self, reaction: Any) -> None:
        name, model = reaction.getId(), self._model
        if not reaction.isSetKineticLaw():
            raise InputError("it has no kinetic law. Give it one.")
        local = {each.getId(): Symbol(self._promoted(each, name)) for each in _local(reaction)}
        model.rules[name] = rate = self._math.read(reaction.getKineticLaw().getMath(), local)
        reactants: dict[str, float] = {}
        products: dict[str, float] = {}
        for references, sign in ((reaction.getListOfReactants(), -1), (reaction.getListOfProducts(), 1)):
            for reference in references:
                if change := sign * self._stoichiometry(reference):
                    side = products if change > 0 else reactants
                    side[reference.getSpecies()] = side.get(reference.getSpecies(), 0.0) + abs(change)
        if reactants == products:
            model.findings.append(note("idle-reaction", f"The reaction {name} changes no species, and is left out."))
        else:
            model.reactions.append(Reaction(name, reactants, products, rate, reaction.getReversible()))

    def _promoted(self, parameter: Any, reaction: str) -> str:
        """A local parameter keeps its name unless something else has it too."""
        own, identifiers = identifier(parameter.getId()), self._model.identifiers
        is_shared = self._local_counts[own] > 1 or own in identifiers.taken
        name = identifiers.new(f"{reaction}_{own}" if is_shared else own)
        if parameter.isSetValue():
            self._set_initial(name, parameter.getValue())
        return name

    def _stoichiometry(self, reference: Any) -> float:
        """0 for a species that reactions do not change."""
        name = reference.getSpecies()
        if (species := self._source.getSpecies(name)) is None:
            raise InputError(f"the species {name!r} is not declared. Declare it.")
        if _is_held(species):
            return 0.0
        if name in self._has_rule:
            raise InputError(f"both this reaction and a rule change {name}. Make it a boundary species.")
        if reference.isSetStoichiometryMath():
            formula = self._math.read(reference.getStoichiometryMath().getMath())
            if not formula.is_Number:
                raise InputError(f"a study cannot express variable stoichiometry. Give that of {name} as a number.")
            return float(formula)
        if not math.isfinite(reference.getStoichiometry()):
            raise InputError(f"{name} has no stoichiometry. Give it one.")
        return reference.getStoichiometry() / reference.getDenominator()


def _is_held(species: Any) -> bool:
    return species.getBoundaryCondition() or species.getConstant()


def _local(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return [] if law is None else list(map(law.getParameter, range(law.getNumParameters())))


def _time_unit(source: Any) -> str | None:
    """None unless the model states one that a study knows. It is only a label: no number is converted."""
    name = source.getTimeUnits() if source.getLevel() > 2 else "time"
    definition = source.getUnitDefinition(name)
    if definition is None or definition.getNumUnits() != 1:
        return "s" if name == "second" else None
    unit = definition.getUnit(0)
    if not unit.isSecond() or unit.getExponentAsDouble() != 1 or abs(unit.getScale()) > 30:
        return None
    seconds = unit.getMultiplier() * 10.0 ** unit.getScale()
    return next((name for name, length in SECONDS.items() if math.isclose(length, seconds)), None)
