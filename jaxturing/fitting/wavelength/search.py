"""The pattern-forming parameters nearest the start that give the wanted wavelengths.

A scatter of points at every distance finds the region where patterns form. Adam moves the best of
them together, and sequential quadratic programming lands each exactly.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from scipy.optimize import minimize

from jaxturing.analysis.modes import ranked_mode
from jaxturing.analysis.states import all_states, scattered_starts
from jaxturing.analysis.survey import StateLike, choose_state, survey
from jaxturing.errors import NoAnswerError, warn
from jaxturing.fitting.coordinates import REACH, SCALE
from jaxturing.fitting.priors import Prior
from jaxturing.fitting.wavelength.evaluation import (
    DECAY,
    FOLD,
    GROWTH,
    Evaluation,
    Task,
    evaluate,
)
from jaxturing.numerics.arrays import joined

DEFAULT_STARTS = 16
_SCATTER = 16  # points for each start
_NEAR, _FAR = (1e-3, 1), (0.3, 10)  # their distances in z: a quarter of them, and the rest
_SEARCHES = 96  # for the states of a point where the start's own is lost
_ADAM_STEPS, _ADAM_RATE = 80, 0.3
_ADAM_MEMORY = {"b1": 0.7, "b2": 0.9}  # short, since the penalties switch on and off
_PENALTY = 10.0  # for each unit by which a margin is missed, and for a point with no pattern
_PULL = 1e-3  # towards the start, against the squared error of a log wavelength
_SCALE_WEIGHT = 1e-8  # in that pull: a unit of length has no natural value
_ARRIVED = 0.02  # a miss in log wavelength that the polish closes in a few steps
_POLISHED, _POLISH_STEPS = 5, 60
_APART, _DISTINCT = 0.05, 1e-3  # in z: of starts that are worth a polish each, and of solutions
_EXACT = 1e-8  # of a log wavelength or a margin
_THINNEST_MARGIN = 1e-5  # that is tried before a wavelength is called unreachable
_FOLD_SLACK = np.log(1e3)  # how much nearer to a fold than the start a solution may lie


class _Stalled(Exception):
    pass


class Goal(NamedTuple):
    """`errors` are the relative errors of `log_lengths`; None asks for them exactly.

    A `prior` replaces the pull towards the start. If only the `best` solution is wanted, Adam stops
    once half of its points have arrived.
    """

    log_lengths: np.ndarray
    errors: np.ndarray | None = None
    prior: Prior | None = None
    best: bool = False


class Search:
    """`margin` is the least growth at the peak, and decay at k = 0, over the slowest rate.

    A start that forms patterns by a thinner margin sets the standard instead.
    """

    def __init__(self, task: Task, state: StateLike, margin: float, starts: int, seed: int) -> None:
        self.task, self.box, self.starts = task, task.coordinates, starts
        is_scale = [self.box.scale_is_free and name == SCALE for name in self.box.names]
        self.weights = np.where(is_scale, _SCALE_WEIGHT, 1.0)
        self.scatter, self.radii = self._scatter(state, np.random.default_rng(seed))
        self.seen = [self.scatter]
        self.set_margin(margin)

    def set_margin(self, margin: float) -> None:
        start = self.scatter.pick(0)
        self.floors = np.zeros_like(start.margins)
        for row in (GROWTH, DECAY):
            own = np.where(
                start.usable & (start.margins[:, row] > 0), start.margins[:, row], np.inf
            )
            self.floors[:, row] = np.minimum(margin, own * (1 - 1e-6))
        self.floors[:, FOLD] = np.where(start.usable, start.margins[:, FOLD], -10) - _FOLD_SLACK

    def _scatter(
        self, state: StateLike, random: np.random.Generator
    ) -> tuple[Evaluation, np.ndarray]:
        count, size = _SCATTER * self.starts, len(self.weights)
        radii = np.append(0, np.geomspace(*_NEAR, count // 4))
        radii = np.append(radii, np.geomspace(*_FAR, count - len(radii)))
        centre = np.clip(0, self.box.low, self.box.high)
        z = centre + radii[:, None] * random.normal(size=(count, size)) * (self.weights == 1)
        z = np.where((z < self.box.low) | (z > self.box.high), 2 * centre - z, z)
        z = np.clip(z, self.box.low, self.box.high)
        guesses = np.repeat(self._first_states(z[0], state)[None], count, axis=0)
        found = evaluate(self.task, z, guesses)
        # Far from the start its state may be gone, or another may be the one that patterns.
        lost = ~found.usable.all(axis=1) | (found.margins[..., DECAY] < 0).any(axis=1)
        if state is None and lost.any():
            some = random.permutation(np.flatnonzero(lost))[: 2 * self.starts]
            again = evaluate(self.task, z[some], self._searched(z[some], _SEARCHES))
            for column, better in zip(found, again, strict=True):
                column[some] = better
        return found, radii

    def _first_states(self, z: np.ndarray, state: StateLike) -> np.ndarray:
        systems = [self.task.at(z, index)[0] for index in range(self.task.count)]
        # This also refuses an ill-posed model, or one that conserves a total.
        lists = [survey(system, quietly=system is not systems[0]).modes for system in systems]
        if state is not None:
            return np.array([choose_state(system, state) for system in systems])
        return np.array([m[0].state if m else np.full(systems[0].n, np.nan) for m in lists])

    def _searched(self, z: np.ndarray, starts: int) -> np.ndarray:
        """The first state at each row of `z`, as (point, condition, species)."""
        count, lanes = self.task.count, len(z) * self.task.count
        system, _ = self.task.at(np.repeat(z, count, axis=0), np.arange(lanes) % count)
        states, _ = all_states(
            system, scattered_starts(system.n, system.signed, starts), lanes=lanes
        )
        return ranked_mode(system, states.values).state.T.reshape(len(z), count, -1)

    def shortfall(self, points: Evaluation) -> np.ndarray:
        """How far each point is from forming patterns by the margin."""
        missing = np.maximum(self.floors - points.margins, 0).sum(axis=(-2, -1))
        return np.where(points.usable.all(axis=-1), missing, np.inf)

    def _loss(self, points: Evaluation, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        """A penalised loss for each point, and its gradient."""
        shares = 1.0 if goal.errors is None else (goal.errors.min() / goal.errors) ** 2
        miss = points.log_length - goal.log_lengths
        # It grows only linearly, so that a distant goal cannot outweigh the margins.
        size = np.sqrt(1 + (shares * miss**2).sum(axis=1))
        pull = _PULL * self.weights * points.z
        loss = size + _PENALTY * self.shortfall(points) + (pull * points.z).sum(axis=1) / 2
        gradient = np.einsum("pc,pcz->pz", shares * miss / size[:, None], points.length_gradient)
        short = (points.margins < self.floors).astype(float)
        return loss, gradient - _PENALTY * np.einsum(
            "pcm,pcmz->pz", short, points.margin_gradients
        ) + pull

    def _descend(self, goal: Goal, report: Callable[[float], None]) -> Evaluation:
        """The best point on each start's path."""
        loss, _ = self._loss(self.scatter, goal)
        # The best of each shell, so that near and far are both tried.
        shells = np.argsort(self.radii, kind="stable").reshape(self.starts, -1)
        chosen = shells[np.arange(self.starts), loss[shells].argmin(axis=1)]
        best = here = self.scatter.pick(chosen)
        stride = np.clip(self.radii[chosen], *_NEAR)[:, None]
        begin, update = _adam()
        memory = begin(here.z)
        for step in range(_ADAM_STEPS):
            loss, gradient = self._loss(here, goal)
            change, memory = update(np.where(np.isfinite(loss)[:, None], gradient, 0.0), memory)
            z = np.clip(here.z + stride * np.asarray(change), self.box.low, self.box.high)
            there = evaluate(self.task, z, here.states)
            self.seen.append(there)
            arrived = np.all(there.usable, axis=1)
            stride = np.where(arrived[:, None], stride, stride / 2)
            here = _either(arrived, there, here)
            best = _either(self._loss(here, goal)[0] < self._loss(best, goal)[0], here, best)
            report((step + 1) / _ADAM_STEPS)
            misses = abs(best.log_length - goal.log_lengths).max(axis=1) + self.shortfall(best)
            if goal.best and step >= _ADAM_STEPS / 4 and np.median(misses) < _ARRIVED:
                break
        return best

    def cost(self, point: Evaluation, goal: Goal) -> tuple[float, np.ndarray]:
        """What the polish minimises: the distance from the start, or else the misfit."""
        value, gradient = float(self.weights @ point.z**2) / 2, self.weights * point.z
        if goal.prior is not None:
            value, gradient = float(goal.prior.cost(point.z)), goal.prior.gradient(point.z)
        if goal.errors is None:
            return value, gradient
        miss = (point.log_length - goal.log_lengths) / goal.errors**2
        pull = _PULL if goal.prior is None else 1.0
        misfit = float(miss @ (point.log_length - goal.log_lengths)) / 2
        return misfit + pull * value, miss @ point.length_gradient + pull * gradient

    def _polish(
        self, start: Evaluation, cost: Callable[[Evaluation], Any], exact: Any = None
    ) -> Evaluation:
        """Minimise `cost` within the margins, with the log wavelengths equal to `exact`."""
        latest = {"tried": start, "usable": start}

        def at(z: np.ndarray) -> Evaluation:
            if not np.array_equal(z, latest["tried"].z):
                self.seen.append(evaluate(self.task, np.array([z]), latest["usable"].states[None]))
                latest["tried"] = self.seen[-1].pick(0)
                if latest["tried"].usable.all():
                    latest["usable"] = latest["tried"]
            return latest["tried"]

        def slack(z: np.ndarray) -> np.ndarray:
            return np.where(at(z).usable.all(), at(z).margins - self.floors, -_PENALTY).ravel()

        def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
            point = at(z)
            value, gradient = cost(latest["usable"] if not point.usable.all() else point)
            return value + _PENALTY * (not point.usable.all()), gradient

        rules = [
            {
                "type": "ineq",
                "fun": slack,
                "jac": lambda z: at(z).margin_gradients.reshape(-1, len(z)),
            }
        ]
        if exact is not None:
            miss = {
                "fun": lambda z: at(z).log_length - exact,
                "jac": lambda z: at(z).length_gradient,
            }
            rules.append({"type": "eq", **miss})
        box = list(zip(self.box.low, self.box.high, strict=True))
        options = {"maxiter": _POLISH_STEPS, "ftol": _EXACT / 10}
        path = [start.z]

        def watch(z: np.ndarray) -> None:
            path.append(z.copy())
            if len(path) > 3 and np.abs(path[-3] - z).max() < _EXACT / 100:
                raise _Stalled  # SLSQP does not notice that its constraints cannot be met

        with suppress(_Stalled):
            rest = {"bounds": box, "constraints": rules, "options": options, "callback": watch}
            path.append(minimize(objective, start.z, jac=True, method="SLSQP", **rest).x)
        return at(np.clip(np.nan_to_num(path[-1]), self.box.low, self.box.high))

    def solutions(
        self, goal: Goal, report: Callable[[float], None] = lambda done: None
    ) -> list[Evaluation]:
        """The distinct solutions found, best first."""
        paths = self._descend(goal, report)
        order = np.argsort(self._loss(paths, goal)[0])
        starts = _distinct([self.scatter.pick(0), *map(paths.pick, order)], _APART)
        cost = partial(self.cost, goal=goal)
        exact = goal.log_lengths if goal.errors is None else None
        found: list[Evaluation] = []
        for tried, start in enumerate(starts):
            if found and tried >= _POLISHED:
                break
            end = self._polish(start, cost, exact)
            hit = exact is None or np.abs(end.log_length - exact).max() < _EXACT
            if hit and self.shortfall(end) < _EXACT:
                found.append(end)
        return _distinct(sorted(found, key=lambda point: cost(point)[0]), _DISTINCT)

    def extreme(self, direction: int, short_of: float | None = None) -> Evaluation | None:
        """The pattern-forming point with the longest (+1) or shortest (−1) first wavelength.

        Points past the log wavelength `short_of` do not count.
        """
        limit = np.inf if short_of is None else direction * short_of

        def furthest() -> Evaluation | None:
            seen = joined(self.seen, 0)
            within = direction * seen.log_length[:, 0] < limit
            seen = seen.pick(within & (self.shortfall(seen) < _EXACT))
            return seen.pick(np.argmax(direction * seen.log_length[:, 0])) if len(seen.z) else None

        def cost(point: Evaluation) -> tuple[float, np.ndarray]:
            return -direction * point.log_length[0], -direction * point.length_gradient[0]

        if (start := furthest()) is not None:
            self._polish(start, cost)
        return furthest()

    def is_remote(self, point: Evaluation) -> bool:
        """Whether only the search's own horizon stopped it here."""
        return bool(np.abs(point.z).max() > REACH - 1)


