"""The report in headless Chromium, with no network: `make test-browser`."""

import io
import shutil

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from skellam.cli.main import main

pytestmark = pytest.mark.external


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium-headless-shell") or shutil.which("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser):
    """Opens a run's report, and fails the test on any message, dialog or request."""
    page, trouble = browser.new_page(offline=True), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith(("data:", "file:")) or trouble.append(r.url))

    def open_report(run):
        assert main(["report", str(run.folder)]) == 0
        page.goto((run.folder / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert trouble == []


def seen(element):
    return np.array(Image.open(io.BytesIO(element.screenshot())).convert("RGB"), int)


def test_the_slider_shows_the_colour_of_the_solution_at_each_time(solved, opened):
    page = opened(solved((2, 1)))
    page.focus("#time")
    for t in (4, 3, 2, 1, 0):
        assert page.text_content("#now") == f"t = {t}"
        picture = seen(page.locator("[data-still]").first)
        middle = picture[picture.shape[0] // 2, picture.shape[1] // 2]
        assert middle == pytest.approx(255 * np.array(colormaps["viridis"]((2 + t) / 8)[:3]), abs=4)
        page.keyboard.press("ArrowLeft")


def test_playing_moves_a_profile_from_the_start_to_the_end(solved, opened):
    page = opened(solved((1, 2)))
    chart = page.locator("svg").first
    last = seen(chart)
    page.fill("#time", "0")
    assert (seen(chart) != last).any()
    page.click("#play")
    page.locator("#now", has_text="t = 4").wait_for()
    assert (seen(chart) == last).all()


def test_a_hostile_title_is_shown_as_typed_and_does_nothing(solved, opened, hostile):
    page = opened(solved((2, 1), **{"output.probes": {hostile: [1, 0.5]}}))
    assert page.title() == page.text_content("h1") == hostile
    assert page.evaluate("window.owned") is None
    assert page.locator("img:not([src^='data:'])").count() == 0


def test_an_odes_report_has_stacked_fractions_and_its_proofs(solved, opened, predation):
    page = opened(solved(predation))
    above, below = (part.bounding_box() for part in page.locator("mfrac > *").all()[:2])
    assert above["y"] + above["height"] <= below["y"]
    assert "globally stable" in page.inner_text("body")


def test_a_million_nodes_of_noise_make_a_report_under_20_mb(solved, opened):
    case = {
        "reactions": {"u": "-u", "v": "1"},
        "initial": {"u": "1 + noise()", "v": "1 + noise()"},
        "domain": {"rectangle": [1, 1], "cells": [1000, 1000]},
        "time": {"end": 1, "frames": 40},
    }
    run = solved(case)
    page = opened(run)
    assert (run.folder / "report.html").stat().st_size < 20e6
    last = seen(page.locator("svg").first)
    page.fill("#time", "0")
    assert (seen(page.locator("svg").first) != last).mean() > 0.3
