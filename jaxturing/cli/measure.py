"""`jaxturing measure`, and its flags for other commands to take."""

import csv
import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxturing.cli.common import (
    JsonOption,
    OverwriteOption,
    PlotOption,
    check_plot,
    print_json,
    print_table,
)
from jaxturing.errors import InputError, NoAnswerError
from jaxturing.progress import progress_bar
from jaxturing.storage.files import atomic_write, check_writable

if TYPE_CHECKING:
    from jaxturing.observation import Measurement


def _flag(name: str, kind: Any, metavar: str, panel: str, text: str) -> inspect.Parameter:
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


_ANY, _PICTURES, _TABLES = "Observation", "Pictures and arrays", "Tables"
_FLAGS = (
    _flag(
        "pixel_size", str, "S", _ANY, "Length of a pixel, or of a table's unit; 2x3 if not square."
    ),
    _flag("unit", str, "U", _ANY, "Unit of --pixel-size, or the unit to convert the file's to."),
    _flag("range", tuple[float, float], "LO HI", _ANY, "Consider only these wavelengths."),
    _flag("column", str, "NAME", _ANY, "Column of a table; variable of NetCDF, .npz or .mat."),
    _flag(
        "crop",
        str,
        "X0:X1,Y0:Y1",
        _ANY,
        "Keep this part: pixels from the top left, or coordinates.",
    ),
    _flag(
        "mask", Path, "FILE", _PICTURES, "A picture or array that is black, or 0, where to ignore."
    ),
    _flag("frame", int, "N", _PICTURES, "Frame of a stack, from 0. By default the last."),
    _flag(
        "channel",
        str,
        "C",
        _PICTURES,
        "red, green, blue, alpha or a number. By default brightness.",
    ),
    _flag("layout", str, "KIND", _TABLES, "What it holds: transect, grid, points or list."),
    _flag("x", str, "NAME", _TABLES, "Column of positions."),
    _flag("y", str, "NAME", _TABLES, "Column of second coordinates."),
    _flag(
        "where",
        list[str],
        "COLUMN=VALUE",
        _TABLES,
        "Keep these rows (also != < <= > >=). Can be repeated.",
    ),
    _flag("group", str, "NAME", _TABLES, "Measure each value of this column apart."),
    _flag(
        "statistic", str, "S", _TABLES, "Of a list of wavelengths: median (the default) or mean."
    ),
    _flag("sheet", str, "NAME", _TABLES, "Sheet of a workbook."),
    _flag("decimal", str, "MARK", _TABLES, "The decimal mark, where the file leaves it open."),
    _flag("encoding", str, "NAME", _TABLES, "Code page of a text file, such as cp1251."),
)
_KINDS: dict[str | None, str] = {
    "spots": "spots (round and bright, or high)",
    "holes": "holes (round and dark, or low)",
}
_COLUMNS = (
    "source",
    "group",
    "wavelength",
    "uncertainty",
    "unit",
    "kind",
    "spot_spacing",
    "orientation",
    "periods",
    "candidates",
    "error",
)


def with_measure_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every flag of `measure`, in place of its parameter `measuring`.

    That parameter receives the flags that were given, as keywords for `observation.measure`.
    """

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = {flag.name: arguments.pop(flag.name) for flag in _FLAGS}
        given = {name: value for name, value in flags.items() if value not in (None, [])}
        command(**arguments, measuring=given)

    own = inspect.signature(command).parameters.values()
    kept = [p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name != "measuring"]
    run.__signature__ = inspect.Signature([*kept, *_FLAGS])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in (*kept, *_FLAGS)}
    return run


@with_measure_flags
def measure(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Pictures, arrays, runs or tables.")
    ],
    measuring: dict[str, Any],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE.csv", help="Write the results as one table."),
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Measure the wavelength of observed patterns."""
    from jaxturing.observation import measure as measure_file

    plots = _plot_paths(plot, len(files))
    _check_outputs(files, out, plots, overwrite)
    records: list[dict[str, Any]] = []
    failures: list[Exception] = []
    with progress_bar("measuring", len(files), show=len(files) > 1) as advance:
        for file, picture in zip(files, plots, strict=True):
            try:
                result = measure_file(file, **measuring)
            except (InputError, NoAnswerError) as error:
                if len(files) == 1:
                    raise
                print(f"error: {error}", file=sys.stderr)
                failures.append(error)
                records.append({"source": str(file), "wavelength": None, "error": str(error)})
            else:
                records.append(result.to_dict())
                if picture is not None:
                    result.plot(picture, overwrite)
            advance(len(records))

    if out is not None:
        _write_csv(out, records, overwrite)
    if as_json:
        print_json(records[0] if len(files) == 1 else {"results": records})
    elif len(files) == 1:
        _print_one(result)
    else:
        _print_rows(records, "source", "group", "wavelength", "uncertainty", "unit", "kind")
    if failures:
        raise typer.Exit(2 if any(isinstance(error, InputError) for error in failures) else 1)


