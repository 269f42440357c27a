"""HDF5 files: NetCDF-4 if they name their dimensions, and else plain arrays."""

import dataclasses
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py

from jaxturing.observation.readers.arrays import choose_variable, from_stored, fullest
from jaxturing.observation.readers.choices import MOST_SAMPLES, Choices, check_size
from jaxturing.observation.readers.damage import check_length, refers_elsewhere
from jaxturing.observation.readers.netcdf import from_variables
from jaxturing.observation.readers.raster import Raster
from jaxturing.observation.readers.table import TextTable
from jaxturing.observation.readers.variables import Variable, plain_attribute

_CACHE_BYTES = 128_000_000  # of unpacked chunks, which neighbouring windows share
_CACHE_SLOTS = 10_007  # a prime, as HDF5 advises
_SHORTEST = 96  # bytes: a superblock, which states the length of the rest
_MERE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")
_REMEDY = "Give the file that holds the data, or copy them in with h5repack"


def open_hdf5(path: Path, files: ExitStack) -> h5py.File:
    """The open file, once it is known to hold all of its own data."""
    check_length(path, _SHORTEST)
    # Through Python's file, since HDF5 would lock a path, and not every disk allows that.
    file = files.enter_context(path.open("rb"))
    root = files.enter_context(h5py.File(file, rdcc_nbytes=_CACHE_BYTES, rdcc_nslots=_CACHE_SLOTS))
    links: list[bytes] = []
    root.id.links.visit(links.append)
    for link in links:
        if root.id.links.get_info(link).type not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
            raise refers_elsewhere(path, f"{link.decode()} is an external link", _REMEDY)
    for name, dataset in _datasets(root).items():
        if dataset.is_virtual or dataset.external:
            how = "a virtual dataset" if dataset.is_virtual else "in external storage"
            raise refers_elsewhere(path, f"{name} is {how}", _REMEDY)
        chunk = f"{path}: a chunk of {name}"
        check_size(chunk, dataset.chunks or (), MOST_SAMPLES, "Save it in smaller chunks.")
    return root


def read_hdf5(path: Path, choices: Choices, files: ExitStack) -> Raster | TextTable:
    root = open_hdf5(path, files)
    datasets = {key: item for key, item in _datasets(root).items() if item.shape is not None}
    if not any(dataset.is_scale for dataset in datasets.values()):
        return _plain(str(path), datasets, choices)
    variables = {}
    for key, dataset in datasets.items():
        attrs = _attributes(dataset)
        if not str(attrs.get("NAME")).startswith(_MERE_DIMENSION):
            dims = tuple(_dimension(key, dataset, axis) for axis in range(dataset.ndim))
            name = key.replace("_nc4_non_coord_", "")
            variables[name] = Variable(name, dims, dataset, attrs)
    return from_variables(str(path), variables, _attributes(root), choices)


def _plain(name: str, datasets: dict[str, h5py.Dataset], choices: Choices) -> Raster | TextTable:
    """Of several arrays the first is read, as in NetCDF."""
    shapes = {key: item.shape for key, item in datasets.items() if item.dtype.kind in "biuf"}
    found = fullest(shapes) if choices.column is None else []
    first, *others = found or [choose_variable(name, shapes, choices)]
    content = from_stored(name, datasets[first], choices)
    notes = (f"variable {first}, not {', '.join(others)} (--column)",) if others else ()
    return dataclasses.replace(content, notes=notes)


def _datasets(group: h5py.Group, within: tuple[Any, ...] = ()) -> dict[str, h5py.Dataset]:
    """By path, in the order in which they were written, and a group's own before its groups'."""
    items = [group[key] for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)]
    found = {item.name[1:]: item for item in items if isinstance(item, h5py.Dataset)}
    for item in items:
        if isinstance(item, h5py.Group) and item not in (*within, group):
            found |= _datasets(item, (*within, group))
    return found


def _attributes(item: Any) -> dict[str, Any]:
    values = {key: item.attrs[key] for key in item.attrs if key not in _LINKS}
    return {key: plain_attribute(v) for key, v in values.items() if not isinstance(v, h5py.Empty)}


def _dimension(key: str, dataset: h5py.Dataset, axis: int) -> str:
    if dataset.is_scale:
        return key if axis == 0 else f"{key} {axis}"
    scales = dataset.dims[axis]
    return scales[0].name[1:] if len(scales) else f"{key} {axis}"
