"""`jaxturing models`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxturing.cli import completion
from jaxturing.cli.common import (
    JsonOption,
    PresetOption,
    SetOption,
    open_model,
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from jaxturing.model import Model


def _plain(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _plain(value) for key, value in given.items()}
    if isinstance(given, tuple):
        return tuple(map(_plain, given))
    if isinstance(given, str | int | float | None):
        return given
    if hasattr(given, "shape"):
        return f"a mask of {' by '.join(map(str, given.shape))}"
    return "a Python function" if callable(given) else str(given)


def _describe(model: "Model") -> dict[str, Any]:
    return {
        "name": model.name,
        "species": model.species,
        "equations": model.equations,
        "definitions": model.definitions,
        "parameters": dict(model.params),
        "ranges": {name: [valid.low, valid.high] for name, valid in model.ranges.items()},
        "constraints": [f"{rule.text} > 0" for rule in model.constraints],
        "presets": model.presets,
        "domain": _plain(model.domain),
        "initial": _plain(model.initial),
        "boundary": _plain(model.boundary),
        "source": model.source,
    }


def models(
    model: Annotated[
        str | None,
        typer.Argument(
            metavar="[MODEL]", help="Show this model in full.", autocompletion=completion.models
        ),
    ] = None,
    preset: PresetOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the built-in models, or show one's equations, parameters and presets."""
    from jaxturing.models.catalogue import BUILT_IN

    if model is None:
        if as_json:
            return print_json({"models": [_describe(entry) for entry in BUILT_IN.values()]})
        rows = [(name, ", ".join(entry.species), entry.source) for name, entry in BUILT_IN.items()]
        return print_table(["model", "species", "source"], rows)
    chosen = open_model(model, preset, assignments)
    if as_json:
        return print_json(_describe(chosen))
    print(f"{chosen.name}: {chosen.source}" if chosen.source else chosen.name, end="\n\n")
    for species, equation in chosen.equations.items():
        print(f"  d{species}/dt = {equation}")
    if not chosen.equations:
        print(f"  species {', '.join(chosen.species)}; its equations are a Python function")
    for name, meaning in chosen.definitions.items():
        print(f"  where {name} = {meaning}")
    for rule in chosen.constraints:
        print(f"  requires {rule.text} > 0")
    rows = [
        (name, "an array" if value.ndim else value, str(chosen.ranges[name]))
        for name, value in chosen.params.items()
    ]
    if rows:
        print_table(["parameter", "value", "valid"], rows)
    for table in ("initial", "boundary", "domain"):
        if entries := _plain(getattr(chosen, table)):
            print(f"{table}:", ", ".join(f"{key} {value}" for key, value in entries.items()))
    if chosen.presets:
        print(f"presets: {', '.join(chosen.presets)}")
