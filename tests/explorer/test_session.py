"""A session, driven by messages as a page would drive it."""

import math
import runpy
import sys
import tracemalloc

import jax.monitoring
import numpy as np
import pytest

import jaxturing as jt
from jaxturing.explorer import moves, script
from jaxturing.explorer.film import Film, shaded
from jaxturing.explorer.messages import MAX_UPLOAD
from jaxturing.explorer.pacing import Pacing

GRID = jt.Grid((24, 24), 24.0)
STROKE = {"x0": 0.25, "y0": 0.75, "x1": 0.25, "y1": 0.75, "radius": 0.1}


def schnakenberg(dv=12.0):
    return jt.load_model("schnakenberg", dv=dv)


def growth(k, dv):
    """Schnakenberg's dispersion relation at a = 0.1, b = 0.9 and du = 1."""
    matrices = [[[0.8 - q**2, 1], [-1.8, -1 - dv * q**2]] for q in k]
    return np.linalg.eigvals(matrices).real.max(axis=1)


def test_a_slider_moves_the_curve_and_the_pattern_without_compiling(tab):
    page, compiled = tab(schnakenberg(dv=5), GRID), []
    page.send("hello")
    assert page.next("curve")["regime"] == "stable"
    page.frame(lambda frame: frame["most"] - frame["least"] < 1e-9)

    def count(event, seconds, **details):
        compiled.extend([event] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        page.send("set", values={"dv": 20}, change=1)
        quick, full = (page.next("curve", lambda curve: curve["change"] == 1) for _ in range(2))
        before = page.frame()["time"]
        grown = page.frame(lambda frame: frame["most"] > 2)
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    for curve in (quick, full):
        assert curve["regime"] == "turing"
        assert curve["growth"] == pytest.approx(growth(curve["k"], 20), abs=1e-9)
    # From 1% of noise; from what was left of the start's it would take three times as long.
    assert grown["time"] - before < 9 / full["growth_rate"]
    assert not compiled


def test_the_exports_repeat_the_run(tab, tmp_path):
    page = tab(schnakenberg(), GRID)
    page.send("hello")
    text = page.next("model")["text"]
    for kind, entries in [
        ("set", {"values": {"dv": 20}, "change": 1}),
        ("paint", STROKE | {"value": 3}),
        ("edit", {"text": text.replace("a - u", "a - 1.1*u")}),
        ("set", {"values": {"a": 0.12}, "change": 2}),
    ]:
        page.send(kind, **entries)
        for _ in range(6):
            page.frame()
    page.pause()
    page.send("paint", **STROKE, value=5)
    page.frame(lambda frame: frame["most"] == 5)
    run = jt.load_run(page.export("run", tmp_path))
    repeated = runpy.run_path(str(page.export("script", tmp_path)))["run"]
    assert repeated.times[-1] == run.times[-1] and len(run.times) > 2
    for name in "uv":
        assert np.array_equal(repeated.final[name], run.final[name])
    assert run.final["u"][6, 18] == 5 != run.final["u"][18, 6]
    for source in (page.export("model", tmp_path), tmp_path / "schnakenberg.nc"):
        model = jt.load_model(source)
        assert model.params.a == 0.12 and model.equations["u"].startswith("a - 1.1*u")


def test_the_script_of_a_python_model_is_given_it(tab, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "import jaxturing as jt\n"
        "model = jt.Model(lambda y, p, space: p.r - y[0], 'u', {'r': 1.0}, initial={'u': 0})"
    )
    page = tab(source := f"{tmp_path / 'mine.py'}:model", jt.Grid(4))
    page.send("hello")
    page.frame()
    time = page.pause()["time"]
    monkeypatch.setattr(sys, "argv", ["script", source])
    run = runpy.run_path(str(page.export("script", tmp_path)))["run"]
    assert run.final["u"] == pytest.approx(1 - math.exp(-time), rel=1e-3)
    page.send("export", what="model")
    assert "Python function" in page.next("problem")["text"]


@pytest.mark.unoptimised
def test_a_script_holds_maps_and_walls_through_an_edit(tab, tmp_path):
    text = (
        '[parameters]\nr = 1\n[equations]\nu = "r - u + laplacian(u)"\n[boundary]\nu = {left = 2}'
    )
    rates = np.linspace(1, 3, 8)
    page = tab(jt.load_model(text).set(r=rates), jt.Grid(8))
    page.send("hello")
    shown = page.next("model")["text"]
    page.frame()
    page.send("edit", text=shown.replace("r - u", "r - 2*u"))
    page.next("model")
    for _ in range(5):
        page.frame()
    page.pause()
    run = jt.load_run(page.export("run", tmp_path))
    names = runpy.run_path(str(page.export("script", tmp_path)))
    assert np.array_equal(names["run"].final["u"], run.final["u"])
    assert np.array_equal(names["model"].params.r, rates) and "2*u" in names["model"].text


@pytest.mark.unoptimised
def test_a_wider_outline_restarts_the_run(tab):
    text = '[parameters]\nR = 3\n[equations]\nu = "1 - u"\n[domain]\nshape = 8\ninside = "x < R"'
    page = tab(text)
    page.send("hello")
    assert page.frame()["bytes"].count(255) == 5
    page.send("set", values={"R": 6}, change=1)
    frame = page.frame(lambda frame: frame["failure"] or frame["bytes"].count(255) != 5)
    assert frame["bytes"].count(255) == 2 and not frame["failure"]


def test_a_preset_does_not_depend_on_the_one_before(tab):
    text = '[parameters]\na = 1\nb = 1\n[equations]\nu = "a - b*u"\n[presets]\nA.a = 2\nB.b = 3'
    page = tab(text, jt.Grid(4))
    page.session.player.close()
    for name, values in [("A", {"a": 2, "b": 1}), ("B", {"a": 1, "b": 3})]:
        page.send("preset", name=name)
        assert page.next("values")["values"] == values


def test_a_blow_up_is_explained_and_a_change_mends_it(tab):
    text = '[parameters]\nc = 1\n[equations]\nu = "c*u^2"\n[initial]\nu = 1\n[ranges]\nc = "any"'
    page = tab(text, jt.Grid(4))
    page.send("hello")
    failure = page.next("frame", lambda frame: frame["failure"])["failure"]
    assert "blow-up at t = 1" in failure or "blow-up at t = 0.99" in failure
    page.send("set", values={"c": -1}, change=1)
    frame = page.frame(lambda frame: frame["time"] > 2)
    assert frame["most"] == pytest.approx(1 / (1 + frame["time"]), rel=1e-2)


def test_tabs_are_apart_and_one_that_sees_nothing_stops(tab, idle):
    first, second = tab(schnakenberg(), GRID), tab(schnakenberg(), GRID)
    for page in (first, second):
        page.send("hello")
    first.send("set", values={"dv": 30}, change=1)
    first.frame(lambda frame: frame["number"] > 10)
    idle()
    assert second.session.subject.model.params.dv == 12
    assert max(message.get("number", 0) for message in second.inbox.queue) <= 3


def test_the_phase_diagram_has_the_closed_forms_boundary(tab):
    page = tab("brusselator", GRID, phases=True)
    page.send("axes", x="a", y="b")
    diagram = page.next("phases", lambda message: "legend" in message)
    a, b = (np.geomspace(axis["low"], axis["high"], 129)[1::2] for axis in diagram["axes"])
    a, b = np.meshgrid(a, b[::-1])
    turing = (b > (1 + a * math.sqrt(2 / 16)) ** 2) & (b < 1 + a**2)
    shown = np.frombuffer(diagram["bytes"], np.uint8).reshape(64, 64) == jt.REGIMES.index("turing")
    assert turing.sum() > 100 and np.array_equal(shown, turing)


@pytest.mark.parametrize(
    ("kind", "entries", "panel", "words"),
    [
        ("set", {"values": {"dv": -1}, "change": 1}, "parameters", "dv = -1 is out of range"),
        ("set", {"values": {"dv": "map.png"}, "change": 1}, "parameters", "finite number"),
        ("set", {"values": {"dv": math.nan}, "change": 1}, "parameters", "finite number"),
        ("set", {"values": [1]}, "parameters", "not valid"),
        ("preset", {"name": "spot"}, "parameters", "Did you mean 'spots'"),
        ("restart", {"side": -3}, "pattern", "above 0"),
        ("paint", STROKE | {"value": 1, "x0": 7}, "pattern", "from 0 to 1"),
        ("edit", {"text": '[equations]\n\nu = "lapl(u)"'}, "equations", "unknown function 'lapl'"),
        ("fit", {"free": ["dv"], "method": "linear"}, "photograph", "nothing to fit"),
        ("export", {"what": "../secret"}, "page", "unknown what"),
        ("exec", {}, "page", "unknown type"),
    ],
)
def test_a_bad_request_is_explained_and_changes_nothing(kind, entries, panel, words, tab):
    page = tab(schnakenberg(), GRID)
    before = page.session.subject
    page.send(kind, **entries)
    problem = page.next("problem")
    assert problem["panel"] == panel and words in problem["text"]
    assert problem.get("line") == (3 if kind == "edit" else None)
    assert page.session.subject is before


def test_a_picture_is_measured_under_a_name_that_is_no_path(tab, bands, tmp_path):
    page, data = tab(schnakenberg(), GRID), bands.read_bytes()
    name, scale = str(tmp_path / "elsewhere.png"), {"pixel_size": 0.5, "unit": "mm"}
    page.upload(data[:1000], name, size=len(data), **scale)
    page.upload(data[1000:], name, size=len(data), offset=1000, **scale)
    picture = page.next("picture", lambda message: "wavelength" in message)
    assert picture["wavelength"] == pytest.approx(12, rel=0.005) and picture["size"] == [120, 100]
    assert picture["name"] == "elsewhere.png" and not (tmp_path / "elsewhere.png").exists()
    page.upload(data[:1000], "cut.png")
    assert page.next("problem")["text"].startswith("cut.png ")


@pytest.mark.parametrize("stated", [True, False])
def test_an_oversized_upload_is_refused(stated, tab):
    page = tab(schnakenberg(), GRID)
    page.upload(b"" if stated else bytes(MAX_UPLOAD + 1), size=MAX_UPLOAD + 1 if stated else 10)
    assert "the page takes 32" in page.next("problem")["text"]


def test_a_fit_can_be_cancelled(tab, bands, idle):
    page = tab(schnakenberg(), GRID)
    page.session.player.close()
    page.upload(bands.read_bytes(), pixel_size=0.5)
    page.next("picture", lambda message: "wavelength" in message)
    page.send("fit", free=["du", "dv"], method="pattern")
    page.next("progress", lambda message: "schnakenberg" in str(message["label"]))
    page.send("cancel")
    idle()
    assert page.session.photograph.fit is None and page.session.subject.model.params.du == 1


def test_a_long_run_keeps_few_frames_and_a_short_script(tab):
    page = tab(schnakenberg(), GRID)
    page.send("hello")
    page.frame()
    page.pause()
    run = page.session.player.run
    film, lines = Film(run, run.options), script.Script(page.session.subject, GRID, solver=None)
    tracemalloc.start()
    for index in range(3000):
        run = moves.with_field(run, "u", run.final["u"])
        object.__setattr__(run, "times", run.times + 1)
        film.add(run)
        lines.advance(1.0)
        if index == 1000:
            early = tracemalloc.get_traced_memory()[0]
    grown = tracemalloc.get_traced_memory()[0] - early
    tracemalloc.stop()
    times = film.ending_with(run).times
    assert 16 < len(times) <= 33 and len(set(np.diff(times[1:-1]))) == 1 and grown < 500_000
    assert lines.text().count("run = advance(") == 1


def test_faint_noise_looks_flat_and_the_outside_is_marked():
    noise = 1 + 0.001 * np.random.default_rng(0).uniform(-1, 1, (8, 4))
    noise[0, 3] = np.nan
    pixels, about = shaded(noise, 0.0)
    assert (about["rows"], about["columns"], pixels[0]) == (4, 8, 255)
    assert max(pixels[1:]) - min(pixels) <= 6


@pytest.mark.parametrize(
    ("overhead", "cost", "change", "step"),
    [(0.005, 0.001, 0, 8), (0.005, 0.05, 0, 0.5), (0.2, 0.005, 0, 2), (0.005, 0, 0.015, 2)],
)
def test_a_frame_covers_what_can_be_computed_and_followed(overhead, cost, change, step):
    pacing = Pacing(0.1 / 8)
    for _ in range(30):
        steps = math.ceil(cost * pacing.step / 0.002)
        pacing.took(overhead + cost * pacing.step, steps, change * pacing.step, 1.0)
    assert pacing.step == step
