"""Each method by itself, on problems with known answers, as Python and as `lax` drive it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxturing.numerics.arrays import namespace, search
from jaxturing.numerics.newton import Iteration, newton
from jaxturing.numerics.peaks import Levels, Scan, highest_peak
from jaxturing.numerics.sines import with_quick_sines

pytestmark = pytest.mark.unoptimised
DRIVERS = pytest.mark.parametrize("driver", [lambda f: f, jax.jit], ids=["python", "lax"])


@DRIVERS
def test_newton_gives_each_lane_its_own_root_or_failure(driver):
    @search()
    def square_roots(squares):
        iteration = Iteration(lambda x, a: (x - a / x) / 2, lambda x, step, *_: x - step, abs)
        return newton(iteration, 1 + 0 * squares, squares, 1e-9, 30)[:2]

    squares = np.append(np.geomspace(1e-3, 1e6, 999), -2)
    roots, converged = driver(square_roots)(squares)
    np.testing.assert_allclose(roots[:-1], np.sqrt(squares[:-1]), rtol=1e-14)
    np.testing.assert_array_equal(converged, squares > 0)


@pytest.mark.parametrize(("retreats", "converges"), [(0, False), (3, True)])
def test_newton_retreats_from_a_step_that_overshoots(retreats, converges):
    def step(x, _):
        return np.arctan(x) * (1 + x**2), abs(np.arctan(x))

    iteration = Iteration(step, lambda x, d, share, _: x - share * d[0], lambda d: d[1], retreats)
    root = newton(iteration, np.float64(2), None, 1e-9, 6)
    assert (root.converged, abs(root.x) < 1e-12) == (converges, converges)


@DRIVERS
def test_a_peak_that_barely_rises_above_another_branch_is_found(driver):
    @search()
    def peaks(centres):
        def levels(x):
            xp, bump = namespace(x), 1e-6 + 1 + (x - centres) - namespace(x).exp(x - centres)
            return Levels([xp.maximum(bump, -1e-7 * x * x), xp.minimum(bump, -1e-7 * x * x)], None)

        return highest_peak(levels, levels, Scan([0 * centres, 0 * centres + 3], [10]), 1e-15)

    centres = np.random.default_rng(0).uniform(1, 2, 50)
    position, height = driver(peaks)(centres)
    np.testing.assert_allclose(position, centres, rtol=1e-8)
    np.testing.assert_allclose(height, 1e-6, rtol=1e-6)


def test_quick_sines_are_numpys():
    x = np.random.default_rng(1).uniform(-1000, 1000, 5000)
    ours = jax.jit(lambda x: with_quick_sines(lambda x: jnp.sin(x) + 2j * jnp.cos(x), x))
    np.testing.assert_allclose(ours(x), np.sin(x) + 2j * np.cos(x), rtol=0, atol=2e-15)
    assert "sine" not in ours.lower(x).as_text().replace("quick_sines", "")
