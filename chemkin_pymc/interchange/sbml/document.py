"""Opens an SBML file, and refuses the parts of SBML that a study cannot express."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

import libsbml

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import listed, shortened
from chemkin_pymc.study.tables.files.text import decode, read_bytes

XML_DEPTH = 200
OPERANDS = 1_000
"""libSBML nests a sum's terms in pairs, and recurses over them."""
_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")


def open_document(path: Path) -> Any:
    """libSBML's model lives only as long as this document."""
    content = read_bytes(path, limits.DATA_FILE_BYTES)
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](iso-8859-1)""", content, re.IGNORECASE)
    text, _ = decode(content, "latin-1" if declared else None)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A\s*<\?xml[^>]*\?>", "", text)
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    if error := first_error(document):
        raise InputError(f"this is not valid SBML. {error} Correct it, or save it again from the tool that made it.")
    if document.getModel() is None:
        raise InputError("this SBML file holds no model. Save it again from the tool that made it.")
    if found := list(_unsupported(document)):
        raise InputError(f"a study cannot express {'; '.join(found)}.")
    return document


def first_error(document: Any) -> str | None:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            return f"Line {error.getLine()}: {shortened(' '.join(error.getMessage().split()), 600)}"
    return None


def _check_xml(text: str) -> None:
    """Before libSBML sees it, since that would expand entities."""
    children = [0]

    def refuse_doctype(*_: Any) -> NoReturn:
        raise InputError("it has a DOCTYPE, which can define XML entities. These are never expanded. Remove it.")

    def enter(name: str, _: Any) -> None:
        if len(children) == 1 and name.rpartition(":")[2] != "sbml":
            raise InputError(f"this is XML, but its root is <{shortened(name)}>, not <sbml>. Export the model as SBML.")
        children[-1] += 1
        children.append(0)
        limits.require_at_most(len(children), XML_DEPTH, "levels of XML", "Simplify the deepest formula.")

    def leave(name: str) -> None:
        count = children.pop()
        if name.rpartition(":")[2] in ("apply", "piecewise"):
            limits.require_at_most(count, OPERANDS, "operands in one formula", "Simplify it.")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"this is not XML ({error}). Give an SBML file, or a PEtab problem's .yaml file.") from None


def _unsupported(document: Any) -> Iterator[str]:
    """Each with its remedy."""
    model = document.getModel()
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if (package := plugin.getPackageName()) not in _HARMLESS_PACKAGES and _is_used(document, package):
            yield f"the SBML package {package} (save the model flattened, as core SBML)"
    if events := [event.getId() or "unnamed" for event in model.getListOfEvents()]:
        yield f"events ({listed(events)}: remove them, and write any addition under [[feeds]] in the study)"
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        yield "algebraic rules (solve each for its variable, as an assignment rule)"
    if fast := [reaction.getId() for reaction in model.getListOfReactions() if reaction.getFast()]:
        yield f"fast reactions ({listed(fast)}: give them large rate constants instead)"
    if any(part.isSetConversionFactor() for part in (model, *model.getListOfSpecies())):
        yield "conversion factors (write them into the stoichiometry)"


def _is_used(document: Any, package: str) -> bool:
    """Tools declare packages that they make no use of."""
    return any(element.getPackageName() == package for element in document.getListOfAllElements())
