"""`make test-browser`: a reader drags the sliders of notebook 05 in JupyterLab."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest
from helpers import ROOT

pytestmark = pytest.mark.browser

NOTEBOOK = "05_single_runs.ipynb"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def lab(tmp_path):
    """The notebook's address, on a server of our own with nothing of the user's settings."""
    shutil.copy(ROOT / "notebooks" / NOTEBOOK, tmp_path)
    token = secrets.token_hex()
    folders = "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"
    env = os.environ | dict.fromkeys(folders, str(tmp_path / ".own")) | {"JUPYTER_TOKEN": token}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += ["--port=0", "--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    server = subprocess.Popen(command, cwd=tmp_path, env=env)
    try:
        for _ in range(600):
            for file in (tmp_path / ".own").glob("jpserver-*.json"):
                if text := file.read_text():
                    yield f"{json.loads(text)['url']}lab/tree/{NOTEBOOK}?token={token}"
                    return
            time.sleep(0.1)
        pytest.fail("JupyterLab did not start")
    finally:
        server.terminate()
        server.wait(60)


@pytest.fixture
def page(lab):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "this test needs Chromium on PATH; on Debian: apt-get install chromium"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        # Tall enough for the whole notebook: JupyterLab's scrolling would move the handles.
        page = browser.new_page(viewport={"width": 1400, "height": 8000})
        page.set_default_timeout(120_000)
        page.goto(lab)
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
        )
        yield page
        browser.close()


def test_dragging_c_and_theta_changes_the_plot(page):
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    panel = page.locator(".widget-vbox")
    image, caption = panel.locator("img"), panel.locator(".widget-html-content")
    expect(caption).to_contain_text("S-MPC never, R-MPC 7.6 s, RS-MPC 18.1 s")
    page.evaluate("document.fonts.ready.then(() => null)")  # maths fonts can shift the text

    def drag(label, share):
        """Move a slider to a share of its track, and see a new picture in the same place."""
        slider = panel.locator(".widget-slider", has_text=label)
        track, place = slider.locator(".noUi-base").bounding_box(), image.bounding_box()
        pixels, address = image.screenshot(), image.get_attribute("src")
        slider.locator(".noUi-handle").hover()
        page.mouse.down()
        page.mouse.move(track["x"] + share * track["width"], track["y"], steps=8)
        page.mouse.up()
        expect(image).not_to_have_attribute("src", address)
        image.evaluate("image => image.decode()")
        assert image.screenshot() != pixels
        assert image.bounding_box() == place

    drag("θ (RS-MPC)", 1)
    expect(caption).to_contain_text("RS-MPC is not drawn")
    expect(caption).to_contain_text("R-MPC 7.6 s")
    panel.get_by_role("button", name="Set θ").click()
    expect(caption).to_contain_text("RS-MPC 18.1 s")
    drag("c (R-MPC)", 0)
    expect(caption).to_contain_text("S-MPC never, R-MPC never")
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
