"""Where compiled programs are kept between processes, and the upkeep of that folder."""

import atexit
import glob
import os
import re
import shutil
import stat
import sys
import tempfile
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

TRACED = "traced"  # the subfolder for programs as they are before compiling
_MOST_BYTES = 2**29
_FAILURE = r"Error (reading|writing) persistent compilation cache entry for '([^']*)'"


def keep_programs() -> None:
    """Turns JAX's cache on, unless the user has set it up or turned it off.

    It also changes how JAX's warnings about the cache are shown.
    """
    folder, enabled = jax_setting("compilation_cache_dir"), jax_setting("enable_compilation_cache")
    if str(enabled).lower() in ("0", "false", "f", "no", "n", "off"):
        return
    if ours := folder is None and cache_folder():
        # JAX's own cap fails on every write once it meets an entry that was written without it.
        given = os.environ.pop("JAX_COMPILATION_CACHE_MAX_SIZE", "")
        most = int(given) if re.fullmatch(r"-1|[0-9]+", given) else _MOST_BYTES
        _set("compilation_cache_max_size", -1)
        _set("compilation_cache_dir", folder := str(ours))
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            _set("persistent_cache_min_compile_time_secs", 0.05)
        if most >= 0:
            atexit.register(lambda: trim(ours, most) if "jax" in sys.modules else None)
    if folder:
        _heal_on_failure(Path(folder), quietly=bool(ours))


def jax_setting(name: str) -> Any:
    """JAX takes seconds to import, and reads its settings from the environment when it does."""
    if jax := sys.modules.get("jax"):
        return getattr(jax.config, f"jax_{name}")
    return os.environ.get(f"JAX_{name.upper()}")


def _set(name: str, value: Any) -> None:
    if jax := sys.modules.get("jax"):
        jax.config.update(f"jax_{name}", value)
    else:
        os.environ[f"JAX_{name.upper()}"] = str(value)


def in_home(variable: str, name: str) -> Path | None:
    try:
        return Path(os.environ.get(variable) or Path.home() / name)
    except RuntimeError:  # no home folder
        return None


def is_usable(folder: Path) -> bool:
    """Found by trying, as permissions say nothing of a full disk or a quota."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def cache_folder() -> Path | None:
    """In the user's cache folder, or failing that among the temporary files."""
    base = in_home("XDG_CACHE_HOME", ".cache")
    return base / "jaxturing" if base and is_usable(base / "jaxturing") else _private_folder()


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
    return folder if private and stat.S_ISDIR(found.st_mode) and is_usable(folder) else None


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
    for entry in [*folder.glob("*-cache"), *folder.glob(f"{TRACED}/*")]:
        with suppress(OSError):  # another command may be trimming too
            found = entry.stat()
            entries.append((max(found.st_atime, found.st_mtime), found.st_size, entry))
    for _, size, entry in sorted(entries, reverse=True):
        most -= size
        if most < 0:
            _remove(entry)
