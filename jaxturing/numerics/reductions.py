"""Several sums and maxima in one pass over the cells."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def reductions(
    sums: Sequence[Array], maxima: Sequence[Array], dim: int
) -> tuple[list[Array], list[Array]]:
    """Over the last `dim` axes, which are kept with length 1. A maximum passes over NaN.

    XLA would store each operand, and compile up to three loops for it. There are no derivatives.
    """
    operands = jax.lax.stop_gradient(jnp.broadcast_arrays(*sums, *maxima))
    dtype, rank, count = operands[0].dtype, operands[0].ndim, len(sums)
    # A running sum in single precision stops growing after 10⁷ terms.
    wide = [x.astype(float) for x in operands] if sums else operands
    starts = [np.asarray(0 if i < count else -np.inf, x.dtype) for i, x in enumerate(wide)]

    def combine(a: Sequence[Array], b: Sequence[Array]) -> list[Array]:
        pairs = enumerate(zip(a, b, strict=True))
        return [x + y if i < count else jax.lax.select(y > x, y, x) for i, (x, y) in pairs]

    axes = tuple(range(rank - dim, rank))
    if len(wide) == len(maxima) == 1:  # devices can combine one result only by a standard operation
        results = [jnp.where(jnp.isnan(wide[0]), -jnp.inf, wide[0]).max(axes)]
    else:
        results = jax.lax.reduce(list(wide), starts, combine, axes) if dim else wide
    results = [jax.lax.expand_dims(x.astype(dtype), axes) for x in results]
    return results[:count], results[count:]


def extremes(stack: Array) -> tuple[Array, Array]:
    """The lowest and highest value of each field along the first axis."""
    low, high = reductions([], [-stack, stack], stack.ndim - 1)[1]
    return -low, high


def highest(values: Array) -> Array:
    return reductions([], [values], values.ndim)[1][0].reshape(())