@cache
def _adam() -> tuple[Callable[..., Any], Callable[..., Any]]:
    rate = optax.cosine_decay_schedule(_ADAM_RATE, _ADAM_STEPS, 0.01)
    optimiser = optax.adam(rate, **_ADAM_MEMORY)  # type: ignore[arg-type]
    return jax.jit(optimiser.init), jax.jit(optimiser.update)


def _either(condition: np.ndarray, yes: Evaluation, no: Evaluation) -> Evaluation:
    return Evaluation(*(np.where(condition, a.T, b.T).T for a, b in zip(yes, no, strict=True)))


def _distinct(points: list[Evaluation], gap: float) -> list[Evaluation]:
    kept: list[Evaluation] = []
    for point in points:
        apart = (
            np.abs(point.z - other.z).max() > gap * min(1, np.abs(point.z).max() + _DISTINCT)
            for other in kept
        )
        if point.usable.all() and all(apart):
            kept.append(point)
    return kept


def nearest(search: Search, goal: Goal, unit: str, report: Callable[[float], None]) -> Evaluation:
    """The solution nearest the start. Raises `NoAnswerError` if there is none."""
    if found := search.solutions(goal._replace(best=True), report):
        return found[0]
    search.set_margin(_THINNEST_MARGIN)
    ends = [search.extreme(direction) for direction in (-1, 1)]
    if found := search.solutions(goal, report):
        thinnest = found[0].margins[:, [GROWTH, DECAY]].min()
        warn(
            f"the wavelength is reached only at the edge of the pattern-forming region (margin "
            f"{thinnest:.2g}), so the pattern is fragile. Free more parameters."
        )
        return found[0]
    name, free = search.task.name, ", ".join(search.box.names)
    shortest, longest = ends
    if shortest is None or longest is None:
        what = "Turing instability" if search.task.requirement is None else "pattern of that kind"
        raise NoAnswerError(
            f"{name}: no {what} was found for any {free}, so no wavelength is reachable. Free "
            "other parameters, widen the bounds, or start from other values."
        )
    edges = [shortest, longest]
    if shortest.log_length[0] < goal.log_lengths[0] < longest.log_length[0]:
        inner = [search.extreme(direction, goal.log_lengths[0]) for direction in (1, -1)]
        edges[1:1] = [edge for edge in inner if edge is not None]
    lengths = [f"{math.exp(edge.log_length[0]):.6g}" for edge in edges]
    spans = " and ".join(map("{} to {}".format, lengths[::2], lengths[1::2]))
    target, unit = math.exp(goal.log_lengths[0]), f" {unit}".rstrip()
    raise NoAnswerError(
        f"{name}: the wavelength {target:.6g}{unit} is unreachable by changing {free}. The "
        f"reachable range is {spans}{unit}{' or more' * search.is_remote(longest)}. Free more "
        "parameters or scale, or widen the bounds."
    )
