"""`jaxturing reproduce`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxturing.cli.common import JsonOption, OverwriteOption, print_json, print_table
from jaxturing.reproduce import PAPERS
from jaxturing.reproduce.runner import QUICK, reproduce_papers, summary


def reproduce(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Each paper gets a folder of its own in here.")
    ],
    paper: Annotated[
        str | None, typer.Argument(metavar="[PAPER]", help=f"{', '.join(PAPERS)}; by default all.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use smaller sizes.")] = False,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Compute the figures of the papers, and check their claims."""
    papers = list(PAPERS) if paper is None else [paper]
    reports = []
    for report in reproduce_papers(papers, out, quick, overwrite, _announce):
        reports.append(report)
        if as_json:
            continue
        rows = [claim[:-1] for claim in report.claims]
        print_table(["where", "claim", "paper", "ours", "verdict"], rows, PAPERS[report.paper])
        if reasons := [(c.where, c.claim, c.reason) for c in report.claims if c.reason]:
            print_table([], reasons, "Why some claims do not hold")
        print(*[QUICK] * quick, *report.notes, sep="\n")
        print(f"Figures and table: {out / report.paper / 'report.md'}\n", flush=True)
    if as_json:
        print_json(summary(reports))


def _announce(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
