"""One function with both forward- and reverse-mode derivatives, from a version for each.

A loop of unknown length can be differentiated forwards as it is, but backwards only through
`custom_vjp`, which forbids forward mode. Here the tangent map is a primitive: evaluating it runs
the forward version, and transposing it runs the reverse one. JAX's `linear_call` would do, but
it cannot be batched.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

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
    pulled = pull(list(operands[:known]), [ad.instantiate_zeros(c) for c in cotangents])
    wanted = zip(operands[known:], pulled, strict=True)
    return [None] * known + [c if ad.is_undefined_primal(x) else None for x, c in wanted]


def _batch(
    operands: Leaves, axes: Leaves, *, push: Linear, pull: Linear, known: int, results: Any
) -> tuple[Leaves, list[int]]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    linear = [
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands[known:], axes[known:], strict=True)
    ]
    mapped = partial(jax.vmap, in_axes=(list(axes[:known]), 0))
    results = tuple(jax.core.ShapedArray((size, *r.shape), r.dtype) for r in results)
    outputs = _tangent_map.bind(
        *operands[:known],
        *linear,
        push=mapped(push),
        pull=mapped(pull),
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


def with_jvp_and_vjp(
    plain: Callable[[Any], tuple[Any, Any]],
    forward: Callable[[Any], tuple[Any, Any]],
    reverse: Callable[[Any], tuple[Any, Any]],
    inputs: Any,
) -> tuple[Any, Any]:
    """`plain(inputs)`, which returns differentiable arrays and others that are not.

    `forward` and `reverse` compute the same, for derivatives. None may close over traced values.
    """
    arrays, static = eqx.partition(inputs, eqx.is_array)
    leaves, layout = jax.tree.flatten(arrays)

    def call(version: Callable[[Any], Any], leaves: Leaves, changes: dict[int, Any]) -> Any:
        merged = [changes.get(index, leaf) for index, leaf in enumerate(leaves)]
        return version(eqx.combine(jax.tree.unflatten(layout, merged), static))

    @jax.custom_jvp
    def run(leaves: Leaves) -> tuple[Any, Any]:
        return call(plain, leaves, {})

    def rule(primals: tuple[Leaves], tangents: tuple[Leaves]) -> tuple[Any, Any]:
        (leaves,), (all_tangents,) = primals, tangents
        moving = [
            index
            for index, tangent in enumerate(all_tangents)
            if not isinstance(tangent, SymbolicZero) and eqx.is_inexact_array(leaves[index])
        ]

        def of_moving(version: Callable[[Any], Any], leaves: Leaves) -> Callable[..., Any]:
            return lambda *values: call(version, leaves, dict(zip(moving, values, strict=True)))

        point = [leaves[index] for index in moving]
        value, pullback, others = jax.vjp(of_moving(reverse, leaves), *point, has_aux=True)
        residuals, residual_layout = jax.tree.flatten((leaves, pullback))
        outputs, output_layout = jax.tree.flatten(value)

        def push(residuals: Leaves, tangents: Leaves) -> Leaves:
            leaves, _ = jax.tree.unflatten(residual_layout, residuals)
            point = [leaves[index] for index in moving]
            _, pushed, _ = jax.jvp(of_moving(forward, leaves), point, tangents, has_aux=True)
            return jax.tree.leaves(pushed)

        def pull(residuals: Leaves, cotangents: Leaves) -> Leaves:
            _, pullback = jax.tree.unflatten(residual_layout, residuals)
            return list(pullback(jax.tree.unflatten(output_layout, cotangents)))

        pushed = _tangent_map.bind(
            *residuals,
            *(all_tangents[index] for index in moving),
            push=push,
            pull=pull,
            known=len(residuals),
            results=tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in outputs),
        )
        return (value, others), (
            jax.tree.unflatten(output_layout, pushed),
            jax.tree.map(_zero, others),
        )

    run.defjvp(rule, symbolic_zeros=True)
    return run(leaves)


def _zero(primal: Any) -> Any:
    if eqx.is_inexact_array(primal):
        return jnp.zeros_like(primal)
    return np.zeros(jnp.shape(primal), jax.dtypes.float0)
