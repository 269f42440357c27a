"""A fingerprint of Python values: data, and functions with all that they refer to.

It serves what JAX cannot trace, such as a sweep's own function. The user's code counts by its
instructions, whatever its names and wherever its file is; a library's counts by name.
"""

import dis
import enum
import functools
import hashlib
import importlib
import importlib.util
import logging
import numbers
import os
import re
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import jax
import numpy as np

# These are libraries even where they are installed from a checkout.
_LIBRARIES = {"jaxturing", "jax", "jaxlib", "equinox", "diffrax", "numpy", "scipy"}
_LITERALS = (str, bytes, numbers.Number, range, slice, date, timedelta, re.Pattern, enum.Enum)
_METHODS = (types.FunctionType, staticmethod, classmethod, property, functools.cached_property)
_DIGITS = 16  # of a hash: 64 bits, and short enough to quote in a message
_DEEPEST = 60  # well inside Python's limit on recursion


def digest(*parts: object) -> str:
    """A short hash of strings, numbers, and lists of them."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:_DIGITS]


def fingerprint(thing: Any) -> str:
    return _Hasher(thing).visit(thing)


def modules_imported_within(thing: Any) -> list[str]:
    """The user's modules that the functions behind `thing` import only when they are called."""
    hasher = _Hasher(thing)
    hasher.visit(thing)
    return sorted(hasher.imported)


def is_own(name: str, file: str | None) -> bool:
    """Whether the module of this name and file is the user's, and not an installed library."""
    if name.partition(".")[0] in _LIBRARIES:
        return False
    if file is None:
        return name.partition(".")[0] not in sys.stdlib_module_names
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def place_of(module: types.ModuleType) -> str | None:
    """A module's file, or a namespace package's folder."""
    contents = vars(module)  # some modules compute, or import, whatever attribute is asked for
    return contents.get("__file__") or next(iter(contents.get("__path__") or ()), None)


def is_own_module(module: types.ModuleType) -> bool:
    return is_own(module.__name__, place_of(module))


def array_digest(array: Any) -> str:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = np.asarray(array)
    return digest(array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest())


