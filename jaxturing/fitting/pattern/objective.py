"""A loss that the picture's noise does not bias.

The nudged model follows some of the noise, and how much depends on the parameters. Plain least
squares therefore prefers parameters that follow noise well, by tens of percent. So the picture is
also fitted with a little more noise added and subtracted. Half the difference of those residuals
shows how much noise gets through, and the loss is divided by that; their mean shows what noise
does through the model's nonlinearity, and that is taken off.

The added noise must have the spectrum of the picture's own, which compression makes far from white.
A first fit with white noise shows that spectrum in its residuals.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import eigh

from jaxturing.fitting.pattern.picture import PreparedPicture, frequencies
from jaxturing.fitting.pattern.steady import FitSetup, NudgedState, Steady

_LEAST_JITTER = 0.01  # of the contrast, so that a clean picture's jitter exceeds the solver's error
# Over the pattern's frequency. Longer waves of noise cannot be told from an error of the model.
_NOISE_BANDS = np.array([2, 2.75, 3.5, 4.5, 5.5, 7])
_MOST_PASSED = 1.5  # of the jitter's power: a state that amplifies more is about to be lost
_RIDGE = 1e-13  # of the curvature's trace: keeps it positive definite
_TOLERANCE = 1e-4  # of the linear solves for derivatives that only steer


class Point(NamedTuple):
    """`trials` are of the picture as it is, with the jitter added, and with it taken off.

    `loss` is the mean square residual, in the picture's variance.
    """

    trials: tuple[NudgedState, ...]
    loss: float

    @property
    def x(self) -> np.ndarray:
        return self.trials[0].x


class LossDerivatives(NamedTuple):
    """The derivatives of half the loss along x.

    `scores` are each pixel's share of the gradient. `curvature` is Gauss and Newton's, of which
    `spurious` is due to noise in the Jacobian and tells nothing of the parameters.
    """

    scores: np.ndarray
    curvature: np.ndarray
    spurious: np.ndarray

    @property
    def finite(self) -> bool:
        """They are not if a linear solve broke down, as it may at a fold."""
        return bool(np.isfinite(self.curvature + self.spurious).all())

    @property
    def gradient(self) -> np.ndarray:
        return self.scores.reshape(len(self.scores), -1).sum(axis=1)

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        """The share of the curvature that is not spurious in each of a set of directions.

        With the matrix B that is also returned, the whole curvature is B·Bᵀ.
        """
        ridge = _RIDGE * np.trace(self.curvature) * np.eye(len(self.curvature))
        noise, vectors = eigh(self.spurious, self.curvature + ridge)
        return 1 - noise, (self.curvature + ridge) @ vectors

    def informative(self, least_share: float) -> np.ndarray:
        """The curvature without its spurious part."""
        shares, basis = self.shares()
        return (basis * np.maximum(shares, least_share)) @ basis.T


class Objective:
    """`colour` is the noise's amplitude at `_NOISE_BANDS`, over the contrast; or else white."""

    def __init__(
        self,
        kind: type[Steady],
        setup: FitSetup,
        picture: PreparedPicture,
        seed: int,
        colour: np.ndarray | None = None,
    ) -> None:
        self.setup, self.picture = setup, picture
        self._relative = frequencies(picture.pixels, picture.periods)
        sizes = picture.noise.reshape(-1, *[1] * len(picture.size))
        if colour is not None:
            sizes = np.interp(self._relative, _NOISE_BANDS, colour)[None]
        powers = (sizes**2).reshape(len(sizes), -1).mean(axis=1)
        self.noise_power = float(powers.sum())
        self._sizes = np.maximum(sizes, _LEAST_JITTER)
        # Waves of random sign and a set size: noise with the least scatter.
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], picture.values.shape)
        jitter = fft.idctn(self._sizes * signs, axes=range(2, signs.ndim), norm="ortho")
        self.misfits = [kind(setup, picture, sign * jitter) for sign in (0, 1, -1)]
        self.weights = self.misfits[0].weights
        self.jitter_power = float(np.sum(self.weights * jitter**2))
        self.count = picture.weights.sum() * picture.frame_weights.sum() * len(setup.seen)

    def colour(self, point: Point) -> np.ndarray:
        """Of the one channel's noise: the jitter's, times the residuals over what it leaves."""
        parts = _parts([trial.residuals[0, 0] for trial in point.trials], self._share)
        left, passed = (fft.dctn(np.sqrt(self.picture.weights) * x).ravel() ** 2 for x in parts)
        relative = self._relative.ravel()
        bands = [np.interp(relative, _NOISE_BANDS, row) for row in np.eye(len(_NOISE_BANDS))]
        bands = np.array(bands) * (relative > min(_NOISE_BANDS[0], np.median(relative)) - 0.25)
        passed = passed / np.broadcast_to(self._sizes[0] ** 2, self._relative.shape).ravel()
        return np.sqrt(bands @ left / (bands @ passed + 1e-300))

    def at(self, x: np.ndarray, near: Point) -> Point | None:
        """The point at `x`, continued from `near`; None if it has no steady state."""
        return self.around(self.misfits[0].at(x, near.trials[0]), near)

    def around(self, plain: NudgedState | None, near: Point | None = None) -> Point | None:
        if plain is None:
            return None
        starts = near.trials[1:] if near else (plain, plain)
        trials = [plain, *self._each(lambda m, t: m.at(plain.x, t), self.misfits[1:], starts)]
        if any(trial is None for trial in trials):
            return None
        residuals, passed = _parts([trial.residuals for trial in trials], self._share)
        if self._power(passed) > _MOST_PASSED * self.jitter_power:
            return None
        loss = self._power(residuals) * self.jitter_power / self._power(passed)
        return Point(tuple(trials), loss)

    def _each(self, function: Callable[..., Any], misfits: list[Steady], trials: tuple) -> tuple:
        """Side by side, but for a film, whose first calls would each compile the same program."""
        if type(misfits[0]) is not Steady:
            return tuple(map(function, misfits, trials))
        with ThreadPoolExecutor(len(misfits)) as pool:
            return tuple(pool.map(function, misfits, trials))

    @property
    def _share(self) -> float:
        return min(1.0, self.noise_power / self.jitter_power)

    def _power(self, values: np.ndarray) -> float:
        return float(np.sum(self.weights * values**2))

    def residuals(self, point: Point) -> np.ndarray:
        return _parts([trial.residuals for trial in point.trials], self._share)[0]

    def derivatives(
        self, point: Point, tolerance: float = _TOLERANCE
    ) -> tuple[Point, LossDerivatives]:
        """Also returns the point with its tangents, which the next ones start from."""
        trials = self._each(lambda m, t: m.with_jacobian(t, tolerance), self.misfits, point.trials)
        residuals, passed = _parts([trial.residuals for trial in trials], self._share)
        jacobian, passed_jacobian = _parts([trial.jacobian for trial in trials], self._share)
        ratio = self._power(residuals) / self._power(passed)
        weights = self.weights * self.jitter_power / self._power(passed)
        scores = weights * (jacobian * residuals - ratio * passed_jacobian * passed)

        def gram(rows: np.ndarray) -> np.ndarray:
            rows = (rows * np.sqrt(weights)).reshape(len(rows), -1)
            return rows @ rows.T

        spurious = min(ratio, self._share) * gram(passed_jacobian)
        return point._replace(trials=trials), LossDerivatives(
            scores.sum(axis=(1, 2)), gram(jacobian), spurious
        )


def _parts(values: list, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Without the noise's nonlinear effect, and the jitter's linear one."""
    plain, more, less = values
    return plain - share * ((more + less) / 2 - plain), (more - less) / 2
