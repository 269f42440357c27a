"""A sweep's Zarr store, which can be resumed."""

import json
import os
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from jaxturing.errors import InputError
from jaxturing.files import check_writable
from jaxturing.sweeps.chunks import Block
from jaxturing.sweeps.store import FORMAT, FORMAT_VERSION, Layout, Store
from jaxturing.sweeps.variables import Variable, blank

_CODEC = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
_ADVICE = "Choose another name, or replace it with --overwrite (overwrite=True in Python)."


class ZarrStore(Store):
    """Nothing is written, or replaced, until the first chunk is done."""

    def __init__(self, layout: Layout, path: Path, overwrite: bool) -> None:
        super().__init__(layout)
        self.path = path.resolve()
        self._group: zarr.Group | None = None
        if self._holds_this_sweep(path, overwrite):
            self._open()
            chunk = self._arrays["status"].chunks[: len(layout.shape)]
            self.layout = layout._replace(chunk=chunk)

    def _holds_this_sweep(self, path: Path, overwrite: bool) -> bool:
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            check_writable(self.path.with_name(uuid.uuid4().hex))
            return False
        if (header := _header(path)) is None:
            raise InputError(f"{path} exists and is not a sweep's store. Choose another name.")
        version, theirs = header
        ours = json.loads(self.layout.attributes["identity"])
        differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
        if version != FORMAT_VERSION:
            problem = f"has format version {version}, and this release writes {FORMAT_VERSION}"
        elif differing:
            key = differing[0]
            problem = f"holds a different sweep ({key}: {theirs.get(key)}, not {ours.get(key)})"
        elif not (path / "status" / "zarr.json").is_file():
            problem = "is damaged: it has no status"
        else:
            return True
        if not overwrite:
            raise InputError(f"{path} {problem}. {_ADVICE}")
        return False

    def _open(self) -> None:
        try:
            self._group = zarr.open_group(self.path, mode="r+", use_consolidated=False)
            arrays = dict(self._group.arrays())
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"{self.path} is damaged ({error}). Delete it and run again."
            ) from None
        self._arrays = {
            name: array.with_config({"write_empty_chunks": True})
            for name, array in arrays.items()
            if name not in self.layout.coordinates
        }

    def has(self, block: Block) -> bool:
        """Whether every variable's chunk is there and whole, as after a power cut it may not be."""
        arrays = dict(self._arrays)
        for name, array in arrays.items():
            place = (*block.place, *[0] * (array.ndim - len(block.place)))
            if not self.path.joinpath(name, "c", *map(str, place)).is_file():
                return False
            try:
                array[block.region]
            except (ValueError, RuntimeError, IndexError):
                self.path.joinpath(name, "c", *map(str, place)).unlink()
                return False
        return bool(arrays)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"could not write {self.path}: {error.strerror or error}. The finished chunks are "
                "kept: free some space and run the same sweep again."
            ) from error

    def write(self, block: Block, variables: Mapping[str, Variable]) -> None:
        with self._writing():
            super().write(block, variables)

    def _add(self, variables: Mapping[str, Variable]) -> None:
        if self._group is None:
            self._create(variables)
        else:
            self._declare(self._group, variables)
        self._open()

    def _create(self, variables: Mapping[str, Variable]) -> None:
        fresh, old = (
            self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex[:8]}") for _ in "12"
        )
        listed = {"coordinates": " ".join(self.layout.columns)} if self.layout.columns else {}
        try:
            group = zarr.create_group(
                fresh, attributes=self.layout.attributes | listed, zarr_format=3
            )
            for name, (values, notes) in self.layout.coordinates.items():
                group.create_array(name, data=values, dimension_names=[name], attributes=notes)
            self._declare(group, variables)
            if self.path.exists():
                self.path.rename(old)
            fresh.rename(self.path)
        finally:
            shutil.rmtree(fresh, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)

    def _declare(self, group: Any, variables: Mapping[str, Variable]) -> None:
        for name, (values, dims) in variables.items():
            group.create_array(
                name,
                shape=(*self.layout.shape, *values.shape[1:]),
                chunks=(*self.layout.chunk, *values.shape[1:]),
                dtype=values.dtype,
                fill_value=blank(values.dtype),
                compressors=(_CODEC, Crc32cCodec()),
                dimension_names=(*self.layout.dims, *dims),
                attributes=self._attributes(name),
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(group.store)

    def dataset(self) -> xarray.Dataset:
        return open_store(self.path)


def _header(path: Path) -> tuple[int, dict[str, str]] | None:
    """The format version and the identity, if the path is a sweep's store."""
    try:
        stored = json.loads((path / "zarr.json").read_bytes())["attributes"]
        header = stored["format_version"], dict(json.loads(stored.get("identity", "{}")))
        return header if stored["format"] == FORMAT else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def open_store(path: Path) -> xarray.Dataset:
    if (header := _header(path)) is None:
        problem = "is not a sweep's store" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Give the folder that sweep wrote with --out.")
    if header[0] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header[0]}, and this release reads {FORMAT_VERSION}. "
            "Upgrade jaxturing."
        )
    try:
        data = xarray.open_zarr(os.fspath(path), chunks=None, consolidated=False)
        data[["status", "regime"]]
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it and run again.") from None
    return data
