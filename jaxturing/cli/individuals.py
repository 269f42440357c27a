"""`jaxturing individuals`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxturing.cli.common import (
    JsonOption,
    OverwriteOption,
    PlotOption,
    PresetOption,
    SeedOption,
    SetOption,
    check_plot,
    parse_assignments,
    print_json,
    print_table,
)
from jaxturing.errors import InputError, JaxturingWarning, NoAnswerError
from jaxturing.storage.files import check_writable


def individuals(
    model: Annotated[
        str, typer.Argument(metavar="[MODEL]", help="Only brigatti has individuals.")
    ] = "brigatti",
    preset: PresetOption = None,
    assignments: SetOption = None,
    sigma: Annotated[
        float | None, typer.Option(help="Deviation of a step; sets dn and dp to σ²/2.")
    ] = None,
    steps: Annotated[int, typer.Option("--steps", "--time", help="Steps to run.")] = 600,
    dim: Annotated[int, typer.Option(help="1 for a ring, 2 for a torus.")] = 1,
    size: Annotated[float, typer.Option(help="The length of a side.")] = 1.0,
    prey: Annotated[
        int | None, typer.Option(help="Prey at the start; by default the mean field's number.")
    ] = None,
    predators: Annotated[int | None, typer.Option(help="Predators at the start, likewise.")] = None,
    realisations: Annotated[
        int, typer.Option("--realisations", "--realizations", help="Independent runs.")
    ] = 1,
    seed: SeedOption = 0,
    average: Annotated[
        int, typer.Option(help="Last steps that the structure factor is averaged over.")
    ] = 20,
    frames: Annotated[
        int | None, typer.Option(help="Densities to keep; by default 101, or 11 in 2D.")
    ] = None,
    bins: Annotated[
        int | None, typer.Option(help="Their bins a side; by default 512, or 128 in 2D.")
    ] = None,
    cells: Annotated[
        int | None, typer.Option(help="Cells a side for counting neighbours; a power of two.")
    ] = None,
    max_population: Annotated[
        int, typer.Option(help="Stop a realisation in which a species passes this.")
    ] = 50_000_000,
    out: Annotated[Path | None, typer.Option(metavar="RUNS.nc", help="Save the result.")] = None,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Run Brigatti's predators and prey as individuals, on a ring or a torus."""
    from jaxturing.models import load_model
    from jaxturing.simulation.individuals.simulate import cap_message, simulate_individuals

    changes = parse_assignments("--set", assignments)
    if sigma is None:
        sigma = changes.pop("sigma", None)
    if sigma is not None and changes.keys() & {"dn", "dp", "sigma"}:
        raise InputError("the step is given twice. Give sigma once, or set dn and dp instead.")
    check_plot(plot, overwrite)
    if out:
        check_writable(out, overwrite)
        if plot and plot.resolve() == out.resolve():
            raise InputError(f"--out and --plot both name {out}. Give each its own file.")
    initial = {"prey": prey, "predator": predators}
    with warnings.catch_warnings():
        # Reaching the cap is the only warning, and here it is an error once the results are out.
        warnings.simplefilter("ignore", JaxturingWarning)
        runs = simulate_individuals(
            load_model(model, preset).set(changes),
            steps,
            dim=dim,
            size=size,
            sigma=sigma,
            initial={name: count for name, count in initial.items() if count is not None},
            realisations=realisations,
            seed=seed,
            average=average,
            frames=frames,
            bins=bins,
            cells=cells,
            max_population=max_population,
            progress=True,
        )
    if out:
        runs.save(out, overwrite)
    if plot:
        runs.plot(plot, overwrite)
    (print_json if as_json else _print_summary)(runs.to_dict())
    if problem := cap_message(runs):
        raise NoAnswerError(problem)


def _print_summary(summary: dict[str, Any]) -> None:
    def pair(values: dict[str, float | None], style: str) -> str | None:
        return (
            None if None in values.values() else " / ".join(f"{v:{style}}" for v in values.values())
        )

    styles = {"q_max": "d", "contrast": ".2f", "final": ",d", "largest": ",d"}
    rows = [
        [index, run["status"], run["end"], *(pair(run[key], form) for key, form in styles.items())]
        for index, run in enumerate(summary["realisations"])
    ]
    headers = ["run", "status", "steps", "q_M", "contrast", "final number", "largest number"]
    print_table(headers, rows, "Individuals (prey / predators)")
    overall = [
        ("mean q_M", pair(summary["q_max"], ".3g")),
        ("mean-field number", pair(summary["mean_field"], ",.0f")),
        ("sigma", pair(summary["sigma"], ".4g")),
        ("ranges exact to", f"±{summary['blur']:.2g}"),
        ("seconds", round(summary["seconds"], 1)),
    ]
    print_table([], overall)
