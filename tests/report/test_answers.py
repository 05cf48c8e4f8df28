"""What the report leads with, and what it says when only nuisance terms lag."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri

import chemkin_pymc as ck
from chemkin_pymc.report.lagging import chain_answers
from chemkin_pymc.report.trust import convergence_remedy
from tests.experiments.helpers import rising_fit


def stability(**changes):
    sections = {
        "units": {"time": "month"},
        "reactions": [{"equation": " -> P", "k": "k"}],
        "parameters": {"k": {"dist": "Normal", "mu": 0.01, "sigma": 0.001}},
        "responses": {"P": {}},
        "factors": {"time": [0, 36]},
        "specification": {"P": {"max": 0.2}},
    }
    return ck.Study(**sections | changes)


@pytest.mark.parametrize(
    ("changes", "level"), [({}, 0.9), ({"objective": {"maximize": "time", "probability": 0.8}}, 0.8)]
)
def test_a_stability_report_leads_with_the_shelf_life(changes, level, tmp_path):
    found = ck.run(stability(**changes), tmp_path, seed=1, cores=1, progress=False)
    assert found.shelf_life.time == pytest.approx(0.2 / (0.01 + 0.001 * ndtri(level)), rel=0.015)
    assert str(found).startswith(f"Shelf life at a probability of {level}")
    assert f'"chance">{found.shelf_life.duration}<' in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("last_chain", [1, 9])
def test_chains_that_differ_in_the_noise_are_caught_where_it_matters(last_chain):
    fit = rising_fit()
    fit.given.values["noise_covariance"][fit.given.chain == 3] *= last_chain
    predictor = ck.Predictor(fit)
    found = chain_answers(predictor, ck.optimize(fit, predictor=predictor), {"time": 18.0})
    assert found.disagree == (last_chain > 1)
    assert ndtri(found.least) == pytest.approx(0.02 / np.sqrt(last_chain * 0.01**2 + 0.009**2), abs=0.02)


@pytest.mark.parametrize(("name", "simplifies"), [("noise_sd[A]", False), ("k1", True)])
def test_a_simpler_scheme_is_advised_only_if_its_own_parameters_lag(finished_run, name, simplifies):
    fit = replace(ck.load_fit(finished_run.folder), problems=(f"{name}: R-hat 1.2",))
    assert ("simplify" in convergence_remedy(fit)) == simplifies
