"""The page in a real browser."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck
from chemkin_pymc.explorer.accuracy import TOLERANCE
from chemkin_pymc.explorer.contents import contents_of
from chemkin_pymc.explorer.page import Explorer, explore, render
from chemkin_pymc.findings import Finding, Severity
from tests.cli.helpers import FACTOR, PRODUCT, TITLE
from tests.design_space.helpers import K1, K1_SD, RUNS, chain_study, hand_fit
from tests.report.test_browser import browser  # noqa: F401

FACTORS = {"A0": [1, 2], "T": [40, 60], "cat": [0.5, 1.5], "water": [0, 1], "time": [0, 30]}


def five_factor_fit(specification):
    """With a discrepancy and correlated noise. The runs leave the corners untried."""
    rng = np.random.default_rng(2)
    low, high = np.array(list(FACTORS.values())[:-1]).T
    settings = pd.DataFrame(rng.uniform(low, high, (8, 4)), columns=list(FACTORS)[:-1])
    study = chain_study(
        specification,
        FACTORS,
        data=settings.assign(run=range(8)).merge(
            pd.DataFrame({"time": [5, 28], "A": [0.5, 0.002], "B": 0.5}), how="cross"
        ),
        units={"temperature": "C", "energy": "kJ/mol"},
        reactor={"initial": {"A": "A0"}, "temperature": "T", "reference_temperature": 50},
        reactions=[
            {"equation": "A -> B", "k": "k1 * cat", "activation_energy": 40},
            {"equation": "B -> C", "k": "0.03 + 0.03 * water"},
        ],
        discrepancy={"enabled": True},
    )
    count = 3000
    return hand_fit(
        study,
        K1 + K1_SD * rng.normal(size=(count, 1)),
        omega=np.array([[4, -3], [-3, 5]]) * 1e-3,
        discrepancy_covariance=np.array([[9, 4], [4, 3]]) * 1e-4 * rng.uniform(0.5, 1.5, (count, 1, 1)),
        psi_factors=rng.uniform(0.2, 1, count),
        discrepancy=0.01 * rng.normal(size=(count, 1, 2)).repeat(16, axis=1),
    )


@pytest.fixture
def opened(browser, tmp_path):  # noqa: F811
    """Opens a page's text. Any error, and any request for something else, fails the test."""
    context, trouble = browser.new_context(offline=True), []

    def open_page(text):
        (path := tmp_path / "explore.html").write_text(text, encoding="utf-8")
        page = context.new_page()
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda each: each.url.startswith((path.as_uri(), "data:")) or trouble.append(each.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert trouble == []


@pytest.fixture(scope="module")
def five_factors():
    return contents_of(five_factor_fit({"B": {"min": 0.7}}), {}, None, True)


def type_in(page, values):
    """All at once, so that the plots are drawn once."""
    script = """values => {
        for (const [id, value] of Object.entries(values)) document.getElementById(id).value = value;
        document.getElementById("controls").dispatchEvent(new Event("input"));
    }"""
    page.evaluate(script, values)


def shown(page):
    return float(page.get_attribute("#chance", "data-probability"))


def test_it_agrees_with_predict_under_changed_limits(opened, five_factors):
    page, names, rng = (
        opened(render(five_factors, (), True, False, False)),
        five_factors.space.names,
        np.random.default_rng(0),
    )
    points = pd.DataFrame(rng.uniform(five_factors.space.low, five_factors.space.high, (4, 5)), columns=names)
    points.loc[3] = five_factors.space.high
    points.loc[4] = np.append(five_factors.study.observations.settings.mean(axis=0), 10)
    medians, flags, doubts = ck.predict(five_factor_fit({}), points), set(), []
    for row, point in points.iterrows():
        most_a, least_b = 1.05 * medians["A_median"][row], medians["B_median"][row] - 0.05
        changed = five_factor_fit({"A": {"max": most_a}, "B": {"min": least_b, "max": least_b + 0.2}})
        expected = ck.predict(changed, point.to_dict()).iloc[0]
        values = {f"value-{axis}": value for axis, value in enumerate(point)}
        type_in(page, values | {"max-0": most_a, "min-1": least_b, "max-1": least_b + 0.2})
        assert 0.2 < expected["probability"] < 0.8
        assert shown(page) == pytest.approx(expected["probability"], abs=TOLERANCE)
        assert page.is_visible("#changed")
        doubts.append(page.is_visible("#doubt"))
        assert page.is_visible("#extrapolation") == expected["extrapolation"]
        flags.add(expected["extrapolation"])
        if abs(gap := expected["probability_A"] - expected["probability_B"]) > TOLERANCE:
            assert f"binds: {'A at most' if gap < 0 else 'B at least'}" in page.inner_text("#binding")

        # The script reads the table as the check did.
        limits = five_factors.table.scale.apply(np.array([[0, least_b], [np.log(most_a), least_b + 0.2]]))
        limits[0, 0] = -np.inf
        assert shown(page) == pytest.approx(five_factors.table.at(point.to_numpy()).probability(*limits)[0], abs=3e-4)
    assert flags == {True, False}
    # A page that doubted everything would keep its promise, and be of no use.
    assert sum(doubts) < len(doubts) / 2


@pytest.mark.slow
def test_keyboard_bad_input_and_a_narrow_screen(opened, five_factors):
    doubted = replace(five_factors, accuracy=replace(five_factors.accuracy, general_error=0.035))
    page = opened(render(doubted, (), True, False, False))
    assert "may be out by 4 percentage points" in page.inner_text("#doubt")
    page.set_viewport_size({"width": 360, "height": 700})
    start, axis = shown(page), five_factors.space.names.index("A0")
    page.focus(f"#value-{axis}")
    page.keyboard.press("Tab")
    page.keyboard.press("Home")
    assert page.input_value(f"#value-{axis}") == "1" and shown(page) < start - 0.1
    type_in(page, {f"value-{axis}": 3})
    assert page.inner_text("#chance") == "?" and "Give A0 from 1 to 2" in page.inner_text("#statement")
    page.press("#reset", "Enter")
    assert shown(page) == start
    page.select_option("#up", label="water")
    page.wait_for_selector("#map[aria-busy=false] .ytitle:text-is('water')")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_markup_stays_text_in_a_notebooks_frame(opened):
    study = chain_study(
        {PRODUCT: {"min": 0.6}},
        {FACTOR: [1, 2], "time": [0, 30]},
        title=TITLE,
        data=RUNS.assign(**{PRODUCT: 0.5}).rename(columns={"A0": FACTOR}),
        reactor={"initial": {"A": f"`{FACTOR}`"}},
        responses={PRODUCT: {"expression": "B"}},
    )
    found = contents_of(hand_fit(study), {}, None, True)
    findings = [Finding("a", Severity.ERROR, TITLE), Finding("b", Severity.WARNING, f"{PRODUCT}. {TITLE}")]
    made = Explorer(render(found, findings, True, False, False), found.accuracy)
    frame = opened(f'<meta charset="utf-8">{made._repr_html_()}').frames[1]
    frame.wait_for_selector("#map .ytitle")
    assert frame.title() == frame.inner_text("h1") == TITLE
    assert frame.locator("#markup, i, [onerror]").count() == 0
    assert (frame.text_content("#curve-0 .ytitle"), frame.text_content("#map .ytitle")) == (PRODUCT, FACTOR)
    assert TITLE in frame.inner_text("#errors") and PRODUCT in frame.inner_text("#cautions summary")


@pytest.mark.slow
def test_the_page_of_a_fit_opens_at_its_optimum(opened, finished_run):
    made = explore(fit := ck.load_fit(finished_run.folder), pinned={"temperature": 44})
    page, best = opened(made.html), ck.optimize(fit, pinned={"temperature": 44})
    assert len(made.html.encode()) < 10e6 and "temperature (°C) = 44" in page.inner_text("#held")
    assert shown(page) == pytest.approx(best.probability, abs=TOLERANCE)
