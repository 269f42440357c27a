"""`jaxturing fit`."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxturing.cli.common import (
    AtOption,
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
from jaxturing.cli.measure import reading_and_judging, with_measure_flags
from jaxturing.errors import InputError

if TYPE_CHECKING:
    from jaxturing.fitting.result import Fit
    from jaxturing.model import Model

_WAVELENGTH, _PATTERN = "Fitting a wavelength", "Fitting a whole pattern"
_NAMED_ARRAYS = (".nc", ".nc4", ".npz", ".mat")
_NOTABLE_CORRELATION = 0.9  # a weaker one is left out of the table


def _option(panel: str | None, text: str, metavar: str | None = None, flag: str = "") -> Any:
    return typer.Option(*[flag] * bool(flag), help=text, metavar=metavar, rich_help_panel=panel)


@with_measure_flags
def fit(
    model: ModelArgument,
    measuring: dict[str, Any],
    free: Annotated[
        list[str], _option(None, "Parameters to fit; scale is a model unit's length.", "A,B")
    ],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Anything that measure reads.")
    ] = None,
    wavelength: Annotated[float | None, _option(_WAVELENGTH, "In place of FILE.")] = None,
    uncertainty: Annotated[float | None, _option(_WAVELENGTH, "Its standard deviation.")] = None,
    conditions: Annotated[
        Path | None,
        _option(_WAVELENGTH, "In place of FILE: parameters, wavelength, uncertainty.", "TABLE"),
    ] = None,
    match: Annotated[
        str | None,
        _option(_WAVELENGTH, "linear (the fastest mode; default), simulation or stable."),
    ] = None,
    kind: Annotated[str | None, _option(_WAVELENGTH, "Ask for spots, stripes or holes.")] = None,
    dim: Annotated[int | None, _option(_WAVELENGTH, "By default 2 for a picture, else 1.")] = None,
    posterior: Annotated[
        bool,
        _option(None, "Draw from the posterior; a pattern fit always does.", flag="--posterior"),
    ] = False,
    corner: Annotated[Path | None, _option(None, "Plot the posterior.", "FILE")] = None,
    pattern: Annotated[bool, _option(_PATTERN, "Fit the whole picture.", flag="--pattern")] = False,
    species: Annotated[
        list[str] | None,
        _option(_PATTERN, "What FILE shows; NAME=OTHER adds another file.", "NAME[=OTHER]"),
    ] = None,
    series: Annotated[bool, _option(_PATTERN, "Fit every frame.", flag="--series")] = False,
    times: Annotated[
        str | None, _option(_PATTERN, "The frames' interval, or the time of each.", "T[,T…]")
    ] = None,
    calibrated: Annotated[
        bool, _option(_PATTERN, "The values are the species' own.", flag="--calibrated")
    ] = False,
    sign: Annotated[
        int | None, _option(_PATTERN, "1 if more of the species is brighter, -1 if darker.", "1|-1")
    ] = None,
    boundary: Annotated[
        str | None,
        _option(_PATTERN, "no-flux or periodic, if FILE is a whole domain; outline, if --mask is."),
    ] = None,
    method: Annotated[str | None, _option(_PATTERN, "spectral, or fd on the pixels.")] = None,
    turing: Annotated[bool, _option(_PATTERN, "The pattern grew from a uniform state.")] = True,
    scheduler: Annotated[
        str | None, _option(_PATTERN, "Simulate on this Dask scheduler's workers.", "ADDRESS")
    ] = None,
    preset: PresetOption = None,
    assignments: SetOption = None,
    at: AtOption = None,
    bounds: Annotated[
        list[str] | None, _option(None, "Limit a free parameter. Can be repeated.", "NAME=LO:HI")
    ] = None,
    prior: Annotated[
        list[str] | None, _option(None, "Your 95% range beforehand. Can be repeated.", "NAME=LO:HI")
    ] = None,
    scale: Annotated[float, _option(None, "A model unit's length, in the data's units.")] = 1.0,
    state: StateOption = None,
    margin: Annotated[
        float, _option(None, "Least growth rate, over the slowest kinetic rate.")
    ] = 0.01,
    starts: Annotated[int | None, _option(None, "Starting points: 16, or 6 for a pattern.")] = None,
    seed: SeedOption = 0,
    simulate: Annotated[bool, _option(None, "Grow the fitted model from noise.")] = True,
    out: Annotated[
        Path | None, _option(None, "Save the fit; it then serves as a MODEL.", "FIT.json")
    ] = None,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Find the parameters that give an observed wavelength, or a whole pattern."""
    if sum(target is not None for target in (file, wavelength, conditions)) != 1:
        raise InputError("fit needs one target. Give a FILE, --wavelength or --conditions.")
    of_wavelength = _given(
        wavelength=wavelength,
        uncertainty=uncertainty,
        conditions=conditions,
        match=match,
        kind=kind,
        dim=dim,
    )
    of_pattern = _given(
        series=series,
        times=times,
        calibrated=calibrated,
        sign=sign,
        boundary=boundary,
        method=method,
        scheduler=scheduler,
    )
    if pattern:
        _refuse(of_wavelength, "is for a wavelength fit. Drop it, or drop --pattern.")
    else:
        others = _given(species=species or None, no_turing=not turing)
        _refuse(of_pattern | others, "is for a pattern fit. Add --pattern, or drop it.")
    chosen = open_model(model, preset, assignments, at)
    _check_outputs([file, conditions], out, [plot, corner], overwrite)
    shared: dict[str, Any] = _given(starts=starts) | {
        "free": ",".join(free),
        "bounds": _parse_ranges("--bounds", bounds),
        "priors": _parse_ranges("--prior", prior),
        "scale": scale,
        "state": state,
        "margin": margin,
        "seed": seed,
        "simulate": simulate,
        "progress": True,
    }
    if pattern:
        from jaxturing.fitting.pattern.fit import fit_pattern

        assert file is not None
        pictures = _pictures(chosen, file, species, measuring)
        of_pattern |= {"times": _parse_times(times), "turing": turing}
        result = fit_pattern(chosen, pictures, **of_pattern, **shared)
    else:
        from jaxturing.fitting.wavelength.fit import fit_wavelength

        target = _target(chosen, file, wavelength, conditions, measuring)
        options = _given(uncertainty=uncertainty, match=match, kind=kind, dim=dim)
        options["posterior"] = posterior or corner is not None
        result = fit_wavelength(chosen, **(target | options), **shared)
    if out:
        result.save(out, overwrite)
    if plot:
        result.plot(plot, overwrite)
    if corner and result.posterior:
        result.posterior.plot(corner, overwrite)
    print_json(result.to_dict()) if as_json else _print_fit(result)


