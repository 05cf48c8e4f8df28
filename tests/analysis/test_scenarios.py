import json

import numpy as np
import pytest

from chemkin_pymc import ConvergenceWarning, InputError, load_fit
from chemkin_pymc.analysis import prior_sensitivity
from chemkin_pymc.analysis.scenarios import folder_name
from tests.analysis.helpers import BASE, OPTIONS, SCEPTICAL, line_study, normal, pass_probability, posterior


def test_each_optimum_is_judged_under_each_scenario_as_quadrature_judges_it(swapped):
    result = json.loads(json.dumps(swapped[2].to_dict(), allow_nan=False))
    for judge, prior in {"base": BASE, "../Sceptical": SCEPTICAL}.items():
        assert result["probability"][judge][judge] == pytest.approx(result["optima"][judge]["probability"], abs=1e-6)
        for name, optimum in result["optima"].items():
            exact = pass_probability(posterior(prior), optimum["settings"]["time"])
            error = result["probability_se"][judge][name]
            assert 0 < error < 0.01
            assert result["probability"][judge][name] == pytest.approx(exact, abs=4 * error)
    assert result["probability"]["base"]["../Sceptical"] < result["probability"]["base"]["base"] - 0.05
    assert swapped[2].unconverged == ()
    assert "../Sceptical" in str(swapped[2])


def test_fits_are_saved_inside_the_folder_and_resumed(swapped):
    arguments, out, result = swapped
    assert {path.name for path in (out / "scenarios").iterdir()} == set(result.folders.values())
    for name, folder in result.folders.items():
        assert load_fit(out / "scenarios" / folder).study.fingerprint == result.fits[name].study.fingerprint
    with pytest.raises(InputError, match="already holds"):
        prior_sensitivity(*arguments, out=out, **OPTIONS)
    assert prior_sensitivity(*arguments, out=out, resume=True, **OPTIONS | {"seed": None}).to_dict() == result.to_dict()


def test_a_dask_cluster_gives_the_same_table(swapped, tmp_path):
    distributed = pytest.importorskip("distributed")
    arguments, _, result = swapped
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        for resume in (False, True):
            again = prior_sensitivity(*arguments, client=client, out=tmp_path, resume=resume, **OPTIONS)
            assert again.to_dict() == result.to_dict()


def test_without_a_specification_there_are_posteriors_alone_and_short_fits_are_named():
    study = line_study(
        specification={}, scenarios={"fixed": {"parameters": {"k": 1}, "noise": {"sd": {"between": [0.1, 1]}}}}
    )
    with pytest.warns(ConvergenceWarning, match="under base, fixed"):
        result = prior_sensitivity(study, draws=20, **OPTIONS)
    assert result.unconverged == ("base", "fixed")
    assert result.to_dict()["optima"] == result.to_dict()["probability"] == {}
    assert list(result.posteriors.index) == [("k", "base"), ("noise_sd[B]", "fixed")]
    assert np.isfinite(result.posteriors.to_numpy()).all()
    assert "NOT converged: base, fixed" in str(result)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenarios": ["missing"]}, "no scenario 'missing'"),
        ({"scenarios": {"base": {}}}, "cannot be named"),
        ({"scenarios": {"vague": 3}}, "give priors by name"),
        ({"scenarios": {"vague": {"kk": normal(1, 1)}}}, "scenarios.vague.*no parameter 'kk'"),
        ({"drawz": 5}, "no option 'drawz'"),
        ({"draws": 0}, "draws is 0"),
        ({"pinned": {"pressure": 1}}, "not a factor"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(keywords, message, tmp_path):
    with pytest.raises(InputError, match=message):
        prior_sensitivity(line_study(), out=tmp_path, **keywords)
    assert not list(tmp_path.iterdir())


def test_folder_names_are_safe_and_distinct_whatever_the_case():
    names = ["vague", "Vague", "../vague", "a/b", "a\\b", "..", "", "con", "宽", "x" * 300, "x" * 301]
    folders = [folder_name(name) for name in names]
    assert len({folder.lower() for folder in folders}) == len(names)
    assert folders[0] == "vague"
    assert "con" not in folders
    assert all(folder.isascii() and folder.replace("-", "_").isidentifier() and len(folder) <= 40 for folder in folders)
