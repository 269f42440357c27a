"""Keeping a step short enough to see what changes with time.

An error estimate samples the forcing at a few instants, so a long step from rest can pass over a
whole pulse, or a whole season. Before each step, the switches and curves that the model applies to
the time are sampled far more densely. They are single numbers, so that costs little.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array

from jaxturing.domains.placing import TIME, stretch
from jaxturing.model import averaged, with_params
from jaxturing.numerics.replay import bind, replay
from jaxturing.simulation.equation import Equation
from jaxturing.space.formula import names_in
from jaxturing.space.linearise import Ports

# The first is just past the step's start, which may be the very instant of a switch.
_SHARES = np.maximum(np.linspace(0, 1, 128), 1e-9)
_ZOOMS = 3  # a pulse between two samples is found from any switch that comes with it
_CURVES = {"sin", "cos", "tanh", "erf", "logistic", "exp"}  # whose natural size is 1
_STAIRS = {"sign", "floor", "ceil", "round"}


def seen_step(equation: Equation, h: Array, radians: float) -> Array:
    """`h`, or less: up to just past the next switch, and so many `radians` of any curve."""
    equation = jax.lax.stop_gradient(equation)
    now, count = equation.model.params[TIME], len(_SHARES) - 1

    def closer(turn: int, span: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """The part of an interval that holds its first switch; and what the curves allow."""
        low, high, smooth = span
        lags = low + (high - low) * _SHARES
        curves, switches = jax.vmap(lambda t: _signals(equation, t))(now + lags)
        moved = jnp.array([np.zeros(count, bool), *(x[1:] != x[0] for x in switches)]).any(axis=0)
        first = jnp.where(moved.any(), moved.argmax(), count - 1)
        for x in curves:
            bends = jnp.abs(jnp.diff(x, 2)) * count**2 / jnp.fmax(jnp.abs(x[1:-1]), 1)
            allowed = jnp.fmax(lags[:-2], (high - low) * radians / jnp.sqrt(bends))
            smooth = jnp.where(turn == 0, jnp.fmin(smooth, allowed.min()), smooth)
        return lags[first], jnp.where(first == count - 1, high, lags[first + 1]), smooth

    h = h.astype(float)
    return jnp.minimum(*jax.lax.fori_loop(0, _ZOOMS, closer, (0 * h, h, h))[1:])


def _signals(equation: Equation, time: Array) -> tuple[list[Array], list[Array]]:
    """The values at `time` of the smooth curves, and of what changes in jumps."""
    model, grid = averaged(equation.model), equation.grid

    def forced(time: Array) -> Any:
        timed = with_params(model, {TIME: time})
        values = {**timed.params, **dict(zip(model.species, equation.walls, strict=True))}
        conditions = (condition for own in grid.walls.values() for condition in own.values())
        terms = (x for own in conditions for x in own.terms if TIME in names_in(x))
        walls = [function(values) for function in dict.fromkeys(x.function for x in terms)]
        growth = grid.growth and stretch(grid, timed.params, time)
        return timed(equation.walls, Ports(equation.dim)), walls, growth

    found: tuple[list[Array], list[Array]] = ([], [])
    _listen(jax.make_jaxpr(forced)(time), [time], [True], *found)
    return found


def _listen(
    program: Any, inputs: Sequence[Any], timed: Sequence[bool], curves: list, switches: list
) -> list[Any]:
    varying = {v for v, flag in zip(program.jaxpr.invars, timed, strict=True) if flag}

    def rule(step: Any, operands: list[Any]) -> list[Any] | None:
        flags = [not isinstance(v, Literal) and v in varying for v in step.invars]
        if not any(flags):
            return None
        varying.update(step.outvars)
        name = step.primitive.name
        if name == "jit":
            return _listen(step.params["jaxpr"], operands, flags, curves, switches)
        results = bind(step, operands)
        if any(np.ndim(x) for x in results):
            return results
        if name in _CURVES:
            curves.extend(results)
        elif name in ("max", "min", "abs", "rem"):
            a, b = (*operands, 0)[:2]
            switches.append(jnp.trunc(a / b) if name == "rem" else a > b)
        else:
            whole = [x for x in results if not jnp.issubdtype(x.dtype, jnp.inexact)]
            switches.extend(results if name in _STAIRS else whole)
        return results

    return replay(program, inputs, rule)
