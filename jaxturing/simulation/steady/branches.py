"""What `follow_branches` returns."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxturing.errors import InputError, NoAnswerError
from jaxturing.model import Model
from jaxturing.numerics.arrays import runs
from jaxturing.space.grid import AXES, Grid
from jaxturing.storage import formats
from jaxturing.storage.files import PathLike
from jaxturing.storage.formats import OUTLINE_MASK

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from jaxturing.simulation.bifurcation import BifurcationDiagram

COLUMNS = ("value", "amplitude", "stable", "unstable_modes", "speed")
_OF_BRANCHES = ("parameter", "range", "species", "dim", "notes")
_OF_BRANCH = ("kind", "wavelength", "parent", "endings")


class Event(NamedTuple):
    """`kind` is fold, branch point or hopf. `point` indexes the branch's arrays."""

    kind: str
    value: float
    amplitude: float
    frequency: float
    point: int


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PatternBranch:
    """One branch. Its arrays run along it, and events are among the points.

    - `kind`: uniform, stripes, hexagons, travelling wave, or pattern for any other.
    - `value`, `amplitude`, `speed`: of the parameter and the pattern.
    - `stable`, `unstable_modes`: on its own domain. Modes are counted up to 8.
    - `fields[name]`: a species at each point, with axes (point, x, …) on `grid`.
    - `wavelength`: of a periodic cell. `parent` indexes the branch that this one leaves.
    - `endings`: why it goes no further at its first point, and at its last.
    """

    kind: str
    value: np.ndarray
    amplitude: np.ndarray
    stable: np.ndarray
    unstable_modes: np.ndarray
    speed: np.ndarray
    fields: dict[str, np.ndarray]
    events: list[Event]
    grid: Grid
    wavelength: float | None
    parent: int | None
    endings: tuple[str, str]

    @property
    def stable_ranges(self) -> list[tuple[float, float]]:
        """Of the parameter."""
        stretches = (
            self.value[first:last] for first, last in runs(self.stable) if last > first + 1
        )
        return [(float(values.min()), float(values.max())) for values in stretches]

    def state(self, point: int) -> dict[str, np.ndarray]:
        """The fields at one point, which `simulate` and `equilibrium` take with `grid`."""
        return {name: fields[point] for name, fields in self.fields.items()}

    @property
    def data(self) -> "xarray.Dataset":
        import xarray

        from jaxturing.simulation.steady.storage import encoded, table
        from jaxturing.simulation.storage import layout_of, outline_mask

        axes, first = AXES[: self.grid.dim], next(iter(self.fields.values()))[0]
        variables: dict[str, Any] = {name: ("point", getattr(self, name)) for name in COLUMNS}
        variables |= {_variable(name): (("point", *axes), f) for name, f in self.fields.items()}
        variables |= table(self.events, Event._fields, "event", "event_")
        variables |= outline_mask(self.grid, first)
        own = {"grid": json.dumps(layout_of(self.grid)), "fields": json.dumps([*self.fields])}
        coordinates = dict(zip(axes, map(np.asarray, self.grid.axes), strict=True))
        return xarray.Dataset(variables, coordinates, own | encoded(self, _OF_BRANCH))

    def to_dict(self) -> dict[str, Any]:
        rows = zip(*(getattr(self, name).tolist() for name in COLUMNS), strict=True)
        return {
            **{name: getattr(self, name) for name in ("kind", "wavelength", "parent")},
            "points": [dict(zip(COLUMNS, row, strict=True)) for row in rows],
            "events": [event._asdict() for event in self.events],
            "stable_ranges": self.stable_ranges,
            "endings": self.endings,
        }

    def __repr__(self) -> str:
        events = ", ".join(f"{event.kind} at {event.value:.7g}" for event in self.events)
        return f"{self.kind}, {len(self.value)} points{': ' * bool(events)}{events}"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Branches:
    """The `branches` of a model over a `range` of a `parameter`. Amplitudes are of `species`.

    It can be indexed and iterated over. `data` is all of it as an `xarray.DataTree`. `model` is
    None if the result was loaded from a file and the model was written in Python.
    """

    name: str
    parameter: str
    range: tuple[float, float]
    species: str
    dim: int
    branches: list[PatternBranch]
    notes: list[str]
    model: Model | None

    def __getitem__(self, index: int) -> PatternBranch:
        return self.branches[index]

    def __len__(self) -> int:
        return len(self.branches)

    def to_dict(self) -> dict[str, Any]:
        """What `jaxturing bifurcation --continue --json` prints."""
        return {
            "model": self.name,
            **{name: getattr(self, name) for name in ("parameter", "range", "species", "dim")},
            "branches": [branch.to_dict() for branch in self.branches],
            "notes": self.notes,
        }

    @property
    def data(self) -> "xarray.DataTree":
        import xarray

        from jaxturing.simulation.steady.storage import root

        groups = {f"branch_{index}": branch.data for index, branch in enumerate(self.branches)}
        return xarray.DataTree.from_dict(
            {"/": root(self, formats.BRANCHES, _OF_BRANCHES), **groups}
        )

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write a NetCDF file, which `load_branches` and xarray open."""
        from jaxturing.simulation.steady.storage import write

        write(self.data, path, overwrite)

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """Stable parts solid, with the events, the amplitude equations and sample profiles."""
        from jaxturing.plotting.branches import branches_figure
        from jaxturing.plotting.figure import finish

        return finish(branches_figure(self, self._expansion()), path, overwrite)

    def _expansion(self) -> "BifurcationDiagram | None":
        """The amplitude equations' branches, if any of these starts at an onset that has them."""
        from jaxturing.simulation.bifurcation import bifurcation_diagram

        onsets = [b for b in self.branches if b.parent == 0 and b.kind != "travelling wave"]
        if self.model is None or not onsets or self.branches[0].kind != "uniform":
            return None
        try:
            state = [fields[0].mean() for fields in onsets[0].fields.values()]
            model = self.model.set({self.parameter: onsets[0].value[0]})
            options = {"dim": min(self.dim, 2), "state": state, "simulations": 0}
            return bifurcation_diagram(model, self.parameter, **options)  # type: ignore[arg-type]
        except (InputError, NoAnswerError):
            return None

    def __repr__(self) -> str:
        head = f"Branches of {self.name} for {self.parameter} from {{:.6g}} to {{:.6g}}"
        lines = [f"  {index}: {branch!r}" for index, branch in enumerate(self.branches)]
        return "\n".join([head.format(*self.range), *lines, *self.notes])


