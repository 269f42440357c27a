"""`file.py:name`: a model from a user's Python file, which is run as Python would run it."""

import contextlib
import hashlib
import importlib
import runpy
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxturing.errors import InputError, unknown_name
from jaxturing.model import Model
from jaxturing.space.linearise import structure
from jaxturing.storage.objects import is_own, place_of

# For each folder of a model file, the modules imported from it and a hash of each one's source.
_neighbours: dict[Path, dict[str, bytes | None]] = {}


def load_python(path: Path, name: str) -> Model:
    """The `Model` called `name` in the file; with no name, its only one."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the file's name.")
    _forget_neighbours(path.resolve().parent)
    with _running(path):
        contents = runpy.run_path(str(path), run_name=f"_jaxturing_model_{path.stem}")
    models = {key: value for key, value in contents.items() if isinstance(value, Model)}
    if (name in contents and name not in models) or not models:
        what = f"{name} is not a Model" if name in contents else "it defines no Model"
        hint = f" Choose from: {', '.join(models)}." if models else ""
        raise InputError(
            f"{path}: {what}. Build one with model = jaxturing.Model(function, species, params), "
            f"and load {path}:model.{hint}"
        )
    if not name and len(models) > 1:
        raise InputError(f"{path} has the models {', '.join(models)}. Name one: {path}:NAME.")
    if name and name not in models:
        raise unknown_name("model", name, models, str(path))
    model = models[name or next(iter(models))]
    # A slip in the function shows here, with its line, and not deep inside a solver.
    with _running(path):
        _trace(model)
    return model


def _trace(model: Model) -> None:
    for dim in (1, 2):
        with contextlib.suppress(Exception):
            structure(model, dim)
            return
    structure(model, 3)


@contextlib.contextmanager
def _running(path: Path) -> Iterator[None]:
    """Let the file import its neighbours, keep its prints out of --json, and word its errors."""
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    # Compiled files are matched to their source by the second, which a quick edit would beat.
    known, no_bytecode, sys.dont_write_bytecode = set(sys.modules), sys.dont_write_bytecode, True
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        cause = str(error).strip().partition("\n")[0]
        remedy = " Correct the file." if kind else ""
        where = f"{path}, line {line}" if line else path
        raise InputError(f"{where}: {kind}{cause.rstrip('.')}.{remedy}") from error
    finally:
        sys.path.remove(folder)
        sys.dont_write_bytecode = no_bytecode
        _note_neighbours(Path(folder), set(sys.modules) - known)


def _note_neighbours(folder: Path, names: set[str]) -> None:
    for name in names:
        top = sys.modules.get(name.partition(".")[0])
        place = place_of(top) if isinstance(top, ModuleType) else None
        # Not all that lies below the folder: a virtual environment may.
        if (
            place
            and folder in Path(place).parents[:2]
            and _has_module(folder, name)
            and is_own(name, place)
        ):
            _neighbours.setdefault(folder, {})[name] = _stamp(sys.modules[name])


def _forget_neighbours(folder: Path) -> None:
    """Python would reuse a module that has been edited since, or another folder's namesake."""
    importlib.invalidate_caches()
    for origin, stamps in list(_neighbours.items()):
        edited = any(_stamp(sys.modules.get(name)) != stamp for name, stamp in stamps.items())
        if edited if origin == folder else any(_has_module(folder, name) for name in stamps):
            for name in _neighbours.pop(origin):
                sys.modules.pop(name, None)


def _has_module(folder: Path, name: str) -> bool:
    top = name.partition(".")[0]
    return (folder / f"{top}.py").is_file() or (folder / top).is_dir()


def _stamp(module: Any) -> bytes | None:
    try:
        return hashlib.sha256(Path(module.__file__).read_bytes()).digest()
    except (OSError, AttributeError, TypeError):
        return None
