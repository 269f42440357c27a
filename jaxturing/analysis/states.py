"""Uniform steady states: the one near a guess, or all of them without a guess.

Newton's method runs on the logarithms of the species, so no scale is assumed, and from every subset
of them, so states with extinct species are exact. A second round starts close around each state
found, which is where its twin lies near a fold.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxturing.analysis.system import Local, System, Vector
from jaxturing.numerics.arrays import (
    Array,
    epsilon,
    every,
    largest,
    namespace,
    row_of,
    search,
    stacked,
    stored,
    take,
    total,
    while_loop,
    with_row,
)
from jaxturing.numerics.linear import Matrix, eliminate
from jaxturing.numerics.newton import Iteration, Root, as_root, newton

# A style is a sum of these, and several widen the basins. Without `FREE`, steps are taken in the
# logarithm and kept short: all in proportion, or each `CLIPPED`.
PER_CAPITA, CLIPPED, FREE = 1, 2, 4
_LONGEST_STEP = 1.5  # in the logarithm of a species
_PROPORTIONAL, _HOPELESS = 1e-4, 1e8  # relative steps down: this near to 1, and this long
_STEPS, _TWIN_STEPS, _GUESS_STEPS = 80, 16, 40
_ROUND_OFF = 16  # in units of the precision: what the sum of a rate's terms can leave of a zero
UNDETERMINED = 1e-3  # a root that round-off can move by this share is no isolated state

# Runs `function(system, lanes, *shared)`. A sweep's compiles it and spreads it over devices.
Runner = Callable[..., Any]


def directly(function: Callable[..., Any], system: System, *arguments: Any) -> Any:
    return function(system, *arguments)


def tolerance() -> float:
    """A relative Newton step this small ends a search: a double root is known no better."""
    return 8 * epsilon() ** 0.5


class Starts(NamedTuple):
    """Where searches set out, in which style, and for how many steps. The last axis lists them."""

    points: Array
    styles: Array
    budgets: Array


class Roots(NamedTuple):
    """Where searches ended. Round-off may have moved a state by the share `error`.

    Those that are `found` are `steady`, feasible and isolated. `index` is the
    topological index, or 0 if an absent species can invade. The sum over a model's states does not
    change as they meet, so it shows when one has been missed.
    """

    states: Array
    steady: Array
    found: Array
    error: Array
    index: Array
    needed: Array


class States(NamedTuple):
    """Each lane's states as (row, species, lane), with NaN in unused rows, and their index."""

    values: Array
    count: Array  # type: ignore[assignment]  # hides tuple.count
    index: Array  # type: ignore[assignment]


class Equations(NamedTuple):
    """The conditions for a steady state. `sizes` are those of each one's terms.

    A species that is absent, and that nothing feeds, is `held` at zero.
    """

    values: Vector
    jacobian: Matrix
    sizes: Vector
    held: Vector

    def vanish(self, share: float) -> Array:
        return every(
            abs(f) <= share * size for f, size in zip(self.values, self.sizes, strict=True)
        )

    def are_round_off(self) -> Array:
        return self.vanish(_ROUND_OFF * epsilon())

    def weights(self) -> Vector:
        """As pivots, rows of like size keep a species that should be zero exactly so."""
        least = epsilon() ** 2 * largest(self.sizes)
        return [1 / (size + least + (least == 0)) for size in self.sizes]


def equations_at(local: Local, y: Vector) -> Equations:
    xp, n = namespace(local.residual), range(len(y))
    absent = [value == 0 for value in y]
    terms = [[xp.where(absent[j], 0, abs(row[j] * y[j])) for j in n] for row in local.jacobian]
    sizes = [total(row) for row in terms]
    held = [absent[i] & (local.residual[i] == 0) & (sizes[i] == 0) for i in n]
    jacobian = [
        [xp.where(held[i] | held[j], float(i == j), local.jacobian[i][j]) for j in n] for i in n
    ]
    return Equations(*stored((local.residual, jacobian, sizes)), held)


def _relative_solution(
    equations: Equations, y: Vector, rhs: Vector, diagonal: Vector | None = None
) -> tuple[Vector, Array]:
    """As a share of each species, or for an absent one in its own units; and the determinant."""
    units = [value + (value == 0) for value in y]
    rows = [
        [*(entry * unit for entry, unit in zip(row, units, strict=True)), b]
        for row, b in zip(equations.jacobian, rhs, strict=True)
    ]
    for i, extra in enumerate(diagonal or ()):
        rows[i][i] = rows[i][i] + extra
    if len(y) > 2:
        rows = [[w * x for x in row] for w, row in zip(equations.weights(), rows, strict=True)]
    solution, determinant = eliminate([row[:-1] for row in rows], [row[-1:] for row in rows])
    return [row[0] for row in solution], determinant


