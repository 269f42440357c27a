"""The baseline: least squares on the steady-state residual, which needs every species."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

import jaxturing as jt
from jaxturing.model import with_params
from jaxturing.simulation.equation import Equation


@jax.jit
def _rates(model: jt.Model, grid: jt.Grid, fields: jax.Array) -> jax.Array:
    return jnp.stack(Equation(model, grid, jnp.zeros(len(fields))).rates(tuple(fields)))


def fit_residual(
    model: jt.Model, fields: np.ndarray, pixel: float, free: tuple[str, ...]
) -> dict[str, float]:
    """The parameters that make the time derivative of `fields`, a whole domain, least."""
    grid = jt.Grid(fields.shape[1:], [pixel * n for n in fields.shape[1:]], "no-flux")
    start = np.array([model.params[name] for name in free])

    def residual(z: np.ndarray) -> np.ndarray:
        changes = dict(zip(free, map(np.asarray, start * np.exp(z)), strict=True))
        return np.ravel(_rates(with_params(model, changes), grid, fields))

    end = least_squares(residual, np.zeros(len(free)), bounds=(-5, 5), gtol=1e-12)
    return dict(zip(free, (start * np.exp(end.x)).tolist(), strict=True))
