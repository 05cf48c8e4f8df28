import io

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.text import Text
from scipy.stats import norm

import chemkin_pymc as ck
from tests.cli.helpers import NOISE, RUNS, closed_form, plain_data

NEED_A_FIT_ALONE = [
    "fitted_curves",
    "residuals",
    "discrepancy",
    "posteriors",
    "correlations",
    "traces",
    "swap_rates",
    "emulator_design",
]


@pytest.fixture(scope="module")
def fit(finished_run):
    return ck.load_fit(finished_run.folder)


def test_each_run_is_drawn_with_its_own_data_and_curve(fit):
    panels, data = ck.plots.fitted_curves(fit).axes, plain_data()
    for index, axes in enumerate(panels):
        run, column = data[data["run"] == index // 2 + 1], index % 2
        points, median = axes.lines
        assert axes.get_title("left").startswith(f"{'AB'[column]}, run {index // 2 + 1}")
        np.testing.assert_array_equal(points.get_xydata(), run[["time", "AB"[column]]])
        truth = closed_form(run["temperature"].iloc[0], median.get_xdata())[column]
        np.testing.assert_allclose(median.get_ydata(), truth, atol=2 * NOISE)
    assert len(panels) == 4 and len(ck.plots.fitted_curves(fit, runs=["2"]).axes) == 2


def test_censored_values_are_marked_at_their_limit(rough_run):
    panels = ck.plots.fitted_curves(ck.load_fit(rough_run.folder), runs=[RUNS[1]]).axes
    (marks,) = (line for line in panels[0].lines if line.get_marker() == "v")
    np.testing.assert_allclose(marks.get_ydata(), [0.03] * (plain_data()["A"] < 0.03).sum())


def test_a_contour_lies_where_the_probability_has_that_value(fit):
    grid = ck.probability_map(fit, "time", "temperature", resolution=10, draws=10)
    grid["probability"][:] = norm.cdf((grid["time"].values - 31) / 2)
    (lines,) = (
        each
        for each in ck.plots.probability_map(fit, grid).axes[0].get_children()
        if isinstance(each, ContourSet) and not each.filled
    )
    for path, level in zip(lines.get_paths(), (0.5, 0.8, 0.9, 0.95), strict=True):
        np.testing.assert_allclose(path.vertices[:, 0], 31 + 2 * norm.ppf(level))


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("name", NEED_A_FIT_ALONE)
def test_awkward_names_draw_and_an_unconverged_fit_is_stamped(name, rough_run):
    figure = getattr(ck.plots, name)(ck.load_fit(rough_run.folder))
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert "NOT CONVERGED" in [text.get_text() for text in figure.findobj(Text)]


def test_a_notebook_can_show_a_figure(fit):
    assert ck.plots.overlaid_posteriors({"one": fit, "_two": fit})._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "arguments", "named"),
    [
        ("discrepancy", {}, "turns it off"),
        ("swap_rates", {}, "not tempered"),
        ("emulator_design", {}, "no emulator"),
        ("posteriors", {"names": ["k9"]}, "k1, k2"),
        ("fitted_curves", {"runs": ["3"]}, "1 and 2"),
    ],
)
def test_what_cannot_be_drawn_is_explained(name, arguments, named, fit):
    with pytest.raises(ck.InputError, match=named):
        getattr(ck.plots, name)(fit, **arguments)
