"""A rectangle of cells, its walls, and the way derivatives are taken on it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.errors import InputError, positive, unknown_name, whole_number
from jaxturing.numerics.arrays import as_list, is_traced
from jaxturing.parameters import as_leaf

AXES = ("x", "y", "z")
BOUNDARIES = ("periodic", "no-flux", "fixed")
METHODS = ("fd", "spectral")
MAX_CELLS = 2**25


class Grid(eqx.Module):
    """A 1D, 2D or 3D rectangle. Points are cell centres, at (i + ½)·size/shape.

    Args:
        shape: Cells along each axis. `Grid(())` is one well-mixed point.
        size: The length of each side, or one length for all. By default a cell is 1 wide.
        boundary: `"periodic"`, `"no-flux"` or `"fixed"`, for each axis or for all.
        method: `"fd"` (second-order finite differences) or `"spectral"`.
        values: What fixed walls hold each species at; by default the uniform state.

    Example:
        >>> import jaxturing as jt
        >>> grid = jt.Grid((4, 8), size=2.0, boundary=("no-flux", "periodic"))
        >>> grid.axes[0].tolist(), grid.periodic
        ([0.25, 0.75, 1.25, 1.75], (False, True))
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    size: tuple[Any, ...]
    boundary: tuple[str, ...] = eqx.field(static=True)
    method: str = eqx.field(static=True)
    values: dict[str, Any]

    def __init__(
        self,
        shape: int | Sequence[int],
        size: ArrayLike | Sequence[ArrayLike] | None = None,
        boundary: str | Sequence[str] = "periodic",
        method: str = "fd",
        values: Mapping[str, float] | None = None,
    ) -> None:
        self.shape = tuple(whole_number("shape", n, 2, MAX_CELLS) for n in as_list(shape))
        if len(self.shape) > 3 or math.prod(self.shape) > MAX_CELLS:
            raise InputError(
                f"shape = {self.shape} is too large. Use at most 3 axes and {MAX_CELLS:,} cells."
            )
        sides = self._each_axis("size", self.shape if size is None else size)
        self.size = tuple(
            as_leaf("grid", "size", side if is_traced(side) else positive("size", side))
            for side in sides
        )
        self.boundary = tuple(self._each_axis("boundary", boundary))
        for wall in self.boundary:
            if wall not in BOUNDARIES:
                raise unknown_name("boundary", wall, BOUNDARIES)
        if method not in METHODS:
            raise unknown_name("method", method, METHODS)
        if values and "fixed" not in self.boundary:
            raise InputError('boundary values need a "fixed" boundary. Add one, or drop them.')
        self.method = method
        self.values = {key: as_leaf("grid", key, value) for key, value in (values or {}).items()}

    def _each_axis(self, name: str, given: Any) -> list[Any]:
        items = as_list(given)
        if len(items) not in (1, self.dim):
            raise InputError(
                f"{name} = {given!r} has {len(items)} entries for {self.dim} axes. Give one for "
                "each axis, or one for all."
            )
        return items * self.dim if len(items) == 1 else items

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def spacing(self) -> tuple[Any, ...]:
        return tuple(side / n for side, n in zip(self.size, self.shape, strict=True))

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(wall == "periodic" for wall in self.boundary)

    @property
    def axes(self) -> tuple[Any, ...]:
        """The cell centres along each axis."""
        return tuple(
            (np.arange(n) + 0.5) * h for n, h in zip(self.shape, self.spacing, strict=True)
        )

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """x, y, … at every cell, each with the grid's shape."""
        return tuple(jnp.meshgrid(*self.axes, indexing="ij"))


def along(axis: int, dim: int, values: Any) -> Any:
    """A 1D array, shaped to broadcast along one axis of a field."""
    return values.reshape([-1 if other == axis else 1 for other in range(dim)])
