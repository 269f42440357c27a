import dataclasses
import gc
import json
from pathlib import Path

import h5py
import jax
import numpy as np
import pytest
import xarray
from PIL import Image

import jaxturing as jt
from jaxturing.simulation import driver

GUIN = jt.load_model("guin")
GRID = jt.Grid((16, 12), (16.0, 12.0), "no-flux")
LINE = jt.Grid(48, 12.0, "no-flux")


def test_a_saved_run_is_labelled_and_opens_whole(tmp_path):
    run = jt.simulate(GUIN.set(d22=7), GRID, 10, seed=5, frames=[1, 2.5], out=tmp_path / "run.nc")
    with xarray.open_dataset(tmp_path / "run.nc") as data:
        assert data.u.dims == ("time", "x", "y")
        assert data.time.values.tolist() == [0, 1, 2.5, 10]
        assert data.x.values[:2].tolist() == [0.5, 1.5]
        assert (data.attrs["model"], data.attrs["seed"]) == ("guin", 5)
        assert json.loads(data.attrs["parameters"])["d22"] == 7
        assert json.loads(data.attrs["versions"])["jaxturing"] == jt.__version__
        xarray.testing.assert_equal(data, run.data)
    again = jt.simulate(GUIN.set(d22=7), GRID, 10, seed=5, frames=[1, 2.5])
    np.testing.assert_array_equal(jt.load_run(tmp_path / "run.nc").fields["v"], again.fields["v"])
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]


def test_a_run_of_format_version_1_opens_whole():
    run = jt.load_run(Path(__file__).with_name("run_v1.nc"))
    assert run.times.tolist() == [0, 1, 2]
    assert run.final["u"][1, 2] == 0.20087413559599956
    assert run.fields["v"][1].sum() == pytest.approx(4.795989565419992, rel=1e-14)
    assert (run.grid.size, run.grid.boundary) == ((4, 6), ("no-flux", "periodic"))
    assert (run.params.gamma[3, 2], run.params.d22) == (0.21, 6)
    assert (run.options["seed"], run.steps, run.ok) == (7, 43, True)


def test_a_run_or_a_batch_gives_its_status_in_words():
    run = jt.load_run(Path(__file__).with_name("run_v1.nc"))
    assert (run.label, type(run.label)) == ("finished", str)
    failed = dataclasses.replace(run, status=jt.RUN_STATUSES.index("blow-up"))
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), run, failed)
    assert batch.label.tolist() == ["finished", "blow-up"]


def test_files_are_not_overwritten_or_misread(tmp_path):
    path = tmp_path / "run.nc"
    path.write_text("precious")
    with pytest.raises(jt.InputError, match="already exists"):
        jt.simulate(GUIN, GRID, 1, out=path)
    with pytest.raises(jt.InputError, match="damaged"):
        jt.load_run(path)
    assert path.read_text() == "precious"
    jt.simulate(GUIN, GRID, 1).save(path, overwrite=True)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(jt.InputError, match="version 99"):
        jt.load_run(path)


