"""Newton's method, for one large system or a small one in each lane, and a root's derivatives.

Optimistix's solvers are not used here: they run only as compiled programs, take seconds to
compile, and judge all unknowns by one norm.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.numerics.arrays import (
    Array,
    choose,
    each_lane,
    is_traced,
    iterate,
    namespace,
    stored,
)
from jaxturing.numerics.linear import solve

_NEAR = 0.05  # a search whose step is this short is let run past its budget
_OVERTIME = 30  # steps: at a double root each only halves the error
_RETREAT = 3  # the factor by which a step that made things worse is shortened


class Root(NamedTuple):
    """Where an iteration ended, with its last `step`, and the least budget that would have done."""

    x: Any
    converged: Array
    step: Any
    needed: Array


class Iteration(NamedTuple):
    """What makes Newton's method particular to a problem. Each function also takes its `data`.

    `step(x)` solves the linearised equations, by any means, and may return more than the step.
    `move(x, step, share)` takes a share of it, and `size(step)` says how far the root still is.
    With `retreats`, a step that does not reduce the size is shortened, that often in all.
    """

    step: Callable[[Any, Any], Any]
    move: Callable[[Any, Any, Any, Any], Any]
    size: Callable[[Any], Array]
    retreats: int = 0


def newton(iteration: Iteration, x: Any, data: Any, tolerance: float, budget: Any) -> Root:
    """From `x` until the size is within `tolerance`, or the `budget` of steps is spent."""
    solved, move, size, retreats = iteration

    def going(state: tuple, given: tuple, count: Any) -> Array:
        length, (_, budget) = size(state[1]), given
        may_go_on = count < budget + _OVERTIME * ((length < _NEAR) & (budget > 0))
        return (length > tolerance) & may_go_on & (not retreats or state[3] <= retreats)

    def advance(state: tuple, given: tuple, count: Any) -> tuple:
        (x, step, needed, *failures), data = state, given[0]
        needed = choose(size(step) < _NEAR, needed, count + 1)
        ahead = stored(move(x, step, state[4] if retreats else 1.0, data))
        onward = solved(ahead, data)
        if not retreats:
            return ahead, onward, needed
        better = size(onward) < size(step)
        worse = (x, step, needed, failures[0] + 1, failures[1] / _RETREAT)
        return choose(better, (ahead, onward, needed, failures[0], 1.0), worse)

    step = solved(x, data)
    zero = namespace(step).zeros(np.shape(size(step)), int)
    first = (x, step, zero, *([zero, zero + 1.0] if retreats else []))
    x, step, needed, *_ = iterate(going, advance, first, (data, budget))
    converged = size(step) <= tolerance
    return Root(stored(choose(converged, move(x, step, 1.0, data), x)), converged, step, needed)


def as_root(residual: Callable[[Array], Array], root: Array) -> Array:
    """Give a known `root` of `residual` the derivatives of the implicit function theorem."""

    def tangent_solve(linear: Callable[[Array], Array], rhs: Array) -> Array:
        if rhs.ndim == 0:
            return rhs / linear(jnp.ones_like(rhs))
        return solve(jax.jacfwd(linear)(jnp.zeros_like(rhs)), rhs)

    return jax.lax.custom_root(residual, jax.lax.stop_gradient(root), lambda _, x: x, tangent_solve)


def with_derivatives(smooth: Callable[[Any, Any], Any], inputs: Any, found: Any) -> Any:
    """`found`, which a search gave. Its derivatives are those of `smooth(inputs, found)`.

    That recomputes one lane by `as_root`, and is not even traced unless a derivative is taken.
    """
    return _found(smooth, inputs, found) if is_traced(inputs) else found


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _found(smooth: Callable[[Any, Any], Any], inputs: Any, found: Any) -> Any:
    return found


@_found.defjvp
def _found_jvp(smooth: Callable[[Any, Any], Any], primals: tuple, tangents: tuple) -> Any:
    found = jax.lax.stop_gradient(primals[1])
    return jax.jvp(lambda inputs: each_lane(smooth, inputs, found), primals[:1], tangents[:1])
