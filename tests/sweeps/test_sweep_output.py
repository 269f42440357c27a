"""The command, the boundary and the pictures."""

from pathlib import Path

import numpy as np
import pytest

import jaxturing as jt

RANGES = ("--vary", "gamma=0.05:0.4:8", "--vary", "d22=1:40:6:log")


def test_the_boundary_is_where_growth_vanishes(guin, reference):
    (curve,) = reference.boundary()
    at_default = curve[np.isclose(curve[:, 0], 0.2)]
    np.testing.assert_allclose(at_default, [[0.2, 5.029727]], rtol=1e-6)
    for gamma, d22 in curve:
        assert abs(jt.analyze(guin.set(gamma=gamma, d22=d22)).growth_rate) < 1e-8


def test_the_diagram_shows_regimes_contours_and_the_boundary(reference):
    figure = reference.plot()
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["stable", "turing", "linear wavelength", "Turing boundary"]
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_yscale()) == ("gamma", "d22", "log")
    np.testing.assert_array_equal(axes.collections[0].get_array().T, reference["regime"])


def test_a_slice_is_drawn_as_curves(reference):
    panel = reference.plot(at={"gamma": 0.21}).axes[0]
    assert panel.get_title() == "guin at gamma = 0.2"
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), reference["wavelength"][3])


def test_a_sample_is_drawn_as_points(guin):
    result = jt.sweep(guin, {"gamma": (0.1, 0.3), "d22": (1, 9)}, samples=16)
    points = result.plot(colour="growth_rate").axes[0].collections[0]
    np.testing.assert_array_equal(points.get_offsets().T, [result["gamma"], result["d22"]])
    with pytest.raises(jt.InputError, match="needs a grid"):
        result.boundary()
    with pytest.raises(jt.InputError, match="--fields"):
        result.mosaic()


def test_the_command_counts_stores_draws_and_resumes(cli, reference):
    first = cli("sweep", "guin", *RANGES, "--out", "map.zarr", "--plot", "map.png", "--json").json
    assert (first["counts"], first["resumed"]) == (reference.counts(), 0)
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    assert "48 of them already stored" in cli("sweep", "guin", *RANGES, "--out", "map.zarr").out
    assert len(jt.load_sweep("map.zarr").boundary()) == 1


def test_the_command_simulates(cli):
    members = ("--vary", "gamma=0.1", "--vary", "d22=2,12")
    domain = ("--shape", 32, 32, "--boundary", "no-flux", "--time", 400)
    outcome = cli("sweep", "guin", *members, "--simulate", *domain, "--mosaic", "m.png", "--json")
    assert outcome.json["pattern"] == {"uniform": 1, "spots": 1}
    assert Path("m.png").is_file()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "nothing to sweep"),
        ("--vary d22=1:2", "name=LO:HI:N"),
        ("--vary d22=1:2:2.5", "a whole N"),
        ("--vary d22=1:inf:3", "finite"),
        ("--vary d22=1:2:3 --samples 4", "with --samples"),
        ("--vary d22=1,2 --vary d22=3", "twice"),
        ("--vary d22=1,2 --set d22=3", "both --set and --vary"),
        ("--vary d22=1,2 --shape 8", "Add --simulate"),
        ("--vary d22=1,2 --out absent/map.zarr", "does not exist"),
        ("--table sets.csv", "line 3: d22 = 'six'"),
    ],
)
def test_the_command_refuses_bad_input(cli, arguments, message):
    Path("sets.csv").write_text("gamma,d22\n0.2,6\n0.2,six\n")
    outcome = cli("sweep", "guin", *arguments.split())
    assert outcome.code == 2
    assert message in outcome.err
