"""The misfit of a steady picture, and its Jacobian."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxturing.fitting.pattern.nudging import (
    NudgedParameters,
    Nudging,
    UniformResponse,
    correction,
    uniform_at,
)
from jaxturing.fitting.pattern.picture import PreparedPicture
from jaxturing.fitting.wavelength.evaluation import Task
from jaxturing.model import Model
from jaxturing.numerics.newton import Iteration, newton
from jaxturing.space.basis import grid_waves
from jaxturing.space.grid import Grid

_NEWTON_STEPS, _RETREATS = 25, 5  # steps, and shortened ones, before a state counts as lost
_LINEAR_TOLERANCE = 0.03  # an inexact Newton step is cheaper, and nearly as good
_PREFER_SEEN = 0.01  # of equally sound equations, the seen species' own is nudged
_LOWEST_GUESS = 0.1  # of the uniform state: keeps a first guess at a density positive
_BALANCED = 2e-3  # the imbalance of a steady state, in standard deviations of the picture


class FitSetup(NamedTuple):
    """`seen` has the species of each channel. `calibrated` values are in the model's own units.

    `strength` is κ over the model's own stiffness.
    """

    task: Task
    seen: tuple[int, ...]
    calibrated: bool
    method: str
    strength: float = 1.0

    @property
    def model(self) -> Model:
        """At the starting values."""
        return self.task.system.model


class NudgedState(NamedTuple):
    """A point of the search. `x` is z, then the logarithm of the gain's size.

    `residuals` (frame, channel, x[, y]) are in standard deviations of each channel. `fields` are
    the model's, on its cells. `tangents` and `jacobian` are the derivatives along x of the
    fields and of the residuals.
    """

    x: np.ndarray
    sign: float
    nudged: int
    uniform: UniformResponse
    fields: np.ndarray
    residuals: np.ndarray
    loss: float
    tangents: np.ndarray | None = None
    jacobian: np.ndarray | None = None


@jax.jit
def _wavenumbers(grid: Grid) -> Any:
    return grid_waves(grid).k


class Steady:
    """Compares the one frame of `picture` with the nudged model's steady state."""

    def __init__(self, setup: FitSetup, picture: PreparedPicture, jitter: Any = 0.0) -> None:
        """`jitter` is added to the picture, in standard deviations of each channel."""
        self.setup, self.picture = setup, picture
        self.grid = Grid(picture.cells, picture.size, picture.boundary, setup.method)
        self.passband = picture.passband(jax.device_get(_wavenumbers(self.grid)), setup.calibrated)
        weights = np.multiply.outer(picture.frame_weights, picture.weights)[:, None]
        self.weights = weights / weights.sum()
        mean, contrast = (
            v.reshape(-1, *[1] * self.grid.dim) for v in (picture.mean, picture.contrast)
        )
        self.values = (picture.values - mean) / contrast + jitter
        self.observed = (
            self.values + mean / contrast if setup.calibrated else picture.ripple(self.values)
        )
        self.targets = picture.on_cells((self.observed if setup.calibrated else self.values)[:, 0])

    def uniform(self, z: np.ndarray, guess: np.ndarray) -> UniformResponse:
        task, seen, *_, strength = self.setup
        found = jax.device_get(uniform_at(task, z, guess, seen[0], self.picture.wavelength))
        return found._replace(
            kappas=strength * found.kappas, kappa_jacobian=strength * found.kappa_jacobian
        )

    def start(self, x: np.ndarray, sign: float, state: np.ndarray) -> NudgedState | None:
        """The trial at `x`, from nothing but the picture and a guess at the uniform `state`."""
        uniform = self.uniform(x[:-1], state)
        own = np.arange(len(state)) == self.setup.seen[0]
        nudged = int(np.argmax(np.nan_to_num(uniform.soundness + _PREFER_SEEN * own)))
        shown = sign * math.exp(x[-1]) * self.targets[0]
        level = uniform.state.reshape(-1, *[1] * self.grid.dim)
        fields = level + np.multiply.outer(uniform.shape, shown - shown.mean())
        if self.setup.calibrated:
            fields[own] = shown
        if not self.setup.model.signed:
            fields = np.maximum(fields, _LOWEST_GUESS * level)
        return self.at(x, NudgedState(x, sign, nudged, uniform, fields, np.empty(0), math.inf))

    def at(self, x: np.ndarray, near: NudgedState) -> NudgedState | None:
        """The trial at `x`, continued from `near`. None if there is no steady state there."""
        trial = self.settle(x, near)
        return None if trial is None else self.compare(trial, trial.fields[None])

    def settle(self, x: np.ndarray, near: NudgedState) -> NudgedState | None:
        uniform = self.uniform(x[:-1], near.uniform.state)
        if not uniform.usable:
            return None
        fields = near.fields
        if near.tangents is not None:
            fields = fields + np.tensordot(x - near.x, near.tangents, 1)
        trial = NudgedState(x, near.sign, near.nudged, uniform, fields, np.empty(0), math.inf)
        if (steady := self._balance(trial)) is None:
            return None
        return trial._replace(fields=steady, tangents=near.tangents)

    def _balance(self, trial: NudgedState) -> np.ndarray | None:
        def step(fields: np.ndarray, _: None) -> tuple[np.ndarray, Any]:
            onward, left = self._solve(
                trial, fields, 0 * fields, 0 * trial.x, 1.0, _LINEAR_TOLERANCE
            )
            return onward, np.float64(left if np.isfinite(onward).all() else np.nan)

        iteration = Iteration(
            step, lambda x, d, share, _: x + share * d[0], lambda d: d[1], _RETREATS
        )
        root = newton(iteration, trial.fields, None, _BALANCED, _NEWTON_STEPS)
        return root.x if root.converged else None

    def _solve(
        self,
        trial: NudgedState,
        fields: np.ndarray,
        guess: np.ndarray,
        change: np.ndarray,
        newton_share: float,
        tolerance: float,
    ) -> tuple[np.ndarray, float]:
        task, seen, *_, strength = self.setup
        uniform, marks = trial.uniform, np.eye(len(fields))[[seen[0], trial.nudged]]
        nudging = Nudging(
            task, self.grid, self.targets[0], self.passband, marks[0], marks[1], np.array(strength)
        )
        gain = trial.sign * np.exp(trial.x[-1])
        parameters = NudgedParameters(trial.x[:-1], gain, uniform.kappas[trial.nudged])
        moved = NudgedParameters(
            change[:-1], gain * change[-1], uniform.kappa_jacobian[trial.nudged] @ change[:-1]
        )
        step, left = correction(
            nudging, parameters, uniform, fields, guess, moved, newton_share, tolerance
        )
        return np.asarray(step), float(left)

    def tangents(self, trial: NudgedState, tolerance: float) -> np.ndarray:
        guesses = trial.tangents
        if guesses is None:
            guesses = np.zeros((len(trial.x), *trial.fields.shape))
        return np.array(
            [
                self._solve(trial, trial.fields, guess, change, 0.0, tolerance)[0]
                for guess, change in zip(guesses, np.eye(len(trial.x)), strict=True)
            ]
        )

    def with_jacobian(self, trial: NudgedState, tolerance: float) -> NudgedState:
        tangents = self.tangents(trial, tolerance)
        return trial._replace(
            tangents=tangents,
            jacobian=self.residual_jacobian(trial, trial.fields[None], tangents[:, None]),
        )

    def _sides(self, trial: NudgedState, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's channels, and the factor that takes each to the picture's contrast."""
        predicted, picture = self._channels(fields), self.picture
        if self.setup.calibrated:
            factors = 1 / picture.contrast
        else:
            factors = self._inner(predicted, self.observed) / self._inner(predicted, predicted)
            factors[0] = trial.sign * math.exp(-trial.x[-1])
        return predicted, factors.reshape(-1, *[1] * self.grid.dim)

    def _channels(self, fields: np.ndarray) -> np.ndarray:
        shown = self.picture.on_pixels(np.take(fields, self.setup.seen, -1 - self.grid.dim))
        return shown if self.setup.calibrated else self.picture.ripple(shown)

    def _inner(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For each channel, over its frames and pixels."""
        space = tuple(range(-self.grid.dim, 0))
        return (self.weights * a * b).sum(axis=space).sum(axis=-2) + 1e-300

    def compare(self, trial: NudgedState, fields: np.ndarray) -> NudgedState:
        """`fields` are (frame, species, x[, y])."""
        predicted, factors = self._sides(trial, fields)
        residuals = self.observed - factors * predicted
        loss = float(np.sum(self.weights * residuals**2))
        return trial._replace(residuals=residuals, loss=loss)

    def residual_jacobian(
        self, trial: NudgedState, fields: np.ndarray, tangents: np.ndarray
    ) -> np.ndarray:
        predicted, factors = self._sides(trial, fields)
        jacobian = -factors * self._channels(tangents)
        if self.setup.calibrated:
            jacobian[-1] = 0
            return jacobian
        jacobian[-1, :, 0] += (factors * predicted)[:, 0]
        # The other channels' factors follow the model, and so take up part of any change.
        taken = self._inner(jacobian, predicted) / self._inner(predicted, predicted)
        taken[:, 0] = 0
        return jacobian - taken.reshape(len(jacobian), 1, *factors.shape) * predicted
