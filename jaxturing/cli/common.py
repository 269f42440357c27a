"""The options and the output that commands share."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxturing.cli import completion
from jaxturing.cli.encoding import printable
from jaxturing.errors import InputError
from jaxturing.storage.plain import strict_json

if TYPE_CHECKING:
    from jaxturing.model import Model
    from jaxturing.space import Grid

# These take one value for each axis: `--shape 64 64`.
AXIS_FLAGS = ("--shape", "--size", "--boundary")

ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A built-in name, a .toml file or file.py:name.",
        autocompletion=completion.models,
    ),
]
ParameterArgument = Annotated[
    str,
    typer.Argument(
        metavar="PARAM", help="The parameter to vary.", autocompletion=completion.parameters
    ),
]
PresetOption = Annotated[
    str | None,
    typer.Option(
        "--preset",
        metavar="NAME",
        help="A named set of parameters.",
        autocompletion=completion.presets,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, to a number or a map's file. Can be repeated.",
        autocompletion=completion.parameters,
    ),
]
AtOption = Annotated[
    list[str] | None,
    typer.Option(
        "--at",
        metavar="x=VALUE",
        help="Freeze the position x, y, z or the time t. Can be repeated.",
    ),
]
DimOption = Annotated[
    int, typer.Option("--dim", help="Dimensions of space; more if the equations name y or z.")
]
StateOption = Annotated[
    int | None, typer.Option("--state", help="Which of analyze's states; by default the first.")
]
ShapeOption = Annotated[
    list[int] | None, typer.Option("--shape", metavar="N…", help="Cells along each axis.")
]
SizeOption = Annotated[
    list[float] | None, typer.Option("--size", metavar="L…", help="The length of each side.")
]
BoundaryOption = Annotated[
    list[str] | None,
    typer.Option(
        "--boundary",
        metavar="KIND…",
        help="periodic, no-flux or fixed, for each axis; fixed,no-flux for its two ends.",
    ),
]
MethodOption = Annotated[str | None, typer.Option("--method", help="fd (default) or spectral.")]
WallOption = Annotated[
    list[str] | None,
    typer.Option(
        "--wall",
        metavar="SPECIES[.SIDE]=VALUE",
        help="What walls hold, as u=1, u.left=sin(t) or u.right.flux=2; by default the state.",
    ),
]
InsideOption = Annotated[
    str | None,
    typer.Option("--inside", metavar="PICTURE|CONDITION", help="The domain's outline."),
]
SeedOption = Annotated[int, typer.Option("--seed", help="Seed of the random numbers.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw the result (.png, .pdf, .svg).")
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", "--force", help="Replace output files that exist.")
]


def parse_assignments(flag: str, assignments: Iterable[str] | None) -> dict[str, float]:
    """`["a=1", "b=2"]` as `{"a": 1.0, "b": 2.0}`."""
    values = {}
    for assignment in assignments or ():
        name, _, text = assignment.partition("=")
        try:
            values[name.strip()] = float(text.replace("−", "-"))
        except ValueError:
            raise InputError(
                f"{flag} {assignment!r} is not a name and a number. Write it as {flag} name=1.5."
            ) from None
    return values


def open_model(
    name: str,
    preset: str | None,
    assignments: Iterable[str] | None,
    at: Iterable[str] | None = None,
) -> "Model":
    from jaxturing.domains.maps import names_a_map
    from jaxturing.models.loading import load_model, with_values

    changes: dict[str, Any] = {}
    for assignment in assignments or ():
        key, _, text = assignment.partition("=")
        named = names_a_map(text.strip())
        changes |= (
            {key.strip(): text.strip()} if named else parse_assignments("--set", [assignment])
        )
    return with_values(load_model(name, preset), changes).at(**parse_assignments("--at", at))


def parse_walls(assignments: Iterable[str] | None) -> dict[str, Any]:
    """`["u=1", "v.left=sin(t)", "v.right.flux=2"]` as `Grid`'s `values`."""
    values: dict[str, Any] = {}
    for assignment in assignments or ():
        path, _, text = (part.strip() for part in assignment.partition("="))
        *tables, last = path.split(".")
        table = values
        for key in tables:
            table = table.setdefault(key, {}) if isinstance(table, dict) else table
        if not text or not isinstance(table, dict) or isinstance(table.get(last), dict):
            raise InputError(
                f"--wall {assignment!r} is not valid. Write --wall u=1 for all fixed walls, or for "
                "each side --wall u.left=1 and --wall u.right.flux=0.5."
            )
        terms = [
            _number_or_text(term)
            for term in (text.strip("[]").split(",") if last == "robin" else [text])
        ]
        table[last] = terms if last == "robin" else terms[0]
    return values


