"""`jaxturing balloon`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxturing.cli.common import (
    AtOption,
    JsonOption,
    ModelArgument,
    OverwriteOption,
    ParameterArgument,
    PlotOption,
    PresetOption,
    SetOption,
    StateOption,
    check_plot,
    open_model,
    print_json,
    print_table,
)
from jaxturing.errors import InputError, positive

Pair = tuple[float, float] | None


def balloon(
    model: ModelArgument,
    parameter: ParameterArgument,
    preset: PresetOption = None,
    assignments: SetOption = None,
    at: AtOption = None,
    range: Annotated[
        Pair, typer.Option(metavar="LO HI", help="By default, well past its value and its onset.")
    ] = None,
    dim: Annotated[int | None, typer.Option(help="1 (default) or 2.")] = None,
    state: StateOption = None,
    kind: Annotated[str, typer.Option(help="stripes, which may travel, or hexagons.")] = "stripes",
    wavelengths: Annotated[
        Pair, typer.Option(metavar="LO HI", help="By default, up to ten times that at onset.")
    ] = None,
    rows: Annotated[int, typer.Option(help="Values of the parameter.")] = 16,
    length: Annotated[
        float | None, typer.Option(help="List the stable numbers of peaks on a ring this long.")
    ] = None,
    observed: Annotated[
        list[str] | None,
        typer.Option(metavar="NUMBER|FILE", help="Wavelengths to draw. Can be repeated."),
    ] = None,
    column: Annotated[str | None, typer.Option(help="Of wavelengths, in such a table.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only such rows of it.")
    ] = None,
    pixel_size: Annotated[float | None, typer.Option(help="Of such a picture.")] = None,
    scale: Annotated[float, typer.Option(help="A model unit's length, in those units.")] = 1.0,
    out: Annotated[Path | None, typer.Option(metavar="FILE.nc", help="Save the balloon.")] = None,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Find the wavelengths at which periodic patterns are stable: the Busse balloon."""
    from jaxturing.simulation.steady.balloon import balloon as find
    from jaxturing.simulation.steady.region import observed_lengths

    chosen = open_model(model, preset, assignments, at)
    check_plot(plot, overwrite)
    if out:
        from jaxturing.simulation.steady.storage import check_path

        check_path(out, overwrite)
    if observed and not plot:
        raise InputError("--observed is for the picture. Add --plot, or use fit --match stable.")
    measuring = {"column": column, "where": where, "pixel_size": pixel_size}
    measuring = {name: value for name, value in measuring.items() if value is not None}
    if measuring and not observed:
        raise InputError(f"--{next(iter(measuring)).replace('_', '-')} needs --observed FILE.")
    lengths = observed_lengths([_observed(entry, measuring) for entry in observed or ()])
    lengths /= positive("scale", scale)
    options: dict[str, Any] = {
        "kind": kind,
        "wavelengths": wavelengths,
        "rows": rows,
        "length": length,
    }
    found = find(chosen, parameter, range, dim=dim, state=state, progress=True, **options)
    if out:
        found.save(out, overwrite)
    if plot:
        found.plot(plot, overwrite, observed=lengths)
    if as_json:
        return print_json(found.to_dict())
    edges = zip(found.boundary[::2], found.boundary[1::2], strict=True)
    table = [
        [f"{a.value:.5g}", f"{a.wavelength:.5g}", a.kind, f"{b.wavelength:.5g}", b.kind]
        for a, b in edges
    ]
    if table:
        print_table([parameter, "stable from", "edge", "to", "edge"], table)
    print_table([], [[line] for line in repr(found).splitlines()])


def _observed(entry: str, measuring: dict[str, Any]) -> Any:
    try:
        return float(entry)
    except ValueError:
        from jaxturing.observation import measure

        return measure(Path(entry), **measuring)
