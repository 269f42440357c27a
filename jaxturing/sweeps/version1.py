"""The identity of a sweep as format version 1 records it, by which such a store is recognised.

It misses some differences, so no store is written with it. It must keep giving the same text.
"""

import dataclasses
import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.model import Model, averaged, is_valid
from jaxturing.models.stored import is_python
from jaxturing.space.kernels import Kernel
from jaxturing.space.linearise import Ports
from jaxturing.space.symbols import Operator, along_x
from jaxturing.storage.identity import difference
from jaxturing.storage.migration import jaxpr_hash, object_hash, warn_of_unrecorded_code
from jaxturing.sweeps.designs import Design
from jaxturing.sweeps.job import Job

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
        warn_of_unrecorded_code(path, "records only part of a Python model's or function's code")


def _identity(job: Job, design: Design) -> dict[str, Any]:
    analyser, simulator = job.analyser, job.simulator
    model = simulator.model if simulator else analyser.model
    entries: dict[str, Any] = {
        "model": model.name,
        "members": "; ".join(design.describe()),
        **{
            f"parameter {name}": object_hash(value) if np.ndim(value) else float(value)
            for name, value in model.params.items()
            if name not in design.names
        },
        "precision": jax.dtypes.canonicalize_dtype(float),
        "simulated": simulator is not None,
        "dim": analyser.dim,
        "equations": _equations_hash(model, analyser.dim),
        "state": analyser.rank,
        "threshold": job.threshold and job.threshold.options[:2],
        "amplitude equations": job.amplitude and f"in {job.amplitude.options[0]}D",
        "function": job.function and object_hash(job.function.function),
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
            "initial": simulator.initial and object_hash(simulator.initial),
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
    return value if value is None or isinstance(value, str | tuple) else object_hash(value)


class _Ports(Ports):
    """With each kernel's integral taken from its transform, as the hash is of those operations."""

    def convolve(self, kernel: Kernel, f: Any) -> Any:
        return super().convolve(dataclasses.replace(kernel, transform=partial(kernel.transform)), f)

    def _weight(self, operator: Operator, dtype: Any) -> Any:
        if operator.kernel is None:
            return super()._weight(operator, dtype)
        return operator.kernel.symbol(jnp.zeros((), dtype), self.dim)


def _equations_hash(model: Model, dim: int) -> str:
    def probe(model: Model, y: Any, k: Any) -> Any:
        ports = _Ports(dim)
        rates = model(y, ports)
        symbols = [along_x(k, dim).symbol(operator) for operator in ports.operators]
        residual = jnp.stack(model(y, _Ports(dim)))
        for name, total in model.totals:
            residual = residual.at[model.species.index(name)].set(total(tuple(y), model.params))
        return rates, ports.arguments, symbols, residual, is_valid(model)

    program = jax.make_jaxpr(probe)(averaged(model), np.ones(len(model.species)), np.ones(()))
    return jaxpr_hash(program, repr((model.species, model.signed, model.floor)))
