"""A rectangle of cells, its walls and outline, and the way derivatives are taken on it."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.errors import InputError, positive, unknown_name, whole_number
from jaxturing.numerics.arrays import as_list, is_traced
from jaxturing.parameters import as_leaf
from jaxturing.space.formula import Formula, as_term
from jaxturing.space.walls import ALL, Condition, conditions_of

AXES = ("x", "y", "z")
BOUNDARIES = ("periodic", "no-flux", "fixed")
METHODS = ("fd", "spectral")
SYMMETRIES = {"disc": 2, "ball": 3}  # and the dimensions that x then stands for
MAX_CELLS = 2**25


class _Default(str):
    """Told apart from the same word when the user gives it."""


_USUAL = _Default("periodic")


class Grid(eqx.Module):
    """A 1D, 2D or 3D rectangle, or a part of one. Points are cell centres, at (i + ½)·size/shape.

    A formula below is text as in a model file, or a function whose arguments are named after what
    it needs: `x`, `y`, `z`, `t`, parameters and, at a wall, species.

    Args:
        shape: Cells along each axis. `Grid(())` is one well-mixed point.
        size: The length of each side, or one length for all. By default a cell is 1 wide.
        boundary: `"periodic"`, `"no-flux"` or `"fixed"`: for all axes, for each, or a pair for an
            axis's two ends. By default periodic, but no-flux beside wall settings or an outline.
        method: `"fd"` (second-order finite differences) or `"spectral"`.
        values: For any species, what fixed walls hold it at; by default the uniform state. It may
            be a number, a formula, `"no-flux"`, `{"flux": inflow}`, `{"gradient": outwards}` or
            `{"robin": (a, b, c)}`; or one of those for each side, as in `{"left": 1, "edge": 0}`.
        inside: The outline: a formula that holds within it, or an array or picture of any size
            that is true or white there.
        growth: A formula in `t` for lengths over their initial ones, for each axis or for all.
        symmetry: `"disc"` or `"ball"`, if x is the distance from an axis or a centre.
        upwind: Whether advection and taxis on a stencil take a limited upwind flux. By default
            they do where a front or empty ground needs it.
        dealias: On a spectral grid, drop the shortest third of the waves.

    Example:
        >>> import jaxturing as jt
        >>> grid = jt.Grid((4, 8), size=2.0, boundary=("no-flux", "periodic"))
        >>> grid.axes[0].tolist(), grid.periodic
        ([0.25, 0.75, 1.25, 1.75], (False, True))
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    size: tuple[Any, ...]
    boundary: tuple[Any, ...] = eqx.field(static=True)
    method: str = eqx.field(static=True)
    values: dict[str, Any]  # those that are one number
    walls: dict[str, dict[str, Condition]]  # the other settings, by species and side
    inside: Any
    growth: tuple[Any, ...] | None
    symmetry: str | None = eqx.field(static=True)
    upwind: bool | None = eqx.field(static=True)
    dealias: bool = eqx.field(static=True)
    has_boundary: bool = eqx.field(static=True)  # and not just the default

    def __init__(
        self,
        shape: int | Sequence[int],
        size: ArrayLike | Sequence[ArrayLike] | None = None,
        boundary: str | Sequence[Any] = _USUAL,
        method: str = "fd",
        values: Mapping[str, Any] | None = None,
        *,
        inside: Any = None,
        growth: Any = None,
        symmetry: str | None = None,
        upwind: bool | None = None,
        dealias: bool = False,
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
        if method not in METHODS:
            raise unknown_name("method", method, METHODS)
        if symmetry not in (None, *SYMMETRIES):
            raise unknown_name("symmetry", str(symmetry), SYMMETRIES)
        for name, flag in (("upwind", upwind), ("dealias", dealias)):
            if not (flag is None or isinstance(flag, bool)):
                raise InputError(f"{name} = {flag!r} is not valid. Give true or false.")
        if dealias and method != "spectral":
            raise InputError('dealias is for transforms. Add method="spectral", or drop it.')
        if upwind and method != "fd":
            raise InputError('an upwind flux needs a stencil. Use method="fd", or drop upwind.')
        self.method, self.symmetry, self.upwind, self.dealias = method, symmetry, upwind, dealias
        self.inside = None if inside is None else _outline(inside, self.dim)
        self.growth = growth if growth is None else _factors(self._each_axis("growth", growth))
        settings = {name: conditions_of(name, own) for name, own in (values or {}).items()}
        self.values = {name: own[ALL].terms[0] for name, own in settings.items() if _is_number(own)}
        self.walls = {name: own for name, own in settings.items() if name not in self.values}
        self.has_boundary = boundary is not _USUAL
        if not self.has_boundary:
            boundary = "no-flux" if self.walls or symmetry or inside is not None else "periodic"
        if self.dim == 1 and len(ends := as_list(boundary)) == 2 and "periodic" not in ends:
            boundary = [ends]
        self.boundary = tuple(map(_ends, self._each_axis("boundary", boundary)))
        if self.values and not self.has_fixed and not self.walls and inside is None:
            raise InputError('boundary values need a "fixed" boundary. Add one, or drop them.')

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
    def has_fixed(self) -> bool:
        return any("fixed" in as_list(ends) for ends in self.boundary)

    @property
    def has_modes(self) -> bool:
        """Whether Fourier, cosine and sine modes are those of its Laplacian."""
        alike = all(isinstance(wall, str) for wall in self.boundary)
        return alike and not (self.walls or self.symmetry) and self.inside is None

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


def _is_number(conditions: Mapping[str, Condition]) -> bool:
    own = conditions.get(ALL)
    if own is None or own.kind != "value" or not own.terms:
        return False
    return not isinstance(own.terms[0], Formula) and own.terms[0].ndim == 0


def _ends(given: Any) -> Any:
    """The kind of both ends of an axis, or a pair if they differ."""
    ends = tuple(as_list(given))
    for wall in ends:
        if not isinstance(wall, str) or wall not in BOUNDARIES:
            raise unknown_name("boundary", wall, BOUNDARIES)
    if len(ends) not in (1, 2) or (len(set(ends)) > 1 and "periodic" in ends):
        raise InputError(
            f"boundary = {given!r} does not fit one axis. It has two ends, and both are periodic "
            "or neither is."
        )
    return ends if len(set(ends)) > 1 else ends[0]


def _outline(given: Any, dim: int) -> Any:
    if isinstance(given, Formula):
        return given
    if isinstance(given, str | os.PathLike) or (callable(given) and not is_traced(given)):
        return Formula(given)
    mask = given if is_traced(given) else np.asarray(given)
    if mask.dtype.kind not in "biuf" or mask.ndim != dim or not mask.size:
        raise InputError(
            f"inside has the shape {mask.shape} and type {mask.dtype}. Give an array of {dim} axes "
            'that is true within the outline, a picture, or a condition such as "x + y < 1".'
        )
    return (mask != 0) & (mask == mask)


def _factors(given: list[Any]) -> tuple[Any, ...]:
    return tuple(
        as_term("growth", x if isinstance(x, str | Formula) or callable(x) else _constant(x))
        for x in given
    )


def _constant(factor: Any) -> str:
    return str(positive("growth", factor))


def along(axis: int, dim: int, values: Any) -> Any:
    """A 1D array, shaped to broadcast along one axis of a field."""
    return values.reshape([-1 if other == axis else 1 for other in range(dim)])
