import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxturing as jt

pytestmark = pytest.mark.unoptimised

GUIN = jt.load_model("guin")
NAMES = ("gamma", "d12")


def quantities(values):
    model = GUIN.set(dict(zip(NAMES, values, strict=True)))
    mode = jt.fastest_mode(model, state=(0.2, 0.4))
    critical = jt.threshold(model, "d22", state=(0.2, 0.4)).value
    return jnp.stack([mode.growth_rate, mode.wavelength, critical])


def test_first_and_second_derivatives_match_finite_differences():
    @jax.jit
    def derivatives(point):
        def first(point):
            slopes, values = jax.jacrev(lambda x: (quantities(x),) * 2, has_aux=True)(point)
            return slopes, (slopes, values)

        second, (slopes, values) = jax.jacfwd(first, has_aux=True)(point)
        return values, slopes, second

    point, h = np.array([0.2, 0.1]), 1e-6
    values, first, second = derivatives(point)
    np.testing.assert_allclose(values, [0.00994418, 8.589919, 5.029727], rtol=1e-6)
    for axis, step in enumerate(h * np.eye(2)):
        after, before = derivatives(point + step), derivatives(point - step)
        np.testing.assert_allclose(first[:, axis], (after[0] - before[0]) / (2 * h), rtol=1e-6)
        np.testing.assert_allclose(second[..., axis], (after[1] - before[1]) / (2 * h), rtol=1e-5)
