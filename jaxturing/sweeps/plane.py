"""A line or a plane through a sweep, and the Turing boundary in it."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxturing.codes import PENDING, Regime
from jaxturing.errors import InputError, unknown_name
from jaxturing.sweeps.designs import Lattice, as_numbers
from jaxturing.sweeps.linear import Analyser, mode_variables

if TYPE_CHECKING:
    import xarray

_HALVINGS = 30  # of a cell


class Plane(NamedTuple):
    """`free` has the one or two variables along its sides, and `fixed` the value of each other."""

    data: "xarray.Dataset"
    free: list[str]
    fixed: dict[str, float]

    @property
    def is_grid(self) -> bool:
        return "member" not in self.data.dims

    def parameter(self, name: str) -> str:
        return self.data[name].attrs["long_name"]

    def thinned(self, most: int) -> "Plane":
        """With at most `most` points along each side."""
        sides = self.free if self.is_grid else ["member"]
        sizes = {side: self.data.sizes[side] for side in sides}
        kept = {
            k: np.linspace(0, n - 1, most).round().astype(int) for k, n in sizes.items() if n > most
        }
        return self._replace(data=self.data.isel(kept))


def cut(data: "xarray.Dataset", at: Mapping[str, float] | None) -> Plane:
    """The first two parameters that `at` leaves free. Others are nearest the model's own value."""
    varied = {data[name].attrs["long_name"]: name for name in data.attrs["varied"]}
    at, own = dict(at or {}), json.loads(data.attrs["parameters"])
    for name in at.keys() - varied.keys():
        raise unknown_name("varied parameter", name, varied)
    if "member" in data.dims:
        if at:
            raise InputError("at needs a grid: a sample or a table has no slices. Drop it.")
        return Plane(data, list(varied.values())[:2], {})
    left = [stored for name, stored in varied.items() if name not in at]
    free = [name for name in left if data.sizes[name] > 1][:2] or left[:1]
    if not free:
        raise InputError(f"at = {at!r} fixes every varied parameter. Leave one or two free.")
    places = {
        stored: int(
            np.abs(data[stored].values - as_numbers(name, at.get(name, own[name]))[0]).argmin()
        )
        for name, stored in varied.items()
        if stored not in free
    }
    data = data.isel(places)
    data = data.isel({name: np.unique(data[name].values, return_index=True)[1] for name in free})
    return Plane(data, free, {name: float(data[name]) for name in places})


def refined(plane: Plane, analyser: Analyser, points: int) -> Plane:
    """The linear analysis of the same rectangle, with `points` along each side."""
    import xarray

    axes = {}
    for name in plane.free:
        side = plane.data[name]
        spaced: Any = np.geomspace if side.attrs["scale"] == "log" else np.linspace
        axes[name] = (name, spaced(side.values[0], side.values[-1], points), side.attrs)
    fixed = {plane.parameter(name): [value] for name, value in plane.fixed.items()}
    design = Lattice({plane.parameter(name): axis[1] for name, axis in axes.items()} | fixed)
    variables = mode_variables(analyser.model, analyser(design.values(0, design.size))[0])
    cells = {k: (plane.free, item.values.reshape(points, points)) for k, item in variables.items()}
    others = {name: plane.data[name] for name in plane.fixed}
    return plane._replace(data=xarray.Dataset(cells, axes | others))


def turing_boundary(plane: Plane, analyser: Analyser | None) -> list[np.ndarray]:
    """Curves of (x, y), with a point on each cell's side that the boundary crosses.

    Each is bisected along that side. With no `analyser` it stays at the side's middle.
    """
    from contourpy import contour_generator

    if not plane.is_grid or len(plane.free) != 2:
        raise InputError("a boundary needs a grid over two parameters. Sweep one.")
    regime = plane.data["regime"].transpose(*plane.free).values
    inside = np.ma.masked_array(regime == Regime.TURING, regime == PENDING, dtype=float)
    lines: Any = contour_generator(z=inside.T, line_type="Separate", corner_mask=False).lines(0.5)
    if not lines:
        return []
    places = np.vstack(lines).round(3)
    first, second = np.floor(places).astype(int).T, np.ceil(places).astype(int).T
    swap = regime[tuple(first)] != Regime.TURING
    axes = [plane.data[name].values for name in plane.free]
    within, beyond = (
        np.array([axis[index] for axis, index in zip(axes, corner, strict=True)])
        for corner in (np.where(swap, second, first), np.where(swap, first, second))
    )
    fixed = {plane.parameter(k): np.full(len(places), value) for k, value in plane.fixed.items()}
    for _ in range(_HALVINGS if analyser else 0):
        assert analyser
        middle = (within + beyond) / 2
        values = fixed | dict(zip(map(plane.parameter, plane.free), middle, strict=True))
        grows = analyser(values)[0].regime == Regime.TURING
        within, beyond = np.where(grows, middle, within), np.where(grows, beyond, middle)
    return np.split((within + beyond).T / 2, np.cumsum([len(line) for line in lines])[:-1])
