import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.cli.helpers import FACTOR, PRODUCT, RUNS, TITLE

QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=QUIET)


def open_report(browser, run):
    """Fails on any error, on any request for something else, and on a figure that does not draw."""
    page, address = browser.new_context(offline=True).new_page(), (run.folder / "report.html").as_uri()
    trouble = []
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: request.url.startswith((address, "data:")) or trouble.append(request.url))
    page.goto(address, wait_until="load")
    assert trouble == []
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 7 and min(widths) > 0
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.getAttribute('href')))")
    return page


def test_the_answer_is_on_the_first_screen_and_nothing_spills(browser, finished_run):
    page = open_report(browser, finished_run)
    assert page.locator("#settings").bounding_box()["y"] < 600
    assert "temperature (°C)" in page.inner_text("#settings")
    assert page.locator(".verdict.stop").count() == 0
    for width in (1280, 400):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_markup_stays_text(browser, rough_run):
    page = open_report(browser, rough_run)
    assert page.title() == page.inner_text("h1") == TITLE
    assert page.locator("script, #markup, i, [onerror]").count() == 0
    assert all(name in page.inner_text("main") for name in (*RUNS, PRODUCT, FACTOR))


def test_a_report_on_an_unconverged_fit_opens_by_saying_so(browser, rough_run):
    page = open_report(browser, rough_run)
    assert page.inner_text("main").startswith("Do not rely on this report")
    assert page.locator("#tempering").count() == 1
