"""The identity of a sweep as format version 1 records it, by which such a store is recognised.

It misses some differences, so no store is written with it. It must keep giving the same text.
"""

import functools
import hashlib
import json
import re
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxturing.errors import warn
from jaxturing.model import Model, averaged, is_valid
from jaxturing.models.stored import is_python
from jaxturing.space.linearise import Ports, kinetics
from jaxturing.space.symbols import along_x
from jaxturing.storage.identity import difference
from jaxturing.sweeps.designs import Design
from jaxturing.sweeps.job import Job

_ADDRESS = re.compile(r" at (0x[0-9a-f]+|\S+:\d+)")  # in memory, or in a source file
_DEEPEST = 6
_OPTIONS = "perturbation frames rtol solver dt noise multiplicative max_steps dtype"


def difference_in_version_1(job: Job, design: Design, stored: Mapping[str, Any]) -> str | None:
    """How the store with the attributes `stored` differs from this sweep, as far as it tells."""
    cause = difference(json.loads(stored["identity"]), _identity(job, design))
    if cause and cause.startswith("equations"):
        cause += "; in format version 1, another version of JAX has this effect too"
    # The equations' text sees some of what their fingerprint missed.
    texts = (json.loads(stored.get("equations", "{}")), job.analyser.model.equations)
    was, now = ({f"equation of {k}": "".join(v.split()) for k, v in t.items()} for t in texts)
    return cause or difference(was, now)


def warn_of_version_1(job: Job, path: Path) -> None:
    if is_python(job.analyser.model) or job.function:
        warn(
            f"{path} has format version 1, which records only part of a Python model's or "
            "function's code. If the code has changed since, delete the store and run again."
        )


def _identity(job: Job, design: Design) -> dict[str, Any]:
    analyser, simulator = job.analyser, job.simulator
    model = simulator.model if simulator else analyser.model
    entries: dict[str, Any] = {
        "model": model.name,
        "members": "; ".join(design.describe()),
        **{
            f"parameter {name}": _fingerprint(value) if np.ndim(value) else float(value)
            for name, value in model.params.items()
            if name not in design.names
        },
        "precision": jax.dtypes.canonicalize_dtype(float),
        "simulated": simulator is not None,
        "dim": analyser.dim,
        "equations": _equations_fingerprint(model, analyser.dim),
        "state": analyser.rank,
        "threshold": job.threshold and job.threshold.options[:2],
        "amplitude equations": job.amplitude and f"in {job.amplitude.options[0]}D",
        "function": job.function and _fingerprint(job.function.function),
    }
    if simulator:
        grid = simulator.grid
        entries |= {
            "shape": grid.shape,
            "size": [float(side) for side in grid.size],
            "boundary": grid.boundary,
            "method": grid.method,
            "walls": {name: float(value) for name, value in grid.values.items()},
            "time": float(simulator.time),
            "initial": simulator.initial and _fingerprint(simulator.initial),
            "seed": simulator.seed,
            "seeds": simulator.seeds,
            "fields": simulator.keeps_fields,
            **{
                name: _plain(value) for name, value in simulator.options if name in _OPTIONS.split()
            },
        }
    return {name: str(value) for name, value in entries.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, int | float):
        return float(value)
    return value if value is None or isinstance(value, str | tuple) else _fingerprint(value)


def _hashed(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def _equations_fingerprint(model: Model, dim: int) -> str:
    def probe(model: Model, y: Any, k: Any) -> Any:
        ports = Ports(dim)
        rates = model(y, ports)
        symbols = [along_x(k, dim).symbol(operator) for operator in ports.operators]
        residual = kinetics(model, y, dim)
        for name, total in model.totals:
            residual = residual.at[model.species.index(name)].set(total(tuple(y), model.params))
        return rates, ports.arguments, symbols, residual, is_valid(model)

    program = jax.make_jaxpr(probe)(averaged(model), np.ones(len(model.species)), np.ones(()))
    constants = [_fingerprint(np.asarray(constant)) for constant in program.consts]
    flags = repr((model.species, model.signed, model.floor))
    return _hashed(_ADDRESS.sub("", str(program)), flags, *constants)


def _fingerprint(thing: Any) -> str:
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
