"""Step-size control that measures errors against the pattern, not against the fields.

A perturbation of 1e-5 on a state of 1 is invisible to the usual norm, and steps would grow until
it was damped or amplified at random. Here the ripple of the error is held to `rtol` of each
field's own ripple, and the error of the mean is judged apart.
"""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.model import Fields

_SAFETY = 0.85
_MEAN_SHARE = 1e-3  # of `rtol`, for a field's mean: twin states lie under 1% apart
_EXPLODED = 1e30  # times the initial size


class Pace(NamedTuple):
    """The step wanted next, and the last accepted error in units of the tolerance."""

    step: Array | np.ndarray
    error: Array | np.ndarray


class PatternController(diffrax.AbstractStepSizeController):
    """Sets out at `pace`, and lands on `end` in equal steps.

    `sizes` has a typical magnitude for each species. Without `adaptive`, the step stays as given.
    With `steady`, it changes only when that pays, for solvers that keep work from step to step.
    """

    rtol: Array | np.ndarray
    sizes: Array
    end: Array
    pace: Pace
    adaptive: bool = eqx.field(static=True)
    steady: bool = eqx.field(static=True)

    def wrap(self, direction: Any) -> "PatternController":
        return self

    def init(
        self,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Any,
        dt0: Any,
        args: Any,
        func: Any,
        error_order: Any,
    ) -> tuple[Array, Pace]:
        return self.next_time(t0, self.pace.step), self.pace

    def next_time(self, now: Array, step: Any) -> Array:
        count = jnp.ceil((self.end - now) / step * (1 - 1e-6))
        return jnp.where(count > 1, now + (self.end - now) / count, self.end)

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Pace,
    ) -> tuple[Any, Any, Any, Any, Pace, diffrax.RESULTS]:
        t0, t1, y0, y1, y_error, pace = jax.lax.stop_gradient(
            (t0, t1, y0, y1_candidate, y_error, controller_state)
        )
        if self.adaptive:
            error, size = self._measure(y0, y1, y_error)
            keep = error <= 1
            pace = self._adjust(pace, t1 - t0, error, error_order)
            failed = (keep & (size > _EXPLODED)) | (t0 + pace.step / 8 == t0)
        else:
            keep = jnp.array([jnp.isfinite(field.sum()) for field in y1]).all()
            failed = ~keep
        now = jnp.where(keep, t1, t0)
        result = diffrax.RESULTS.where(
            failed, diffrax.RESULTS.dt_min_reached, diffrax.RESULTS.successful
        )
        return keep, now, self.next_time(now, pace.step), False, pace, result

    def _measure(self, y0: Fields, y1: Fields, y_error: Fields) -> tuple[Array, Array]:
        """The worst species' error in units of the tolerance, and its size against the start."""
        moments = jnp.stack([_moments(*fields) for fields in zip(y0, y1, y_error, strict=True)])
        mean, ripple, drift, mean_error, ripple_error = moments.T
        size = jnp.abs(mean) + ripple
        round_off = min(4e4 * float(jnp.finfo(size.dtype).eps), 2e-6)
        floor = round_off * (size + 1e-6 * self.sizes)
        errors = jnp.maximum(
            ripple_error / (self.rtol * ripple + floor),
            mean_error / (self.rtol * (ripple + drift + _MEAN_SHARE * jnp.abs(mean)) + floor),
        )
        return jnp.where(jnp.isfinite(errors + size), errors, jnp.inf).max(), (
            size / self.sizes
        ).max()

    def _adjust(self, pace: Pace, taken: Array, error: Array, order: Any) -> Pace:
        keep, error = error <= 1, jnp.maximum(error, 1e-10)
        # Remembering the last error damps the swings of a step that stability limits.
        memory = jnp.where(keep, (pace.error / error) ** (0.25 / order), 1.0)
        factor = jnp.clip(_SAFETY * error ** (-0.7 / order) * memory, 0.2, 5)
        step = taken * factor
        if self.steady:
            factor = jnp.clip(_SAFETY * error ** (-1 / order), 0.2, 5)
            worthwhile = (taken * factor > 1.2 * pace.step) | (error > 0.9)
            step = jnp.where(worthwhile, taken * factor, pace.step)
        return Pace(step, jnp.where(keep, jnp.maximum(error, 1e-2), pace.error))


def _moments(before: Array, after: Array, error: Array) -> Array:
    """A field's mean, ripple and change of mean, and the mean and ripple of its error."""
    # Sums about one cell's value keep the digits of a faint ripple, in a single pass.
    origin = after.ravel()[0]
    offset = after - origin
    shift, error_mean = offset.mean(), error.mean()
    ripple = jnp.sqrt(jnp.maximum((offset**2).mean() - shift**2, 0))
    ripple_error = jnp.sqrt(jnp.maximum((error**2).mean() - error_mean**2, 0))
    drift = jnp.abs((after - before).mean())
    return jnp.stack([origin + shift, ripple, drift, jnp.abs(error_mean), ripple_error])
