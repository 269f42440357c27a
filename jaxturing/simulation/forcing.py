"""Keeping a step short enough to see what changes with time.

An error estimate samples the forcing at a few instants, so a long step from rest can pass over a
whole pulse, or a whole season. Before each step, the switches and curves that the model applies to
the time are sampled far more densely. They are single numbers, so that costs little.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array

from jaxturing.domains.growth import stretch
from jaxturing.model import averaged, with_params
from jaxturing.numerics.replay import bind, replay
from jaxturing.simulation.equation import Equation
from jaxturing.space.formula import TIME, names_in
from jaxturing.space.linearise import Ports

# The first is just past the step's start, which may be the very instant of a switch.
_SHARES = np.maximum(np.linspace(0, 1, 128), 1e-9)
_ZOOMS = 3  # a pulse between two samples is found from any switch that comes with it
_ROUND_OFF = 1e-12
_CURVES = {"sin", "cos", "tanh", "erf", "logistic", "exp"}  # whose natural size is 1
_COMPARISONS = {"lt", "le", "gt", "ge", "max", "min", "sign"}
_STAIRS = {"sign", "floor", "ceil", "round"}


def seen_step(equation: Equation, h: Array, radians: float) -> Array:
    """`h`, or less: up to just past the next switch, and so many `radians` of any curve."""
    equation = jax.lax.stop_gradient(equation)
    now, count = equation.model.params[TIME], len(_SHARES) - 1

    def closer(turn: int, span: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """The part of an interval that holds its first switch; and what the curves allow."""
        low, high, smooth = span
        lags = low + (high - low) * _SHARES
        (curves, gaps, switches), slopes = jax.vmap(partial(_signals, equation))(now + lags)
        # A condition that holds only between two samples does so about a turn of its gap.
        for gap, slope in zip(gaps, slopes, strict=True):
            moves = jnp.abs(slope).max() * (high - low) > _ROUND_OFF * jnp.abs(gap).max()
            switches.append(moves & (slope > 0))
        moved = jnp.array([np.zeros(count, bool), *(x[1:] != x[0] for x in switches)]).any(axis=0)
        first = jnp.where(moved.any(), moved.argmax(), count - 1)
        for x in curves:
            bends = jnp.abs(jnp.diff(x, 2)) * count**2 / jnp.fmax(jnp.abs(x[1:-1]), 1)
            allowed = jnp.fmax(lags[:-2], (high - low) * radians / jnp.sqrt(bends))
            smooth = jnp.where(turn == 0, jnp.fmin(smooth, allowed.min()), smooth)
        return lags[first], jnp.where(first == count - 1, high, lags[first + 1]), smooth

    h = h.astype(float)
    return jnp.minimum(*jax.lax.fori_loop(0, _ZOOMS, closer, (0 * h, h, h))[1:])


class _Signals(NamedTuple):
    """Smooth `curves`; the `gaps` between the sides of comparisons; and what changes in jumps."""

    curves: list[Array]
    gaps: list[Array]
    switches: list[Array]


def _signals(equation: Equation, time: Array) -> tuple[_Signals, list[Array]]:
    """At `time`, with the slopes of the gaps."""
    model, grid = averaged(equation.model), equation.grid

    def forced(time: Array) -> Any:
        timed = with_params(model, {TIME: time})
        values = {**timed.params, **dict(zip(model.species, equation.walls, strict=True))}
        conditions = (condition for own in grid.walls.values() for condition in own.values())
        terms = (x for own in conditions for x in own.terms if TIME in names_in(x))
        walls = [function(values) for function in dict.fromkeys(x.function for x in terms)]
        growth = grid.growth and stretch(grid, timed.params, time)
        return timed(equation.walls, Ports(equation.dim)), walls, growth

    def heard(time: Array) -> tuple[list[Array], _Signals]:
        _listen(jax.make_jaxpr(forced)(time), [time], [True], found := _Signals([], [], []))
        return found.gaps, found

    _, slopes, found = jax.jvp(heard, (time,), (jnp.ones_like(time),), has_aux=True)
    return found, slopes


def _listen(
    program: Any, inputs: Sequence[Any], timed: Sequence[bool], found: _Signals
) -> list[Any]:
    curves, gaps, switches = found
    varying = {v for v, flag in zip(program.jaxpr.invars, timed, strict=True) if flag}

    def rule(step: Any, operands: list[Any]) -> list[Any] | None:
        flags = [not isinstance(v, Literal) and v in varying for v in step.invars]
        if not any(flags):
            return None
        varying.update(step.outvars)
        name = step.primitive.name
        if name == "jit":
            return _listen(step.params["jaxpr"], operands, flags, found)
        results = bind(step, operands)
        if any(np.ndim(x) for x in results):
            return results
        if name in _COMPARISONS and jnp.issubdtype(step.invars[0].aval.dtype, jnp.floating):
            gaps.append(operands[0] - (*operands, 0)[1])
        if name in _CURVES:
            curves.extend(results)
        elif name in ("max", "min", "abs", "rem"):
            a, b = (*operands, 0)[:2]
            switches.append(jnp.trunc(a / b) if name == "rem" else jnp.greater(a, b))
        else:
            whole = [x for x in results if not jnp.issubdtype(x.dtype, jnp.inexact)]
            switches.extend(results if name in _STAIRS else whole)
        return results

    return replay(program, inputs, rule)
