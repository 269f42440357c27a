"""All that the explorer does to a run. An exported script holds a copy of these functions."""

from typing import Any

import equinox as eqx
import numpy as np

import jaxturing as jt


def advance(run: Any, model: Any, step: float, frames: int, solver: str | None) -> Any:
    """Carry the run on, a frame at a time."""
    for _ in range(frames):
        run = jt.simulate(
            model, run.grid, run.times[-1] + step, initial=run, frames=2, solver=solver
        )
    return run


def paint(run: Any, species: str, value: float, radius: float, start: Any, end: Any) -> Any:
    """Set a species to `value` within `radius` of the line from `start` to `end`."""
    offsets = np.stack(np.meshgrid(*run.grid.axes, indexing="ij"), -1) - start
    line = np.subtract(end, start)
    along = np.clip(offsets @ line / (line @ line or 1), 0, 1)
    near = np.linalg.norm(offsets - along[..., None] * line, axis=-1) <= radius
    field = run.final[species]
    return with_field(run, species, np.where(near & ~np.isnan(field), value, field))


def stir(run: Any, signed: bool, seed: int) -> Any:
    """Add 1% of noise, as at the start. A uniform field has nothing that could grow."""
    random = np.random.default_rng(seed)
    for species, field in run.final.items():
        size = np.abs(field) if not signed or np.nanmax(np.abs(field)) > 1e-3 else 1.0
        run = with_field(run, species, field + 0.01 * size * random.uniform(-1, 1, field.shape))
    return run


def with_field(run: Any, species: str, field: Any) -> Any:
    frames = np.concatenate([run.fields[species][:-1], [field]])
    return eqx.tree_at(lambda run: run.fields[species], run, frames)
