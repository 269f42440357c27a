"""Running reproductions, and writing each paper's folder."""

import importlib
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxturing import __version__
from jaxturing.errors import InputError, unknown_name
from jaxturing.reproduce import PAPERS
from jaxturing.reproduce.report import Report
from jaxturing.storage import formats
from jaxturing.storage.files import atomic_write, check_writable
from jaxturing.storage.plain import strict_json

QUICK = "Quick run: sizes are reduced, so patterns are rougher than in the full run."


def reproduce_papers(
    papers: Sequence[str],
    out: Path,
    quick: bool,
    overwrite: bool,
    announce: Callable[[str], None],
) -> Iterator[Report]:
    """Yield each paper's report once its folder under `out` is complete."""
    for paper in papers:
        if paper not in PAPERS:
            raise unknown_name("paper", paper, PAPERS)
    for paper in papers:
        _check_folder(out / paper, overwrite)
    for paper in papers:
        folder = _make_folder(out / paper)
        report = Report(paper, quick, folder, overwrite, announce)
        importlib.import_module(f"jaxturing.reproduce.{paper}").reproduce(report)
        record = {"format_version": formats.CLAIMS.version, "jaxturing": __version__}
        record |= summary([report])
        texts = {
            "claims.json": json.dumps(record, indent=1, ensure_ascii=False, allow_nan=False) + "\n",
            "report.md": as_markdown(report),
        }
        for name, text in texts.items():
            with atomic_write(folder / name, overwrite) as temporary:
                temporary.write_text(text, encoding="utf-8")
        yield report


def _check_folder(folder: Path, overwrite: bool) -> None:
    if folder.is_dir() and not overwrite and any(folder.iterdir()):
        raise InputError(
            f"{folder} already has files. Choose another --out, or replace them with --overwrite."
        )
    for path in (folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Give --out a folder.")


def _make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"could not create {folder}: {error.strerror}. Choose another --out."
        ) from error
    check_writable(folder / "report.md", overwrite=True)
    return folder


def summary(reports: Sequence[Report]) -> dict[str, Any]:
    """The reports as plain data. Figures are named by their path within the output folder."""
    return {
        "quick": any(report.quick for report in reports),
        "claims": [
            {"source": report.paper, **strict_json(claim._asdict())}
            for report in reports
            for claim in report.claims
        ],
        "figures": [f"{report.paper}/{name}" for report in reports for name in report.captions],
        "notes": {report.paper: report.notes for report in reports},
    }


def as_markdown(report: Report) -> str:
    def cell(value: float | str) -> str:
        return f"{value:.7g}" if isinstance(value, float) else str(value).replace("|", r"\|")

    table = ["| Where | Claim | Paper | Ours | Verdict | Reason |", "|---" * 6 + "|"]
    table += [f"| {' | '.join(map(cell, claim))} |" for claim in report.claims]
    blocks = [f"# {PAPERS[report.paper]}", *[QUICK] * report.quick, *report.notes, "\n".join(table)]
    for name, caption in report.captions.items():
        blocks += [f"![{name}]({name})", caption]
    return "\n\n".join(blocks) + "\n"