def _variable(species: str) -> str:
    """A species named like something else in the file gets an underscore."""
    taken = species in (*COLUMNS, *AXES, "point", "event", OUTLINE_MASK) or species.startswith(
        "event_"
    )
    return species + "_" * taken


def load_branches(path: PathLike) -> Branches:
    """Open the branches that `Branches.save` or `jaxturing bifurcation --continue --out` wrote.

    Args:
        path: The NetCDF file.

    Returns:
        The `Branches`.

    Example:
        >>> import jaxturing as jt
        >>> jt.follow_branches(jt.load_model("schnakenberg"), "dv", dim=1).save("branches.nc")
        >>> [branch.kind for branch in jt.load_branches("branches.nc")]
        ['uniform', 'stripes']
    """
    from jaxturing.simulation.steady.storage import decoded, model_in, read, rows
    from jaxturing.simulation.storage import grid_from

    def branch(group: Any, mask: Any) -> PatternBranch:
        species = json.loads(group.attrs["fields"])
        return PatternBranch(
            **{name: group[name].values for name in COLUMNS},
            **decoded(group.attrs, _OF_BRANCH),
            fields={name: group[_variable(name)].values for name in species},
            events=[Event(*row) for row in rows(group, Event._fields, "event_")],
            grid=grid_from(group.attrs["grid"], mask),
        )

    def build(path: Path, tree: Any) -> Branches:
        first = tree["branch_0"]
        mask = first[OUTLINE_MASK].values if OUTLINE_MASK in first else None
        return Branches(
            **decoded(tree.attrs, _OF_BRANCHES),
            name=tree.attrs["model"],
            branches=[branch(tree[f"branch_{i}"], mask) for i in range(len(tree.children))],
            model=model_in(path, tree, mask),
        )

    return read(path, formats.BRANCHES, build)
