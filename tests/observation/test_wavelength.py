import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxturing import InputError
from jaxturing.observation import field_wavelength

X = (np.arange(128) + 0.5) / 128
on_ring = jax.jit(lambda field, step=1.0: field_wavelength(field, (step,), (True,)))
slope_on_ring = jax.jit(jax.grad(on_ring))


def test_pure_modes_are_exact():
    assert on_ring(np.sin(2 * np.pi * 5 * X)) == pytest.approx(128 / 5, rel=1e-12)
    field = np.outer(np.sin(2 * np.pi * 3 * X), np.cos(np.pi * 7 * X))
    mixed_walls = jax.jit(lambda f: field_wavelength(f, (1 / 128, 2 / 128), (True, False)))
    assert mixed_walls(field) == pytest.approx(1 / np.hypot(3, 7 / 4), rel=1e-12)


def test_narrow_peaks_give_their_fundamental():
    assert on_ring(np.exp(8 * np.cos(2 * np.pi * 4 * X))) == pytest.approx(32, rel=1e-9)


def test_gradients_match_finite_differences(rng):
    field = np.sin(2 * np.pi * 9 * X) + 0.7 * np.cos(2 * np.pi * 12 * X)
    nudge = 1e-6 * rng.normal(size=128)
    change = float(on_ring(field + nudge) - on_ring(field - nudge)) / 2
    assert slope_on_ring(field) @ nudge == pytest.approx(change, rel=1e-5, abs=0)
    assert jax.grad(on_ring, 1)(field, 1.0) == pytest.approx(float(on_ring(field)), rel=1e-9)


def test_a_uniform_field_spoils_no_batch():
    values = jax.vmap(on_ring)(jnp.array([np.ones(128), np.sin(2 * np.pi * 8 * X)]))
    np.testing.assert_allclose(values, [np.nan, 16])
    assert not slope_on_ring(np.ones(128)).any()


def test_each_axis_needs_a_spacing():
    with pytest.raises(InputError, match="one of each for every axis"):
        field_wavelength(np.ones((4, 4)), (1,), (True, True))
