"""Random forcing: white in time and space, read in Itô's sense."""

import math
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array


class Noisy(diffrax.AbstractSolver):
    """A fixed step of Heun's method, then a random kick to each species of a given `strength`.

    The kicks depend on `key` and on the time alone, so a resumed run repeats them.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    strength: Array
    key: Array
    multiplicative: bool = eqx.field(static=True)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, None, dict[str, Any], None, Any]:
        h = t1 - t0
        euler = jax.tree.map(lambda y, f: y + h * f, y0, terms.vf(t0, y0, args))
        drifted = jax.tree.map(
            lambda y, e, f: (y + e + h * f) / 2, y0, euler, terms.vf(t1, euler, args)
        )
        key = self.key
        for word in jax.lax.bitcast_convert_type(jnp.atleast_1d(t0), jnp.uint32).ravel():
            key = jax.random.fold_in(key, word)
        draws = jax.random.normal(key, (len(y0), *args.grid.shape), h.dtype)
        spread = self.strength * jnp.sqrt(h / math.prod(args.grid.spacing))
        # The exact solution of dy = σ y dW keeps a density positive.
        y1 = tuple(
            y * jnp.exp(s * draw - s**2 / 2) if self.multiplicative else y + s * draw
            for y, s, draw in zip(drifted, spread, draws, strict=True)
        )
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
