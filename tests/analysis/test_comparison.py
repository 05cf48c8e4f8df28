import json

import numpy as np
import pytest

from chemkin_pymc import InputError, build_model
from chemkin_pymc.analysis import compare
from chemkin_pymc.analysis.same_data import require_same_data
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.cells import Cells
from chemkin_pymc.sampling.posterior.posterior import Posterior
from tests.analysis.helpers import LIMIT, OPTIONS, line_data, line_study, log_likelihoods, posterior

pytestmark = pytest.mark.filterwarnings("ignore:The comparison is unreliable")


@pytest.fixture(scope="module")
def ranked(swapped):
    first_order = line_study(reactions=[{"equation": "A -> B", "k": "k / 3"}], reactor={"initial": {"A": 10}})
    return compare({"first order": first_order, "zero order": swapped[2].fits["base"]}, **OPTIONS)


def test_scores_match_quadrature_with_and_without_a_refit(ranked):
    scores, runs = ranked.scores.loc["zero order"], line_data()["run"].to_numpy()
    assert list(scores.index[scores["refitted"]]) == ["f"]
    for run, score in scores.iterrows():
        exact = np.log(posterior(row_powers=runs != run) @ np.exp(log_likelihoods()[:, runs == run].sum(axis=1)))
        assert score["monte_carlo_se"] < 0.1
        assert score["elpd"] == pytest.approx(exact, abs=4 * score["monte_carlo_se"])


def test_the_true_scheme_comes_first_and_a_run_far_from_every_draw_is_flagged(ranked):
    result = json.loads(json.dumps(ranked.to_dict(), allow_nan=False))
    assert result["best"] == "zero order"
    assert (ranked.by_run["zero order"] > ranked.by_run["first order"]).all()
    differences = (ranked.by_run["first order"] - ranked.by_run["zero order"]).to_numpy()
    assert result["table"]["first order"]["difference"] == pytest.approx(differences.sum())
    assert result["table"]["first order"]["difference_se"] == pytest.approx(np.sqrt(6 * differences.var(ddof=1)))
    assert ranked.table["reliable"].to_dict() == {"zero order": True, "first order": False}
    assert "unreliable for first order" in str(ranked)
    assert any(note.startswith("first order: few draws") for note in ranked.notes)


def test_a_posterior_given_other_cells_is_as_one_built_from_them():
    study = line_study()
    other = line_study(data=line_data().assign(B=lambda table: table["B"].mask(table.index == 1)))
    reused, built = Posterior(study, build_model(study)).with_cells(Cells(other)), Posterior(other, build_model(other))
    assert reused.empty.sum() == Posterior(study, build_model(study)).empty.sum() + 1
    for name, value in vars(built).items():
        if isinstance(value, np.ndarray | tuple | bool):
            np.testing.assert_array_equal(getattr(reused, name), value, name)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": line_data().iloc[:-1]}, "runs or times differ"),
        ({"data": line_data().eval("B = B * 1.001")}, "B differs in row"),
        ({"responses": {"B": {"detection_limit": LIMIT + 0.01}}}, "B differs in row"),
    ],
)
def test_studies_of_other_data_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        compare([line_study(), line_study(**changes)])


def test_a_change_of_scale_is_not_a_change_of_data():
    logged = {"B": {"scale": "log", "offset": 0.5, "detection_limit": LIMIT}}
    require_same_data({"linear": Terms(line_study()), "log": Terms(line_study(responses=logged))})
    with pytest.raises(InputError, match="B differs"):
        require_same_data(
            {
                "linear": Terms(line_study()),
                "log": Terms(line_study(responses=logged, data=line_data().eval("B = 2 * B"))),
            }
        )


def test_one_run_or_one_study_is_refused():
    single = line_study(data=line_data().drop(columns="run"))
    with pytest.raises(InputError, match="single run"):
        compare([single, single])
    with pytest.raises(InputError, match="two or more"):
        compare([line_study()])