def _step(y: Vector, data: tuple[System, Array]) -> Vector:
    (system, style), xp = data, namespace(y)
    equations = equations_at(system.at(y), y)
    pairs = zip(equations.values, y, strict=True)
    per_capita = [xp.where((style & PER_CAPITA > 0) & (x != 0), -f, 0) for f, x in pairs]
    step, _ = _relative_solution(equations, y, equations.values, per_capita)
    still, stays = stored(equations.are_round_off()), style & FREE == 0
    return [xp.where(still | stays & (x == 0), 0, d) for x, d in zip(y, step, strict=True)]


def _length(step: Vector) -> Array:
    return largest(map(abs, step))


def _move(y: Vector, step: Vector, _: Any, data: tuple[System, Array]) -> Vector:
    xp, style = namespace(y), data[1]
    shortening = 1 / xp.maximum(1, _length(step) / _LONGEST_STEP)

    def moved(x: Array, d: Array) -> Array:
        s = xp.where(style & CLIPPED, xp.clip(d, -_LONGEST_STEP, _LONGEST_STEP), d * shortening) / 4
        factor = (1 - s * (1 - s * (1 / 2 - s / 6))) ** 2  # exp(−step/2), near enough
        free = xp.where(x == 0, 0 - d, xp.where(abs(1 - d) < tolerance(), 0, x * (1 - d)))
        # If a rate is in proportion to its species, the logarithm would fall forever.
        falls = (d <= 1) & (d > 1 - _PROPORTIONAL)
        return xp.where(
            (style & FREE > 0) | falls, free, xp.where(d > _HOPELESS, np.nan, x * factor * factor)
        )

    return [moved(x, d) for x, d in zip(y, step, strict=True)]


def _newton(system: System, starts: Starts) -> Root:
    iteration, data = Iteration(_step, _move, _length), (system, starts.styles)
    return newton(iteration, list(starts.points), data, tolerance(), starts.budgets)


def _is_feasible(system: System, y: Vector) -> Array:
    return every(namespace(y).isfinite(x) & ((x >= 0) | system.signed) for x in y)


@search()
def state_near(system: System, guess: Array) -> tuple[Array, Array]:
    """The state that Newton's method reaches from each lane's `guess`, and whether it does."""
    root = _newton(system, Starts(guess, np.array(FREE), np.array(_GUESS_STEPS)))
    return stacked(root.x), root.converged & _is_feasible(system, root.x)


def differentiable_state(system: System, y: Array) -> Array:
    """One known state `y`, as a function of the parameters."""
    frozen = jax.lax.stop_gradient((system, y))
    held = stacked(equations_at(frozen[0].at(frozen[1]), frozen[1]).held)
    return as_root(lambda y: jax.numpy.where(held, y, stacked(system.at(y).residual)), y)


def descend(system: System, starts: Starts) -> Roots:
    """One search in each lane."""
    root = _newton(system, starts)
    y, xp, local = root.x, namespace(root.x), system.at(root.x)
    equations = equations_at(local, y)
    # Round-off of irregular sign and size, lest the errors cancel by a model's symmetry.
    pairs = enumerate(zip(equations.values, equations.sizes, strict=True))
    noise = [(-0.8) ** (i % 5) * (abs(f) + epsilon() * size) for i, (f, size) in pairs]
    errors, sign = _relative_solution(equations, y, noise)
    error = _length([xp.where(x == 0, 0, e) for x, e in zip(y, errors, strict=True)])
    steady = root.converged & equations.vanish(tolerance())
    steady &= every(xp.isfinite(entry) for row in local.jacobian for entry in row)
    for i, (x, held) in enumerate(zip(y, equations.held, strict=True)):
        invades = held & (local.jacobian[i][i] > 0)
        sign = sign * xp.where(invades, -1 * system.signed, xp.where(held | (x < 0), 1, -1))
    index = xp.sign(xp.nan_to_num(sign)).astype(int)
    found = steady & _is_feasible(system, y) & (error < UNDETERMINED)
    return Roots(stacked(y), *stored((steady, found, error, index)), root.needed)


