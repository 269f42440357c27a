"""Writing files so that nothing is half written and nothing is overwritten unasked."""

import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxturing.errors import InputError

PathLike = str | os.PathLike[str]
_WINDOWS_IN_USE = (32, 33)  # a sharing violation, and a lock violation


def _is_held(path: Path, for_writing: bool) -> bool:
    """Whether another program keeps us out. One that only reads can do so on Windows alone."""
    if not path.is_file():
        return False
    try:
        with path.open("rb+" if for_writing and sys.platform == "win32" else "rb") as file:
            if sys.platform == "win32":
                file.read(1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)  # HDF5's writers lock this way
    except PermissionError:
        return sys.platform == "win32" and os.access(path, os.W_OK if for_writing else os.R_OK)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EBUSY)
    return False


def check_unlocked(path: PathLike, error: Exception | None, for_writing: bool = True) -> None:
    """Raise if a program holds `path` open, or if that is what `error` comes from."""
    if (
        isinstance(error, BlockingIOError)
        or getattr(error, "winerror", None) in _WINDOWS_IN_USE
        or (isinstance(error, OSError) and "file is already open" in str(error))  # HDF5's words
        or _is_held(Path(path), for_writing)
    ):
        raise InputError(
            f"{path} is locked: a program has it open. Close it there, and try again."
        ) from error


def check_access(path: PathLike, error: Exception) -> None:
    """After `error` in reading `path`: raise if the cause is not the file's content."""
    check_unlocked(path, error, for_writing=False)
    if isinstance(error, PermissionError):
        raise InputError(f"{path} may not be read. Change its permissions.") from error
    if "unable to lock file" in str(error):
        raise InputError(
            f"{path} is on a disk where HDF5 cannot lock it. Set HDF5_USE_FILE_LOCKING=FALSE."
        ) from error


def check_writable(path: PathLike, overwrite: bool = False) -> Path:
    """Refuse a destination now, before the work whose result would go there."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    check_unlocked(path, None)
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist. Create it, or choose another.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"the folder {path.parent} is not writable. Choose another.")
    return path


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a temporary path for a folder; it replaces `path` if the block succeeds."""
    fresh, old = _hidden_beside(path), _hidden_beside(path)
    try:
        yield fresh
        if path.exists():
            path.rename(old)
        fresh.rename(path)
    except BaseException:
        if old.exists():
            old.rename(path)
        raise
    finally:
        shutil.rmtree(fresh, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


@contextmanager
def atomic_write(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; it becomes `path` if the block succeeds."""
    path = check_writable(path, overwrite)
    temporary = _hidden_beside(path)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(check_writable(path, overwrite))
    except OSError as error:
        check_unlocked(path, error)
        raise InputError(
            f"could not write {path}: {error.strerror or error}. Free some space or choose "
            "another place."
        ) from error
    finally:
        with suppress(OSError):  # it must not hide the error above
            temporary.unlink()
