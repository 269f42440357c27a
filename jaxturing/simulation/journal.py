"""The frames of a run in progress: in memory, or on disk so that the run can resume."""

import hashlib
import json
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxturing.errors import InputError
from jaxturing.files import atomic_write

_VERSION = 1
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


class Journal:
    """Holds the frames in memory. A run uses its journal inside one `with` block."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.frames: Any = []

    def __enter__(self) -> "Journal":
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
    def __init__(self, journal: "DiskJournal") -> None:
        self.journal = journal

    def __len__(self) -> int:
        return len(self.journal.times)

    def __getitem__(self, index: Any) -> Any:
        return np.load(self.journal.frame_path(range(len(self))[index]), allow_pickle=False)


class DiskJournal(Journal):
    """Holds the frames in the folder `RUN.nc.partial`, each written whole or not at all."""

    def __init__(self, out: Path, request: Request) -> None:
        super().__init__()
        self.folder = out.with_name(f"{out.name}.partial")
        self.frames = _Files(self)
        self._checkpoint = self.folder / "checkpoint.npz"
        self._fingerprint = _fingerprint(request)
        self._saved_at = time.monotonic()

    def frame_path(self, index: int) -> Path:
        return self.folder / f"frame{index:06d}.npy"

    def resume(self, start: Position) -> Position:
        if self.folder.exists() and (self.folder.is_file() or self._strangers()):
            raise InputError(f"{self.folder} is in the way. Move it, or choose another output.")
        if not self._checkpoint.exists():
            self.folder.mkdir(exist_ok=True)
            return super().resume(start)
        try:
            with np.load(self._checkpoint, allow_pickle=False) as stored:
                saved = dict(stored)
            same = saved["version"] == _VERSION and saved["fingerprint"] == self._fingerprint
        except (OSError, ValueError, KeyError, zipfile.BadZipFile):
            same = False
        if not same:
            raise InputError(
                f"{self.folder} holds part of a different run. Repeat that run's command to finish "
                "it, delete the folder, or choose another output."
            )
        self.times = saved["times"].tolist()
        steps, attempts = int(saved["steps"]), int(saved["attempts"])
        return Position(float(saved["time"]), saved["fields"], saved["pace"], steps, attempts)

    def add(self, position: Position, frame: np.ndarray) -> None:
        with atomic_write(self.frame_path(len(self.times)), overwrite=True) as temporary:
            np.save(temporary, frame)
        self.times.append(position.time)
        self._save(position)

    def passed(self, position: Position) -> None:
        if time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS:
            self._save(position)

    def _save(self, position: Position) -> None:
        entries: dict[str, Any] = {"times": self.times, "fingerprint": self._fingerprint}
        with atomic_write(self._checkpoint, overwrite=True) as temporary:
            np.savez(temporary, version=_VERSION, **entries, **position._asdict())
        self._saved_at = time.monotonic()

    def _strangers(self) -> list[Path]:
        ours = ("frame", "checkpoint")
        return [
            path for path in self.folder.iterdir() if not path.name.lstrip(".").startswith(ours)
        ]

    def remove(self) -> None:
        self._checkpoint.unlink()
        for path in set(self.folder.iterdir()) - set(self._strangers()):
            path.unlink()
        if not any(self.folder.iterdir()):
            self.folder.rmdir()


def _fingerprint(identity: Any) -> str:
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(identity):
        if eqx.is_array(leaf):
            keyed = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(leaf) if keyed else leaf).tobytes())
        else:
            digest.update(json.dumps(leaf, default=lambda other: type(other).__name__).encode())
    return digest.hexdigest()
