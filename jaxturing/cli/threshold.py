"""`jaxturing threshold`."""

from typing import Annotated

import typer

from jaxturing.cli.common import (
    AtOption,
    DimOption,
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
from jaxturing.progress import progress_bar


def threshold(
    context: typer.Context,
    model: ModelArgument,
    parameter: ParameterArgument,
    preset: PresetOption = None,
    assignments: SetOption = None,
    at: AtOption = None,
    range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LO HI", help="Where to search; by default 10,000 times either way."),
    ] = None,
    dim: DimOption = 1,
    state: StateOption = None,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Find the critical values of a parameter: Turing onsets, Hopf points and folds."""
    from jaxturing.analysis import thresholds
    from jaxturing.analysis.system import OWN_DIM

    chosen = open_model(model, preset, assignments, at)
    check_plot(plot, overwrite)
    with progress_bar(f"Following the state along {parameter}", None):
        dim = (
            dim
            if getattr(context.get_parameter_source("dim"), "name", "") != "DEFAULT"
            else OWN_DIM
        )
        result = thresholds.threshold(chosen, parameter, range, dim=dim, state=state)
    if plot:
        result.plot(plot, overwrite)
    if as_json:
        return print_json(result.to_dict())
    if result.thresholds:
        listed, headers = result.thresholds, ["kind", "unstable", "wavenumber"]
        headers += [
            x for x in ("angle", "elevation") if any(vars(t).get(x) is not None for t in listed)
        ]
        rows = [(f"{t.value:.10g}", *(getattr(t, name) for name in headers)) for t in listed]
        print_table([parameter, *headers], rows, f"Thresholds of {chosen.name}")
    for note in result.notes:
        print(note)