def _given(**flags: Any) -> dict[str, Any]:
    return {k: value for k, value in flags.items() if value is not None and value is not False}


def _refuse(flags: Iterable[str], reason: str) -> None:
    for name in flags:
        raise InputError(f"--{name.replace('_', '-')} {reason}")


def _check_outputs(
    inputs: list[Path | None], out: Path | None, plots: list[Path | None], overwrite: bool
) -> None:
    from jaxturing.fitting.result import check_fit_path

    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, [out, *plots]):
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice. Write each result to a name of its own.")
        taken.append(path.resolve())
    for plot in plots:
        check_plot(plot, overwrite)
    if out:
        check_fit_path(out, overwrite)


def _target(
    model: "Model",
    file: Path | None,
    wavelength: float | None,
    conditions: Path | None,
    measuring: dict[str, Any],
) -> dict[str, Any]:
    from jaxturing.fitting.wavelength.targets import read_conditions

    if file is not None:
        from jaxturing.observation import measure

        return {"observed": measure(file, **measuring)}
    fitting = ("where", "sheet", "decimal", "encoding") if conditions else ()
    _refuse([flag for flag in measuring if flag not in fitting], "needs a FILE. Drop it.")
    return (
        read_conditions(conditions, model, **measuring) if conditions else {"observed": wavelength}
    )


def _pictures(
    model: "Model", file: Path, species: list[str] | None, measuring: dict[str, Any]
) -> dict[str, Any]:
    """Each seen species' observation. In a file of named arrays, its own name picks it."""
    from jaxturing.observation import measure, read_observation

    entries = [
        e for entry in species or () for e in ([entry] if "=" in entry else entry.split(","))
    ]
    sources = {name.strip(): other for name, _, other in (e.partition("=") for e in entries)}
    in_file = [name for name, other in sources.items() if not other]
    if not in_file:
        if model.species[0] in sources:
            raise InputError(f"no species is left for {file}. Name it with --species.")
        sources[model.species[0]] = ""
    reading, judging = reading_and_judging(measuring)
    pictures = {}
    for name, other in sources.items():
        path, options = Path(other or file), reading
        by_name = {**reading, "column": name}
        if len(in_file) > 1 and not other:
            options = by_name
        elif path.suffix.lower() in _NAMED_ARRAYS and "column" not in reading:
            with suppress(InputError):
                pictures[name] = read_observation(path, **by_name)
                continue
        pictures[name] = read_observation(path, **options)
    lead = min(pictures, key=lambda name: (*model.species, name).index(name))
    return pictures | {lead: measure(pictures[lead], **judging)}


