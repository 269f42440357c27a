"""From a table to a transect, a grid, a set of points or a list of wavelengths."""

import dataclasses
import re

import numpy as np

from jaxturing.errors import InputError, warn
from jaxturing.observation.data import Observation, Placement
from jaxturing.observation.readers.cells import Repeated
from jaxturing.observation.readers.choices import Choices, check_size
from jaxturing.observation.readers.flat import means_transect, picture_width
from jaxturing.observation.readers.groups import evident_columns, named_columns, split
from jaxturing.observation.readers.raster import Raster, affine, of_array
from jaxturing.observation.readers.roles import Roles, find_roles, lattice, names_lengths, unwrapped
from jaxturing.observation.readers.table import TextTable
from jaxturing.observation.units import PIXELS, UNNAMED, conversion, stated_unit

_USUAL_GAP = 75  # the percentile of a transect's gaps that stands for its step
_GAP_STEPS = 4  # a longer stretch without samples counts as missing
_MOST_REPEATS = 1.5  # rows a position, on average: more are several transects
# What positions that were rounded for printing may be off by, in steps.
_ON_LATTICE, _SAME_STEP, _EVEN_LABELS = 0.02, 0.01, 0.05
# Brackets at the end of a name hold its unit, unless they hold a number or a remark.
_BRACKETED = re.compile(r"[(\[](?!mean|median|avg|sd|min\b|max|raw)([^\d()\[\]]{1,8})[)\]]$", re.I)


def from_table(table: TextTable, choices: Choices) -> Observation | Raster:
    table = table.where(choices.where)
    remarks: tuple[str, ...] = ()
    if len(table.columns) == 1 and not means_transect(table.name, choices):
        (column,) = table.columns
        if table.numeric() and not names_lengths(column):
            values = table.numbers(column)[0]
            width, remarks = picture_width(values, choices)
            if width:
                rows = values.reshape(-1, width)
                return of_array(rows, (1, 0), picture=True, notes=(*table.notes, *remarks))
    roles = find_roles(table, choices)
    if roles.layout == "grid":
        return _long_grid(table, roles) if roles.x else _matrix(table)
    read = ", ".join(name for name in (roles.x, roles.y, roles.value) if name)
    notes = [
        *table.notes,
        f"read as a {roles.layout.replace('points', 'set of points')} from {read} (--layout)",
        *remarks * (roles.layout == "transect"),
    ]
    if roles.layout != "transect" or roles.x:
        table = _complete_rows(table, roles)
    build = {"transect": _transect, "points": _points, "list": _list}[roles.layout]

    columns = named_columns(table, choices)
    if choices.group is None and roles.layout == "points":
        columns, remarks = evident_columns(table, str(roles.x), str(roles.y))
        notes += remarks
    groups = {}
    for label, rows in split(table, columns).items():
        name = f"{table.name} ({','.join(columns)} = {label})"
        groups[label] = build(dataclasses.replace(table.rows(rows), name=name), roles, choices)
    whole = (
        next(iter(groups.values()))
        if groups and roles.layout == "transect"
        else build(table, roles, choices)
    )
    return dataclasses.replace(
        whole, source=table.name, groups=groups, notes=(*notes, *whole.notes)
    )


def _complete_rows(table: TextTable, roles: Roles) -> TextTable:
    used = [name for name in (roles.x, roles.y, roles.value) if name]
    # A measurement in a cell that is merged over several rows was made once.
    copies = [[isinstance(cell, Repeated) for cell in table.columns[name]] for name in used]
    table = table.rows(~np.logical_and.reduce(copies))
    values = np.array([table.numbers(name)[0] for name in used])
    is_list = roles.layout == "list"
    keep = np.logical_and.reduce(values > 0 if is_list else np.isfinite(values))
    wanted = f"number{' above 0' if is_list else ''} in {' or '.join(used)}"
    if not keep.any():
        raise InputError(f"{table.name}: every row lacks a {wanted}. Choose another --column.")
    if not keep.all():
        warn(
            f"{table.name}: dropped {np.sum(~keep):,} of {keep.size:,} rows that lack a {wanted} "
            f"(the first is line {table.lines[~keep][0]})."
        )
    return table.rows(keep)


