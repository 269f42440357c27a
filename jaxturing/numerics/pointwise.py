"""A JAX function of one point, applied to every lane: all that a quick answer compiles."""

import math
import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.numerics.arrays import namespace


def cores() -> int:
    """Those that this process may use, which on a cluster are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compiler_options(
    effort: Literal["speed", "balance", "brief"], threads: bool = True
) -> dict[str, Any]:
    """For a top-level `jit`, where JAX 0.10 has a pass that undoes `stored`.

    For `"balance"` it uses its older code generator, which compiles in half the time but does not
    vectorise stencils. A `"brief"` program runs once, so it is not optimised at all. Without
    `threads`, no loop is shared among cores.
    """
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {}
    if effort != "speed":
        options["xla_backend_optimization_level"] = int(effort == "balance")
        options["xla_cpu_parallel_codegen_split_count"] = cores()
    skipped = [] if threads else ["cpu-parallel-task-assigner"]
    if jax.__version__.startswith("0.10."):
        skipped.append("cse_barrier_expander")
        options |= {} if effort == "speed" else {"xla_cpu_use_fusion_emitters": False}
    return options | {
        "xla_disable_hlo_passes": ",".join(skipped),
        "xla_cpu_multi_thread_eigen": threads,
    }


@jax.tree_util.register_dataclass
@dataclass
class _Packed:
    """A pytree of lanes as one array, since each array costs more to pass than to compute."""

    rows: Any
    layout: Any = field(metadata={"static": True})
    kinds: tuple[str, ...] = field(metadata={"static": True})

    def unpacked(self) -> Any:
        pairs = zip(self.rows, self.kinds, strict=True)
        leaves = [
            row if kind == "f" else row.astype({"b": bool}.get(kind, int)) for row, kind in pairs
        ]
        return jax.tree.unflatten(self.layout, leaves)


def _kinds(leaves: list[Any]) -> tuple[str, ...]:
    return tuple(np.result_type(getattr(leaf, "dtype", leaf)).kind for leaf in leaves)


def pointwise(width: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorates `function(*trees, **static)` of real scalars, so that it broadcasts over arrays.

    NumPy arrays are sent through one compiled kernel, `width` points at a time.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @partial(jax.jit, static_argnums=1)
        def of_point(trees: tuple, static: tuple) -> Any:
            return function(*trees, **dict(static))

        def of_packed(packed: _Packed, static: tuple) -> _Packed:
            leaves, layout = jax.tree.flatten(of_point(packed.unpacked(), static))
            return _Packed(jnp.stack(leaves).astype(float), layout, _kinds(leaves))

        @cache
        def kernel() -> Any:
            batched = jax.vmap(of_packed, (1, None), 1)
            return jax.jit(batched, static_argnums=1, compiler_options=compiler_options("balance"))

        def apply(*trees: Any, **static: Hashable) -> Any:
            leaves, layout = jax.tree.flatten(trees)
            options = tuple(static.items())
            if namespace(leaves) is jnp:
                return _broadcast(partial(of_point, static=options), leaves, layout)
            shape = np.broadcast_shapes(*{np.shape(leaf) for leaf in leaves})
            count, kinds = math.prod(shape), _kinds(leaves)
            rows = np.ones((len(leaves), max(-(-count // width), 1) * width))
            for row, leaf in zip(rows, leaves, strict=True):
                row[:count].reshape(shape)[...] = leaf
            tiles = np.split(rows, rows.shape[1] // width, axis=1) if count > width else [rows]
            parts = [kernel()(_Packed(tile, layout, kinds), options) for tile in tiles]
            rows = np.hstack([np.asarray(part.rows, float) for part in parts])[:, :count]
            return _Packed(
                rows.reshape(len(rows), *shape), parts[0].layout, parts[0].kinds
            ).unpacked()

        return apply

    return decorate


def _broadcast(function: Callable[[Any], Any], leaves: list[Any], layout: Any) -> Any:
    layouts = []

    def flat(*leaves: Any) -> tuple:
        results, result_layout = jax.tree.flatten(function(jax.tree.unflatten(layout, leaves)))
        layouts.append(result_layout)
        return tuple(results)

    results = jnp.vectorize(flat)(*leaves)
    return jax.tree.unflatten(layouts[0], results)
