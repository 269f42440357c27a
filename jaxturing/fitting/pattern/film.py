"""The misfit of a series of frames.

The simulator carries the model from each frame to the next, where it is compared with the frame and
then nudged towards it. The unseen species start from their nudged steady state, which is wrong
for a changing pattern, so the first frames only serve to forget it.
"""

import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.fitting.pattern.nudging import model_grid
from jaxturing.fitting.pattern.steady import NudgedState, Steady
from jaxturing.fitting.wavelength.evaluation import Task
from jaxturing.model import equations_alone
from jaxturing.numerics.arrays import replaced
from jaxturing.simulation.simulate import simulate
from jaxturing.space.grid import Grid

_TRUST = 0.7  # the share of the gap to a frame that is closed on passing it
_MOST_STEPS = 2000  # between two frames
_TANGENT_TOLERANCE = 1e-5  # of the first frame's derivatives, which all later ones inherit


@jax.jit
def _onward(
    task: Task, grid: Grid, z: Array, fields: Array, tangents: Array, time: Array
) -> tuple[Array, Array]:
    """The fields `time` later, and their derivatives along x. NaN if the run fails."""

    outline = grid.inside

    def later(z: Array, fields: Array) -> Array:
        system, scale = task.at(z, 0)
        run = simulate(
            equations_alone(system.model),
            model_grid(grid if outline is None else replaced(grid, inside=outline.inside), scale),
            time,
            initial=fields,
            frames=2,
            max_steps=_MOST_STEPS,
            adjoint=diffrax.ForwardMode(),
        )
        final = jnp.stack([run.final[name] for name in run.species])
        return final if outline is None else outline.filled(final)

    def push(change: Array, tangent: Array) -> tuple[Array, Array]:
        return jax.jvp(later, (z, fields), (change, tangent))

    return jax.vmap(push, out_axes=(None, 0))(jnp.eye(len(tangents), len(z)), tangents)


class Film(Steady):
    def at(self, x: np.ndarray, near: NudgedState) -> NudgedState | None:
        if (trial := self.settle(x, near)) is None:
            return None
        # One pass gives the frames and their Jacobian together.
        trial = trial._replace(tangents=self.tangents(trial, _TANGENT_TOLERANCE))
        assert trial.tangents is not None and self.picture.times is not None
        fields, tangents = trial.fields, trial.tangents
        frames, frame_tangents = [fields], [tangents]
        for index, time in enumerate(np.diff(self.picture.times)):
            fields, tangents = self._nudged(trial, fields, tangents, self.targets[index])
            arrived = _onward(self.setup.task, self.grid, x[:-1], fields, tangents, time)
            fields, tangents = jax.device_get(arrived)
            if not (np.isfinite(fields).all() and np.isfinite(tangents).all()):
                return None
            frames.append(fields)
            frame_tangents.append(tangents)
        trial = self.compare(trial, np.array(frames))
        return trial._replace(
            jacobian=self.residual_jacobian(trial, np.array(frames), np.stack(frame_tangents, 1))
        )

    def _nudged(
        self, trial: NudgedState, fields: np.ndarray, tangents: np.ndarray, target: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        seen, shown = self.setup.seen[0], trial.sign * math.exp(trial.x[-1]) * target
        fields, tangents, gaps = fields.copy(), tangents.copy(), -tangents[:, seen]
        gaps[-1] += shown
        background = self.setup.calibrated
        fields[seen] += _TRUST * self.picture.passed(shown - fields[seen], background)
        tangents[:, seen] += _TRUST * self.picture.passed(gaps, background)
        if self.setup.model.signed:
            return fields, tangents
        return np.maximum(fields, 0), tangents * (fields > 0)

    def with_jacobian(self, trial: NudgedState, tolerance: float) -> NudgedState:
        return trial
