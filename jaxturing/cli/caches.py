"""Where commands keep compiled programs and Matplotlib its fonts, and the upkeep of the former."""

import glob
import os
import re
import shutil
import stat
import sys
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_MOST_BYTES = 2**29
_FAILURE = r"Error (reading|writing) persistent compilation cache entry for '([^']*)'"


@contextmanager
def caches() -> Iterator[None]:
    """Keep compiled programs between runs, unless the user has set JAX's cache up already.

    It changes how warnings are shown, so it belongs inside `warnings.catch_warnings`.
    """
    _place_matplotlib()
    ours = None
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and "jax" not in sys.modules:
        ours = cache_folder()
    if ours:
        # JAX's own cap fails on every write once it meets an entry that was written without it.
        given = os.environ.pop("JAX_COMPILATION_CACHE_MAX_SIZE", "")
        most = int(given) if re.fullmatch(r"-1|[0-9]+", given) else _MOST_BYTES
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(ours)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
    if folder := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        _heal_on_failure(Path(folder), quietly=ours is not None)
    try:
        yield
    finally:
        if ours and most >= 0 and "jax" in sys.modules:
            trim(ours, most)


def _in_home(variable: str, name: str) -> Path | None:
    try:
        return Path(os.environ.get(variable) or Path.home() / name)
    except RuntimeError:  # no home folder
        return None


def _is_usable(folder: Path) -> bool:
    """Found by trying, as permissions say nothing of a full disk or a quota."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def cache_folder() -> Path | None:
    """In the user's cache folder, or failing that among the temporary files."""
    base = _in_home("XDG_CACHE_HOME", ".cache")
    return base / "jaxturing" if base and _is_usable(base / "jaxturing") else _private_folder()


def _private_folder() -> Path | None:
    """Compiled programs are run as they are found, so nobody else may be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows has a folder for each user
    try:
        folder = Path(
            tempfile.gettempdir(), f"jaxturing-{user}" if user is not None else "jaxturing"
        )
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    private = user is None or (found.st_uid == user and not found.st_mode & 0o077)
    return folder if private and stat.S_ISDIR(found.st_mode) and _is_usable(folder) else None


def _place_matplotlib() -> None:
    """With nowhere to write, Matplotlib complains and lists the fonts anew in every process."""
    if os.environ.get("MPLCONFIGDIR") or "matplotlib" in sys.modules:
        return
    if sys.platform.startswith(("linux", "freebsd")):
        bases = [_in_home("XDG_CONFIG_HOME", ".config"), _in_home("XDG_CACHE_HOME", ".cache")]
        folders = [base and base / "matplotlib" for base in bases]
    else:
        folders = [_in_home("MPLCONFIGDIR", ".matplotlib")]
    if all(folder and _is_usable(folder) for folder in folders) or not (base := cache_folder()):
        return
    os.environ["MPLCONFIGDIR"] = str(base / "matplotlib")
    if folders[0] and os.access(folders[0] / "matplotlibrc", os.R_OK):
        os.environ.setdefault("MATPLOTLIBRC", str(folders[0] / "matplotlibrc"))


def _heal_on_failure(folder: Path, quietly: bool) -> None:
    """JAX warns of a damaged entry and compiles again, but never replaces an entry that exists."""
    show = warnings.showwarning

    def heal_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        failure = re.match(_FAILURE, str(message))
        healed = failure and failure[1] == "reading" and _remove_damaged(folder, failure[2])
        if not (healed or (failure and quietly)):
            show(message, *details, **more)

    warnings.filterwarnings("always", _FAILURE)
    warnings.showwarning = heal_or_show


def _remove_damaged(folder: Path, program: str) -> bool:
    """The warning names a program, which has many entries. All go if none shows its damage."""
    entries = list(folder.glob(f"{glob.escape(program)}-*-cache"))
    doomed = [entry for entry in entries if not _decompresses(entry)] or entries
    for entry in doomed:
        _remove(entry)
    return bool(doomed) and not any(os.path.lexists(entry) for entry in doomed)


def _decompresses(entry: Path) -> bool:
    try:
        return bool(zlib.decompress(entry.read_bytes()))
    except (OSError, zlib.error):
        return False


def _remove(entry: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(entry) if entry.is_dir() else entry.unlink()


def trim(folder: Path, most: int) -> None:
    """Remove the entries that have gone unused for longest, until `most` bytes are left."""
    entries = []
    for entry in folder.glob("*-cache"):
        with suppress(OSError):  # another command may be trimming too
            found = entry.stat()
            entries.append((max(found.st_atime, found.st_mtime), found.st_size, entry))
    for _, size, entry in sorted(entries, reverse=True):
        most -= size
        if most < 0:
            _remove(entry)
