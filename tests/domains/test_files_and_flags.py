"""Model files, maps and stored results that use a domain of their own; and what is refused."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from PIL import Image

import jaxturing as jt
from jaxturing.simulation import driver

pytestmark = pytest.mark.unoptimised
HEAD = '[equations]\nu = "laplacian(u) - u + 1"\n'
LINE = "[domain]\nshape = 8\n"
WHOLE = """
[parameters]
rate = 0.1
[equations]
u = "laplacian(u) + x*sin(t) - u"
[initial]
u = "random()"
[boundary]
u = { left = "1 + t", edge = 0.5 }
[domain]
shape = [8, 6]
size = [4, 3]
inside = "x + y < 5"
growth = "exp(rate*t)"
"""


def picture(path, rows):
    Image.fromarray(np.array(rows, np.uint8)).save(path)


def test_a_picture_is_a_parameter_or_an_outline_and_stands_upright(cli):
    Path("files").mkdir()
    picture("files/map.png", [[255, 255, 0, 0], [255, 0, 0, 0], [0, 0, 51, 51], [0, 0, 51, 51]])
    picture("files/mask.png", [[255, 0], [255, 255]])
    Path("files/m.toml").write_text(
        'parameters.a = "map.png:1:2"\nequations.u = "0*u"\ninitial.u = "a"\n'
        'domain = { shape = [2, 2], inside = "mask.png" }'
    )
    assert cli("simulate", "files/m.toml", "--time", 1, "--out", "a.nc").code == 0
    np.testing.assert_allclose(jt.load_run("a.nc").final["u"], [[1, 1.75], [1.2, np.nan]])
    flags = ["--set", "a=files/map.png", "--shape", 4, 4, "--time", 1, "--json"]
    final = cli("simulate", "files/m.toml", *flags).json["final"]["u"]
    assert final == pytest.approx({"min": 0, "mean": 3.8 / 12, "max": 1})
    for name in ("map.png", "mask.png"):
        Path("files", name).unlink()
    for more in (["--initial", "a.nc"], []):
        final = cli("simulate", "a.nc", *more, "--time", 2, "--json").json["final"]["u"]
        assert final["mean"] == pytest.approx(3.95 / 3)


def test_an_array_of_three_axes_is_no_colour_picture(tmp_path):
    np.save(tmp_path / "map.npy", values := np.arange(48.0).reshape(4, 4, 3))
    model = jt.load_model("parameters.a = 0\n" + HEAD, a=tmp_path / "map.npy")
    np.testing.assert_array_equal(model.params.a, values)


def test_a_grown_run_is_measured_at_each_frame_s_true_size(written, tmp_path):
    model = written("0*u", 'initial.u = "2 + cos(2*pi*x/8)"')
    grid = jt.Grid((96, 64), growth=["1 + t", 1])
    jt.simulate(model, grid, 2, frames=3, out=(path := tmp_path / "run.nc"))
    found = [jt.measure(path, frame=frame).wavelength for frame in (0, 1, None)]
    assert found == pytest.approx([8, 16, 24], rel=0.01)
    with pytest.warns(jt.JaxturingWarning, match=r"ended with the size \[288"):
        jt.simulate(model, jt.Grid((96, 64)), 3, initial=jt.load_run(path))


def test_members_with_no_domain_fail_at_once(written):
    model = written("laplacian(u) + 1 - u", "parameters = { r = 0, edge = 4 }")
    grid = jt.Grid(8, inside="x < edge", growth="1 + r*t")
    result = jt.sweep(model, {"r": [-1.0, 0.1], "edge": [0.0, 4.0]}, grid=grid, time=2)
    assert result.labels("status").tolist() == [["stalled", "stalled"], ["stalled", "ok"]]
    assert result["steps"][0].max() == 0


def test_a_run_resumes_and_is_stored_with_its_domain(tmp_path, monkeypatch):
    model, path, stretch = jt.load_model(WHOLE), tmp_path / "run.nc", driver._stretch

    def interrupted(problem, position, *arguments):
        if position.time > 1:
            raise KeyboardInterrupt
        return stretch(problem, position, *arguments)

    whole = jt.simulate(model, time=2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "_stretch", interrupted)
        jt.simulate(model, time=2, out=path)
    with pytest.raises(jt.InputError, match=r"left wall of u: .*1 \+ t .* not .*1 \+ 2\*t"):
        jt.simulate(jt.load_model(WHOLE.replace("1 + t", "1 + 2*t")), time=2, out=path)
    run = jt.simulate(model, time=2, out=path)
    np.testing.assert_array_equal(run.fields["u"], whole.fields["u"])
    assert np.isnan(run.fields["u"][:, -1, -1]).all() and run.wavelength == whole.wavelength
    with xarray.open_dataset(path) as data:
        np.testing.assert_allclose(data.size_y, 3 * np.exp(0.1 * data.time))
        assert data.attrs["format_version"] == 2
    later = jt.simulate(jt.load_model(path), run.grid, 3, initial=run)
    np.testing.assert_allclose(later.final["u"], jt.simulate(model, time=3).final["u"], rtol=2e-3)


def test_wall_flags_are_stored_and_carried_on(cli):
    Path("m.toml").write_text('equations.u = "laplacian(u)"\ninitial.u = 0')
    walls = ["--wall", "u.left.flux=2", "--wall", "u.right.flux=t"]
    cli("simulate", "m.toml", "--shape", 4, *walls, "--time", 1, "--out", "a.nc")
    carried = cli("simulate", "m.toml", "--initial", "a.nc", "--time", 2, "--json").json
    assert carried["final"]["u"]["mean"] == pytest.approx((4 + 2) / 4, rel=1e-4)


def test_a_plain_run_is_still_written_in_version_1(written):
    data = jt.simulate(written("-u", "initial.u = 1"), time=1).data
    assert data.attrs["format_version"] == 1
    assert set(json.loads(data.attrs["grid"])) == {"shape", "size", "boundary", "method", "values"}


def test_a_sweep_varies_a_growth_rate(tmp_path):
    model = jt.load_model(WHOLE)
    options = {"grid": jt.Grid(**model.domain), "time": 1, "fields": True, "out": tmp_path / "s"}
    result = jt.sweep(model, {"rate": [0.0, 0.5]}, **options)
    run = jt.simulate(model.set(rate=0.5), time=1, frames=2, seed=int(result["run_seed"][1]))
    np.testing.assert_allclose(result["final_u"][1], run.final["u"], rtol=1e-9)
    with pytest.raises(jt.InputError, match="initial u"):
        jt.sweep(jt.load_model(WHOLE.replace("random()", "1")), {"rate": [0.0, 0.5]}, **options)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("[boundary]\nu = { lft = 1 }", 4, "Did you mean 'left'"),
        ("[boundary.u]\nleft = 1\nright = { flx = 1 }", 5, "Did you mean 'flux'"),
        ("[boundary]\nw = 1", 4, "unknown name 'w'"),
        ('[boundary]\nu = "noflux"', 4, 'Write "no-flux"'),
        ('[boundary]\nu.left = "sin(tt)"', 4, "unknown name 'tt'"),
        ('[boundary]\nu = "laplacian(u)"', 4, "cannot use operators"),
        ("[boundary]\nu = { robin = [1, 2] }", 4, "Give [a, b, c]"),
        ("[boundary]\nu.top = 1\n" + LINE, 4, "an end of y, which this grid lacks"),
        ("[boundary]\nu.edge = 1\n" + LINE, 4, "Add inside"),
        ("[boundary]\nu.left = 1\n" + LINE + 'boundary = "periodic"', 4, "periodic for all"),
        ("[boundary]\nu.flux = 1\n" + LINE + 'inside = "x < 4"', 4, "cannot be flux"),
        ("[boundary]\nu.left = 1\n" + LINE + 'symmetry = "ball"', 4, "the centre of the ball"),
        ('[initial]\nu = "cos(x"', 4, "never closed"),
        ('[initial]\nu = "y"\n' + LINE, 4, "uses y, but the grid has 1 axis"),
        (LINE + 'insde = "x < 1"', 5, "Did you mean 'inside'"),
        (LINE + 'inside = "x - 1"', 5, "where a condition is needed"),
        (LINE + 'inside = "x < t"', 5, "an outline cannot use t"),
        (LINE + 'growth = "1 + x"', 5, "growth cannot use x"),
        (LINE + 'symmetry = "sphere"', 5, "disc, ball"),
        (LINE + "dealias = true", 5, 'Add method="spectral"'),
        (LINE + 'inside = "missing.png"', 5, "missing.png"),
        (LINE + 'inside = "x < 4"\nmethod = "spectral"', 6, 'Use method="fd"'),
        ("[boundary]\nu.left = [1, 2]", 4, "give a number"),
        ('v = "y"\n' + LINE, 3, "uses y, but the grid has 1 axis"),
        ('[parameters]\na = "missing.png"', 4, "missing.png"),
    ],
)
def test_a_mistake_is_shown_with_its_line(text, line, words):
    with pytest.raises(jt.InputError, match=f"line {line}, ") as caught:
        jt.load_model(HEAD + text)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("rate", "grid", "options", "words"),
    [
        ("0", {"inside": "x < 4", "method": "spectral"}, {}, 'Use method="fd"'),
        ("0", {"values": {"u": (1, 0)}, "method": "spectral"}, {}, 'Use method="fd"'),
        ("0", {"inside": "x < 4"}, {"solver": "exponential"}, 'or use "chebyshev"'),
        ("0", {"inside": "x < 0"}, {}, "x from 0 to 8"),
        ("0", {"growth": "t"}, {}, "not above 0, at t = 0"),
        ("0", {"growth": 0.01}, {}, "0.01 at t = 0, and not 1"),
        ("0", {"growth": "where(t > 0.3, 1.01, 1)*exp(t)"}, {}, "jumps at t = 0.3,"),
        ("d2_dx2(u)", {"symmetry": "ball"}, {}, "Write laplacian(u)"),
        ("0", {"growth": lambda s: s}, {}, "unknown argument 's'"),
        ("convolve(gaussian(1), u)", {"symmetry": "disc"}, {}, "an outline"),
        ("y", {}, {}, "uses y, but the grid has 1 axis"),
        ("t", {}, {"until_steady": True}, "Drop until_steady"),
        ("0", {}, {"noise": 1, "conserved": True, "multiplicative": True}, "is additive"),
    ],
)
def test_a_combination_that_cannot_work_names_one_that_can(written, rate, grid, options, words):
    with pytest.raises(jt.InputError) as caught:
        jt.simulate(written(f"{rate} - u"), jt.Grid(8, **grid), 1, initial=[1.0], **options)
    assert words in str(caught.value)
