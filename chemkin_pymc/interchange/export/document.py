"""From an `Exported` model to the text of an SBML file, Level 3 Version 2."""

from typing import Any
from xml.sax.saxutils import escape

import libsbml
from sympy import Expr, Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.interchange.export.exported import Exported
from chemkin_pymc.interchange.export.mathml import MathWriter
from chemkin_pymc.interchange.model import Reaction
from chemkin_pymc.interchange.sbml.document import first_error
from chemkin_pymc.study.keys.units import SECONDS
from chemkin_pymc.study.keys.wording import printable


def sbml_text(model: Exported) -> str:
    document = libsbml.SBMLDocument(3, 2)
    _Writer(model, document.createModel()).write()
    text = libsbml.writeSBMLToString(document)
    written = libsbml.readSBMLFromString(text)
    # A study states no unit of amount or volume, so there is nothing for this slow check to find.
    written.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    written.checkConsistency()
    if error := first_error(written):
        raise InputError(f"libSBML finds the exported model invalid, so it is not written. {error} Please report this.")
    return text


class _Writer:
    def __init__(self, model: Exported, target: Any) -> None:
        self._model, self._target, self._math = model, target, MathWriter(model.spelling)

    def write(self) -> None:
        model, target = self._model, self._target
        target.setId(model.identifiers.new("study"))
        target.setName(printable(model.title))
        paragraphs = "".join(f"<p>{escape(printable(str(finding)))}</p>" for finding in model.findings)
        target.setNotes(f'<body xmlns="http://www.w3.org/1999/xhtml">{paragraphs}</body>')
        if model.time_unit:
            self._time_unit(model.time_unit)
        for name in model.labels:
            self._quantity(name)
        for name, formula in model.rules.items():
            self._set(target.createAssignmentRule(), name, formula)
        for name, formula in model.rate_rules.items():
            self._set(target.createRateRule(), name, formula)
        for reaction in model.reactions:
            self._reaction(reaction)
        for name, (trigger, changes) in model.events.items():
            self._event(name, trigger, changes)

    def _time_unit(self, name: str) -> None:
        definition = self._target.createUnitDefinition()
        definition.setId(name)
        unit = definition.createUnit()
        unit.initDefaults()
        unit.setKind(libsbml.UNIT_KIND_SECOND)
        unit.setMultiplier(SECONDS[name])
        self._target.setTimeUnits(name)

    def _quantity(self, name: str) -> None:
        model, target = self._model, self._target
        if name in model.compartments:
            part = target.createCompartment()
            part.setSpatialDimensions(3)
            set_value = part.setSize
        elif name in model.states:
            part = target.createSpecies()
            part.setCompartment(model.compartments[0])
            part.setHasOnlySubstanceUnits(True)
            part.setBoundaryCondition(False)
            set_value = part.setInitialAmount
        else:
            part = target.createParameter()
            set_value = part.setValue
        part.setId(name)
        part.setName(printable(model.labels[name]))
        part.setConstant(not any(name in names for names in (model.states, model.rules, model.rate_rules)))
        if name not in model.initial:
            return
        if model.initial[name].is_Number:
            set_value(float(model.initial[name]))
        else:
            assignment = target.createInitialAssignment()
            assignment.setSymbol(name)
            assignment.setMath(self._math.write(model.initial[name]))

    def _set(self, setter: Any, name: str, formula: Expr) -> None:
        setter.setVariable(name)
        setter.setMath(self._math.write(formula))

    def _reaction(self, reaction: Reaction) -> None:
        model, part = self._model, self._target.createReaction()
        part.setId(reaction.name)
        part.setReversible(reaction.reversible)
        for side, create in ((reaction.reactants, part.createReactant), (reaction.products, part.createProduct)):
            for name, count in side.items():
                reference = create()
                reference.setSpecies(name)
                reference.setStoichiometry(float(count))
                reference.setConstant(True)
        used = {
            each for symbol in reaction.rate.free_symbols for each in model.spelling.get(symbol, symbol).free_symbols
        }
        for name in model.states:
            if Symbol(name) in used and name not in {**reaction.reactants, **reaction.products}:
                part.createModifier().setSpecies(name)
        part.createKineticLaw().setMath(self._math.write(reaction.rate))

    def _event(self, name: str, condition: Expr, changes: dict[str, Expr]) -> None:
        event = self._target.createEvent()
        event.setId(name)
        event.setUseValuesFromTriggerTime(False)  # So that two additions at one instant add up.
        trigger = event.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        trigger.setMath(self._math.write(condition))
        for variable, formula in changes.items():
            self._set(event.createEventAssignment(), variable, formula)
