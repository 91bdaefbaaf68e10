"""`make test-browser`: a reader drags the main panel's sliders in JupyterLab."""

import io

import lab
import numpy as np
import pytest
from matplotlib.image import imread

from rmpc_core import course

pytestmark = pytest.mark.browser

BYTES = "async image => [...new Uint8Array(await (await fetch(image.src)).arrayBuffer())]"


def test_the_picture_follows_a_drag_and_ends_right(browser, tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    with lab.running(browser, tmp_path, "00_start_here.ipynb") as page:
        image, caption = page.locator(".widget-vbox img"), page.locator(".widget-html-content")
        expect(caption).to_contain_text("S-MPC never, R-MPC 7.6 s, RS-MPC 18.1 s")
        place = image.bounding_box()

        assert lab.drag(page, "θ (RS-MPC)", np.linspace(0.2, 1.1, 15), pause=200) >= 3
        expect(caption).to_contain_text("θ = 100.00")
        expect(caption).to_contain_text("RS-MPC is not drawn")
        page.get_by_role("button", name="Set θ").click()
        expect(caption).to_contain_text("R-MPC 7.6 s, RS-MPC 18.1 s")
        page.wait_for_timeout(1000)  # the slider's own steps would round it to 24.55
        expect(caption).to_contain_text("θ = 24.54")

        assert lab.drag(page, "c (R-MPC)", np.linspace(0.6, -0.1, 20), pause=200) >= 5
        expect(caption).to_contain_text("S-MPC never, R-MPC never")
        twin = course.comparison_panel()
        twin.controls["c"].value = 1e-4
        for _ in range(100):
            shown = imread(io.BytesIO(bytes(image.evaluate(BYTES))))
            if right := np.array_equal(shown, imread(io.BytesIO(twin.image.value))):
                break
            page.wait_for_timeout(200)
        assert right
        assert image.bounding_box() == place
        expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
