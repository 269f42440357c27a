"""Programs that are traced once and for all: a later process reads them from the cache's folder.

JAX's own cache saves compiling, but finds its entries by the traced program. These are found by all
that the trace depends on: the model's equations, the arguments' shapes, and the code's version.
"""

import gc
import hashlib
import math
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import NamedSharding

from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.numerics.arrays import is_staged
from jaxturing.numerics.pointwise import compiler_options
from jaxturing.space.grid import Grid
from jaxturing.storage.cache import TRACED, jax_setting
from jaxturing.storage.equations import equations_fingerprint
from jaxturing.storage.files import atomic_write
from jaxturing.storage.objects import digest

T = TypeVar("T")

_SETTINGS = (
    "enable_x64",
    "default_prng_impl",
    "threefry_partitionable",
    "default_matmul_precision",
)
_FRAMES = "traceback_in_locations_limit"
_DIGEST = 64  # characters
_WORTH_SHARING = 2**14  # cells: with fewer, handing a loop to another core takes longer than it
_tracing = threading.RLock()


class Program:
    """`function(*trees, **static)`, which returns arrays in plain containers.

    `effort(*trees, **static)` is the compiler's, as in `compiler_options`. The trees hold one model
    and one grid.
    """

    def __init__(self, function: Callable[..., Any], effort: Callable[..., Any]) -> None:
        self.function, self.effort = function, effort
        self.staged = jax.jit(self._flat, static_argnums=(1, 2))
        self.compiled = lru_cache(maxsize=256)(self._compiled)

    def _flat(self, leaves: list[Any], layout: Any, static: tuple) -> Any:
        return self.function(*layout.unflatten(leaves), **dict(static))

    def __call__(self, *trees: Any, **static: Hashable) -> Any:
        leaves, layout = jax.tree.flatten(trees)
        leaves = [x if hasattr(x, "dtype") else np.asarray(x) for x in leaves]
        if is_staged(leaves) or _is_sharded(leaves):
            return self.staged(leaves, layout, tuple(static.items()))
        shapes = tuple((x.shape, x.dtype) for x in leaves)
        settings = tuple(map(jax_setting, _SETTINGS))
        return self.compiled(layout, tuple(static.items()), shapes, settings)(leaves)

    def _compiled(self, layout: Any, static: tuple, shapes: tuple, settings: tuple) -> Any:
        canonical = jax.dtypes.canonicalize_dtype
        leaves = [jax.ShapeDtypeStruct(shape, canonical(dtype)) for shape, dtype in shapes]
        trees = layout.unflatten(leaves)

        def function(leaves: list[Any]) -> Any:
            return self._flat(leaves, layout, static)

        function.__name__ = self.function.__name__
        with _without_overheads():
            if path := _path(trees, (function.__name__, static, shapes, settings)):
                function = _read(path) or _written(path, function, leaves)
            threads = math.prod(_only(Grid, trees).shape) >= _WORTH_SHARING
            options = compiler_options(self.effort(*trees, **dict(static)), threads)
            return jax.jit(function, compiler_options=options).lower(leaves).compile()


def program(effort: Callable[..., Any]) -> Callable[[Callable[..., Any]], Program]:
    return lambda function: Program(function, effort)


def _is_sharded(leaves: list[Any]) -> bool:
    return any(isinstance(getattr(x, "sharding", None), NamedSharding) for x in leaves)


@contextmanager
def _without_overheads() -> Iterator[None]:
    """Tracing makes many objects and little garbage, and nobody reads where each step came from."""
    with _tracing:
        collects, frames = gc.isenabled(), jax_setting(_FRAMES)
        gc.disable()
        jax.config.update(f"jax_{_FRAMES}", 0)
        try:
            yield
        finally:
            jax.config.update(f"jax_{_FRAMES}", frames)
            if collects:
                gc.enable()


def _path(trees: Any, details: tuple) -> Path | None:
    """None if there is no cache, or no telling what the trace depends on."""
    folder = jax_setting("compilation_cache_dir")
    if not (folder and jax_setting("enable_compilation_cache") and Path(folder).is_dir()):
        return None
    layout = jax.tree.structure(trees, lambda node: isinstance(node, Model))
    model, grid = _only(Model, trees), _only(Grid, trees)
    others = jax.tree.leaves(trees, lambda node: getattr(node, "foreign", False))
    equations = _equations(model, grid)
    if equations is None or any(getattr(node, "foreign", False) for node in others):
        return None
    # JAX keeps its first trace of a function, although a global that it reads may have changed.
    if equations != first_equations(model, grid):
        return None
    about = (equations, model.species, tuple(model.params), model.signed, model.floor)
    return Path(folder, TRACED, digest(str((about, layout, details, _code()))))


def _only(kind: type[T], trees: Any) -> T:
    nodes = jax.tree.leaves(trees, lambda node: isinstance(node, kind))
    (found,) = (node for node in nodes if isinstance(node, kind))
    return found


def _equations(model: Model, grid: Grid) -> str | None:
    try:
        return equations_fingerprint(model, grid.shape, max(grid.dim, 1))
    except Exception:  # the model's own trace says what is wrong with it, if anything is
        return None


def first_equations(model: Model, grid: Grid) -> str | None:
    """Their fingerprint as it was when the model was first simulated on such a grid."""
    key = (jax.tree.structure(model), tuple(map(np.shape, model.params.values())), grid.shape)
    if key not in _first:
        _first[key] = _equations(model, grid)
    return _first[key]


_first: dict[Hashable, str | None] = {}


@cache
def _code() -> tuple[Any, ...]:
    package = Path(__file__).parents[1]
    files = [(str(p.relative_to(package)), p.stat()) for p in sorted(package.rglob("*.py"))]
    stamps = [(name, found.st_size, found.st_mtime_ns) for name, found in files]
    return stamps, jax.__version__, eqx.__version__, jax.default_backend()


def _read(path: Path) -> Callable[..., Any] | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    check, body = stored[:_DIGEST], stored[_DIGEST:]
    return jax.export.deserialize(bytearray(body)).call if check == _check(body) else None


def _written(path: Path, function: Callable[..., Any], leaves: list[Any]) -> Callable[..., Any]:
    try:
        exported = jax.export.export(jax.jit(function))(leaves)
    except (NotImplementedError, ValueError) as error:
        if "serializ" not in str(error):  # as a model that calls back to Python cannot be
            raise
        return function
    body = bytes(exported.serialize())
    with suppress(OSError, InputError):  # a cache that cannot be written is only slower
        path.parent.mkdir(exist_ok=True)
        with atomic_write(path, overwrite=True) as temporary:
            temporary.write_bytes(_check(body) + body)
    return exported.call


def _check(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()
