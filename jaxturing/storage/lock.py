"""One writer at a time for each output."""

import errno
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import filelock

from jaxturing.errors import InputError

_PATIENCE_SECONDS = 0.2  # a writer that is just leaving takes its lock file with it
_LONGEST_NOTE = 200  # characters about the holder that a refusal quotes
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(path: Path, writer: str) -> Iterator[None]:
    """Hold `path` for a `writer` such as "sweep", or refuse and name the one that holds it.

    The lock lies beside `path`, which therefore need not exist and may be replaced. It is the
    operating system's, so it ends with the process, however that ends.
    """
    marker, note = (path.with_name(f".{path.name}.{end}") for end in ("lock", "holder"))
    try:
        lock = _acquired(marker)
    except filelock.Timeout as refusal:
        holder = "another process"
        with suppress(OSError):
            holder = note.read_text(encoding="utf-8", errors="replace")[:_LONGEST_NOTE] or holder
        remedy = "Wait for that to end, stop it, or choose another output."
        if refusal.lock_file.endswith(".pid"):  # only its own machine can tell that it has died
            remedy += f" If it has ended, delete {refusal.lock_file}."
        raise InputError(f"{path} is locked by {holder}. {remedy}") from None
    except OSError as error:
        raise InputError(
            f"could not lock {path}: {error.strerror or error} ({marker}). Choose another place."
        ) from error
    try:
        with suppress(OSError):
            note.unlink(missing_ok=True)
            note.write_text(
                f"a {writer} (process {os.getpid()} on {socket.gethostname()}, since "
                f"{datetime.now():%Y-%m-%d %H:%M:%S})",
                encoding="utf-8",
            )
        yield
    finally:
        with suppress(OSError):
            note.unlink()
        # Removed while still held: filelock discards a lock that it wins on a removed file.
        if not isinstance(lock, filelock.SoftFileLock):
            with suppress(OSError):
                marker.unlink()
        lock.release()


def _acquired(marker: Path) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(marker, fallback_to_soft=False)
    try:
        lock.acquire(_PATIENCE_SECONDS)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        # Some network disks have no locks. There the lock is a file that names its process.
        with suppress(OSError):
            marker.unlink()
        lock = filelock.SoftFileLock(marker.with_suffix(".pid"))
        lock.acquire(_PATIENCE_SECONDS)
    return lock
