"""A solver whose rejected steps cannot spoil a gradient.

A rejected step has no effect on the solution, so its cotangent is zero. But if the step overflowed
or left the function's domain, zero times its derivative is NaN. Only the step's end sees that its
cotangent is zero, so it tells the step's start through the cotangent of a token.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.simulation.solvers.probe import Wrapper


@jax.custom_vjp
def _enter(inputs: Any) -> tuple[Any, Array]:
    return inputs, jnp.zeros(())


@jax.custom_vjp
def _leave(results: Any, token: Array) -> Any:
    return results


def _drop_if_unused(_: None, cotangents: tuple[Any, Array]) -> tuple[Any]:
    of_inputs, used = cotangents
    return (jax.tree.map(lambda cotangent: jnp.where(used == 0, 0, cotangent), of_inputs),)


def _report_use(_: None, of_results: Any) -> tuple[Any, Array]:
    size = sum(jnp.abs(cotangent).sum() for cotangent in jax.tree.leaves(of_results))
    return of_results, jnp.asarray(size, float)


_enter.defvjp(lambda inputs: (_enter(inputs), None), _drop_if_unused)
_leave.defvjp(lambda results, token: (results, None), _report_use)


class NanSafe(Wrapper):
    """In reverse mode, a step whose result is not used passes back zero, never NaN."""

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return self.solver.init(terms, t0, t1, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        numbers, others = eqx.partition((y0, args, solver_state), eqx.is_inexact_array)
        numbers, token = _enter(numbers)
        y0, args, state = eqx.combine(numbers, others)
        y1, error, ends, state, result = self.solver.step(terms, t0, t1, y0, args, state, made_jump)
        numbers, others = eqx.partition((y1, state), eqx.is_inexact_array)
        y1, state = eqx.combine(_leave(numbers, token), others)
        return y1, error, ends, state, result
