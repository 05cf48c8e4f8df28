"""Small SBML models and PEtab problems, written afresh for each test."""

import shutil
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd

import chemkin_pymc as ck

PROBLEM = Path(__file__).parent / "problem"
"""A -> B -> C in a vessel of size 2, from two charges of A. The measurements are simulated."""
TIMES = np.array([0, 0.5, 1, 2, 3.5, 6])


def sbml(*, compartments=None, species=None, parameters=None, reactions=(), level=(3, 2), **formulas):
    """A species is (compartment, concentration), and a reaction is (reactants, products, rate law).

    `formulas` may hold `rules`, `rate_rules`, `assignments` and `functions`.
    """
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    for name, size in (compartments or {"cell": 1}).items():
        part = model.createCompartment()
        part.initDefaults()
        part.setId(name)
        part.setSize(size)
    for name, (compartment, concentration) in (species or {}).items():
        part = model.createSpecies()
        part.initDefaults()
        part.setId(name)
        part.setCompartment(compartment)
        part.setInitialConcentration(concentration)
    for name, value in (parameters or {}).items():
        part = model.createParameter()
        part.setId(name)
        part.setValue(value)
        part.setConstant(True)
    for name, formula in formulas.get("functions", {}).items():
        part = model.createFunctionDefinition()
        part.setId(name)
        part.setMath(libsbml.parseL3Formula(formula))
    for kind, create in (("rules", model.createAssignmentRule), ("rate_rules", model.createRateRule)):
        for name, formula in formulas.get(kind, {}).items():
            part = create()
            part.setVariable(name)
            part.setMath(libsbml.parseL3Formula(formula))
            model.getElementBySId(name).setConstant(False)
    for name, formula in formulas.get("assignments", {}).items():
        part = model.createInitialAssignment()
        part.setSymbol(name)
        part.setMath(libsbml.parseL3Formula(formula))
    for number, (reactants, products, law) in enumerate(reactions, 1):
        part = model.createReaction()
        part.setId(f"r{number}")
        part.setReversible(False)
        for side, create in ((reactants, part.createReactant), (products, part.createProduct)):
            for name, count in side.items():
                reference = create()
                reference.setSpecies(name)
                reference.setStoichiometry(count)
                reference.setConstant(True)
        part.createKineticLaw().setMath(libsbml.parseL3Formula(law))
    return document


def decay(law="cell * k * A", **changes):
    keys = {"species": {"A": ("cell", 3), "B": ("cell", 0)}, "parameters": {"k": 0.4}}
    return sbml(**(keys | {"reactions": [({"A": 1}, {"B": 1}, law)]} | changes))


def save(document, folder):
    text = document if isinstance(document, str) else libsbml.writeSBMLToString(document)
    (folder / "model.xml").write_text(text, encoding="utf-8")
    return folder / "model.xml"


def imported_curves(document, folder, times=TIMES, **values):
    study = ck.load_study(ck.import_model(save(document, folder), folder / "imported"))
    return ck.simulate(study, values, at={"time": times})


def read_table(path):
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)


def problem(folder, **changes):
    """A copy of PROBLEM. Each of `changes` is a table's name, with a function that gives the new table."""
    copy = shutil.copytree(PROBLEM, folder / "problem")
    for name, change in changes.items():
        change(read_table(copy / f"{name}.tsv")).to_csv(copy / f"{name}.tsv", sep="\t", index=False)
    return copy / "problem.yaml"


def cells(row, **values):
    """A change that sets cells of one row, or of a list of rows."""

    def change(table):
        for column, value in values.items():
            table.loc[row, column] = value
        return table

    return change


def model_log_likelihood(study):
    """From the PyMC model that a fit samples, for a study with nothing to estimate. PEtab's has a Jacobian."""
    logged = [response.log for response in study.responses]
    density = ck.build_model(study).observedlogp.eval(mode="FAST_COMPILE")
    return float(density) - np.nansum(study.observations.values[:, logged])
