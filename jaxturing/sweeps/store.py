"""Where a sweep's chunks go, and the store that keeps them in memory."""

import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxturing.sweeps.chunks import Block
from jaxturing.sweeps.functions import changed_shape
from jaxturing.sweeps.variables import Variable, attributes, blank

if TYPE_CHECKING:
    import xarray


class Layout(NamedTuple):
    """The members' dimensions, each coordinate's values and attributes, and the sweep's."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    coordinates: Mapping[str, tuple[np.ndarray, dict[str, Any]]]
    columns: Mapping[str, dict[str, Any]]  # coordinates that come with the chunks
    attributes: dict[str, Any]


class Store:
    """Keeps the results in memory. Chunks may come from any thread, in any order."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._arrays: dict[str, Any] = {}
        self._dims: dict[str, tuple[str, ...]] = {}
        self._lock = threading.Lock()

    def has(self, block: Block) -> bool:
        return False

    def write(self, block: Block, variables: Mapping[str, Variable]) -> None:
        with self._lock:
            if new := {key: item for key, item in variables.items() if key not in self._arrays}:
                self._add(new)
            arrays = dict(self._arrays)
        # `status` goes last: until it is there, the chunk reads as pending.
        for name in sorted(arrays, key=lambda name: name == "status"):
            array = arrays[name]
            if name in variables:
                values = variables[name].values
                if values.shape[1:] != array.shape[len(block.shape) :]:
                    raise changed_shape(name)
                array[block.region] = values.reshape(*block.shape, *values.shape[1:])
            else:
                array[block.region] = blank(array.dtype)

    def _add(self, variables: Mapping[str, Variable]) -> None:
        for name, (values, dims) in variables.items():
            shape = (*self.layout.shape, *values.shape[1:])
            self._arrays[name] = np.full(shape, blank(values.dtype), values.dtype)
            self._dims[name] = (*self.layout.dims, *dims)

    def _attributes(self, name: str) -> dict[str, Any]:
        return self.layout.columns.get(name, attributes(name))

    def dataset(self) -> "xarray.Dataset":
        import xarray

        variables = {k: (self._dims[k], v, self._attributes(k)) for k, v in self._arrays.items()}
        coordinates = {name: (name, *entry) for name, entry in self.layout.coordinates.items()}
        data = xarray.Dataset(variables, coordinates, self.layout.attributes)
        return data.set_coords(list(self.layout.columns))
