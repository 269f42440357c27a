"""The parts of the inference from statistics, against closed forms."""

import numpy as np
import pytest
from scipy import ndimage

from jaxturing.fitting.camera import TONES, camera_of, matched, seen_through
from jaxturing.fitting.pattern.statistical.regression import neighbourhood
from jaxturing.fitting.pattern.statistical.scene import SHARES, scene_of
from jaxturing.fitting.pattern.statistical.views import Lens, photograph

X, Y = np.indices((96, 96)) / 12
SPOTS = np.cos(2 * np.pi * X) + np.cos(2 * np.pi * Y) + 0.6 * np.cos(np.pi * (X + 1.75 * Y))
LEVELS = (SPOTS - SPOTS.min()) / np.ptp(SPOTS)


def gaussian_problem(seed, observed):
    """Four statistics are θ plus unit noise, and twelve are noise alone. θ has a variance of 4."""
    random = np.random.default_rng(seed)
    theta = random.normal(0, 2, (2000, 1))
    statistics = random.normal(size=(2000, 16)) + theta * (np.arange(16) < 4)
    return neighbourhood(statistics, observed, theta, np.arange(2000), random)


@pytest.mark.parametrize("seed", range(3))
def test_the_posterior_of_a_normal_mean(seed):
    observed = np.random.default_rng(10 + seed).normal(size=16) + 1.5 * (np.arange(16) < 4)
    near, variance = gaussian_problem(seed, observed), 1 / (4 + 1 / 4)
    draws = near.adjusted[:, 0]
    assert np.average(draws, weights=near.weights) == pytest.approx(
        variance * observed[:4].sum(), abs=0.15
    )
    assert np.cov(draws, aweights=near.weights) ** 0.5 == pytest.approx(variance**0.5, rel=0.2)
    assert near.strangeness < 0.6


def test_a_statistic_beyond_every_simulation_is_noticed_and_does_not_mislead():
    observed = np.where(np.arange(16) < 4, 1.0, 0)
    observed[-2:] = 12
    near = gaussian_problem(0, observed)
    assert near.strangeness > 2
    assert np.average(near.adjusted[:, 0], weights=near.weights) == pytest.approx(16 / 17, abs=0.3)


@pytest.mark.parametrize("gamma", [0.5, 1, 2])
def test_a_view_finds_the_tone_curve_of_the_picture(gamma):
    scene = scene_of(LEVELS**gamma, (1.0, 1.0), 12.0)
    _, levels = photograph(SPOTS, np.full(2, 8.0), Lens(1.0), scene, np.random.default_rng(0))
    low, high = np.quantile(LEVELS, SHARES[[0, -1]])
    shown = (low**gamma + TONES * (high**gamma - low**gamma)) ** (1 / gamma)
    np.testing.assert_allclose(levels, (shown - low) / (high - low), atol=0.04)


def test_a_view_that_is_clipped_and_then_blurred_has_a_step_for_its_curve():
    scene = scene_of(ndimage.gaussian_filter(1.0 * (LEVELS > 0.5), 1.8), (1.0, 1.0), 12.0)
    lens, random = Lens(1.0, (0.0, 0.15), clipping=10.0), np.random.default_rng(0)
    _, levels = photograph(SPOTS, np.full(2, 8.0), lens, scene, random)
    assert camera_of(1, 1.0, np.ones(1), levels[None]).two_tone


@pytest.mark.parametrize("two_tone", [False, True])
def test_edges_are_not_taken_for_noise(two_tone):
    values = 1.0 * (LEVELS > 0.5) if two_tone else LEVELS
    noise = np.random.default_rng(0).normal(0, 0.03, values.shape)
    assert scene_of(values + noise, (1.0, 1.0), 12.0).noise == pytest.approx(0.03, rel=0.3)


def test_a_matched_camera_gives_the_pictures_histogram():
    straight, areas = camera_of(-1, 1.0, np.ones(3), np.tile(TONES, (3, 1))), TONES**2
    camera = matched(straight, SPOTS, (1.0, 1.0), areas)
    seen = seen_through(camera, SPOTS, (1.0, 1.0))
    np.testing.assert_allclose([np.mean(seen < tone) for tone in TONES], areas, atol=0.01)
    blurred = ndimage.gaussian_filter(SPOTS, 1, mode="wrap")
    assert np.corrcoef(seen.ravel(), blurred.ravel())[0, 1] < -0.9
    assert straight.gamma == pytest.approx(1)
    assert camera.intervals["gamma"][0] <= camera.gamma <= camera.intervals["gamma"][1]
