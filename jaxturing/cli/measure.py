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
    _flag(
        "range",
        tuple[float, float],
        "LO HI",
        _ANY,
        "Look for the pattern between these wavelengths.",
    ),
    _flag(
        "column", str, "NAME", _ANY, "Column of a table, variable of a file, or image of a TIFF."
    ),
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
    _flag("frame", int, "N", _PICTURES, "Frame of a stack or film, from 0. By default the last."),
    _flag(
        "channel",
        str,
        "C",
        _PICTURES,
        "red, green, blue, alpha or a number. By default where the pattern is.",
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
    _flag("group", str, "NAME,…", _TABLES, "Measure each value of these columns apart."),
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
_SERIES_COLUMNS = ("source", "frame", "time", "wavelength", "uncertainty", "unit", "kind", "remark")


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


def reading_and_judging(measuring: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those flags as keywords for `read_observation`, and the rest."""
    judging = {flag: value for flag, value in measuring.items() if flag in ("range", "statistic")}
    return {flag: value for flag, value in measuring.items() if flag not in judging}, judging


@with_measure_flags
def measure(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Pictures, maps, films, runs or tables.")
    ],
    measuring: dict[str, Any],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE.csv", help="Write the results as one table."),
    ] = None,
    map_path: Annotated[
        Path | None,
        typer.Option(
            "--map",
            metavar="OUT",
            help="Write the local wavelength and orientation (.nc or .tif), and draw them.",
        ),
    ] = None,
    series: Annotated[
        bool, typer.Option("--series", help="Measure each frame: the wavelength against time.")
    ] = False,
    every: Annotated[
        int | None, typer.Option("--every", metavar="N", help="As --series, for every Nth frame.")
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Measure the wavelength of observed patterns."""
    from jaxturing.observation.result import NoPatternError

    every = 1 if series and every is None else every
    if map_path is not None and every is not None:
        raise InputError("--map takes one frame, and --series all. Give one of them.")
    if "statistic" in measuring and (map_path is not None or every is not None):
        raise InputError("--statistic is for lists, which have no map or series. Leave it out.")
    plots, maps = _numbered(plot, len(files)), _numbered(map_path, len(files))
    if plot is None:
        plots = [path and path.with_name(f"{path.name}.png") for path in maps]
    _check_outputs([*files, *filter(None, [measuring.get("mask")])], out, plots, maps, overwrite)
    records: list[dict[str, Any]] = []
    failures: list[Exception] = []
    alone = len(files) == 1
    with progress_bar("measuring", len(files), show=not alone) as advance:
        for file, picture, map_file in zip(files, plots, maps, strict=True):
            try:
                result, drawn, extra = _measured(file, measuring, map_file, every, alone, overwrite)
                records.append(result.to_dict() | extra)
            except (InputError, NoAnswerError) as error:
                drawn = error if isinstance(error, NoPatternError) else None
                if alone and isinstance(error, InputError):
                    raise
                print(f"error: {error}", file=sys.stderr)
                failures.append(error)
                record = {"source": str(file), "wavelength": None, "error": str(error)}
                records.append(drawn.to_dict() if drawn else record)
            if picture is not None and drawn is not None:
                drawn.plot(picture, overwrite)
            advance(len(records))

    columns = _COLUMNS if every is None else _SERIES_COLUMNS
    if out is not None:
        _write_csv(out, records, columns, overwrite)
    if as_json:
        print_json(records[0] if alone else {"results": records})
    elif not alone:
        shown = ("source", "group", "frame", "time", "wavelength", "uncertainty", "unit", "kind")
        _print_rows(records, *shown)
    elif not failures:
        _print_one(result, records[0].get("map"), plots[0])
        if every is not None:
            _print_rows(records, "frame", "time", "wavelength", "uncertainty", "kind")
    if failures:
        raise typer.Exit(2 if any(isinstance(error, InputError) for error in failures) else 1)


def _measured(
    file: Path,
    measuring: dict[str, Any],
    map_file: Path | None,
    every: int | None,
    progress: bool,
    overwrite: bool,
) -> tuple["Measurement", Any, dict[str, Any]]:
    """The measurement, what `--plot` draws, and the further keys of its JSON."""
    from jaxturing.observation import measure, wavelength_map, wavelength_series

    if map_file is not None:
        local = wavelength_map(file, progress=progress, **measuring)
        local.save(map_file, overwrite)
        return local.measurement, local, {"map": {"path": str(map_file), **local.to_dict()}}
    if every is not None:
        series = wavelength_series(file, every=every, progress=progress, **measuring)
        return series.measurement, series, {"series": series.to_rows()}
    result = measure(file, **measuring)
    return result, result, {}


def _numbered(path: Path | None, count: int) -> list[Path | None]:
    """Several files get numbered outputs, in the order of the table's rows."""
    if path is None or count == 1:
        return [path] * count
    digits = len(str(count))
    return [path.with_name(f"{path.stem}-{n + 1:0{digits}}{path.suffix}") for n in range(count)]


def _check_outputs(
    files: list[Path],
    out: Path | None,
    plots: list[Path | None],
    maps: list[Path | None],
    overwrite: bool,
) -> None:
    from jaxturing.observation.map_result import check_map_path

    inputs = {file.resolve() for file in files}
    outputs = [path.resolve() for path in (out, *plots, *maps) if path is not None]
    for path in filter(None, (out, *plots, *maps)):
        if path.resolve() in inputs:
            raise InputError(f"{path} is one of the files to measure. Write to another name.")
        if outputs.count(path.resolve()) > 1:
            raise InputError(f"{path} is named for two outputs. Give each its own name.")
    for path in filter(None, maps):
        check_map_path(path, overwrite)
    for plot in plots:
        check_plot(plot, overwrite)
    if out is not None:
        if out.suffix.lower() not in (".csv", ".tsv"):
            raise InputError(f"cannot write a table to {out}. End its name in .csv or .tsv.")
        check_writable(out, overwrite)


def _rows(records: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for record in records:
        if "series" in record:
            yield from (
                {"source": record["source"], "unit": record["unit"], **row}
                for row in record["series"]
            )
            continue
        yield {"remark": record.get("error"), **record}
        for label, group in record.get("groups", {}).items():
            yield {**group, "source": record["source"], "group": label}


def _print_rows(records: list[dict[str, Any]], *columns: str) -> None:
    rows = list(_rows(records))
    shown = [name for name in columns if any(row.get(name) is not None for row in rows)]
    print_table(shown, [[_rounded(name, row.get(name)) for name in shown] for row in rows])


def _rounded(name: str, value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return float(f"{value:.{5 if name in ('wavelength', 'spot_spacing', 'time') else 2}g}")


def _print_one(result: "Measurement", mapped: dict[str, Any] | None, plot: Path | None) -> None:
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
    if mapped:
        low, high = mapped["range"]
        lines["map"] = f"{mapped['path']}, drawn in {plot}"
        lines["patterned"] = f"{mapped['patterned']:.0%}, mostly at {low:.3g} to {high:.3g} {unit}"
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


def _write_csv(
    path: Path, records: list[dict[str, Any]], columns: tuple[str, ...], overwrite: bool
) -> None:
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
        writer.writerow(columns)
        writer.writerows([cell(row.get(name)) for name in columns] for row in _rows(records))