def _parse_times(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(time) for time in text.split(",")]
    except ValueError:
        raise InputError(f"--times {text!r} is not valid. Write it as 2.5, or as 0,2,5.") from None


def _parse_ranges(flag: str, entries: Iterable[str] | None) -> dict[str, tuple[float, float]]:
    ranges = {}
    for entry in entries or ():
        name, _, ends = entry.partition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise InputError(f"{flag} {entry!r} is not valid. Write it as name=0.1:10.") from None
        ranges[name.strip()] = (low, high)
    return ranges


def _print_fit(fit: "Fit") -> None:
    headers = ["parameter", "start", "fitted", "stable" if fit.stability else "95% interval"]
    rows: list[list[Any]] = [
        [name, fit.start[name], value, "{:.4g} to {:.4g}".format(*fit.intervals[name])]
        for name, value in fit.parameters.items()
    ]
    if (drawn := fit.posterior) and drawn.r_hat:
        headers += ["median", "R-hat", "effective draws"]
        for row, name in zip(rows, fit.parameters, strict=True):
            row += [f"{drawn.medians[name]:.4g}", f"{drawn.r_hat[name]:.3f}"]
            row.append(f"{drawn.effective_draws[name]:.0f}")
    print_table(headers, rows, f"Fit of {fit.model.name}")
    if fit.conditions:
        keys = ("observed", "uncertainty", "wavelength", "simulated_wavelength")
        print_table(
            [*fit.conditions[0]["settings"], "observed", "±", "fastest mode", "simulated"],
            [[*row["settings"].values(), *(row[key] for key in keys)] for row in fit.conditions],
        )
    print_table([], [*([] if fit.conditions else _wavelengths(fit)), *_findings(fit)])


def _wavelengths(fit: "Fit") -> Iterator[tuple[str, str]]:
    from jaxturing.fitting.result import caveat

    error = f" ± {fit.uncertainty:.2g}" if fit.uncertainty else ""
    several = fit.stability and fit.stability["count"] > 1
    yield (
        "median wavelength" if several else "observed wavelength",
        f"{fit.observed:.6g}{error} {fit.unit}",
    )
    if fit.wavelength and not fit.stability:
        yield "fastest mode", f"{fit.wavelength:.6g} {fit.unit}"
        yield "its growth rate", f"{fit.state.growth_rate:.4g}"
    if fit.simulated_wavelength:
        kind = f", {fit.simulated_pattern}" if fit.simulated_pattern else ""
        if fit.pictured_pattern not in (None, fit.simulated_pattern):
            kind += f", which the camera shows as {fit.pictured_pattern}"
        yield (
            "one of them, simulated" if several else "simulated",
            f"{fit.simulated_wavelength:.6g} {fit.unit}".strip() + kind + caveat(fit),
        )
    elif fit.run is not None:
        yield "simulated", "no pattern lasts"


def _findings(fit: "Fit") -> Iterator[tuple[str, str]]:
    from jaxturing.fitting.result import listed, stability_rows

    if match := fit.match:
        yield "the picture", f"{match.species[0]} = {match.offset:.4g} {match.gain:+.4g} × value"
        if fit.camera:
            yield "the camera", f"{fit.camera} {fit.unit}".strip()
        if match.misfit is not None:
            yield "misfit", f"{match.misfit:.1%} of the contrast; white noise is {match.noise:.1%}"
        elif fit.posterior and fit.basis == "statistics":
            runs = min(fit.posterior.effective_draws.values())
            yield "rests on", f"the statistics of about {runs:.0f} simulations like the picture"
    yield from stability_rows(fit)
    if fit.unconstrained:
        yield from (("the data fix", words) for words in fit.constrained)
        yield from (("they leave free", words) for words in fit.unconstrained)
    for a, b in combinations(fit.correlations, 2):
        if abs(value := fit.correlations[a][b]) >= _NOTABLE_CORRELATION:
            yield "correlated", f"{a} and {b}, {value:+.3f}"
    for other in fit.alternatives:
        flipped = fit.match is not None and other["gain"] * fit.match.gain < 0
        yield "about as good", listed(other["parameters"]) + ", with the sign reversed" * flipped
    if not fit.converged:
        yield "converged", "no"
    words = {True: "yes", False: "no", None: "not tested by a simulation"}
    yield "explains the data", words[fit.explained]
    yield from (("because", objection) for objection in fit.objections)