def test_an_interrupted_run_resumes_to_the_same_frames(tmp_path, monkeypatch):
    path, legs, leg = tmp_path / "run.nc", [], driver._stretch

    def interrupted(problem, position, *arguments):
        legs.append(position.time)
        if len(legs) == 8:
            raise KeyboardInterrupt
        return leg(problem, position, *arguments)

    whole = jt.simulate(GUIN, GRID, 200)
    monkeypatch.setattr(driver, "_stretch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        jt.simulate(GUIN, GRID, 200, out=path)
    assert not path.exists()
    with pytest.raises(jt.InputError, match="different run"):
        jt.simulate(GUIN.set(d22=7), GRID, 200, out=path)
    resumed = jt.simulate(GUIN, GRID, 200, out=path)
    assert legs[7] == legs[8] == 70
    np.testing.assert_array_equal(resumed.fields["u"], whole.fields["u"])
    assert resumed.steps == whole.steps


@pytest.mark.unoptimised
def test_a_faint_growing_perturbation_is_not_taken_for_rest():
    run = jt.simulate(GUIN, LINE, 1e6, perturbation=1e-9, until_steady=True, frames=1001)
    assert jt.RUN_STATUSES[run.status] == "steady"
    assert 2000 < run.times[-1] < 5e4
    long = jt.simulate(GUIN, LINE, 1e5, perturbation=1e-9).final["u"]
    assert np.ptp(long) > 0.05
    np.testing.assert_allclose(run.final["u"], long, atol=1e-3)


def test_parameters_may_vary_in_space(tmp_path):
    def relax(y, p, space):
        return p.source - y[0] + space.laplacian(y[0])

    grid = jt.Grid(32, np.pi, "no-flux", "spectral")
    model = jt.Model(relax, "u", {"source": 3 + np.cos(2 * grid.axes[0])})
    run = jt.simulate(model, grid, 40, out=tmp_path / "run.nc")
    np.testing.assert_allclose(run.final["u"], 3 + np.cos(2 * grid.axes[0]) / 5, atol=1e-8)
    np.testing.assert_array_equal(run.params["source"], model.params["source"])


def test_noise_is_seeded_and_has_the_variance_of_theory():
    model = jt.Model(lambda y, p, space: p.rate * (1 - y[0]), "u", {"rate": 2.0})
    grid = jt.Grid(20_000, 10_000.0)

    def end(rate, **options):
        return jt.simulate(model.set(rate=rate), grid, 3, noise=0.1, frames=2, **options).final["u"]

    # Cells half a unit wide double the variance: σ²/(2·rate·dx), and σ²t/dx for the logarithm.
    assert end(2.0).var() == pytest.approx(0.005, rel=0.08)
    np.testing.assert_array_equal(end(2.0, seed=1), end(2.0, seed=1))
    assert not np.allclose(end(2.0, seed=1), end(2.0, seed=2))
    assert np.log(end(1e-9, multiplicative=True)).var() == pytest.approx(0.06, rel=0.05)


def test_a_loop_of_runs_keeps_no_grid_or_model_alive():
    model, grid = jt.load_model("schnakenberg"), jt.Grid(16, 16.0)

    def alive_after(runs):
        for a in np.linspace(0.1, 0.2, runs):
            jt.simulate(model.set(a=a), grid, 0.1, frames=2)
        gc.collect()
        return sum(type(each) in (jt.Grid, jt.Model) for each in gc.get_objects())

    assert alive_after(2) >= alive_after(20)


def test_single_precision_stays_single():
    single, double = (jt.simulate(GUIN, GRID, 100, dtype=d).final["u"] for d in ("float32", None))
    assert single.dtype == np.float32
    assert np.abs(single - double).max() < 0.02 * np.ptp(double)


def test_round_off_does_not_hold_single_precision_to_short_steps():
    """The tolerance is well above what single precision resolves of the faint ripple."""
    single, double = (
        jt.simulate(GUIN, GRID, 500, frames=2, rtol=0.01, dtype=dtype).steps
        for dtype in ("float32", None)
    )
    assert single < 2 * double


def test_pictures_and_animations(tmp_path):
    for name, grid, panels in (("map", GRID, 2), ("line", LINE, 6)):
        run = jt.simulate(GUIN, grid, 100, frames=3)
        assert len(run.plot(tmp_path / f"{name}.png").axes) == panels
        run.animate(tmp_path / f"{name}.gif")
        with Image.open(tmp_path / f"{name}.gif") as gif:
            assert gif.n_frames == 3


@pytest.mark.parametrize(
    ("model", "size", "words"),
    [
        (GUIN, 200.0, "too coarse: 2.1 cells"),
        (GUIN, 2.0, "no growing mode"),
        (GUIN.set(d22=1), 12.0, "stable"),
    ],
)
def test_hopeless_settings_draw_a_warning(model, size, words):
    with pytest.warns(jt.JaxturingWarning, match=words):
        jt.simulate(model, jt.Grid(48, size, "no-flux"), 1)


def test_failures_name_the_time_and_the_cause():
    model = jt.Model(lambda y, p, space: y[0] ** 2, "u")
    with pytest.raises(jt.NoAnswerError, match=r"blow-up at t = (0\.5|0\.4999)"):
        jt.simulate(model, jt.Grid(()), 1, initial=[2.0])
    with pytest.raises(jt.NoAnswerError, match=r"2,048 steps ran out at t = \d+.* still finite"):
        jt.simulate(GUIN, GRID, 1e9, max_steps=2048)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": -1}, "time = -1"),
        ({"initial": np.zeros((2, 3, 3))}, r"need \(2, 16, 12\)"),
        ({"initial": [np.nan, 1]}, "not all finite"),
        ({"solver": "euler"}, "Give dt"),
        ({"solver": "chebychev"}, "Did you mean 'chebyshev'"),
        ({"frames": [5]}, "from 0 to 1"),
        ({"rtol": 2}, "rtol = 2"),
        ({"noise": {"w": 1}}, "unknown species 'w'"),
        ({"grid": jt.Grid((4096, 4096)), "frames": 100}, "past the limit"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(jt.InputError, match=words):
        jt.simulate(**{"model": GUIN, "grid": GRID, "time": 1, **options})


@pytest.mark.slow
def test_guin_at_the_papers_size_shows_holes_and_stripes():
    run = jt.simulate(GUIN.preset("fig5a"), jt.Grid((200, 200), 200.0, "no-flux"), 10_000)
    assert run.pattern == "mixed"
    assert run.wavelength == pytest.approx(8.59, rel=0.05)
