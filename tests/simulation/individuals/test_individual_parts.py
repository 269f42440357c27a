"""Random numbers, the passes over a population, neighbour counts and the structure factor."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

from jaxturing.observation.spectrum import StructureFactor
from jaxturing.simulation.individuals import draws, dynamics, neighbours, population
from jaxturing.simulation.individuals.population import BLOCK, members, store

KEY = np.array([2024, 7], np.uint32)
move, breed = jax.jit(population.move), jax.jit(population.breed)


def scattered(count, seed=0):
    return np.random.default_rng(seed).integers(2**32, size=(2, count), dtype=np.uint32)


def bred(start, birth, death, key=KEY):
    return breed(start, key, np.full((16, 16), birth, float), np.array(death, float))


def occupancy(points, cells):
    return np.histogramdd(points, cells, [(0, 1)] * points.shape[1])[0]


def test_bits_are_those_of_jax():
    expected = jax.random.bits(jax.random.wrap_key_data(KEY), (100,), jnp.uint32)
    assert np.array_equal(jax.jit(draws.bits)(KEY, 0, np.arange(100)), expected)


def test_extreme_words_give_finite_symmetric_draws():
    words = np.array([0, 2**31 - 1, 2**31, 2**32 - 1], np.uint32)
    normal, uniform = jax.jit(lambda w: (draws.normal(w), draws.uniform(w)))(words)
    assert np.allclose(normal, [0, 5.42, -5.42, 0], atol=0.01)
    assert uniform.min() == 1 - uniform.max() > 0


@pytest.mark.parametrize("sigma", [1e-6, 0.004, 0.08])
def test_steps_are_gaussian_and_independent(sigma):
    before = scattered(3 * BLOCK + 5)
    after = members(move(store(before, 8 * BLOCK), KEY, np.array(sigma)))
    steps = (after - before).astype(np.int32) / 2**32 / sigma
    assert stats.kstest(steps.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(steps)[0, 1]) < 0.02
    assert abs(np.corrcoef(steps[0, :BLOCK], steps[0, BLOCK : 2 * BLOCK])[0, 1]) < 0.04


@pytest.mark.parametrize("count", [1, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK])
@pytest.mark.parametrize(("birth", "death", "copies"), [(1, 0, 2), (0, 0, 1), (1, 1, 1), (0, 1, 0)])
def test_certain_events_lose_and_invent_nobody(count, birth, death, copies):
    before = scattered(count)
    after = members(bred(store(before, 16 * BLOCK), birth, death))
    assert np.array_equal(np.sort([1, 1j] @ after), np.sort([1, 1j] @ before).repeat(copies))


def test_births_and_deaths_are_independent_and_local():
    before = scattered(4 * BLOCK)
    birth = np.where(np.arange(16) < 8, 0.2, 0.7)[:, None] * np.ones(16)
    after = members(breed(store(before, 16 * BLOCK), KEY, birth, np.array(0.4)))
    ordered = np.sort(after[1])
    left = np.searchsorted(ordered, before[1], "right") - np.searchsorted(ordered, before[1])
    for half, b in ((before[0] < 2**31, 0.2), (before[0] >= 2**31, 0.7)):
        shares = np.array([0.4 * (1 - b), 0.4 * b + 0.6 * (1 - b), 0.6 * b])
        assert stats.chisquare(np.bincount(left[half]), shares * half.sum()).pvalue > 0.01


def test_the_fullest_queue_survives_every_wrap():
    count = 7 * BLOCK
    assert population.room_needed(count) == 16 * BLOCK
    before = scattered(count)
    queue, heads = store(before, 16 * BLOCK), set()
    for _ in range(16):
        doubled = members(bred(queue, 1, 0))
        assert np.array_equal(np.sort(doubled[0]), np.sort(np.tile(before[0], 2)))
        queue = bred(queue, 0, 0)
        heads.add(int(queue.head))
    assert len(heads) == 16


@pytest.mark.parametrize(("dim", "cells"), [(1, 256), (2, 64)])
def test_neighbour_counts_keep_their_bound(dim, cells):
    random, blur = np.random.default_rng(1), neighbours.blur(cells, dim)
    for reach in [*random.uniform(blur, 0.5, 12), 0.5, 0.6, 3.0]:
        others = (
            random.random(dim) + random.uniform(0.02, 0.3) * random.normal(size=(300, dim))
        ) % 1
        seekers = random.random((500, dim))
        near = neighbours.count_near(occupancy(others, cells), neighbours.window(reach, cells, dim))
        ours = np.asarray(near)[tuple((seekers * cells).astype(int).T)]
        tree = KDTree(others, boxsize=1)
        least, exact, most = (
            tree.query_ball_point(seekers, reach + shift, return_length=True)
            for shift in (-blur, 0, blur)
        )
        assert np.all((least - 1e-9 <= ours) & (ours <= most + 1e-9))
        assert abs(np.mean(ours - exact)) < 0.5


@pytest.mark.parametrize(
    ("dim", "reach", "extent"),
    [
        (1, 0.0513, 0.1026),
        (1, 0.7, 1),
        (2, 0.0513, np.pi * 0.0513**2),
        (2, 0.6, 0.36 * (np.pi - 4 * np.arccos(5 / 6)) + 2 * np.sqrt(0.11)),
        (2, 0.71, 1),
    ],
)
def test_a_window_has_its_exact_extent(dim, reach, extent):
    assert neighbours.extent(reach, dim) == pytest.approx(extent, rel=1e-12)
    assert neighbours.window(reach, 64, dim).flat[0] / 64**dim == pytest.approx(extent, rel=1e-12)


def test_structure_factor_is_the_papers_sum():
    random = np.random.default_rng(2)
    x = (random.integers(7, size=2000) / 7 + random.normal(0, 0.02, 2000)) % 1
    structure = StructureFactor(8192, 1)
    structure.add(occupancy(x[:, None], 8192))
    direct = np.abs(np.exp(2j * np.pi * np.arange(1, 41)[:, None] * x).sum(1))
    assert np.sqrt(structure.factor[:40] * 2000) == pytest.approx(direct, abs=2)
    assert structure.q_max == 7
    assert structure.contrast == pytest.approx(np.exp(-((2 * np.pi * 7 * 0.02) ** 2) / 2), abs=0.02)


def test_structure_factor_in_2d_is_one_for_noise_and_finds_oblique_waves():
    random = np.random.default_rng(3)
    points = random.random((40000, 2))
    noise, waves = StructureFactor(128, 2), StructureFactor(128, 2)
    noise.add(occupancy(points, 128))
    waves.add(occupancy(points[np.cos(2 * np.pi * points @ [3, -4]) > 0], 128))
    assert noise.factor.mean() == pytest.approx(1, abs=0.15)
    assert waves.q_max == 5
    assert waves.contrast == pytest.approx(2 / np.pi, abs=0.02)


def test_the_steps_lower_for_cuda():
    queue, window = store(scattered(10), 4 * BLOCK), neighbours.window(0.1, 16, 2)
    rules = dynamics.Rules(*map(np.array, (0.5, 0.5, 0.1, 0.1, [0.01, 0.01])), window, window)
    traced = dynamics.advance.trace((queue, queue), rules, KEY, *np.array([0, 1, 99], np.int32))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text
