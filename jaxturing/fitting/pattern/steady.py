"""The misfit of a steady picture, and its Jacobian."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxturing.domains.maps import nearest_within
from jaxturing.domains.placing import outline_for
from jaxturing.fitting.pattern import development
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
from jaxturing.numerics.arrays import replaced
from jaxturing.numerics.newton import Iteration, newton
from jaxturing.space.basis import grid_waves
from jaxturing.space.grid import Grid

_NEWTON_STEPS, _RETREATS = 25, 5  # steps, and shortened ones, before a state counts as lost
_LINEAR_TOLERANCE = 0.03  # an inexact Newton step is cheaper, and nearly as good
_PREFER_SEEN = 0.01  # of equally sound equations, the seen species' own is nudged
_LOWEST_GUESS = 0.1  # of the uniform state: keeps a first guess at a density positive
_STEERS = 1e-5  # derivatives with a looser tolerance only steer a descent
_BALANCED = 2e-3  # the imbalance of a steady state, in standard deviations of the picture


class FitSetup(NamedTuple):
    """`seen` has the species of each channel. `calibrated` values are in the model's own units.

    With a `camera`, the one channel's tone curve and blur are fitted too. `strength` is κ over the
    model's own stiffness.
    """

    task: Task
    seen: tuple[int, ...]
    calibrated: bool
    method: str
    camera: bool = False
    strength: float = 1.0

    @property
    def model(self) -> Model:
        """At the starting values."""
        return self.task.system.model

    def z(self, x: np.ndarray) -> np.ndarray:
        return x[: len(self.task.coordinates.names)]

    def lens(self, x: np.ndarray) -> np.ndarray:
        """The camera's coordinates, if any."""
        return x[len(self.task.coordinates.names) : -1]


