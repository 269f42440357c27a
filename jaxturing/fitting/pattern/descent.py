"""Levenberg and Marquardt's descent of the loss, within the region where patterns form."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from jaxturing.fitting.pattern.objective import Objective, Point, Shape
from jaxturing.fitting.pattern.selection import selection_miss
from jaxturing.fitting.priors import Prior
from jaxturing.fitting.wavelength.evaluation import DECAY, FOLD, GROWTH, evaluate
from jaxturing.fitting.wavelength.search import Search

# No model is trusted to match a pattern to better than this share of its standard deviation.
MODEL_ERROR = 0.002
_LONGEST_STEP = 0.5
_SETTLED = 0.03  # of the cost, which rises by 0.5 at one standard deviation


class Fence(NamedTuple):
    """How far inside the pattern-forming region a point is, and the slopes of that along z.

    The last two rows are walls on either side of the observed wavelength, with no room between.
    """

    room: np.ndarray
    slopes: np.ndarray


class End(NamedTuple):
    point: Point
    cost: float
    settled: bool


@dataclass(frozen=True)
class Descent:
    """The cost is a negative log posterior. `slack` is the variance that pixels do not average out.

    With no `search`, the model need not form patterns from noise.
    """

    objective: Objective
    prior: Prior
    search: Search | None
    slack: float = MODEL_ERROR**2
    _probed: dict[str, Any] = field(default_factory=dict)  # the latest, which is asked for often

    def variance(self, point: Point) -> float:
        return point.loss / self.objective.count + self.slack

    def fence(self, point: Point) -> Fence | None:
        z, state = point.x[:-1], point.trials[0].uniform.state
        if self.search is None:
            return Fence(np.empty(0), np.empty((0, len(z))))
        if self._probed.get("z") != z.tobytes():
            self._probed.update(z=z.tobytes(), fence=self._fence_at(self.search, z, state))
        return self._probed["fence"]

    def _fence_at(self, search: Search, z: np.ndarray, state: np.ndarray) -> Fence | None:
        found = evaluate(search.task, z[None], state[None, None]).pick(0)
        if not found.usable.all():
            return None
        rows = np.arange(found.margins.shape[-1]) != FOLD
        floors = search.floors[0]
        softness = max(floors[[GROWTH, DECAY]].min(), 1e-4) / 3
        room = (found.margins[0] - floors)[rows]
        miss, along = selection_miss(search.task, found, self.objective.picture.wavelength)
        return Fence(
            np.append(room / softness, [miss, -miss]),
            np.vstack([found.margin_gradients[0, rows] / softness, along, -along]),
        )

    def cost(self, point: Point | None) -> float:
        if point is None or (fence := self.fence(point)) is None:
            return math.inf
        misfit = self.objective.count / 2 * math.log(self.variance(point))
        return misfit + self.prior.cost(point.x[:-1]) + _trespass(fence.room)

    def run(self, point: Point, steps: int, settled: float = _SETTLED) -> End:
        cost, damping = self.cost(point), 0.0
        if cost == math.inf:
            return End(point, cost, False)
        point, shape = self.objective.shape(point)
        for _ in range(steps):
            if self._step(point, shape, 0.0)[1] < settled:
                return End(point, cost, True)
            step, promised, damping = self._short_step(point, shape, damping)
            if promised < settled / 10:
                return End(point, cost, True)
            tried = self.objective.at(point.x + step, point)
            reached = self.cost(tried)
            if tried is not None and cost - promised / 4 < reached < math.inf:
                # The valley curves: a second step comes back down to its floor.
                there, slope = self.objective.shape(tried)
                back = self._short_step(there, slope, 10 * damping)[0]
                again = self.objective.at(there.x + back, there)
                if (lower := self.cost(again)) < reached:
                    tried, reached = again, lower
            if tried is not None and reached < cost:
                damping /= 5 if cost - reached > promised / 2 else 1
                cost, (point, shape) = reached, self.objective.shape(tried)
            else:
                damping = max(6 * damping, 4 * promised / (step @ step))
        return End(point, cost, self._step(point, shape, 0.0)[1] < 10 * settled)

    def _short_step(
        self, point: Point, shape: Shape, damping: float
    ) -> tuple[np.ndarray, float, float]:
        while True:
            step, promised = self._step(point, shape, damping)
            if not np.abs(step).max() > _LONGEST_STEP:
                return step, promised, damping
            damping = max(2 * damping, 0.1)

    def _step(self, point: Point, shape: Shape, damping: float) -> tuple[np.ndarray, float]:
        """The step that minimises the damped quadratic cost, and what it promises to save."""
        box, z, variance = self.objective.setting.box, point.x[:-1], self.variance(point)
        gradient = shape.gradient / variance + np.append(self.prior.gradient(z), 0)
        matrix = shape.informative(0.1) / variance + np.diag(np.append(self.prior.spread**-2, 0.1))
        root = np.linalg.cholesky(matrix + damping * np.eye(len(matrix))).T
        fence = self.fence(point)
        assert fence is not None
        walls = np.pad(fence.slopes, ((0, 0), (0, 1)))
        limits = np.append(box.low - z, -np.inf), np.append(box.high - z, np.inf)
        outside = fence.room < 0
        for _ in range(4):
            rows = np.vstack([root, walls[outside]])
            wanted = np.append(-np.linalg.solve(root.T, gradient), -fence.room[outside])
            step = lsq_linear(rows, wanted, limits, method="bvls").x
            before, outside = outside, fence.room + walls @ step < 0
            if np.array_equal(before, outside):
                break
        eased = _trespass(fence.room) - _trespass(fence.room + walls @ step)
        return step, float(eased - gradient @ step - step @ matrix @ step / 2)


def _trespass(room: np.ndarray) -> float:
    return float(np.sum(np.minimum(room, 0) ** 2)) / 2
