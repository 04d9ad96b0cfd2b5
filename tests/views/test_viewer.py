"""The interactive viewer, used in headless Chromium as a reader would use it."""

import io
import shutil
from dataclasses import replace

import numpy as np
import pytest
from instruments import MASK
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from scenes import quick_fit

import bayestars
from bayestars import Result
from bayestars.result import record_of
from bayestars.views.report import render

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
HOSTILE = "</script><img src=x onerror=alert(1)>$$\\bad$$<!--"
pytestmark = [
    pytest.mark.skipif(CHROMIUM is None, reason="there is no Chromium on the PATH"),
    pytest.mark.xdist_group("browser"),
]
# The image's plot, and where a position in it lies on the screen.
PLOT = "[...Bokeh.index.roots].find(view => document.getElementById('image').contains(view.el))"
SPAN = f"{PLOT}.model.x_range.end - {PLOT}.model.x_range.start"
ON_SCREEN = f"""([x, y]) => {{
    const view = {PLOT}, box = view.canvas_view.el.getBoundingClientRect();
    return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)];
}}"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page from a file, and fails if it raises an error or asks for anything else."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 1400}, offline=True), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda said: said.type == "error" and faults.append(said.text))
    page.on(
        "request", lambda asked: asked.url.startswith(("file:", "data:")) or faults.append(asked)
    )

    def opened(html):
        (tmp_path / "page.html").write_text(html, encoding="utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        page.frames[-1].wait_for_selector("#viewer[aria-busy=false]", state="attached")
        return page

    yield opened
    page.close()
    assert faults == []


def colour_at(page, x, y):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    left, top = page.evaluate(ON_SCREEN, [x, y])
    shot = page.screenshot(clip={"x": left, "y": top, "width": 1, "height": 1})
    return np.array(Image.open(io.BytesIO(shot)).convert("RGB"), int)[0, 0]


def until(condition):
    """A script that waits. Playwright's own would need eval, which the page forbids."""
    return f"""new Promise((done, fail) => {{
        setInterval(() => ({condition}) && done(), 50);
        setTimeout(() => fail(new Error("timed out")), 30000);
    }})"""


def listed(page):
    return list(map(int, page.locator("#table td:first-child").all_inner_texts()))


def test_each_layer_shows_its_own_pixels_in_their_places(show, pair):
    expected = pair.first.expected.copy()
    expected[3, 12] = 200
    page = show(render(replace(pair, frames=(replace(pair.first, expected=expected),))))
    page.click("#whole")
    page.select_option("#marks", "none")
    assert colour_at(page, 6, 8)[0] > 200 > 60 > colour_at(page, 12, 3)[0]
    assert list(colour_at(page, 2, 15)) == [128] * 3  # the blank pixel
    page.click("button[value=model]")
    assert colour_at(page, 12, 3)[0] > 200
    page.click("button[value=residual]")
    red, _, blue = colour_at(page, 12, 3)
    assert blue > 2 * red
    page.check("#blink")
    for layer in ("data", "model", "residual"):
        page.wait_for_selector(f"button[value={layer}][aria-pressed=true]")


def test_zoom_and_stretch(show, pair):
    page = show(render(pair))
    wing = colour_at(page, 4, 6).sum()
    page.select_option("#stretch", "linear")
    assert colour_at(page, 4, 6).sum() < wing
    page.fill("#contrast", "2")
    assert colour_at(page, 4, 6).sum() > wing
    before = page.evaluate(SPAN)
    page.click("#zoom-in")
    assert page.evaluate(SPAN) == pytest.approx(before / 2)
    page.mouse.move(*page.evaluate(ON_SCREEN, [7.5, 9]))
    page.mouse.wheel(0, -200)
    page.evaluate(until(f"{SPAN} < {0.45 * before}"))


def test_a_click_on_a_star_shows_its_row_and_its_posterior(show, pair):
    page = show(render(pair))
    page.mouse.click(*page.evaluate(ON_SCREEN, [9, 10]))
    expect(page.locator("#star-title")).to_contain_text("Star 1")
    expect(page.locator("tr[aria-selected=true] td").first).to_have_text("1")
    drawn = page.evaluate(
        """[...Bokeh.index.roots].find(view => view.el.closest('#star-plots'))
            .model.renderers[0].data_source.data.x"""
    )
    x, error = pair.catalog[1]["x", "x_err"]
    assert (np.mean(drawn), np.std(drawn)) == pytest.approx((x, error), abs=0.3 * error)


