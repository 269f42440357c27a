"""The widget, in a real JupyterLab."""

import json
import os
import re
import subprocess
import sys

import nbformat
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.slow
CELLS = [
    """import jaxturing as jt


def reacting(y, p, space):
    u, v = y
    return 0.1 - u + u**2 * v + space.laplacian(u), 0.9 - u**2 * v + p.D * space.laplacian(v)


explorer = jt.explore(jt.Model(reacting, ["u", "v"], {"D": 5.0}), jt.Grid((32, 32)))
explorer""",
    'print("D is", explorer.model.params.D, "and u reaches", explorer.run.final["u"].max())',
]


@pytest.fixture
def lab(tmp_path, until):
    """The address of a notebook of those cells."""
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    cells = [nbformat.v4.new_code_cell(source) for source in CELLS]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), tmp_path / "live.ipynb")
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"),
        # It would otherwise ask the internet for news, updates and extensions.
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
    ]
    environment = os.environ | dict.fromkeys(folders, str(own := tmp_path / ".jupyter"))
    command = [sys.executable, "-m", "jupyterlab", *options]
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as child:
        try:
            until(lambda: any(own.glob("jpserver-*-open.html")) or child.poll() is not None)
            about = json.loads(next(own.glob("jpserver-*.json")).read_text())
            yield f"{about['url']}lab/tree/live.ipynb?token={about['token']}"
        finally:
            child.terminate()


def test_the_widget_runs_takes_a_picture_and_hands_back_its_model(lab, visit, bands):
    page = visit(lab, strictly=False)
    cells = page.locator(".jp-Notebook .jp-Cell .cm-content")
    expect(page.get_by_text("| Idle")).to_be_visible()
    cells.first.click()
    page.keyboard.press("Control+Enter")
    expect(page.locator(".jt-dispersion")).to_contain_text("Stable")
    page.get_by_role("slider", name="D", exact=True).focus()
    for _ in range(3):
        page.keyboard.press("PageUp")
    expect(page.locator(".jt-dispersion")).to_contain_text("Turing")
    expect(page.locator(".jt-pattern .jt-status")).to_contain_text("spots")
    page.locator(".jt-explorer input[type=file]").set_input_files(bands)
    expect(page.locator(".jt-photograph")).to_contain_text(re.compile(r"wavelength 2(4\.0|3\.99)"))
    with page.expect_download() as download:
        page.locator(".jt-explorer").get_by_role("button", name="Run", exact=True).click()
    assert download.value.path().read_bytes().startswith(b"\x89HDF")
    cells.nth(1).click()
    page.keyboard.press("Control+Enter")
    page.wait_for_timeout(3000)
    expect(page.locator(".jp-Notebook")).to_contain_text(
        re.compile(r"D is 19\.9\d* and u reaches [2-9]\.")
    )
