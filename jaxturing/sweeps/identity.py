"""Fingerprints of models and functions, by which a store knows the sweep that made it."""

import functools
import hashlib
import re
import types
from typing import Any

import jax
import numpy as np

from jaxturing.analysis.states import residual
from jaxturing.model import Model, averaged, is_valid
from jaxturing.space.linearise import Ports
from jaxturing.space.symbols import along_x

_ADDRESS = re.compile(r" at (0x[0-9a-f]+|\S+:\d+)")  # in memory, or in a source file
_DEEPEST = 6


def _hashed(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def equations_fingerprint(model: Model, dim: int) -> str:
    """Of the operations that the model performs, however and wherever it was written."""

    def probe(model: Model, y: Any, k: Any) -> Any:
        ports = Ports(dim)
        rates = model(y, ports)
        symbols = [along_x(k, dim).symbol(operator) for operator in ports.operators]
        return rates, ports.arguments, symbols, residual(model, y, dim), is_valid(model)

    program = jax.make_jaxpr(probe)(averaged(model), np.ones(len(model.species)), np.ones(()))
    constants = [fingerprint(np.asarray(constant)) for constant in program.consts]
    flags = repr((model.species, model.signed, model.floor))
    return _hashed(_ADDRESS.sub("", str(program)), flags, *constants)


def fingerprint(thing: Any) -> str:
    """Of data, or of a function with the numbers, arrays and helpers that it refers to."""
    return _hashed(_spelled(thing, _DEEPEST))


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
        used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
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


def _names(code: types.CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for nested in inner for name in _names(nested))]