class _Hasher:
    def __init__(self, root: Any) -> None:
        self.imported: set[str] = set()
        # A function that the user hands over is theirs, even if they have installed it.
        self._home = getattr(root, "__globals__", None)
        self._open: list[int] = []
        self._done: dict[int, tuple[Any, str]] = {}  # holds each object, so its id is not reused

    def visit(self, thing: Any) -> str:
        if isinstance(thing, np.generic):
            return array_digest(thing)
        if thing is None or isinstance(thing, _LITERALS):
            return digest(repr(thing))
        if id(thing) in self._open:
            return digest("cycle", self._open[::-1].index(id(thing)))
        if len(self._open) > _DEEPEST:
            return digest(type(thing).__name__)
        if id(thing) not in self._done:
            self._open.append(id(thing))
            try:
                self._done[id(thing)] = thing, self._contents(thing)
            except Exception:  # it will not be read, as a closed file will not
                self._done[id(thing)] = thing, digest(type(thing).__name__)
            self._open.pop()
        return self._done[id(thing)][1]

    def _all(self, label: object, *things: Any) -> str:
        return digest(label, [self.visit(thing) for thing in things])

    def _contents(self, thing: Any) -> str:
        if isinstance(thing, np.ndarray | jax.Array):
            boxed = isinstance(thing, np.ndarray) and thing.dtype.hasobject
            return self._all("objects", thing.tolist()) if boxed else array_digest(thing)
        if isinstance(thing, list | tuple):
            return self._all(("sequence", getattr(thing, "_fields", ())), *thing)
        if isinstance(thing, Set):
            return digest("set", sorted(map(self.visit, thing)))
        if thing is os.environ or thing is sys.modules or isinstance(thing, logging.Logger):
            return digest("the process's state")
        if isinstance(thing, Mapping):
            return self._all("mapping", *thing.items())
        if isinstance(thing, os.PathLike | np.dtype):
            return digest(str(thing))
        if isinstance(thing, functools.partial):
            return self._all("partial", thing.func, thing.args, thing.keywords)
        if isinstance(thing, types.MethodType):
            return self._all("method", thing.__func__, thing.__self__)
        if isinstance(thing, property):
            return self.visit(thing.fget)
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        if isinstance(thing, types.ModuleType):
            return self._module(thing, None)
        return self._class(thing) if isinstance(thing, type) else self._instance(thing)

    def _function(self, function: types.FunctionType) -> str:
        code, scope = function.__code__, function.__globals__
        cells = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                cells[name] = cell.cell_contents
        if scope is not self._home and not is_own(scope.get("__name__", ""), scope.get("__file__")):
            # What a library wraps, as `jax.vmap` does, may be the user's.
            package = scope.get("__name__", "").partition(".")[0]
            return self._all((package, code.co_name), *cells.values())
        names = list(dict.fromkeys(names_used(code)))
        defaults = (function.__defaults__, function.__kwdefaults__, vars(function))
        steps = list(self._instructions(code, scope, cells, names))
        return self._all(steps, *defaults)

    def _instructions(
        self, code: types.CodeType, scope: dict[str, Any], cells: dict[str, Any], names: list[str]
    ) -> Iterator[tuple[str, object]]:
        """Each instruction, with the value that it loads in place of that value's name."""

        def value(thing: Any) -> str:
            module = isinstance(thing, types.ModuleType)
            return self._module(thing, names) if module else self.visit(thing)

        steps = list(dis.get_instructions(code))
        yield "arguments", code.co_argcount
        for index, step in enumerate(steps):
            operand: object = step.arg
            if isinstance(step.argval, types.CodeType):
                inner = {name: cells[name] for name in step.argval.co_freevars if name in cells}
                operand = digest(list(self._instructions(step.argval, scope, inner, names)))
            elif step.opcode in dis.hasconst:
                operand = self.visit(code.co_consts[step.arg or 0])
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
                operand = value(scope[step.argval])
            elif step.opname == "LOAD_DEREF" and step.argval in cells:
                operand = value(cells[step.argval])
            elif step.opname == "IMPORT_NAME":
                level, listed = (earlier.argval for earlier in steps[index - 2 : index])
                name = "." * level + step.argval if isinstance(level, int) else step.argval
                operand = name, value(self._import(name, listed, scope.get("__package__")))
            elif step.opcode in dis.hasname:
                operand = step.argval
            yield step.opname, operand

    def _import(self, name: str, listed: Any, package: str | None) -> types.ModuleType | None:
        """The module of an import statement, if it is the user's."""
        with suppress(Exception):  # it fails again, with its own message, when it is reached
            name = importlib.util.resolve_name(name, package)
            top = name.partition(".")[0]
            spec = importlib.util.find_spec(top)
            assert spec is not None
            if is_own(top, spec.origin or next(iter(spec.submodule_search_locations or ()), None)):
                module = __import__(name, fromlist=listed)
                parts = name.split(".")
                self.imported |= {".".join(parts[: n + 1]) for n in range(len(parts))}
                return module
        return None

    def _module(self, module: types.ModuleType, names: list[str] | None) -> str:
        """Of the attributes among `names`; with none, of all that are public."""
        if not is_own_module(module):
            return digest("module", module.__name__)
        contents = vars(module)
        if names is None:
            return self.visit({k: v for k, v in contents.items() if not k.startswith("_")})
        parts = []
        for name in names:
            if isinstance(contents.get(name), types.ModuleType):
                parts.append(self._module(contents[name], [n for n in names if n != name]))
            elif name in contents and not name.startswith("__"):
                parts.append(self.visit(contents[name]))
        return digest("module", parts)

    def _is_own_class(self, kind: type) -> bool:
        module = sys.modules.get(kind.__module__)
        return is_own(kind.__module__, None) if module is None else is_own_module(module)

    def _class(self, kind: type) -> str:
        if not self._is_own_class(kind):
            return digest(_package(kind), kind.__name__)
        members = {
            name: member
            for name, member in vars(kind).items()
            if isinstance(member, _METHODS) or not name.startswith(("__", "_abc"))
        }
        return self._all("class", members, *kind.__bases__)

    def _instance(self, thing: Any) -> str:
        kind = type(thing)
        fields = dict(getattr(thing, "__dict__", {}))
        for name, member in (pair for base in kind.__mro__ for pair in vars(base).items()):
            if isinstance(member, types.MemberDescriptorType) and not name.startswith("__"):
                fields[name] = getattr(thing, name, None)
        if self._is_own_class(kind):
            return self._all("instance", kind, dict(sorted(fields.items())))
        if hasattr(kind, "__array__"):  # a data frame, say
            labels = [list(getattr(thing, axis, ())) for axis in ("columns", "dims")]
            with suppress(TypeError, ValueError):
                return self._all("labelled", np.asarray(thing), labels)
        if wrapped := getattr(thing, "__wrapped__", None):
            return self._all(kind.__name__, wrapped)
        # A library's private attributes hold caches that come and go, but also its data: arrays,
        # or an object of its own that does the work.
        kept = {
            name: field
            for name, field in sorted(fields.items())
            if not name.startswith("_")
            or isinstance(field, np.ndarray | jax.Array)
            or _package(type(field)) == _package(kind)
        }
        title = getattr(thing, "__name__", None) if callable(thing) else None
        return self._all("instance", kind, title, kept)


def _package(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def names_used(code: types.CodeType) -> list[str]:
    """The globals and attributes that code and the functions inside it name, with repeats."""
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for nested in inner for name in names_used(nested))]
