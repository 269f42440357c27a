import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxturing.numerics.custom_derivatives import Versions, with_jvp_and_vjp

X = np.array([0.3, 1.0, 2.5])


def sine(x):
    def pull(x, moving, slope, cotangent):
        # Members in step with each other would take both branches, and lose the `cond`.
        return jax.lax.cond(x > 0, lambda: slope * cotangent, lambda: jnp.nan * cotangent)

    def plain(x):
        return jnp.sin(x), ()

    return with_jvp_and_vjp(Versions(plain, plain, lambda x: (plain(x), jnp.cos(x)), pull), x)[0]


@pytest.mark.parametrize(
    "slopes", [jax.vmap(jax.grad(sine)), jax.grad(lambda x: jax.vmap(sine)(x).sum())]
)
def test_the_members_of_a_batch_are_pulled_back_one_at_a_time(slopes):
    np.testing.assert_allclose(jax.jit(slopes)(X), np.cos(X))
    assert "stablehlo.case" in jax.jit(slopes).lower(X).as_text()


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_both_modes_give_a_batch_its_jacobian(jacobian):
    np.testing.assert_allclose(jacobian(jax.vmap(sine))(X), np.diag(np.cos(X)))
