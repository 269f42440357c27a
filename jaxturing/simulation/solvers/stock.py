"""Any of Diffrax's solvers. Importing Diffrax is slow, so this module is loaded on demand."""

import dataclasses
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.errors import InputError
from jaxturing.simulation.solvers.base import AutodiffLeg, Leg, Loop, Solver, Trial
from jaxturing.simulation.solvers.control import Tolerance

_MOST_IMPLICIT_UNKNOWNS = 8192
_ROOT_SHARE = 1e-3  # of `rtol`, for an implicit stage's equations
_TERM = diffrax.ODETerm(lambda t, y, equation: equation.later(t).field(y))


class _StockLeg(AutodiffLeg):
    """The state holds a clock, as a multistep solver compares times."""

    def __init__(
        self, solver: "Stock", equation: Any, y: Array, h: Array, steps: Array, loop: Loop
    ) -> None:
        super().__init__(solver, equation, y, h, steps, loop)
        self.method, self.h = _looping(solver.method, solver.stage_loop), h

    def first_state(self, y: Array) -> Any:
        now = jnp.zeros_like(self.h)
        return now, jax.tree.map(
            jnp.asarray, self.method.init(_TERM, now, self.h, y, self.equation)
        )

    def trial(self, state: Any, y: Array, h: Array, lag: Any) -> Trial:
        now = jax.lax.stop_gradient(state[0])
        y1, error, _, inner, result = self.method.step(
            _TERM, now, now + h, y, self.equation, state[1], jnp.array(False)
        )
        inner = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), inner, state[1])
        return Trial(jnp.where(diffrax.is_okay(result), y1, jnp.nan), error, (now + h, inner))


class Stock(Solver):
    """A Diffrax solver, split into its arrays and the rest. Its code may be the user's own."""

    foreign: ClassVar[bool] = True
    leg: ClassVar[type[Leg]] = _StockLeg
    arrays: Any
    others: Any = eqx.field(static=True)
    stage_loop: str = eqx.field(static=True, default="lax")

    @classmethod
    def of(cls, method: Any) -> "Stock":
        arrays, others = eqx.partition(method, eqx.is_array)
        leaves, layout = jax.tree.flatten(others)
        return cls(arrays, (layout, tuple(leaves)))

    @property
    def method(self) -> Any:
        return eqx.combine(self.arrays, jax.tree.unflatten(*self.others))

    @property
    def name(self) -> str:
        return type(self.method).__name__

    @property
    def error_order(self) -> float:
        return self.method.error_order(_TERM)

    def for_derivatives(self) -> "Stock":
        return dataclasses.replace(self, stage_loop="bounded")

    def with_tolerance(self, tolerance: Tolerance) -> "Stock":
        """Fills in what an implicit solver expects from Diffrax's own step controller."""
        method = self.method
        if not issubclass(type(method), diffrax.AbstractImplicitSolver):
            return self
        rtol = _ROOT_SHARE * tolerance.rtol
        ours = {"rtol": rtol, "atol": _ROOT_SHARE * rtol * tolerance.sizes.min(), "norm": _max_norm}
        usual = diffrax.with_stepsize_controller_tols(diffrax.VeryChord)()
        unset = [key for key in ours if getattr(method.root_finder, key) is getattr(usual, key)]
        filled = [ours[key] for key in unset]
        return self.of(
            eqx.tree_at(lambda s: [getattr(s.root_finder, key) for key in unset], method, filled)
        )


def stock_solver(method: Any, unknowns: int, adaptive: bool) -> Stock:
    """`method` is a solver or the name of its class. Refuses one that cannot do the job."""
    method = getattr(diffrax, method)() if isinstance(method, str) else method
    name = type(method).__name__
    if not isinstance(method, diffrax.AbstractSolver):
        raise InputError(f"solver = {method!r} is not valid. Give one such as diffrax.Tsit5().")
    if method.term_structure not in (diffrax.AbstractTerm, diffrax.ODETerm):
        raise InputError(f"{name} needs an equation in several terms. Use the default solver.")
    if adaptive and not isinstance(method, diffrax.AbstractAdaptiveSolver):
        raise InputError(f"{name} cannot choose its steps. Give dt.")
    if isinstance(method, diffrax.AbstractImplicitSolver) and unknowns > _MOST_IMPLICIT_UNKNOWNS:
        raise InputError(
            f"{name} would build a dense Jacobian of {unknowns:,} unknowns; "
            f"the limit is {_MOST_IMPLICIT_UNKNOWNS:,}. Use the default solver."
        )
    return Stock.of(method)


def loop_kind(adjoint: Any) -> str | None:
    """Of Equinox's loops, the one with the derivatives of `adjoint`; None for first derivatives."""
    if not isinstance(adjoint, diffrax.AbstractAdjoint):
        raise InputError(
            f"adjoint = {adjoint!r} is not valid. Give diffrax.ForwardMode(), or none."
        )
    return {diffrax.ForwardMode: "lax", diffrax.DirectAdjoint: "bounded"}.get(type(adjoint))


def _max_norm(tree: Any) -> Array:
    return jnp.stack([jnp.abs(leaf).max() for leaf in jax.tree.leaves(tree)]).max()


def _looping(method: Any, kind: str) -> Any:
    """With that kind of loop over its Runge–Kutta stages."""

    def has_stages(node: Any) -> bool:
        return issubclass(type(node), diffrax.AbstractRungeKutta)  # and not a wrapper of one

    def changed(node: Any) -> Any:
        if not has_stages(node):
            return node
        return eqx.tree_at(lambda s: s.scan_kind, node, kind, is_leaf=lambda x: x is None)

    return jax.tree.map(changed, method, is_leaf=has_stages)