def _scale(
    table: TextTable, column: str | None, stated: str | None, choices: Choices
) -> tuple[float, str]:
    """The factor on the lengths in a column, and the unit that results."""
    if not stated and choices.unit and choices.pixel_size is None:
        other = _BRACKETED.search(column or "")
        stated = stated_unit(other[1]) if other else None
    if choices.pixel_size is not None and stated not in (None, PIXELS):
        raise InputError(
            f"{table.name} is already in {stated}, so --pixel-size {choices.pixel_size} would "
            "scale it twice. Leave it out; --unit converts."
        )
    (factor,), unit = choices.spacing(table.name, 1, (1.0,), stated)
    return factor, unit


def _list(table: TextTable, roles: Roles, choices: Choices) -> Observation:
    choices.refuse(table.name, "a list of wavelengths", "crop")
    values, stated = table.numbers(str(roles.value))
    factor, unit = _scale(table, roles.value, stated, choices)
    return Observation(table.name, "list", unit, wavelengths=values * factor)


def _coordinates(table: TextTable, roles: Roles) -> tuple[np.ndarray, str | None]:
    (x, unit), (y, y_unit) = table.numbers(str(roles.x)), table.numbers(str(roles.y))
    return np.column_stack([x, y * (conversion(y_unit, unit) or 1)]), unit or y_unit


def _points(table: TextTable, roles: Roles, choices: Choices) -> Observation:
    points, stated = _coordinates(table, roles)
    if roles.geographic():
        from jaxturing.observation.readers.ground import local_metres

        points, stated = local_metres(table.name, points[:, 0], points[:, 1]), "m"
        points -= points.min(axis=0)
    low, high = np.transpose(choices.crop_box(table.name, 2))
    points = points[((points >= low) & (points <= high)).all(axis=1)]
    if len(choices.pixel_sizes()) == 2 and stated in (None, PIXELS):
        factors, unit = choices.pixel_sizes(), choices.unit or UNNAMED
    else:
        factor, unit = _scale(table, roles.x, stated, choices)
        factors = (factor, factor)
    placement = Placement(start=(0, 0), step=1 / factors[0])
    return Observation(table.name, "points", unit, points=points * factors, placement=placement)


def _transect(table: TextTable, roles: Roles, choices: Choices) -> Observation:
    values = table.numbers(str(roles.value))[0]
    position, stated = table.numbers(roles.x) if roles.x else (np.arange(values.size), PIXELS)
    if roles.y:  # a track across a map: positions count from its first row
        places, stated = _coordinates(table, roles)
        strides = np.linalg.norm(np.diff(places, axis=0), axis=1)
        if roles.geographic():
            from jaxturing.observation.readers.ground import track_steps

            strides, stated = track_steps(table.name, places[:, 0], places[:, 1]), "m"
        position = np.r_[0, np.cumsum(strides)]
    if not roles.x and (missing := np.isnan(values).sum()):
        warn(f"{table.name}: {missing:,} of {values.size:,} rows lack a number, and count as gaps.")
    ((start, end),) = choices.crop_box(table.name, 1)
    inside = (position >= start) & (position <= end)
    position, which, repeats = np.unique(position[inside], return_inverse=True, return_counts=True)
    if position.size < 2:
        raise InputError(
            f"{table.name} has {position.size} positions. Check the file and any --crop."
        )
    if repeats.mean() > _MOST_REPEATS:
        raise InputError(
            f"{table.name}: the positions in {roles.x} repeat, as if it held several transects. "
            "Split them with --group or --where, or choose another --x."
        )
    values = np.bincount(which, values[inside]) / repeats

    gaps = np.diff(position)
    longest = _GAP_STEPS * np.percentile(gaps, _USUAL_GAP)
    usual = gaps[gaps <= longest]
    multiples = gaps / np.median(gaps)
    on_lattice = np.abs(multiples - np.rint(multiples)).max() < _ON_LATTICE
    step = float(np.median(gaps) if on_lattice else usual.mean())
    steps = np.rint(gaps / step).sum() if on_lattice else np.rint(np.ptp(position) / step)
    check_size(table.name, (int(steps) + 1,))
    even, step = np.linspace(position[0], position[-1], int(steps) + 1, retstep=True)
    field = np.interp(even, position, values)
    after = np.clip(np.searchsorted(position, even), 1, position.size - 1)
    nearest = np.minimum(even - position[after - 1], position[after] - even)
    field[(gaps[after - 1] > longest) & (nearest > step / 2)] = np.nan
    notes = () if on_lattice else (f"uneven positions were interpolated to a step of {step:.4g}",)

    sizes = choices.pixel_sizes()
    # A pixel size that merely repeats the table's own step is no second scale.
    own_step = step * (conversion(stated, choices.unit) or 1)
    if (
        stated not in (None, PIXELS)
        and len(sizes) == 1
        and np.isclose(sizes[0], own_step, _SAME_STEP)
    ):
        choices = dataclasses.replace(choices, pixel_size=None)
    elif sizes and np.isclose(sizes[0], step, _SAME_STEP) and not np.isclose(step, 1, _SAME_STEP):
        warn(
            f"{table.name}: {roles.x} already steps by {step:.4g}, and --pixel-size multiplies it "
            "again. Leave that out if the positions are lengths."
        )
    factor, unit = _scale(table, roles.x, stated, choices)
    return Observation(
        table.name,
        "transect",
        unit,
        field[None],
        (float(step * factor),),
        notes=notes,
        placement=Placement(start=(float(position[0]),), step=float(step)),
    )


