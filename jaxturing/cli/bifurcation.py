"""`jaxturing bifurcation`."""

import math
from typing import Annotated

import typer

from jaxturing.cli.common import (
    AtOption,
    JsonOption,
    ModelArgument,
    OverwriteOption,
    PlotOption,
    PresetOption,
    SetOption,
    StateOption,
    check_plot,
    open_model,
    print_json,
    print_table,
)


def bifurcation(
    model: ModelArgument,
    parameter: Annotated[str, typer.Argument(metavar="PARAM", help="The parameter to vary.")],
    preset: PresetOption = None,
    assignments: SetOption = None,
    at: AtOption = None,
    range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LO HI", help="By default, as far as the expansion holds."),
    ] = None,
    dim: Annotated[
        int | None, typer.Option(help="1 or 2; by default 2, or 1 with kernels or gradients.")
    ] = None,
    state: StateOption = None,
    simulations: Annotated[int, typer.Option(help="Values at which to simulate.")] = 8,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Predict the amplitudes of stripes, spots and holes near onset, and simulate them."""
    from jaxturing.analysis.amplitude.wording import range_rows
    from jaxturing.simulation.bifurcation import bifurcation_diagram

    chosen = open_model(model, preset, assignments, at)
    check_plot(plot, overwrite)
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