def same_state(a: Vector, b: Vector, error: Array) -> Array:
    """`error` is that of either. About a triple root, searches end 100 times further apart."""
    share = 4 * tolerance() + 100 * error
    return every(abs(x - y) <= share * abs(y) for x, y in zip(a, b, strict=True))


def capacity(n: int) -> int:
    """The most states that are kept of a model with `n` species."""
    return min(8 * 2**n, 512)


def searches(system: System, lanes: int, starts: Starts, run: Runner) -> Roots:
    """Every lane from every start. The last two axes are (start, lane)."""
    xp, shape = namespace(system, starts), (starts.points.shape[1], lanes)
    points = starts.points if starts.points.ndim == 3 else starts.points[..., None]
    flat = Starts(
        xp.broadcast_to(points, (system.n, *shape)).reshape(system.n, -1),
        *(xp.repeat(column, lanes) for column in starts[1:]),
    )
    roots = run(descend, take(system, np.tile(np.arange(lanes), shape[0])), flat)
    return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], *shape), roots)


def distinct(roots: Roots) -> tuple[States, Array]:
    """The states, and for each search the row of the one that it reached, or −1."""
    xp, (n, _, lanes) = namespace(roots), roots.states.shape

    def add(state: tuple) -> tuple:
        (values, count, index), labels, row = state
        left = roots.found & (labels < 0)
        first, more = xp.where(left, roots.error, np.inf).argmin(axis=0), left.any(axis=0)
        y = xp.where(more, row_of(roots.states.swapaxes(0, 1), first), np.nan)
        labels = xp.where(left & same_state(roots.states, y, roots.error), row, labels)
        index = index + more * row_of(roots.index, first)
        return States(with_row(values, row, y), count + more, index), labels, row + 1

    def unfinished(state: tuple) -> Array:
        return (roots.found & (state[1] < 0)).any() & (state[2] < capacity(n))

    none = xp.zeros(lanes, int)
    empty = States(xp.full((capacity(n), n, lanes), np.nan), none, none)
    return while_loop(unfinished, add, (empty, xp.full(roots.found.shape, -1), 0))[:2]


def roots_from(system: System, lanes: int, starts: Starts, twins: int, run: Runner) -> Roots:
    """From the `starts`, and then from that many points close around the states that they gave."""
    first, order = searches(system, lanes, starts, run), np.arange(twins)
    xp, known = namespace(first), distinct(first)[0]
    rows = order[:, None, None] // 4 % xp.maximum(known.count, 1)
    around = xp.take_along_axis(known.values, rows, axis=0).swapaxes(0, 1)
    around = around * _scattered(system.n, twins, system.signed)[1][..., None]
    second = searches(system, lanes, Starts(around, order % 4, 0 * order + _TWIN_STEPS), run)
    return jax.tree.map(lambda *rounds: xp.concatenate(rounds, axis=-2), first, second)


def scattered_starts(n: int, signed: bool, count: int | None = None) -> Starts:
    """Fixed points of every size, which need no guess."""
    count = count or min(384 * n * n, 4096)
    return Starts(_scattered(n, count, signed)[0], np.arange(count) % 4, np.full(count, _STEPS))


@cache
def _scattered(n: int, count: int, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Points, and factors that take a state to the points around it."""
    random = np.random.default_rng(0)
    common = random.uniform(-1, 1, (count, 1)) * random.choice([2, 8, 30], (count, 1))
    own = random.uniform(-1, 1, (count, n)) * random.choice([2, 6, 16], (count, 1))
    subsets = (np.arange(count)[:, None] // 2 >> np.arange(n)) & 1
    if 2**n > count // 2:
        subsets = random.integers(2, size=(count, n))
    present = np.where(random.random((count, 1)) < 0.5, 1, subsets)
    signs = random.choice([-1, 1], (count, n)) if signed else 1
    jitter = random.normal(size=(count, n)) * 10 ** random.uniform(-5, 0.5, (count, 1))
    return (signs * present * np.exp(common + own)).T + 0.0, np.exp(jitter).T


@search("lanes")
def all_states(system: System, starts: Starts, lanes: int = 1) -> tuple[States, Roots]:
    """Every feasible state that the `starts` lead to, and where each search ended."""
    roots = roots_from(system, lanes, starts, len(starts.styles) // 3, directly)
    return distinct(roots)[0], roots