class NudgedState(NamedTuple):
    """A point of the search. `x` is z, the camera's coordinates, and the log of the gain's size.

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


class Shown(NamedTuple):
    """The picture with the camera undone, or the derivatives of that along x.

    `target` is on the model's cells. `observed` is on the pixels, and `slope` turns its errors into
    the picture's. `blur` is a variance.
    """

    target: np.ndarray
    observed: np.ndarray
    slope: Any
    blur: Any


@jax.jit
def _wavenumbers(grid: Grid) -> Any:
    return grid_waves(grid).k


def _grid_of(picture: PreparedPicture, method: str) -> Grid:
    """Beyond an outline, fields go on as they are at its edge, so that a blur is right there."""
    if picture.outline is None:
        return Grid(picture.cells, picture.size, picture.boundary, method)
    inside = np.kron(picture.outline, np.ones(np.floor_divide(picture.cells, picture.pixels), bool))
    grid = Grid(picture.cells, picture.size, inside=inside)
    twins = np.ravel_multi_index(tuple(nearest_within(inside)), inside.shape)
    return replaced(grid, inside=replaced(outline_for(grid, {}), twins=twins))


def _remembered(function: Callable[[np.ndarray], Shown]) -> Callable[[np.ndarray], Shown]:
    latest = lru_cache(1)(lambda *x: function(np.array(x)))
    return lambda x: latest(*x)


class Steady:
    """Compares the one frame of `picture` with the nudged model's steady state."""

    def __init__(self, setup: FitSetup, picture: PreparedPicture, jitter: Any = 0.0) -> None:
        """`jitter` is added to the picture, in standard deviations of each channel."""
        self.setup, self.picture = setup, picture
        self.grid = _grid_of(picture, setup.method)
        k = jax.device_get(_wavenumbers(self.grid))
        self.passband = picture.passband(k, setup.calibrated)
        self.k_squared = np.asarray(sum(x**2 for x in k))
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
        self.developer = development.Developer(picture, self.values[0, 0]) if setup.camera else None
        self._blur_unit = (development.BLUR_UNIT * picture.wavelength) ** 2
        # Each is asked for several times at one point.
        self.shown, self._shown_changes = map(_remembered, (self._shown, self._differentiated))

    def _shown(self, x: np.ndarray) -> Shown:
        if self.developer is None:
            return Shown(self.targets[0], self.observed, 1.0, 0.0)
        lens = self.setup.lens(x)
        values, slope = self.developer(lens)
        observed, blur = self.picture.ripple(values)[None, None], lens[development.BLUR]
        return Shown(self.picture.on_cells(values), observed, slope, self._blur_unit * blur)

    def _differentiated(self, x: np.ndarray) -> Shown:
        """Each entry has a first axis along x."""
        values, slope = np.zeros((2, len(x), *self.picture.pixels))
        blur = np.zeros(len(x))
        if self.developer is not None:
            lens = self.setup.lens
            lens(values)[:], lens(slope)[:] = self.developer.derivatives(lens(x))
            lens(blur)[development.BLUR] = self._blur_unit
        observed = self.picture.ripple(values)[:, None, None]
        return Shown(self.picture.on_cells(values), observed, slope[:, None, None], blur)

    def uniform(self, z: np.ndarray, guess: np.ndarray) -> UniformResponse:
        task, seen, *_, strength = self.setup
        found = jax.device_get(uniform_at(task, z, guess, seen[0], self.picture.wavelength))
        return found._replace(
            kappas=strength * found.kappas, kappa_jacobian=strength * found.kappa_jacobian
        )

    def start(self, x: np.ndarray, sign: float, state: np.ndarray) -> NudgedState | None:
        """The trial at `x`, from nothing but the picture and a guess at the uniform `state`."""
        uniform = self.uniform(self.setup.z(x), state)
        own = np.arange(len(state)) == self.setup.seen[0]
        nudged = int(np.argmax(np.nan_to_num(uniform.soundness + _PREFER_SEEN * own)))
        shown = sign * math.exp(x[-1]) * self.shown(x).target
        level = uniform.state.reshape(-1, *[1] * self.grid.dim)
        fields = level + np.multiply.outer(uniform.shape, shown - shown.mean())
        if self.setup.calibrated:
            fields[own] = shown
        if not self.setup.model.signed:
            fields = np.maximum(fields, _LOWEST_GUESS * level)
        if self.grid.inside is not None:
            fields = fields.reshape(len(fields), -1)[:, self.grid.inside.twins]
        return self.at(x, NudgedState(x, sign, nudged, uniform, fields, np.empty(0), math.inf))

    def at(self, x: np.ndarray, near: NudgedState) -> NudgedState | None:
        """The trial at `x`, continued from `near`. None if there is no steady state there."""
        trial = self.settle(x, near)
        return None if trial is None else self.compare(trial, trial.fields[None])

    def settle(self, x: np.ndarray, near: NudgedState) -> NudgedState | None:
        uniform = self.uniform(self.setup.z(x), near.uniform.state)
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
            still = (0 * trial.x, 0 * fields[0], 0.0)
            onward, left = self._solve(trial, fields, 0 * fields, still, 1.0, _LINEAR_TOLERANCE)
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
        changes: tuple[np.ndarray, np.ndarray, float],
        newton_share: float,
        tolerance: float,
    ) -> tuple[np.ndarray, float]:
        """`changes` are those of x, and what they do to the target and to the blur."""
        task, seen, *_, strength = self.setup
        uniform, marks = trial.uniform, np.eye(len(fields))[[seen[0], trial.nudged]]
        nudging = Nudging(
            task, self.grid, self.passband, self.k_squared, marks[0], marks[1], np.array(strength)
        )
        gain, shown = trial.sign * np.exp(trial.x[-1]), self.shown(trial.x)
        kappa, (change, target, blur) = uniform.kappas[trial.nudged], changes
        z, dz = self.setup.z(trial.x), self.setup.z(change)
        parameters = NudgedParameters(z, gain, kappa, shown.target, np.float64(shown.blur))
        dkappa = uniform.kappa_jacobian[trial.nudged] @ dz
        moved = NudgedParameters(dz, gain * change[-1], dkappa, target, np.float64(blur))
        step, left = correction(
            nudging, parameters, uniform, fields, guess, moved, newton_share, tolerance
        )
        return np.asarray(step), float(left)

    def tangents(self, trial: NudgedState, tolerance: float) -> np.ndarray:
        guesses = trial.tangents
        if guesses is None:
            guesses = np.zeros((len(trial.x), *trial.fields.shape))
        shown = self._shown_changes(trial.x)
        changes = zip(np.eye(len(trial.x)), shown.target, shown.blur, strict=True)
        # The response to the light is half of the work, and hardly changes from step to step.
        kept = np.zeros(len(trial.x), bool)
        if trial.tangents is not None and tolerance > _STEERS:
            self.setup.lens(kept)[development.LIGHT] = True
        tangents = guesses.copy()
        for index, change in enumerate(changes):
            if kept[index]:
                continue
            # BiCGSTAB may break down from one guess alone. A descent can step back instead.
            for guess in (guesses[index], np.zeros_like(trial.fields)):
                tangents[index] = self._solve(trial, trial.fields, guess, change, 0.0, tolerance)[0]
                if tolerance > _STEERS or np.isfinite(tangents[index]).all():
                    break
        return tangents

    def with_jacobian(self, trial: NudgedState, tolerance: float) -> NudgedState:
        tangents = self.tangents(trial, tolerance)
        return trial._replace(
            tangents=tangents,
            jacobian=self.residual_jacobian(trial, trial.fields[None], tangents[:, None]),
        )

    def _sides(self, trial: NudgedState, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's channels, and the factor that takes each to the picture's contrast."""
        predicted, picture = self._channels(fields, self.shown(trial.x).blur), self.picture
        if self.setup.calibrated:
            factors = 1 / picture.contrast
        else:
            factors = self._inner(predicted, self.observed) / self._inner(predicted, predicted)
            factors[0] = trial.sign * math.exp(-trial.x[-1])
        return predicted, factors.reshape(-1, *[1] * self.grid.dim)

    def _channels(self, fields: np.ndarray, blur: float, order: int = 0) -> np.ndarray:
        """As the camera blurs them, or the first derivative of that along the blur."""
        shown = self.picture.on_pixels(np.take(fields, self.setup.seen, -1 - self.grid.dim))
        shown = self.picture.blurred(shown, blur, order) if self.setup.camera else shown
        return shown if self.setup.calibrated else self.picture.ripple(shown)

    def _inner(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For each channel, over its frames and pixels."""
        space = tuple(range(-self.grid.dim, 0))
        return (self.weights * a * b).sum(axis=space).sum(axis=-2) + 1e-300

    def compare(self, trial: NudgedState, fields: np.ndarray) -> NudgedState:
        """`fields` are (frame, species, x[, y])."""
        predicted, factors = self._sides(trial, fields)
        shown = self.shown(trial.x)
        residuals = shown.slope * (shown.observed - factors * predicted)
        loss = float(np.sum(self.weights * residuals**2))
        return trial._replace(residuals=residuals, loss=loss)

    def residual_jacobian(
        self, trial: NudgedState, fields: np.ndarray, tangents: np.ndarray
    ) -> np.ndarray:
        predicted, factors = self._sides(trial, fields)
        shown = self.shown(trial.x)
        jacobian = -factors * self._channels(tangents, shown.blur)
        if self.setup.calibrated:
            jacobian[-1] = 0
            return jacobian
        jacobian[-1, :, 0] += (factors * predicted)[:, 0]
        if self.setup.camera:
            changes, softer = self._shown_changes(trial.x), self._channels(fields, shown.blur, 1)
            jacobian += changes.observed - np.multiply.outer(changes.blur, factors * softer)
            return shown.slope * jacobian + changes.slope * (shown.observed - factors * predicted)
        # The other channels' factors follow the model, and so take up part of any change.
        taken = self._inner(jacobian, predicted) / self._inner(predicted, predicted)
        taken[:, 0] = 0
        return jacobian - taken.reshape(len(jacobian), 1, *factors.shape) * predicted
