"""The baseline: least squares on the steady-state residual, which needs every species."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

import jaxturing as jt


@jax.jit
def _rates(model: jt.Model, grid: jt.Grid, fields: jax.Array) -> jax.Array:
    """The time derivative, which is the change in one Euler step of length 1."""
    run = jt.simulate(model, grid, 1.0, initial=fields, frames=2, solver=diffrax.Euler(), dt=1.0)
    return jnp.stack([run.final[name] for name in model.species]) - fields


def fit_residual(
    model: jt.Model, fields: np.ndarray, pixel: float, free: tuple[str, ...]
) -> dict[str, float]:
    """The parameters that make the time derivative of `fields`, a whole domain, least."""
    grid = jt.Grid(fields.shape[1:], [pixel * n for n in fields.shape[1:]], "no-flux")
    # The bare equations: noisy fields may be negative, and the search may leave the valid ranges.
    bare = jt.Model(model.function, model.species, model.params, signed=True)
    start = np.array([model.params[name] for name in free])

    def residual(z: np.ndarray) -> np.ndarray:
        changes = dict(zip(free, start * np.exp(z), strict=True))
        return np.ravel(_rates(bare.set(changes), grid, fields))

    end = least_squares(residual, np.zeros(len(free)), bounds=(-5, 5), gtol=1e-12)
    return dict(zip(free, (start * np.exp(end.x)).tolist(), strict=True))
