"""Levenberg and Marquardt's descent of the loss, within the region where patterns form."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

from jaxturing.analysis.dispersion import dispersion_at
from jaxturing.analysis.states import differentiable_state
from jaxturing.fitting.pattern import development
from jaxturing.fitting.pattern.objective import LossDerivatives, Objective, Point
from jaxturing.fitting.priors import Normal
from jaxturing.fitting.wavelength.evaluation import DECAY, FOLD, GROWTH, Evaluation, Task, evaluate
from jaxturing.fitting.wavelength.search import Search

# No model is trusted to match a pattern to better than this share of its standard deviation.
MODEL_ERROR = 0.002
_LONGEST_STEP = 0.5  # in z: the quadratic model is not trusted further
_SETTLED = 0.03  # of the cost, which rises by 0.5 at one standard deviation
_STALLED = 10  # a damped step may promise this many times less, and the last one as much more
# The damping falls after a step that saves a good share of what it promised, and rises after a
# failed one, at least to a multiple of the curvature along it. A poor step is corrected first.
_GOOD_SHARE, _POOR_SHARE = 1 / 2, 1 / 4
_DAMPING_FALL, _DAMPING_RISE, _DAMPING_CURVATURE = 5, 6, 4
_CORRECTION_DAMPING = 10  # times the step's own, so that a correction only crosses the valley
_FIRST_DAMPING = 0.1  # doubled until a step is short enough
_LEAST_INFORMATIVE = 0.1  # of the curvature in any direction, however much is due to noise
_GAIN_PRECISION = 0.1  # keeps steps in the log gain finite, as it has no prior
_ACTIVE_SET_ROUNDS = 4  # guesses at which constraints a step violates
# Slack is in standard errors, of which the required margin (or this least one) spans so many.
_LEAST_MARGIN, _ERRORS_IN_MARGIN = 1e-4, 3
# Near onset, waves beyond 1/√3 of the band's half-width are Eckhaus-unstable. That is three errors.
_BAND_SHARE = 1 / (3 * math.sqrt(3))
_LEAST_ERROR, _MOST_ERROR = 0.02, 0.2  # of a pattern's wavelength about the fastest mode's
_LOG_K_STEP = 0.05  # over which the peak's curvature is taken
_FLATTEST = 1e-12  # of the peak's height: a smaller fall is round-off


class SoftConstraints(NamedTuple):
    """How far inside the pattern-forming region a point is, and the Jacobian of that along z.

    The last two rows bound the wavelength from either side, and so make an equality constraint.
    """

    slack: np.ndarray
    jacobian: np.ndarray


class DescentEnd(NamedTuple):
    point: Point
    cost: float
    settled: bool


@dataclass(frozen=True)
class Descent:
    """The cost is a negative log posterior, with a penalty for violated constraints.

    The `prior` is of z and the camera. With no `search`, the model need not form patterns from
    noise. `fastest` is the mean and standard deviation of the fastest mode's log wavelength, if
    simulations have shown them. `systematic_variance` does not average out over the pixels.
    `positive` is the chance beforehand that more of the species looks brighter.
    """

    objective: Objective
    prior: Normal
    search: Search | None
    fastest: tuple[float, float] | None = None
    systematic_variance: float = MODEL_ERROR**2
    positive: float = 0.5
    _latest: dict[str, Any] = field(default_factory=dict)  # constraints, asked for often

    def variance(self, point: Point) -> float:
        return point.loss / self.objective.count + self.systematic_variance

    def constraints(self, point: Point) -> SoftConstraints | None:
        z, state = self.objective.setup.z(point.x), point.trials[0].uniform.state
        if self.search is None:
            return SoftConstraints(np.empty(0), np.empty((0, len(z))))
        if self._latest.get("z") != z.tobytes():
            self._latest.update(
                z=z.tobytes(), constraints=self._constraints_at(self.search, z, state)
            )
        return self._latest["constraints"]

    def _constraints_at(
        self, search: Search, z: np.ndarray, state: np.ndarray
    ) -> SoftConstraints | None:
        found = evaluate(search.task, z[None], state[None, None]).pick(0)
        if not found.usable.all():
            return None
        rows = np.arange(found.margins.shape[-1]) != FOLD
        floors = search.floors[0]
        error = max(floors[[GROWTH, DECAY]].min(), _LEAST_MARGIN) / _ERRORS_IN_MARGIN
        slack = (found.margins[0] - floors)[rows]
        if self.fastest is None:
            miss, along = _selection_miss(search.task, found, self.objective.picture.wavelength)
        else:
            mean, std = self.fastest
            miss, along = (found.log_length[0] - mean) / std, found.length_gradient[0] / std
        return SoftConstraints(
            np.append(slack / error, [miss, -miss]),
            np.vstack([found.margin_gradients[0, rows] / error, along, -along]),
        )

    def cost(self, point: Point | None) -> float:
        if point is None or (constraints := self.constraints(point)) is None:
            return math.inf
        misfit = self.objective.count / 2 * math.log(self.variance(point))
        misfit -= math.log(self.positive if point.trials[0].sign > 0 else 1 - self.positive)
        return misfit + self.prior.cost(point.x[:-1]) + _penalty(constraints.slack)

    def run(self, point: Point, steps: int, settled: float = _SETTLED) -> DescentEnd:
        cost, damping = self.cost(point), 0.0
        if cost == math.inf:
            return DescentEnd(point, cost, False)
        point, derivatives = self.objective.derivatives(point)
        if not derivatives.finite:
            return DescentEnd(point, math.inf, False)
        for _ in range(steps):
            if self._step(point, derivatives, 0.0)[1] < settled:
                return DescentEnd(point, cost, True)
            step, promised, damping = self._short_step(point, derivatives, damping)
            if promised < settled / _STALLED:
                return DescentEnd(point, cost, True)
            tried = self.objective.at(point.x + step, point)
            reached = self.cost(tried)
            if tried is not None and cost - _POOR_SHARE * promised < reached < math.inf:
                # The valley curves: a second step comes back down to its floor.
                there, its_derivatives = self.objective.derivatives(tried)
                if its_derivatives.finite:
                    back = self._short_step(there, its_derivatives, _CORRECTION_DAMPING * damping)
                    again = self.objective.at(there.x + back[0], there)
                    if (lower := self.cost(again)) < reached:
                        tried, reached = again, lower
            onward = self.objective.derivatives(tried) if tried and reached < cost else None
            if onward is not None and onward[1].finite:
                damping /= _DAMPING_FALL if cost - reached > _GOOD_SHARE * promised else 1
                cost, (point, derivatives) = reached, onward
            else:
                damping = max(
                    _DAMPING_RISE * damping, _DAMPING_CURVATURE * promised / (step @ step)
                )
        return DescentEnd(point, cost, self._step(point, derivatives, 0.0)[1] < _STALLED * settled)

    def _short_step(
        self, point: Point, derivatives: LossDerivatives, damping: float
    ) -> tuple[np.ndarray, float, float]:
        while True:
            step, promised = self._step(point, derivatives, damping)
            if not np.abs(step).max() > _LONGEST_STEP:
                return step, promised, damping
            damping = max(2 * damping, _FIRST_DAMPING)

    def _step(
        self, point: Point, derivatives: LossDerivatives, damping: float
    ) -> tuple[np.ndarray, float]:
        """The step that minimises the damped quadratic cost, and what it promises to save."""
        setup, variance = self.objective.setup, self.variance(point)
        gradient = derivatives.gradient / variance + np.append(self.prior.gradient(point.x[:-1]), 0)
        prior = block_diag(self.prior.precision, _GAIN_PRECISION)
        matrix = derivatives.informative(_LEAST_INFORMATIVE) / variance + prior
        root = np.linalg.cholesky(matrix + damping * np.eye(len(matrix))).T
        constraints = self.constraints(point)
        assert constraints is not None
        box = setup.task.coordinates
        jacobian = np.pad(constraints.jacobian, ((0, 0), (0, len(point.x) - len(box.names))))
        lens = development.bounds(len(self.objective.picture.size)) if setup.camera else ((), ())
        limits = tuple(
            np.concatenate([of_z, of_lens, [far]]) - point.x
            for of_z, of_lens, far in zip((box.low, box.high), lens, (-np.inf, np.inf), strict=True)
        )
        violated = constraints.slack < 0
        for _ in range(_ACTIVE_SET_ROUNDS):
            rows = np.vstack([root, jacobian[violated]])
            wanted = np.append(-np.linalg.solve(root.T, gradient), -constraints.slack[violated])
            step = lsq_linear(rows, wanted, limits, method="bvls").x
            before, violated = violated, constraints.slack + jacobian @ step < 0
            if np.array_equal(before, violated):
                break
        eased = _penalty(constraints.slack) - _penalty(constraints.slack + jacobian @ step)
        return step, float(eased - gradient @ step - step @ matrix @ step / 2)


def _penalty(slack: np.ndarray) -> float:
    return float(np.sum(np.minimum(slack, 0) ** 2)) / 2


def _selection_miss(task: Task, point: Evaluation, wavelength: float) -> tuple[float, np.ndarray]:
    """How many standard errors the fastest mode lies from `wavelength`, and its gradient.

    A pattern that grew from noise lies near the fastest mode, by a share of the band of growing
    waves: very near at onset, where that band is narrow, and only roughly far from onset.
    """
    gradient, miss = _miss(
        task, point.z, point.states[0], point.log_length[0], point.length_gradient[0], wavelength
    )
    return float(miss), np.nan_to_num(gradient)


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
        k = 2 * math.pi * scale * jnp.exp(_LOG_K_STEP * jnp.arange(-1, 2) - fastest)
        below, peak, above = curve(k)[0]
        least = _FLATTEST * jnp.abs(peak) + 1e-300
        fall = jnp.maximum(peak - (below + above) / 2, least) / _LOG_K_STEP**2
        variance = _LEAST_ERROR**2 + _BAND_SHARE**2 * jnp.maximum(peak, 0) / fall
        value = (fastest - jnp.log(observed)) * jnp.sqrt(1 / variance + 1 / _MOST_ERROR**2)
        return value, value

    return jax.jacfwd(miss, has_aux=True)(here)
