"""`jaxturing analyze`."""

from typing import TYPE_CHECKING, Annotated

import typer

from jaxturing.cli.common import (
    AtOption,
    BoundaryOption,
    JsonOption,
    ModelArgument,
    OverwriteOption,
    PlotOption,
    PresetOption,
    SetOption,
    SizeOption,
    check_plot,
    open_model,
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from jaxturing.analysis.report import State


def analyze(
    model: ModelArgument,
    preset: PresetOption = None,
    assignments: SetOption = None,
    at: AtOption = None,
    dim: Annotated[
        int | None,
        typer.Option(help="Dimensions of space; by default as --size or the equations have."),
    ] = None,
    size: SizeOption = None,
    boundary: BoundaryOption = None,
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="Predict spots, stripes, holes or collapse.")
    ] = False,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Find the uniform states, their regimes and their fastest-growing wavelengths."""
    from jaxturing.analysis import report
    from jaxturing.analysis.survey import no_state
    from jaxturing.conditions import conditions_of

    chosen = open_model(model, preset, assignments, at)
    check_plot(plot, overwrite)
    analysis = report.analyze(
        chosen, dim=dim, size=size, boundary=boundary or "periodic", amplitude=amplitude
    )
    if plot:
        analysis.plot(plot, overwrite)
    conditions = conditions_of(analysis)
    if as_json:
        more = {"conditions": conditions.to_dict()} if conditions else {}
        return print_json(analysis.to_dict() | more)
    if not analysis.states:
        return print(no_state(chosen, analysis.notes))
    rows = [
        (index, *state.values.values(), state.regime, state.wavelength, state.growth_rate)
        for index, state in enumerate(analysis.states)
    ]
    headers = ["state", *chosen.species, "regime", "wavelength", "growth rate"]
    print_table(headers, rows, f"Uniform states of {chosen.name}")
    for index, state in enumerate(analysis.states):
        details = _details(state)
        if state.amplitude is not None and (index == 0 or state.amplitude.applies):
            from jaxturing.analysis.amplitude import wording

            details += wording.rows(state.amplitude.to_dict())
        if details:
            print_table([], details, f"State {index}")
    if "growth" in chosen.domain:
        print(analysis.notes[-1])
    if conditions:
        print(conditions)


def _details(state: "State") -> list[tuple[str, str]]:
    from jaxturing.analysis.directions import bearing

    rows = []
    if state.regime in ("turing", "wave"):
        bands = "; ".join(f"{start:.6g} to {end:.6g}" for start, end in state.bands)
        phases = ", ".join(f"{name} {degrees:.4g}°" for name, degrees in state.phases.items())
        rows += [("growing wavenumbers", bands), ("phases", phases)]
        if state.levels_off:
            rows.append(("wavelength", "none: growth levels off towards ever shorter waves"))
        if state.longest_leads:
            rows.append(("wavelength", "the longest that the domain holds"))
        if state.angle is not None:
            rows.append(("wave vector", bearing(state.angle, state.elevation).lstrip(", ")))
        if state.speed:
            rows.append(
                (
                    f"crests move along {'x' if state.angle is None else 'it'} at",
                    f"{state.speed:.6g}",
                )
            )
        if state.modes:
            best, count = state.modes[0], sum(mode.growth_rate > 0 for mode in state.modes)
            summary = "{0}: wavelength {2:.6g}, growth rate {3:.6g}".format(*best)
            rows += [("growing modes in the domain", str(count)), ("best mode", summary)]
    if state.curve[0][-1] == 0:
        rows += [
            (f"invasion rate of {k}", f"{rate:.7g}") for k, rate in state.invasion_rates.items()
        ]
    return rows
