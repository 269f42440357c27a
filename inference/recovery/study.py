"""The command line of a study, which stores each case and so carries on where it was stopped."""

import argparse
import json
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jaxturing as jt

Record = dict[str, Any]


def run_study(
    description: str | None,
    cases: Callable[[int], Iterable[str]],
    run_case: Callable[[str, Path], Record],
) -> list[Record]:
    """`cases` gives their names from the number of the first. A name seeds its case."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="where patterns and results are kept")
    parser.add_argument("--only", default="", help="run the cases whose name matches this pattern")
    parser.add_argument("--first", type=int, default=1, help="the number, and seed, of the first")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", jt.JaxturingWarning)

    paths = [arguments.folder / f"{case}.json" for case in cases(arguments.first)]
    for path in paths:
        if not path.exists() and re.search(arguments.only, path.stem):
            print(path.stem, flush=True)
            record = {"case": path.stem} | run_case(path.stem, arguments.folder)
            path.with_suffix(".part").write_text(json.dumps(record))
            path.with_suffix(".part").replace(path)
    return [json.loads(path.read_text()) for path in paths if path.exists()]
