"""`follow_branches`: patterns far from onset, as a parameter changes."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxturing.analysis.amplitude.equations import natural_dim
from jaxturing.analysis.amplitude.expansion import leading_species
from jaxturing.analysis.survey import StateLike
from jaxturing.analysis.system import check_analysable, system_of
from jaxturing.domains.settings import is_tied_to_domain
from jaxturing.errors import InputError, NoAnswerError, positive, whole_number
from jaxturing.model import Model, as_model
from jaxturing.numerics.arrays import as_list, is_staged, is_traced
from jaxturing.numerics.threads import one_blas_thread
from jaxturing.progress import progress_bar
from jaxturing.simulation.run import Run
from jaxturing.simulation.setup import checked_setting
from jaxturing.simulation.steady.branches import Branches
from jaxturing.simulation.steady.curve import checked_axis
from jaxturing.simulation.steady.domain import WAVENUMBER
from jaxturing.simulation.steady.on_grid import OnGrid, untraceable
from jaxturing.simulation.steady.onsets import Onset, onsets_of, range_about
from jaxturing.simulation.steady.path import heading
from jaxturing.simulation.steady.periodic import Cell, check_kind
from jaxturing.simulation.steady.seeds import steady_start
from jaxturing.simulation.steady.switching import from_uniform, uniform_pattern
from jaxturing.simulation.steady.tracing import Sample
from jaxturing.simulation.steady.tree import Tree, uniform_branch
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import named_dim, structure

MOST_POINTS, MOST_SWITCHES = 5000, 64

_TAILS = {1: 1e-6, 2: 1e-3}  # by the cell's axes
_BAND = 3  # times the critical wavenumber, up to which a cell always has modes
_ON_GRID = 10  # the factor either way of the default range
_ALIKE = 1e-9  # the matrices of waves in different directions, if the model treats them so


def follow_branches(
    model: Model,
    parameter: str,
    range: Sequence[float] | None = None,
    *,
    dim: int | None = None,
    state: StateLike = None,
    kind: str | None = None,
    wavelength: float | None = None,
    grid: Grid | None = None,
    near: Any = None,
    switch: int | Sequence[float] = 1,
    points: int = 300,
    step: float = 0.04,
    progress: bool = False,
) -> Branches:
    """Follow steady and travelling patterns round folds, with their stability.

    Each solves rates(u) + c·∇u = 0, by pseudo-arclength continuation (Keller, "Numerical solution
    of bifurcation and nonlinear eigenvalue problems"). With no grid, stripes, hexagons and
    travelling waves start at each threshold, in their periodic cell. On a grid the branch is that
    of the steady state `near` some fields.

    Args:
        model: The model. One with its own walls, start or outline is followed on its own domain.
        parameter: The name of the parameter to vary.
        range: Its lowest and highest value. It is widened to hold the start of the branches.
        dim: For a cell, 1 or 2, with the default of `amplitude_equations`.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        kind: For a cell, only `"stripes"` or only `"hexagons"`.
        wavelength: For a cell; by default that at the threshold.
        grid: The domain; by default that of `near`, if it is a run.
        near: A run, or fields in any form of `simulate`'s `initial`. By default the model's own
            start, or else its uniform state, whose first pattern is then followed too.
        switch: At how many more branch points to switch, the least unstable first; or a list of
            values of the parameter, to switch at the branch point nearest to each in turn.
        points: The most on a branch, in each direction.
        step: The longest, as a share of the range or of a species' size.
        progress: Show a progress bar.

    Returns:
        The `Branches`, which has `plot` and `save`. A branch that stalls says why in `endings`.

    Example:
        Bratu's problem has no solution beyond 3.5138.

        >>> import jaxturing as jt
        >>> text = '[parameters]\\nc = 1\\n[equations]\\nu = "laplacian(u) + c*exp(u)"'
        >>> grid = jt.Grid(200, 1.0, "fixed", values={"u": 0})
        >>> (fold,) = jt.follow_branches(jt.load_model(text), "c", (1, 4), grid=grid)[0].events
        >>> fold.kind, round(fold.value, 3)
        ('fold', 3.514)
    """
    as_model(model).check_names([parameter])
    if is_traced(model) or is_staged(()):
        raise untraceable()
    dim = check_kind(kind, dim)
    if positive("step", step) > 0.5:
        raise InputError(f"step = {step!r} is too long. Give a share of the range up to 0.5.")
    most, switches = whole_number("points", points, 2, MOST_POINTS), _switches(switch)
    grid = near.grid if grid is None and isinstance(near, Run) else grid
    with one_blas_thread(), progress_bar(f"Following {model.name}", None, progress) as report:
        tree = Tree(model, step, most, report)
        if grid is None and near is None and not _needs_grid(model):
            _in_cells(tree, parameter, range, dim, state, kind, wavelength)
        elif kind or wavelength:
            raise InputError("kind and wavelength are for a periodic cell. On a grid, drop them.")
        else:
            _on_grid(tree, OnGrid(*checked_setting(model, grid)), parameter, range, state, near)
        for value in switches:
            tree.switch(value)
    return tree.result()


def _needs_grid(model: Model) -> bool:
    if is_tied_to_domain(model):
        return "shape" in model.domain or bool(model.boundary) or not model.initial
    kinds = structure(model, named_dim(model)).kinds
    return not kinds or ("neighbours" in kinds and "shape" in model.domain)


def _switches(switch: Any) -> list[float | None]:
    if not np.ndim(switch):
        return [None] * whole_number("switch", switch, 0, MOST_SWITCHES)
    if len(switch) > MOST_SWITCHES or not all(
        isinstance(x, int | float) and math.isfinite(x) for x in np.ravel(switch).tolist()
    ):
        raise InputError(f"switch = {switch!r} is not valid. Give up to {MOST_SWITCHES} numbers.")
    return list(map(float, as_list(switch)))


def _in_cells(
    tree: Tree,
    name: str,
    range: Any,
    dim: int | None,
    state: StateLike,
    kind: str | None,
    wavelength: float | None,
) -> None:
    model = tree.model
    check_analysable(model, dim or 1)
    tree.dim = dim or (natural_dim(model, None) if named_dim(model) == 1 else 2)
    k = None if wavelength is None else 2 * math.pi / positive("wavelength", wavelength)
    found = onsets_of(model, name, range, tree.dim, state, k)
    tree.axis, tree.notes, tree.uniform = found.axis, found.notes, [uniform_branch(model, found)]
    for onset in found.onsets:
        _from_onset(
            tree, onset, _BAND * (onset.wavenumber if k is None else found.wavenumber), kind
        )
    if not tree.lines:
        raise NoAnswerError(" ".join([*tree.notes, "Try another wavelength, or start from a run."]))


def _from_onset(tree: Tree, onset: Onset, band: float, kind: str | None) -> None:
    """Stripes share the cell of hexagons, if all three of its waves are critical."""
    system, name = system_of(tree.model, tree.dim), tree.axis.name
    for axes in (2, 1)[tree.dim == 1 :]:
        cell = Cell.of(system, axes, tree.dim, _TAILS[axes], band, onset.angle)
        base = uniform_pattern(cell, {name: onset.value, WAVENUMBER: onset.wavenumber}, onset.state)
        matrices = cell.wave_matrices(cell.resampled(base))
        alike = np.allclose(matrices, matrices[0].real, 0, _ALIKE * abs(matrices).max())
        if alike and not onset.frequency:
            break
    shapes = {"stripes": [1, 0, 0], "hexagons": [1, 1, 1]} if axes == 2 else {"stripes": [1]}
    if kind not in (None, *shapes):
        tree.notes.append(
            f"No hexagons start at {name} = {onset.value:.7g}, where waves travel or directions "
            "differ."
        )
    for own, weights in shapes.items():
        own_kind = "travelling wave" if onset.frequency else own
        if kind not in (None, own) or tree.has_reached(base, own_kind):
            continue
        root = heading(base, tree.axis, 1)
        if halves := from_uniform(base, tree.axis, weights):
            first = halves[0].pattern
            root = halves[0]._replace(pattern=base._replace(speeds=first.speeds))
            shape = jnp.asarray(first.domain.deviations(first.fields))
            tree.species = (
                tree.species
                if tree.lines
                else int(leading_species(shape, jnp.asarray(onset.state)))
            )
        tree.grow(own_kind, Sample(root, 0), halves, 0)


def _on_grid(
    tree: Tree, domain: OnGrid, name: str, range: Any, state: StateLike, near: Any
) -> None:
    model, axis = domain.model, checked_axis(domain.model, name, range)
    domain.check_keeps_outline(name)
    now = float(
        (near.params if isinstance(near, Run) and name in near.params else model.params)[name]
    )
    if range is None:
        axis = checked_axis(model, name, range_about(model, name, [now], _ON_GRID))
    tree.axis, tree.dim = axis.holding(now), domain.dim
    tree.through(
        steady_start(domain, {name: now}, near.final if isinstance(near, Run) else near, state)
    )
    if tree.lines[0].kind == "uniform" and domain.grid.dim:
        tree.switch(None)
