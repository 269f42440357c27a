"""One function with both forward- and reverse-mode derivatives, from a version for each.

A loop of unknown length can be differentiated forwards as it is, but backwards only through
`custom_vjp`, which forbids forward mode. Here the tangent map is a primitive: evaluating it runs
the forward version, and transposing it runs the reverse one. JAX's `linear_call` would do, but
it cannot be batched.

Under `vmap`, a CPU runs the members one after another. In step with each other they would all take
the slowest one's steps and every branch, on arrays that no longer fit the cache.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Leaves = list[Any]
Linear = Callable[[Leaves, Leaves], Leaves]  # (residuals, linear arguments) to results

_tangent_map = Primitive("jaxturing_tangent_map")
_tangent_map.multiple_results = True


def _evaluate(*operands: Any, push: Linear, pull: Linear, known: int, results: Any) -> Leaves:
    return push(list(operands[:known]), list(operands[known:]))


def _transpose(
    cotangents: Leaves, *operands: Any, push: Linear, pull: Linear, known: int, results: Any
) -> Leaves:
    """The same primitive the other way round, so that a `vmap` about a `grad` meets its rule."""
    shapes = [x.aval if ad.is_undefined_primal(x) else jax.typeof(x) for x in operands[known:]]
    pulled = _tangent_map.bind(
        *operands[:known],
        *map(ad.instantiate_zeros, cotangents),
        push=pull,
        pull=push,
        known=known,
        results=tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in shapes),
    )
    wanted = zip(operands[known:], pulled, strict=True)
    return [None] * known + [c if ad.is_undefined_primal(x) else None for x, c in wanted]


def _over_members(function: Callable[..., Any], in_axes: tuple) -> Callable[..., Any]:
    """`jax.vmap`, by the means that suit the device."""
    if jax.default_backend() != "cpu":
        return jax.vmap(function, in_axes)

    def mapped(*arguments: Any) -> Any:
        def leading(axis: int | None, tree: Any) -> Any:
            return jax.tree.map(lambda x: None if axis is None else jnp.moveaxis(x, axis, 0), tree)

        def is_none(x: Any) -> bool:
            return x is None

        members = jax.tree.map(leading, in_axes, arguments, is_leaf=is_none)
        return jax.lax.map(lambda member: function(*eqx.combine(member, arguments)), members)

    return mapped


def _by_members(function: Callable[[Leaves], Any]) -> Callable[[Leaves], Any]:
    """With `_over_members` as its rule for `vmap`."""
    once = jax.jit(function)  # the rule reuses its trace
    wrapped = jax.custom_batching.custom_vmap(once)

    @wrapped.def_vmap
    def rule(size: int, batched: list[list[bool]], leaves: Leaves) -> tuple[Any, Any]:
        results = _over_members(wrapped, ([0 if flag else None for flag in batched[0]],))(leaves)
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


def _batch(
    operands: Leaves, axes: Leaves, *, push: Linear, pull: Linear, known: int, results: Any
) -> tuple[Leaves, list[int]]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    linear = [
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands[known:], axes[known:], strict=True)
    ]
    # With the same residuals throughout, the members keep in step anyway.
    over = _over_members if any(axis is not None for axis in axes[:known]) else jax.vmap
    in_axes = (list(axes[:known]), 0)
    results = tuple(jax.core.ShapedArray((size, *r.shape), r.dtype) for r in results)
    outputs = _tangent_map.bind(
        *operands[:known],
        *linear,
        push=over(push, in_axes),
        pull=over(pull, in_axes),
        known=known,
        results=results,
    )
    return outputs, [0] * len(outputs)


def _no_second_derivative(*arguments: Any, **parameters: Any) -> Any:
    raise NotImplementedError(
        "second derivatives of simulate need adjoint=diffrax.ForwardMode(), with jax.jacfwd."
    )


_tangent_map.def_impl(_evaluate)
_tangent_map.def_abstract_eval(lambda *operands, results, **parameters: results)
mlir.register_lowering(_tangent_map, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_transposes[_tangent_map] = _transpose
ad.primitive_jvps[_tangent_map] = _no_second_derivative
batching.primitive_batchers[_tangent_map] = _batch


class Versions(NamedTuple):
    """Ways to compute one function, which returns a differentiable array and results that are not.

    - `plain(inputs)` is for no derivatives, and `forward(inputs)` for JAX's own forward mode.
    - `record(inputs)` also returns residuals.
    - `pull(inputs, moving, residuals, cotangent)` returns the cotangents of the inputs that are
      marked in `moving`, and None for the others.

    None may close over traced values. Each is traced only if it is needed.
    """

    plain: Callable[[Any], tuple[Any, Any]]
    forward: Callable[[Any], tuple[Any, Any]]
    record: Callable[[Any], tuple[tuple[Any, Any], Any]]
    pull: Callable[[Any, Any, Any, Any], Any]


def with_jvp_and_vjp(versions: Versions, inputs: Any) -> tuple[Any, Any]:
    """The function's results for `inputs`, a pytree of arrays."""
    leaves, layout = jax.tree.flatten(inputs)
    rebuilt = partial(jax.tree.unflatten, layout)

    @jax.custom_jvp
    def run(leaves: Leaves) -> tuple[Any, Any]:
        return _by_members(lambda leaves: versions.plain(rebuilt(leaves)))(leaves)

    def rule(primals: tuple[Leaves], tangents: tuple[Leaves]) -> tuple[Any, Any]:
        (leaves,), (all_tangents,) = primals, tangents
        marks = [
            not isinstance(tangent, SymbolicZero) and eqx.is_inexact_array(leaf)
            for leaf, tangent in zip(leaves, all_tangents, strict=True)
        ]
        moving = [index for index, mark in enumerate(marks) if mark]
        record = _by_members(lambda leaves: versions.record(rebuilt(leaves)))
        (value, others), recorded = record(leaves)
        residuals, residual_layout = jax.tree.flatten((leaves, recorded))

        def push(residuals: Leaves, tangents: Leaves) -> Leaves:
            leaves, _ = jax.tree.unflatten(residual_layout, residuals)

            def of_moving(*values: Any) -> Any:
                changes = dict(zip(moving, values, strict=True))
                merged = [changes.get(index, leaf) for index, leaf in enumerate(leaves)]
                return versions.forward(rebuilt(merged))[0]

            return [jax.jvp(of_moving, [leaves[index] for index in moving], tangents)[1]]

        def pull(residuals: Leaves, cotangents: Leaves) -> Leaves:
            leaves, recorded = jax.tree.unflatten(residual_layout, residuals)
            pulled = versions.pull(rebuilt(leaves), rebuilt(marks), recorded, cotangents[0])
            return jax.tree.leaves(pulled)

        (pushed,) = _tangent_map.bind(
            *residuals,
            *(all_tangents[index] for index in moving),
            push=push,
            pull=pull,
            known=len(residuals),
            results=(jax.core.ShapedArray(value.shape, value.dtype),),
        )
        return (value, others), (pushed, jax.tree.map(_zero, others))

    run.defjvp(rule, symbolic_zeros=True)
    return run(leaves)


def _zero(primal: Any) -> Any:
    if eqx.is_inexact_array(primal):
        return jnp.zeros_like(primal)
    return np.zeros(jnp.shape(primal), jax.dtypes.float0)
