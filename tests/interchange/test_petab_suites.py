"""Problems that others wrote, if these variables name copies of their repositories:

PETAB_TEST_SUITE    PEtab-dev/petab_test_suite
PETAB_BENCHMARKS    Benchmarking-Initiative/Benchmark-Models-PEtab
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import chemkin_pymc as ck
from chemkin_pymc.interchange.nominal import log_likelihood
from tests.cli.helpers import call
from tests.interchange.helpers import model_log_likelihood

pytestmark = pytest.mark.slow
PRE_EQUILIBRATED = (9, 10, 17, 18)


def outside(variable):
    return Path(os.environ.get(variable) or pytest.skip(f"{variable} is not set"))


def simulations(study):
    """As PEtab's table. A run that a condition was split into has its name and a suffix."""
    data, names = study.observations, np.array([response.name for response in study.responses])
    rows, columns = np.nonzero(data.measured)
    conditions = [data.run_names[run].partition("_part_")[0] for run in data.run[rows]]
    table = {"observableId": names[columns], "simulationConditionId": conditions, "time": data.time[rows]}
    return pd.DataFrame(table | {"simulation": ck.simulate(study, {}).to_numpy()[rows, columns]})


@pytest.mark.parametrize("number", range(1, 21))
def test_a_case_of_the_test_suite_is_solved_or_refused(number, tmp_path, capsys):
    case = outside("PETAB_TEST_SUITE") / f"petabtests/cases/v1.0.0/sbml/{number:04}"
    outcome = call(capsys, "import", case / f"_{number:04}.yaml", "--out", tmp_path)
    if number in PRE_EQUILIBRATED:
        assert outcome.code == 2
        assert "pre-equilibration" in outcome.err
        return
    solution = yaml.safe_load((case / f"_{number:04}_solution.yaml").read_text())
    study = ck.load_study(tmp_path / "study.toml", "nominal")
    assert model_log_likelihood(study) == pytest.approx(solution["llh"], abs=solution["tol_llh"])
    assert log_likelihood(study) == pytest.approx(solution["llh"], abs=solution["tol_llh"])
    found = simulations(study)
    expected = pd.read_csv(case / solution["simulation_files"][0], sep="\t")[found.columns]
    found, expected = (table.sort_values(list(table), ignore_index=True) for table in (found, expected))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=0, atol=solution["tol_simulations"])


@pytest.mark.parametrize(
    ("name", "expected"),
    [("Boehm_JProteomeRes2014", -138.222), ("Sneyd_PNAS2002", 319.792), ("Elowitz_Nature2000", 63.203)],
)
def test_a_benchmark_has_its_log_likelihood(name, expected, tmp_path):
    path = outside("PETAB_BENCHMARKS") / "Benchmark-Models" / name / f"{name}.yaml"
    study = ck.load_study(ck.import_model(path, tmp_path), "nominal")
    assert model_log_likelihood(study) == pytest.approx(expected, abs=5e-4)
