"""The misfit of a series of frames.

The simulator carries the model from each frame to the next, where it is compared with the frame and
then drawn towards it. The unseen species start from their tethered steady state, which is wrong
for a changing pattern, so the first frames only serve to forget it.
"""

import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.fitting.coordinates import Coordinates
from jaxturing.fitting.pattern.steady import Steady, Trial
from jaxturing.fitting.pattern.tether import model_grid
from jaxturing.model import Model
from jaxturing.simulation.simulate import simulate
from jaxturing.space.grid import Grid

_TRUST = 0.7  # the share of the gap to a frame that is closed on passing it
_MOST_STEPS = 2000  # between two frames


@jax.jit
def _onward(
    model: Model,
    box: Coordinates,
    grid: Grid,
    z: Array,
    fields: Array,
    tangents: Array,
    time: Array,
) -> tuple[Array, Array]:
    """The fields `time` later, and their derivatives along x. NaN if the run fails."""

    def later(z: Array, fields: Array) -> Array:
        here, scale = box.apply(model, z)
        run = simulate(
            here,
            model_grid(grid, scale),
            time,
            initial=fields,
            frames=2,
            max_steps=_MOST_STEPS,
            adjoint=diffrax.ForwardMode(),
        )
        return jnp.stack([run.final[name] for name in model.species])

    def push(change: Array, tangent: Array) -> tuple[Array, Array]:
        return jax.jvp(later, (z, fields), (change, tangent))

    return jax.vmap(push, out_axes=(None, 0))(jnp.eye(len(tangents), len(z)), tangents)


class Film(Steady):
    def at(self, x: np.ndarray, near: Trial) -> Trial | None:
        if (trial := self.settle(x, near)) is None:
            return None
        # One pass gives the frames and their slopes together.
        trial = trial._replace(tangents=self.tangents(trial, 1e-5))
        model, box, *_ = self.setting
        assert trial.tangents is not None and self.picture.times is not None
        fields, tangents = trial.fields, trial.tangents
        frames, slopes = [fields], [tangents]
        for index, time in enumerate(np.diff(self.picture.times)):
            fields, tangents = self._drawn_in(trial, fields, tangents, self.targets[index])
            arrived = _onward(model, box, self.grid, x[:-1], fields, tangents, time)
            fields, tangents = jax.device_get(arrived)
            if not (np.isfinite(fields).all() and np.isfinite(tangents).all()):
                return None
            frames.append(fields)
            slopes.append(tangents)
        trial = self.compare(trial, np.array(frames))
        return trial._replace(
            slopes=self.compare_slopes(trial, np.array(frames), np.stack(slopes, 1))
        )

    def _drawn_in(
        self, trial: Trial, fields: np.ndarray, tangents: np.ndarray, target: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        seen, shown = self.setting.seen[0], trial.sign * math.exp(trial.x[-1]) * target
        fields, tangents, gaps = fields.copy(), tangents.copy(), -tangents[:, seen]
        gaps[-1] += shown
        background = self.setting.calibrated
        fields[seen] += _TRUST * self.picture.passed(shown - fields[seen], background)
        tangents[:, seen] += _TRUST * self.picture.passed(gaps, background)
        if self.setting.model.signed:
            return fields, tangents
        return np.maximum(fields, 0), tangents * (fields > 0)

    def with_slopes(self, trial: Trial, tolerance: float) -> Trial:
        return trial
