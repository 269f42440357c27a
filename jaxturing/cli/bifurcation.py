"""`jaxturing bifurcation`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxturing.cli.common import (
    AtOption,
    BoundaryOption,
    InsideOption,
    JsonOption,
    MethodOption,
    ModelArgument,
    OverwriteOption,
    ParameterArgument,
    PlotOption,
    PresetOption,
    SetOption,
    ShapeOption,
    SizeOption,
    StateOption,
    WallOption,
    check_plot,
    grid_of_start,
    open_model,
    parse_walls,
    print_json,
    print_table,
    read_initial,
)
from jaxturing.errors import InputError

if TYPE_CHECKING:
    from jaxturing.simulation.steady.branches import Branches


def _option(text: str, metavar: str | None = None, flag: str = "") -> Any:
    panel = "Following branches far from onset"
    return typer.Option(*[flag] * bool(flag), help=text, metavar=metavar, rich_help_panel=panel)


def bifurcation(
    model: ModelArgument,
    parameter: ParameterArgument,
    preset: PresetOption = None,
    assignments: SetOption = None,
    at: AtOption = None,
    range: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LO HI",
            help="By default as far as the expansion holds, or further with --continue.",
        ),
    ] = None,
    dim: Annotated[
        int | None, typer.Option(help="1 or 2; by default 2, or 1 with kernels or gradients.")
    ] = None,
    state: StateOption = None,
    simulations: Annotated[int, typer.Option(help="Values at which to simulate.")] = 8,
    follow: Annotated[bool, _option("Follow whole branches.", flag="--continue")] = False,
    kind: Annotated[str | None, _option("Only stripes, or only hexagons.")] = None,
    wavelength: Annotated[float | None, _option("Of the cell; by default that at onset.")] = None,
    switch: Annotated[int | None, _option("Branch points to switch at; by default 1.")] = None,
    switch_at: Annotated[
        list[float] | None, _option("Or the one nearest to this. Can be repeated.", "VALUE")
    ] = None,
    points: Annotated[int | None, _option("The most on a branch; by default 300.")] = None,
    step: Annotated[
        float | None, _option("Its longest share of the range; by default 0.04.")
    ] = None,
    initial: Annotated[Path | None, _option("Start from a run, or a .npy array.", "FILE")] = None,
    shape: ShapeOption = None,
    size: SizeOption = None,
    boundary: BoundaryOption = None,
    wall: WallOption = None,
    inside: InsideOption = None,
    symmetry: Annotated[str | None, typer.Option(help="disc or ball: x is the radius.")] = None,
    method: MethodOption = None,
    out: Annotated[Path | None, _option("Save the branches.", "FILE.nc")] = None,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Predict the amplitudes of stripes, spots and holes near onset, or follow their branches."""
    chosen = open_model(model, preset, assignments, at)
    check_plot(plot, overwrite)
    options = {
        "kind": kind,
        "wavelength": wavelength,
        "switch": switch,
        "points": points,
        "step": step,
    }
    on_grid: dict[str, Any] = {
        "initial": initial,
        "shape": shape,
        "size": size,
        "boundary": boundary,
        "wall": wall,
    }
    on_grid |= {"inside": inside, "symmetry": symmetry, "method": method}
    if follow:
        from jaxturing.simulation.steady.follow import follow_branches

        if out:
            from jaxturing.simulation.steady.storage import check_path

            check_path(out, overwrite)
        if switch_at and switch is not None:
            raise InputError("--switch and --switch-at both choose branch points. Give one.")
        given: dict[str, Any] = {k: x for k, x in options.items() if x is not None}
        given |= {"switch": switch_at} if switch_at else {}
        if any(on_grid.values()):
            start = given["near"] = initial and read_initial(initial)
            more: dict[str, Any] = {
                "inside": inside,
                "symmetry": symmetry,
                "upwind": None,
                "dealias": None,
            }
            given["grid"] = grid_of_start(
                chosen, start, shape, size, boundary, method, parse_walls(wall), **more
            )
        found = follow_branches(
            chosen, parameter, range, dim=dim, state=state, progress=True, **given
        )
        if out:
            found.save(out, overwrite)
        if plot:
            found.plot(plot, overwrite)
        return print_json(found.to_dict()) if as_json else _print_branches(found)
    for flag, value in (options | on_grid | {"switch-at": switch_at, "out": out}).items():
        if value not in (None, []):
            raise InputError(f"--{flag} is for following branches. Add --continue, or drop it.")
    from jaxturing.analysis.amplitude.wording import range_rows
    from jaxturing.simulation.bifurcation import bifurcation_diagram

    diagram = bifurcation_diagram(
        chosen, parameter, range, dim=dim, state=state, simulations=simulations, progress=True
    )
    if plot:
        diagram.plot(plot, overwrite)
    if as_json:
        return print_json(diagram.to_dict())
    onset = diagram.equations.to_dict()
    rows = [("onset", f"{parameter} = {onset['onset']:.7g}"), ("stripes", onset["bifurcation"])]
    print_table([], rows + range_rows(onset), f"Bifurcation of {chosen.name}")
    if diagram.trials:
        trials = [
            [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in trial]
            for trial in diagram.trials
        ]
        headers = [parameter, "from", "their predicted amplitude", "ends as", "amplitude"]
        print_table(headers, trials, f"Simulations of {diagram.species}")


def _print_branches(found: "Branches") -> None:
    def spans(ranges: Any) -> str:
        return ", ".join(f"{low:.6g} to {high:.6g}" for low, high in ranges) or "nowhere"

    name = found.parameter
    rows = [
        [
            index,
            b.kind,
            b.parent,
            len(b.value),
            spans([(b.value.min(), b.value.max())]),
            spans(b.stable_ranges),
        ]
        for index, b in enumerate(found.branches)
    ]
    print_table(
        ["branch", "kind", "from", "points", name, "stable"], rows, f"Branches of {found.name}"
    )
    events = [[index, *event[:3]] for index, b in enumerate(found.branches) for event in b.events]
    if events:
        print_table(["branch", "event", name, f"amplitude of {found.species}"], events)
    if found.notes:
        print_table([], [[note] for note in found.notes])
