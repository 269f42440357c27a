"""The result of a simulation."""

import json
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing import __version__
from jaxturing.codes import RUN_STATUSES, RunStatus, words
from jaxturing.errors import InputError, unknown_name
from jaxturing.model import Model
from jaxturing.numerics.arrays import is_traced, namespace, replaced
from jaxturing.observation import field_wavelength, has_pattern
from jaxturing.parameters import Parameters
from jaxturing.space.grid import AXES, Grid
from jaxturing.space.outline import cell_volumes
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from jaxturing.plotting.fields import Extent


@cache
def _libraries() -> dict[str, str]:
    return {name: version(name) for name in ("jax", "diffrax", "equinox", "numpy")}


def describe_setting(model: Model, solver: str) -> str:
    """The record of how a run was made, apart from its numbers."""
    return json.dumps(
        {
            "model": model.name,
            "equations": model.equations,
            "source": model.source,
            "model_file": model.text,
            "solver": solver,
            "versions": {"jaxturing": __version__, **_libraries()},
        }
    )


class Run(eqx.Module):
    """The frames of a simulation, and how they were made. It is a pytree.

    - `fields[name]`: a species at each of `times`, with axes (time, x, …). `final[name]` is the
      last frame, and `data` is all of it as an `xarray.Dataset`.
      Cells outside an outline are NaN.
    - `sizes`: the true length of each axis at each frame. A growing run's frames lie on the grid's
      initial cells, and `stretch` has the ratio; it is None for any other.
    - `status` indexes `RUN_STATUSES`, and `label` is its word. Under `jit` or `vmap`, check `ok`:
      a run that failed has NaN frames, and `times[-1]` is the time it reached.
    - `steps`, `seconds`: accepted steps, and the time they took with compilation.
    """

    times: Any
    fields: Parameters
    grid: Grid
    params: Parameters
    status: Any
    steps: Any
    options: dict[str, Any]
    seconds: float
    setting: str = eqx.field(static=True)
    stretch: Any = None

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(self.fields)

    @property
    def label(self) -> Any:
        """The word for `status`, such as "finished"; for a batch, an array of words."""
        return words(RUN_STATUSES, self.status)

    @property
    def ok(self) -> Array:
        return self.status <= RunStatus.STEADY

    @property
    def final(self) -> dict[str, Array]:
        last = (..., -1, *[slice(None)] * self.grid.dim)
        return {name: frames[last] for name, frames in self.fields.items()}

    @property
    def sizes(self) -> Any:
        xp = namespace(self.grid.size, self.times, self.stretch)
        size = xp.moveaxis(xp.asarray(self.grid.size, float), 0, -1)[..., None, :]
        return size * (
            xp.ones_like(self.times)[..., None] if self.stretch is None else self.stretch
        )

    @property
    def _spacing(self) -> tuple[Any, ...]:
        """At the last frame."""
        factors = [1] * self.grid.dim if self.stretch is None else self.stretch[-1]
        return tuple(h * factors[axis] for axis, h in enumerate(self.grid.spacing))

    @property
    def wavelength(self) -> Any:
        """Of the first species' last frame; None if it is uniform (NaN under a transformation).

        What is left of the initial noise counts as uniform once it has faded a hundredfold.
        """
        if not self.grid.dim:
            return None
        (first, last), spacing = first_and_last(self), self._spacing
        if is_traced((last, spacing)):
            value = field_wavelength(last, spacing, self.grid.periodic)
            return jnp.where(has_pattern(last, first), value, jnp.nan)
        if not has_pattern(last, first):
            return None
        return float(field_wavelength(last, spacing, self.grid.periodic))

    @property
    def pattern(self) -> str | None:
        """In 2D, the first species' pattern: spots, holes, stripes, labyrinth or mixed."""
        from jaxturing.observation import pattern_class

        if self.grid.dim != 2 or (wavelength := self.wavelength) is None:
            return None
        field = np.asarray(self.final[self.species[0]])
        return pattern_class(field, tuple(map(float, self._spacing)), wavelength)

    @property
    def data(self) -> "xarray.Dataset":
        from jaxturing.simulation.storage import as_dataset

        return as_dataset(self)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write a NetCDF file, which `load_run` and xarray open."""
        from jaxturing.simulation.storage import write_run

        write_run(self, path, overwrite)

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """Each species' last frame (in 3D, its middle slice); in 1D, space against time too."""
        from jaxturing.plotting.fields import run_figure
        from jaxturing.plotting.figure import finish

        name = json.loads(self.setting)["model"]
        figure = run_figure(name, np.asarray(self.times), dict(self.fields), self._extent())
        return finish(figure, path, overwrite)

    def animate(self, path: PathLike, species: str | None = None, overwrite: bool = False) -> None:
        """Write the frames of one species, by default the first, as a GIF."""
        from jaxturing.plotting.fields import write_animation

        name = species or self.species[0]
        if name not in self.species:
            raise unknown_name("species", name, self.species)
        if not self.grid.dim:
            raise InputError("a run with no space cannot be animated. Use plot.")
        write_animation(
            path, name, np.asarray(self.times), self.fields[name], self._extent(), overwrite
        )

    def _extent(self) -> "Extent":
        from jaxturing.plotting.fields import Extent

        return Extent(np.asarray(self.sizes), bool(self.grid.symmetry))

    def to_dict(self) -> dict[str, Any]:
        return {
            "wavelength": self.wavelength,
            "pattern": self.pattern,
            "time": float(self.times[-1]),
            "status": self.label,
            "steps": int(self.steps),
            "seconds": float(self.seconds),
            "solver": json.loads(self.setting)["solver"],
            "final": {name: self._summary(f) for name, f in jax.device_get(self.final).items()},
            **({} if self.stretch is None else {"size": np.asarray(self.sizes[-1]).tolist()}),
        }

    def _summary(self, field: np.ndarray) -> dict[str, float]:
        volumes = cell_volumes(replaced(self.grid, inside=None)) if self.grid.symmetry else 1
        kept = np.ones(field.shape, bool) if self.grid.inside is None else ~np.isnan(field)
        values, weights = field[kept], (volumes * kept)[kept]
        mean = np.average(values, weights=np.asarray(weights, field.dtype))
        return {"min": float(values.min()), "mean": float(mean), "max": float(values.max())}

    def __repr__(self) -> str:
        axes = ", ".join(f"{axis}: {n}" for axis, n in zip(AXES, self.grid.shape, strict=False))
        head = f"Run({json.loads(self.setting)['model']}; {', '.join(self.species)}; {axes}"
        if is_traced(self) or np.ndim(self.status):
            return f"{head})"
        return f"{head}; {len(self.times)} frames to t = {float(self.times[-1]):g}; {self.label})"


def first_and_last(run: Run) -> tuple[Any, Any]:
    """The first species' first and last frame, with their means outside an outline."""
    frames = run.fields[run.species[0]]
    xp = jnp if is_traced(frames) else np
    first, last = xp.asarray(frames[0]), xp.asarray(frames[-1])
    if run.grid.inside is None:
        return first, last
    outside = xp.isnan(first)
    first, last = (xp.where(outside, 0, f) for f in (first, last))
    return tuple(f + outside * (f.sum() / (~outside).sum()).astype(f.dtype) for f in (first, last))


def load_run(path: PathLike) -> Run:
    """Open a run that `simulate` or `Run.save` wrote.

    Args:
        path: The NetCDF file.

    Returns:
        The `Run`. Very large fields are mapped from the file, and read on demand.

    Example:
        >>> import jaxturing as jt
        >>> jt.simulate(jt.load_model("schnakenberg"), jt.Grid(32, 12.0), 100).save("run.nc")
        >>> run = jt.load_run("run.nc")
        >>> run.species, float(run.times[-1])
        (('u', 'v'), 100.0)
    """
    from jaxturing.simulation.storage import read_run

    return Run(**read_run(path))
