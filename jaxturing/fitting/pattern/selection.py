"""The evidence in a pattern's wavelength, if the pattern grew from noise.

It then lies near the fastest mode, by a share of the band of growing waves: very near at onset,
where that band is narrow, and only roughly far from onset.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.dispersion import dispersion_at
from jaxturing.analysis.states import differentiable_state
from jaxturing.fitting.wavelength.evaluation import Evaluation, Task

# Near onset, waves beyond 1/√3 of the band's half-width are Eckhaus-unstable. That is three errors.
_BAND_SHARE = 1 / (3 * math.sqrt(3))
_LEAST_ERROR, _MOST_ERROR = 0.02, 0.2
_STEP = 0.05  # in log k, over which the peak's curvature is taken


def selection_miss(task: Task, point: Evaluation, wavelength: float) -> tuple[float, np.ndarray]:
    """How many standard errors the fastest mode lies from `wavelength`, and the slopes of that."""
    slopes, miss = _miss(
        task, point.z, point.states[0], point.log_length[0], point.length_gradient[0], wavelength
    )
    return float(miss), np.nan_to_num(slopes)


@jax.jit
def _miss(
    task: Task,
    here: Array,
    state: Array,
    log_length: Array,
    length_gradient: Array,
    observed: Array,
) -> tuple[Array, Array]:
    def miss(z: Array) -> tuple[Array, Array]:
        system, scale = task.at(z, 0)
        curve = dispersion_at(system, differentiable_state(system, state))
        fastest = log_length + length_gradient @ (z - here)
        k = 2 * math.pi * scale * jnp.exp(_STEP * jnp.arange(-1, 2) - fastest)
        below, peak, above = curve(k)[0]
        fall = jnp.maximum(peak - (below + above) / 2, 1e-12 * jnp.abs(peak) + 1e-300) / _STEP**2
        variance = _LEAST_ERROR**2 + _BAND_SHARE**2 * jnp.maximum(peak, 0) / fall
        value = (fastest - jnp.log(observed)) * jnp.sqrt(1 / variance + 1 / _MOST_ERROR**2)
        return value, value

    return jax.jacfwd(miss, has_aux=True)(here)
