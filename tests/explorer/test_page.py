"""The page, in Chromium."""

import re
import runpy
import signal
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from playwright.sync_api import expect

import jaxturing as jt

pytestmark = pytest.mark.slow
GRID = jt.Grid((24, 24), 24.0)
CONTRAST = """canvas => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const greens = data.filter((_, i) => i % 4 === 1).sort();
    return greens.at(-1) - greens[0];
}"""


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def exported(page, name, folder):
    with page.expect_download() as download:
        press(page, name)
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def drag(page, element, start, end):
    """Between two places, as shares from its top left."""
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    here, there = (
        (box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, end)
    )
    page.mouse.move(*here)
    page.mouse.down()
    page.mouse.move(*there, steps=8)
    page.mouse.up()


def number(page, name):
    return page.get_by_label(f"{name}, as a number")


@pytest.fixture
def command():
    words = "-m jaxturing explore schnakenberg --set dv=6 --port 0 --no-browser"
    with subprocess.Popen(
        [sys.executable, *words.split()], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            yield child.stdout.readline().strip()
        finally:
            child.send_signal(signal.SIGINT)
        assert child.wait(120) == 0


def test_from_a_slider_to_a_script_that_repeats_the_result(command, visit, bands, monkeypatch):
    page, folder = visit(command), bands.parent
    pattern, verdict = (
        page.locator(f".jt-{name} .jt-status") for name in ("pattern", "dispersion")
    )
    canvas = page.locator(".jt-stage canvas")
    expect(verdict).to_contain_text("Stable")
    expect(pattern).to_contain_text(re.compile(r"t = \d\d.*nearly uniform"))
    assert canvas.evaluate(CONTRAST) < 10

    drag(page, page.get_by_role("slider", name="dv"), (0.5, 0.5), (0.75, 0.5))  # past 8.57
    expect(verdict).to_contain_text("Turing")
    expect(pattern).to_contain_text("spots")
    assert canvas.evaluate(CONTRAST) > 200
    expect(page.locator(".jt-legend")).to_contain_text("turing")
    drag(page, page.locator(".jt-area"), (0.5, 0.3), (0.55, 0.3))
    expect(number(page, "a")).to_have_value(re.compile(r"^0\.12"))

    editor = page.get_by_role("textbox", name="Model file")
    expect(editor).to_have_value(re.compile(r"\na = 0\.12"))
    text = editor.input_value()
    editor.fill(text.replace("a - u", "a - w"))
    press(page, "Apply")
    expect(page.locator(".jt-equations .jt-problem")).to_contain_text("unknown name 'w'")
    expect(page.locator(".jt-wrong")).to_contain_text("a - w")
    expect(page.locator(".jt-equations mark")).to_have_text("w")
    editor.fill(text.replace("a - u", "a - 0.5*u").replace("b = 0.9", "b = 0.5"))
    press(page, "Apply")
    expect(page.locator(".jt-dispersion .jt-note")).to_contain_text("u = 1.2")  # 2(a + b)
    expect(page.locator(".jt-wrong")).to_have_count(0)

    page.get_by_label("Pixel size").fill("0.75")
    page.get_by_label("Unit").fill("mm")
    page.locator("input[type=file]").set_input_files(bands)
    expect(page.locator(".jt-photograph")).to_contain_text(
        re.compile(r"stripes, wavelength 1(8\.0|7\.99)")
    )
    page.get_by_label("free scale").uncheck()
    for name in ("du", "dv"):
        page.get_by_label(f"free {name}").check()
    page.get_by_label("Match").select_option("pattern")
    press(page, "Fit")
    expect(page.get_by_role("progressbar")).to_be_visible()
    press(page, "Cancel")
    page.get_by_label("Match").select_option("linear")
    press(page, "Fit")
    expect(page.locator(".jt-result")).to_contain_text("Grown from noise")
    expect(verdict).to_contain_text("wavelength 18.")
    expect(pattern).to_contain_text(re.compile(r"t = \d\d\d"))

    press(page, "Pause")
    page.get_by_label("Brush value").fill("7")
    drag(page, page.locator(".jt-stage"), (0.2, 0.25), (0.4, 0.25))
    expect(page.locator(".jt-key")).to_contain_text("7")
    painted = jt.load_run(exported(page, "Run", folder))
    assert (painted.final["u"][26:51, 96] == 7).all() and (painted.final["u"][:, :80] < 7).all()
    press(page, "Play")
    expect(page.locator(".jt-key span").last).not_to_have_text("7")
    press(page, "Pause")

    run, fit = (exported(page, name, folder) for name in ("Run", "Export the fit"))
    monkeypatch.chdir(folder)
    with pytest.warns(jt.JaxturingWarning) if not jt.load_fit(fit).explained else nullcontext():
        repeated = runpy.run_path(str(exported(page, "Python", folder)))
    run = jt.load_run(run)
    assert repeated["run"].times[-1] == run.times[-1] > painted.times[-1]
    assert all(np.array_equal(repeated["run"].final[name], run.final[name]) for name in "uv")
    assert repeated["fit"].parameters == jt.load_fit(fit).parameters
    assert dict(jt.load_model(exported(page, "Model file", folder)).params) == dict(run.params)


def test_users_text_stays_text_and_a_blow_up_does_not_end_the_page(serve, visit, bands):
    markup = "<script>document.title = 'ran'</script><img src=x>"
    text = f'name = "{markup}"\nsource = "{markup}"\n[equations]\nu = "u^2"\n[initial]\nu = 1\n'
    page = visit(serve(text + f'[presets."{markup}"]\n', jt.Grid(4)))
    expect(page.get_by_role("heading", level=1)).to_have_text(markup)
    expect(page.locator(".jt-pattern")).to_contain_text(f"{markup}: blow-up at t = ")
    picture = {"name": "<img src=x>.png", "mimeType": "image/png", "buffer": bands.read_bytes()}
    page.locator("input[type=file]").set_input_files(picture)
    expect(page.locator(".jt-photograph")).to_contain_text("<img src=x>.png: stripes")
    assert page.locator("main script, main img").count() == 0 and page.title() != "ran"
    page.get_by_role("textbox", name="Model file").fill(text.replace("u^2", "-u^2"))
    press(page, "Apply")
    expect(page.locator(".jt-pattern .jt-status")).to_contain_text(re.compile(r"t = [2-9]"))
    expect(page.locator(".jt-pattern")).not_to_contain_text("blow-up")


def test_a_keyboard_reaches_everything_and_two_tabs_stay_apart(serve, visit, tmp_path, idle):
    address = serve(jt.load_model("schnakenberg", dv=6), GRID)
    other, page = visit(address), visit(address)
    expect(page.locator(".jt-pattern .jt-status")).to_contain_text("t = ")

    def reach(name):
        for _ in range(60):
            page.keyboard.press("Tab")
            label = "e => e.getAttribute('aria-label') ?? e.textContent"
            if re.match(rf"{name}\b", page.locator(":focus").evaluate(label)):
                return
        pytest.fail(f"Tab never reaches {name}")

    reach("dv")
    for _ in range(2):
        page.keyboard.press("PageUp")
    expect(page.locator(".jt-dispersion")).to_contain_text("Turing")
    reach("Pause")
    page.keyboard.press("Enter")
    reach("Brush value")
    page.keyboard.type("9")
    page.keyboard.press("Shift+Tab")
    for key in ["Shift+ArrowLeft"] * 3 + ["Enter"]:
        page.keyboard.press(key)
    expect(page.locator(".jt-key span").last).to_have_text("9")
    reach("Phase diagram")
    page.keyboard.press("Shift+ArrowRight")
    expect(number(page, "a")).to_have_value(re.compile(r"^0\.12"))
    reach("Model file")
    page.keyboard.type("oops ")
    page.keyboard.press("Control+Enter")
    expect(page.locator(".jt-wrong")).to_contain_text("oops")
    field = jt.load_run(exported(page, "Run", tmp_path)).final["u"]
    assert field[4, 12] == 9 != field[12, 12]

    expect(number(other, "dv")).to_have_value("6")
    expect(other.locator(".jt-pattern .jt-status")).to_contain_text("nearly uniform")
    for width in (360, 768, 1024, 1366):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") == width
    page.reload()
    expect(number(page, "a")).to_have_value(re.compile(r"^0\.12"))
    press(page, "Pause")
    other.close()
    idle()  # the other tab is paused
