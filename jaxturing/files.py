"""Writing files so that nothing is half written and nothing is overwritten unasked."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxturing.errors import InputError

PathLike = str | os.PathLike[str]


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
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist. Create it, or choose another.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"the folder {path.parent} is not writable. Choose another.")
    return path


@contextmanager
def atomic_write(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; it becomes `path` if the block succeeds."""
    path = check_writable(path, overwrite)
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(check_writable(path, overwrite))
    except OSError as error:
        raise InputError(
            f"could not write {path}: {error.strerror or error}. Free some space or choose "
            "another place."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)
