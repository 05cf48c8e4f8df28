"""The calibration benchmark must be able to fail."""

import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck
from benchmarks.calibration import main, read_results, simulated_study
from benchmarks.calibration_studies import NEW_BATCHES, log_curves
from benchmarks.calibration_summary import RANKED_DRAWS, reliability, uniformity


def test_the_rank_test_tells_a_right_posterior_from_a_narrow_or_shifted_one():
    rng = np.random.default_rng(0)
    truth, draws = rng.standard_normal((200, 1)), rng.standard_normal((200, RANKED_DRAWS))
    posteriors = {"right": draws, "narrow": draws / 2, "shifted": draws + 0.5}
    ecdfs, p_values, band = uniformity(pd.DataFrame({name: (each < truth).sum(1) for name, each in posteriors.items()}))
    inside = ecdfs.apply(lambda ecdf: ecdf.between(*band).all())
    assert inside.to_dict() == (p_values > 0.05 / 3).to_dict() == {"right": True, "narrow": False, "shifted": False}


def test_reliability_takes_its_errors_from_studies_and_not_from_points():
    gaps = np.random.default_rng(0).normal(-0.1, 0.05, 50)
    stated = np.full((50, 30), 0.9)
    (row,) = reliability(stated, stated + gaps[:, None]).itertuples()
    assert (row.gap, row.se) == pytest.approx((gaps.mean(), gaps.std(ddof=1) / np.sqrt(50)))


def test_the_simulator_and_the_study_have_the_same_curves():
    simulated, study = simulated_study("right", 0)
    parameters = {name: simulated.truth[name] for name in study.priors}
    solved = ck.simulate(study, parameters, pd.DataFrame(NEW_BATCHES, columns=["temperature", "time"]))
    np.testing.assert_allclose(solved[["A", "B"]], np.exp(log_curves(simulated.truth, NEW_BATCHES, 0)), atol=1e-6)


@pytest.mark.slow
def test_a_run_that_was_cut_short_carries_on(tmp_path, capsys):
    path = tmp_path / "results.jsonl"
    words = [str(path), "--studies", "2", "--other-studies", "0", "--cores", "1", "--figures", str(tmp_path)]
    main(words)
    whole = read_results(path)
    path.write_text(path.read_text()[:-50])
    main(words)
    assert [each | {"seconds": 0} for each in read_results(path)] == [each | {"seconds": 0} for each in whole]
    assert "of 16 ECDFs leave the band" in capsys.readouterr().out
    assert len(list(tmp_path.glob("calibration-*.png"))) == 2
