"""Statistics of level sets, against the geometry of discs and bands."""

import numpy as np
import pytest

from jaxturing.observation.morphology import Morphology

SIDE, STEP = 160, 1 / 20  # pixels, and wavelengths a pixel
X, Y = (np.indices((SIDE, SIDE)) + 0.5) * STEP
EVEN = np.ones((SIDE, SIDE), np.float32)


def measured(values):
    return Morphology([values], (STEP, STEP)).named(values, EVEN)


def over_levels(found, name):
    return sum(value for key, value in found.items() if key[:2] == (name, 0))


def discs(radius):
    """One in each unit square, with a soft rim."""
    return 0.5 - 0.5 * np.tanh((np.hypot(X % 1 - 0.5, Y % 1 - 0.5) - radius) / 0.04)


def bands(angle):
    return 0.5 + 0.5 * np.cos(2 * np.pi * (X * np.cos(angle) + Y * np.sin(angle)))


@pytest.mark.parametrize("radius", [0.22, 0.3])
def test_discs_have_their_perimeter_and_one_turn_each(radius):
    found = measured(discs(radius))
    assert over_levels(found, "area") == pytest.approx(1, abs=1e-4)
    assert over_levels(found, "perimeter") == pytest.approx(2 * np.pi * radius, rel=0.05)
    assert over_levels(found, "euler") == pytest.approx(2 * np.pi, rel=0.06)


def test_holes_turn_the_other_way():
    assert over_levels(measured(1 - discs(0.25)), "euler") == pytest.approx(-2 * np.pi, rel=0.06)


@pytest.mark.parametrize("angle", [0, 0.4, np.pi / 4])
def test_bands_look_alike_in_every_direction(angle):
    found, passed = measured(bands(angle)), np.exp(-((2 * np.pi * 0.06) ** 2) / 2)
    assert over_levels(found, "perimeter") == pytest.approx(2 * passed, rel=0.04)
    assert over_levels(found, "euler") == pytest.approx(0, abs=0.05)
    assert found["symmetry", 2] > 0.95
    assert found["alignment", 0] > 0.95


def test_the_angular_harmonics_tell_squares_from_hexagons():
    squares = measured((bands(0.2) + bands(0.2 + np.pi / 2)) / 2)
    hexagons = measured(sum(bands(0.2 + n * np.pi / 3) for n in range(3)) / 3)
    orders = [[found["symmetry", m] for m in (2, 4, 6)] for found in (squares, hexagons)]
    np.testing.assert_allclose(orders, [[0, 1, 0], [0, 0, 1]], atol=0.12)


@pytest.mark.parametrize("angle", [0, 2.0])
@pytest.mark.parametrize("overtone", [0, 0.4])
def test_lopsided_bands_have_the_skewness_of_their_slope(angle, overtone):
    phase = 2 * np.pi * (X * np.cos(angle) + Y * np.sin(angle))
    found = measured(0.5 + 0.3 * (np.sin(phase) + overtone * np.sin(2 * phase)))
    turn, passed = np.linspace(0, 2 * np.pi, 999), np.exp(-((2 * np.pi * 0.15) ** 2) / 2)
    slope = passed * np.cos(turn) + 2 * overtone * passed**4 * np.cos(2 * turn)
    skewness = np.mean(slope**3) / np.mean(np.abs(slope) ** 3)
    assert found["lopsidedness",] == pytest.approx(skewness, abs=0.04)