def _long_grid(table: TextTable, roles: Roles) -> Raster:
    """A grid given as rows of x, y and a value."""
    table = _complete_rows(table, roles)
    points, unit = _coordinates(table, roles)
    crs = None
    if roles.geographic():
        from jaxturing.observation.readers.ground import wgs84

        points[:, 0], crs = unwrapped(points[:, 0]), wgs84()
    across, along = lattice(points[:, 0]), lattice(points[:, 1])
    if across is None or along is None:
        raise InputError(
            f"{table.name}: {roles.x} and {roles.y} form no even grid. Interpolate {roles.value} "
            "to one, or measure the positions alone with --layout points."
        )
    shape = (int(across[0].max()) + 1, int(along[0].max()) + 1)
    check_size(table.name, shape)
    field = np.full(shape, np.nan)
    field[across[0], along[0]] = table.numbers(str(roles.value))[0]
    if np.isfinite(field).sum() < len(points):
        raise InputError(
            f"{table.name}: positions repeat, as if it held several grids. Choose one with --where."
        )
    notes = (*table.notes, f"read as a grid of {roles.value} over {roles.x}, {roles.y} (--layout)")
    (dx, dy), (x, y) = (across[1], along[1]), points.min(axis=0)
    transform = affine(dx, 0, x - dx / 2, 0, dy, y - dy / 2)
    return of_array(
        field, (0, 1), spacing=(dx, dy), unit=unit, transform=transform, crs=crs, notes=notes
    )


def _matrix(table: TextTable) -> Raster:
    """A grid laid out as it looks, perhaps with its rows and columns numbered."""
    names = list(table.columns)
    numeric = table.numeric()
    if not table.has_header and names[0] not in numeric:
        names = names[1:]
    values = np.transpose(
        [table.numbers(name)[0] for name in names if name in numeric or name != names[0]]
    )

    def step(edge: np.ndarray) -> float | None:
        gaps = np.diff(edge)
        return (
            abs(float(gaps.mean()))
            if gaps.size > 2 and np.ptp(gaps) < _EVEN_LABELS * abs(gaps.mean())
            else None
        )

    # Labels count evenly, where the line beside them does not.
    across = along = None
    if min(values.shape) > 2:
        across = None if step(values[1, 1:]) else step(values[0, 1:])
        along = None if step(values[1:, 1]) else step(values[1:, 0])
    values = values[bool(across) :, bool(along) :]
    notes = (
        *table.notes,
        f"read as a grid of {len(values)} rows and {values.shape[1]} columns (--layout)",
    )
    spacing = (across, along) if across and along and (across, along) != (1, 1) else None
    return of_array(values, (1, 0), picture=True, spacing=spacing, notes=notes)
