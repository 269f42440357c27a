"""`jaxturing compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxturing.cli import completion
from jaxturing.cli.common import (
    JsonOption,
    OverwriteOption,
    PlotOption,
    SeedOption,
    check_plot,
    open_model,
    print_json,
    print_table,
)
from jaxturing.cli.measure import reading_and_judging, with_measure_flags
from jaxturing.errors import InputError

if TYPE_CHECKING:
    from jaxturing.fitting.comparison import Comparison


def _of_a_model(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=f"MODEL.{metavar}", help=text, rich_help_panel="Each model")


@with_measure_flags
def compare(
    models: Annotated[
        list[str],
        typer.Argument(
            metavar="MODEL…",
            help="Built-in names, model files or fits.",
            autocompletion=completion.models,
        ),
    ],
    measuring: dict[str, Any],
    observed: Annotated[Path, typer.Option(metavar="FILE", help="A picture or transect.")],
    preset: Annotated[list[str] | None, _of_a_model("--preset", "NAME", "Start from it.")] = None,
    assignments: Annotated[
        list[str] | None, _of_a_model("--set", "NAME=VALUE", "Change a parameter.")
    ] = None,
    free: Annotated[
        list[str] | None, _of_a_model("--free", "A,B", "Vary only these parameters.")
    ] = None,
    species: Annotated[
        list[str] | None, _of_a_model("--species", "NAME", "What FILE shows; by default the first.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Simulate on this Dask scheduler's workers."),
    ] = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Rank models by how well they explain a picture. The answer may be none of them."""
    from jaxturing.fitting.compare import compare as compared
    from jaxturing.observation import measure, read_observation
    from jaxturing.observation.result import NoPatternError

    if twice := [name for name in models if models.count(name) > 1]:
        raise InputError(f"{twice[0]} is named twice. Give each model once.")
    if plot and plot.resolve() == observed.resolve():
        raise InputError(f"{plot} is named twice. Write the figure to a name of its own.")
    check_plot(plot, overwrite)
    presets, changes = (
        _by_model("--preset", preset, models),
        _by_model("--set", assignments, models),
    )
    chosen = {
        name: open_model(name, presets.get(name, [None])[-1], changes.get(name)) for name in models
    }
    reading, judging = reading_and_judging(measuring)
    picture: Any = read_observation(observed, **reading)
    if judging:
        try:
            picture = measure(picture, **judging)
        except NoPatternError as error:
            raise InputError(f"{error} Or drop --range.") from None
    result = compared(
        chosen,
        picture,
        free={name: ",".join(lists) for name, lists in _by_model("--free", free, models).items()},
        species={name: seen[-1] for name, seen in _by_model("--species", species, models).items()},
        seed=seed,
        scheduler=scheduler,
        progress=True,
    )
    if plot:
        result.plot(plot, overwrite)
    print_json(result.to_dict()) if as_json else _print_comparison(result)


def _by_model(flag: str, entries: list[str] | None, models: Sequence[str]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for entry in entries or ():
        owner = max((name for name in models if entry.startswith(f"{name}.")), key=len, default="")
        if not owner:
            raise InputError(f"{flag} {entry!r} names no model. Write it as {models[0]}.{entry}.")
        found.setdefault(owner, []).append(entry[len(owner) + 1 :])
    return found


def _print_comparison(result: "Comparison") -> None:
    from jaxturing.fitting.result import listed

    rows = [
        [e.model, f"{e.probability:.0%}", "yes" if e.explained else "no", listed(e.parameters)]
        for e in result.models
    ]
    print_table(["model", "probability", "explains it", "likeliest parameters"], rows)
    reasons = [(entry.model, text) for entry in result.models for text in entry.objections]
    print_table([], [("best", result.best or "none of these"), *reasons])
