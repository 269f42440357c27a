"""A small perturbation that is carried along with a run, so that its derivatives are accurate.

Where the fields are at rest, nothing in them limits the steps, although their sensitivity to the
start or to a parameter is still changing. The probe obeys the same linearised equations as any such
sensitivity and holds every mode, so steps that follow it follow them all, in either direction.
"""

from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Fields


class Wrapper(diffrax.AbstractSolver):
    """A solver about another, with no interpolation between steps.

    Diffrax would take an `AbstractWrappedSolver` for the one inside, and ask for its attributes.
    """

    solver: diffrax.AbstractSolver

    @property
    def term_structure(self) -> Any:  # type: ignore[override]
        return self.solver.term_structure

    @property
    def interpolation_cls(self) -> Any:  # type: ignore[override]
        return self.solver.interpolation_cls

    def error_order(self, terms: Any) -> Any:
        return self.solver.error_order(terms)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return self.solver.func(terms, t0, y0, args)


def first_probe(y: Fields, sizes: Array) -> Fields:
    """A uniform shift and white noise, with no relation between the species."""
    shifts, cells = jax.random.split(jax.random.key(0))
    draws = jax.random.uniform(cells, (len(y), *y[0].shape), sizes.dtype, -1, 1)
    means = jax.random.uniform(shifts, (len(y),), sizes.dtype, 0.5, 1.5)
    return tuple(size * (m + draw) for size, m, draw in zip(sizes, means, draws, strict=True))


class Probed(Wrapper):
    """Steps the species by `solver`, and a probe that follows them in the state by `twin`.

    `twin` is the same method, in a form with forward derivatives.
    """

    twin: diffrax.AbstractSolver
    sizes: Array

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        y, probe = y0[: len(self.sizes)], y0[len(self.sizes) :]
        held, point, probe = jax.lax.stop_gradient((args, y, probe))
        _, change = eqx.filter_jvp(
            lambda y: self.twin.init(terms, t0, t1, y, held), (point,), (probe,)
        )
        state = self.solver.init(terms, t0, t1, y, args)
        return state, _filled(change, state)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        y, probe = y0[: len(self.sizes)], y0[len(self.sizes) :]
        state, change = solver_state
        held, point, direction = jax.lax.stop_gradient((args, (y, state), (probe, change)))

        def stepped(y: Fields, state: Any) -> Any:
            y1, error, _, state, _ = self.twin.step(terms, t0, t1, y, held, state, made_jump)
            return y1, error, state

        values, changes = eqx.filter_jvp(stepped, point, direction)
        moved = _filled(changes, values)
        largest = jnp.stack([jnp.abs(f).max() for f in moved[0]]) / self.sizes
        scale = 1 / jnp.maximum(largest.max() / 10, 1)  # or it would overflow in a chaotic run
        probe, probe_error, change = jax.tree.map(lambda x: x * scale, moved)
        y1, error, _, state, result = self.solver.step(terms, t0, t1, y, args, state, made_jump)
        assert error is not None
        ends = {"y0": y0, "y1": (*y1, *probe)}
        return (*y1, *probe), (*error, *probe_error), ends, (state, change), result

    @property
    def interpolation_cls(self) -> Any:  # type: ignore[override]
        return diffrax.LocalLinearInterpolation


def _filled(changes: Any, values: Any) -> Any:
    """With zeros for the numbers that did not change."""

    def fill(value: Any, change: Any) -> Any:
        return jnp.zeros_like(value) if change is None and eqx.is_inexact_array(value) else change

    return jax.tree.map(fill, values, changes, is_leaf=lambda x: x is None)
