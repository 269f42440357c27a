"""What each operator multiplies a plane wave by, in the continuum or on a stencil."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from jaxtyping import Array

from jaxturing.numerics.arrays import namespace, total
from jaxturing.space.kernels import Kernel, integral

DIFFUSIVE = ("laplacian", "second")
LOCAL = (*DIFFUSIVE, "derivative")
LONGEST = 1e-30  # stands for the wavenumber of a wave that is ever longer, and yet has no mean


class Operator(NamedTuple):
    """A `"derivative"` and a `"second"` derivative are along the `axis`."""

    kind: Literal["laplacian", "derivative", "second", "convolve", "neighbours", "mean"]
    axis: int = 0
    kernel: Kernel | None = None


class Waves(NamedTuple):
    """Plane waves: a wavenumber array for each axis, broadcastable against each other.

    `spacing` is the grid's, if there is one. With `stencil` the derivatives are finite
    differences. `travelling` is 0 wherever a first derivative maps the mode out of the basis.
    """

    k: Sequence[Array]
    spacing: Sequence[Any] | None = None
    stencil: bool = False
    travelling: Sequence[Any] | None = None

    def symbol(self, operator: Operator) -> Array:
        xp, spacing = namespace(self.k, self.spacing), self.spacing or [1.0] * len(self.k)
        pairs = list(zip(self.k, spacing, strict=True))
        if operator.kind in DIFFUSIVE:
            pairs = pairs if operator.kind == "laplacian" else [pairs[operator.axis]]
            return -total(
                [(2 * xp.sin(k * h / 2) / h if self.stencil else k) ** 2 for k, h in pairs]
            )
        if operator.kind == "mean":
            lengths = total([abs(k) for k in self.k])
            return xp.ones_like(lengths) * (lengths == 0)
        if operator.kind == "derivative":
            k, h = pairs[operator.axis]
            keep = 1.0 if self.travelling is None else self.travelling[operator.axis]
            return 1j * keep * (xp.sin(k * h) / h if self.stencil else k)
        if operator.kind == "neighbours":
            return total([2 * xp.cos(k * h) for k, h in pairs])
        assert operator.kernel is not None
        return operator.kernel.symbol(self.magnitude(), len(self.k))

    def magnitude(self) -> Array:
        xp, squared = namespace(self.k), total([k**2 for k in self.k])
        return xp.where(squared > 0, xp.sqrt(xp.where(squared > 0, squared, 1.0)), 0.0)


def along_x(k: Array, dim: int) -> Waves:
    return Waves([k, *[namespace(k).zeros((), k.dtype)] * (dim - 1)])


def uniform_symbol(operator: Operator, dim: int, dtype: Any) -> Any:
    """The symbol at k = 0."""
    if operator.kernel is not None:
        return integral(operator.kernel, dim, dtype)
    return {"neighbours": 2.0 * dim, "mean": 1.0}.get(operator.kind, 0.0)
