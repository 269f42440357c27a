"""`jaxturing sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxturing.cli.common import (
    AtOption,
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
    open_grid,
    open_model,
    parse_walls,
    print_json,
    print_table,
)
from jaxturing.errors import InputError


def _of_runs(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="With --simulate", **more)


def sweep(
    model: ModelArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LO:HI:N", help="Add :log, or list values: 1,2,5. Repeatable."),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(help="Draw this many Sobol points from --vary NAME=LO:HI.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV or .xlsx file of parameter sets.")
    ] = None,
    preset: PresetOption = None,
    assignments: SetOption = None,
    at: AtOption = None,
    dim: Annotated[int | None, typer.Option(help="Dimensions of space: 1, 2 or 3.")] = None,
    state: StateOption = None,
    threshold: Annotated[
        str | None, typer.Option(metavar="PARAM", help="Also find this parameter's threshold.")
    ] = None,
    limits: Annotated[
        tuple[float, float] | None,
        typer.Option("--range", metavar="LO HI", help="Where to look for that threshold."),
    ] = None,
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="Also predict spots, holes or stripes.")
    ] = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Simulate every member.")] = False,
    time: Annotated[float | None, _of_runs("When to stop.")] = None,
    shape: ShapeOption = None,
    size: SizeOption = None,
    boundary: BoundaryOption = None,
    method: MethodOption = None,
    wall: WallOption = None,
    inside: InsideOption = None,
    seeds: Annotated[int, _of_runs("Runs of each member, each with its own noise.")] = 1,
    fields: Annotated[bool, _of_runs("Keep the final fields.", "--fields")] = False,
    initial: Annotated[Path | None, _of_runs("An array to start from.", metavar="FILE.npy")] = None,
    perturbation: Annotated[float | None, _of_runs("Initial noise; by default 0.01.")] = None,
    noise: Annotated[float | None, _of_runs("Strength of noise during the run.")] = None,
    multiplicative: Annotated[bool, _of_runs("Scale it by the field.", "--multiplicative")] = False,
    conserved: Annotated[bool, _of_runs("Let it keep each total.", "--conserved")] = False,
    rtol: Annotated[float | None, _of_runs("Each step's error; by default 0.001.")] = None,
    solver: Annotated[str | None, _of_runs("chebyshev, exponential, tsit5 or euler.")] = None,
    dt: Annotated[float | None, _of_runs("A fixed step; by default it adapts.")] = None,
    max_steps: Annotated[int | None, _of_runs("Give a run up; by default at a million.")] = None,
    float32: Annotated[bool, _of_runs("Use single precision.", "--float32")] = False,
    mosaic: Annotated[Path | None, _of_runs("Draw the final fields.", metavar="FILE")] = None,
    seed: SeedOption = 0,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    chunk: Annotated[int | None, typer.Option(help="Members that are saved together.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="MAP.zarr", help="Save the results. Repeat to resume.")
    ] = None,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Analyse or simulate a model over a grid, a sample or a table of parameter sets."""
    varied = parse_ranges(vary or [], counted=samples is None)
    if both := varied.keys() & {text.partition("=")[0].strip() for text in assignments or ()}:
        raise InputError(f"{min(both)} has both --set and --vary. Drop one.")
    of_grid = {"shape": shape, "size": size, "boundary": boundary, "method": method, "wall": wall}
    of_grid |= {"inside": inside}
    options: dict[str, Any] = {
        **{"time": time, "initial": initial, "perturbation": perturbation, "noise": noise},
        **{"multiplicative": multiplicative or None, "rtol": rtol, "solver": solver, "dt": dt},
        **{"max_steps": max_steps, "dtype": "float32" if float32 else None},
        "conserved": conserved or None,
    }
    for name, value in (of_grid | options | {"mosaic": mosaic}).items():
        if value not in (None, []) and not simulate:
            flag = "float32" if name == "dtype" else name.replace("_", "-")
            raise InputError(f"--{flag} belongs to a simulated sweep. Add --simulate.")
    if mosaic and (samples or table or mosaic == plot):
        raise InputError("--mosaic needs a grid of --vary, and a file of its own.")
    check_plot(plot, overwrite)
    check_plot(mosaic, overwrite)

    from jaxturing.cli.common import read_initial as read_initial
    from jaxturing.sweeps import sweep as sweeping

    chosen, grid = open_model(model, preset, assignments, at), None
    if initial is not None:
        options["initial"] = read_initial(initial)
        shape = shape or list(options["initial"].shape[1:])
    if simulate:
        grid = open_grid(chosen, shape, size, boundary, method, parse_walls(wall), inside=inside)
    result = sweeping.sweep(
        chosen,
        varied,
        samples=samples,
        table=table,
        dim=dim,
        state=state or 0,
        threshold=threshold,
        threshold_range=limits,
        amplitude=amplitude,
        grid=grid,
        seeds=seeds,
        fields=fields or mosaic is not None,
        seed=seed,
        out=out,
        overwrite=overwrite,
        scheduler=scheduler,
        chunk=chunk,
        progress=True,
        **{name: value for name, value in options.items() if value is not None},
    )
    if plot:
        result.plot(plot, overwrite)
    if mosaic:
        result.mosaic(mosaic, overwrite)
    summary = result.to_dict() | {"out": out and str(out)}
    print_json(summary) if as_json else _print_summary(summary)


def parse_ranges(texts: list[str], counted: bool) -> dict[str, Any]:
    """`a=1:2:5:log` as `{"a": (1.0, 2.0, 5, "log")}`, and `a=1,2` as `{"a": [1.0, 2.0]}`."""
    varied: dict[str, Any] = {}
    for text in texts:
        name, _, given = (part.strip() for part in text.replace("−", "-").partition("="))
        if name in varied:
            raise InputError(f"--vary names {name} twice. Drop one.")
        parts = given.split(":")
        scale = [parts.pop()] if parts[-1] in ("log", "linear") else []
        try:
            if counted and ":" not in given:
                varied[name] = [float(part) for part in given.split(",")]
            elif len(parts) == 2 + counted:
                varied[name] = (*map(float, parts[:2]), *map(int, parts[2:]), *scale)
            else:
                raise ValueError
        except ValueError:
            form = "name=LO:HI:N with a whole N, or name=1,2,5" if counted else "name=LO:HI"
            raise InputError(
                f"--vary {text!r} is not valid{'' if counted else ' with --samples'}. Write "
                f"{form}; end a range in :log for a logarithmic scale."
            ) from None
    return varied


def _print_summary(summary: dict[str, Any]) -> None:
    title = f"Sweep of {summary['model']}: {summary['members']:,} members"
    title += f", {summary['resumed']:,} of them already stored" if summary["resumed"] else ""
    for name, counts in ({"regime": summary["counts"]} | summary).items():
        if name == "status" and list(counts) == ["ok"]:
            continue
        if name in (
            "regime",
            "status",
            "threshold_kind",
            "predicted_pattern",
            "bifurcation",
            "pattern",
        ):
            total = sum(counts.values())
            rows = [(word, f"{n:,}", f"{n / total:.1%}") for word, n in counts.items()]
            print_table([name.replace("_", " "), "count", "share"], rows, title)
            title = ""
