"""A sweep's dimensions, chunks and identity, and the limits on its size."""

import json
from typing import Any

import jax
import numpy as np

from jaxturing import __version__
from jaxturing.analysis.dispersion import has_closed_form
from jaxturing.domains.settings import merged
from jaxturing.errors import InputError
from jaxturing.simulation.initial import formulas_of
from jaxturing.space.grid import AXES
from jaxturing.storage import formats
from jaxturing.storage.equations import pointwise_fingerprint
from jaxturing.storage.identity import Identity, identity_of
from jaxturing.storage.objects import fingerprint
from jaxturing.sweeps.batching import on_cpu
from jaxturing.sweeps.chunks import chunk_shape
from jaxturing.sweeps.designs import Design
from jaxturing.sweeps.job import Job
from jaxturing.sweeps.store import Layout
from jaxturing.sweeps.variables import stored_name

_MAX_BYTES_IN_MEMORY, _MAX_BYTES_IN_CHUNK = 2**32, 2**30
_MAX_CHUNKS = 2**20


def chunk_members(job: Job, design: Design) -> int:
    """A chunk takes seconds: short enough to lose, long enough to outweigh its writing."""
    scale = 1 if on_cpu() else 16 * jax.local_device_count()
    if simulator := job.simulator:
        runs = int(np.clip(2**19 // simulator.field_bytes, 1, 32)) * scale
        members = max(runs, jax.local_device_count()) // simulator.seeds
    elif job.threshold or len(job.analyser.model.species) > 3:
        members = 2048 * scale
    elif job.amplitude or job.function or not has_closed_form(job.analyser.system({})):
        members = 2**14 * scale
    else:
        members = int(np.clip(design.size // 16, 2**14, 2**17)) * scale
    return max(members, 2 * design.size // _MAX_CHUNKS, 1)


def check_size(job: Job, design: Design, in_memory: bool) -> None:
    species, members = len(job.analyser.model.species), job.analyser.most
    each = 48 + 8 * (species + 4 * len(job.extras) + len(design.names) * job.lists_parameters)
    if simulator := job.simulator:
        each += simulator.seeds * (32 + simulator.field_bytes * simulator.keeps_fields)
    if in_memory and each * design.size > _MAX_BYTES_IN_MEMORY:
        raise InputError(
            f"the results take {each * design.size / 2**30:.1f} GiB, past the limit of "
            f"{_MAX_BYTES_IN_MEMORY / 2**30:g} GiB in memory. Write them to a store with --out."
        )
    if (each + 128 * species) * members > _MAX_BYTES_IN_CHUNK:
        raise InputError(
            f"a chunk of {members:,} members is past the limit of {_MAX_BYTES_IN_CHUNK / 2**30:g} "
            "GiB. Give a smaller --chunk, or keep fewer seeds or no fields."
        )
    if design.size > members * _MAX_CHUNKS:
        raise InputError(
            f"chunks of {members:,} members are too many: the limit is {_MAX_CHUNKS:,} of them. "
            "Give a larger --chunk."
        )


def make_layout(job: Job, design: Design, members: int, stored: bool) -> Layout:
    model, simulator = job.analyser.model, job.simulator
    notes = {
        stored_name(name): {
            "long_name": name,
            "scale": "log" if name in design.logarithmic else "linear",
        }
        for name in design.names
    }
    axes = {stored_name(name): axis for name, axis in design.axes.items()}
    coordinates = {name: (axis, notes[name]) for name, axis in axes.items()}
    if simulator and simulator.seeds > 1:
        coordinates["seed"] = (np.arange(simulator.seeds), {})
    if simulator and simulator.keeps_fields:
        centres = zip(AXES, simulator.grid.axes, strict=False)
        coordinates |= {name: (np.asarray(axis), {}) for name, axis in centres}
    attributes = {
        "format": formats.SWEEP.name,
        "format_version": formats.SWEEP.version,
        "jaxturing_version": __version__,
        "model": model.name,
        "species": list(model.species),
        "varied": list(notes),
        "parameters": json.dumps({name: float(value) for name, value in model.params.items()}),
        "equations": json.dumps(model.equations),
    }
    if job.threshold:
        attributes["threshold_parameter"] = job.threshold.options[0]
    if stored:
        attributes["identity"] = json.dumps(_identity(job, design))
    chunk = chunk_shape(design.shape, members)
    dims, columns = (tuple(axes), {}) if axes else (("member",), notes)
    return Layout(dims, design.shape, chunk, coordinates, columns, attributes)


def _identity(job: Job, design: Design) -> Identity:
    analyser, simulator = job.analyser, job.simulator
    model = simulator.model if simulator else analyser.model
    entries: dict[str, Any] = {
        "members": "; ".join(design.describe()),
        **{
            f"range of {name}": (*valid, model.may_change_sign(name))
            for name, valid in model.ranges.items()
        },
        "constraints": pointwise_fingerprint(
            model, lambda y, p: [rule.margin(p) for rule in model.constraints]
        ),
        "state": analyser.rank,
        "threshold": job.threshold and job.threshold.options[:2],
        "amplitude equations": job.amplitude and f"in {job.amplitude.options[0]}D",
        "function": job.function and job.function.function,
    }
    if simulator:
        entries |= {
            "time": simulator.time,
            "initial": simulator.initial and fingerprint(simulator.initial),
            **{f"initial {name}": x for name, x in formulas_of(model).items()},
            "seed": simulator.seed,
            "seeds": simulator.seeds,
            "fields": simulator.keeps_fields,
            **dict(simulator.options),
        }
    grid = merged(model, simulator.grid) if simulator else None
    return identity_of(model, grid, analyser.dim, design.names, **entries)
