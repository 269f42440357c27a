"""Fit pictures of known models, and tabulate the errors and the coverage of the intervals.

Each finished case is stored, so the same command carries on where it was stopped.
"""

import argparse
import json
import re
import warnings
import zlib
from pathlib import Path

import numpy as np

import jaxturing as jt
from inference.recovery.baseline import fit_residual
from inference.recovery.cases import TRUTHS, clean_picture, grow, noisy, photograph, wrong_start
from inference.recovery.summary import Record, keep, report

# The pictures of each pattern. See `run_case`.
VIEWS = {"photo": 3, "mask": 1, "whole": 1, "crop": 1, "all": 1}


def run_case(name: str, view: str, number: int, folder: Path) -> Record:
    """One species as a "photo" or a two-tone "mask", or clean, "whole" or a "crop".

    The view "all" has every species in its true units.
    """
    truth, case = TRUTHS[name], f"{name}-{view}-{number}"
    random, fields = np.random.default_rng(zlib.crc32(case.encode())), grow(name, folder)
    start, scale = wrong_start(truth, random)
    record = {"case": case, "model": truth.model, "view": view, "truth": truth.values()}
    options: dict = {"scale": scale}
    if view == "all":
        seen = np.array([noisy(field, 0.01, random) for field in fields])
        options |= {"calibrated": True, "boundary": "no-flux"}
        record["baseline"] = fit_residual(start, seen, truth.pixel, truth.free)
    elif view in ("photo", "mask"):
        seen = [photograph(fields[0], view == "mask", random)]
    else:
        seen = [clean_picture(fields[0], view == "crop", random)]
    pictures = {
        species: jt.read_observation(values, pixel_size=truth.pixel)
        for species, values in zip(start.species, seen, strict=False)
    }
    try:
        fit = jt.fit_pattern(start, pictures, truth.free, simulate=False, **options)
    except jt.NoAnswerError as error:
        return record | {"error": str(error)}
    kept = ("intervals", "basis", "converged", "objections", "match", "camera")
    return record | {"fitted": fit.parameters} | {key: fit.to_dict()[key] for key in kept}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m inference.recovery", description=__doc__)
    parser.add_argument("folder", type=Path, help="where patterns and results are kept")
    parser.add_argument("--only", default="", help="run the cases whose name matches this pattern")
    parser.add_argument("--first", type=int, default=1, help="the number, and seed, of the first")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", jt.JaxturingWarning)

    records = []
    for name, truth in TRUTHS.items():
        # The baseline cannot fit a length scale.
        views = [view for view in VIEWS if view != "all" or "scale" not in truth.free]
        for view, number in ((v, arguments.first + n) for v in views for n in range(VIEWS[v])):
            path = arguments.folder / f"{name}-{view}-{number}.json"
            if not path.exists() and re.search(arguments.only, path.stem):
                record = run_case(name, view, number, arguments.folder)
                keep(path, record)
                print(path.stem, record.get("fitted") or record["error"], flush=True)
            records += [json.loads(path.read_text())] if path.exists() else []
    print(report(records))


if __name__ == "__main__":
    main()
