"""`jaxturing fit`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxturing.cli.common import (
    JsonOption,
    ModelArgument,
    OverwriteOption,
    PlotOption,
    PresetOption,
    SeedOption,
    SetOption,
    StateOption,
    check_plot,
    open_model,
    print_json,
    print_table,
)
from jaxturing.cli.measure import with_measure_flags
from jaxturing.errors import InputError

if TYPE_CHECKING:
    from jaxturing.fitting.result import Fit


@with_measure_flags
def fit(
    model: ModelArgument,
    measuring: dict[str, Any],
    free: Annotated[
        list[str],
        typer.Option(metavar="A,B", help="Parameters to fit; scale is a model unit's length."),
    ],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Anything that measure reads.")
    ] = None,
    wavelength: Annotated[float | None, typer.Option(help="The target, in place of FILE.")] = None,
    uncertainty: Annotated[float | None, typer.Option(help="Its standard deviation.")] = None,
    preset: PresetOption = None,
    assignments: SetOption = None,
    bounds: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LO:HI", help="Limit a free parameter. Can be repeated."),
    ] = None,
    scale: Annotated[float, typer.Option(help="A model unit's length, in the data's units.")] = 1.0,
    dim: Annotated[int | None, typer.Option(help="By default 2 for a picture, else 1.")] = None,
    state: StateOption = None,
    margin: Annotated[
        float, typer.Option(help="Least growth rate, over the slowest kinetic rate.")
    ] = 0.01,
    starts: Annotated[int, typer.Option(help="Starting points of the search.")] = 16,
    seed: SeedOption = 0,
    simulate: Annotated[bool, typer.Option(help="Grow the fitted model from noise.")] = True,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Find the parameters nearest the model's that give an observed wavelength."""
    from jaxturing.fitting.wavelength import fit_wavelength
    from jaxturing.observation import measure

    if (file is None) == (wavelength is None):
        raise InputError("fit needs one target. Give either a FILE or --wavelength.")
    chosen, limits = open_model(model, preset, assignments), _parse_bounds(bounds)
    check_plot(plot, overwrite)
    observed: Any = wavelength if file is None else measure(file, **measuring)
    result = fit_wavelength(
        chosen,
        observed,
        ",".join(free),
        uncertainty=uncertainty,
        bounds=limits,
        scale=scale,
        dim=dim,
        state=state,
        margin=margin,
        starts=starts,
        seed=seed,
        simulate=simulate,
        progress=True,
    )
    if plot:
        result.plot(plot, overwrite)
    print_json(result.to_dict()) if as_json else _print(result)


def _parse_bounds(entries: Iterable[str] | None) -> dict[str, tuple[float, float]]:
    bounds = {}
    for entry in entries or ():
        name, _, ends = entry.partition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise InputError(f"--bounds {entry!r} is not valid. Write it as name=0.1:10.") from None
        bounds[name.strip()] = (low, high)
    return bounds


def _print(result: "Fit") -> None:
    rows = [
        (name, result.start[name], value, "{:.4g} to {:.4g}".format(*result.intervals[name]))
        for name, value in result.parameters.items()
    ]
    print_table(
        ["parameter", "start", "fitted", "95% interval"], rows, f"Fit of {result.model.name}"
    )
    error = f" ± {result.uncertainty:.2g}" if result.uncertainty else ""
    lines = [
        ("observed wavelength", f"{result.observed:.6g}{error} {result.unit}"),
        ("fastest mode", f"{result.wavelength:.6g} {result.unit}"),
        ("its growth rate", f"{result.state.growth_rate:.4g}"),
    ]
    if result.simulated_wavelength:
        kind = f", {result.simulated_pattern}" if result.simulated_pattern else ""
        lines.append(
            ("simulated", f"{result.simulated_wavelength:.6g} {result.unit}".strip() + kind)
        )
    if result.unconstrained:
        lines += [("the data fix", words) for words in result.constrained]
        lines += [("they leave free", words) for words in result.unconstrained]
    print_table([], lines)
