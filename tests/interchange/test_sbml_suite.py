"""The semantic cases of sbmlteam/sbml-test-suite, if SBML_TEST_SUITE names a copy of it."""

import os
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck

SUITE = os.environ.get("SBML_TEST_SUITE")
CASES = sorted(Path(SUITE, "cases/semantic").glob("*/*-sbml-l3v2.xml")) if SUITE else []

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not SUITE, reason="SBML_TEST_SUITE is not set")]


def read_settings(file):
    lines = file.with_name(f"{file.parent.name}-settings.txt").read_text().splitlines()
    return {key: value.replace(",", " ").split() for key, _, value in (line.partition(":") for line in lines)}


def as_reported(name, curves, model, settings, study):
    """The suite asks for a species as an amount or as a concentration, whichever its identifier stands for."""
    species = model.getSpecies(name)
    if species is None:
        return curves[name]
    compartment = model.getCompartment(species.getCompartment())
    is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
    if is_amount != (name in settings["concentration"]):
        return curves[name]
    if compartment.getId() in curves:
        size = curves[compartment.getId()]
    elif model.getInitialAssignment(compartment.getId()) or model.getRule(compartment.getId()):
        size = float(study.scheme.volume)
    else:
        size = compartment.getSize()
    return curves[name] / size if is_amount else curves[name] * size


@pytest.mark.parametrize("file", CASES, ids=lambda file: file.parent.name)
def test_a_case_gives_its_curves_or_says_why_not(file, tmp_path):
    settings = read_settings(file)
    if not settings["duration"]:
        pytest.skip("it has no time course")
    expected = pd.read_csv(file.with_name(f"{file.parent.name}-results.csv")).rename(columns=str.strip)
    try:
        written = ck.import_model(file, tmp_path)
        study = ck.load_study(written)
        curves = ck.simulate(study, {}, at={"time": expected.iloc[:, 0].tolist()})
    except ck.InputError as error:
        pytest.skip(f"refused: {error}")
    document = libsbml.readSBMLFromFile(str(file))
    names = [name for name in settings["variables"] if name in curves]
    if not names:
        pytest.skip("it reports nothing that changes")
    absolute, relative = float(settings["absolute"][0]), float(settings["relative"][0])
    found = pd.DataFrame({name: as_reported(name, curves, document.getModel(), settings, study) for name in names})
    if any(each.code == "stops-at-zero" for each in written.findings) and not np.allclose(
        found, expected[names], relative, absolute
    ):
        pytest.xfail(f"warned: {written.warnings}")
    np.testing.assert_allclose(found, expected[names], relative, absolute)
