"""Uniform steady states: all of them without a guess, or the one near a guess."""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.matrices import as_root, solve
from jaxturing.model import Model
from jaxturing.space.linearise import kinetics

_SEARCH_STEPS = 80
_LONGEST_STEP = 1.5  # in the logarithm of a species


def settled() -> float:
    """A relative Newton step this small ends the search: a double root is known no better."""
    return 8 * float(jnp.finfo(float).eps) ** 0.5


def residual(model: Model, y: Array, dim: int) -> Array:
    """What vanishes at a uniform steady state."""
    rates = kinetics(model, y, dim)
    for name, total in model.totals:
        rates = rates.at[model.species.index(name)].set(total(tuple(y), model.params))
    return rates


def _residual_and_jacobian(model: Model, y: Array, dim: int) -> tuple[Array, Array]:
    jacobian, value = jax.jacfwd(lambda y: (residual(model, y, dim),) * 2, has_aux=True)(y)
    return value, jacobian


def _without(absent: Array, value: Array, jacobian: Array) -> tuple[Array, Array]:
    """Newton's system with the absent species held at zero."""
    held = absent[:, None] | absent[None, :]
    return jnp.where(absent, 0.0, value), jnp.where(held, jnp.eye(len(value)), jacobian)


def newton(model: Model, guess: Array, dim: int, steps: int = 12) -> tuple[Array, Array]:
    """The state near `guess`, and whether it was reached. Carries no derivatives."""
    model, guess = jax.lax.stop_gradient((model, guess))

    def iterate(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        y, _, count = carry
        value, jacobian = _residual_and_jacobian(model, y, dim)
        # An extinct species stays exactly extinct, unless something feeds it.
        fed = (jacobian != 0) & (y != 0)[None, :]
        value, jacobian = _without((y == 0) & (value == 0) & ~fed.any(axis=1), value, jacobian)
        step = solve(jacobian, value)
        return y - step, jnp.all(jnp.abs(step) <= settled() * jnp.abs(y)), count + 1

    start = (guess, jnp.array(False), jnp.array(0))
    y, done, _ = jax.lax.while_loop(lambda c: ~c[1] & (c[2] < steps), iterate, start)
    return y, done & jnp.isfinite(y).all()


def is_feasible(model: Model, y: Array) -> Array:
    return jnp.all(y >= 0) | model.signed


def differentiable_state(model: Model, y: Array, dim: int) -> Array:
    """The known state `y`, as a function of the parameters."""
    return as_root(lambda y: residual(model, y, dim), y)


class States(NamedTuple):
    """The first `filled` rows of `values` are states. `complete` is false if more did not fit."""

    values: Array
    filled: Array
    complete: Array


def all_states(model: Model, dim: int, starts: int = 0, capacity: int = 0) -> States:
    """Every feasible state that a search from `starts` points finds. Carries no derivatives.

    Newton's method runs on the logarithms of the species, so no scale is assumed, and on every
    subset of them, so states with extinct species are exact. A second round starts close around
    each state found, which is where its twin lies near a fold.
    """
    model, n = jax.lax.stop_gradient(model), len(model.species)
    starts, capacity = starts or min(384 * n * n, 4096), capacity or min(8 * 2**n, 512)
    spread, jitter = starting_points(n, starts, model.signed)
    styles = jnp.arange(starts) % 4

    def search(round_: Array, found: States) -> States:
        seeds = found.values[jnp.arange(starts) // 4 % jnp.maximum(found.filled, 1)] * jitter
        points = jnp.where(round_ == 0, spread, seeds)
        roots, ok = jax.vmap(lambda y, style: _descend(model, y, style, dim))(points, styles)
        known = jnp.arange(capacity) < found.filled
        return _distinct(jnp.vstack([found.values, roots]), jnp.append(known, ok), capacity)

    nothing = States(jnp.ones((capacity, n)), jnp.array(0), jnp.array(True))
    return jax.lax.fori_loop(0, 2, search, nothing)


@cache
def starting_points(n: int, count: int, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    common = random.uniform(-1, 1, (count, 1)) * random.choice([2, 8, 30], (count, 1))
    own = random.uniform(-1, 1, (count, n)) * random.choice([2, 6, 16], (count, 1))
    subsets = (np.arange(count)[:, None] // 2 >> np.arange(n)) & 1
    if 2**n > count // 2:
        subsets = random.integers(2, size=(count, n))
    present = np.where(random.random((count, 1)) < 0.5, 1, subsets)
    signs = random.choice([-1, 1], (count, n)) if signed else 1
    jitter = random.normal(size=(count, n)) * 10 ** random.uniform(-5, 0.5, (count, 1))
    return signs * present * np.exp(common + own), np.exp(jitter)


def _descend(model: Model, start: Array, style: Array, dim: int) -> tuple[Array, Array]:
    """Four styles widen the basins: rates or per-capita rates, steps clipped or shortened."""
    absent = start == 0

    def iterate(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        y, _, _, count = carry
        value, jacobian = _residual_and_jacobian(model, y, dim)
        sound = jnp.all(~absent | (value == 0)) & jnp.isfinite(jacobian).all()
        value, jacobian = _without(absent, value, jacobian * y - (style % 2) * jnp.diag(value))
        step = solve(jacobian, value)
        length = jnp.abs(step).max()
        shortened = step / jnp.maximum(1, length / _LONGEST_STEP)
        step = jnp.where(style < 2, shortened, jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        return y * jnp.exp(-step), length, sound, count + 1

    def searching(carry: tuple[Array, Array, Array, Array]) -> Array:
        return (carry[1] > settled() ** 1.5) & (carry[3] < _SEARCH_STEPS)

    first = (start, jnp.array(jnp.inf), jnp.array(False), jnp.array(0))
    y, length, sound, _ = jax.lax.while_loop(searching, iterate, first)
    return y, (length < settled()) & sound & jnp.isfinite(y).all()


def _distinct(roots: Array, ok: Array, capacity: int) -> States:
    def take(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, count, left = carry
        root = roots[jnp.argmax(left)]
        same = jnp.all(jnp.abs(roots - root) <= 4 * settled() * jnp.abs(root), axis=1)
        return values.at[count].set(root), count + 1, left & ~same

    start = (jnp.ones((capacity, roots.shape[1])), jnp.array(0), ok)
    values, count, left = jax.lax.while_loop(lambda c: c[2].any() & (c[1] < capacity), take, start)
    return States(values, count, ~left.any())


@jax.jit(static_argnames="dim")
def is_at_rest(model: Model, y: Array, dim: int) -> Array:
    """Whether every rate vanishes, including those that `totals` stood in for."""
    jacobian, rates = jax.jacfwd(lambda y: (kinetics(model, y, dim),) * 2, has_aux=True)(y)
    return jnp.all(jnp.abs(rates) <= settled() * (jnp.abs(jacobian) @ jnp.abs(y)))


def conserved_weights(model: Model, dim: int) -> np.ndarray | None:
    """Weights of a total that the kinetics conserve, which makes the states a family."""
    n = len(model.species)
    points = np.exp(np.random.default_rng(0).uniform(-1, 1, (4 * n, n)))
    samples = np.asarray(_residuals(model, points, dim))
    samples = samples[np.isfinite(samples).all(axis=1)]
    if len(samples) < 2 * n:
        return None
    sizes = np.abs(samples).max(axis=0)
    sizes[sizes == 0] = 1
    _, strengths, directions = np.linalg.svd(samples / sizes)
    if strengths[-1] > 1e3 * np.finfo(samples.dtype).eps:
        return None
    weights = np.where(np.abs(directions[-1]) > settled(), directions[-1], 0) / sizes
    return weights / weights[np.flatnonzero(weights)[0]]


@jax.jit(static_argnames="dim")
def _residuals(model: Model, points: Array, dim: int) -> Array:
    return jax.vmap(lambda y: residual(model, y, dim))(points)
