"""Fit pictures of known models, and tabulate the errors and the coverage of the intervals.

Each finished case is stored, so the same command carries on where it was stopped.
"""

import argparse
import json
import time
import warnings
import zlib
from pathlib import Path

import numpy as np

import jaxturing as jt
from inference.recovery.baseline import fit_residual
from inference.recovery.cases import TRUTHS, grow, noisy, photograph, wrong_start
from inference.recovery.summary import Record, report


def run_case(name: str, view: str, repeat: int, folder: Path) -> Record:
    """`view` is "whole" or "crop" for one species, and "all" for every species in true units."""
    truth, case = TRUTHS[name], f"{name}-{view}-{repeat}"
    random, fields = np.random.default_rng(zlib.crc32(case.encode())), grow(name, folder)
    start, model = wrong_start(truth, random), truth.load()
    record = {"case": case, "model": truth.model, "view": view}
    record["truth"] = {parameter: float(model.params[parameter]) for parameter in truth.free}
    if view == "all":
        seen = np.array([noisy(field, 0.01, random) for field in fields])
        options = {"calibrated": True, "boundary": "no-flux"}
        record["baseline"] = fit_residual(start, seen, truth.pixel, truth.free)
    else:
        seen, options = [photograph(fields[0], view == "crop", random)], {}
    pictures = {
        species: jt.read_observation(values, pixel_size=truth.pixel)
        for species, values in zip(model.species, seen, strict=False)
    }
    began = time.process_time()
    try:
        fit = jt.fit_pattern(start, pictures, truth.free, simulate=False, **options)
    except jt.NoAnswerError as error:
        return record | {"error": str(error)}
    kept = ("intervals", "unconstrained", "alternatives", "converged", "objections", "match")
    record |= {key: value for key, value in fit.to_dict().items() if key in kept}
    return record | {"fitted": fit.parameters, "cpu_seconds": time.process_time() - began}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m inference.recovery", description=__doc__)
    parser.add_argument("folder", type=Path, help="where patterns and results are kept")
    parser.add_argument("--only", default="", help="run the cases whose name contains this")
    parser.add_argument("--repeats", type=int, default=2, help="pictures of each pattern and view")
    parser.add_argument("--first", type=int, default=0, help="the number, and seed, of the first")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", jt.JaxturingWarning)

    repeats = range(arguments.first, arguments.first + arguments.repeats)
    views = [(view, n) for view in ("whole", "crop") for n in repeats] + [("all", repeats[0])]
    records = []
    for name in TRUTHS:
        for view, repeat in views:
            path = arguments.folder / f"{name}-{view}-{repeat}.json"
            if not path.exists() and arguments.only in path.stem:
                record = run_case(name, view, repeat, arguments.folder)
                path.with_suffix(".part").write_text(json.dumps(record))
                path.with_suffix(".part").replace(path)
                print(path.stem, record.get("fitted") or record["error"], flush=True)
            records += [json.loads(path.read_text())] if path.exists() else []
    print(report(records))


if __name__ == "__main__":
    main()
