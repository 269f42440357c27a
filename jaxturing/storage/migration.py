"""The hashes of format version 1, by which its checkpoints and sweep stores are still recognised.

They miss some differences, so nothing is written with them, and they must keep giving the same
text. What goes into them is listed in `simulation.version1` and `sweeps.version1`.
"""

import functools
import hashlib
import json
import re
import types
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxturing.errors import warn
from jaxturing.storage.objects import names_used

_ADDRESS = re.compile(r" at (0x[0-9a-f]+|\S+:\d+)")  # in memory, or in a source file
_DEEPEST = 6  # levels of nested objects that version 1 looked into


def warn_of_unrecorded_code(path: Path, shortcoming: str) -> None:
    warn(
        f"{path} has format version 1, which {shortcoming}. If the code has changed since, delete "
        "the result and run again."
    )


def leaf_bytes(tree: Any, dtype: np.dtype) -> bytes:
    """What a checkpoint hashed of a pytree, with its floats in the run's precision."""

    def encode(leaf: Any) -> bytes:
        if eqx.is_array(leaf):
            return np.asarray(leaf, dtype if eqx.is_inexact_array(leaf) else None).tobytes()
        return json.dumps(leaf, default=lambda other: type(other).__name__).encode()

    return b"".join(map(encode, jax.tree.leaves(tree)))


def jaxpr_hash(program: Any, flags: str) -> str:
    """What a sweep recorded of a model: the printed form of a closed jaxpr, and its constants."""
    constants = [object_hash(np.asarray(constant)) for constant in program.consts]
    return _hashed(_ADDRESS.sub("", str(program)), flags, *constants)


def object_hash(thing: Any) -> str:
    """What a sweep recorded of an array or a function."""
    return _hashed(_spelled(thing, _DEEPEST))


def _hashed(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def _spelled(thing: Any, depth: int) -> str:
    if isinstance(thing, np.ndarray | jax.Array):
        return f"{thing.shape} {hashlib.sha256(np.asarray(thing).tobytes()).hexdigest()}"
    if thing is None or isinstance(thing, str | bytes | int | float | complex | np.generic):
        return repr(thing)
    parts = _parts(thing) if depth else []
    name = getattr(thing, "__name__", type(thing).__name__)
    return f"{name}({', '.join(_spelled(part, depth - 1) for part in parts)})"


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, dict):
        return [part for pair in thing.items() for part in pair]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_names, *thing.co_consts]
    if isinstance(thing, types.FunctionType):
        used = [thing.__globals__.get(name) for name in names_used(thing.__code__)]
        used += [cell.cell_contents for cell in thing.__closure__ or ()]
        # A library's functions count by name: their insides hold caches that come and go.
        own = [
            item.__name__
            if isinstance(item, types.FunctionType) and item.__module__ != thing.__module__
            else item
            for item in used
        ]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *own]
    if isinstance(thing, types.ModuleType | type):
        return []
    if hasattr(thing, "__wrapped__"):
        return [thing.__wrapped__]
    fields = getattr(thing, "__dict__", {})
    public = [value for name, value in fields.items() if not name.startswith("_")]
    return public + [leaf for leaf in jax.tree.leaves(thing) if leaf is not thing]
