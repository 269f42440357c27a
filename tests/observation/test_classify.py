import numpy as np
import pytest
from scipy import fft

import jaxturing as jt
from jaxturing.observation import pattern_class

HEXAGONS = (10, 70, 130)


def hexagons(shape=(96, 80), spacing=(1, 1), wavelength=9):
    x, y = (index * step for index, step in zip(np.indices(shape), spacing, strict=True))
    normals = np.radians(HEXAGONS)
    return sum(np.cos(2 * np.pi * (x * np.cos(t) + y * np.sin(t)) / wavelength) for t in normals)


def labyrinth(rng):
    frequency = np.hypot(*np.ix_(fft.fftfreq(96), fft.fftfreq(96)))
    ring = np.exp(-(((9 * frequency - 1) / 0.1) ** 2))
    field = fft.ifft2(ring * fft.fft2(rng.normal(size=(96, 96)))).real
    return np.tanh(2 * field / field.std())


@pytest.mark.parametrize("noise", [0, 0.4])
def test_the_five_kinds(waves, rng, noise):
    side_by_side = np.where(np.arange(96)[:, None] < 40, -hexagons() / 2, waves(9))
    fields = {
        "spots": hexagons(),
        "holes": -hexagons(),
        "stripes": waves(9),
        "labyrinth": labyrinth(rng),
        "mixed": side_by_side,
    }
    for kind, field in fields.items():
        assert pattern_class(field + noise * rng.normal(size=field.shape)) == kind


def test_rings_are_stripes():
    assert pattern_class(np.cos(np.hypot(*np.indices((128, 128)) - 64) * 0.7)) == "stripes"


def test_spots_stay_round_on_oblong_pixels_and_among_gaps():
    field = hexagons((60, 200), (2, 0.5))
    field[20:30, 50:120] = np.nan
    assert pattern_class(field, (2, 0.5)) == "spots"


@pytest.mark.parametrize("field", [np.ones((20, 20)), np.full((20, 20), np.nan), np.arange(50)])
def test_uniform_and_one_dimensional_fields_have_no_kind(field):
    assert pattern_class(field) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "kind"),
    [
        ("fig3a", "spots"),
        ("fig3e", "spots"),
        ("fig4a", "stripes"),
        ("fig4g", "holes"),
        ("fig5a", "mixed"),
        ("fig5e", "stripes"),
        ("fig6a", "holes"),
        ("fig6c", "labyrinth"),
        ("fig6e", "mixed"),
    ],
)
def test_the_patterns_of_guin(preset, kind):
    grid = jt.Grid((64, 64), size=64.0, boundary="no-flux")
    assert jt.simulate(jt.load_model("guin", preset), grid, time=10_000, seed=1).pattern == kind
