"""`make test-site`: the static course, opened from its folder in Chromium."""

from urllib.parse import unquote, urlsplit

import pytest
from course_runner import NOTEBOOKS, cells
from helpers import ROOT

from rmpc_core._compat.upgrades import EARLIER_NUMBERS

pytestmark = pytest.mark.site

SITE = ROOT / "site"
PAGES = [
    "index.html",
    "reference.html",
    *(f"notebooks/{path.stem}.html" for path in NOTEBOOKS),
    *(f"docs/{path.stem}.html" for path in sorted((ROOT / "docs").glob("*.md"))),
]
UNTYPESET = """() => {
    const copy = document.querySelector("article").cloneNode(true);
    copy.querySelectorAll("pre, code, script, mjx-container").forEach(node => node.remove());
    return copy.textContent.match(/.{0,30}(\\$|\\\\[a-zA-Z(\\[]).{0,30}/g);
}"""


@pytest.fixture
def page(browser):
    """A phone, on which nothing may fail or be asked of anywhere but the folder."""
    page = browser.new_page(viewport={"width": 390, "height": 800}, has_touch=True)
    requests, faults = [], []
    page.route(lambda url: not url.startswith("file:"), lambda route: route.abort())
    page.on("request", lambda request: requests.append(request.url))
    page.on("requestfailed", lambda request: faults.append((request.url, request.failure)))
    page.on("pageerror", faults.append)
    page.requests = requests
    yield page
    page.close()
    assert [fault for fault in faults if "ERR_ABORTED" not in str(fault)] == []  # a frame overtaken
    assert [url for url in requests if not url.startswith(SITE.as_uri())] == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page_has_typeset_maths_and_links_that_lead_somewhere(page, name):
    page.goto((SITE / name).as_uri())
    page.evaluate("window.MathJax?.startup?.promise")
    assert page.evaluate(UNTYPESET) is None
    assert page.locator("[data-mjx-error], mjx-container [fill=red]").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    for link in map(urlsplit, set(page.evaluate("[...document.links].map(link => link.href)"))):
        if link.scheme == "file":
            target = SITE / unquote(link.path)
            assert target.is_relative_to(SITE), link
            assert target.is_file(), link
            if link.fragment not in ("", "top"):
                assert f'id="{unquote(link.fragment)}"' in target.read_text(encoding="utf-8"), link


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_lessons_sliders_move_by_touch_and_keyboard(page, notebook):
    page.goto((SITE / "notebooks" / f"{notebook.stem}.html").as_uri())
    panels = page.locator(".panel").all()
    assert len(panels) == len(cells(notebook, "nbval-ignore-output"))
    assert len({url for url in page.requests if url.endswith(".webp")}) <= len(panels)
    for panel in panels:
        slider, image, seen = panel.locator("input[type=range]").first, panel.locator("img"), set()
        for key in ("Home", "End"):
            slider.press(key)
            image.evaluate("image => image.decode()")
            seen.add(image.screenshot())
        assert len(seen) == 2
        slider.tap(position={"x": 2, "y": 10})
        assert slider.input_value() == "0"
        assert "precomputed" in panel.inner_text()
    assert page.locator("article details[open]").count() == 0
    assert page.locator("article details").count() >= 2 * len(cells(notebook, "solution"))
    download = page.get_by_role("link", name="Download this notebook").get_attribute("href")
    assert (SITE / "notebooks" / download).read_bytes() == notebook.read_bytes()


def test_the_caption_follows_the_controls(page):
    page.goto((SITE / "notebooks" / "00_start_here.html").as_uri())
    caption, (c, theta) = page.locator(".panel-caption"), page.locator(".panel input").all()
    assert "R-MPC 7.6 s, RS-MPC 18.1 s" in caption.inner_text()
    c.press("Home")
    assert "R-MPC never, RS-MPC 18.1 s" in caption.inner_text()
    theta.press("End")
    assert "RS-MPC is not drawn" in caption.inner_text()


def test_an_earlier_releases_addresses_lead_to_todays_pages(page):
    for number, name in EARLIER_NUMBERS.items():
        (today,) = (path.stem for path in NOTEBOOKS if path.stem.partition("_")[2] == name)
        page.goto((SITE / "notebooks" / f"{number}_{name}.html").as_uri() + "#exercises")
        page.wait_for_url(f"**/{today}.html#exercises")


def test_the_reference_has_each_docstring_once_and_whole(page):
    page.goto((SITE / "reference.html").as_uri())
    text = " ".join(page.locator("dl.class:has(> [id='rmpc_core.MPC'])").inner_text().split())
    assert text.count("Prediction and control horizons") == 1
    assert "Shape (q, q): the gain on u_prev" in text
    assert page.locator("article .problematic").count() == 0


def test_search_and_size(page):
    page.goto((SITE / "search.html").as_uri() + "?q=breakdown")
    page.locator("#search-results a[href*='04_risk_sensitive']").first.wait_for()
    assert sum(path.stat().st_size for path in SITE.rglob("*")) < 100e6
