"""Branches and balloons as labelled data and as NetCDF files. docs/formats.md has the formats."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray

from jaxturing import __version__
from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.models.stored import restore
from jaxturing.numerics.arrays import without_derivatives
from jaxturing.simulation.steady.branches import COLUMNS, Branches, Event, PatternBranch
from jaxturing.simulation.steady.region import Balloon, BoundaryPoint, Span
from jaxturing.simulation.storage import grid_from, layout_of, outline_mask
from jaxturing.space.grid import AXES
from jaxturing.storage import formats
from jaxturing.storage.files import PathLike, atomic_write, check_access, check_writable
from jaxturing.storage.formats import OUTLINE_MASK, Format

T = TypeVar("T")

_OF_BRANCHES = ("parameter", "range", "species", "dim", "notes")
_OF_BRANCH = ("kind", "wavelength", "parent", "endings")
_OF_BALLOON = (
    "parameter",
    "range",
    "wavelengths",
    "dim",
    "kind",
    "present",
    "length",
    "stable_peaks",
    "notes",
)


def check_path(path: PathLike, overwrite: bool = False) -> Path:
    if Path(path).suffix.lower() not in (".nc", ".nc4"):
        raise InputError(f"cannot save to {path}. End its name in .nc.")
    return check_writable(path, overwrite)


def write(tree: xarray.DataTree, path: PathLike, overwrite: bool) -> None:
    with atomic_write(check_path(path, overwrite), overwrite) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


def _encoded(owner: Any, names: Sequence[str]) -> dict[str, str]:
    """Text as it is, and anything else as JSON."""
    values = {name: getattr(owner, name) for name in names}
    return {k: x if isinstance(x, str) else json.dumps(x) for k, x in values.items()}


def _decoded(attributes: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    text, pairs = ("parameter", "species", "kind"), ("range", "wavelengths", "endings")
    values = {
        name: attributes[name] if name in text else json.loads(attributes[name]) for name in names
    }
    return {name: tuple(value) if name in pairs else value for name, value in values.items()}


def _root(result: Branches | Balloon, format: Format, names: Sequence[str]) -> xarray.Dataset:
    attributes = {"format": format.name, "format_version": format.version, "jaxturing": __version__}
    attributes |= {"model": result.name, **_encoded(result, names)}
    if (model := without_derivatives(result.model)) is None:
        return xarray.Dataset(attrs=attributes)
    params = {name: np.asarray(value) for name, value in model.params.items()}
    attributes |= {
        "model_file": model.text,
        "equations": json.dumps(model.equations),
        "parameters": json.dumps({k: None if x.ndim else float(x) for k, x in params.items()}),
    }
    maps = {
        f"parameter_{k}": ([f"map_{k}_{a}" for a in AXES[: x.ndim]], x)
        for k, x in params.items()
        if x.ndim
    }
    return xarray.Dataset(maps, attrs=attributes)


def _model(path: Path, root: xarray.DataTree, mask: Any = None) -> Model | None:
    """None for one that was written in Python."""
    if "parameters" not in (record := root.attrs):
        return None
    params = {
        k: root[f"parameter_{k}"].values if x is None else x
        for k, x in json.loads(record["parameters"]).items()
    }
    try:
        return restore(
            path,
            record["model"],
            record["model_file"],
            json.loads(record["equations"]),
            params,
            mask,
        )
    except InputError:
        return None


def _table(rows: Sequence[Any], names: Sequence[str], dim: str, prefix: str = "") -> dict[str, Any]:
    return {
        prefix + name: (dim, np.array([row[i] for row in rows])) for i, name in enumerate(names)
    }


def _rows(data: Any, names: Sequence[str], prefix: str = "") -> list[tuple]:
    return list(zip(*(data[prefix + name].values.tolist() for name in names), strict=True))


def _variable(species: str) -> str:
    taken = species in (*COLUMNS, *AXES, "point", "event", OUTLINE_MASK) or species.startswith(
        "event_"
    )
    return species + "_" * taken


def branches_tree(result: Branches) -> xarray.DataTree:
    groups = {"/": _root(result, formats.BRANCHES, _OF_BRANCHES)}
    for index, branch in enumerate(result.branches):
        axes, first = AXES[: branch.grid.dim], next(iter(branch.fields.values()))[0]
        variables = {name: ("point", getattr(branch, name)) for name in COLUMNS}
        variables |= {_variable(name): (("point", *axes), f) for name, f in branch.fields.items()}  # type: ignore[misc]
        variables |= _table(branch.events, Event._fields, "event", "event_") | outline_mask(
            branch.grid, first
        )
        attributes = {
            "grid": json.dumps(layout_of(branch.grid)),
            "fields": json.dumps([*branch.fields]),
        }
        coordinates = dict(zip(axes, map(np.asarray, branch.grid.axes), strict=True))
        groups[f"branch_{index}"] = xarray.Dataset(
            variables, coordinates, attributes | _encoded(branch, _OF_BRANCH)
        )
    return xarray.DataTree.from_dict(groups)


def balloon_tree(result: Balloon) -> xarray.DataTree:
    tables = {
        "boundary": (result._points, BoundaryPoint._fields),
        "present": (result._now, BoundaryPoint._fields),
        "existence": (result.existence, Span._fields),
        "neutral": (result.neutral, ("value", "wavelength")),
    }
    root = _root(result, formats.BALLOON, _OF_BALLOON).assign(rows=("row", result.values))
    groups = {name: xarray.Dataset(_table(*table, "point")) for name, table in tables.items()}
    return xarray.DataTree.from_dict({"/": root, **groups})


def _read(path: PathLike, format: Format, build: Callable[[Path, xarray.DataTree], T]) -> T:
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist. Check the file's name.")
    try:
        with xarray.open_datatree(path, engine="h5netcdf") as tree:
            if tree.attrs.get("format") != format.name:
                held = tree.attrs.get("format", "something else")
                raise InputError(f"{path} holds {held}, and no {format.name}. Open it with xarray.")
            format.check_version(path, tree.attrs["format_version"])
            return build(Path(path), tree)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        check_access(path, error)
        raise InputError(
            f"{path} is damaged or is not NetCDF ({error}). Compute it again."
        ) from error


def load_branches(path: PathLike) -> Branches:
    """Open the branches that `Branches.save` or `jaxturing bifurcation --continue --out` wrote.

    Args:
        path: The NetCDF file.

    Returns:
        The `Branches`.

    Example:
        >>> import jaxturing as jt
        >>> jt.follow_branches(jt.load_model("schnakenberg"), "dv", dim=1).save("branches.nc")
        >>> [branch.kind for branch in jt.load_branches("branches.nc")]
        ['uniform', 'stripes']
    """

    def build(path: Path, tree: xarray.DataTree) -> Branches:
        groups = [tree[f"branch_{index}"] for index in range(len(tree.children))]
        mask = groups[0][OUTLINE_MASK].values if OUTLINE_MASK in groups[0] else None
        branches = [
            PatternBranch(
                **{name: group[name].values for name in COLUMNS},
                **_decoded(group.attrs, _OF_BRANCH),
                fields={
                    name: group[_variable(name)].values
                    for name in json.loads(group.attrs["fields"])
                },
                events=[Event(*row) for row in _rows(group, Event._fields, "event_")],
                grid=grid_from(group.attrs["grid"], mask),
            )
            for group in groups
        ]
        own = _decoded(tree.attrs, _OF_BRANCHES)
        return Branches(
            name=tree.attrs["model"], branches=branches, model=_model(path, tree, mask), **own
        )

    return _read(path, formats.BRANCHES, build)


def load_balloon(path: PathLike) -> Balloon:
    """Open the balloon that `Balloon.save` or `jaxturing balloon --out` wrote.

    Args:
        path: The NetCDF file.

    Returns:
        The `Balloon`.

    Example:
        >>> import jaxturing as jt
        >>> jt.balloon(jt.load_model("guin"), "d22", (5.5, 6), rows=2).save("balloon.nc")
        >>> [round(length, 1) for length in jt.load_balloon("balloon.nc").stable_wavelengths]
        [7.6, 9.9]
    """

    def build(path: Path, tree: xarray.DataTree) -> Balloon:
        return Balloon(
            **_decoded(tree.attrs, _OF_BALLOON),
            name=tree.attrs["model"],
            values=tree["rows"].values.tolist(),
            existence=[Span(*row) for row in _rows(tree["existence"], Span._fields)],
            neutral=_rows(tree["neutral"], ("value", "wavelength")),
            model=_model(path, tree),
            _points=[BoundaryPoint(*row) for row in _rows(tree["boundary"], BoundaryPoint._fields)],
            _now=[BoundaryPoint(*row) for row in _rows(tree["present"], BoundaryPoint._fields)],
        )

    return _read(path, formats.BALLOON, build)
