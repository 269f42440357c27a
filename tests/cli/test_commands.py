import subprocess
import sys

import numpy as np
import pytest
import xarray
from PIL import Image


def test_analyze(cli, tmp_path):
    first = cli("analyze", "guin", "--preset", "fig3a", "--json", "--plot", "a.png").json["states"][
        0
    ]
    assert first["values"] == pytest.approx({"u": 0.08194776254, "v": 0.3684129935})
    assert first["regime"] == "turing"
    assert first["wavenumber"] * first["wavelength"] == pytest.approx(2 * np.pi)
    assert Image.open(tmp_path / "a.png").width > 300
    assert "7.287956" in cli("analyze", "guin", "--preset", "fig3a").out


def test_threshold(cli, tmp_path):
    arguments = ("threshold", "guin", "d22", "--preset", "fig3a")
    found = cli(*arguments, "--json", "--plot", "t.svg").json["thresholds"]
    assert [entry["value"] for entry in found] == pytest.approx([12.359146, 19.425338])
    assert "<svg" in (tmp_path / "t.svg").read_text()
    assert "no threshold" in cli(*arguments, "--range", 13, 19).out


def test_simulate(cli, tmp_path):
    start = np.array([0.2, 0.4])[:, None, None] + np.random.default_rng(0).normal(0, 0.01, (16, 12))
    np.save("start.npy", start)
    grid = ("--shape", 16, 12, "--size", 16, 12, "--boundary", "no-flux")
    outputs = ("--out", "run.nc", "--plot", "run.png", "--animate", "run.gif", "--json")
    result = cli("simulate", "guin", *grid, "--time", 50, "--initial", "start.npy", *outputs).json
    assert result["steps"] > 0 < result["seconds"]
    with xarray.open_dataset(tmp_path / "run.nc") as data:
        assert data.u.dims == ("time", "x", "y")
        np.testing.assert_array_equal(data.v[0], start[1])
        assert data.x[0] == 0.5
    assert Image.open(tmp_path / "run.gif").n_frames == 21


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("analyze gwin", 2, "guin"),
        ("analyze guin --set d23=1", 2, "d23"),
        ("analyze guin --set d22", 2, "name=1.5"),
        ("analyze guin --preset fig5", 2, "fig5"),
        ("analyze guin --set d12=1 --set d21=1", 2, "d11*d22 - d12*d21 = -0.4"),
        ("analyze guin --plot taken.png", 2, "--overwrite"),
        ("threshold guin d22 --range 5 1", 2, "low first"),
        ("fit guin absent.png --free d22", 2, "absent.png"),
        ("fit guin taken.png --free d22", 2, "taken.png"),
        ("measure flat.png", 1, "flat"),
        ("simulate guin --time -1", 2, "time = -1"),
        ("simulate guin --time 1 --shape 99999 99999", 2, "too large"),
        ("simulate guin --time 1 --initial taken.png", 2, "numpy.save"),
        ("simulate boom.toml --shape 4 --time 5 --initial ones.npy", 1, "blow-up at t = 1"),
    ],
)
def test_a_failure_is_one_line_with_its_exit_code(cli, tmp_path, arguments, code, words):
    (tmp_path / "taken.png").write_text("not a picture")
    (tmp_path / "boom.toml").write_text('[equations]\nu = "u^2 + laplacian(u)"')
    Image.new("L", (64, 64), 90).save(tmp_path / "flat.png")
    np.save("ones.npy", np.full((1, 4), 0.99))
    outcome = cli(*arguments.split())
    assert (outcome.code, outcome.out) == (code, "")
    (line,) = outcome.err.strip().splitlines()
    assert line.startswith("error: ")
    assert words in line
    assert (tmp_path / "taken.png").read_text() == "not a picture"


def test_help_loads_no_numerical_library():
    program = (
        "import sys; from jaxturing.cli import main; main(['--help']);"
        "print({'jax', 'numpy', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "threshold" in printed
    assert printed.strip().endswith("set()")
