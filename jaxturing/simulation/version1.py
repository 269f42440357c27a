"""Recognises the run behind a checkpoint of format version 1.

That version holds one hash, of the problem as release 0.1.0 prepared it: with the walls, the
solver and the first step. They are worked out again here by that release's rules, so this module
must not follow changes to the simulator, and imports nothing from it.
"""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator
from functools import reduce
from importlib.metadata import version
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.model import Model
from jaxturing.space.dependence import dependence
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import Ports, linearise, structure
from jaxturing.space.symbols import Operator, uniform_symbol
from jaxturing.storage.migration import leaf_bytes

# The walls and the step may have been rounded differently then, so their neighbours are tried.
_ULPS = 16
_MOST_WALLS, _MOST_BYTES = 1200, 2**30


def matches(fingerprint: str, request: Any, first_frame: np.ndarray) -> bool:
    """Whether `request`, which is known to start from `first_frame`, made `fingerprint`."""
    model, grid, options, times = request.model, request.grid, request.options, request.times
    dtype = times.dtype
    fields = tuple(first_frame if dtype == np.float64 else request.fields)
    name, solver = _solver(request)
    adaptive = "dt" not in options and "noise" not in options
    lead = 10.0 if adaptive and name == "Exponential" else 0.5
    means, step = _begin(model, grid, fields, np.asarray(times[-1], float), lead, adaptive)
    sizes = np.abs(first_frame).reshape(len(fields), -1).max(axis=1)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1)

    rtol = np.asarray(options["rtol"], float)
    before = leaf_bytes((model, grid), dtype)
    between = leaf_bytes((sizes, solver, rtol, adaptive, 0.0, first_frame), dtype)
    layout = (grid.shape, grid.boundary, grid.method)
    after = leaf_bytes((0, 0, times, layout, request.until_steady, _setting(model, name)), dtype)
    steps = _neighbours(options.get("dt", step), dtype)
    endings = [np.array([step, 1], dtype).tobytes() + after for step in steps]
    most = min(_MOST_WALLS, _MOST_BYTES // len(between) + 1)
    for rest in (request.uniform, means):
        if rest is None:
            continue
        for walls in itertools.islice(_walls(model, grid, np.asarray(rest), dtype), most):
            begun = hashlib.sha256(before + walls.tobytes())
            begun.update(between)
            for ending in endings:
                whole = begun.copy()
                whole.update(ending)
                if whole.hexdigest() == fingerprint:
                    return True
    return False


def _neighbours(value: Any, dtype: np.dtype) -> list[Any]:
    """`value` and the numbers next to it, nearest first."""
    found = [dtype.type(value)] * 2
    for side in (-np.inf, np.inf) * _ULPS:
        found.append(np.nextafter(found[-2], dtype.type(side)))
    return found[1:]


def _walls(model: Model, grid: Grid, rest: np.ndarray, dtype: np.dtype) -> Iterator[np.ndarray]:
    choices = [
        [grid.values[name]] if name in grid.values else _neighbours(value, dtype)
        for name, value in zip(model.species, rest, strict=True)
    ]
    for reach in range(max(map(len, choices))):
        for places in itertools.product(*(range(min(reach + 1, len(c))) for c in choices)):
            if max(places) == reach:
                yield np.array([c[i] for c, i in zip(choices, places, strict=True)], dtype)


def _setting(model: Model, solver: str) -> str:
    libraries = {name: version(name) for name in ("jax", "diffrax", "equinox", "numpy")}
    return json.dumps(
        {
            "model": model.name,
            "equations": model.equations,
            "source": model.source,
            "model_file": model.text,
            "solver": solver,
            "versions": {"jaxturing": "0.1.0", **libraries},
        }
    )


def _solver(request: Any) -> tuple[str, Any]:
    """The name of the solver's class, and its leaves."""
    solver, options = request.solver, request.options
    if "noise" in options:
        key = jax.random.split(jax.random.key(options["seed"]))[1]
        return "Noisy", (options["noise"], jax.random.key_data(key))
    if solver is None:
        return _default_solver(request.model, request.grid), ()
    if isinstance(solver, str):
        return solver.capitalize(), diffrax.Tsit5() if solver == "tsit5" else ()
    name = type(solver).__name__
    return name, () if name in ("Chebyshev", "Exponential") else solver


def _default_solver(model: Model, grid: Grid) -> str:
    dim, n = max(grid.dim, 1), len(model.species)
    form = structure(model, dim)
    if set(form.kinds) - {"laplacian", "neighbours"} or form.nested:
        return "Exponential"
    if grid.method == "fd" and (grid.dim > 1 or n > 3):
        return "Chebyshev"
    scalar, ports = jax.ShapeDtypeStruct((), jnp.result_type(float)), Ports(dim)

    def transport(point: list[Any], model: Model) -> Any:
        linear = linearise(model, point[:n], dim, point[n:])
        return linear.transport([jnp.ones(())] * len(form.kinds))

    width = n + len(form.kinds)
    varying = {width + i for i, value in enumerate(model.params.values()) if jnp.ndim(value)}
    uses = dependence(transport, [scalar] * width, jax.tree.map(lambda _: scalar, model))
    jax.eval_shape(lambda model, y: model(y, ports), model, [scalar] * n)
    uniform = not any(f.shape for f in ports.arguments)
    semilinear = uniform and not frozenset().union(*uses) & {*range(width), *varying}
    return "Exponential" if semilinear else "Chebyshev"


@jax.jit(static_argnames="adaptive")
def _begin(model: Model, grid: Grid, y: tuple, end: Any, lead: float, adaptive: bool) -> tuple:
    """The fields' means, and the first step."""
    dim, species, stencil = max(grid.dim, 1), range(len(y)), grid.method == "fd"

    def largest_shift(operator: Operator) -> Any:
        if operator.kind == "laplacian":
            return sum((4 if stencil else math.pi**2) / h**2 for h in grid.spacing)
        if operator.kind == "derivative":
            return (1 if stencil else math.pi) / grid.spacing[operator.axis]
        return 2 * jnp.abs(uniform_symbol(operator, dim, y[0].dtype))

    linear = linearise(model, y, dim)
    sizes = linear._replace(couplings=jax.tree.map(jnp.abs, linear.couplings))
    moved = sizes.transport([largest_shift(operator) for operator in linear.operators])
    bound = jax.tree.map(jnp.add, sizes.jacobian, moved)
    rows = [
        sum((jnp.sqrt(bound[i][j] * bound[j][i]) for j in species if j != i), bound[i][i])
        for i in species
    ]
    worst = reduce(jnp.maximum, rows)
    step = jnp.fmin(lead * (1 / jnp.where(jnp.isfinite(worst), worst, 0.0).max()), end)
    means = [field.mean() for field in y]
    if not adaptive:
        jacobian = linearise(jax.tree.map(jnp.mean, model), means, dim).jacobian
        squares = (jnp.abs(jacobian[i][j] * jacobian[j][i]) for i in species for j in species)
        step = jnp.fmin(step, jnp.fmin(1 / jnp.sqrt(sum(squares)) / 20, end / 100))
    return jnp.stack(means), step
