"""What a solver is: a method for a *leg*, a few steps that start from the fields alone."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.simulation.equation import Equation

Loop = Callable[[Callable[[Any], Any], Callable[[Any], Any], Any, int], Any]
Rebuild = Callable[[list[Array]], tuple[Equation, "Solver"]]


def while_loop(
    going: Callable[[Any], Any], body: Callable[[Any], Any], start: Any, most: int
) -> Any:
    """The usual `Loop`. Another may need the `most` turns that it can take."""
    return jax.lax.while_loop(going, body, start)


class Trial(NamedTuple):
    """A step's result. `fastest` is the Jacobian's spectral radius, if the solver has found it.

    At the default tolerance, the `error` is not to be trusted for a step beyond the `longest`.
    """

    y: Array
    error: Array | None
    state: Any
    fastest: Array | None = None
    longest: Array | None = None


class Leg(ABC):
    """One leg of a solver, whose first step goes from `y` over `h`, after `steps` in the run.

    The `equation` is that of its start, and a step's `lag` is the time since; None if nothing
    depends on time. A `tape` is None, or keeps what `retrace` needs of each step. A refused
    step is overwritten.
    """

    def __init__(
        self, solver: Any, equation: Equation, y: Array, h: Array, steps: Array, loop: Loop
    ) -> None:
        self.solver, self.equation, self.steps, self.loop = solver, equation, steps, loop

    @classmethod
    @abstractmethod
    def blank_tape(cls, solver: Any, equation: Equation, y: Array, length: int) -> Any: ...

    @abstractmethod
    def start(self, y: Array, tape: Any) -> tuple[Any, Any]:
        """The state before the first step, and the tape."""

    @abstractmethod
    def step(
        self, state: Any, y: Array, h: Array, lag: Any, count: Array, tape: Any
    ) -> tuple[Trial, Any]:
        """Try the step that follows `count` others. Also returns the tape."""

    @abstractmethod
    def retrace(
        self, rebuild: Rebuild, values: list[Array], tape: Any, count: Array, cotangent: Array
    ) -> tuple[Array, list[Array]]:
        """Pull a cotangent back through `count` steps, to the leg's start and to the `values`.

        `rebuild(values)` gives the equation and the solver.
        """


class Solver(eqx.Module):
    """A time stepper.

    - `steady`: a leg's steps all have one length, and it ends at the first that is refused.
    - `lifts`: a step itself undoes any fall below zero.
    - `leg_steps`: the most in a leg, which bounds the tape.
    - `radians`: the most of a smooth forcing that a step may span.
    """

    steady: ClassVar[bool] = False
    lifts: ClassVar[bool] = False
    leg_steps: ClassVar[int] = 32
    radians: ClassVar[float] = 2.0
    leg: ClassVar[type[Leg]]

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def error_order(self) -> float:
        """The power of the step in the error estimate, if there is one."""
        return math.nan

    def with_tolerance(self, tolerance: Any) -> "Solver":
        return self

    def for_derivatives(self) -> "Solver":
        """The same method, in a form that JAX can differentiate as it stands."""
        return self


def with_entry(stack: Array, place: Any, value: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(stack, value, place, 0, allow_negative_indices=False)


def written(tape: Any, place: Any, entry: Any) -> Any:
    if tape is None:
        return None
    return jax.tree.map(lambda t, x: with_entry(t, place, x), tape, jax.lax.stop_gradient(entry))


def entry(tape: Any, place: Any) -> Any:
    read = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda t: read(t, place), tape)


def blank(like: Any, length: int) -> Any:
    return jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), like)


def no_lag(equation: Equation) -> Array | None:
    return jnp.zeros(()) if equation.timed else None


def plus(*trees: Any) -> Any:
    return jax.tree.map(lambda first, *rest: sum(rest, first), *trees)


class AutodiffLeg(Leg):
    """A leg that JAX retraces by itself, from the state before each step."""

    @abstractmethod
    def first_state(self, y: Array) -> Any: ...

    @abstractmethod
    def trial(self, state: Any, y: Array, h: Array, lag: Any) -> Trial: ...

    @classmethod
    def blank_tape(cls, solver: Any, equation: Equation, y: Array, length: int) -> Any:
        h = jnp.ones((), y.dtype)
        leg = cls(solver, equation, y, h, jnp.zeros((), int), while_loop)
        return blank((jax.eval_shape(leg.first_state, y), y, h, no_lag(equation)), length)

    def start(self, y: Array, tape: Any) -> tuple[Any, Any]:
        return self.first_state(y), tape

    def step(
        self, state: Any, y: Array, h: Array, lag: Any, count: Array, tape: Any
    ) -> tuple[Trial, Any]:
        return self.trial(state, y, h, lag), written(tape, count, (state, y, h, lag))

    def retrace(
        self, rebuild: Rebuild, values: list[Array], tape: Any, count: Array, cotangent: Array
    ) -> tuple[Array, list[Array]]:
        state, first, h, _ = entry(tape, 0)

        def leg_at(values: list[Array]) -> Any:
            equation, solver = rebuild(values)
            return solver.leg(solver.for_derivatives(), equation, first, h, self.steps, self.loop)

        def numbers(state: Any) -> Any:
            return eqx.filter(state, eqx.is_inexact_array)

        def retreat(done: Array, cotangents: tuple[Any, ...]) -> tuple[Any, ...]:
            state, y, h, lag = entry(tape, count - 1 - done)

            def step(values: list[Array], varied: Any, y: Array) -> tuple[Any, Array]:
                trial = leg_at(values).trial(eqx.combine(varied, state), y, h, lag)
                return numbers(trial.state), trial.y

            of_values, *others = jax.vjp(step, values, numbers(state), y)[1](cotangents[1:])
            return plus(cotangents[0], of_values), *others

        zeros = jax.tree.map(jnp.zeros_like, (values, numbers(state)))
        of_values, of_state, of_y = jax.lax.fori_loop(0, count, retreat, (*zeros, cotangent))
        pull = jax.vjp(lambda y, values: numbers(leg_at(values).first_state(y)), first, values)[1]
        return plus((of_y, of_values), pull(of_state))
