"""The frames of a run in progress: in memory, or on disk so that the run can resume."""

import json
import time
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxturing.domains.settings import needs_state
from jaxturing.errors import InputError
from jaxturing.models.stored import is_python
from jaxturing.storage import formats, migration
from jaxturing.storage.files import atomic_write, check_access
from jaxturing.storage.identity import Identity, difference, identity_of

_UNREADABLE = (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error)
_CHECKPOINT_SECONDS = 20.0


class Position(NamedTuple):
    """Where a run stands. `fields` has axes (species, x, …); `pace` is the controller's state."""

    time: float
    fields: np.ndarray
    pace: np.ndarray
    steps: int
    attempts: int


class Request(NamedTuple):
    """What a caller asked of `simulate`: all that decides the frames, and nothing derived from it.

    `uniform` is the uniform state, if one was found. `fields` are the initial ones, before any
    cast to the precision of `times`. `solver` is the argument as given, so None by default.
    """

    model: Any
    grid: Any
    uniform: Any
    fields: Any
    times: np.ndarray
    options: dict[str, Any]
    solver: Any
    until_steady: bool


class Checkpoint:
    """Holds the frames in memory. A run uses its checkpoint inside one `with` block."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.frames: Any = []

    def __enter__(self) -> "Checkpoint":
        return self

    def __exit__(self, *failure: Any) -> None:
        pass

    def resume(self, start: Position) -> Position:
        self.add(start, start.fields)
        return start

    def add(self, position: Position, frame: np.ndarray) -> None:
        self.times.append(position.time)
        self.frames.append(frame)

    def passed(self, position: Position) -> None:
        """Note a position between two frames."""

    def remove(self) -> None:
        """Delete what was kept for resuming."""


class _Files(Sequence[np.ndarray]):
    def __init__(self, checkpoint: "DiskCheckpoint") -> None:
        self.checkpoint = checkpoint

    def __len__(self) -> int:
        return len(self.checkpoint.times)

    def __getitem__(self, index: Any) -> Any:
        return np.load(self.checkpoint.frame_path(range(len(self))[index]), allow_pickle=False)


class DiskCheckpoint(Checkpoint):
    """Holds the frames in the folder `RUN.nc.partial`, each written whole or not at all."""

    def __init__(self, out: Path, request: Request) -> None:
        super().__init__()
        self.folder = out.with_name(f"{out.name}.partial")
        self.frames = _Files(self)
        self._file = self.folder / "checkpoint.npz"
        self._out, self._request, self._identity = out, request, _identity(request)
        self._saved_at = time.monotonic()
        self._held = ExitStack()

    def __enter__(self) -> "DiskCheckpoint":
        from jaxturing.storage.lock import locked  # slow to import, and only stores need it

        self._held.enter_context(locked(self._out, "run"))
        return self

    def __exit__(self, *failure: Any) -> None:
        self._held.close()

    def frame_path(self, index: int) -> Path:
        return self.folder / f"frame{index:06d}.npy"

    def resume(self, start: Position) -> Position:
        if self.folder.exists() and (self.folder.is_file() or self._strangers()):
            raise InputError(f"{self.folder} is in the way. Move it, or choose another output.")
        if not self._file.exists():
            self.folder.mkdir(exist_ok=True)
            return super().resume(start)
        version, identity, times, position, first_frame = self._load()
        if version == 1:
            cause = self._difference_in_version_1(identity, times, first_frame)
        else:
            cause = difference(identity, self._identity)
            cause = cause or _difference_in_start(first_frame, start.fields)
        if cause:
            raise InputError(
                f"{self.folder} holds part of a different run ({cause}). Repeat that run's command "
                "to finish it, delete the folder, or choose another output."
            )
        if version == 1 and is_python(self._request.model):
            migration.warn_of_unrecorded_code(self.folder, "does not record a Python model's code")
        self.times = times
        # Whatever else the controller keeps, beyond what the checkpoint has, starts afresh.
        pace = np.concatenate([position.pace, start.pace[len(position.pace) :]])
        return position._replace(pace=pace[: len(start.pace)].astype(start.pace.dtype))

    def _load(self) -> tuple[int, Any, list[float], Position, np.ndarray]:
        """The version, identity, frames' times, position and first frame."""
        try:
            with self._file.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                saved = dict(stored)
            version = int(saved["version"])
            formats.CHECKPOINT.check_version(self.folder, version)
            record = str(saved["fingerprint" if version == 1 else "identity"])
            identity = record if version == 1 else dict(json.loads(record))
            times, counts = saved["times"].tolist(), map(int, (saved["steps"], saved["attempts"]))
            position = Position(float(saved["time"]), saved["fields"], saved["pace"], *counts)
            for index in range(len(times)):  # a lost frame must not show only at the end
                np.load(self.frame_path(index), mmap_mode="r", allow_pickle=False)
            first_frame = np.load(self.frame_path(0), allow_pickle=False)
            return version, identity, times, position, first_frame
        except InputError:  # a ValueError too, but no sign of damage
            raise
        except _UNREADABLE as error:
            check_access(getattr(error, "filename", None) or self._file, error)
            raise InputError(
                f"{self.folder} is damaged ({error}). Delete it, or choose another output."
            ) from error

    def _difference_in_version_1(
        self, fingerprint: str, times: list[float], first_frame: np.ndarray
    ) -> str | None:
        from jaxturing.simulation import version1  # slow to import

        request = self._request
        start = np.asarray(request.fields).astype(request.times.dtype)
        if cause := _difference_in_start(first_frame, start):
            return cause
        if times != request.times[: len(times)].tolist():
            return "the times of its frames differ"
        if not version1.matches(fingerprint, request, first_frame):
            return (
                "its model, parameters, grid or options differ, or the version of JAX, Diffrax, "
                "Equinox or NumPy; format version 1 does not say which"
            )
        return None

    def add(self, position: Position, frame: np.ndarray) -> None:
        with atomic_write(self.frame_path(len(self.times)), overwrite=True) as temporary:
            np.save(temporary, frame)
        self.times.append(position.time)
        self._save(position)

    def passed(self, position: Position) -> None:
        if time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS:
            self._save(position)

    def _save(self, position: Position) -> None:
        entries: dict[str, Any] = {"times": self.times, "identity": json.dumps(self._identity)}
        with atomic_write(self._file, overwrite=True) as temporary:
            np.savez(temporary, version=formats.CHECKPOINT.version, **entries, **position._asdict())
        self._saved_at = time.monotonic()

    def _strangers(self) -> list[Path]:
        ours = ("frame", "checkpoint")
        return [
            path for path in self.folder.iterdir() if not path.name.lstrip(".").startswith(ours)
        ]

    def remove(self) -> None:
        self._file.unlink()
        for path in set(self.folder.iterdir()) - set(self._strangers()):
            path.unlink()
        if not any(self.folder.iterdir()):
            self.folder.rmdir()


def _identity(request: Request) -> Identity:
    model, grid, times = request.model, request.grid, request.times
    entries = {
        "dtype": times.dtype.name,
        "first time": times[0],
        "time": times[-1],
        "frames": len(times),
        "times of the frames": times,
        **request.options,
        "solver": request.solver,
        "until_steady": request.until_steady,
    }
    if needs_state(model, grid):
        state = () if request.uniform is None else np.asarray(request.uniform)
        entries["uniform state at the walls"] = [f"{value:.9g}" for value in state]
    return identity_of(model, grid, max(grid.dim, 1), **entries)


def _difference_in_start(stored: np.ndarray, asked: np.ndarray) -> str | None:
    """Up to round-off: the uniform state's last digits differ from machine to machine."""
    if (stored.shape, stored.dtype) != (asked.shape, asked.dtype):
        return (
            f"initial fields: {stored.shape} in {stored.dtype}, not {asked.shape} in {asked.dtype}"
        )
    rtol = max(1e-12, 2 * float(np.finfo(stored.dtype).eps))
    return None if np.allclose(stored, asked, rtol, 0) else "its initial fields differ"