def _plot_paths(plot: Path | None, count: int) -> list[Path | None]:
    """Several files get numbered pictures, in the order of the table's rows."""
    if plot is None or count == 1:
        return [plot] * count
    digits = len(str(count))
    return [plot.with_name(f"{plot.stem}-{n + 1:0{digits}}{plot.suffix}") for n in range(count)]


def _check_outputs(
    files: list[Path], out: Path | None, plots: list[Path | None], overwrite: bool
) -> None:
    inputs = {file.resolve() for file in files}
    for path in (out, *plots):
        if path is not None and path.resolve() in inputs:
            raise InputError(f"{path} is one of the files to measure. Write to another name.")
    for path in plots:
        check_plot(path, overwrite)
    if out is not None:
        if out.suffix.lower() not in (".csv", ".tsv"):
            raise InputError(f"cannot write a table to {out}. End its name in .csv or .tsv.")
        check_writable(out, overwrite)


def _rows(records: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for record in records:
        yield record
        for label, group in record.get("groups", {}).items():
            yield {**group, "source": record["source"], "group": label}


def _print_rows(records: list[dict[str, Any]], *columns: str) -> None:
    rows = list(_rows(records))
    shown = [name for name in columns if any(row.get(name) is not None for row in rows)]
    print_table(shown, [[_rounded(name, row.get(name)) for name in shown] for row in rows])


def _rounded(name: str, value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return float(f"{value:.{5 if name in ('wavelength', 'spot_spacing') else 2}g}")


def _print_one(result: "Measurement") -> None:
    unit, summary = result.unit, result.summary
    lines = {
        "wavelength": str(result),
        "kind": _KINDS.get(result.kind, result.kind),
        "spot spacing": result.spot_spacing
        and f"{result.spot_spacing:.5g} {unit}, if packed as hexagons",
        "orientation": None
        if result.orientation is None
        else f"{result.orientation:.1f}° from x towards y",
        "periods": result.periods and f"{result.periods:.1f}",
        "pixel size": unit != "px"
        and result.spacing
        and f"{' × '.join(f'{s:.4g}' for s in result.spacing)} {unit}",
        **{name.replace("_", " "): f"{value:.6g}" for name, value in (summary or {}).items()},
    }
    rows = [(name, text) for name, text in lines.items() if text]
    rows += [("note", note) for note in result.observation.notes]
    print_table((), rows, title=result.observation.source)
    if len(result.peaks) > 1:
        print_table(
            ("candidate", "uncertainty", "sigmas", "variance", "remark"),
            [
                (
                    f"{peak.wavelength:.5g}",
                    f"{peak.uncertainty:.2g}",
                    f"{peak.sigmas:.1f}",
                    f"{peak.variance:.0%}",
                    "not significant"
                    if not peak.significant
                    else "harmonic"
                    if peak.harmonic
                    else "",
                )
                for peak in result.peaks
            ],
        )
    if result.groups:
        groups = [{**part.to_dict(), "group": label} for label, part in result.groups.items()]
        _print_rows(groups, "group", "wavelength", "uncertainty", "spot_spacing")


def _write_csv(path: Path, records: list[dict[str, Any]], overwrite: bool) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, list):
            return " ".join(f"{item:.6g}" for item in value)
        # A spreadsheet would run a name or a label that starts like a formula.
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    with (
        atomic_write(path, overwrite) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file, delimiter="\t" if path.suffix.lower() == ".tsv" else ",")
        writer.writerow(_COLUMNS)
        writer.writerows([cell(row.get(name)) for name in _COLUMNS] for row in _rows(records))
