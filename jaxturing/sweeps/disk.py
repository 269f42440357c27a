"""A sweep's Zarr store, which can be resumed."""

import json
import os
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import xarray
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import LocalStore

from jaxturing.errors import InputError
from jaxturing.storage import formats
from jaxturing.storage.files import atomic_folder, check_access, check_unlocked, check_writable
from jaxturing.storage.identity import difference
from jaxturing.storage.lock import locked
from jaxturing.sweeps.chunks import Block
from jaxturing.sweeps.designs import Design
from jaxturing.sweeps.job import Job
from jaxturing.sweeps.store import Layout, Store
from jaxturing.sweeps.variables import Variable, blank
from jaxturing.sweeps.version1 import difference_in_version_1, warn_of_version_1

_CODEC = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
_ADVICE = "Choose another name, or replace it with --overwrite (overwrite=True in Python)."


class _Folder(LocalStore):
    """Zarr's own makes a hard link to create a file only once. The sweep's lock sees to that."""

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):
            await self.set(key, value)


@contextmanager
def opened(
    layout: Layout, path: Path, overwrite: bool, job: Job, design: Design
) -> Iterator["ZarrStore"]:
    """The store at `path`, locked, once it is known to hold no other sweep."""
    place = path.resolve()
    # A finished store on a read-only disk needs no lock, and can have none.
    read_only = place.exists() and not os.access(place.parent, os.W_OK)
    if not read_only:
        _check_folder(place)
    with nullcontext() if read_only else locked(place, "sweep"):
        version = _version_of_this_sweep(layout, path, overwrite, job, design)
        if version == 1:
            warn_of_version_1(job, path)
        yield ZarrStore(layout, place, version, read_only)


def _check_folder(path: Path) -> None:
    check_writable(path.parent / uuid.uuid4().hex)


def _version_of_this_sweep(
    layout: Layout, path: Path, overwrite: bool, job: Job, design: Design
) -> int | None:
    """The format version of the store to resume, or None if a new one is to be made."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return None
    if (stored := _attributes(path)) is None:
        raise InputError(f"{path} exists and is not a sweep's store. Choose another name.")
    version, cause = stored["format_version"], None
    if version == 1:
        cause = difference_in_version_1(job, design, stored)
    elif version == formats.SWEEP.version:
        cause = difference(*(json.loads(a["identity"]) for a in (stored, layout.attributes)))
    if not formats.SWEEP.reads(version):
        problem = f"has format version {version}, and this release writes {formats.SWEEP.version}"
    elif cause:
        problem = f"holds a different sweep ({cause})"
    elif not (path / "status" / "zarr.json").is_file():
        problem = "is damaged: it has no status"
    else:
        return version
    if not overwrite:
        raise InputError(f"{path} {problem}. {_ADVICE}")
    return None


class ZarrStore(Store):
    """Nothing is written, or replaced, until the first chunk is done."""

    def __init__(self, layout: Layout, path: Path, version: int | None, read_only: bool) -> None:
        super().__init__(layout)
        self.path, self._version, self._read_only = path, version, read_only
        self._group: zarr.Group | None = None
        if version is not None:
            self._open()
            chunk = self._arrays["status"].chunks[: len(layout.shape)]
            self.layout = layout._replace(chunk=chunk)

    def _open(self) -> None:
        try:
            self._group = zarr.open_group(_Folder(self.path), mode="r+", use_consolidated=False)
            arrays = dict(self._group.arrays())
        except (OSError, ValueError, KeyError) as error:
            check_access(self.path, error)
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
                with suppress(OSError):  # writing it anew will say what is wrong
                    self.path.joinpath(name, "c", *map(str, place)).unlink()
                return False
        return bool(arrays)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            check_unlocked(self.path, error)
            raise InputError(
                f"could not write {self.path}: {error.strerror or error}. The finished chunks are "
                "kept: free some space and run the same sweep again."
            ) from error

    def write(self, block: Block, variables: Mapping[str, Variable]) -> None:
        if self._read_only:
            _check_folder(self.path)
        with self._writing():
            self._upgrade()
            super().write(block, variables)

    def _upgrade(self) -> None:
        """From its first new chunk on, an earlier version's store has the full identity."""
        with self._lock:
            if self._group is not None and self._version == 1:
                keys = ("format_version", "identity")
                self._group.update_attributes({key: self.layout.attributes[key] for key in keys})
                self._declare(self._group, {})
                self._version = formats.SWEEP.version

    def _add(self, variables: Mapping[str, Variable]) -> None:
        if self._group is None:
            self._create(variables)
        else:
            self._declare(self._group, variables)
        self._open()

    def _create(self, variables: Mapping[str, Variable]) -> None:
        listed = {"coordinates": " ".join(self.layout.columns)} if self.layout.columns else {}
        with atomic_folder(self.path) as fresh:
            group = zarr.create_group(
                _Folder(fresh), attributes=self.layout.attributes | listed, zarr_format=3
            )
            for name, (values, notes) in self.layout.coordinates.items():
                group.create_array(name, data=values, dimension_names=[name], attributes=notes)
            self._declare(group, variables)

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


def _attributes(path: Path) -> dict[str, Any] | None:
    """Those of a sweep's store, if the path is one."""
    try:
        stored = {"identity": "{}"} | json.loads((path / "zarr.json").read_bytes())["attributes"]
        dict(json.loads(stored["identity"]))
        return (
            stored
            if stored["format"] == formats.SWEEP.name and "format_version" in stored
            else None
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        check_access(path, error)
        return None


def open_store(path: Path) -> xarray.Dataset:
    if (stored := _attributes(path)) is None:
        problem = "is not a sweep's store" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Give the folder that sweep wrote with --out.")
    formats.SWEEP.check_version(path, stored["format_version"])
    try:
        data = xarray.open_zarr(os.fspath(path), chunks=None, consolidated=False)
        data[["status", "regime"]]
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        check_access(path, error)
        raise InputError(f"{path} is damaged ({error}). Delete it and run again.") from None
    return data