def test_it_steps_through_posterior_samples(show, pair):
    page = show(render(pair))
    page.select_option("#marks", "one")
    rings = f"[...{PLOT}.model.renderers[4].data_source.data.x]"
    first = page.evaluate(rings)
    page.fill("#sample", "20")
    expect(page.locator("#sample-label")).to_contain_text("21 of")
    assert page.evaluate(rings) != first
    assert np.abs(pair.draws.stars[:, 0] - page.evaluate(rings)[0]).min() < 1e-5


def test_epochs_are_in_order_of_time_and_a_transit_fills_its_plot(show, transit):
    frames = list(transit.frames)
    frames[4] = replace(frames[4], expected=2 * frames[4].expected)
    page = show(render(replace(transit, frames=tuple(frames))))
    expect(page.locator("#variables figcaption")).to_contain_text(["star 1 "])
    low, high = page.evaluate(
        """[[...Bokeh.index.roots].find(view => view.el.closest('#variables')).model.y_range]
            .flatMap(axis => [axis.start, axis.end])"""
    )
    assert 16000 < low < 18000 < 20000 < high < 22000
    expect(page.locator("#frame-label")).to_contain_text("Frame 1, time 0")
    page.fill("#frame", "5")
    expect(page.locator("#frame-label")).to_contain_text("Frame 0, time 5")
    page.click("#worst")
    expect(page.locator("#frame-label")).to_contain_text("Frame 4,")


def test_a_table_of_3000_stars_sorts_and_filters_a_page_at_a_time(show, field):
    page, catalog = show(render(field)), field.catalog
    assert listed(page) == list(range(100))
    for _ in range(2):
        page.click("#table th:nth-child(2)")
    assert np.sort(catalog["x"])[::-1][:100] == pytest.approx(catalog["x"][listed(page)], abs=0.02)
    page.fill("#filter", "y < 500 -doubtful")
    wanted = np.sum((catalog["y"].round(2) < 500) & (catalog["flags"] == ""))
    expect(page.locator("#listed")).to_have_text(f"Rows 1 to 100 of {wanted}")
    page.click("#next")
    star = listed(page)[3]
    page.click("#table tbody tr:nth-child(4)")
    expect(page.locator("#star-title")).to_contain_text(f"Star {star} ")
    page.fill("#filter", "colour > 1")
    expect(page.locator("#filter")).to_have_attribute("aria-invalid", "true")


def test_tiny_fluxes_are_compared_by_their_values(show, calibrated):
    page = show(render(calibrated))
    page.fill("#filter", "flux < 2e-14")
    assert listed(page) == [1]


def test_an_empty_catalogue_still_has_its_image(show, blank):
    page = show(render(blank))
    expect(page.locator("#star")).to_be_hidden()
    assert colour_at(page, 5, 5).sum() < 20


def test_a_response_has_its_stars_and_no_image(show):
    counts = bayestars.simulate([[4.2, 6.1, 9000], [9.4, 9.7, 5000]], MASK, background=2, seed=1)
    page = show(render(record_of(quick_fit(counts, MASK, background=2))))
    expect(page.locator("#layers")).to_be_hidden()
    page.mouse.click(*page.evaluate(ON_SCREEN, [9.4, 9.7]))
    expect(page.locator("#star-title")).to_contain_text("Star 1")


def test_a_viewer_that_starts_with_no_width_grows_with_its_notebook_cell(show, pair):
    page = show(f"<div id=cell style='width:0'>{Result(pair).explore()._repr_html_()}</div>")
    page.evaluate("document.getElementById('cell').style.width = '900px'")
    box = f"{PLOT}.frame.bbox"
    page.frames[-1].evaluate(until(f"{box}.width > 350"))
    width, height = page.frames[-1].evaluate(f"[{box}.width, {box}.height]")
    assert width == pytest.approx(height, abs=1)


@pytest.mark.parametrize("in_notebook", [False, True])
def test_users_text_stays_text(show, transit, in_notebook):
    catalog = transit.catalog.copy()
    catalog["flags"] = [HOSTILE] * len(catalog)
    for name in catalog.colnames:
        catalog.rename_column(name, name.replace("flux_1", f"flux_{HOSTILE}"))
    frames = [
        replace(one, observation=replace(one.observation, unit=HOSTILE)) for one in transit.frames
    ]
    frames[1] = replace(frames[1], name=HOSTILE)
    fit = replace(transit, catalog=catalog, frames=tuple(frames))
    view = show(Result(fit).explore()._repr_html_() if in_notebook else render(fit)).frames[-1]
    for place in ("#frame-label", "#star-row", "#table", "#variables", "#legend"):
        expect(view.locator(place)).to_contain_text(HOSTILE)
    assert view.locator("img[src=x]").count() == 0