def _number_or_text(text: str) -> Any:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return text


def open_grid(
    model: "Model",
    shape: Sequence[int] | None,
    size: Sequence[float] | None,
    boundary: Sequence[str] | None,
    method: str | None,
    values: Mapping[str, Any] | None = None,
    **more: Any,
) -> "Grid":
    """The grid that the flags describe, with the model's own domain in the gaps.

    --shape sets that domain aside, unless the model is written for its coordinates.
    """
    from jaxturing.domains.settings import is_tied_to_domain, own_grid
    from jaxturing.model import varying_params
    from jaxturing.space import Grid

    ends = [kind.split(",") for kind in boundary or ()]
    given: dict[str, Any] = {
        "shape": shape,
        "size": size,
        "boundary": ends,
        "method": method,
        "values": values,
    }
    given = {key: value for key, value in given.items() if value}
    given |= {key: value for key, value in more.items() if value is not None}
    if not shape and "shape" not in model.domain and (maps := varying_params(model)):
        given["shape"] = model.params[maps[0]].shape
    if shape and not is_tied_to_domain(model):
        return Grid(**given)
    return own_grid(model, **given)


def read_initial(path: Path) -> Any:
    import h5py

    from jaxturing.domains.maps import open_array
    from jaxturing.simulation.run import load_run

    if path.suffix.lower() == ".nc" or h5py.is_hdf5(path):
        return load_run(path)
    return open_array(path, "Give an array (species, x, …) saved by numpy.save.")


def grid_of_start(
    model: "Model",
    start: Any,
    shape: Sequence[int] | None,
    size: Sequence[float] | None,
    boundary: Sequence[str] | None,
    method: str | None,
    values: dict[str, Any],
    **more: Any,
) -> "Grid":
    """As `open_grid`, with the gaps filled from what `read_initial` gave, if anything."""
    from jaxturing.numerics.arrays import as_list

    if old := getattr(start, "grid", None):
        shape, size = shape or list(old.shape), size or [float(side) for side in old.size]
        boundary = boundary or [",".join(as_list(ends)) for ends in old.boundary]
        held = old.inside is not None or old.walls or any("fixed" in ends for ends in boundary)
        method, values = method or old.method, ((old.values | old.walls) if held else {}) | values
        more = {key: getattr(old, key) if x is None else x for key, x in more.items()}
    elif start is not None and not shape:
        shape = list(start.shape[1:])
    return open_grid(model, shape, size, boundary, method, values, **more)


def check_plot(path: Path | None, overwrite: bool) -> None:
    """Refuse a bad --plot before the work starts."""
    if path is not None:
        from jaxturing.plotting.figure import check_picture_path

        check_picture_path(path, overwrite)


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON: arrays become lists, and infinities become null."""
    print(json.dumps(strict_json(result), allow_nan=False))


def _cell(value: Any) -> str:
    value = strict_json(value)
    if value is None:
        return "–"
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]], title: str = "") -> None:
    """Print rows under headers, or as plain pairs if there are none. Text is never markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD if headers else None, show_header=bool(headers))
    for header in headers:
        table.add_column(printable(header), overflow="fold")
    for row in rows:
        table.add_row(*(printable(_cell(value)) for value in row))
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    if title:
        console.print(title, style="bold")
    console.print(table)
