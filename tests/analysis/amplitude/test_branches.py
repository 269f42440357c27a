"""The closed-form branches against the amplitude equations themselves."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.analysis.amplitude import branches
from jaxturing.analysis.amplitude.expansion import Expansion


def terms(q, g, h, square=np.inf):
    return Expansion(q, g, h, square, None, 1.0, None, jnp.array(True))


def rates(a, growth, q, g, h):
    """For real amplitudes."""
    others = (a**2).sum() - a**2
    return growth * a + q * jnp.roll(a, 1) * jnp.roll(a, 2) - g * a**3 - h * others * a


def test_branches_are_steady_and_stable_where_they_say():
    @jax.jit
    @jax.vmap
    def examine(numbers):
        growth, known = numbers[0], terms(*numbers[1:])
        upper, lower = branches.hexagon_amplitudes(known, growth)
        stripes = branches.stripe_amplitude(known, growth)
        points = jnp.stack([upper * jnp.ones(3), lower * jnp.ones(3), stripes * jnp.eye(3)[0]])
        values = jax.vmap(lambda a: rates(a, *numbers))(points)
        jacobians = jax.vmap(jax.jacfwd(lambda a: rates(a, *numbers)))(points)
        return upper, values, jacobians, branches.is_stable(known, growth, True)

    draws = np.random.default_rng(0).uniform([-0.1, -1, -1, -1], [1, 1, 2, 4], (2000, 4))
    upper, values, jacobians, stable = jax.device_get(examine(draws))
    assert np.nanmax(np.abs(values)) < 1e-6
    decays = np.linalg.eigvalsh(np.nan_to_num(jacobians)).max(axis=-1) < 0
    expected = np.stack([decays[:, 0] & (upper > 0), decays[:, 0] & (upper < 0), decays[:, 2]], 1)
    assert (expected.sum(axis=0) > 100).all()
    assert (stable == expected).all()


def test_expected_patterns():
    @jax.jit
    def code(growth, *coefficients):
        return branches.expected_pattern(terms(*coefficients), growth, True)

    # With q = ±1, g = 1 and h = 2, stripes are stable above 1 and hexagons below 4.
    cases = {
        (-0.5, 1, 1, 2, 2): "spots",
        (0.5, -1, 1, 2, 2): "holes",
        (2, 1, 1, 2, 2): "mixed",
        (5, 1, 1, 2, 2): "stripes",
        (2, 1, 1, 2, 0.5): "spots",  # a second set at right angles invades the stripes
        (0.5, -1, -1, -2, -2): "holes",  # nothing saturates
        (0.5, 0, 2, 1, 3): "mixed",  # spots and holes are mirror images
    }
    assert {case: branches.PATTERNS[code(*map(float, case))] for case in cases} == cases
