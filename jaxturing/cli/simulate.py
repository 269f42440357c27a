"""`jaxturing simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxturing.cli.common import (
    BoundaryOption,
    InsideOption,
    JsonOption,
    MethodOption,
    ModelArgument,
    OverwriteOption,
    PlotOption,
    PresetOption,
    SeedOption,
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


def simulate(
    model: ModelArgument,
    time: Annotated[float, typer.Option(help="When to stop.")],
    preset: PresetOption = None,
    assignments: SetOption = None,
    shape: ShapeOption = None,
    size: SizeOption = None,
    boundary: BoundaryOption = None,
    wall: WallOption = None,
    inside: InsideOption = None,
    growth: Annotated[
        str | None, typer.Option(metavar="FORMULA", help="Lengths over their initial ones, in t.")
    ] = None,
    symmetry: Annotated[str | None, typer.Option(help="disc or ball: x is the radius.")] = None,
    method: MethodOption = None,
    upwind: Annotated[
        bool | None,
        typer.Option(
            "--upwind/--central", help="A limited flux always or never; by default at fronts."
        ),
    ] = None,
    dealias: Annotated[
        bool, typer.Option("--dealias", help="Drop a spectral grid's shortest third of waves.")
    ] = False,
    initial: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A .npy array (species, x, …) to start from, or a run to carry on."
        ),
    ] = None,
    state: StateOption = None,
    perturbation: Annotated[
        float, typer.Option(help="Initial noise, relative to the state.")
    ] = 0.01,
    seed: SeedOption = 0,
    noise: Annotated[float | None, typer.Option(help="Strength of noise during the run.")] = None,
    multiplicative: Annotated[
        bool, typer.Option("--multiplicative", help="Scale that noise by each field.")
    ] = False,
    conserved: Annotated[
        bool, typer.Option("--conserved", help="Let that noise keep each species' total.")
    ] = False,
    rtol: Annotated[float, typer.Option(help="Each step's error, relative to the pattern.")] = 1e-3,
    solver: Annotated[
        str | None, typer.Option(help="chebyshev, exponential, tsit5 or euler.")
    ] = None,
    dt: Annotated[float | None, typer.Option(help="A fixed step; by default it adapts.")] = None,
    max_steps: Annotated[int, typer.Option(help="Give up after this many steps.")] = 10_000_000,
    until_steady: Annotated[
        bool, typer.Option("--until-steady", help="Stop once the pattern is steady.")
    ] = False,
    float32: Annotated[bool, typer.Option("--float32", help="Use single precision.")] = False,
    frames: Annotated[
        int | None, typer.Option(help="Frames to keep; by default 21, or 201 below two dimensions.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="RUN.nc", help="Save the run. Repeat to resume it.")
    ] = None,
    animate: Annotated[Path | None, typer.Option(metavar="FILE.gif", help="Write a GIF.")] = None,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Run a model on a grid. The solver chooses its own time steps."""
    from jaxturing.simulation import simulate as simulation

    chosen = open_model(model, preset, assignments)
    start = None if initial is None else read_initial(initial)
    values = parse_walls(wall)
    more = {"inside": inside, "growth": growth, "symmetry": symmetry, "upwind": upwind}
    more |= {"dealias": dealias or None}
    grid = grid_of_start(chosen, start, shape, size, boundary, method, values, **more)
    check_plot(plot, overwrite)
    if animate:
        from jaxturing.plotting.fields import check_animation_path

        check_animation_path(animate, overwrite)
    run = simulation.simulate(
        chosen,
        grid,
        time,
        initial=start,
        state=state,
        perturbation=perturbation,
        seed=seed,
        frames=(21 if grid.dim > 1 else 201) if frames is None else frames,
        rtol=rtol,
        solver=solver,
        dt=dt,
        noise=noise,
        multiplicative=multiplicative,
        conserved=conserved,
        until_steady=until_steady,
        max_steps=max_steps,
        dtype="float32" if float32 else None,
        out=out,
        overwrite=overwrite,
        progress=True,
    )
    if plot:
        run.plot(plot, overwrite)
    if animate:
        run.animate(animate, overwrite=overwrite)
    summary = run.to_dict()
    if as_json:
        return print_json(summary)
    ranges = [
        (name, f"{f['min']:.6g} to {f['max']:.6g}") for name, f in summary.pop("final").items()
    ]
    summary["seconds"] = round(summary["seconds"], 1)
    print_table([], [*summary.items(), *ranges], f"Run of {chosen.name}")
